"""Target populations: everyone (ATE), the treated (ATT), and the overlap weights' (ATO)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from rcstat.design.sample import Sample
from rcstat.nuisance.values import Nuisances, propensity_bounds
from rcstat.numerics.arrays import Bools, Floats, weighted_mean

TARGETS = ("all", "treated", "overlap")
_ENOUGH_EXPECTED = 10
_HEAVY = 5.0  # As a multiple of the arm's mean weight.


class Thresholds(NamedTuple):
    """For each arm (k, 1), the propensity under which one is small, and a heavy weight."""

    propensity: Floats
    weight: Floats

    def of_arms(self, places: list[int]) -> "Thresholds":
        """Return those of some of the arms."""
        return Thresholds(self.propensity[places], self.weight[places])


@dataclass(frozen=True)
class Population:
    """The whole population, tilted by a function h of the propensity e.

    ========  ===========  ======================
    target    h            H
    ========  ===========  ======================
    all       1            1
    treated   e            A
    overlap   e (1 - e)    h + (1 - 2 e) (A - e)
    ========  ===========  ======================

    A is 1 for the treated. H is h corrected for the error in e, so with a known e it is h.

    Attributes
    ----------
    members : (n,)
        H.
    weights : (k, n)
        ``h / pi_a``, which a row has under the arm that it received.
    needed
        The arms that must have counterparts for these people.
    """

    members: Floats
    weights: Floats
    needed: list[int]
    thresholds: Thresholds

    @classmethod
    def of(
        cls, sample: Sample, nuisances: Nuisances, target: str, thresholds: Thresholds | None = None
    ) -> "Population":
        """Tilt a sample. With an exposure, e is the treated arm's share of the time at risk."""
        if target == "all":
            members = np.ones(len(sample))
            weights = 1 / nuisances.arm_probabilities
            needed = list(range(len(weights)))
        else:
            # Bounds would only distort weights that are small anyway.
            e = expit(nuisances.log_odds[1] + nuisances.log_exposure_ratio)
            if target == "treated":
                tilt = e
                derivative = 1.0
                weights = np.array([e / nuisances.arm_probabilities[0], np.ones(len(e))])
                needed = [0]
            else:
                tilt = e * (1 - e)
                derivative = 1 - 2 * e
                weights = np.array([e, 1 - e])
                needed = []
            known = sample.propensity is not None and nuisances.follow_up is None
            members = tilt if known else tilt + derivative * (sample.treated - e)
        if thresholds is None:
            means = np.array(list(map(weighted_mean, weights, sample.received * 1.0)))
            thresholds = Thresholds(propensity_bounds(sample)[:, None], _HEAVY * means[:, None])
        return cls(members, weights, needed, thresholds)

    def tilt(self, nuisances: Nuisances) -> Floats:
        """Return h (n,)."""
        return self.weights[0] * nuisances.arm_probabilities[0]

    def expected_small(self, nuisances: Nuisances) -> Floats:
        """Return how many rows (k,) each arm is expected to get where its propensity is small."""
        propensities = nuisances.propensities
        return (propensities * (propensities < self.thresholds.propensity)).sum(axis=1)

    def unmatched(self, nuisances: Nuisances, expected_small: Floats) -> Bools:
        """Mark the rows (n,) in which positivity nearly fails.

        A propensity that was given is never bounded, so small ones do no harm if they add up.
        """
        propensities = nuisances.propensities
        least = self.thresholds.propensity
        scarce = (propensities < least) & (expected_small[:, None] < _ENOUGH_EXPECTED)
        lacking = scarce | (nuisances.bounded & (propensities < 2 * least))
        return np.asarray(lacking[self.needed].any(axis=0))
