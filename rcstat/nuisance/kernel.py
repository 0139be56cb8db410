"""The paper's nuisance learner: Gaussian kernel regression."""

import numpy as np

from rcstat.nuisance.folds import thin
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, standardise
from rcstat.numerics.kernel import kernel_regression

_BANDWIDTHS = np.geomspace(0.1, 6.4, 13)
_TUNING_ROWS = 1500
_MAX_ROWS = 20_000  # In each arm. Time grows as the product of the training and the test rows.


class KernelLearner:
    """Nadaraya-Watson regression within each arm, on standardised columns.

    One bandwidth serves all columns. It is chosen by cross-validation on the training rows, or on
    a subsample of them, and carried to their full number at the rate ``n ** (-1 / (p + 4))``.
    """

    name = "kernel regression"

    def __init__(self, task: Task) -> None:
        self.task = task
        self._columns = standardise(task.columns)

    def with_task(self, task: Task) -> "KernelLearner":
        return KernelLearner(task)

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        arms = [thin(arm, _MAX_ROWS, seed) for arm in self.task.by_arm(train)]
        return Prediction(np.array([self._smooth(a, test, self._bandwidth(a, seed)) for a in arms]))

    def _smooth(self, train: Ints, test: Ints, bandwidth: float) -> Floats:
        task = self.task
        columns = self._columns
        return kernel_regression(
            columns[train], task.target[train], task.weights[train], columns[test], bandwidth
        )

    def _bandwidth(self, rows: Ints, seed: int) -> float:
        task = self.task
        chosen = np.random.default_rng(seed).permutation(rows)[:_TUNING_ROWS]
        units = np.arange(len(chosen)) if task.groups is None else task.groups[chosen]
        first = np.unique(units, return_inverse=True)[1] % 2 == 0
        if first.all():
            return float(_BANDWIDTHS[-1])
        halves = [(chosen[first], chosen[~first]), (chosen[~first], chosen[first])]
        errors = [
            sum(task.weights[b] @ (task.target[b] - self._smooth(a, b, h)) ** 2 for a, b in halves)
            for h in _BANDWIDTHS
        ]
        growth = 2 * len(rows) / len(chosen)
        best = _BANDWIDTHS[np.argmin(np.round(errors, 9))]
        return float(best * growth ** (-1 / (task.columns.shape[1] + 4)))
