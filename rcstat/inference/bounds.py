"""Bounds under a hidden confounder: Dorn, Guo and Kallus's, and VanderWeele and Ding's E-value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.inference.aipw import AIPWScores, ScoreTotals
from rcstat.inference.populations import Population
from rcstat.nuisance.quantiles import Quantiles
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats

STRONGEST = 100.0
_UNSEEN_EVENTS = 3.0  # A sample with none could easily have had so many.
LADDER = np.geomspace(1, STRONGEST, 54)  # Each strength is 9% above the last.


def e_value(ratio: float) -> float:
    """Return ``R + sqrt(R (R - 1))``, with R the ratio or its inverse, whichever is above 1."""
    ratio = max(ratio, 1 / ratio)
    return float(ratio + np.sqrt(ratio * (ratio - 1)))


def first_zero(margin: Callable[[float], float]) -> float:
    """Return the strength that uses up a margin, or infinity if ``STRONGEST`` does not."""
    from scipy.optimize import brentq

    if margin(1.0) <= 0:
        return 1.0
    weaker = 1.0
    for stronger in LADDER[1:]:
        if margin(stronger) <= 0:
            return float(brentq(margin, weaker, stronger, xtol=1e-5))
        weaker = stronger
    return np.inf


class MeansContrast(NamedTuple):
    """A sum of arms' means within groups, or of their logarithms, with ``signs`` (groups, 2)."""

    signs: Floats
    logarithmic: bool


class Bound(NamedTuple):
    """The least or the most that a form can be, and what its error is made of.

    Attributes
    ----------
    terms : (groups, n)
        What a row would add to the linearised form in each group.
    loadings : (2, n)
        As in ``AIPWScores.sums``.
    unseen
        The variance of events that the sample happened to lack. A confounder multiplies them.
    """

    estimate: float
    terms: Floats
    loadings: Floats
    unseen: float


@dataclass(frozen=True)
class SensitivityScores:
    """One sample's scores, if a hidden confounder may change the odds of each arm by a factor K."""

    sample: Sample
    nuisances: Nuisances
    scores: AIPWScores
    quantiles: list[Quantiles]
    population: Population
    target: str = "all"

    @cached_property
    def _means(self) -> Floats:
        """The outcome model, as the scores rescale it."""
        totals = ScoreTotals.of(self.sample, self.nuisances, self.population)
        return self.nuisances.means * [[own.factor] for own in totals.arms]

    def _hidden(self, place: int) -> tuple[Floats, Floats]:
        """Return the share u (n,) of the target that is not seen in an arm, and ``h u`` corrected.

        That correction is for the error in the propensity, as H is of h.
        """
        received = self.sample.received[place]
        if self.target == "treated":
            return np.full(len(received), 1.0 - place), (1.0 - place) * self.sample.treated
        propensities = self.nuisances.arm_probabilities[place]
        tilt = self.population.weights[place] * propensities
        others = 1 - propensities
        return others, self.population.members * others + tilt * (propensities - received)

    def arm(self, place: int, strength: float, side: float) -> Floats:
        """Return the scores (n,) of an arm's least mean, or with a ``side`` of 1 its greatest.

        The mean among the rows of other arms moves by ``K - 1/K`` times the mean check loss,
        ``t (Y - q) + (q - Y)+``, where q is the t-quantile. The level t is ``K / (K + 1)`` for the
        greatest, and ``1 / (K + 1)`` for the least.
        """
        plain = self.scores.arms[place]
        level = 1 / (1 + strength**-side)
        share, members = self._hidden(place)
        weights = self.sample.received[place] * self.population.weights[place] * share
        check = self.quantiles[place].check(level)
        expected = level * self._means[place] + check.expected
        loss = members * expected + weights * (level * self.sample.outcome + check.seen - expected)
        return plain + side * (strength - 1 / strength) * loss

    def extreme(self, form: MeansContrast, members: Floats, strength: float, side: float) -> Bound:
        """Push each mean of a form its own way. ``members`` (groups, n) marks the groups' rows."""
        estimate = 0.0
        unseen = 0.0
        terms = []
        loadings = np.zeros_like(self.scores.arms)
        for signs, among in zip(form.signs, members, strict=True):
            arms = np.array([self.arm(k, strength, side * sign) for k, sign in enumerate(signs)])
            totals = replace(self.scores, arms=arms).totals(among)
            if form.logarithmic:
                gradient = signs / totals
                estimate += signs @ np.log(totals)
            else:
                gradient = signs
                estimate += signs @ (arms * among) @ self.scores.shares
            terms.append(gradient @ arms)
            raised = int(np.argmax(side * signs))
            unseen += gradient[raised] ** 2 * self._unseen(raised, among, strength)
            # Poor overlap is taken to leave a bound as uncertain, in proportion, as its mean.
            loadings += np.outer(gradient * totals / self.scores.totals(among), among)
        return Bound(float(estimate), np.array(terms), loadings, unseen)

    def _unseen(self, place: int, among: Floats, strength: float) -> float:
        """Return how much more variance a few events give an arm's raised mean than its plain one.

        An event stands for itself, and for K times its share of the other arms' rows.
        """
        sample = self.sample
        propensities = self.nuisances.arm_probabilities[place]
        size = sample.seen[sample.received[place] & sample.events].mean()
        shares = self.scores.shares * among * self.population.tilt(self.nuisances)
        each = size * shares / max(float(propensities @ among), 1e-300)
        raised = each @ (1 + (strength - 1) * self._hidden(place)[0])
        return float(_UNSEEN_EVENTS * max(raised**2 - each.sum() ** 2, 0.0))
