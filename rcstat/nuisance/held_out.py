"""The GLMs' predictions for every row, each from a fit without that row or its cluster."""

import numpy as np

from rcstat.nuisance.glm import GLMLearner, TrainedGLM, all_leave_one_out, by_fit, predict_together
from rcstat.nuisance.refinement import Scores, refinement_folds
from rcstat.nuisance.task import Prediction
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
        rows = fold[block]
        by_arm = []
        for learner, fit, own, size in zip(
            learners, fits, by_fit(predictors, fits), sizes, strict=True
        ):
            task = learner.task
            means = task.observed(fit.means(own), rows)
            found = task.residuals(rows, means)
            size += (
                found @ found,
                task.weights[rows] @ (means * (1 - means) if task.binary else means),
            )
            by_arm += (
                [found]
                if task.treated is None
                else [found * ~task.treated[rows], found * task.treated[rows]]
            )
        return np.array(by_arm)

    columns = take_rows(learners[0].task.columns, fold)
    sums = fits[0].features.sums(columns, np.vstack([fit.coefs for fit in fits]), residuals)
    by_learner = zip(learners, by_fit(sums, fits), sizes, strict=True)
    return [Scores(learner.of_columns(own), *size) for learner, own, size in by_learner]
