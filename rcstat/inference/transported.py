"""Each arm's mean among other people, doubly robust, with both samples' variance.

Let B be what is known of a new person's outcome: 1, or their own outcome under control. Let
``f = E[Y(a) | X] / E[B | X]``, which is assumed to carry over. With W the density ratio between the
samples, each weighted by B, and with the study's AIPW scores standing for Y(a) and B there,

    E[Y(a)] = mean over the new of B f  +  mean over the study of W (Y(a) - B f)

That is right if either f or W is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rcstat.design.new_people import NewPeople
from rcstat.inference.aipw import STILL_TO_COME, AIPWScores, Evenness
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, one_less_leverage, sum_by_cluster, with_intercept

_HEAVY = 3.0  # As a multiple of the mean weight.
_TREND_SD = 1.0  # In the log of f, for each unit of the log of W or of f.


class Estimated(NamedTuple):
    """An estimate, its standard error, and its degrees of freedom."""

    value: float
    se: float
    df: float


@dataclass(frozen=True)
class TransportedMeans:
    """The arms' means (K,), and their covariance (K, K).

    Attributes
    ----------
    influences : (K, G) and (K, H)
        Those of the study's rows or clusters, and of the new people's.
    residuals : (K, n)
        ``Y(a) - B f`` in the study.
    """

    values: Floats
    covariance: Floats
    influences: tuple[Floats, Floats]
    residuals: Floats

    @classmethod
    def of(
        cls,
        scores: AIPWScores,
        nuisances: Nuisances,
        people: NewPeople,
        means: Floats,
        ratios: Floats,
    ) -> "TransportedMeans":
        """Take the study's ``means`` (K, n + m) and W (n + m,), on its rows and on the new ones."""
        n = len(scores.shares)
        # Ionides's truncation keeps one row from deciding, and its bias fades as the rows grow.
        ratios = np.minimum(ratios / scores.mean(ratios[:n]), n**0.5)
        shares = people.sizes / people.sizes.sum()
        base = np.ones(len(ratios))
        if people.outcome is not None:
            base = np.r_[scores.arms[0], people.outcome]
        factors = means if people.outcome is None else means / means[0]
        weights = scores.shares * ratios[:n]
        # As in the study's own scores, f is rescaled until its weighted residuals sum to zero.
        observed = _positive_sums(weights * scores.arms)
        factors = factors * observed / _positive_sums(weights * (base * factors)[:, :n])
        fitted, new = np.hsplit(base * factors, [n])
        residuals = scores.arms - fitted
        expected = weights * means[:, :n] * observed / _positive_sums(weights * means[:, :n])
        trends = [np.log([ratios, own]) for own in factors]
        calibrated = map(_calibration, trends, expected, shares * new, weights * residuals)
        tilts, leverage = np.stack(list(calibrated), axis=1)
        values = _positive_sums(np.hstack([shares * new, tilts * weights * residuals]))[:, 0]

        if scores.groups is not None:
            leverage = sum_by_cluster(leverage.T, scores.groups)[scores.groups].T
        pulls = tilts * ratios[:n] / one_less_leverage(leverage)
        loadings = scores.arm_loadings * pulls
        if people.outcome is not None:
            loadings[0] -= pulls * factors[:, :n]
        of_study = sum_by_cluster(scores.influence(pulls * residuals).T, scores.groups).T
        of_new = sum_by_cluster((shares * (new - (new @ shares)[:, None])).T, people.groups).T
        of_new *= np.sqrt(of_new.shape[1] / (of_new.shape[1] - 1))
        covariance = scores.means(pulls * residuals, loadings).covariance + of_new @ of_new.T
        covariance += _undrawn(scores, nuisances, loadings, pulls * residuals)
        return cls(values, covariance, (of_study, of_new), residuals)

    def moved_from(self, before: "TransportedMeans") -> "TransportedMeans":
        """Allow for the bias that is left, by how far boosting moved the means from ``before``."""
        bias = STILL_TO_COME * (self.values - before.values)
        return replace(self, covariance=self.covariance + np.outer(bias, bias))

    def delta_method(self, value: float, gradient: Floats) -> Estimated:
        """Give a function of the means its error, and Satterthwaite's degrees of freedom."""
        variance = max(float(gradient @ self.covariance @ gradient), 0.0)
        sides = [gradient @ each for each in self.influences]
        units = float(Evenness.of(np.concatenate(sides)[None], None).units[0])
        sizes = np.array([own @ own for own in sides]) + 1e-150
        by_count = 1 / np.sum((sizes / sizes.sum()) ** 2 / [len(own) - 1 for own in sides])
        return Estimated(value, variance**0.5, min(2 * units, by_count))

    def against_control(self, arm: int) -> list[Estimated]:
        """Return the logarithms of the two means and of their ratio, and their difference."""
        control, treated = self.values[[0, arm]]
        first, second = np.eye(len(self.values))[[0, arm]]
        return [
            self.delta_method(np.log(control), first / control),
            self.delta_method(np.log(treated), second / treated),
            self.delta_method(np.log(treated / control), second / treated - first / control),
            self.delta_method(treated - control, second - first),
        ]


def _positive_sums(terms: Floats) -> Floats:
    """Add up each row (K, 1). Under heavy weights one can be negative: it gets a wide interval."""
    floors = 1e-3 * np.abs(terms).sum(axis=1) + 1e-150
    return np.maximum(terms.sum(axis=1), floors)[:, None]


def _undrawn(scores: AIPWScores, nuisances: Nuisances, loadings: Floats, terms: Floats) -> Floats:
    """Return the covariance (K, K) that rows of heavy weight are expected to add, but did not.

    With a skewed outcome, most samples have no large value among those few rows. Without a model
    of the variance, it is taken to be in proportion to the mean.
    """
    variances = nuisances.means if nuisances.variances is None else nuisances.variances
    variances = variances / nuisances.arm_probabilities
    if nuisances.variances is None:
        squares = (scores.arms - nuisances.means) ** 2
        variances *= (scores.mean(squares) / scores.mean(variances))[:, None]
    own = np.einsum("kkn->kn", loadings).max(axis=0)
    heavy = own > _HEAVY * scores.mean(own)
    errors = np.sqrt(variances) * scores.shares
    parts = (loadings * errors[:, None])[..., heavy]
    expected = np.einsum("kan,kbn->ab", parts, parts)
    drawn = np.sum((scores.shares * terms)[:, heavy] ** 2, axis=1)
    lacking = np.sqrt((1 - drawn / (expected.diagonal() + 1e-300)).clip(0))
    return np.outer(lacking, lacking) * expected


def _calibration(
    trends: Floats, expected: Floats, wanted: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """Return what tilts the study's weights (n,) to match the new people, and each row's leverage.

    They match in the sums of f, and of f times two ``trends`` (2, n + m). That is one step of a
    weighted Poisson regression, so where the study runs out the error of extrapolation counts.
    Past the study's range, the trends are held level.
    """
    n = len(expected)
    size = expected.sum()
    trends = trends.clip(trends[:, :n].min(axis=1)[:, None], trends[:, :n].max(axis=1)[:, None])
    design = with_intercept((trends - (trends[:, :n] @ expected)[:, None] / size).T)
    ridge = np.diag([0, 1, 1]) * (residuals @ residuals / size / _TREND_SD**2 + 1e-9 * size)
    inverse = np.linalg.inv((design[:n].T * expected) @ design[:n] + ridge)
    leverage = expected * np.sum(design[:n] @ inverse * design[:n], axis=1)
    return design[:n] @ inverse @ (wanted @ design[n:]), leverage
