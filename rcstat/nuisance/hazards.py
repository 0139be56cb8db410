"""Cox models of one way in which follow-up ends, with a baseline for each arm."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from rcstat.design.horizon import CENSORED
from rcstat.design.sample import Sample
from rcstat.nuisance.folds import Drawn
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.held_out import all_held_out
from rcstat.nuisance.sparse import AnyFeatures
from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import Bools, Floats, Ints

_FEWEST_ENDS = 10  # With fewer, the covariates are left out.
_MOST_ROUNDS = 8
_SETTLED = 0.02
_CERTAIN = 1 - 1e-12


class Hazard(Protocol):
    """Each row's cumulative hazard under the arm that it received, from other rows."""

    @property
    def name(self) -> str:
        """What the summary calls it."""

    def at(self, rows: Ints, times: Floats) -> Floats:
        """Return its values (k, m) up to and including each of ``times``, for rows of one arm."""

    def before(self, rows: Ints, times: Floats) -> Floats:
        """Return its value (m,) just before each row's own time, for rows of one arm."""


@dataclass(frozen=True)
class RiskSets:
    """Who is at risk of one kind of end at each time of each arm.

    Attributes
    ----------
    times : (t,)
        The control arm's distinct times, and from ``second`` on the treated arm's.
    places : (n,)
        Each row's place in ``times``.
    ended : (n,)
        Whether the row ended in this way.
    stays : (n,)
        How much of a row that did not is at risk at its own time. At a tie, events come before
        censoring, and two kinds of event share the time.
    """

    times: Floats
    second: int
    places: Ints
    ended: Bools
    stays: Floats
    weights: Floats

    @classmethod
    def of(cls, sample: Sample, kind: int) -> "RiskSets":
        """Lay out the follow-up until the horizon."""
        horizon, times, ends = sample.timed()
        ends = horizon.ends(times, ends)
        times = np.minimum(times, horizon.time)
        places = np.empty(len(sample), dtype=int)
        control, places[~sample.treated] = np.unique(times[~sample.treated], return_inverse=True)
        treated, own = np.unique(times[sample.treated], return_inverse=True)
        places[sample.treated] = len(control) + own
        stays = np.where(ends > CENSORED, 0.0 if kind == CENSORED else 0.5, 1.0)
        every = np.concatenate([control, treated])
        return cls(every, len(control), places, ends == kind, stays, sample.weights)

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self.places, self.weights * values, len(self.times)) * 1.0

    def _cumulate(self, values: Floats, step: int = 1) -> Floats:
        arms = np.split(values, [self.second])
        return np.concatenate([np.cumsum(arm[::step])[::step] for arm in arms])

    def steps(self, risks: Floats) -> Floats:
        """Return the baseline's rise (t,) at each time, given relative ``risks`` (n,).

        With equal risks it is Kaplan and Meier's. Otherwise it is Kalbfleisch and Prentice's, with
        the rows that end together given their mean risk.
        """
        leaving = self._sums(risks * ~self.ended * (1 - self.stays))
        at_risk = self._cumulate(self._sums(risks), -1) - leaving
        ending = self._sums(risks * self.ended)
        share = np.minimum(ending / np.maximum(at_risk, 1e-300), _CERTAIN)
        return -np.log1p(-share) * self._sums(self.ended * 1.0) / np.maximum(ending, 1e-300)

    def baseline(self, risks: Floats) -> Floats:
        """Return the cumulative baseline (t,)."""
        return self._cumulate(self.steps(risks))

    def as_rates(self, task: Task, risks: Floats) -> Task:
        """Return the Poisson regression whose mean is the relative risk.

        A row's exposure is the baseline over its follow-up. One that ends has had half of its last
        step, which keeps tied times from flattening the risks.
        """
        own = np.where(self.ended, 0.5, self.stays)
        at_risk = self._cumulate(self._sums(risks), -1) - self._sums(risks * (1 - own))
        steps = self._sums(self.ended * 1.0) / np.maximum(at_risk, 1e-300)
        exposure = self._cumulate(steps)[self.places] - (1 - own) * steps[self.places]
        exposure = exposure.clip(0)
        target = self.ended / np.maximum(exposure, 1e-300)
        return replace(task, target=target, weights=self.weights * exposure)


@dataclass(frozen=True)
class Proportional:
    """Each arm's cumulative baseline at its own times, and each row's relative risk (n,)."""

    sets: RiskSets
    baseline: Floats
    risks: Floats
    name: str

    @classmethod
    def by_arm(cls, sets: RiskSets) -> "Proportional":
        """Leave the covariates out."""
        ones = np.ones(len(sets.places))
        return cls(sets, sets.baseline(ones), ones, "Kaplan-Meier, by arm")

    @classmethod
    def cox(cls, sets: RiskSets, task: Task, features: AnyFeatures, drawn: Drawn) -> "Proportional":
        """Alternate the baselines and the ridge GLM on some rows, then hold each row out of it."""
        if np.count_nonzero(sets.ended) < _FEWEST_ENDS:
            return cls.by_arm(sets)
        everyone = np.arange(len(sets.places))
        risks = np.ones(len(everyone))
        learner = GLMLearner.on(sets.as_rates(task, risks), features, *drawn)
        for _ in range(_MOST_ROUNDS):
            found = task.observed(learner.trained()(task.columns), everyone).clip(1e-12)
            change = np.log(found / risks).std()
            risks = found
            learner = learner.with_task(sets.as_rates(task, risks))
            if change < _SETTLED:
                break
        risks = task.observed(all_held_out([learner])[0].means, everyone).clip(1e-12)
        name = learner.name.replace("GLM", "Cox").replace("level only", "no terms")
        return cls(sets, sets.baseline(risks), risks, f"{name}, by arm")

    def _lookup(self, rows: Ints, times: Floats, inclusive: bool) -> Floats:
        second = self.sets.second
        arm = slice(second) if self.sets.places[rows[0]] < second else slice(second, None)
        passed = np.searchsorted(self.sets.times[arm], times, "right" if inclusive else "left")
        return np.where(passed > 0, self.baseline[arm][passed - 1], 0.0)

    def at(self, rows: Ints, times: Floats) -> Floats:
        return np.outer(self._lookup(rows, times, inclusive=True), self.risks[rows])

    def before(self, rows: Ints, times: Floats) -> Floats:
        return self._lookup(rows, times, inclusive=False) * self.risks[rows]
