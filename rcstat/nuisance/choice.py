"""From the user's choice to the learners."""

from typing import Any

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.estimator import EstimatorLearner
from rcstat.nuisance.folds import Drawn
from rcstat.nuisance.glm import GLMLearner, Layout
from rcstat.nuisance.held_out import all_held_out
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.spec import Nuisance, is_learner
from rcstat.nuisance.steps import stepped_columns
from rcstat.nuisance.task import Given, Learner, Learners, Prediction, Task, outcome_unit
from rcstat.numerics.arrays import Floats, take_rows


def choose_learners(sample: Sample, spec: Nuisance, outcome: Task, drawn: Drawn) -> Learners:
    """Build the learners that ``spec`` names, and tune them on some rows. None is yet boosted."""
    learners = _built(sample, spec, outcome, drawn, {})
    rows = drawn.rows
    if glms := [each for each in learners[:2] if isinstance(each, GLMLearner)]:
        residuals = np.array([each.task.residuals(rows, each.tuned_means(rows)) for each in glms])
        steps = stepped_columns(
            take_rows(outcome.columns, rows), sample.arm[rows], residuals, outcome.groups_of(rows)
        )
        if steps:
            learners = _built(sample, spec, outcome, drawn, steps)
    by_place = {k: each for k, each in enumerate(learners) if isinstance(each, GLMLearner)}
    held_out = dict(zip(by_place, all_held_out(list(by_place.values())), strict=True))
    held_out |= {
        k: Prediction(each.means) for k, each in enumerate(learners) if isinstance(each, Given)
    }
    return Learners(learners, held_out)


def _built(
    sample: Sample, spec: Nuisance, outcome: Task, drawn: Drawn, steps: dict[int, Floats]
) -> list[Learner]:
    """Return the learners, with a GLM wherever boosting may start from one."""
    rows = drawn.rows
    layouts: list[Layout] = []

    def build(choice: Any, task: Task) -> Learner:
        if not isinstance(choice, str):
            return EstimatorLearner(task, choice)
        if choice == "kernel":
            return KernelLearner(task)
        if not layouts:
            # A confounder matters to both models, so terms are ranked by outcome and by arm.
            targets = np.column_stack([sample.outcome[rows], sample.treated[rows]])
            layouts.append(Layout.of(outcome, outcome.features(rows, targets, steps), *drawn))
        return GLMLearner(task, *layouts)

    learners: list[Learner] = []
    if sample.propensity is not None:
        learners.append(Given(sample.propensity.T[1:], "known"))
    elif isinstance(spec.propensity, Given):
        learners.append(spec.propensity)
    elif is_learner(spec.propensity):
        learners.append(build(spec.propensity, Task.propensity(sample)))
    else:
        learners.append(Given(spec.propensity[None], "supplied"))
    if spec.mu1 is None:
        learners.append(build(spec.outcome, outcome))
    else:
        learners.append(Given(np.array([spec.mu0, spec.mu1]) / outcome_unit(sample), "supplied"))
    if np.ptp(sample.exposure) > 0:
        learners.append(build("glm", Task.follow_up(sample)))
    return learners
