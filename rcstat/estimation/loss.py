"""The doubly robust loss, and the weights that make its minimiser efficient."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from rcstat.design.sample import Sample
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, Ints, blocks
from rcstat.numerics.newton import Evaluation

# Past these exponents exp() continues as its tangent. The first only prevents overflow. The second
# applies to negative outcomes, which would otherwise pull the loss down without limit.
_MAX_EXPONENT = 30.0
_MAX_NEGATIVE_EXPONENT = 3.0
_CACHED = 30_000
_DAMPING = 1e-3
# With this many events for each parameter, `stabilised` trusts the data and the model equally.
_EVENTS_PER_PARAMETER = 20


@dataclass(frozen=True)
class Loss:
    """The weighted loss of a log ratio f, as a sum over rows.

        l(f) = w [ Y exp(-T f) + T (S - Y) f ] / pi_T  =  exponential * exp(-T f) + linear * f

    Attributes
    ----------
    sign : (n,)
        T, as +1 or -1.
    information : (n,)
        The expected curvature at the true log ratio, ``w S``.
    anchor : (n,)
        The outcome model's log ratio.
    modelled, noise : (n,)
        The curvature and the residual's variance that this model expects, given the arm.
    undrawn : (n,) or None
        The variance of a censored outcome's residual that the sample's events do not show.
    exact_share
        One minus rho: see ``stabilised``. The loss gains the term ``rho * modelled * f^2 / 2``.
    """

    sign: Floats
    exponential: Floats
    linear: Floats
    information: Floats
    anchor: Floats
    modelled: Floats
    noise: Floats | None = None
    groups: Ints | None = None
    exact_share: float = 1.0
    undrawn: Floats | None = None

    @classmethod
    def build(cls, sample: Sample, nuisances: Nuisances, weights: Floats) -> "Loss":
        """Set up the loss with the weights w, which are multiplied by the sampling weights.

        A censored outcome's augmentation is often negative. Under the exponential it would make the
        loss non-convex, so its part is held at the outcome model's log ratio.
        """
        sign = np.where(sample.treated, 1.0, -1.0)
        weights = weights * sample.weights
        inverse = weights / np.where(sample.treated, *nuisances.arm_probabilities[::-1])
        total_mean = nuisances.total_mean
        control, treated = nuisances.means
        own = np.where(sample.treated, treated, control)
        noise = undrawn = None
        if sample.undrawn is not None:
            undrawn = (inverse * total_mean / own) ** 2 * sample.undrawn
        if (variances := nuisances.variances) is not None:
            noise = (inverse * total_mean / own) ** 2 * np.where(sample.treated, *variances[::-1])
        rest = total_mean - sample.seen
        if sample.augmentation is not None:
            rest -= sample.augmentation * total_mean / own
        return cls(
            sign=sign,
            exponential=inverse * sample.seen,
            linear=inverse * sign * rest,
            information=weights * total_mean,
            anchor=np.log(treated / control),
            modelled=inverse * (total_mean - own),
            noise=noise,
            groups=sample.groups,
            undrawn=undrawn,
        )

    @classmethod
    def of_sums(cls, sign: Floats, sums: Floats) -> "Loss":
        """Return the loss of merged rows, given the sums (4, m) of their ``additive`` parts.

        With no exact share left to take off, ``modelled`` is the quadratic part.
        """
        information, exponential, linear, quadratic = sums
        return cls(sign, exponential, linear, information, 0 * sign, quadratic, exact_share=0.0)

    @property
    def additive(self) -> tuple[Floats, ...]:
        """What may be added over rows that have the same arm and log ratio."""
        return self.information, self.exponential, self.linear, self.quadratic

    def take(self, rows: Ints | slice) -> "Loss":
        """Return the loss of the given rows."""
        parts: list[Any] = [getattr(self, field.name) for field in fields(self)]
        parts = [part[rows] if isinstance(part, np.ndarray) else part for part in parts]
        return Loss(*parts)

    def weighted(self, factors: Floats) -> "Loss":
        """Return the loss with each row's part multiplied by a factor, which may be zero."""
        return replace(
            self,
            exponential=factors * self.exponential,
            linear=factors * self.linear,
            information=factors * self.information,
            modelled=factors * self.modelled,
            noise=None if self.noise is None else factors**2 * self.noise,
            undrawn=None if self.undrawn is None else factors**2 * self.undrawn,
        )

    @cached_property
    def quadratic(self) -> Floats:
        """The coefficient of ``f^2 / 2``."""
        return (1 - self.exact_share) * self.modelled

    @cached_property
    def _lowest_limit(self) -> float:
        return _MAX_NEGATIVE_EXPONENT if self.exponential.min(initial=0) < 0 else _MAX_EXPONENT

    @property
    def _at_anchor(self) -> Floats:
        return self.exponential * np.exp(-self.sign * self.anchor)

    @property
    def effective_events(self) -> float:
        """How many equal events would give the loss as steady a curvature."""
        return _effective_count(self._at_anchor)

    def stabilised(self, n_parameters: int, events: float | None = None) -> "Loss":
        """Replace a share rho of the loss by a quadratic surrogate at the anchor.

        Only events give the loss curvature, so with few of them its minimiser is erratic. The
        quadratic has the same derivative at the anchor, and the curvature that the outcome model
        expects. Rho falls as 1/n, so double robustness and the asymptotic variance are kept. Where
        these rows are only a part of the loss, give the whole's effective ``events``.
        """
        term = self._at_anchor
        events = _effective_count(term) if events is None else events
        rho = 1 / (1 + events / (_EVENTS_PER_PARAMETER * n_parameters))
        linear = self.linear - rho * (self.sign * term + self.modelled * self.anchor)
        return replace(
            self, exponential=(1 - rho) * self.exponential, linear=linear, exact_share=1 - rho
        )

    def anchored(self, log_ratio: Floats) -> "Loss":
        """Return the loss, not yet stabilised, with another log ratio as its anchor."""
        change = expit(-self.sign * log_ratio) / expit(-self.sign * self.anchor)
        return replace(self, anchor=log_ratio, modelled=change * self.modelled)

    def exact(self, log_ratio: Floats) -> Evaluation:
        """Return l, the residual ``r = -dl/df`` and the curvature ``w Y exp(-T f) / pi_T``."""
        return self._by_blocks(Loss._exact, log_ratio)

    def __call__(self, log_ratio: Floats) -> Evaluation:
        """As ``exact``, with a curvature that is safe for Newton steps at any outcome."""
        return self._by_blocks(Loss._damped, log_ratio)

    @cached_property
    def _blocks(self) -> "list[tuple[slice, Loss]]":
        return [(rows, self.take(rows)) for rows in blocks(len(self.sign), 4)]

    def _by_blocks(self, evaluate: Callable[..., Evaluation], log_ratio: Floats) -> Evaluation:
        """In blocks, the temporary arrays stay in the processor's cache."""
        if len(log_ratio) <= _CACHED:
            return evaluate(self, log_ratio)
        value = 0.0
        residual, curvature = np.empty((2, len(log_ratio)))
        for rows, block in self._blocks:
            own, residual[rows], curvature[rows] = evaluate(block, log_ratio[rows])
            value += own
        return Evaluation(value, residual, curvature)

    def _damped(self, log_ratio: Floats) -> Evaluation:
        value, residual, curvature = self._exact(log_ratio)
        return Evaluation(value, residual, np.maximum(curvature, 0) + _DAMPING * self.information)

    def _exact(self, log_ratio: Floats) -> Evaluation:
        exponent = -self.sign * log_ratio
        pull = self.quadratic * log_ratio
        value = float(self.linear @ log_ratio + pull @ log_ratio / 2)
        if exponent.max(initial=0) <= self._lowest_limit:
            term = self.exponential * np.exp(exponent)
            residual = self.sign * term - self.linear - pull
            return Evaluation(value + float(term.sum()), residual, term + self.quadratic)
        limit = np.where(self.exponential < 0, _MAX_NEGATIVE_EXPONENT, _MAX_EXPONENT)
        excess = np.maximum(exponent - limit, 0)
        term = self.exponential * np.exp(exponent - excess)
        value += float(term @ (1 + excess))
        residual = self.sign * term - self.linear - pull
        return Evaluation(value, residual, term * (excess == 0) + self.quadratic)


def _effective_count(terms: Floats) -> float:
    return float(np.abs(terms).sum() ** 2 / max(terms @ terms, 1e-300))


def efficient_weights(nuisances: Nuisances, log_ratio: Floats | None = None) -> Floats:
    """Return ``w = V S``, where V is the inverse of the residual's variance:

        1/V = (1 + e^-theta)^2 s1^2 / pi_1  +  (1 + e^theta)^2 s0^2 / pi_0

    Without ``log_ratio``, theta is taken from the nuisances' own means.
    """
    total_mean = nuisances.total_mean
    variances = nuisances.variances
    assert variances is not None
    shares = nuisances.means / total_mean if log_ratio is None else expit([-log_ratio, log_ratio])
    return total_mean / (variances / (shares**2 * nuisances.arm_probabilities)).sum(axis=0)


def constant_weights(sample: Sample, nuisances: Nuisances) -> Floats:
    """Return the paper's equal weights, times the exposure, at the scale of a log likelihood.

    The scale leaves the minimiser where it is. It gives the penalties the same meaning as they
    have under the efficient weights.
    """
    loss = Loss.build(sample, nuisances, sample.exposure / nuisances.total_mean.mean())
    level = np.log(nuisances.means[1].sum() / nuisances.means[0].sum())
    noise = float((loss.exact(np.full(len(sample), level)).residual ** 2).sum())
    scale = loss.information.sum() / max(noise, 1e-10 * len(sample))
    return sample.exposure * scale / nuisances.total_mean.mean()
