"""Variance corrections for poor overlap: errors of an arm's mean that its scores do not show."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcstat.numerics.arrays import Floats, Ints, one_less_leverage

_TREND_SD = 1.0  # In the log of the mean, for each unit of the log odds.


class ArmTotals(NamedTuple):
    """The sums over one arm's rows that its scores and their corrections are made from.

    With v a row's weight in the arm, l its log odds and ``r = Y - mu``:

    Attributes
    ----------
    weights, observed, predicted
        The sums of v, of ``v Y``, and of mu over the population.
    curvatures : (3,)
        Those of ``v mu (1, l, l^2)``.
    noise, squares : (3,)
        Those of ``(r^2, r mu, mu^2)``, times ``v^2`` and times the exposure.
    means
        That of mu.
    heavy : (2,)
        The variance of the heavy weights that were drawn, and of those that were expected.
    """

    weights: float
    observed: float
    predicted: float
    curvatures: Floats
    noise: Floats
    squares: Floats
    means: float
    heavy: Floats

    @property
    def factor(self) -> float:
        """What rescales mu so that its weighted residuals sum to zero."""
        return max(self.observed / self.curvatures[0], 1e-3)

    def rescaled(self, squares: Floats) -> float:
        """Return the sum of ``r^2`` once mu is rescaled, from ``noise`` or ``squares``."""
        change = self.factor - 1
        return max(float(squares @ [1, -2 * change, change**2]), 0.0)


@dataclass(frozen=True)
class Extrapolation:
    """The error of one arm's outcome model, where that arm's weighted rows do not stand for all.

    The model is uncertain in its level, and in its trend along the propensity's log odds, which is
    the direction in which the arm runs out. With good overlap this adds next to nothing.

    Attributes
    ----------
    trend : (n,)
        The log odds, centred.
    gaps, residual : (n,)
        How much each row's score depends on the level, and the row's pull on that.
    inflation : (n,)
        What each row's own weighted residual lacks for having been fitted.
    precisions : (2,)
        Those of the level and the trend.
    """

    trend: Floats
    gaps: Floats
    residual: Floats
    inflation: Floats
    precisions: Floats

    @classmethod
    def of(
        cls,
        outcome: Floats,
        mean: Floats,
        members: Floats,
        weights: Floats,
        log_odds: Floats,
        max_leverage: float,
        totals: ArmTotals,
        size: float,
    ) -> "Extrapolation":
        """Linearise a Poisson regression on ``log_odds``, offset by ``mean``, with ``weights``.

        ``members`` is each row's share of the population, which the weights should add up to.
        They are over the population's ``size``, and the ``totals`` are not.
        """
        curvature = weights * mean
        level, first, second = totals.factor * totals.curvatures / size
        trend = log_odds - first / level
        residual = weights * (outcome - mean)
        sizes = np.array([level, max(second - first**2 / level, 0.0)])
        # Without a prior, log odds that barely vary would carry a trend of any size.
        noise = totals.rescaled(totals.noise) / size**2 / level
        precisions = sizes + np.array([0.0, noise / _TREND_SD**2 + 1e-12 * sizes[0]])
        leverage = (1 / precisions[0] + trend**2 / precisions[1]) * curvature
        kept = one_less_leverage(leverage, max_leverage)
        residual /= kept
        return cls(trend, (members - weights) * mean, residual, (1 - kept) * residual, precisions)

    @property
    def influences(self) -> Floats:
        """Each row's influence (2, n) on the level and on the trend."""
        return np.array([self.residual, self.residual * self.trend]) / self.precisions[:, None]

    def derivatives(self, loadings: Floats) -> Floats:
        """Return those (2, m) of the sums of ``loadings * scores``, by the level and the trend."""
        return np.array([loadings @ self.gaps, loadings @ (self.gaps * self.trend)])


@dataclass(frozen=True)
class UndrawnWeights:
    """The variance of the heavy weights that a sample happened not to draw.

    Most samples have too few rows where an arm is rare, so their own variance is too small.

    Attributes
    ----------
    rows, errors : (m,)
        The rows that would have had a heavy weight, and the error that each stands for.
    """

    rows: Ints
    errors: Floats

    @classmethod
    def of(cls, rows: Ints, expected: Floats, totals: ArmTotals) -> "UndrawnWeights":
        """Give some rows the share of their ``expected`` variance (m,) that the sample lacks."""
        drawn, wanted = totals.heavy
        return cls(rows, np.sqrt(max(1 - drawn / max(wanted, 1e-300), 0.0) * expected))

    def with_rows(self, errors: Floats) -> "UndrawnWeights":
        """Add further ``errors`` (n,), most of which are zero."""
        rows = np.flatnonzero(errors)
        return UndrawnWeights(np.r_[self.rows, rows], np.r_[self.errors, errors[rows]])

    def covariance(self, loadings: Floats) -> Floats:
        """Return what they add (m, m) to that of the means of ``loadings * scores``."""
        errors = loadings[:, self.rows] * self.errors
        return errors @ errors.T
