"""Nuisances that are learned on a subsample, and then carried to every block of rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.arms import ArmValues, Carried
from rcstat.nuisance.boosting import BoostingLearner, Trees
from rcstat.nuisance.by_fold import ByFold
from rcstat.nuisance.chances import NO_CHANCE, Chances, boosters, multinomial
from rcstat.nuisance.choice import Given, choose_learners
from rcstat.nuisance.crossfit import NuisanceValues, Units
from rcstat.nuisance.folds import Parts, learning_rows, leave_one_out, unseen_share
from rcstat.nuisance.ready import ReadyModels
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.task import Task, Trained
from rcstat.nuisance.variance import trained_variances
from rcstat.numerics.arrays import Floats, Ints

_FOLDS = 3


@dataclass(frozen=True)
class _Model:
    """A GLM by fold, and any ``trees`` for each of its means or for them all.

    Without clusters, a row that was not in the subsample gets the GLM of its ``entirety``.
    """

    name: str
    converged: bool
    glm: ByFold
    trees: tuple[ByFold, ...] = ()
    entirety: Trained | None = None
    share: float = 1.0
    seed: int = 0

    @classmethod
    def of(cls, learner: Any, sample: Sample, parts: Parts, seed: int) -> "_Model":
        """Train a GLM's or a booster's learner on its own ``sample``."""
        is_boosted = isinstance(learner, BoostingLearner)
        glm = learner.start if is_boosted else learner
        fits = [glm.trained(train) for train in _training_sets(sample, parts)]
        converged = all(fit.converged for fit in fits)
        entirety = glm.trained() if sample.groups is None else None
        share = 1 - unseen_share(sample)
        model = cls(learner.name, converged, ByFold(parts, list(fits)), (), entirety, share, seed)
        if not is_boosted:
            return model
        return replace(model, trees=(_trees(glm.task, sample, parts, model(sample), seed),))

    def __call__(self, sample: Sample) -> Floats:
        """Return the means (k, n)."""
        columns = sample.adjusters
        if self.entirety is None:
            means = self.glm(sample, columns)
        else:
            means = self.entirety(columns)
            rows = learning_rows(sample, self.seed, self.share)
            seen = sample.take(rows)
            means[:, rows] = self.glm(seen, seen.adjusters)
        if not self.trees:
            return means
        starts = zip(self.trees, np.split(means, len(self.trees)), strict=True)
        return np.vstack([trees(sample, columns, start) for trees, start in starts])


def _training_sets(sample: Sample, parts: Parts) -> list[Ints]:
    return [train for train, _ in leave_one_out(parts.of(sample))]


def _trees(task: Task, sample: Sample, parts: Parts, start: Floats, seed: int) -> ByFold:
    sets = _training_sets(sample, parts)
    return ByFold(parts, [Trees.learn(task, train, start[:, train], seed) for train in sets])


@dataclass(frozen=True)
class _Outcome:
    """The models of the outcome under the control and one other arm."""

    means: _Model
    variances: Trained
    units: Units


@dataclass(frozen=True)
class Extension:
    """All the nuisance models of a study. A known propensity has none."""

    propensity: _Model | None
    outcomes: dict[int, _Outcome]
    seed: int

    @classmethod
    def learn(cls, sample: Sample, spec: Nuisance, seed: int) -> "Extension":
        """Learn from a subsample that holds the ``learning_rows`` of the study and of each pair."""
        parts = Parts.draw(sample, _FOLDS, np.random.default_rng([seed, 7]))
        extension = cls(_of_arms(sample, spec, parts, seed), {}, seed)
        for contrast in sample.contrasts():
            pair = contrast.pair()
            own = spec
            rows = learning_rows(pair, seed)
            if sample.arms is not None:
                known = extension.chances(sample).of_pair(contrast)[rows]
                own = replace(spec, propensity=Given(known[None], "", estimated=True))
            pair = pair.take(rows)
            task = Task.outcome(pair)
            rows = np.arange(len(pair))
            chosen = choose_learners(pair, own, task, rows, seed)
            if sample.arms is None and sample.propensity is None:
                propensity = _Model.of(chosen.propensity, pair, parts, seed)
                extension = replace(extension, propensity=propensity)
            model = _Model.of(chosen.outcome, pair, parts, seed)
            units = Units.of(pair)
            means = units.restore(model(pair)) / units.size
            variances = trained_variances(pair, task, means, rows, seed)
            extension.outcomes[_place(contrast)] = _Outcome(model, variances, units)
        return extension

    def chances(self, sample: Sample) -> Chances:
        """Return each row's chance of each of three or more arms."""
        model = self.propensity
        if model is None:
            assert sample.propensity is not None
            return Chances(sample.propensity.T, "known")
        values = model(sample).clip(NO_CHANCE)
        return Chances(values / values.sum(axis=0), model.name, model.converged, bool(model.trees))

    def of_two(self, sample: Sample) -> ReadyModels:
        """Return the nuisances of a study of two arms."""
        model = self.propensity
        if model is None:
            assert sample.propensity is not None
            chances = Chances(sample.propensity, "known")
        else:
            chances = Chances(model(sample)[0], model.name, model.converged)
        outcome = self.outcomes[1]
        return self._ready(sample, chances, outcome, outcome.units.restore(outcome.means(sample)))

    def of_contrast(self, contrast: Sample, chances: Chances) -> tuple[ReadyModels, Carried]:
        """Return the nuisances of one of several arms and the control, and all rows' means."""
        outcome = self.outcomes[_place(contrast)]
        means = outcome.units.restore(outcome.means(contrast))
        own = replace(chances, values=chances.of_pair(contrast))
        models = self._ready(contrast.pair(), own, outcome, means[:, contrast.paired])
        return models, Carried(means, 0.0)

    def of_arms(self, sample: Sample) -> tuple[list[ReadyModels], ArmValues]:
        """Return each arm's nuisances with the control, and those of all arms on all rows."""
        chances = self.chances(sample)
        found = [self.of_contrast(contrast, chances) for contrast in sample.contrasts()]
        carried = [each for _, each in found]
        return [models for models, _ in found], ArmValues.of(sample, chances, carried)

    def _ready(
        self, pair: Sample, propensity: Chances, outcome: _Outcome, means: Floats
    ) -> ReadyModels:
        converged = propensity.converged and outcome.means.converged
        estimated = pair.propensity is None
        values = NuisanceValues.of(pair, propensity.values, estimated, means, converged)
        size = outcome.units.size
        variances = outcome.variances(pair.adjusters, means / size) * size**2
        names = (propensity.name, outcome.means.name)
        return ReadyModels(pair, replace(values, variances=variances), names, self.seed)


def _place(contrast: Sample) -> int:
    return 1 if contrast.arms is None else contrast.arms.places[-1]


def _of_arms(sample: Sample, spec: Nuisance, parts: Parts, seed: int) -> _Model | None:
    """Learn the chances of three or more arms, if there are so many and they are not known."""
    if sample.arms is None or sample.propensity is not None:
        return None
    glm, fits = multinomial(sample, sample.adjusters, seed)
    model = _Model(glm.name, glm.converged, fits)
    if not (boosted := boosters(sample, spec.propensity, glm, seed)):
        return model
    trees = [_trees(each.task, sample, parts, each.start.means, seed) for each in boosted]
    return replace(model, name=f"{BoostingLearner.name}, by arm", trees=tuple(trees))
