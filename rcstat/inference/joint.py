"""The covariance between arms' estimates, which share the control's rows and any clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate
from rcstat.estimation.index import IndexFit
from rcstat.estimation.loss import Loss
from rcstat.estimation.sandwich import layers
from rcstat.estimation.slope import mean_slope, update
from rcstat.estimation.space import IndexSpace
from rcstat.inference.means import Scores
from rcstat.numerics.arrays import Floats, sum_by_cluster
from rcstat.numerics.blocked import pieces


@dataclass(frozen=True)
class Influence:
    """What one arm's slopes owe to the units that it may share with other arms.

    Attributes
    ----------
    shared : (m, p)
        A row for each control or each cluster, and then one for each control's modelled noise.
        Products of two arms' give their covariance.
    """

    shared: Floats

    @classmethod
    def of(cls, contrast: Sample, estimate: Estimate, monotone: bool) -> "Influence":
        """Linearise the fit once more, and scale the influences to the covariance that it has."""
        pair = contrast.pair()
        space = IndexSpace.of(pair.covariates)
        size = len(space.prior)
        held_out = estimate.rows()
        loss = Loss.build(pair, held_out.nuisances, held_out.weights).steadied(size + 1)
        final = IndexFit(*estimate.whitened(space), converged=True)
        loss, design, penalty, found = update(
            loss, space, [(final, np.arange(len(pair)))], monotone
        )
        parts = layers(loss, design, found.coefs, penalty)
        gamma = parts.inverse[:, 1 : 1 + size]
        moves = np.concatenate([block @ gamma[places] for _, places, block in pieces(design)])
        observed = parts.observed[:, None] * moves
        modelled = parts.modelled[:, None] * moves
        if contrast.groups is not None:
            sums = sum_by_cluster(observed, contrast.groups[contrast.paired])
            observed = np.pad(sums, [(0, contrast.groups.max() + 1 - len(sums)), (0, 0)])
        prior = gamma[1 : 1 + size].T @ space.prior @ gamma[1 : 1 + size]
        own = observed.T @ observed + modelled.T @ modelled + prior
        if contrast.groups is None:
            observed = observed[~pair.treated]
        wanted = estimate.slopes.mapped(np.linalg.inv(space.whitener)).covariance
        shared = np.concatenate([observed, modelled[~pair.treated]])
        return cls(shared @ (space.whitener @ _carrying(own, wanted)).T)


def _carrying(own: Floats, wanted: Floats) -> Floats:
    """Return T with ``T own T' = wanted``: the one that stretches, and does not rotate."""
    root = np.linalg.cholesky(own)
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ wanted @ inverse.T)
    return root @ (vectors * np.sqrt(values.clip(0))) @ vectors.T @ inverse


def slopes_covariance(estimates: list[Estimate], influences: list[Influence]) -> Floats:
    """Return the covariance of all arms' slopes, one arm after another."""
    shared = np.hstack([each.shared for each in influences])
    own = [estimate.slopes.covariance for estimate in estimates]
    same_arm = block_diag(*map(np.ones_like, own)) > 0
    return np.where(same_arm, block_diag(*own), shared.T @ shared)


def levelling(contrast: Sample, estimate: Estimate) -> float:
    """Return the factor that turns an arm's slopes into averages over all of the study's people.

    Along a curved link they average over the pair's rows, with weights that differ between arms.
    """
    if estimate.link.straight or estimate.turns:
        return 1.0
    fit = IndexFit(estimate.direction, estimate.link, converged=True)
    index = estimate.index(contrast.covariates)
    pair, held_out = contrast.pair(), estimate.rows()
    information = Loss.build(pair, held_out.nuisances, held_out.weights).information
    own = mean_slope(fit, index[contrast.paired], information, monotone=True)
    common = mean_slope(fit, index, contrast.weights, monotone=True)
    return float(np.clip(common / own, 0.25, 4)) if own > 0 else 1.0


def ratios_correlation(scores: Scores) -> Floats:
    """Return the correlation (K - 1, K - 1) of the arms' overall log ratios to the control."""
    relative = scores.arm_influence(np.ones(len(scores.shares))) / scores.totals()
    errors = relative[:, 1:] - relative[:, :1]
    errors = errors / np.maximum(np.linalg.norm(errors, axis=0), 1e-150)
    return errors.T @ errors
