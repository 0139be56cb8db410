"""The two arms' means within one stratum of the rows, and the test that strata share a ratio."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, stdtrit

from rcstat.design.tally import Tally
from rcstat.inference.aipw import ArmSums, ScoreTotals
from rcstat.inference.average import Average
from rcstat.inference.reference import Reference
from rcstat.inference.sums import Means
from rcstat.numerics.arrays import Floats

_LARGEST_MARGIN = 50.0
# A heavy row in a small stratum lowers the degrees of freedom too, so it is inflated less.
STRATUM_LEVERAGE = 0.5


@dataclass(frozen=True)
class Comparison:
    """A ratio's logarithm or a difference between the arms, within one stratum.

    Attributes
    ----------
    shared
        The influence of each unit that other strata may have too: clusters, or imputations.
    df
        Satterthwaite's degrees of freedom, which are few where a few units make the variance.
    """

    estimate: float
    variance: float
    shared: Floats
    df: float

    @classmethod
    def of(
        cls, estimate: float, gradient: Floats, arms: Means, units: float, reference: Reference
    ) -> "Comparison":
        """Apply the delta method to a function of the means, whose variance rests on ``units``."""
        # The allowance for poor overlap is wide already, so it is left out of the count.
        df = 2 * units if reference.df is None else min(2 * units, reference.df or 1)
        variance = max(float(gradient @ arms.covariance @ gradient), 0.0)
        return cls(estimate, variance, arms.by_cluster @ gradient, df)

    def margin(self, alpha: float) -> float:
        """Return half of the interval's width."""
        return -float(stdtrit(self.df, alpha / 2)) * self.variance**0.5

    def covariance(self, other: "Comparison") -> float:
        """Return the covariance with another stratum's, through the clusters that span both."""
        count = min(len(self.shared), len(other.shared))
        return float(self.shared[:count] @ other.shared[:count])


@dataclass(frozen=True)
class Stratum:
    """Doubly robust results among some rows that hold both arms.

    Attributes
    ----------
    means : (2,)
        An arm with no events has a mean of exactly 0.
    log_ratio, difference
        They are None unless both means are above 0, each arm has two independent units, and the
        outcome varies.
    trusted
        False where overlap is poor.
    """

    means: Floats
    log_ratio: Comparison | None
    difference: Comparison | None
    trusted: bool

    @classmethod
    def of(
        cls, tally: Tally, totals: ScoreTotals, sums: ArmSums | None, ceiling: float | None
    ) -> "Stratum":
        """Estimate them from the two arms' sums. The last are needed only if it ``has_ratio``."""
        if sums is None:
            means = np.array([own.observed / own.weights for own in totals.arms])
            return cls(np.where(tally.events > 0, means, 0.0), None, None, True)
        reference = Reference.of_tally(tally)
        arms = sums.means(totals, reference)
        control, treated = means = arms.estimates.clip(0, ceiling)
        signs = np.array([-1.0, 1.0])
        units = sums.evenness.units
        log_ratio = Comparison.of(
            np.log(treated / control), signs / means, arms, units[0], reference
        )
        difference = Comparison.of(treated - control, signs, arms, units[1], reference)
        average = Average(log_ratio.estimate, log_ratio.variance**0.5, sums.unmatched, None)
        return cls(means, log_ratio, difference, average.trusted)


def has_ratio(tally: Tally, totals: ScoreTotals) -> bool:
    """Say whether two arms can be compared, with an interval."""
    positive = tally.events.all() and all(own.observed > 0 for own in totals.arms)
    return bool(positive and tally.units[0].min() >= 2 and varies(tally))


def varies(tally: Tally) -> bool:
    """Say whether the outcome takes two values or more."""
    return bool(tally.outcome.low < tally.outcome.high)


def ratio_interval(log_ratio: Comparison, alpha: float) -> Floats:
    """Return the ratio and its interval's ends."""
    margin = min(log_ratio.margin(alpha), _LARGEST_MARGIN)
    return np.exp(log_ratio.estimate + np.array([0, -margin, margin]))


def equality_test(contrasts: list[Comparison], reference: Reference) -> float:
    """Return the p-value for two or more contrasts' being equal.

    It is Welch's, whose F distribution allows for each variance's own noise. Where clusters span
    the strata, Hotelling's is taken if it is larger.
    """
    k = len(contrasts)
    variances = np.maximum([each.variance for each in contrasts], 1e-150)
    covariance = np.array([[one.covariance(other) for one in contrasts] for other in contrasts])
    np.fill_diagonal(covariance, variances)
    differences = np.diff(np.eye(k), axis=0)
    gaps = differences @ [each.estimate for each in contrasts]
    statistic = float(gaps @ np.linalg.pinv(differences @ covariance @ differences.T) @ gaps)
    weights = (1 / variances) / (1 / variances).sum()
    noise = float(((1 - weights) ** 2 / [each.df for each in contrasts]).sum()) / (k**2 - 1)
    welch = fdtrc(k - 1, 1 / (3 * noise), statistic / (k - 1) / (1 + 2 * (k - 2) * noise))
    return max(float(welch), reference.joint(statistic, k - 1))
