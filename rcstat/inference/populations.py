"""The populations that an overall ratio can be for: everyone, the treated, and the overlap."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rcstat.design.sample import Sample
from rcstat.nuisance.arms import Nuisances
from rcstat.nuisance.crossfit import NuisanceValues, least_chances
from rcstat.numerics.arrays import Bools, Floats, weighted_mean
from rcstat.numerics.totals import roughly, total

TARGETS = ("all", "treated", "overlap")
_ENOUGH_COUNTERPARTS = 10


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
    unmatched
        The share of this population that has next to no counterparts in one arm.
    """

    members: Floats
    weights: Floats
    unmatched: float

    @classmethod
    def of(cls, sample: Sample, nuisances: Nuisances, target: str) -> "Population":
        """Tilt a sample. With an exposure, e is the treated arm's share of the time at risk."""
        lacking = _without_counterparts(sample, nuisances)
        if target == "all":
            members = np.ones(len(sample))
            weights = 1 / nuisances.arm_probabilities
            unmatched = lacking.any(axis=0)
        else:
            assert isinstance(nuisances, NuisanceValues)
            # Bounds would only distort weights that are small anyway.
            e = expit(nuisances.log_odds + nuisances.follow_up)
            if target == "treated":
                tilt = e
                derivative = 1.0
                weights = np.array([e / nuisances.arm_probabilities[0], np.ones(len(e))])
                unmatched = lacking[0]
            else:
                tilt = e * (1 - e)
                derivative = 1 - 2 * e
                weights = np.array([e, 1 - e])
                unmatched = np.zeros(len(e), dtype=bool)
            known = sample.propensity is not None and not np.any(nuisances.follow_up)
            members = tilt if known else tilt + derivative * (sample.treated - e)
        shares = sample.weights * sample.exposure * members
        with roughly():
            share = weighted_mean(np.asarray(unmatched, dtype=float), shares)
        return cls(members, weights, float(np.clip(share, 0, 1)))


def _without_counterparts(sample: Sample, nuisances: Nuisances) -> Bools:
    """Mark the rows (k, n) that had next to no chance of each arm.

    A propensity that was given is never bounded, so small chances do no harm if they add up.
    """
    chances = nuisances.chances
    least = least_chances(sample)[:, None]
    small = chances < least
    scarce = total((chances * small).sum(axis=1, keepdims=True)) < _ENOUGH_COUNTERPARTS
    return (small & scarce) | (nuisances.bounded & (chances < 2 * least))
