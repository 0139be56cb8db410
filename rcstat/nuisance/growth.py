"""How many trees a boosted model gets: the best number, or as many as still move the estimate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.boosting import SIZES, BoostingLearner, Focus, Stage, stages, variance_of
from rcstat.nuisance.by_fold import ByFold
from rcstat.nuisance.folds import Parts, k_fold_splits
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, sum_by_cluster
from rcstat.numerics.parallel import progress_bar

_FOLDS = 3
_FEWEST_TREES = 18
_PATIENCE = 2  # Sizes past the best.
_ALLOWANCE = 0.005  # The share by which a propensity's error may pass its least, for less bias.
_STILL = 0.15  # In standard errors.
# What overfitting may add to the estimate's variance: where it may be of use, and where it is.
_CHEAP, _DEAR = 0.05, 0.12
_DRAWN_ROWS = 30_000
_MOST_DRAWS = 5


class Grown(NamedTuple):
    """A learner, its held-out prediction, and the ``noise`` that the seed then gives a z.

    It ``is_better`` if it beats its start on held-out rows by a standard error.
    """

    learner: BoostingLearner
    prediction: Prediction
    noise: float
    is_better: bool = True


@dataclass(frozen=True)
class Growth:
    """Boosts the models of one sample. Their folds are drawn ``n_draws`` times, and averaged."""

    sample: Sample
    focus: Focus
    seed: int
    n_draws: int | None = None
    progress: bool = False

    def best(self, glm: Any, task: Task, start: Prediction) -> Grown:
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
        return self._finished(glm, task, start, best, None)._replace(is_better=most > error)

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
        return self._finished(glm, task, start, stage, best_size)

    def _parts(self, draw: int) -> Parts:
        return Parts.draw(self.sample, _FOLDS, np.random.default_rng([self.seed, 9, draw]))

    def _path(self, task: Task, start: Prediction) -> Iterator[Stage]:
        pairs = k_fold_splits(self._parts(0).of(self.sample))
        with progress_bar("boosting", len(SIZES), self.progress) as bar:
            for stage in stages(task, start.means, pairs, self.focus):
                bar.update()
                yield stage

    def _error(self, terms: Floats) -> float:
        """Return the standard error of a sum."""
        sums = sum_by_cluster((terms - terms.mean())[:, None], self.sample.groups)
        return max(float(np.linalg.norm(sums)), 1e-300)

    def _finished(
        self, glm: Any, task: Task, start: Prediction, stage: Stage, best_size: int | None
    ) -> Grown:
        tuned = ByFold(self._parts(0), stage.fits(task.binary))
        learner = BoostingLearner(task, glm, self.focus, stage.n_trees, best_size, tuned)
        n_draws = self.n_draws or int(np.clip(_DRAWN_ROWS // len(self.sample), 1, _MOST_DRAWS))
        means, _, change = stage.prediction
        assert change is not None
        # The last trees are mostly noise. Another draw changes about twice as much of it.
        rows = np.arange(len(task.target))
        own = task.observed(start.means, rows)
        added = 2 * task.weights / variance_of(own, task.binary) @ task.observed(change, rows) ** 2
        noise = np.sqrt(
            added / (_squared_errors(task, start.means, means).sum() + 1e-300) / n_draws
        )
        for draw in range(1, n_draws):
            found = learner.cross_fit(start.means, k_fold_splits(self._parts(draw).of(self.sample)))
            assert found.change is not None
            means, change = means + found.means, change + found.change
        mean = Prediction(means / n_draws, start.converged, change / n_draws if best_size else None)
        return Grown(learner, mean, float(noise))


def _squared_errors(task: Task, start: Floats, means: Floats) -> Floats:
    """Return each row's, over the variance that the ``start`` expects."""
    rows = np.arange(len(task.target))
    variance = variance_of(task.observed(start, rows), task.binary)
    return task.weights / variance * (task.target - task.observed(means, rows)) ** 2
