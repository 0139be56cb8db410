"""Nuisance values for each row, from models that were fitted on other rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import expit, logit

from rcstat.design.sample import Sample
from rcstat.nuisance.calibration import recalibrate
from rcstat.nuisance.choice import Given, choose_learners
from rcstat.nuisance.estimator import EstimatorLearner
from rcstat.nuisance.folds import learning_rows, leave_one_out, pilot_rows
from rcstat.nuisance.glm import GLMLearner, all_without_each
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.task import Learner, Prediction, Task, outcome_unit
from rcstat.nuisance.variance import estimate_variances
from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.numerics.parallel import HERE, Workers
from rcstat.numerics.totals import total

_MEAN_FLOOR = 0.01  # As a share of the arm's overall mean.
_LEAST_CHANCE = 1e-8


@dataclass(frozen=True)
class NuisanceValues:
    """Each row's nuisances, in the outcome's units.

    Attributes
    ----------
    propensity : (n,)
        P(treated), the paper's pi_1, within its bounds.
    log_odds : (n,)
        Its log odds before it was bounded.
    means : (2, n)
        mu_0 and mu_1.
    bounded : (n,)
        Where the estimated propensity was moved in from near 0 or 1.
    variances : (2, n) or None
        The outcome's variance under each arm, for the methods that model it.
    follow_up : (n,) or 0
        The log of the mean exposure under treatment over that under control.
    """

    propensity: Floats
    log_odds: Floats
    means: Floats
    bounded: Bools
    converged: bool
    variances: Floats | None = None
    follow_up: Floats | float = 0.0

    @classmethod
    def of(
        cls, sample: Sample, propensity: Floats, estimated: bool, means: Floats, converged: bool
    ) -> "NuisanceValues":
        """Put the values together. A propensity that was ``estimated`` is bounded."""
        inside = propensity
        if estimated:
            control, treated = least_chances(sample)
            inside = np.clip(propensity, treated, 1 - control)
        return cls(inside, log_odds(propensity), means, inside != propensity, converged)

    @property
    def total_mean(self) -> Floats:
        """The paper's S."""
        return self.means.sum(axis=0)

    @property
    def chances(self) -> Floats:
        """Each row's chance (2, n) of control and of treatment."""
        return np.array([1 - self.propensity, self.propensity])

    @property
    def trends(self) -> Floats:
        """For each arm (2, n), the direction in which its rows run out."""
        return np.broadcast_to(self.log_odds, self.means.shape)

    @property
    def arm_probabilities(self) -> Floats:
        """The probability (2, n) of control and of treatment, for a moment of time at risk.

        Rows count in proportion to their exposure, so an arm that is followed longer counts more.
        """
        treated = self.propensity
        if np.any(self.follow_up):
            treated = expit(logit(treated) + self.follow_up)
        return np.array([1 - treated, treated])

    def take(self, rows: Ints) -> "NuisanceValues":
        """Return the values of the given rows."""
        arrays = {f.name: getattr(self, f.name) for f in fields(self)}
        return replace(self, **{k: a[..., rows] for k, a in arrays.items() if np.ndim(a)})

    @classmethod
    def average(cls, values: "list[NuisanceValues]") -> "NuisanceValues":
        """Average over repeated splits."""
        if all(each is values[0] for each in values):
            return values[0]
        variances = [v.variances for v in values if v.variances is not None]
        return cls(
            np.mean([v.propensity for v in values], axis=0),
            np.mean([v.log_odds for v in values], axis=0),
            np.mean([v.means for v in values], axis=0),
            np.mean([v.bounded for v in values], axis=0) >= 0.5,
            all(v.converged for v in values),
            np.mean(variances, axis=0) if variances else None,
            sum(v.follow_up for v in values) / len(values),
        )


@dataclass(frozen=True)
class Units:
    """The ``size`` of outcome that learners take as 1, and each arm's ``floor`` (2, 1) in it."""

    size: float
    floor: Floats

    @classmethod
    def of(cls, sample: Sample) -> "Units":
        """Measure a sample of two arms."""
        size = outcome_unit(sample)
        means = [[sample.outcome[rows].mean() / size] for rows in sample.received]
        return cls(size, _MEAN_FLOOR * np.maximum(means, 1e-6))

    def restore(self, means: Floats) -> Floats:
        """Return a learner's means (2, m) in the outcome's units, and above zero."""
        return np.maximum(means, self.floor) * self.size


class NuisanceModels:
    """The chosen learners, ready to be fitted on any rows of one sample.

    Attributes
    ----------
    rows, for_pilots
        Those that the learners are tuned on, and those that pilots learn from.
    settled
        Every row's nuisances, where no learner needs folds. No split changes them then.
    """

    def __init__(self, sample: Sample, spec: Nuisance, seed: int, workers: Workers = HERE) -> None:
        self.sample = sample
        self.workers = workers
        self.rows = learning_rows(sample, seed)
        self.for_pilots = pilot_rows(sample, seed)
        self.units = Units.of(sample)
        self._outcome_task = Task.outcome(sample)
        chosen = choose_learners(sample, spec, self._outcome_task, self.rows, seed)
        self.propensity = chosen.propensity
        self.outcome = chosen.outcome
        self.follow_up = chosen.follow_up
        self.names = (chosen.propensity.name, chosen.outcome.name)
        self._learners = [learner for learner in chosen if learner is not None]
        self._unsplit = _without_folds(self._learners)
        self.settled: NuisanceValues | None = None
        if len(self._unsplit) == len(self._learners):
            self.settled = self.with_variances(self._values(self._unsplit), None, seed)

    @property
    def all_given(self) -> bool:
        """Whether there is nothing to fit."""
        return isinstance(self.propensity, Given) and isinstance(self.outcome, Given)

    def unsplit(self, learner: GLMLearner) -> Floats:
        """Return one of the GLMs' means (arms, n), each from a fit without its row or cluster."""
        return self._unsplit[[each is learner for each in self._learners].index(True)].means

    def predict(self, pairs: list[tuple[Ints, Ints]], seed: int) -> NuisanceValues:
        """Fit and predict each ``(train, test)`` pair. The test sets must cover the sample."""
        return self._values(self._by_folds(range(len(self._learners)), pairs, seed))

    def _by_folds(
        self, places: Sequence[int], pairs: list[tuple[Ints, Ints]], seed: int
    ) -> dict[int, Prediction]:
        learners = [self._learners[place] for place in places]
        tasks = [(learners, train, test, seed) for train, test in pairs]
        by_learner = zip(*self.workers.map(_predict_pair, tasks, "nuisances"), strict=True)
        return {
            place: joined(self._learners[place], found, pairs, len(self.sample), seed)
            for place, found in zip(places, by_learner, strict=True)
        }

    def _values(self, found: dict[int, Prediction]) -> NuisanceValues:
        """Bound and put together the learners' predictions, which are given by their place."""
        (propensity,), means, *exposures = (found[place].means for place in sorted(found))
        follow_up: Floats | float = 0.0
        if exposures:
            control, treated = exposures[0]
            follow_up = np.log(treated / control)
        estimated = not isinstance(self.propensity, Given) or self.propensity.estimated
        converged = all(prediction.converged for prediction in found.values())
        means = self.units.restore(means)
        values = NuisanceValues.of(self.sample, propensity, estimated, means, converged)
        return replace(values, follow_up=follow_up)

    def cross_fit(self, parts: list[Ints], seed: int) -> NuisanceValues:
        """Return each row's nuisances, variances included, from other rows.

        A GLM leaves out just that row or its cluster. Any other learner leaves out its part.
        """
        if self.settled is not None:
            return self.settled
        pairs = leave_one_out(parts)
        places = [place for place in range(len(self._learners)) if place not in self._unsplit]
        values = self._values(self._unsplit | self._by_folds(places, pairs, seed))
        by_kernel = isinstance(self.outcome, KernelLearner)
        return self.with_variances(values, pairs if by_kernel else None, seed)

    def with_variances(
        self, values: NuisanceValues, pairs: list[tuple[Ints, Ints]] | None, seed: int
    ) -> NuisanceValues:
        """Add the outcome's variances to held-out ``values``."""
        by_kernel = isinstance(self.outcome, KernelLearner)
        means = values.means / self.units.size
        task = self._outcome_task
        scaled = estimate_variances(
            self.sample,
            task,
            means,
            self.rows if pairs is None else pairs,
            values.follow_up,
            by_kernel,
            seed,
        )
        return replace(values, variances=scaled * self.units.size**2)


def _without_folds(learners: list[Learner]) -> dict[int, Prediction]:
    """Return, by their place, the held-out predictions of the learners that need no folds."""
    glms = {place: each for place, each in enumerate(learners) if isinstance(each, GLMLearner)}
    given = {place: each for place, each in enumerate(learners) if isinstance(each, Given)}
    found = dict(zip(glms, all_without_each(list(glms.values())), strict=True))
    return found | {place: Prediction(each.means) for place, each in given.items()}


def _predict_pair(learners: list[Learner], train: Ints, test: Ints, seed: int) -> list[Prediction]:
    return [learner.predict(train, test, seed) for learner in learners]


def joined(
    learner: Learner,
    found: Sequence[Prediction],
    pairs: list[tuple[Ints, Ints]],
    n_known: int,
    seed: int,
) -> Prediction:
    """Put a learner's predictions for the test sets together. ``n_known`` rows have a target."""
    n = max(int(test.max(initial=0)) for _, test in pairs) + 1
    means: Floats = np.empty((len(found[0].means), n))
    for (_, test), prediction in zip(pairs, found, strict=True):
        means[:, test] = prediction.means
    if isinstance(learner, EstimatorLearner) and learner.needs_calibration:
        held_out = np.concatenate([np.setdiff1d(test, train) for train, test in pairs])
        means = recalibrate(learner.task, means, np.sort(held_out[held_out < n_known]), seed)
    return Prediction(means, all(prediction.converged for prediction in found))


def log_odds(chances: Floats) -> Floats:
    """Return finite log odds."""
    return logit(chances.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE))


def least_chances(sample: Sample) -> Floats:
    """Return the bound (k,) on each arm's estimated chance: 1%, or less for a small arm."""
    shares = total(sample.received @ sample.weights) / total(sample.weights.sum())
    return np.minimum(0.01, shares / 10)
