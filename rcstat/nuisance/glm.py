"""The penalised GLM learner."""

import numpy as np

from rcstat.nuisance import ridge
from rcstat.nuisance.features import BLOCK_NAMES, Features
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, with_intercept

_REACH = 0.5  # How far a predictor may go beyond its range on the training rows.


class GLMLearner:
    """A ridge GLM with a logit or log link on linear, square, product and curve terms.

    Both arms share one model, in which the terms' interactions with the arm have penalties of their
    own. A small arm then borrows the shape of its mean from the large one. The few penalties are
    tuned once, on all rows; coefficients come from the training rows alone.
    """

    def __init__(self, task: Task, features: Features) -> None:
        terms, blocks = features(task.columns)
        self._task = task
        self._arm_codes = np.zeros(1)
        design, all_blocks = with_intercept(terms), np.r_[0, blocks + 1]
        self._by_arm = np.zeros(len(all_blocks), dtype=bool)
        arm = np.zeros(len(terms))
        if task.treated is not None:
            self._arm_codes = np.array([0.0, 1.0]) - task.treated.mean()
            arm = self._arm_codes[task.treated.astype(int)]
            design = np.column_stack([design, design])
            all_blocks = np.r_[all_blocks, 0, len(BLOCK_NAMES) + 1 + (blocks > 0)]
            self._by_arm = np.r_[self._by_arm, ~self._by_arm]
        family = ridge.BINOMIAL if task.binary else ridge.POISSON
        observed = design * np.where(self._by_arm, arm[:, None], 1.0)
        self._ridge = ridge.tune(
            family, observed, all_blocks, task.target, task.weights, task.groups
        )
        kept = self._ridge.columns
        self._terms, self._observed = design[:, kept], observed[:, kept]
        self._by_arm = self._by_arm[kept]

    @property
    def name(self) -> str:
        sizes = self._ridge.sizes[1:]
        used = [name for name, size in zip(BLOCK_NAMES, sizes, strict=False) if size >= 0.5]
        return f"penalised GLM ({', '.join(used) + ' terms' if used else 'level only'})"

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        task = self._task
        fit = self._ridge.fit(self._observed[train], task.target[train], task.weights[train])
        coefs = fit.coefs * np.where(self._by_arm, self._arm_codes[:, None], 1.0)
        predictors = coefs @ self._terms.T
        bounded = bound_predictor(predictors[:, test], predictors[:, train])
        return Prediction(self._ridge.family.mean(bounded), fit.converged)


def bound_predictor(new: Floats, seen: Floats) -> Floats:
    """Stop linear predictors from extrapolating: under a log link, one outlier would explode."""
    low, high = seen.min(axis=-1, keepdims=True), seen.max(axis=-1, keepdims=True)
    return np.clip(new, low - _REACH, high + _REACH)
