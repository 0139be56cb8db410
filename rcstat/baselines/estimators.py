"""The baselines' estimators: arrays in, a function from covariates to log ratios out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.index import LinkOptions, fit_index, fit_straight
from rcstat.estimation.loss import Loss, efficient_weights
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Link
from rcstat.exceptions import InputError
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.scales import ARM_SIGNS, BASELINE_RISK, relative_scale
from rcstat.inference.total import TotalMean
from rcstat.nuisance import ridge
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, combine, standardise, with_intercept

LazyNuisances = Callable[[], Nuisances]
_EDGE = 0.9


class Fitted(Protocol):
    """A fitted baseline."""

    @property
    def coefs(self) -> Floats:
        """The coefficients (p,) of its linear score."""

    def log_ratio(self, covariates: Floats) -> Floats:
        """Return its log ratio (m,)."""


@dataclass(frozen=True)
class Ranker:
    """A model that gives only a log ratio, as predictions and rules take it."""

    log_ratio: Callable[[Floats], Floats]

    def predict(self, covariates: Floats, which: Any) -> Floats:
        """Return a relative contrast (m,)."""
        if which in ("index", "difference", *ARM_SIGNS, BASELINE_RISK):
            raise InputError(f"A baseline cannot predict which={which!r}. Use a relative contrast.")
        return relative_scale(which)(self.log_ratio(covariates))

    def intervals(self, covariates: Floats, which: Any, alpha: float) -> dict[str, Floats]:
        """Refuse, since a baseline has no errors."""
        raise InputError("A baseline gives no intervals. Use RCModel.")


@dataclass(frozen=True)
class _Line:
    level: float
    coefs: Floats

    def __call__(self, covariates: Floats) -> Floats:
        return self.level + combine(covariates, self.coefs)

    def log_ratio(self, covariates: Floats) -> Floats:
        return self(covariates)


def _from_difference(difference: Floats, total: Floats) -> Floats:
    """Return ``log((S + Delta) / (S - Delta))``, continued as a line where a mean nears zero.

    A model of the difference can imply negative means. Clipping would tie all such rows.
    """
    share = difference / total
    inside = share.clip(-_EDGE, _EDGE)
    return 2 * np.arctanh(inside) + 2 * (share - inside) / (1 - _EDGE**2)


@dataclass(frozen=True)
class _TwoLines:
    gap: _Line
    total: _Line
    floor: float

    @property
    def coefs(self) -> Floats:
        return self.gap.coefs

    def difference(self, covariates: Floats) -> Floats:
        return self.gap(covariates)

    def log_ratio(self, covariates: Floats) -> Floats:
        total = np.maximum(self.total(covariates), self.floor)
        return _from_difference(self.difference(covariates), total)


def q_learning(sample: Sample, nuisances: LazyNuisances) -> _TwoLines:
    """Least squares of ``Y = (S(X) + T Delta(X)) / 2 + confounders``, with S and Delta linear."""
    space = IndexSpace.of(sample.covariates)
    sign = np.where(sample.treated, 1.0, -1.0)
    half = with_intercept(space.points) / 2
    design = np.column_stack([half, sign[:, None] * half, standardise(sample.confounders)])
    root = np.sqrt(sample.weights * sample.exposure)
    coefs = np.linalg.lstsq(root[:, None] * design, root * sample.outcome, rcond=None)[0]
    total, difference = (_unwhitened(space, c) for c in coefs[: 2 * half.shape[1]].reshape(2, -1))
    return _TwoLines(difference, total, 0.1 * float(sample.outcome.mean()))


def _unwhitened(space: IndexSpace, coefs: Floats) -> _Line:
    slopes = space.whitener @ coefs[1:]
    return _Line(float(coefs[0] - space.centre @ slopes), slopes)


@dataclass(frozen=True)
class _SingleIndex:
    index: _Line
    link: Link
    total: TotalMean

    @property
    def coefs(self) -> Floats:
        return self.index.coefs / np.linalg.norm(self.index.coefs)

    def difference(self, covariates: Floats) -> Floats:
        return self.link(self.index(covariates))

    def log_ratio(self, covariates: Floats) -> Floats:
        total = self.total(covariates, np.zeros(len(covariates)))
        return _from_difference(self.difference(covariates), total)


def difference_loss(sample: Sample, nuisances: Nuisances) -> tuple[Loss, float]:
    """Return the squared error of the doubly robust difference, over its variance, and its unit."""
    assert nuisances.variances is not None
    control, treated = AIPWScores.of(sample, nuisances).arms
    unit = float(nuisances.total_mean.mean())
    precision = unit**2 / (nuisances.variances / nuisances.arm_probabilities).sum(axis=0)
    weights = sample.weights * precision
    zeros = np.zeros(len(sample))
    linear = -weights * (treated - control) / unit
    return Loss(zeros, zeros, linear, weights, zeros, weights, None, sample.groups, 0.0), unit


def delta_learning(
    sample: Sample, nuisances: LazyNuisances, options: LinkOptions | None = None
) -> _SingleIndex:
    """Fit ``Delta = g(X'beta)``, with g an increasing spline, and divide by a model of S."""
    values = nuisances()
    space = IndexSpace.of(sample.covariates)
    loss, unit = difference_loss(sample, values)
    found = fit_index(loss, space, options or LinkOptions())
    total = TotalMean.of(
        sample, values.arm_probabilities, np.log(values.means[1] / values.means[0])
    )
    link = Link(found.link.basis, unit * found.link.coefs)
    return _SingleIndex(_unwhitened(space, np.r_[0, found.direction]), link, total)


def earl(sample: Sample, nuisances: LazyNuisances, penalty: float | None = None) -> Fitted:
    """Minimise the logistic surrogate of the doubly robust value, with a ridge penalty:

        sum |W_1| phi(sign(W_1) f) + |W_0| phi(-sign(W_0) f),     phi(t) = log(1 + exp(-t)).

    Unless it is given, the penalty on the whitened slopes is tuned by marginal likelihood.
    """
    space = IndexSpace.of(sample.covariates)
    scores = AIPWScores.of(sample, nuisances())
    control, treated = scores.arms * scores.shares
    size = np.abs(control) + np.abs(treated)
    target = (treated.clip(0) + (-control).clip(0)) / np.maximum(size, 1e-300)
    design = with_intercept(space.points)
    weights = size / size.mean()
    kinds = np.r_[0, np.ones(len(space.prior), dtype=int)]
    if penalty is None:
        tuned = ridge.tune(ridge.BINOMIAL, design, kinds, target, weights, sample.groups)
        # Tuning drops slopes that look like noise. They are kept, shrunk hard, to give a ranking.
        penalty = float(tuned.penalties[-1]) if len(tuned.columns) > 1 else 100.0 * len(sample)
    start = np.zeros(len(kinds))
    model = ridge.Ridge(ridge.BINOMIAL, np.arange(len(kinds)), penalty * kinds, start, start)
    return _unwhitened(space, model.fit(design, target, weights, tolerance=1e-10).coefs)


def log_linear(sample: Sample, nuisances: LazyNuisances) -> Fitted:
    """Minimise the efficiently weighted doubly robust loss of ``log(mu1 / mu0) = a + X'gamma``."""
    values = nuisances()
    space = IndexSpace.of(sample.covariates)
    loss = Loss.build(sample, values, efficient_weights(values)).stabilised(len(space.prior) + 1)
    found = fit_straight(loss, space)
    level = found.link(np.zeros(1))
    slope = found.link.derivative(np.zeros(1))
    return _unwhitened(space, np.r_[level, slope * found.direction])


ESTIMATORS: dict[str, Callable[[Sample, LazyNuisances], Fitted]] = {
    "q_learning": q_learning,
    "delta_learning": delta_learning,
    "earl": earl,
    "log_linear": log_linear,
}
