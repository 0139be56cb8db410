"""The penalised GLM learner."""

import numpy as np

from rcstat.nuisance import ridge
from rcstat.nuisance.features import BLOCK_NAMES, Features
from rcstat.nuisance.folds import thin
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, blocks, take_rows

_REACH = 0.5  # How far a predictor may go beyond its range on the training rows.
_KEPT_CELLS = 2 * 10**7


class GLMLearner:
    """A ridge GLM with a logit or log link on linear, square, product and curve terms.

    Both arms share one model, in which the terms' interactions with the arm have penalties of their
    own. A small arm then borrows the shape of its mean from the large one. The few penalties are
    tuned once, on ``rows``; coefficients come from the training rows alone.
    """

    def __init__(self, task: Task, features: Features, rows: Ints) -> None:
        self.task, self._features = task, features
        kinds = features.kinds
        self._arm_codes, penalised = np.zeros(1), kinds
        if task.treated is not None:
            self._arm_codes = np.array([0.0, 1.0]) - task.treated.mean()
            penalised = np.r_[kinds, np.where(kinds > 0, len(BLOCK_NAMES) + (kinds > 1), 0)]
        design = self._design(rows, np.arange(len(penalised)))
        self._ridge = ridge.tune(
            ridge.BINOMIAL if task.binary else ridge.POISSON,
            *(design, penalised, task.target[rows], task.weights[rows]),
            None if task.groups is None else task.groups[rows],
        )
        self._n_terms, kept = len(kinds), self._ridge.columns
        self._tuned = np.zeros(len(task.target))
        self._tuned[rows] = design @ np.bincount(kept, self._ridge.coefs, len(penalised))
        # A small sample keeps its design and its terms. A large one makes what each fit needs.
        small = len(rows) == len(task.target) and design.size <= _KEPT_CELLS
        self._kept = (design.T[kept].T, design[:, : len(kinds)]) if small else None

    @property
    def name(self) -> str:
        sizes = zip(BLOCK_NAMES[1:], self._ridge.sizes[1:], strict=False)
        used = [name for name, size in sizes if size >= 0.5]
        return f"penalised GLM ({', '.join(used) + ' terms' if used else 'level only'})"

    def _design(self, rows: Ints, columns: Ints) -> Floats:
        """Return some columns of the terms followed by their products with each row's arm."""
        design, n_terms = np.empty((len(columns), len(rows))), len(self._features.kinds)
        n_shared = int(np.searchsorted(columns, n_terms))
        for block in blocks(len(rows), n_terms):
            terms = self._features(take_rows(self.task.columns, rows[block])).T
            design[:n_shared, block] = terms[columns[:n_shared]]
            if self.task.treated is not None:
                arm = self._arm_codes[self.task.treated[rows[block]].astype(int)]
                design[n_shared:, block] = terms[columns[n_shared:] - n_terms] * arm
        return design.T

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        task, kept = self.task, self._ridge.columns
        train = thin(train, task.enough_rows, seed)
        design = take_rows(self._kept[0], train) if self._kept else self._design(train, kept)
        fit = self._ridge.fit(design, task.target[train], task.weights[train])
        shared, by_arm = np.bincount(kept, fit.coefs, 2 * self._n_terms).reshape(2, -1)
        coefs = shared + np.outer(self._arm_codes, by_arm)
        if self._kept:
            predictors = coefs @ self._kept[1].T
            new, seen = predictors[:, test], predictors[:, train]
        else:
            new, seen = (
                self._features.combine(take_rows(task.columns, r), coefs) for r in (test, train)
            )
        means, targets = self._ridge.family.mean(bound_predictor(new, seen)), task.target[train]
        # With a precise outcome, a mean beyond every value seen would dwarf all other errors.
        return Prediction(means.clip(targets.min(), targets.max()), fit.converged)

    def tuned_means(self, rows: Ints) -> Floats:
        """Return the fitted means of some of the rows on which the penalties were tuned."""
        return self._ridge.family.mean(self._tuned[rows])


def bound_predictor(new: Floats, seen: Floats) -> Floats:
    """Stop linear predictors from extrapolating: under a log link, one outlier would explode."""
    low, high = seen.min(axis=-1, keepdims=True), seen.max(axis=-1, keepdims=True)
    return np.clip(new, low - _REACH, high + _REACH)
