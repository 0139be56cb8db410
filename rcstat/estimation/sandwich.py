"""The sandwich covariance, with each row's or cluster's influence corrected for its leverage."""

from typing import NamedTuple

import numpy as np

from rcstat.estimation.loss import Loss
from rcstat.numerics.arrays import Floats, Ints, one_less_leverage
from rcstat.numerics.blocked import Design, cluster_sums, gram, pieces, quadratic_forms

# A direction that rests on this many rows takes half of its variance from the variance model.
_MODEL_ROWS = 10


class SandwichParts(NamedTuple):
    """The bread, or inverse Hessian, and the meat: the scores' variance.

    The meat is the sum of squares of ``observed * x`` by unit, and of ``modelled * x`` by row.
    """

    bread: Floats
    meat: Floats
    observed: Floats
    modelled: Floats


class InfluenceSizes(NamedTuple):
    """The sum of the units' squared influences, the sum of their squares, and their number.

    ``observed`` and ``expected`` are the first as the residuals and as the variance model put it.
    """

    size: float
    squares: float
    n_units: int
    observed: float
    expected: float

    @property
    def dispersion(self) -> float:
        """What rescales the model-based variance to the residuals' overall size."""
        return self.observed / self.expected

    @property
    def small_sample_factor(self) -> float:
        """``1 + 1 / nu``, for a variance that rests, in effect, on nu large influences.

        Student's t would ask for ``1 + 2.5 / nu``. With a skewed outcome less is needed, because a
        large influence raises the variance along with the estimate.
        """
        return 1 + max(self.squares / max(self.size**2, 1e-300) - 1 / self.n_units, 0.0)


def sandwich(loss: Loss, design: Design, coefs: Floats, penalty: Floats, prior: Floats) -> Floats:
    """Return the covariance of the minimiser ``coefs`` of a penalised loss.

    ``prior`` is the part of the penalty that stands for ignorance. It adds to the scores' variance,
    so that a coefficient which the data cannot estimate gets a wide interval, not a narrow one.
    """
    found = sandwich_parts(loss, design, coefs, penalty)
    return found.bread @ (found.meat + prior) @ found.bread


def sandwich_parts(loss: Loss, design: Design, coefs: Floats, penalty: Floats) -> SandwichParts:
    """Return the bread and the meat.

    A unit's influence is ``H^-1 score / (1 - leverage)``: one Newton step toward the estimate
    without that unit. H is the observed curvature, which is right even when the outcome model is
    not.

    Where few events or few rows inform a direction, squared residuals are a noisy guide to its
    variance, and tests would reject too often. A share of them, which falls as 1/n, is replaced by
    the model-based variance, rescaled to the residuals' overall size.
    """
    _, residual, curvature = loss.exact(design @ coefs)
    hessian = gram(design, curvature) + penalty
    if (curvature < 0).any() and np.linalg.eigvalsh(hessian)[0] <= 0:
        hessian = gram(design, curvature.clip(0)) + penalty
    bread = np.linalg.inv(hessian)
    hat = quadratic_forms(design, bread)  # Times the curvature, this is the leverage.
    noise, model_share = model_variances(loss, hat)
    undrawn = 0.0 if loss.undrawn is None else (1 - model_share) * loss.undrawn
    if (groups := loss.groups) is None:
        factors, sizes = row_factors(residual, curvature, hat, model_share, noise)
        observed = np.multiply(residual, factors, out=residual)  # A large fit's memory peaks here.
        modelled = np.multiply(model_share, sizes.dispersion * noise, out=model_share)
        modelled += undrawn
        meat = gram(design, observed**2 + modelled)
    else:
        scores = cluster_sums(design, residual, groups)
        own = cluster_curvatures(design, curvature, scores @ bread, groups)
        # The model knows nothing of correlation within clusters, so large ones borrow little.
        model_share = np.bincount(groups, model_share) / np.bincount(groups).clip(1) ** 2
        factors, sizes = cluster_factors(scores, bread, own, model_share, float(noise @ hat))
        observed = residual * factors[groups]
        modelled = model_share[groups] * sizes.dispersion * noise + undrawn
        meat = gram(scores, factors**2) + gram(design, modelled)
    return SandwichParts(bread, sizes.small_sample_factor * meat, observed, np.sqrt(modelled))


def model_variances(loss: Loss, hat: Floats) -> tuple[Floats, Floats]:
    """Return each residual's variance by the model, and the share that is taken from that."""
    if loss.noise is None:
        return np.ones_like(hat), np.zeros_like(hat)
    return loss.noise, 1 - loss.exact_share / (1 + _MODEL_ROWS * hat * loss.modelled)


def row_factors(
    residual: Floats, curvature: Floats, hat: Floats, model_share: Floats, noise: Floats
) -> tuple[Floats, InfluenceSizes]:
    """Return what multiplies each independent row's score in the meat, and their sizes."""
    kept = one_less_leverage(curvature * hat)
    sizes = residual**2 / kept * hat
    found = InfluenceSizes(
        sizes.sum(), float(sizes @ sizes), len(sizes), sizes.sum(), float(noise @ hat)
    )
    return np.divide(np.sqrt(1 - model_share), kept, out=kept), found


def cluster_factors(
    scores: Floats, bread: Floats, curvatures: Floats, model_share: Floats, expected: float
) -> tuple[Floats, InfluenceSizes]:
    """The same, for clusters' ``scores`` (G, d) and their ``cluster_curvatures``."""
    sizes = quadratic_forms(scores, bread)
    kept = one_less_leverage(curvatures / np.maximum(sizes, 1e-300))
    found = InfluenceSizes(
        sizes.sum(), float(sizes @ sizes), len(sizes), (sizes / kept).sum(), expected
    )
    return np.sqrt(1 - model_share) / kept, found


def cluster_curvatures(
    design: Design, curvature: Floats, influence: Floats, groups: Ints
) -> Floats:
    """Return each cluster's curvature along its ``influence`` (G, d). Over H's, it is leverage."""
    moves = np.empty(len(groups))
    for rows, places, block in pieces(design):
        moves[rows] = np.einsum("ij,ij->i", block, influence[groups[rows]][:, places])
    return 1.0 * np.bincount(groups, curvature * moves**2, len(influence))
