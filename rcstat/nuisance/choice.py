"""From the user's choice to a learner."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.boosting import BoostingLearner
from rcstat.nuisance.estimator import EstimatorLearner
from rcstat.nuisance.features import Features
from rcstat.nuisance.folds import leave_one_out, split
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.task import Learner, Prediction, Task
from rcstat.numerics.arrays import Floats, Ints

# With fewer rows the trial seldom has the power to pick boosting, and it would dominate the time.
_MIN_TRIAL_ROWS = 2000
_MAX_TRIAL_ROWS = 20_000


@dataclass(frozen=True)
class Given:
    """Means (arms, n) that need no fitting."""

    means: Floats
    name: str

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        return Prediction(self.means[:, test])


def choose_learner(choice: Any, task: Task, sample: Sample, seed: int) -> Learner:
    """Build the learner that ``choice``, a name or an estimator, asks for."""
    if not isinstance(choice, str):
        return EstimatorLearner(task, choice)
    if choice == "kernel":
        return KernelLearner(task)
    # A confounder matters to both models, so terms are ranked by the outcome and by the arm.
    targets = np.column_stack([sample.outcome, sample.treated])
    glm = GLMLearner(task, Features.learn(task.columns, targets))
    if choice == "glm" or (choice == "auto" and len(sample) < _MIN_TRIAL_ROWS):
        return glm
    boosting = BoostingLearner(task, glm)
    if choice == "boosting":
        return boosting
    rng = np.random.default_rng(seed)
    rows = leave_one_out(split(sample, 3, rng))[0]
    train, test = (rng.permutation(part)[:_MAX_TRIAL_ROWS] for part in rows)
    return boosting if boosting.beats_its_start(train, test, seed) else glm
