"""The averaged relative change among the people whom a fit ranks highest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.evaluation.evaluator import Evaluator
from rcstat.exceptions import InputError, RCStatWarning, require_choice, warn
from rcstat.fitted.fit import SIGNIFICANCE, Fit
from rcstat.inference.reference import Reference, require_alpha
from rcstat.inference.simultaneous import MaxT
from rcstat.language import passed
from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.policy.sorted_sums import SortedSums, in_order

QUANTILES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
ESTIMATORS = ("dr", "ipw")
SUBJECTS = {"arc": "The ARC", "test_ranking": "The test of the ranking"}
_FOLD_NOISE = 0.35  # In the test of the ranking, between seeds, as found on real data.
_TIED = 0.01  # Where more than this share of the rows tie at a cut, sampling does not move it.


def require_quantiles(quantiles: Any) -> Floats:
    """Refuse quantiles outside [0, 1)."""
    try:
        levels = np.atleast_1d(np.asarray(quantiles, dtype=float))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if levels.ndim != 1 or not len(levels) or not ((levels >= 0) & (levels < 1)).all():
        raise InputError(
            f"{passed('quantiles', quantiles)} cannot be used. Pass numbers from 0 up to, but not "
            "including, 1: 0.7 stands for the 30% who are ranked highest."
        )
    return levels


class Ranking(NamedTuple):
    """Who is at or above each weighted quantile of a priority.

    Attributes
    ----------
    top, near : (k, n)
        The rows at or above each cut, and those beside a cut that sampling can move.
    """

    top: Bools
    near: Bools

    @classmethod
    def of(cls, priority: Floats, weights: Floats, levels: Floats) -> "Ranking":
        """Rank some rows."""
        steps, ordered = in_order(priority, weights)
        return cls.of_steps(ordered, levels).at(steps)

    @classmethod
    def of_steps(cls, ordered: SortedSums, levels: Floats) -> "Ranking":
        """Rank the steps that rows were summed at."""
        n = ordered.counts.sum()
        cuts = ordered.passing((levels + 1e-9) * ordered.amounts.sum())
        near = [ordered.around(cut, n) & (ordered.counts[cut] <= max(_TIED * n, 1)) for cut in cuts]
        return cls(np.arange(len(ordered.counts)) >= cuts[:, None], np.array(near))

    @property
    def groups(self) -> Ints:
        """Each row's group between the cuts. Ties make cuts coincide, and leave fewer groups."""
        return np.unique(self.top.sum(axis=0), return_inverse=True)[1]

    def at(self, steps: Ints) -> "Ranking":
        """Return that of the rows at some of those steps."""
        return Ranking(self.top.take(steps, axis=1), self.near.take(steps, axis=1))


def halves(benefits: Floats, weights: Floats) -> Bools:
    """Mark (2, n) the upper half of a ranking and the lower. Ties never leave the lower empty."""
    (top,) = Ranking.of(benefits, weights, np.array([0.5])).top
    high = top & (benefits > benefits.min())
    return np.array([high, ~high])


def relative_change(sums: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Return ``E[mu1 - mu0; top] / E[mu1 + mu0; top]`` and the divisors, from the arms' sums."""
    control, treated = sums
    if (empty := control + treated <= 0).any():
        raise InputError(
            f"The rows above the quantile {levels[empty].min():g} have too few events for a "
            "relative change. Pass lower quantiles, or more rows."
        )
    return (treated - control) / (treated + control), treated + control


class TopSums(NamedTuple):
    """The sums at k cuts from which the ARC and its linearised terms are made.

    Attributes
    ----------
    arms, counts : (2, k) and (k,)
        The arms' scores times their shares, and the rows, above each cut out of fold.
    near : (folds, 2, k)
        Under each fold's model, the arms' weighted scores beside each cut.
    weights : (folds, 2, k)
        The weights of the rows above each cut, and beside it. All rows have a ``size``.
    """

    arms: Floats
    counts: Floats
    near: Floats
    weights: Floats
    size: float

    @classmethod
    def of(cls, evaluator: Evaluator, rankings: list[Ranking]) -> "TopSums":
        """Add up an evaluator's rows."""
        sample, scores = evaluator.sample, evaluator.scores
        top = evaluator.out_of_fold([each.top for each in rankings])
        weighted = scores.arms * sample.weights * sample.exposure
        near = np.array([weighted @ each.near.T for each in rankings])
        weights = np.array([[marks @ sample.weights for marks in each] for each in rankings])
        arms = (scores.arms * scores.shares) @ top.T
        return cls(arms, top.sum(axis=1), near, weights, sample.weights.sum())

    def terms(
        self, evaluator: Evaluator, rankings: list[Ranking], levels: Floats
    ) -> tuple[list[Floats], Floats]:
        """Return the terms (k, n) under each fold's model, and their loadings (2, k, n)."""
        values, totals = relative_change(self.arms, levels)
        gradient = np.array([-1 - values, 1 - values]) / totals
        excess = gradient.T @ evaluator.scores.arms
        terms = []
        for (top, _), near, (above, beside) in zip(rankings, self.near, self.weights, strict=True):
            # A row above the cut displaces one at the cut, whose excess is lost.
            margin = (gradient * near).sum(axis=0) / beside.clip(1e-300)
            displaced = margin[:, None] * (top - above[:, None] / self.size)
            terms.append(top * excess - displaced / evaluator.sample.exposure)
        return terms, evaluator.out_of_fold([each.top for each in rankings]) * gradient[:, :, None]


@dataclass(frozen=True)
class ArcCurve:
    """The ARC (k,) at some quantiles, its covariance (k, k), and the rows (k,) behind each."""

    levels: Floats
    values: Floats
    covariance: Floats
    counts: Ints
    reference: Reference

    @classmethod
    def of(cls, evaluator: Evaluator, sign: float, levels: Floats) -> "ArcCurve":
        """Rank an evaluator's rows by benefit, and estimate the curve."""
        weights = evaluator.sample.weights
        rankings = [Ranking.of(sign * f, weights, levels) for f in evaluator.log_ratios()]
        sums = TopSums.of(evaluator, rankings)
        covariance = evaluator.means(*sums.terms(evaluator, rankings, levels)).covariance
        return cls.of_sums(levels, sums, covariance, evaluator.scores.reference)

    @classmethod
    def of_sums(
        cls, levels: Floats, sums: TopSums, covariance: Floats, reference: Reference
    ) -> "ArcCurve":
        """Estimate it from the sums of all rows, and the covariance of their terms."""
        values, _ = relative_change(sums.arms, levels)
        return cls(levels, values, covariance, np.rint(sums.counts).astype(int), reference)

    def table(self, alpha: float, log_scale: bool) -> pd.DataFrame:
        """Return the curve with its pointwise intervals and its simultaneous band."""
        se = np.sqrt(np.diag(self.covariance).clip(0))
        reference = self.reference
        criticals = (reference, MaxT.of(self.covariance, reference))
        pointwise, band = (self._ends(each.critical(alpha) * se, log_scale) for each in criticals)
        columns = {"arc": self.values, "se": se, "ci_lower": pointwise[0], "ci_upper": pointwise[1]}
        columns |= {"n": self.counts, "band_lower": band[0], "band_upper": band[1]}
        return pd.DataFrame(columns, index=pd.Index(self.levels, name="tau"))

    def _ends(self, margin: Floats, log_scale: bool) -> Floats:
        """The ARC is ``tanh(log ratio / 2)``, and the log ratio is nearer to normal."""
        margins = np.array([-margin, margin])
        inside = log_scale & (np.abs(self.values) < 1)
        values = np.where(inside, self.values, 0)
        ends = np.tanh(np.arctanh(values) + margins / (1 - values**2))
        return np.where(inside, ends, self.values + margins)


def curve_of(fit: Fit, newdata: Any, levels: Floats, estimator: str, need: str) -> ArcCurve:
    """Estimate the curve on new data, or else on the training rows."""
    evaluator = replace(Evaluator.of(fit, newdata, need), estimator=estimator)
    evaluator.warn_of_overlap(SUBJECTS[need])
    return ArcCurve.of(evaluator, fit.study.benefit_sign, levels)


CurveOf = Callable[[Fit, Any, Floats, str, str], ArcCurve]


def arc_table(
    fit: Fit, newdata: Any, quantiles: Any, estimator: str, alpha: float, find: CurveOf
) -> pd.DataFrame:
    """Return the ARC curve that ``find`` estimates, as a table."""
    require_choice("estimator", estimator, ESTIMATORS)
    levels = require_quantiles(quantiles)
    require_alpha(alpha)
    curve = find(fit, newdata, levels, estimator, "arc")
    # On the training rows, the variance for a learned ranking already covers the skew.
    return curve.table(alpha, log_scale=newdata is not None)


def ranking_test(fit: Fit, newdata: Any, estimator: str, find: CurveOf) -> pd.Series:
    """Test that the benefit rises toward the top of the ranking, against no rise.

    The estimate is the mean over the deciles of ``ARC(tau) - ARC(0)``, weighted by ``1 - tau``
    because the small groups at the top are the noisiest. A constant ratio makes it zero.
    """
    require_choice("estimator", estimator, ESTIMATORS)
    sign = fit.study.benefit_sign
    levels = np.array(QUANTILES)
    curve = find(fit, newdata, levels, estimator, "test_ranking")
    contrast = sign * np.r_[-1, (1 - levels[1:]) / (1 - levels[1:]).sum()]
    estimate = float(contrast @ curve.values)
    se = float(np.sqrt(max(contrast @ curve.covariance @ contrast, 0)))
    return one_sided(estimate, se * (se > 1e-9), curve.reference, newdata is None)


def one_sided(estimate: float, se: float, reference: Reference, is_learned: bool) -> pd.Series:
    """Test that a ranking's gain is above zero. It ``is_learned`` from the rows that judge it."""
    statistic = estimate / se if se else 0.0
    # Folds agree on a direction whichever way the noise in the sample leans, so a ranking that was
    # learned from these rows can look good in two ways.
    sides = 2 if is_learned else 1
    pvalue = min(sides * float(reference.upper_tail(statistic)), 1.0)
    critical = reference.critical(SIGNIFICANCE)
    if is_learned and abs(statistic - critical) < 2 * _FOLD_NOISE:
        warn(
            f"This p-value is so near {SIGNIFICANCE} that another random_state, which draws other "
            "folds, could put it on the other side. Go by test_heterogeneity, or pass newdata.",
            RCStatWarning,
        )
    return pd.Series({"estimate": estimate, "se": se, "statistic": statistic, "pvalue": pvalue})
