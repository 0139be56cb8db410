"""Boosted trees on what a GLM leaves unexplained. LightGBM grows them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rcstat.exceptions import InputError
from rcstat.nuisance.by_fold import ByFold
from rcstat.nuisance.local_means import CellMeans, LocalMeans
from rcstat.nuisance.task import Prediction, Task, Trained, variance_of
from rcstat.numerics.arrays import Bools, Floats, Ints, take_rows
from rcstat.numerics.bins import Bins

# The numbers of trees at which a model is judged. A change is that over three of these steps.
SIZES = (2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450)
_BACK = 3
_OUT_OF_FOCUS = 0.25  # What multiplies the gain of a split on another column.
_CLEAR_GAIN = 25  # A chi-squared, which the best split of a column of noise seldom reaches.
_CHIEF = 0.1  # As a share of the largest gain.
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


class Focus(NamedTuple):
    """What trees read beside the columns, and which of all that they prefer.

    Attributes
    ----------
    score
        The propensity's GLM, if any. Treatment often follows a score, which trees cannot add up.
        Only the outcome's trees read it, so that the two models do not err alike.
    preferred : (p + 2,)
        The columns, then that score, then the arm.
    columns
        The chief ones among those columns, with the greatest gain first.
    """

    score: Trained | None
    preferred: Bools
    columns: Ints

    @classmethod
    def of(cls, score: Trained | None, gains: Sequence[Floats], named: list[int]) -> "Focus":
        """Take the inputs with any ``clear_gains``, and those ``named``. By default, take all."""
        by_model = np.array(gains)
        preferred = by_model.sum(axis=0) > 0
        of_columns = by_model[:, :-2]
        shares = (of_columns / (of_columns.max(axis=1, keepdims=True) + 1e-300)).max(axis=0)
        preferred[named] = True
        shares[[place for place in named if place < len(shares)]] = 1
        if not shares.any():
            preferred[:-1] = shares[:] = True
        return cls(score, preferred, np.argsort(-shares, kind="stable")[: np.sum(shares > _CHIEF)])


def _with_score(columns: Floats, score: Trained | None) -> Floats:
    """Put the score after some columns (m, p). Without one it is zero."""
    return np.vstack([columns.T, np.zeros(len(columns)) if score is None else score(columns)]).T


def _binned(bins: Bins, scored: Floats, arm: Bools | int) -> Floats:
    inputs = np.empty((len(scored), scored.shape[1] + 1), "f4")
    inputs[:, :-1] = bins(scored)
    inputs[:, -1] = arm
    return inputs


@dataclass(frozen=True)
class _Inputs:
    """What a booster reads: the bins of the columns and of their score, and then the arm."""

    score: Trained | None
    bins: Bins

    @classmethod
    def learn(
        cls, columns: Floats, arm: Bools | int, score: Trained | None, n_bins: int
    ) -> tuple["_Inputs", Floats]:
        """Also return these rows' own. A quarter of the cuts are evenly spaced, for the tails."""
        scored = _with_score(columns, score)
        bins = Bins.learn(scored, n_bins - n_bins // 4, n_bins // 4)
        return cls(score, bins), _binned(bins, scored, arm)

    def __call__(self, columns: Floats) -> Floats:
        return _binned(self.bins, _with_score(columns, self.score), 0)


def _sums(booster: Any, inputs: Floats, n_arms: int, first: int = 0) -> Floats:
    """Return those (arms, m) of the trees from the ``first`` on. The inputs' arm is overwritten."""
    sums = np.zeros((n_arms, len(inputs)))
    if booster is None or booster.current_iteration() <= first or not len(inputs):
        return sums
    before = booster.feature_importance(iteration=first)[-1] if first else 0
    for arm in range(1 + (booster.feature_importance(iteration=-1)[-1] > before)):
        inputs[:, -1] = arm
        sums[arm:] = booster.predict(inputs, first, -1, num_threads=1)
    return sums


def _added(start: Floats, sums: Floats, binary: bool) -> Floats:
    """Return the means (arms, m), given those of the ``start`` and the trees' working residuals."""
    means = start + variance_of(start, binary) * sums
    return means.clip(start / 10, 1 - (1 - start) / 10 if binary else np.inf)


@dataclass(frozen=True)
class Trees:
    """A booster's ``early`` trees, its ``last`` ones, which may be None, and their ``cells``.

    The trees are kept apart because threads cannot safely ask one booster for different trees.
    """

    early: Any
    last: Any
    inputs: _Inputs
    binary: bool
    cells: Sequence[CellMeans]

    def __call__(self, columns: Floats, start: Floats) -> Floats:
        """Return some rows' means (arms, m), and under them their change since the early trees."""
        inputs = self.inputs(columns)
        early, last = (_sums(each, inputs, len(start)) for each in (self.early, self.last))
        means = _added(start, early + last, self.binary)
        change = means - _added(start, early, self.binary)
        before = means
        for cells in self.cells:
            before, means = means, _added(means, cells(columns), self.binary)
        return np.vstack([means, change + means - before])


class Stage(NamedTuple):
    """Each training set's booster, and the test sets' prediction by its first ``n_trees``."""

    boosters: list[Any]
    inputs: _Inputs
    n_trees: int
    prediction: Prediction

    def fits(self, binary: bool, cells: Sequence[Sequence[CellMeans]]) -> list[Trees]:
        """Return those trees, without their training rows, and with each one's ``cells``."""

        def part(booster: Any, first: int, last: int) -> Any:
            if (count := min(last, booster.current_iteration()) - first) <= 0:
                return None
            return lightgbm().Booster(model_str=booster.model_to_string(count, first))

        cut = ((0,) * _BACK + SIZES)[SIZES.index(self.n_trees)]
        return [
            Trees(part(each, 0, cut), part(each, cut, self.n_trees), self.inputs, binary, own)
            for each, own in zip(self.boosters, cells, strict=True)
        ]


def stages(
    task: Task, start: Floats, pairs: Sequence[tuple[Ints, Ints]], focus: Focus
) -> Iterator[Stage]:
    """Boost from the means ``start`` (arms, n) on each ``(train, test)`` pair, through ``SIZES``.

    The outcome's trees take longer steps, since it may be overfitted at little cost.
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
        "feature_contri": np.where(focus.preferred, 1, _OUT_OF_FOCUS).tolist(),
    }
    arm, score = (0, None) if task.treated is None else (task.treated, focus.score)
    reader, inputs = _Inputs.learn(task.columns, arm, score, n_bins)
    own = task.observed(start, everyone)
    variance = task.variance(own)
    weights = task.weights * variance
    # Single precision hides the rounding that a change of units brings.
    label, weight = np.array([(task.target - own) / variance, weights / weights.mean()], "f4")
    data = library.Dataset(inputs, label, weight=weight, params=settings)
    boosters = [library.Booster(settings, data.subset(train.tolist())) for train, _ in pairs]
    tests = [inputs[test] for _, test in pairs]
    del inputs
    sums = np.zeros_like(start)
    history = [start] * _BACK
    for done, size in pairwise((0, *SIZES)):
        for booster, (_, test), rows in zip(boosters, pairs, tests, strict=True):
            for _ in range(size - done):
                booster.update()
            sums[:, test] += _sums(booster, rows, len(start), done)
        means = _added(start, sums, task.binary)
        yield Stage(boosters, reader, size, Prediction(means, change=means - history[0]))
        history = [*history[1:], means]


def clear_gains(task: Task, score: Trained | None, rows: Ints, residuals: Floats) -> Floats:
    """Add up, for each input (p + 2,), what a few trees of some residuals clearly gain by it."""
    library = lightgbm()
    arm = 0 if task.treated is None else task.treated[rows]
    _, inputs = _Inputs.learn(take_rows(task.columns, rows), arm, score, 80)
    label = (residuals / max(residuals.std(), 1e-12)).clip(-5, 5).astype("f4")
    settings = _SETTINGS | {"learning_rate": 0.3, "min_data_in_leaf": 50}
    booster = library.train(settings, library.Dataset(inputs, label), 8)
    gains = np.zeros(inputs.shape[1])
    nodes = [tree["tree_structure"] for tree in booster.dump_model()["tree_info"]]
    for node in nodes:
        if "split_gain" in node:
            gains[node["split_feature"]] += node["split_gain"] * (node["split_gain"] > _CLEAR_GAIN)
            nodes += [node["left_child"], node["right_child"]]
    return gains


@dataclass(frozen=True)
class BoostingLearner:
    """So many trees on what a ``start``, such as the penalised GLM, leaves unexplained.

    Trees alone approximate smooth means slowly, and the intervals need fast nuisances.

    Attributes
    ----------
    best_size
        The number with the least held-out error, if they were grown on from there. Only then does
        a prediction come with its change.
    slant : (p,)
        The weights of a sum of columns that the trees follow badly, if any.
    tuned
        The fits by fold that chose ``n_trees``, if they were kept.
    """

    task: Task
    start: Any
    focus: Focus
    n_trees: int
    best_size: int | None
    slant: Floats | None = None
    tuned: ByFold | None = None
    name = "gradient boosting"

    @property
    def overfitted(self) -> bool:
        """Whether it was grown for the least bias of a mean, and not for the best predictions."""
        return self.best_size is not None

    @property
    def by_fold(self) -> ByFold:
        """The fits that were kept."""
        assert self.tuned is not None
        return self.tuned

    def for_prediction(self) -> "BoostingLearner":
        """Return it at the size that predicts best."""
        return replace(self, n_trees=self.best_size or self.n_trees, best_size=None)

    def with_task(self, task: Task) -> "BoostingLearner":
        return replace(self, task=task, start=self.start.with_task(task))

    def cross_fit(self, start: Floats, pairs: Sequence[tuple[Ints, Ints]]) -> Prediction:
        """Boost from some means (arms, n). Rows in no test set keep those."""
        path = stages(self.task, start, pairs, self.focus)
        return next(stage.prediction for stage in path if stage.n_trees == self.n_trees)

    def local_means(self, means: Floats) -> Iterator[tuple[LocalMeans, Floats]]:
        """Yield the last steps of an overfitted model, and every row's means after each."""
        axes: list[Floats] = [np.eye(self.task.columns.shape[1])[:, self.focus.columns]]
        if self.slant is not None:
            axes.insert(0, self.slant[:, None])
        for own in axes if self.overfitted else []:
            local = LocalMeans.of(self.task, means, own)
            means = _added(means, local.held_out(), self.task.binary)
            yield local, means

    def with_local_means(self, of_trees: Prediction) -> Prediction:
        """Take those steps from held-out means. The change counts only the last of them."""
        means, converged, change = of_trees
        if change is None:
            return of_trees
        *_, before, means = means, *(each for _, each in self.local_means(means))
        return Prediction(means, converged, change + means - before)

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        start = self.start.predict(train, np.arange(len(self.task.target)), seed)
        means, _, change = self.cross_fit(start.means, [(train, test)])
        assert change is not None
        return Prediction(
            means[:, test], start.converged, change[:, test] if self.overfitted else None
        )
