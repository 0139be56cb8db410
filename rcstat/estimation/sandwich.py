"""The sandwich covariance, with each row's or cluster's influence corrected for its leverage."""

import numpy as np

from rcstat.estimation.loss import Loss
from rcstat.numerics.arrays import Floats, gram, sum_by_cluster

_MAX_LEVERAGE = 0.9
# A direction that rests on this many rows takes half of its variance from the variance model.
_BORROWED_ROWS = 10


def sandwich(loss: Loss, design: Floats, coefs: Floats, penalty: Floats, prior: Floats) -> Floats:
    """Return the covariance of the minimiser ``coefs`` of a penalised loss.

    A unit's influence is ``H^-1 score / (1 - leverage)``: one Newton step toward the estimate
    without that unit. For a cluster, the leverage is its share of the curvature H along its own
    influence. H is the observed curvature, which is right even when the outcome model is not.

    Where few events or few rows inform a direction, squared residuals are a noisy guide to its
    variance, and tests would reject too often. A share of them, which falls as 1/n, is replaced by
    the variance model's forecast, rescaled to the residuals' overall size.

    ``prior`` is the part of the penalty that stands for ignorance. It adds to the scores' variance,
    so that a coefficient which the data cannot estimate gets a wide interval, not a narrow one.
    """
    log_ratio = design @ coefs
    _, residual, curvature = loss.exact(log_ratio)
    hessian = gram(design, curvature) + penalty
    if curvature.min() < 0 and np.linalg.eigvalsh(hessian)[0] <= 0:
        hessian = gram(design, curvature.clip(0)) + penalty
    inverse = np.linalg.inv(hessian)
    scores = sum_by_cluster(residual[:, None] * design, loss.groups)
    influence = scores @ inverse
    own = influence if loss.groups is None else influence[loss.groups]
    share = curvature * np.einsum("ij,ij->i", design, own) ** 2
    total = np.einsum("ij,ij->i", scores, influence)
    leverage = sum_by_cluster(share[:, None], loss.groups)[:, 0] / np.maximum(total, 1e-300)
    influence = influence / (1 - leverage.clip(0, _MAX_LEVERAGE))[:, None]
    if loss.noise is None:
        return influence.T @ influence + inverse @ prior @ inverse

    reach = np.einsum("ij,ij->i", design @ inverse, design)
    borrowed = 1 - loss.trust / (1 + _BORROWED_ROWS * reach * loss.modelled)
    by_unit = borrowed
    if loss.groups is not None:
        # The model knows nothing of correlation within clusters, so large ones borrow little.
        by_unit = np.bincount(loss.groups, borrowed) / np.bincount(loss.groups).clip(1) ** 2
        borrowed = by_unit[loss.groups]
    dispersion = (total / (1 - leverage.clip(0, _MAX_LEVERAGE))).sum() / (reach @ loss.noise)
    modelled = gram(design, borrowed * dispersion * loss.noise)
    return gram(influence, 1 - by_unit) + inverse @ (modelled + prior) @ inverse
