"""The GLMs' predictions for every row, each from a fit without that row or its cluster."""

import numpy as np

from rcstat.nuisance.glm import GLMLearner, TrainedGLM, all_leave_one_out, by_fit, predict_together
from rcstat.nuisance.refinement import Scores, refinement_folds
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, take_rows


def all_held_out(learners: list[GLMLearner]) -> list[Prediction]:
    """Predict by learners with one layout. If tuned on a subsample, they go on to all rows."""
    if not learners or not learners[0].refines:
        return all_leave_one_out(learners)
    task = learners[0].task
    folds = refinement_folds(len(task.target), task.groups)
    solutions = [learner.solved() for learner in learners]
    starts = list(map(GLMLearner.trained_as, learners, solutions))
    scores = zip(*(_scores(learners, starts, rows) for rows in folds), strict=True)
    by_fold = zip(*map(GLMLearner.refined, learners, solutions, scores), strict=True)
    means = np.empty((sum(len(fit.coefs) for fit in starts), len(task.target)))
    for rows, fits in zip(folds, by_fold, strict=True):
        means[:, rows] = predict_together(fits, take_rows(task.columns, rows))
    return list(map(Prediction, by_fit(means, starts), [fit.converged for fit in starts]))


def _scores(learners: list[GLMLearner], fits: list[TrainedGLM], fold: Ints) -> list[Scores]:
    """Return each learner's scores on some rows. The terms that they share are made once."""
    sizes = np.zeros((len(fits), 2))

    def residuals(block: slice, predictors: Floats) -> Floats:
        by_learner = zip(learners, fits, by_fit(predictors, fits), strict=True)
        found = [
            _residuals(each.task, fold[block], fit.means(own)) for each, fit, own in by_learner
        ]
        sizes[:] += np.array([(np.sum(own**2), curvature) for own, curvature in found])
        return np.vstack([own for own, _ in found])

    columns = take_rows(learners[0].task.columns, fold)
    sums = fits[0].features.sums(columns, np.vstack([fit.coefs for fit in fits]), residuals)
    by_learner = zip(learners, by_fit(sums, fits), sizes, strict=True)
    return [Scores(learner.of_columns(own), *size) for learner, own, size in by_learner]


def _residuals(task: Task, rows: Ints, means: Floats) -> tuple[Floats, float]:
    """Return some rows' residuals (arms, m), which are zero under the other arm, and curvature."""
    own = task.observed(means, rows)
    received = True if task.treated is None else np.equal([[0], [1]], task.treated[rows])
    curvature = task.weights[rows] @ task.variance(own)
    return np.atleast_2d(task.residuals(rows, own) * received), float(curvature)
