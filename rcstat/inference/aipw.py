"""Augmented inverse probability weighted (AIPW) means, and smooth functions of them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.inference.overlap import ArmTotals, Extrapolation, UndrawnWeights
from rcstat.inference.populations import Population
from rcstat.inference.reference import Reference
from rcstat.inference.sums import Means, Sums
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import MAX_LEVERAGE, Floats, Ints, sum_by_cluster

# The bias that is left, over what the last steps took out. Most rough scenarios have less.
STILL_TO_COME = 1.5


class ScoreTotals(NamedTuple):
    """The sums that must be known before any row is scored. They add across parts of the rows.

    Attributes
    ----------
    size, members
        The sum of the sampling weights times the exposure, and of those times H.
    expected_small : (k,)
        As in ``Population``.
    """

    size: float
    members: float
    expected_small: Floats
    arms: list[ArmTotals]

    @classmethod
    def of(cls, sample: Sample, nuisances: Nuisances, population: Population) -> "ScoreTotals":
        """Add up a sample's."""
        sizes = sample.weights * sample.exposure
        members = sizes * population.members
        arms = []
        for arm, received in enumerate(sample.received):
            mean, odds = nuisances.means[arm], nuisances.log_odds[arm]
            drawn = sizes * population.weights[arm] * received
            curvature = drawn * mean
            residual = sample.outcome - mean
            squares = np.array([residual**2, residual * mean, mean**2])
            heavy, variances = _heavy_weights(sample, nuisances, population, arm)
            totals = ArmTotals(
                weights=float(drawn.sum()),
                observed=float(drawn @ sample.outcome),
                predicted=float(members @ mean),
                curvatures=np.array([curvature.sum(), curvature @ odds, curvature @ odds**2]),
                noise=squares @ drawn**2,
                squares=squares @ (sample.exposure * received),
                means=float(mean @ received),
                heavy=np.array([received[heavy], nuisances.arm_probabilities[arm, heavy]])
                @ variances,
            )
            arms.append(totals)
        return cls(sizes.sum(), members.sum(), population.expected_small(nuisances), arms)

    def of_arms(self, places: list[int]) -> "ScoreTotals":
        """Return those of some of the arms."""
        arms = [self.arms[place] for place in places]
        return self._replace(expected_small=self.expected_small[places], arms=arms)

    @property
    def means(self) -> Floats:
        """Each arm's mean (k,) in the population, which is the rescaled outcome model's."""
        members = max(self.members, 1e-12 * self.size)
        sums = [a.factor * (a.predicted - a.curvatures[0]) + a.observed for a in self.arms]
        # A mean can fall below zero. The floor gives it a very wide interval.
        return (
            np.maximum(sums, 1e-3 * np.abs(sums).mean() * (np.array(sums) <= 0) + 1e-150) / members
        )


class Evenness(NamedTuple):
    """The sums (2, m) of ``u^2`` and ``u^4`` over rows, or those of u in each cluster (G, m)."""

    powers: Floats
    by_cluster: Floats | None

    @classmethod
    def of(cls, parts: Floats, groups: Ints | None) -> "Evenness":
        """Add up each row's ``parts`` (m, n)."""
        if groups is not None:
            return cls(np.zeros((2, len(parts))), sum_by_cluster(parts.T, groups))
        squares = parts**2
        return cls(np.array([squares.sum(axis=1), (squares**2).sum(axis=1)]), None)

    @property
    def _by_unit(self) -> Floats:
        return self.powers if self.by_cluster is None else self.of(self.by_cluster.T, None).powers

    @property
    def units(self) -> Floats:
        """``(sum u^2)^2 / sum u^4``: how many equal units a variance rests on, given influences."""
        size, squares = self._by_unit
        return np.where(squares > 0, size**2 / np.maximum(squares, 1e-300), 1e300)

    @property
    def kish(self) -> Floats:
        """Kish's effective number of units, given shares that sum to 1."""
        return 1 / np.maximum(self._by_unit[0], 1e-300)


@dataclass(frozen=True)
class AIPWScores:
    """Each row's AIPW score under each arm. An arm's mean outcome is the mean of its scores.

    Attributes
    ----------
    arms : (k, n)
        ``H mu_a + h 1{T = a} (Y - mu_a) / pi_a``, for each arm, with the control first. For the
        whole population H and h are 1.
    shares : (n,)
        Each row's share of the population, or with an exposure of the time at risk. They sum to 1.
    corrections
        For each arm, the variance corrections for poor overlap.
    bias : (k, n) or None
        What the scores would still gain if a boosted outcome model grew without end.
    """

    arms: Floats
    shares: Floats
    groups: Ints | None
    reference: Reference
    corrections: tuple[tuple[Extrapolation, UndrawnWeights], ...] = ()
    bias: Floats | None = None

    @classmethod
    def of(
        cls,
        sample: Sample,
        nuisances: Nuisances,
        estimator: str = "dr",
        population: Population | None = None,
        totals: ScoreTotals | None = None,
        max_leverage: float = MAX_LEVERAGE,
    ) -> "AIPWScores":
        """Score a sample. ``estimator="ipw"`` takes every mu as zero.

        Each arm's mu is first rescaled until its weighted residuals sum to zero. That keeps the
        overall means positive, and changes nothing asymptotically where mu is right.
        """
        population = population or Population.of(sample, nuisances, "all")
        totals = totals or ScoreTotals.of(sample, nuisances, population)
        shares = sample.weights * sample.exposure / totals.size
        inverse = sample.received * population.weights
        reference = Reference.of(sample)
        if estimator == "ipw":
            return cls(inverse * sample.outcome, shares, sample.groups, reference)
        means = nuisances.means * [[own.factor] for own in totals.arms]
        arms = population.members * means + inverse * (sample.outcome - means)
        members = shares * population.members
        corrections = []
        for arm, own in enumerate(totals.arms):
            weighted = (members, shares * inverse[arm], nuisances.log_odds[arm], max_leverage)
            extrapolation = Extrapolation.of(
                sample.outcome, means[arm], *weighted, own, totals.size
            )
            heavy, variances = _heavy_weights(sample, nuisances, population, arm)
            if nuisances.variances is None:
                variances *= own.rescaled(own.squares) / own.means
            expected = nuisances.arm_probabilities[arm, heavy] * variances / totals.size**2
            undrawn = UndrawnWeights.of(heavy, expected, own)
            if sample.undrawn is not None:
                undrawn = undrawn.with_rows(shares * inverse[arm] * np.sqrt(sample.undrawn))
            corrections.append((extrapolation, undrawn))
        bias = None
        if nuisances.change is not None:
            bias = STILL_TO_COME * (population.members - inverse) * nuisances.change
        return cls(arms, shares, sample.groups, reference, tuple(corrections), bias)

    def less(self, charges: Floats | None) -> "AIPWScores":
        """Take any known amounts (k, n) off the scores."""
        return self if charges is None else replace(self, arms=self.arms - charges)

    def mean(self, values: Floats) -> Any:
        """Return the population's means of ``values`` (..., n)."""
        return values @ self.shares

    def influence(self, values: Floats) -> Floats:
        """Return each row's influence (m, n) on the means of ``values`` (m, n), to first order."""
        return self.shares * (values - self.mean(values)[:, None])

    def sums(self, values: Floats, loadings: Floats | None = None) -> Sums:
        """Add up what the means of ``values`` (m, n) need.

        ``loadings`` (k, m, n) say how much of each arm's score the values hold. With them, the
        corrections for poor overlap and any bias count too.
        """
        m = len(values)
        own = self.shares * values
        columns = [own, self.shares[None]]
        derivatives: list[Floats] = [np.empty((0, m))]
        further = np.zeros((m, m))
        if loadings is not None:
            for (extrapolation, undrawn), loading in zip(self.corrections, loadings, strict=False):
                own += loading * extrapolation.inflation
                columns.append(extrapolation.influences)
                derivatives.append(extrapolation.derivatives(loading))
                further += undrawn.covariance(loading)
        bias = np.zeros(m)
        if loadings is not None and self.bias is not None:
            bias = np.einsum("kmn,kn->m", loadings, self.shares * self.bias)
        z = np.concatenate(columns)
        by_cluster = None if self.groups is None else sum_by_cluster(z.T, self.groups)
        products = z @ z.T if by_cluster is None else np.zeros((len(z), len(z)))
        return Sums(
            self.mean(values), np.concatenate(derivatives), products, by_cluster, further, bias
        )

    def means(self, values: Floats, loadings: Floats | None = None) -> Means:
        """Return the means of ``values`` (m, n), with their covariance."""
        centre = self.mean(values)  # Taking it out first only spares rounding.
        sums = self.sums(values - centre[:, None], loadings)
        return sums.means(self.reference.inflation(len(self.arms)))._replace(estimates=centre)

    @property
    def arm_loadings(self) -> Floats:
        """The loadings (k, k, n) of the arms' own scores."""
        k = len(self.arms)
        return np.broadcast_to(np.eye(k)[:, :, None], (k, *self.arms.shape))

    def of_arms(self) -> Means:
        """Return the arms' means (k,) in the whole population."""
        return self.means(self.arms, self.arm_loadings)

    def effective_units(self, values: Floats) -> float:
        """Return how many equal rows or clusters the variance of a mean of ``values`` rests on."""
        return float(Evenness.of(self.influence(values[None]), self.groups).units[0])

    def totals(self, among: Floats | float = 1.0) -> Floats:
        """Return each arm's mean (k,), times the share of the rows that are marked 1."""
        arms = self.arms * among
        # Within a small group a mean can fall below zero. The floor gives it a very wide interval.
        return np.maximum(self.mean(arms), 1e-3 * np.abs(arms).mean() + 1e-150)


def _heavy_weights(
    sample: Sample, nuisances: Nuisances, population: Population, arm: int
) -> tuple[Ints, Floats]:
    """Return the rows that would have a heavy weight in an arm, and the variance that each adds.

    Without a model of the variance, it is taken to be in proportion to the mean.
    """
    rows = np.flatnonzero(population.weights[arm] > population.thresholds.weight[arm])
    exposure = sample.exposure[rows]
    variances = nuisances.variances
    own = nuisances.means[arm, rows] / exposure if variances is None else variances[arm, rows]
    return rows, own * (sample.weights[rows] * exposure * population.weights[arm, rows]) ** 2


class ArmSums(NamedTuple):
    """The sums behind the errors of the arms' means, and of the last one's against the control's.

    Attributes
    ----------
    evenness
        That of the influences on the log ratio and on the difference, and of the rows' shares.
    unmatched
        The share of the population in which positivity nearly fails.
    """

    scores: Sums
    evenness: Evenness
    unmatched: float

    @classmethod
    def of(
        cls,
        sample: Sample,
        nuisances: Nuisances,
        population: Population,
        totals: ScoreTotals,
        max_leverage: float = MAX_LEVERAGE,
    ) -> "ArmSums":
        """Score a sample, and add it up."""
        scores = AIPWScores.of(sample, nuisances, "dr", population, totals, max_leverage)
        size = max(totals.members / totals.size, 1e-12)
        means = totals.means
        gaps = (scores.arms - np.outer(means, population.members)) / size
        parts = [
            gaps[-1] / means[-1] - gaps[0] / means[0],
            gaps[-1] - gaps[0],
            np.ones(len(sample)),
        ]
        unmatched = population.members * population.unmatched(nuisances, totals.expected_small)
        return cls(
            scores.sums(gaps, scores.arm_loadings / size),
            Evenness.of(scores.shares * np.array(parts), sample.groups),
            scores.mean(unmatched) / size,
        )

    def means(self, totals: ScoreTotals, reference: Reference) -> Means:
        """Finish the sums of all rows."""
        found = self.scores.means(reference.inflation(len(totals.arms)))
        return found._replace(estimates=totals.means)
