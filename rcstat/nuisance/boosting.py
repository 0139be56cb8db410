"""The gradient boosting learner, and the trial by which ``"auto"`` decides whether to use it."""

from typing import Any

import numpy as np

from rcstat.nuisance.folds import thin
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, quantile_bins, sum_by_cluster
from rcstat.numerics.threads import one_thread

_MIN_ROWS = 60
_MAX_TREES = 200
_N_BINS = 128


class BoostingLearner:
    """Boosted trees, within each arm, on what the penalised GLM leaves unexplained.

    Trees alone approximate smooth means slowly, and the intervals need fast nuisances. Starting
    from the GLM leaves them only the steps and higher interactions.
    """

    name = "gradient boosting"

    def __init__(self, task: Task, start: Any) -> None:
        self.task = task
        self._start = start

    def with_task(self, task: Task) -> "BoostingLearner":
        return BoostingLearner(task, self._start.with_task(task))

    def _variance(self, means: Floats) -> Floats:
        return np.maximum(means * (1 - means) if self.task.binary else means, 1e-6)

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        task, train = self.task, thin(train, self.task.enough_rows, seed)
        rows = np.concatenate([train, test])
        start = self._start.predict(train, rows, seed)
        # scikit-learn bins weighted rows slowly. It takes columns with few values as they are.
        bins = quantile_bins(task.columns[rows], _N_BINS)
        places = np.zeros(len(task.target), dtype=int)
        places[train] = np.arange(len(train))
        means = start.means[:, len(train) :].copy()
        for glm_mean, mean, arm in zip(start.means, means, task.by_arm(train), strict=True):
            if len(arm) >= _MIN_ROWS:
                seen = places[arm]
                mean[:] = self._boost(
                    arm, bins[seen], glm_mean[seen], bins[len(train) :], mean, seed
                )
        return Prediction(means, start.converged)

    def _boost(
        self, rows: Ints, bins: Ints, fitted: Floats, new_bins: Ints, mean: Floats, seed: int
    ) -> Floats:
        """Fit trees to the working residuals of ``rows``, and add them to the new rows' mean."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        task, variance = self.task, self._variance(fitted)
        residual, weights = (task.target[rows] - fitted) / variance, task.weights[rows] * variance
        trees = HistGradientBoostingRegressor(
            learning_rate=0.15,
            max_iter=_MAX_TREES,
            max_leaf_nodes=8,
            l2_regularization=5.0,
            early_stopping=True,
            validation_fraction=0.2,
            n_iter_no_change=6,
            random_state=seed,
        )
        with one_thread():
            # Single precision hides the rounding that a change of units brings.
            trees.fit(
                bins, residual.astype(np.float32), (weights / weights.mean()).astype(np.float32)
            )
            boosted = mean + self._variance(mean) * trees.predict(new_bins)
        return np.clip(boosted, mean / 10, 1 - (1 - mean) / 10 if task.binary else np.inf)

    def beats_its_start(self, train: Ints, test: Ints, seed: int) -> bool:
        """Say whether the trees cut the GLM's error on ``test`` by over two standard errors."""
        task = self.task
        glm = task.observed(self._start.predict(train, test, seed).means, test)
        boosted = task.observed(self.predict(train, test, seed).means, test)
        target = task.target[test]
        weights = task.weights[test] / self._variance((glm + boosted) / 2)
        gain = weights * ((target - glm) ** 2 - (target - boosted) ** 2)
        groups = None if task.groups is None else task.groups[test]
        noise = np.linalg.norm(sum_by_cluster((gain - gain.mean())[:, None], groups))
        return bool(gain.sum() > 2 * noise)
