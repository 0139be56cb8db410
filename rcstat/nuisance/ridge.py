"""Ridge GLMs whose penalties are tuned by marginal likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit

from rcstat.nuisance.tuning import Tuning
from rcstat.numerics.arrays import Floats, Ints, solve_positive, weighted_mean
from rcstat.numerics.multiples import Multiples
from rcstat.numerics.newton import Design, Evaluation, Minimum, Point, minimise

_TOLERANCE = 0.3  # In log-likelihood units. One more Newton step follows.
_CLOSE = 0.01  # For a fit from which the jackknife steps.
_STALE = 0.1  # The curvature is computed again once the predictor has moved this far.
_LEAST_UNSPENT = 0.05  # Of the rows' degrees of freedom.


def _exp(predictor: Floats) -> Floats:
    return np.exp(np.minimum(predictor, 50))


def _logit(mean: float) -> float:
    return logit(min(mean, 1 - 1e-6))


def _poisson(target: Floats, weights: Floats, predictor: Floats) -> Evaluation:
    mean = _exp(predictor)
    value = float(weights @ (mean - target * predictor))
    return Evaluation(value, weights * (target - mean), weights * mean)


def _binomial(target: Floats, weights: Floats, predictor: Floats) -> Evaluation:
    mean = 1 / (1 + _exp(-predictor))
    softplus = np.maximum(predictor, 0) - np.log(np.maximum(mean, 1 - mean))
    value = float(weights @ (softplus - target * predictor))
    return Evaluation(value, weights * (target - mean), weights * mean * (1 - mean))


def _gamma(target: Floats, weights: Floats, predictor: Floats) -> Evaluation:
    ratio = target * _exp(-predictor)
    return Evaluation(float(weights @ (ratio + predictor)), weights * (ratio - 1), weights * ratio)


@dataclass(frozen=True)
class Family:
    """A quasi-likelihood ``loss(target, weights, predictor)``, its link, and the link's inverse."""

    loss: Callable[[Floats, Floats, Floats], Evaluation]
    link: Callable[[float], float]
    mean: Callable[[Floats], Floats]


POISSON = Family(_poisson, np.log, _exp)
BINOMIAL = Family(_binomial, _logit, expit)
GAMMA = Family(_gamma, np.log, _exp)


@dataclass(frozen=True)
class Ridge:
    """A tuned ridge GLM.

    Attributes
    ----------
    columns
        The columns of the design that tuning kept.
    penalties, coefs
        Their penalties, and their coefficients on the rows used for tuning.
    sizes
        The effective number of parameters in each block of columns.
    curvature
        The loss's Hessian on those rows, per unit of weight.
    """

    family: Family
    columns: Ints
    penalties: Floats
    coefs: Floats
    sizes: Floats
    curvature: Floats | None = None

    def fit(
        self, design: Design, target: Floats, weights: Floats, tolerance: float = _TOLERANCE
    ) -> Minimum:
        """Fit the kept columns, ``design``, with the tuned penalties."""
        loss = partial(self.family.loss, target, weights)
        guess = None if self.curvature is None else self.curvature * weights.sum()
        return minimise(loss, design, np.diag(self.penalties), self.coefs, tolerance, guess=guess)

    def exactly(
        self, design: Design, target: Floats, weights: Floats
    ) -> tuple[Minimum, Evaluation]:
        """Fit exactly enough for approximate leave-one-out, and return the loss there too."""
        fit = self.fit(design, target, weights, _CLOSE)
        return fit, self.family.loss(target, weights, design @ fit.coefs)


def tune(
    family: Family,
    terms: Floats | Multiples,
    blocks: Ints,
    target: Floats,
    weights: Floats,
    groups: Ints | None,
    tuning: Tuning | None = None,
) -> Ridge:
    """Give each block of columns the penalty that its coefficients' size calls for.

    The first column is the intercept. See ``Tuning`` for ``blocks``.

    The dispersion is the ratio of the score's variance to the curvature. It counts clusters and
    weights, and so stops a model from learning the clusters by heart. Residuals shrink as a model
    grows, which would lower its penalties without end, so they are scaled to their held-out size.
    """
    design = terms if isinstance(terms, Multiples) else Multiples.plain(terms)
    loss = partial(family.loss, target, weights)
    tuning = tuning or Tuning(blocks)
    coefs: Floats = np.zeros(len(blocks))
    coefs[0] = family.link(max(weighted_mean(target, weights), 1e-6))

    def moments(at: Evaluation) -> tuple[Floats, Floats]:
        curvature = design.gram(at.curvature)
        variances = design.score_squares(at.residual, groups)
        return curvature, tuning.dispersion(variances, curvature.diagonal())

    at = loss(design @ coefs)
    measured_at = coefs
    curvature, dispersion = moments(at)
    for _ in tuning.rounds(dispersion):
        ridge = np.diag(tuning.penalties)
        here = Point(loss, design, ridge, coefs, at)
        step, variances = solve_positive(curvature + ridge, here.descent)
        moved = here.along(step) or here
        coefs = moved.coefs
        at = moved.evaluation
        drift = coefs - measured_at
        if drift @ curvature @ drift > _STALE**2 * curvature[0, 0]:
            curvature, dispersion = moments(at)
            measured_at = coefs
        effective = 1 - ridge.diagonal() * variances
        unspent = max(1 - effective.sum() / len(target), _LEAST_UNSPENT)
        keep = tuning.update(dispersion / unspent**2, effective, coefs**2)
        if not keep.all():
            design = design.keeping(np.flatnonzero(keep))
            coefs = coefs[keep]
            curvature = curvature[np.ix_(keep, keep)]
            measured_at = measured_at[keep]
            at = loss(design @ coefs)
    curvature = curvature / weights.sum()
    return Ridge(family, tuning.columns, tuning.penalties, coefs, tuning.sizes, curvature)
