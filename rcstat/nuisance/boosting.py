"""The gradient boosting learner, and the trial by which ``"auto"`` decides whether to use it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcstat.nuisance.folds import thin
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, sum_by_cluster, take_rows
from rcstat.numerics.bins import Bins
from rcstat.numerics.threads import one_thread

_MIN_ROWS = 60
_MAX_TREES = 200
_N_BINS = 128


def _variance(means: Floats, binary: bool) -> Floats:
    return np.maximum(means * (1 - means) if binary else means, 1e-6)


@dataclass(frozen=True)
class Trees:
    """Each arm's trees on the working residuals of other means. Too small an arm has None."""

    bins: Bins
    by_arm: list[Any]
    binary: bool

    @classmethod
    def learn(cls, task: Task, train: Ints, start: Floats, seed: int) -> "Trees":
        """Fit the rows ``train``, whose other means are ``start`` (arms, m)."""
        columns = take_rows(task.columns, train)
        # scikit-learn bins weighted rows slowly. It takes columns with few values as they are.
        bins = Bins.learn(columns, _N_BINS)
        codes = bins(columns)
        places = np.zeros(len(task.target), dtype=int)
        places[train] = np.arange(len(train))
        by_arm = [
            _boost(task, rows, codes[places[rows]], means[places[rows]], seed)
            for means, rows in zip(start, task.by_arm(train), strict=True)
        ]
        return cls(bins, by_arm, task.binary)

    def __call__(self, columns: Floats, start: Floats) -> Floats:
        """Add the trees to some rows' other means (arms, m)."""
        codes = self.bins(columns)
        means = start.copy()
        for mean, trees in zip(means, self.by_arm, strict=True):
            if trees is not None and len(codes):
                with one_thread():
                    boosted = mean + _variance(mean, self.binary) * trees.predict(codes)
                mean[:] = boosted.clip(mean / 10, 1 - (1 - mean) / 10 if self.binary else np.inf)
        return means


def _boost(task: Task, rows: Ints, codes: Ints, fitted: Floats, seed: int) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    if len(rows) < _MIN_ROWS:
        return None
    variance = _variance(fitted, task.binary)
    residual = (task.target[rows] - fitted) / variance
    weights = task.weights[rows] * variance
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
        return trees.fit(codes, residual.astype("f4"), (weights / weights.mean()).astype("f4"))


class BoostingLearner:
    """Boosted trees, within each arm, on what the penalised GLM leaves unexplained.

    Trees alone approximate smooth means slowly, and the intervals need fast nuisances. Starting
    from the GLM leaves them only the steps and higher interactions.
    """

    name = "gradient boosting"

    def __init__(self, task: Task, start: Any) -> None:
        self.task = task
        self.start = start

    def with_task(self, task: Task) -> "BoostingLearner":
        return BoostingLearner(task, self.start.with_task(task))

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        train = thin(train, self.task.enough_rows, seed)
        start = self.start.predict(train, np.concatenate([train, test]), seed)
        seen, new = np.hsplit(start.means, [len(train)])
        trees = Trees.learn(self.task, train, seen, seed)
        return Prediction(trees(take_rows(self.task.columns, test), new), start.converged)

    def beats_its_start(self, train: Ints, test: Ints, seed: int) -> bool:
        """Say whether the trees cut the GLM's error on ``test`` by over two standard errors."""
        task = self.task
        glm = task.observed(self.start.predict(train, test, seed).means, test)
        boosted = task.observed(self.predict(train, test, seed).means, test)
        target = task.target[test]
        weights = task.weights[test] / _variance((glm + boosted) / 2, task.binary)
        gain = weights * ((target - glm) ** 2 - (target - boosted) ** 2)
        groups = None if task.groups is None else task.groups[test]
        noise = np.linalg.norm(sum_by_cluster((gain - gain.mean())[:, None], groups))
        return bool(gain.sum() > 2 * noise)
