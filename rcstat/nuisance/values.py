"""Each row's held-out nuisances, under each arm."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from rcstat.design.sample import Sample
from rcstat.numerics.arrays import Bools, Floats, Ints

LEAST_PROPENSITY = 1e-8


@dataclass(frozen=True)
class Nuisances:
    """Every array is (K, n), with the control first, and in the outcome's units.

    Attributes
    ----------
    propensities, bounded
        pi_a within its bounds, and where it was moved there.
    log_odds
        Those of pi_a before it was bounded.
    means, variances
        mu_a, and the outcome's variance where it is modelled.
    follow_up
        With an exposure, the log of its mean under each arm over its mean given X alone.
    change
        What the last trees and local means added to the means, if those were undersmoothed.
    seed_noise
        The standard deviation that they give a z statistic between seeds, whatever the split.
    """

    propensities: Floats
    bounded: Bools
    log_odds: Floats
    means: Floats
    converged: bool = True
    variances: Floats | None = None
    follow_up: Floats | None = None
    change: Floats | None = None
    seed_noise: float = 0.0

    @classmethod
    def of_pair(
        cls, propensity: Floats, bounds: Floats | None, means: Floats, converged: bool
    ) -> "Nuisances":
        """Take P(treated) (n,). An estimated one has ``bounds`` (2,), for control and treatment."""
        inside = propensity if bounds is None else np.clip(propensity, bounds[1], 1 - bounds[0])
        bounded = np.broadcast_to(inside != propensity, means.shape)
        odds = np.outer([-1, 1], log_odds(propensity))
        return cls(np.array([1 - inside, inside]), bounded, odds, means, converged)

    def with_follow_up(self, log_exposures: Floats) -> "Nuisances":
        """Add the log of each arm's mean exposure (K, n), up to a constant for each row."""
        mean = (self.propensities * np.exp(log_exposures)).sum(axis=0)
        return replace(self, follow_up=log_exposures - np.log(mean / self.propensities.sum(axis=0)))

    @property
    def propensity(self) -> Floats:
        """The paper's pi_1, where two arms are compared."""
        return self.propensities[-1]

    @property
    def total_mean(self) -> Floats:
        """The paper's S, where two arms are compared."""
        return self.means.sum(axis=0)

    @property
    def log_exposure_ratio(self) -> Floats | float:
        """The log of the mean exposure under treatment over that under control."""
        return 0.0 if self.follow_up is None else self.follow_up[-1] - self.follow_up[0]

    @property
    def arm_probabilities(self) -> Floats:
        """Each arm's share of the time at risk. Without an exposure, they are the propensities."""
        if self.follow_up is None:
            return self.propensities
        return self.propensities * np.exp(self.follow_up)

    def _part(self, key: Any) -> "Nuisances":
        return replace(self, **{name: a[key] for name, a in vars(self).items() if np.ndim(a)})

    def of_arms(self, places: list[int]) -> "Nuisances":
        """Return the values of some of the arms."""
        return self if len(places) == len(self.means) else self._part(places)

    def take(self, rows: Ints) -> "Nuisances":
        """Return the values of the given rows."""
        return self._part(np.s_[:, rows])

    @classmethod
    def average(cls, values: "list[Nuisances]") -> "Nuisances":
        """Average over repeated splits."""
        first = values[0]
        if all(each is first for each in values):
            return first
        names = [name for name, array in vars(first).items() if np.ndim(array)]
        means = {name: np.mean([getattr(each, name) for each in values], axis=0) for name in names}
        means["bounded"] = means["bounded"] >= 0.5
        found = replace(first, converged=all(each.converged for each in values), **means)
        return found if found.follow_up is None else found.with_follow_up(found.follow_up)


def log_odds(propensities: Floats) -> Floats:
    """Return finite log odds."""
    return logit(propensities.clip(LEAST_PROPENSITY, 1 - LEAST_PROPENSITY))


def propensity_bounds(sample: Sample) -> Floats:
    """Return the least (k,) that each arm's estimated propensity may be: 1%, or less if rare."""
    shares = sample.received @ sample.weights / sample.weights.sum()
    return np.minimum(0.01, shares / 10)
