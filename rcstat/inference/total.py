"""The total mean S given the covariates alone, which turns a ratio into a difference."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rcstat.design.sample import Sample
from rcstat.nuisance import ridge
from rcstat.nuisance.crossfit import NuisanceValues
from rcstat.nuisance.features import Features
from rcstat.nuisance.folds import enough_rows, thin
from rcstat.nuisance.jackknife import bound_predictor
from rcstat.nuisance.task import outcome_unit
from rcstat.numerics.arrays import Floats, Ints, blocks, sum_by_cluster, weighted_mean
from rcstat.numerics.blocked import gram, quadratic_forms


@dataclass(frozen=True)
class TotalMean:
    """A penalised log-linear model of ``S = mu1 + mu0``, in the outcome's units.

    Attributes
    ----------
    columns
        The terms of ``features`` that were kept.
    span : (2,)
        The range of the linear predictor in training.
    ceiling
        The most that either mean can be: 1 for a binary outcome, and otherwise None.
    treated_share
        The treated arm's share of the weight in the fit.
    """

    features: Features
    columns: Ints
    coefs: Floats
    covariance: Floats
    span: Floats
    ceiling: float | None
    treated_share: float

    @classmethod
    def of(cls, sample: Sample, nuisances: NuisanceValues, log_ratio: Floats) -> "TotalMean":
        """Fit ``E[Y | X, T] = S(X) expit(T theta(X))``, with ``log_ratio`` (n,) as theta.

        Where there are confounders, inverse propensities balance the arms on them.
        """
        ceiling, unit = sample.ceiling, outcome_unit(sample)
        weights = sample.weights * sample.exposure
        if sample.confounders.size or sample.propensity is not None:
            weights = weights / np.where(sample.treated, *nuisances.arm_probabilities[::-1])
        treated_share = weighted_mean(sample.treated * 1.0, weights)
        rows = thin(np.arange(len(sample)), enough_rows(sample), 0)
        sample, weights, log_ratio = sample.take(rows), weights[rows], log_ratio[rows]
        share = expit(np.where(sample.treated, log_ratio, -log_ratio).clip(-10, 10))
        target, weights = sample.outcome / (unit * share), share * weights / weights.mean()

        features = Features.learn(sample.covariates, target[:, None])
        design = features(sample.covariates)
        tuned = ridge.tune(ridge.POISSON, design, features.kinds, target, weights, sample.groups)
        design = design[:, tuned.columns]
        coefs = tuned.fit(design, target, weights, 1e-4).coefs
        at = ridge.POISSON.loss(target, weights, design @ coefs)
        curvature = gram(design, at.curvature)
        inverse = np.linalg.inv(curvature + np.diag(tuned.penalties))
        scores = sum_by_cluster(at.residual[:, None] * design, sample.groups)
        noise = scores.T @ scores
        prior = np.diag(tuned.penalties) * np.trace(noise) / np.trace(curvature)
        coefs[0] += np.log(unit)
        predictor = design @ coefs
        span = np.array([predictor.min(), predictor.max()])
        covariance = inverse @ (noise + prior) @ inverse
        return cls(features, tuned.columns, coefs, covariance, span, ceiling, treated_share)

    def __call__(self, covariates: Floats, log_ratio: Floats) -> Floats:
        """Return S (m,)."""
        coefs = np.bincount(self.columns, self.coefs, len(self.features.kinds)) * 1.0
        predictor = self.features.combine(covariates, coefs[None])[0]
        total = np.exp(bound_predictor(predictor, self.span))
        if self.ceiling is None:
            return total
        return np.minimum(total, self.ceiling / expit(np.abs(log_ratio)))

    def relative_errors(self, covariates: Floats) -> Floats:
        """Return the standard error (m,) of log S."""
        variances = np.empty(len(covariates))
        for rows in blocks(len(covariates), len(self.coefs)):
            design = self.features(covariates[rows])[:, self.columns]
            variances[rows] = quadratic_forms(design, self.covariance)
        return np.sqrt(variances)
