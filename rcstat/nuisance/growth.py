"""How many trees a boosted model gets: the best number, or as many as still move the estimate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.boosting import SIZES, BoostingLearner, Focus, Stage, stages
from rcstat.nuisance.by_fold import ByFold
from rcstat.nuisance.folds import Parts, k_fold_splits
from rcstat.nuisance.pursuit import pursue
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, sum_by_cluster
from rcstat.numerics.parallel import progress_bar

_FOLDS = 3
_FEWEST_TREES = 18
_PATIENCE = 2  # Sizes past the best.
_ALLOWANCE = 0.005  # The share by which a propensity's error may pass its least, for less bias.
_STILL = 0.15  # In standard errors.
_STALLED = 3  # Past so many times that, the trees may have met a slanted edge.
# What overfitting may add to the estimate's variance: where it may be of use, and where it is.
_CHEAP, _DEAR = 0.05, 0.12
_DRAWN_ROWS = 30_000
_MOST_DRAWS = 5


class Plan(NamedTuple):
    """``n_draws`` of the folds are averaged. Dask ``keeps_trees``, to predict further rows."""

    seed: int
    n_draws: int | None = None
    progress: bool = False
    keeps_trees: bool = False


class Grown(NamedTuple):
    """A learner, its held-out prediction, and the ``noise`` that the seed then gives a z."""

    learner: BoostingLearner
    prediction: Prediction
    noise: float


class Candidate(NamedTuple):
    """Trees that are yet to be averaged, and whether they beat their start by a standard error."""

    finish: Callable[[], Grown]
    is_better: bool


@dataclass(frozen=True)
class Growth:
    """Boosts the models of one sample."""

    sample: Sample
    focus: Focus
    plan: Plan

    def best(self, glm: Any, task: Task, start: Prediction) -> Candidate:
        """Grow to the least held-out error."""
        before = _squared_errors(task, start.means, start.means)
        allowance = _ALLOWANCE * before.sum() * (task.treated is None)
        most, since = -np.inf, 0
        for stage in self._path(task, start):
            gains = before - _squared_errors(task, start.means, stage.prediction.means)
            since += 1
            if gains.sum() > most:
                most, error, since = gains.sum(), self._error(gains), 0
            if gains.sum() >= most - allowance:
                best = stage
            if since >= _PATIENCE and stage.n_trees >= _FEWEST_TREES / 2:
                break
        return Candidate(partial(self._finished, glm, task, start, best), most > error)

    def until_still(self, glm: Any, task: Task, start: Prediction, propensity: Floats) -> Grown:
        """Grow the outcome's model past its least error, while that moves the overall log ratio.

        The AIPW estimate is biased by what both models miss. A model that is stopped at its least
        error has shrunk much of that away, and overfitting this one costs only a little variance.
        """
        treated = self.sample.treated
        inverse = np.array([~treated / (1 - propensity), treated / propensity])
        gradient = np.array([-1, 1]) / (start.means @ task.weights)
        # A subsample must serve a whole frame, whose error is smaller.
        still = _STILL * np.sqrt(len(self.sample) / self.sample.counts[0].sum())
        least = np.inf
        for stage in self._path(task, start):
            means, _, change = stage.prediction
            scores = task.weights * (gradient @ (means + inverse * (task.target - means)))
            moves = task.weights * (gradient @ ((1 - inverse) * change))
            error = self._error(scores)
            if error < least:
                least, best_size = error, stage.n_trees
            cost = (error / least) ** 2 - 1
            moved, noise = abs(moves.sum()) / error, self._error(moves) / error
            is_still = stage.n_trees >= _FEWEST_TREES and cost > 0 and moved + noise < still
            if is_still or cost > (_DEAR if moved > 2 * noise else _CHEAP):
                break
        learner, of_trees, noise = self._averaged(glm, task, start, stage, best_size)
        _, _, change = found = learner.with_local_means(of_trees)
        if abs(task.weights @ (gradient @ ((1 - inverse) * change))) > _STALLED * still * error:
            slant = pursue(task, start.means, of_trees.means, self.focus.columns)
            if slant is not None:
                learner = replace(learner, slant=slant)
                found = learner.with_local_means(of_trees)
        return Grown(self._keeping(learner, stage), found, noise)

    def _finished(self, glm: Any, task: Task, start: Prediction, stage: Stage) -> Grown:
        learner, found, noise = self._averaged(glm, task, start, stage, None)
        return Grown(self._keeping(learner, stage), found, noise)

    def _parts(self, draw: int) -> Parts:
        return Parts.draw(self.sample, _FOLDS, np.random.default_rng([self.plan.seed, 9, draw]))

    def _path(self, task: Task, start: Prediction) -> Iterator[Stage]:
        pairs = k_fold_splits(self._parts(0).of(self.sample))
        with progress_bar("boosting", len(SIZES), self.plan.progress) as bar:
            for stage in stages(task, start.means, pairs, self.focus):
                bar.update()
                yield stage

    def _error(self, terms: Floats) -> float:
        """Return the standard error of a sum."""
        sums = sum_by_cluster((terms - terms.mean())[:, None], self.sample.groups)
        return max(float(np.linalg.norm(sums)), 1e-300)

    def _averaged(
        self, glm: Any, task: Task, start: Prediction, stage: Stage, best_size: int | None
    ) -> Grown:
        learner = BoostingLearner(task, glm, self.focus, stage.n_trees, best_size)
        n_draws = self.plan.n_draws or int(np.clip(_DRAWN_ROWS // len(self.sample), 1, _MOST_DRAWS))
        means, _, change = stage.prediction
        assert change is not None
        # The last trees are mostly noise. Another draw changes about twice as much of it.
        rows = np.arange(len(task.target))
        own = task.observed(start.means, rows)
        added = 2 * task.weights / task.variance(own) @ task.observed(change, rows) ** 2
        noise = np.sqrt(
            added / (_squared_errors(task, start.means, means).sum() + 1e-300) / n_draws
        )
        for draw in range(1, n_draws):
            found = learner.cross_fit(start.means, k_fold_splits(self._parts(draw).of(self.sample)))
            assert found.change is not None
            means, change = means + found.means, change + found.change
        mean = Prediction(means / n_draws, start.converged, change / n_draws if best_size else None)
        return Grown(learner, mean, float(noise))

    def _keeping(self, learner: BoostingLearner, stage: Stage) -> BoostingLearner:
        """Give a learner its fits by fold, if they are wanted."""
        if not self.plan.keeps_trees:
            return learner
        parts = self._parts(0)
        steps = [local for local, _ in learner.local_means(stage.prediction.means)]
        pairs = k_fold_splits(parts.of(self.sample))
        cells = [[local.trained(train) for local in steps] for train, _ in pairs]
        return replace(learner, tuned=ByFold(parts, stage.fits(learner.task.binary, cells)))


def _squared_errors(task: Task, start: Floats, means: Floats) -> Floats:
    """Return each row's, over the variance that the ``start`` expects."""
    rows = np.arange(len(task.target))
    variance = task.variance(task.observed(start, rows))
    return task.weights / variance * (task.target - task.observed(means, rows)) ** 2
