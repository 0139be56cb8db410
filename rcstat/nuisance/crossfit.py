"""Nuisance values for each row, from models that were fitted on other rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.boosting import BoostingLearner
from rcstat.nuisance.calibration import recalibrate
from rcstat.nuisance.choice import choose_learners
from rcstat.nuisance.escalation import escalate
from rcstat.nuisance.estimator import EstimatorLearner
from rcstat.nuisance.folds import (
    k_fold_splits,
    learning_rows,
    pilot_rows,
    subsample_noise,
    tuning_rows,
)
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.growth import Plan
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.task import Given, Learner, Prediction, Task, outcome_unit
from rcstat.nuisance.values import Nuisances, propensity_bounds
from rcstat.nuisance.variance import estimate_variances
from rcstat.numerics.arrays import Floats, Ints
from rcstat.numerics.parallel import HERE, Workers

_MEAN_FLOOR = 0.01  # As a share of the arm's overall mean.


@dataclass(frozen=True)
class Units:
    """The ``size`` of outcome that learners take as 1, and each arm's ``floor`` (2, 1) in it."""

    size: float
    floor: Floats

    @classmethod
    def of(cls, sample: Sample) -> "Units":
        """Measure a sample of two arms."""
        size = outcome_unit(sample)
        means = [[sample.outcome[rows].mean() / size] for rows in sample.received]
        return cls(size, _MEAN_FLOOR * np.maximum(means, 1e-6))

    def restore(self, means: Floats) -> Floats:
        """Return a learner's means (2, m) in the outcome's units, and above zero."""
        return np.maximum(means, self.floor) * self.size

    def of_change(self, change: Floats | None) -> Floats | None:
        """Return any change of those in the outcome's units."""
        return None if change is None else change * self.size


class NuisanceModels:
    """The chosen learners, ready to be fitted on any rows of one sample.

    Attributes
    ----------
    rows, for_pilots
        Those that the variances are tuned on, and those that pilots learn from.
    settled
        Every row's nuisances, where no learner needs folds. No split changes them then.
    """

    def __init__(
        self,
        sample: Sample,
        spec: Nuisance,
        seed: int,
        workers: Workers = HERE,
        n_draws: int | None = None,
        progress: bool = False,
    ) -> None:
        self.sample = sample
        self.workers = workers
        self.rows = learning_rows(sample, seed)
        self.for_pilots = pilot_rows(sample, seed)
        self.units = Units.of(sample)
        self._outcome_task = Task.outcome(sample)
        drawn = tuning_rows(sample, seed)
        chosen = choose_learners(sample, spec, self._outcome_task, drawn)
        chosen = escalate(sample, spec, chosen, Plan(seed, n_draws, progress))
        self._learners, self._unsplit, boosting = chosen
        self._seed_noise = float(
            np.hypot(boosting, subsample_noise(sample, drawn.probabilities is not None))
        )
        self.propensity, self.outcome, *follow_up = chosen.every
        self.follow_up = follow_up[0] if follow_up else None
        self.names = (self.propensity.name, self.outcome.name)
        self.settled: Nuisances | None = None
        if len(self._unsplit) == len(self._learners):
            self.settled = self.with_variances(self._values(self._unsplit), None, seed)

    @property
    def all_given(self) -> bool:
        """Whether there is nothing to fit."""
        return isinstance(self.propensity, Given) and isinstance(self.outcome, Given)

    def unsplit(self, learner: GLMLearner) -> Floats:
        """Return one of the GLMs' means (arms, n), each from a fit without its row or cluster."""
        return self._unsplit[[each is learner for each in self._learners].index(True)].means

    def predict(self, pairs: list[tuple[Ints, Ints]], seed: int) -> Nuisances:
        """Fit and predict each ``(train, test)`` pair. The test sets must cover the sample."""
        return self._values(self._by_folds(range(len(self._learners)), pairs, seed))

    def _by_folds(
        self, places: Sequence[int], pairs: list[tuple[Ints, Ints]], seed: int
    ) -> dict[int, Prediction]:
        learners = [self._learners[place] for place in places]
        tasks = [(learners, train, test, seed) for train, test in pairs]
        by_learner = zip(*self.workers.map(_predict_pair, tasks, "nuisances"), strict=True)
        return {
            place: joined(self._learners[place], found, pairs, len(self.sample), seed)
            for place, found in zip(places, by_learner, strict=True)
        }

    def _values(self, found: dict[int, Prediction]) -> Nuisances:
        """Bound and put together the learners' predictions, which are given by their place."""
        (propensity,), means, *exposures = (found[place].means for place in sorted(found))
        estimated = not isinstance(self.propensity, Given) or self.propensity.estimated
        converged = all(prediction.converged for prediction in found.values())
        means = self.units.restore(means)
        bounds = propensity_bounds(self.sample) if estimated else None
        values = Nuisances.of_pair(propensity, bounds, means, converged)
        change = self.units.of_change(found[1].change)
        values = replace(values, change=change, seed_noise=self._seed_noise)
        return values.with_follow_up(np.log(exposures[0])) if exposures else values

    def cross_fit(self, parts: list[Ints], seed: int) -> Nuisances:
        """Return each row's nuisances, variances included, from other rows.

        Our GLMs and boosters have theirs already. Any other learner leaves out its part.
        """
        if self.settled is not None:
            return self.settled
        pairs = k_fold_splits(parts)
        places = [place for place in range(len(self._learners)) if place not in self._unsplit]
        values = self._values(self._unsplit | self._by_folds(places, pairs, seed))
        by_kernel = isinstance(self.outcome, KernelLearner)
        return self.with_variances(values, pairs if by_kernel else None, seed)

    def with_variances(
        self, values: Nuisances, pairs: list[tuple[Ints, Ints]] | None, seed: int
    ) -> Nuisances:
        """Add the outcome's variances to held-out ``values``."""
        by_kernel = isinstance(self.outcome, KernelLearner)
        means = values.means / self.units.size
        task = self._outcome_task
        scaled = estimate_variances(
            self.sample,
            task,
            means,
            self.rows if pairs is None else pairs,
            values.log_exposure_ratio,
            by_kernel,
            seed,
        )
        return replace(values, variances=scaled * self.units.size**2)


def _predict_pair(learners: list[Learner], train: Ints, test: Ints, seed: int) -> list[Prediction]:
    return [learner.predict(train, test, seed) for learner in learners]


def joined(
    learner: Learner,
    found: Sequence[Prediction],
    pairs: list[tuple[Ints, Ints]],
    n_known: int,
    seed: int,
) -> Prediction:
    """Put a learner's predictions for the test sets together. ``n_known`` rows have a target."""
    n = max(int(test.max(initial=0)) for _, test in pairs) + 1
    means: Floats = np.empty((len(found[0].means), n))
    change = None if found[0].change is None else np.empty_like(means)
    for (_, test), prediction in zip(pairs, found, strict=True):
        means[:, test] = prediction.means
        if change is not None:
            change[:, test] = prediction.change
    if isinstance(learner, EstimatorLearner) and learner.needs_calibration:
        held_out = np.concatenate([np.setdiff1d(test, train) for train, test in pairs])
        means = recalibrate(learner.task, means, np.sort(held_out[held_out < n_known]), seed)
    whole = Prediction(means, all(prediction.converged for prediction in found), change)
    return learner.with_local_means(whole) if isinstance(learner, BoostingLearner) else whole
