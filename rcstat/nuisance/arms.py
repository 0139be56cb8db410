"""The nuisances of a study of three or more arms, on all of its rows.

An arm's outcome model is the one that is learned with the control, carried to the other arms' rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.chances import Chances
from rcstat.nuisance.crossfit import NuisanceModels, NuisanceValues, joined, least_chances, log_odds
from rcstat.nuisance.folds import leave_one_out, split
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.task import Trainable, predict_fold
from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.numerics.parallel import HERE

_FOLDS = 3


class Carried(NamedTuple):
    """The means (2, n) under the control and one arm, and the log ratio of their exposures."""

    means: Floats
    follow_up: Floats | float


@dataclass(frozen=True)
class ArmValues:
    """Each row's nuisances (k, n) under each arm that is compared. It reads as ``NuisanceValues``.

    Attributes
    ----------
    chances, bounded
        pi_a within its bound, and where it was moved there.
    arm_probabilities
        The same for a moment of time at risk.
    trends
        The log odds of pi_a before it was bounded.
    """

    chances: Floats
    bounded: Bools
    arm_probabilities: Floats
    trends: Floats
    means: Floats
    variances = None

    @classmethod
    def of(cls, sample: Sample, chances: Chances, carried: list[Carried]) -> "ArmValues":
        """Put together what each contrast gave. The control's mean is the average of theirs."""
        assert sample.arms is not None
        inside = chances.values
        if sample.propensity is None:
            everyone = replace(sample, arms=sample.arms.all_compared())
            inside = np.maximum(inside, least_chances(everyone)[:, None])
        at_risk = inside
        if any(np.any(each.follow_up) for each in carried):
            at_risk = inside.copy()
            for own, each in zip(at_risk[1:], carried, strict=True):
                own *= np.exp(each.follow_up)
            at_risk *= inside.sum(axis=0) / at_risk.sum(axis=0)
        control = np.mean([each.means[0] for each in carried], axis=0)
        means = np.array([control, *(each.means[1] for each in carried)])
        values = cls(inside, inside != chances.values, at_risk, log_odds(chances.values), means)
        return values.of_arms(sample.arms.places)

    @classmethod
    def learn(cls, sample: Sample, spec: Nuisance, seed: int) -> "ArmValues":
        """Cross-fit them all."""
        chances = Chances.of(sample, spec.propensity, seed, HERE)
        carried = []
        for contrast in sample.contrasts():
            models = NuisanceModels(contrast.pair(), chances.for_pair(contrast, spec), seed)
            carried.append(carry(models, contrast, seed))
        return cls.of(sample, chances, carried)

    @property
    def propensity(self) -> Floats:
        """The chance of the treated arm, where two are compared."""
        return self.chances[-1]

    @cached_property
    def total_mean(self) -> Floats:
        """The paper's S, where two are compared."""
        return self.means.sum(axis=0)

    def _part(self, key: Any) -> "ArmValues":
        return ArmValues(*(getattr(self, name)[key] for name in self.__dataclass_fields__))

    def of_arms(self, places: list[int]) -> "ArmValues":
        """Return the values of some of the arms."""
        return self if len(places) == len(self.means) else self._part(places)

    def take(self, rows: Ints) -> "ArmValues":
        """Return the values of the given rows."""
        return self._part(np.s_[:, rows])


Nuisances = NuisanceValues | ArmValues


def carry(
    models: NuisanceModels, contrast: Sample, seed: int, parts: list[Ints] | None = None
) -> Carried:
    """Predict all rows of a study by the ``models`` of two of its arms.

    No row is predicted by a fit that saw it or its cluster, nor, with ``parts``, its part.
    """
    n_known = len(models.sample)
    order = np.argsort(~contrast.received.any(axis=0), kind="stable")
    places = np.argsort(order)
    wide = contrast.take(order)

    def predict(learner: Any) -> Floats:
        unsplit = isinstance(learner, GLMLearner) and parts is None
        if unsplit and wide.groups is None:
            others = learner.trained()(wide.adjusters[n_known:])
            return np.hstack([models.unsplit(learner), others])[:, places]
        learner = _widened(learner, wide)
        if unsplit:
            return learner.without_each().means[:, places]
        folds = parts or split(contrast, _FOLDS, np.random.default_rng([seed, 6]))
        pairs = leave_one_out([np.sort(places[fold]) for fold in folds])
        pairs = [(train[train < n_known], test) for train, test in pairs]
        tasks = [(learner, train, test, seed) for train, test in pairs]
        found = models.workers.map(predict_fold, tasks, "nuisances")
        return joined(learner, found, pairs, n_known, seed).means[:, places]

    means = models.units.restore(predict(models.outcome))
    if models.follow_up is None:
        return Carried(means, 0.0)
    control, treated = predict(models.follow_up)
    return Carried(means, np.log(treated / control))


def _widened(learner: Trainable, wide: Sample) -> Trainable:
    """Give a learner the further rows of ``wide``. It never trains on their stand-in targets."""
    task = learner.task
    more = (0, len(wide) - len(task.target))
    task = replace(
        task,
        columns=wide.adjusters,
        target=np.pad(task.target, more, "edge"),
        weights=np.pad(task.weights, more, "edge"),
        groups=wide.groups,
        treated=wide.treated,
    )
    return learner.with_task(task)
