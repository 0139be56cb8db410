"""The total mean S given the covariates alone, which turns a ratio into a difference."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rcstat.design.sample import Sample
from rcstat.inference.mean_model import MeanModel
from rcstat.nuisance import ridge
from rcstat.nuisance.folds import enough_rows, thin
from rcstat.nuisance.sparse_glm import SparseGLM
from rcstat.nuisance.task import outcome_unit
from rcstat.numerics.arrays import Floats, weighted_mean


def balancing_weights(sample: Sample, propensities: Floats) -> Floats:
    """Weigh the rows of a model of the covariates alone, given every arm's ``propensities`` (K, n).

    Where there are confounders, inverse propensities balance the arms on them.
    """
    weights = sample.weights * sample.exposure
    if sample.confounders.size or sample.propensity is not None:
        return weights / propensities[sample.arm, np.arange(len(sample))]
    return weights


@dataclass(frozen=True)
class TotalMean:
    """A ``model`` of ``S = mu1 + mu0``.

    Attributes
    ----------
    ceiling
        The most that either mean can be: 1 for a binary outcome, and otherwise None.
    treated_share
        The treated arm's share of the weight in the fit; with several, of two arms' rows.
    n_arms
        With three or more it is one model of mu0 for them all, and S is ``mu0 (1 + ratio)``. A
        person's arms then rank alike by the ratio and by the difference.
    """

    model: MeanModel
    ceiling: float | None
    treated_share: float
    n_arms: int = 2

    @classmethod
    def of(cls, sample: Sample, propensities: Floats, log_ratio: Floats) -> "TotalMean":
        """Fit ``E[Y | X, T] = S(X) expit(T theta(X))``, with ``log_ratio`` (n,) as theta."""
        weights = balancing_weights(sample, propensities)
        share = expit(np.where(sample.treated, log_ratio, -log_ratio).clip(-10, 10))
        model = _fitted(sample, 2 * share, weights, 2)
        return cls(model, sample.ceiling, weighted_mean(sample.treated * 1.0, weights))

    @classmethod
    def of_arms(cls, sample: Sample, propensities: Floats, log_ratios: Floats) -> "TotalMean":
        """Fit ``E[Y | X, arm] = mu0(X) exp(theta_arm(X))``, given each row's own arm's theta."""
        weights = balancing_weights(sample, propensities)
        model = _fitted(sample, np.exp(log_ratios.clip(-10, 10)), weights, 1)
        return cls(model, sample.ceiling, 0.5, sample.n_arms)

    def __call__(self, covariates: Floats, log_ratio: Floats) -> Floats:
        """Return S (m,)."""
        total = self.model(covariates)
        if self.n_arms > 2:
            total = total * (1 + np.exp(np.minimum(log_ratio, 50)))
        if self.ceiling is None:
            return total
        return np.minimum(total, self.ceiling / expit(np.abs(log_ratio)))


def _fitted(sample: Sample, factors: Floats, weights: Floats, n_means: int) -> MeanModel:
    """Fit ``n_means`` times the function of which each row's mean is a known multiple."""
    ceiling = sample.ceiling
    unit = ceiling or outcome_unit(sample)
    rows = thin(np.arange(len(sample)), enough_rows(sample), 0)
    sample, factors = sample.take(rows), factors[rows]
    fit = SparseGLM.of(
        ridge.BINOMIAL if ceiling else ridge.POISSON,
        sample.covariates,
        sample.outcome / (unit * factors),
        factors * weights[rows] / weights[rows].mean(),
        sample.groups,
    )
    return MeanModel.of(fit, n_means * unit, bool(ceiling))
