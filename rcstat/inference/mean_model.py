"""A mean as a function of the covariates, which holds no rows and can be saved."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rcstat.nuisance.features import Features
from rcstat.nuisance.jackknife import bound_predictor
from rcstat.nuisance.sparse_glm import SparseGLM
from rcstat.numerics.arrays import Floats, Ints, blocks, with_zeros
from rcstat.numerics.blocked import quadratic_forms


@dataclass(frozen=True)
class MeanModel:
    """A penalised GLM, in the outcome's units.

    Attributes
    ----------
    columns
        The terms of ``features`` that were kept.
    span : (2,)
        The range of the linear predictor in training.
    bound
        If there is one, the mean is that times a logistic function. Otherwise it is log-linear.
    """

    features: Features
    columns: Ints
    coefs: Floats
    covariance: Floats
    span: Floats
    bound: float | None

    @classmethod
    def of(cls, fit: SparseGLM, unit: float, is_bounded: bool) -> "MeanModel":
        """Take a fit whose target was in some ``unit``, which may be its bound."""
        shift = 0.0 if is_bounded else np.log(unit)
        coefs = fit.coefs[: len(fit.columns)] + shift * (fit.columns == 0)
        span = np.array([fit.predictor.min(), fit.predictor.max()]) + shift
        bound = unit if is_bounded else None
        return cls(fit.features, fit.columns, coefs, fit.covariance, span, bound)

    def predictor(self, covariates: Floats) -> Floats:
        """Return the linear predictor (m,), held near its range."""
        coefs = with_zeros(self.coefs, self.columns, len(self.features.kinds))
        return bound_predictor(self.features.combine(covariates, coefs[None])[0], self.span)

    def mean_at(self, predictor: Floats) -> Floats:
        """Return the inverse link."""
        return np.exp(predictor) if self.bound is None else self.bound * expit(predictor)

    def __call__(self, covariates: Floats) -> Floats:
        """Return the mean (m,)."""
        return self.mean_at(self.predictor(covariates))

    def relative_errors(self, covariates: Floats) -> Floats:
        """Return the standard error (m,) of its logarithm."""
        variances = np.empty(len(covariates))
        for rows in blocks(len(covariates), len(self.coefs)):
            design = self.features(covariates[rows])[:, self.columns]
            variances[rows] = quadratic_forms(design, self.covariance)
        errors = np.sqrt(variances)
        return errors if self.bound is None else errors * expit(-self.predictor(covariates))
