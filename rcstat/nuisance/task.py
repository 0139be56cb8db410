"""What a nuisance learner is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.folds import enough_rows
from rcstat.nuisance.sparse import AnyFeatures, learn_features
from rcstat.numerics.arrays import Bools, Floats, Ints, take_rows


@dataclass(frozen=True)
class Task:
    """A conditional mean to learn.

    Attributes
    ----------
    columns : (n, p)
    target, weights : (n,)
        A binary target is 0 or 1. Any other has a mean near 1.
    treated : (n,) or None
        Where given, the mean is wanted under each arm.
    enough_rows
        The most rows that a GLM is tuned on, or a kernel trained on.
    """

    columns: Floats
    target: Floats
    weights: Floats
    groups: Ints | None
    binary: bool
    treated: Bools | None
    enough_rows: int
    names: tuple[str, ...] = ()

    @classmethod
    def _of(
        cls, sample: Sample, target: Floats, weights: Floats, binary: bool, by_arm: bool
    ) -> "Task":
        treated = sample.treated if by_arm else None
        enough = enough_rows(sample)
        return cls(
            sample.adjusters, target, weights, sample.groups, binary, treated, enough, sample.names
        )

    @classmethod
    def propensity(cls, sample: Sample) -> "Task":
        """P(treated), given the adjusters."""
        return cls._of(sample, sample.treated * 1.0, sample.weights, binary=True, by_arm=False)

    @classmethod
    def follow_up(cls, sample: Sample) -> "Task":
        """The mean exposure under each arm."""
        return cls._of(sample, sample.exposure, sample.weights, binary=False, by_arm=True)

    @classmethod
    def outcome(cls, sample: Sample) -> "Task":
        """The outcome's mean under each arm, in units of ``outcome_unit(sample)``."""
        target = sample.outcome / outcome_unit(sample)
        weights = sample.weights * sample.exposure
        return cls._of(sample, target, weights, binary=sample.event_value is not None, by_arm=True)

    def features(
        self, rows: Ints, targets: Floats, steps: dict[int, Floats] | None = None
    ) -> AnyFeatures:
        """Lay out the GLMs' terms on some rows, for ``targets`` (m, k) of those rows."""
        treated = None if self.treated is None else self.treated[rows]
        columns = take_rows(self.columns, rows)
        return learn_features(
            columns, targets, self.weights[rows], self.groups_of(rows), treated, steps
        )

    def groups_of(self, rows: Ints) -> Ints | None:
        """Return some rows' clusters, if there are any."""
        return None if self.groups is None else self.groups[rows]

    def by_arm(self, rows: Ints) -> list[Ints]:
        """Divide rows into control and treated, or leave them whole if arms play no part."""
        if self.treated is None:
            return [rows]
        arms = [rows[~self.treated[rows]], rows[self.treated[rows]]]
        return [arm if len(arm) else rows for arm in arms]

    def residuals(self, rows: Ints, means: Floats) -> Floats:
        """Return some rows' weighted residuals from their ``means`` (m,)."""
        return self.weights[rows] * (self.target[rows] - means)

    def variance(self, means: Floats) -> Floats:
        """Return the variance that a GLM expects at some means, up to a factor."""
        return variance_of(means, self.binary)

    def observed(self, means: Floats, rows: Ints) -> Floats:
        """Pick from ``means`` (arms, m) the mean under the arm that each of ``rows`` received."""
        if self.treated is None:
            return means[0]
        return np.where(self.treated[rows], means[1], means[0])


def variance_of(means: Floats, binary: bool) -> Floats:
    """Return the binomial or the Poisson variance, held above zero."""
    return np.maximum(means * (1 - means) if binary else means, 1e-6)


def outcome_unit(sample: Sample) -> float:
    """Return the outcome's own scale, which frees every learner from the user's units."""
    return sample.event_value or float(np.abs(sample.outcome).mean())


class Prediction(NamedTuple):
    """Means (arms, m), control first, and whether the fit behind them converged.

    ``change`` (arms, m) is what a learner that was still improving added to them last.
    """

    means: Floats
    converged: bool = True
    change: Floats | None = None


# A fit that holds no rows: from any rows' columns (m, p), and maybe other means, to means (k, m).
Trained = Callable[..., Floats]


class Learner(Protocol):
    """A way to learn one task."""

    @property
    def name(self) -> str:
        """What the summary calls it."""

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        """Fit on the rows ``train`` and predict the rows ``test``."""


class Trainable(Learner, Protocol):
    """A learner that does learn, and so can predict further rows."""

    task: Task

    def with_task(self, task: Task) -> "Trainable":
        """Return the learner of a like task, whose rows start with this one's."""


@dataclass(frozen=True)
class Given:
    """Means (arms, n) that need no fitting. Those that we ``estimated`` are bounded as usual."""

    means: Floats
    name: str
    estimated: bool = False
    boosted: bool = False

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        return Prediction(self.means[:, test])


class Learners(NamedTuple):
    """The learners of the propensity, of the outcome, and of any follow-up that differs.

    ``held_out`` has, by their place, the predictions of those that need no further folds.
    ``noise`` is what the seed gives a z statistic through any boosting.
    """

    every: list[Learner]
    held_out: dict[int, Prediction]
    noise: float = 0.0


def predict_fold(learner: Learner, train: Ints, test: Ints, seed: int) -> Prediction:
    """Fit and predict, as a task for a worker."""
    return learner.predict(train, test, seed)
