"""What the GLMs of the treatment and of the outcome leave unexplained, and so what to boost."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rcstat.design.sample import Sample
from rcstat.exceptions import listed, warn
from rcstat.nuisance.boosting import BoostingLearner, Focus, clear_gains
from rcstat.nuisance.cells import Binned
from rcstat.nuisance.folds import enough_rows, thin
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.refinement import can_refine
from rcstat.nuisance.sparse import is_wide
from rcstat.nuisance.task import Given, Learners, Task, Trained, variance_of
from rcstat.nuisance.unexplained import Pattern, Patterns
from rcstat.nuisance.values import log_odds
from rcstat.numerics.arrays import (
    Floats,
    Ints,
    detrend,
    standardise,
    take_rows,
    with_intercept,
)

# With fewer rows, trees seldom find what the GLM missed, and the tests would dominate the time.
MIN_TESTED_ROWS = 2000
_WORTH_BOOSTING = 0.02  # As a share of the outcome's residual variance.
_BENT = 3.0  # In standard errors of the overall log ratio.


def tested_rows(sample: Sample) -> Ints:
    """Return enough rows to show a pattern that could bias an estimate from them all.

    More rows than a GLM learned from would show its mere noise as one.
    """
    n = len(sample)
    most = int(250 * np.sqrt(n)) if can_refine(n, sample.groups) else enough_rows(sample)
    return thin(np.arange(n), most, 0)


@dataclass(frozen=True)
class Roughness:
    """Held-out ``propensities`` (1, n) and ``means`` (2, n). Those of other models are None."""

    sample: Sample
    outcome: Task
    propensities: Floats | None
    means: Floats | None
    glm: GLMLearner | None = None
    score: Trained | None = None

    @classmethod
    def of(cls, sample: Sample, learners: Learners) -> "Roughness":
        """Take the predictions that are ours. A user's own are not checked."""
        first, second = learners.every[:2]
        is_ours = first.estimated if isinstance(first, Given) else 0 in learners.held_out
        propensities = learners.held_out[0].means if is_ours else None
        score = first.as_tuned() if isinstance(first, GLMLearner) else None
        if score is not None and not sample.treated[0]:
            # That of the first row's arm gives the same bins whichever is called treated.
            score = replace(score, coefs=-score.coefs, span=-score.span[:, ::-1])
        if not isinstance(second, GLMLearner | BoostingLearner):
            return cls(sample, Task.outcome(sample), propensities, None, None, score)
        glm = second if isinstance(second, GLMLearner) else None
        return cls(sample, second.task, propensities, learners.held_out[1].means, glm, score)

    @cached_property
    def _rows(self) -> Ints:
        return tested_rows(self.sample)

    @cached_property
    def _models(self) -> list[tuple[Task, Floats]]:
        """Each task that has a prediction, and the tested rows' own means."""
        both = (Task.propensity(self.sample), self.propensities), (self.outcome, self.means)
        rows = self._rows
        return [(task, task.observed(own[:, rows], rows)) for task, own in both if own is not None]

    @cached_property
    def _patterns(self) -> Patterns:
        rows = self._rows
        residuals = [task.residuals(rows, means) for task, means in self._models]
        if self.means is not None:
            treated = self.sample.treated
            residuals.append(residuals[-1] * (treated[rows] - treated.mean()))
        logits = None
        if self.score is not None:
            logits = log_odds(self.score(take_rows(self.outcome.columns, rows))[0])
            # The score was fitted to these arms, so only how they bend along it counts.
            (task, propensities), *_ = self._models
            weights = task.weights[rows] * variance_of(propensities, binary=True)
            working = (residuals[0] / (weights + 1e-300))[:, None]
            residuals[0] = weights * detrend(working, logits, weights)[:, 0]
        bins = Binned.of(self.outcome.columns, rows)
        return Patterns.of(np.array(residuals), bins, self._models[-1][1], logits)

    def _unexplained(self, kinds: slice) -> Pattern:
        return self._patterns.unexplained(kinds, self.outcome.groups_of(self._rows))

    @cached_property
    def shared(self) -> list[int]:
        """The columns in which both models miss the same pattern."""
        if len(self._models) < 2:
            return []
        return self._patterns.missed_by_both(self.outcome.groups_of(self._rows))

    @property
    def in_propensity(self) -> bool:
        """Whether its residuals show a pattern."""
        return self.propensities is not None and self._unexplained(slice(1)).share > 0

    @property
    def in_outcome(self) -> bool:
        """Whether its residuals show one so strong that it costs precision."""
        return self.means is not None and self._unexplained(slice(-2, None)).share > _WORTH_BOOSTING

    @cached_property
    def is_bent(self) -> bool:
        """Whether the GLMs' non-linear terms take out so much bias that what they leave may count.

        That may be too faint for any table to show.
        """
        if self.glm is None or self.propensities is None or self.means is None:
            return False
        task = self.outcome
        rows, bends = self.glm.bends()
        if not bends.any() or is_wide(len(rows), task.columns.shape[1]):
            return False
        lines = with_intercept(standardise(take_rows(task.columns, rows)))
        weights = task.weights[rows] / task.weights[rows].sum()
        weighted = lines.T * weights
        bends = bends - lines @ np.linalg.lstsq(weighted @ lines, weighted @ bends, rcond=1e-10)[0]
        propensities, means = self.propensities[0, rows], task.observed(self.means[:, rows], rows)
        bias = (weights * bends) @ log_odds(propensities) * (weights @ task.variance(means))
        residuals = task.residuals(rows, means) / task.weights[rows].mean()
        variance = np.mean(residuals**2) / (weights @ variance_of(propensities, binary=True))
        return bool(bias**2 * self.sample.counts[0].sum() > _BENT**2 * variance)

    def focus(self) -> Focus:
        """Prefer the inputs in which either model misses something."""
        named = self.shared or self._unexplained(slice(None)).columns
        gains = []
        for task, means in self._models:
            residuals = task.residuals(self._rows, means) / np.sqrt(task.variance(means))
            # The propensity's trees do not read the score, which would hide its columns.
            score = None if task.treated is None else self.score
            gains.append(clear_gains(task, score, self._rows, residuals))
        if self.is_bent and self.glm is not None and self.means is not None:
            rows, bends = self.glm.bends()
            task = self.outcome
            means = task.observed(self.means[:, rows], rows)
            sizes = np.sqrt(task.variance(means))
            residuals = task.residuals(rows, means) / sizes + task.weights[rows] * sizes * bends
            gains.append(clear_gains(task, self.score, rows, residuals))
        if not np.array(gains)[:, :-2].any():  # Take those that the treatment follows in any way.
            arm = Task.propensity(self.sample)
            deviations = (arm.weights * (arm.target - arm.target.mean()))[self._rows]
            gains.append(clear_gains(arm, None, self._rows, deviations))
        return Focus.of(self.score, gains, named)

    def warn_of_shared(self) -> None:
        """Name the columns in which both models miss the same pattern."""
        if not self.shared:
            return
        names = self.sample.names
        where = listed([names[place] for place in self.shared]) if names else "the columns"
        warn(
            f"The regressions of the treatment and of the outcome both miss a pattern in {where}. "
            "That leaves confounding, so the overall ratio and the other results may be off by "
            "more than their intervals allow. Add terms for it to confounders, such as a step, a "
            "spline or an interaction."
        )
