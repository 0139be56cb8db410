"""The models that span a study and the new people. Arrays hold the study's n rows, and then m."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.design.new_people import NewPeople
from rcstat.design.sample import Sample
from rcstat.nuisance.boosting import Focus, clear_gains
from rcstat.nuisance.cells import Binned
from rcstat.nuisance.escalation import can_boost
from rcstat.nuisance.folds import learning_rows
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.growth import Growth, Plan
from rcstat.nuisance.propensities import Propensities, multinomial
from rcstat.nuisance.roughness import MIN_TESTED_ROWS, tested_rows
from rcstat.nuisance.task import Given, Prediction, Task
from rcstat.nuisance.unexplained import Patterns
from rcstat.numerics.arrays import Floats, weighted_mean
from rcstat.numerics.parallel import HERE

_FLAT = 1e-6
_WORTH_BOOSTING = 0.005  # As a share of the outcome's variance.


@dataclass(frozen=True)
class TwoSamples:
    """The ``study``, and ``both`` as one sample of the covariates that they share.

    In that, the new people are the treated arm. ``choice`` is ``"glm"``, or ``"auto"`` to boost.
    """

    study: Sample
    both: Sample
    choice: str
    seed: int

    @classmethod
    def of(cls, study: Sample, people: NewPeople, choice: str, seed: int) -> "TwoSamples":
        """Put one under the other."""
        columns = np.asfortranarray(np.vstack([study.adjusters[:, people.places], people.columns]))
        is_new = np.arange(len(columns)) >= len(study)
        both = Sample.of_arrays(np.ones(len(columns)), is_new, columns)
        if study.groups is not None or people.groups is not None:
            first = np.arange(len(study)) if study.groups is None else study.groups
            second = np.arange(len(people)) if people.groups is None else people.groups
            both = replace(both, groups=np.r_[first, first.max() + 1 + second])
        return cls(study, both, choice, seed)

    def means(self, held_out: Floats) -> Floats:
        """Regress each arm's ``held_out`` means (K, n) on the columns, and predict all rows.

        So any outcome model reaches the new people, whatever learned it and whatever else it read.
        The result (2, K, n + m) has a GLM's predictions, and then those with any trees.
        """
        return np.stack(list(map(self._extended, held_out)), axis=1)

    def _extended(self, means: Floats) -> Floats:
        study, both = self.study, self.both
        n = len(study)
        weights = study.weights * study.exposure
        level = weighted_mean(means, weights)
        if not both.covariates.size or np.ptp(means) < _FLAT * level:
            return np.full((2, len(both)), level)
        unit, binary = study.ceiling or level, study.ceiling is not None
        target = np.pad(means / unit, (0, len(both) - n), "edge").clip(max=1 if binary else np.inf)
        task = replace(
            Task.propensity(both),
            target=target,
            weights=np.pad(weights, (0, len(both) - n)),
            binary=binary,
        )
        rows = learning_rows(study, self.seed)
        learner = GLMLearner.on(task, task.features(rows, target[rows, None]), rows)
        found = start = learner.trained()(both.covariates)
        missed = np.mean((means - unit * start[0, :n]) ** 2) / study.outcome.var()
        may_boost = self.choice == "auto" and n >= MIN_TESTED_ROWS
        if may_boost and missed > _WORTH_BOOSTING and can_boost():
            found = self._boosted(task, start)
        return unit * np.vstack([start, found])

    def _boosted(self, task: Task, start: Floats) -> Floats:
        rows = tested_rows(self.study)
        gains = clear_gains(task, None, rows, task.residuals(rows, start[0, rows]))
        growth = Growth(self.both, Focus.of(None, [gains], []), Plan(self.seed, n_draws=1))
        trees = growth.best(Given(start, "GLM"), task, Prediction(start))
        return trees.finish().prediction.means if trees.is_better else start

    def density_ratio(self, weights: Floats, outcome: Floats, linear: bool = False) -> Floats:
        """Return the held-out odds of being new, scaled as if both samples weighed the same.

        Among many columns, those that predict the ``outcome`` are favoured, as confounders are.
        """
        both = self.both
        if not both.covariates.size:
            return np.ones(len(both))
        sizes = np.bincount(both.arm, weights > 0)
        weights = weights * (sizes / np.bincount(both.arm, weights))[both.arm]
        both = replace(both, outcome=outcome * (weights > 0), weights=weights)
        if linear:
            found, _ = multinomial(both, both.covariates, self.seed, bends=False)
        else:
            found = Propensities.of(both, self.choice, self.seed, HERE)
        old, new = found.values
        return new / old * sizes[0] / sizes[1]

    def missed_by_both(self, weights: Floats, ratios: Floats, residuals: Floats) -> list[int]:
        """Return the columns of a pattern that the density ``ratios`` miss, as ``residuals`` do.

        Those (K, n) are the outcome's, and the ``weights`` are the ones that the ratios are for.
        """
        both = self.both
        if len(both) < MIN_TESTED_ROWS or not both.covariates.size:
            return []
        weights = weights * np.where(both.treated, 1, ratios)
        imbalance = weights * ([-1, 1] / np.bincount(both.arm, weights))[both.arm] / (1 + ratios)
        rows = tested_rows(both)
        binned = Binned.of(both.covariates, rows)
        groups = None if both.groups is None else both.groups[rows]
        for own in residuals:
            kinds = np.array([imbalance, np.pad(own, (0, len(both) - len(own)))])[:, rows]
            patterns = Patterns.of(kinds / kinds.std(axis=1, keepdims=True), binned, ratios[rows])
            if columns := patterns.missed_by_both(groups):
                return columns
        return []
