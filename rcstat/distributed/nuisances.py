"""Nuisances that are cross-fitted on a subsample, and then predicted for every block of rows."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from rcstat.design.sample import Sample
from rcstat.design.tally import Tally
from rcstat.frames.columns import Label
from rcstat.nuisance.arms import ContrastMeans, bounds_of_arms, of_all_arms
from rcstat.nuisance.boosting import BoostingLearner
from rcstat.nuisance.by_fold import ByFold
from rcstat.nuisance.choice import choose_learners
from rcstat.nuisance.crossfit import Units
from rcstat.nuisance.escalation import escalate
from rcstat.nuisance.folds import Drawn, Parts, k_fold_splits, learning_rows
from rcstat.nuisance.glm import predict_together
from rcstat.nuisance.growth import Plan
from rcstat.nuisance.propensities import Propensities, boosters, multinomial
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.task import Given, Prediction, Task, Trained
from rcstat.nuisance.values import LEAST_PROPENSITY, Nuisances, propensity_bounds
from rcstat.nuisance.variance import trained_variances
from rcstat.numerics.arrays import Floats, Ints, take_rows

_FOLDS = 3
_COMMON = 10


@dataclass(frozen=True)
class Subsample(Sample):
    """Some of a frame's rows, with the counts of them all, which say how much a learner needs."""

    tallies: dict[Label, Tally] = field(default_factory=dict)
    whole_event_value: float | None = None

    @classmethod
    def of(cls, sample: Sample, tally: Tally) -> "Subsample":
        """Take rows whose ``numbers`` are hashes of their adjusters.

        Rows with the same adjusters then share a fold, whatever their outcomes. But a fit must not
        lack a common set of adjusters, so the rows that have one get numbers of their own.
        """
        assert sample.numbers is not None
        _, pattern, counts = np.unique(sample.numbers, return_inverse=True, return_counts=True)
        own = np.arange(len(sample), dtype=np.uint64) * (counts[pattern] >= _COMMON)
        tallies = {label: tally.of_arms([place]) for place, label in enumerate(sample.arms.every)}
        entries = vars(replace(sample, numbers=sample.numbers + own))
        return cls(**entries, tallies=tallies, whole_event_value=tally.event_value)

    @property
    def counts(self) -> Ints:
        own = [self.tallies[label] for label in self.arms.every]
        return np.hstack([[each.rows, each.positive] for each in own])

    @property
    def event_value(self) -> float | None:
        return self.whole_event_value


@dataclass(frozen=True)
class _Model:
    """A GLM by fold, and any ``trees`` for each of its means or for them all."""

    name: str
    converged: bool
    glm: ByFold
    trees: tuple[ByFold, ...] = ()
    overfitted: bool = False

    @classmethod
    def of(cls, learner: Any, sample: Sample, parts: Parts) -> "_Model":
        """Train a GLM's or a booster's learner on its own ``sample``."""
        is_boosted = isinstance(learner, BoostingLearner)
        glm = learner.start if is_boosted else learner
        fits = [glm.trained(train) for train in _training_sets(sample, parts)]
        model = cls(learner.name, all(fit.converged for fit in fits), ByFold(parts, fits))
        if not is_boosted:
            return model
        return replace(model, trees=(learner.by_fold,), overfitted=learner.overfitted)

    def __call__(self, sample: Sample, means: Floats | None = None) -> Prediction:
        """Return the means (k, n). Those of the GLM may be given."""
        columns = sample.adjusters
        means = self.glm(sample, columns) if means is None else means
        if not self.trees:
            return Prediction(means, self.converged)
        starts = zip(self.trees, np.split(means, len(self.trees)), strict=True)
        means, change = np.hstack(
            [np.split(trees(sample, columns, own), 2) for trees, own in starts]
        )
        return Prediction(means, self.converged, change if self.overfitted else None)


def _plan(seed: int) -> Plan:
    return Plan(seed, n_draws=1, keeps_trees=True)


def _training_sets(sample: Sample, parts: Parts) -> list[Ints]:
    return [train for train, _ in k_fold_splits(parts.of(sample))]


@dataclass(frozen=True)
class _Contrast:
    """The models of the outcome under the control and one arm, and their propensity's bounds."""

    means: _Model
    variances: Trained
    units: Units
    bounds: Floats | None

    def predict(self, sample: Sample, of_glm: Floats | None) -> ContrastMeans:
        """Return all rows' means, in the outcome's units."""
        means, _, change = self.means(sample, of_glm)
        return ContrastMeans(self.units.restore(means), None, self.units.of_change(change))


@dataclass(frozen=True)
class SubsampleModels:
    """All the nuisance models of a study. A known propensity has none.

    Their samples' clusters must be numbered as the whole frame's are.
    """

    propensity: _Model | None
    contrasts: list[_Contrast]
    bounds: Floats

    @classmethod
    def learn(cls, sample: Sample, spec: Nuisance, seed: int) -> "SubsampleModels":
        """Choose the learners as a fit in memory does, and cross-fit them."""
        parts = Parts.draw(sample, _FOLDS, np.random.default_rng([seed, 7]))
        propensity = None
        if sample.propensity is None and sample.n_arms > 2:
            propensity = _of_arms(sample, spec, seed)
        given = _propensities(propensity, sample) if sample.n_arms > 2 else None
        contrasts = []
        for contrast in sample.contrasts():
            groups = None if sample.groups is None else sample.groups[contrast.paired]
            pair = replace(contrast.pair(), groups=groups)
            task = Task.outcome(pair)
            rows = learning_rows(pair, seed)
            own = spec if given is None else given.for_pair(contrast, spec)
            glms = choose_learners(pair, own, task, Drawn(rows))
            of_arm, of_outcome = escalate(pair, own, glms, _plan(seed)).every
            if not isinstance(of_arm, Given):
                propensity = _Model.of(of_arm, pair, parts)
            model = _Model.of(of_outcome, pair, parts)
            units = Units.of(pair)
            variances = trained_variances(
                pair, task, units.restore(model(pair).means) / units.size, rows, seed
            )
            bounds = propensity_bounds(pair) if sample.propensity is None else None
            contrasts.append(_Contrast(model, variances, units, bounds))
        return cls(propensity, contrasts, bounds_of_arms(sample))

    def names(self, place: int) -> tuple[str, str]:
        """Name the models of one contrast's propensity and outcome."""
        return self.propensity.name if self.propensity else "known", self.contrasts[
            place
        ].means.name

    def __call__(self, sample: Sample) -> tuple[Nuisances, list[Nuisances]]:
        """Return the nuisances of all arms on all rows, and those of each contrast on its own."""
        of_arm = of_outcome = None
        if self.propensity is not None and sample.n_arms == 2 and not self.propensity.trees:
            first, second = self.propensity.glm, self.contrasts[0].means.glm
            fits = [
                partial(predict_together, both)
                for both in zip(first.fits, second.fits, strict=True)
            ]
            of_arm, of_outcome = np.split(ByFold(first.parts, fits)(sample, sample.adjusters), [1])
        propensities = _propensities(self.propensity, sample, of_arm)
        means = [own.predict(sample, of_outcome) for own in self.contrasts]
        pairs = []
        for contrast, own, (every, _, change) in zip(
            sample.contrasts(), self.contrasts, means, strict=True
        ):
            columns = sample.adjusters
            if sample.n_arms > 2:
                columns, every = take_rows(columns, contrast.paired), every[:, contrast.paired]
            converged = propensities.converged and own.means.converged
            values = Nuisances.of_pair(propensities.of_pair(contrast), own.bounds, every, converged)
            variances = own.variances(columns, every / own.units.size) * own.units.size**2
            pairs.append(
                replace(values, variances=variances, change=change if sample.n_arms == 2 else None)
            )
        if sample.n_arms == 2:
            return pairs[0], pairs
        return of_all_arms(propensities.values, self.bounds, means), pairs


def _propensities(
    model: _Model | None, sample: Sample, of_glm: Floats | None = None
) -> Propensities:
    if model is None:
        assert sample.propensity is not None
        return Propensities(sample.propensity.T, "known")
    values = model(sample, of_glm).means.clip(LEAST_PROPENSITY)
    values = np.vstack([1 - values, values]) if len(values) == 1 else values
    return Propensities(
        values / values.sum(axis=0), model.name, model.converged, boosted=bool(model.trees)
    )


def _of_arms(sample: Sample, spec: Nuisance, seed: int) -> _Model:
    """Learn the propensities of three or more arms."""
    glm, fits = multinomial(sample, sample.adjusters, seed)
    if (found := boosters(sample, spec.propensity, glm, _plan(seed))) is None:
        return _Model(glm.name, glm.converged, fits)
    trees = tuple(each.learner.by_fold for each in found.grown)
    return _Model(glm.with_trees(found.grown).name, glm.converged, found.start, trees)
