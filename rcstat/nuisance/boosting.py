"""Boosted trees on what a GLM leaves unexplained. LightGBM grows them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rcstat.exceptions import InputError
from rcstat.nuisance.by_fold import ByFold
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Bools, Floats, Ints, take_rows
from rcstat.numerics.bins import Bins

# The numbers of trees at which a model is judged. A change is that over three of these steps.
SIZES = (2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450)
_BACK = 3
_OUT_OF_FOCUS = 0.25  # What multiplies the gain of a split on another column.
_CLEAR_GAIN = 25  # A chi-squared, which the best split of a column of noise seldom reaches.
_SETTINGS = {
    "objective": "l2",
    "boost_from_average": False,
    "lambda_l2": 5.0,
    "min_data_in_bin": 1,
    "feature_pre_filter": False,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}


def lightgbm() -> Any:
    """Import it. Its wheel does not carry the OpenMP library, which macOS lacks."""
    try:
        import lightgbm
    except (ImportError, OSError) as error:
        raise InputError(
            f"Boosting needs LightGBM, which could not be loaded ({type(error).__name__}). Install "
            "it, and on macOS also run: brew install libomp."
        ) from error
    return lightgbm


def variance_of(means: Floats, binary: bool) -> Floats:
    """Return the variance that a GLM expects, up to a factor."""
    return np.maximum(means * (1 - means) if binary else means, 1e-6)


def _earlier(n_trees: int) -> int:
    return ((0,) * _BACK + SIZES)[SIZES.index(n_trees)]


@dataclass(frozen=True)
class Trees:
    """The first ``n_trees`` of a booster of working residuals. The arm is its last column."""

    booster: Any
    bins: Bins
    n_arms: int
    binary: bool
    n_trees: int = 0

    def inputs(self, columns: Floats, arm: Bools | int) -> Floats:
        """Return what the booster reads, free of the columns' units."""
        inputs = np.empty((len(columns), columns.shape[1] + 1), "f4")
        inputs[:, :-1] = self.bins(columns)
        inputs[:, -1] = arm
        return inputs

    def sums(self, inputs: Floats, first: int, last: int) -> Floats:
        """Return those (arms, m) of some of the trees. The inputs' arm is overwritten."""
        sums = np.zeros((self.n_arms, len(inputs)))
        last = min(last, self.booster.current_iteration())
        if last <= first or not len(inputs):
            return sums
        splits = [
            self.booster.feature_importance(iteration=k)[-1] if k else 0 for k in (first, last)
        ]
        for arm in range(1 + (splits[1] > splits[0])):
            inputs[:, -1] = arm
            sums[arm:] = self.booster.predict(inputs, first, last - first, num_threads=1)
        return sums

    def added(self, start: Floats, sums: Floats) -> Floats:
        """Return the means (arms, m), given those of the ``start`` and the trees' sums."""
        means = start + variance_of(start, self.binary) * sums
        return means.clip(start / 10, 1 - (1 - start) / 10 if self.binary else np.inf)

    def __call__(self, columns: Floats, start: Floats) -> Floats:
        """Return some rows' means (arms, m), and under them their change with the last trees."""
        inputs = self.inputs(columns, 0)
        before = _earlier(self.n_trees)
        early = self.sums(inputs, 0, before)
        means = self.added(start, early + self.sums(inputs, before, self.n_trees))
        return np.vstack([means, means - self.added(start, early)])


class Stage(NamedTuple):
    """Each training set's trees, of one size, and their prediction of the test sets' rows."""

    fits: list[Trees]
    prediction: Prediction

    @property
    def n_trees(self) -> int:
        """How many trees each fit has."""
        return self.fits[0].n_trees


def stages(
    task: Task, start: Floats, pairs: Sequence[tuple[Ints, Ints]], focus: Bools
) -> Iterator[Stage]:
    """Boost from the means ``start`` (arms, n) on each ``(train, test)`` pair, through ``SIZES``.

    The trees prefer the columns in ``focus``, which ends with the arm. Those of the outcome take
    longer steps, since it may be overfitted at little cost, and a propensity may not.
    """
    library = lightgbm()
    n = len(task.target)
    everyone = np.arange(n)
    n_bins = int(np.clip(n // 100, 250, 1000))
    settings = _SETTINGS | {
        "learning_rate": 0.2 if task.treated is None else 0.5,
        "num_leaves": max(round(n**0.3), 4),
        "min_data_in_leaf": 50 if task.treated is None else 20,
        "max_bin": n_bins + 1,
        "feature_contri": np.where(focus, 1, _OUT_OF_FOCUS).tolist(),
    }
    blank = Trees(
        None, Bins.learn(task.columns, n_bins - n_bins // 4, n_bins // 4), len(start), task.binary
    )
    inputs = blank.inputs(task.columns, 0 if task.treated is None else task.treated)
    own = task.observed(start, everyone)
    variance = variance_of(own, task.binary)
    weights = task.weights * variance
    # Single precision hides the rounding that a change of units brings.
    label, weight = np.array([(task.target - own) / variance, weights / weights.mean()], "f4")
    data = library.Dataset(inputs, label, weight=weight, params=settings)
    fits = [
        replace(blank, booster=library.Booster(settings, data.subset(np.sort(train).tolist())))
        for train, _ in pairs
    ]
    tests = [inputs[test] for _, test in pairs]
    del inputs
    sums = np.zeros_like(start)
    history = [start] * _BACK
    for size in SIZES:
        for fit, (_, test), rows in zip(fits, pairs, tests, strict=True):
            for _ in range(size - fit.n_trees):
                fit.booster.update()
            sums[:, test] += fit.sums(rows, fit.n_trees, size)
        fits = [replace(fit, n_trees=size) for fit in fits]
        means = blank.added(start, sums)
        yield Stage(fits, Prediction(means, change=means - history[0]))
        history = [*history[1:], means]


def clear_columns(task: Task, rows: Ints, residuals: Floats) -> Bools:
    """Mark the columns, and last the arm, on which a few trees split some residuals clearly."""
    library = lightgbm()
    arm = 0 if task.treated is None else task.treated[rows]
    columns = take_rows(task.columns, rows)
    inputs = Trees(None, Bins.learn(columns, 64), 1, task.binary).inputs(columns, arm)
    label = (residuals / max(residuals.std(), 1e-12)).clip(-5, 5).astype("f4")
    settings = _SETTINGS | {"learning_rate": 0.3, "min_data_in_leaf": 50}
    booster = library.train(settings, library.Dataset(inputs, label), 8)
    clear = np.zeros(inputs.shape[1], dtype=bool)
    nodes = [tree["tree_structure"] for tree in booster.dump_model()["tree_info"]]
    for node in nodes:
        if "split_gain" in node:
            clear[node["split_feature"]] |= node["split_gain"] > _CLEAR_GAIN
            nodes += [node["left_child"], node["right_child"]]
    return clear


@dataclass(frozen=True)
class BoostingLearner:
    """So many trees on what a ``start``, such as the penalised GLM, leaves unexplained.

    Trees alone approximate smooth means slowly, and the intervals need fast nuisances. Starting
    from the GLM leaves them only the steps and higher interactions.

    Attributes
    ----------
    overfitted
        Whether they are past the least error. Only then does a prediction come with its change.
    tuned
        The fits by fold that chose ``n_trees``.
    """

    task: Task
    start: Any
    focus: Bools
    n_trees: int
    overfitted: bool
    tuned: ByFold
    name = "gradient boosting"

    def with_task(self, task: Task) -> "BoostingLearner":
        return replace(self, task=task, start=self.start.with_task(task))

    def cross_fit(self, start: Floats, pairs: Sequence[tuple[Ints, Ints]]) -> Prediction:
        """Boost from some means (arms, n). Rows in no test set keep those."""
        path = stages(self.task, start, pairs, self.focus)
        return next(stage.prediction for stage in path if stage.n_trees == self.n_trees)

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        start = self.start.predict(train, np.arange(len(self.task.target)), seed)
        means, _, change = self.cross_fit(start.means, [(train, test)])
        assert change is not None
        return Prediction(
            means[:, test], start.converged, change[:, test] if self.overfitted else None
        )
