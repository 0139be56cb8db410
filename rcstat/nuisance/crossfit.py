"""Nuisance values for each row, from models that were fitted on other rows."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.choice import Given, choose_learners
from rcstat.nuisance.folds import leave_one_out
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.task import Prediction, Task, outcome_unit
from rcstat.nuisance.variance import estimate_variances
from rcstat.numerics.arrays import Bools, Floats, Ints, weighted_mean
from rcstat.numerics.parallel import HERE, Workers

_MEAN_FLOOR = 0.01  # As a share of the arm's overall mean.


@dataclass(frozen=True)
class NuisanceValues:
    """Each row's nuisances, in the outcome's units.

    Attributes
    ----------
    propensity : (n,)
        P(treated), the paper's pi_1.
    means : (2, n)
        mu_0 and mu_1.
    bounded : (n,)
        Where the estimated propensity was moved in from near 0 or 1.
    variances : (2, n) or None
        The outcome's variance under each arm, for the methods that model it.
    """

    propensity: Floats
    means: Floats
    bounded: Bools
    converged: bool
    variances: Floats | None = None

    @property
    def total_mean(self) -> Floats:
        """The paper's S."""
        return self.means.sum(axis=0)

    @property
    def arm_probabilities(self) -> Floats:
        """The probability (2, n) of control and of treatment."""
        return np.array([1 - self.propensity, self.propensity])

    @classmethod
    def average(cls, values: "list[NuisanceValues]") -> "NuisanceValues":
        """Average over repeated splits."""
        if len(values) == 1:
            return values[0]
        variances = [v.variances for v in values if v.variances is not None]
        return cls(
            np.mean([v.propensity for v in values], axis=0),
            np.mean([v.means for v in values], axis=0),
            np.mean([v.bounded for v in values], axis=0) >= 0.5,
            all(v.converged for v in values),
            np.mean(variances, axis=0) if variances else None,
        )


class NuisanceModels:
    """The chosen learners, ready to be fitted on any rows of one sample."""

    def __init__(self, sample: Sample, spec: Nuisance, seed: int, workers: Workers = HERE) -> None:
        self.sample, self.workers = sample, workers
        self._unit = outcome_unit(sample)
        self._outcome_task = Task.outcome(sample)
        arms = [[self._outcome_task.target[sample.treated == arm].mean()] for arm in (False, True)]
        self._floor = _MEAN_FLOOR * np.maximum(arms, 1e-6)
        self.propensity, self.outcome = choose_learners(sample, spec, self._outcome_task, seed)

    @property
    def all_given(self) -> bool:
        """Whether there is nothing to fit."""
        return isinstance(self.propensity, Given) and isinstance(self.outcome, Given)

    def predict(self, pairs: list[tuple[Ints, Ints]], seed: int) -> NuisanceValues:
        """Fit and predict each ``(train, test)`` pair. The test sets must cover the sample."""
        sample = self.sample
        propensity, means = np.empty(len(sample)), np.empty((2, len(sample)))
        converged = True
        fits = self.workers.map(self._predict_pair, [(*pair, seed) for pair in pairs], "nuisances")
        for (_, test), (arms, outcomes) in zip(pairs, fits, strict=True):
            propensity[test], means[:, test] = arms.means[0], outcomes.means
            converged = converged and arms.converged and outcomes.converged
        means = np.maximum(means, self._floor)
        inside = propensity
        if not isinstance(self.propensity, Given):
            inside = np.clip(propensity, *propensity_bounds(sample))
        return NuisanceValues(inside, means * self._unit, inside != propensity, converged)

    def _predict_pair(self, train: Ints, test: Ints, seed: int) -> tuple[Prediction, Prediction]:
        return self.propensity.predict(train, test, seed), self.outcome.predict(train, test, seed)

    def cross_fit(self, parts: list[Ints], seed: int) -> NuisanceValues:
        """Return each part's nuisances, variances included, from the other parts."""
        pairs = leave_one_out(parts)
        return self.with_variances(self.predict(pairs, seed), pairs, seed)

    def with_variances(
        self, values: NuisanceValues, pairs: list[tuple[Ints, Ints]], seed: int
    ) -> NuisanceValues:
        """Add the outcome's variances to held-out ``values``."""
        by_kernel = isinstance(self.outcome, KernelLearner)
        means = values.means / self._unit
        scaled = estimate_variances(self.sample, self._outcome_task, means, pairs, by_kernel, seed)
        return replace(values, variances=scaled * self._unit**2)


def propensity_bounds(sample: Sample) -> tuple[float, float]:
    """Return the range allowed to an estimated propensity: 1% to 99%, wider for a small arm."""
    share = weighted_mean(sample.treated * 1.0, sample.weights)
    return min(0.01, share / 10), 1 - min(0.01, (1 - share) / 10)
