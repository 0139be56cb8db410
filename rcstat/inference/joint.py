"""The covariance between arms' estimates, which share the control's rows and any clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate
from rcstat.estimation.index import IndexFit
from rcstat.estimation.loss import Loss
from rcstat.estimation.sandwich import sandwich_parts
from rcstat.estimation.slope import Update, mean_slope
from rcstat.estimation.space import IndexSpace
from rcstat.inference.sums import Means
from rcstat.numerics.arrays import Floats, sum_by_cluster, unit_products
from rcstat.numerics.blocked import pieces


@dataclass(frozen=True)
class Influence:
    """The influence on one arm's slopes of the units that it may share with other arms.

    Attributes
    ----------
    by_row, by_cluster : (m, p) and (G, p)
        Each control's part in the whitened slopes' error, followed by that of its modelled noise.
        With clusters, the first is summed within them instead.
    rescaling : (p, p)
        From those to the slopes. Products of two arms' parts then give their covariance.
    """

    by_row: Floats
    by_cluster: Floats | None
    rescaling: Floats

    @classmethod
    def of(cls, contrast: Sample, estimate: Estimate, monotone: bool) -> "Influence":
        """Linearise the fit once more, and scale the influences to the covariance that it has."""
        pair = contrast.pair()
        space = IndexSpace.of(pair.covariates)
        size = len(space.prior)
        held_out = estimate.rows()
        loss = Loss.build(pair, held_out.nuisances, held_out.weights).stabilised(size + 1)
        final = IndexFit(*estimate.whitened(space), converged=True)
        update = Update.of(loss, space, [(final, np.arange(len(pair)))], monotone)
        parts = sandwich_parts(loss, update.design, update.minimum().coefs, update.penalty)
        gamma = parts.bread[:, update.gamma]
        moves = np.empty((len(pair), size))
        for rows, places, block in pieces(update.design):
            moves[rows] = block @ gamma[places]
        observed = parts.observed[:, None] * moves
        modelled = parts.modelled[:, None] * moves
        prior = gamma[update.gamma].T @ space.prior @ gamma[update.gamma]
        own = unit_products(observed, pair.groups) + unit_products(modelled, None) + prior
        wanted = estimate.slopes.mapped(np.linalg.inv(space.whitener)).covariance
        rescaling = space.whitener @ _rescaling(own, wanted)
        controls = ~pair.treated
        if contrast.groups is None:
            return cls(np.concatenate([observed[controls], modelled[controls]]), None, rescaling)
        sums = sum_by_cluster(observed, contrast.groups[contrast.paired])
        sums = np.pad(sums, [(0, contrast.groups.max() + 1 - len(sums)), (0, 0)])
        return cls(modelled[controls], sums, rescaling)


def _rescaling(own: Floats, wanted: Floats) -> Floats:
    """Return T with ``T own T' = wanted``: the one that stretches, and does not rotate."""
    root = np.linalg.cholesky(own)
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ wanted @ inverse.T)
    return root @ (vectors * np.sqrt(values.clip(0))) @ vectors.T @ inverse


def slopes_covariance(estimates: list[Estimate], influences: list[Influence]) -> Floats:
    """Return the covariance of all arms' slopes, one arm after another."""
    products = unit_products(np.hstack([each.by_row for each in influences]), None)
    if sums := [each.by_cluster for each in influences if each.by_cluster is not None]:
        products += unit_products(np.hstack(sums), None)
    rescaling = block_diag(*(each.rescaling for each in influences))
    return with_own_covariances(estimates, rescaling @ products @ rescaling.T)


def with_own_covariances(estimates: list[Estimate], between: Floats) -> Floats:
    """Put each arm's own covariance among those ``between`` arms."""
    own = [estimate.slopes.covariance for estimate in estimates]
    same_arm = block_diag(*map(np.ones_like, own)) > 0
    return np.where(same_arm, block_diag(*own), between)


def levelling(estimate: Estimate, index: Floats, own: Floats, everyone: Floats) -> float:
    """Return the factor that turns an arm's slopes into averages over all of the study's people.

    Along a curved link they average over the pair's rows, with weights that differ between arms.
    ``own`` are those weights along the ``index``, and ``everyone`` the sampling weights.
    """
    if estimate.link.straight or estimate.turns:
        return 1.0
    fit = IndexFit(estimate.direction, estimate.link, converged=True)
    before, after = (mean_slope(fit, index, weights, monotone=True) for weights in (own, everyone))
    return float(np.clip(after / before, 0.25, 4)) if before > 0 else 1.0


def ratios_correlation(arms: Means) -> Floats:
    """Return the correlation (K - 1, K - 1) of the arms' overall log ratios to the control."""
    k = len(arms.estimates)
    gradient = (np.eye(k)[1:] - np.eye(k)[0]) / arms.estimates
    covariance = gradient @ arms.covariance @ gradient.T
    errors = np.sqrt(covariance.diagonal().clip(1e-300))
    return covariance / np.outer(errors, errors)
