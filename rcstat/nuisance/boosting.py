"""The gradient boosting learner, and the trial by which ``"auto"`` decides whether to use it."""

import numpy as np

from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, standardise, sum_by_cluster

_MIN_ROWS = 60
_MAX_TREES = 300


class BoostingLearner:
    """Boosted trees, within each arm, on what the penalised GLM leaves unexplained.

    Trees alone approximate smooth means slowly, and the intervals need fast nuisances. Starting
    from the GLM leaves them only the steps and higher interactions.
    """

    name = "gradient boosting"

    def __init__(self, task: Task, start: GLMLearner) -> None:
        self._task, self._start = task, start
        # Single precision hides the rounding that a change of units brings, which could move a cut.
        self._columns = standardise(task.columns).astype(np.float32)

    def _variance(self, means: Floats) -> Floats:
        return np.maximum(means * (1 - means) if self._task.binary else means, 1e-6)

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        start = self._start.predict(train, np.arange(len(self._columns)), seed)
        means = [
            self._boost(glm_mean, rows, test, seed)
            for glm_mean, rows in zip(start.means, self._task.by_arm(train), strict=True)
        ]
        return Prediction(np.array(means), start.converged)

    def _boost(self, glm_mean: Floats, train: Ints, test: Ints, seed: int) -> Floats:
        from sklearn.ensemble import HistGradientBoostingRegressor

        task, mean = self._task, glm_mean[test]
        if len(train) < _MIN_ROWS:
            return mean
        variance = self._variance(glm_mean)
        residual = (task.target - glm_mean) / variance
        weights = task.weights * variance
        trees = HistGradientBoostingRegressor(
            max_iter=_MAX_TREES,
            max_leaf_nodes=8,
            l2_regularization=5.0,
            early_stopping=True,
            validation_fraction=0.2,
            random_state=seed,
        ).fit(
            self._columns[train],
            residual[train].astype(np.float32),
            sample_weight=(weights[train] / weights[train].mean()).astype(np.float32),
        )
        boosted = mean + variance[test] * trees.predict(self._columns[test])
        return np.clip(boosted, mean / 10, 1 - (1 - mean) / 10 if task.binary else np.inf)

    def beats_its_start(self, train: Ints, test: Ints, seed: int) -> bool:
        """Say whether the trees cut the GLM's error on ``test`` by over two standard errors."""
        task = self._task
        glm = task.observed(self._start.predict(train, test, seed).means, test)
        boosted = task.observed(self.predict(train, test, seed).means, test)
        target = task.target[test]
        weights = task.weights[test] / self._variance((glm + boosted) / 2)
        gain = weights * ((target - glm) ** 2 - (target - boosted) ** 2)
        groups = None if task.groups is None else task.groups[test]
        noise = np.linalg.norm(sum_by_cluster((gain - gain.mean())[:, None], groups))
        return bool(gain.sum() > 2 * noise)
