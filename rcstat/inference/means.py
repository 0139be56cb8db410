"""Doubly robust means of the outcome under each arm, and smooth functions of them."""

from dataclasses import dataclass

import numpy as np

from rcstat.design.sample import Sample
from rcstat.inference.reference import Reference
from rcstat.nuisance.crossfit import NuisanceValues
from rcstat.numerics.arrays import Floats, Ints, sum_by_cluster


@dataclass(frozen=True)
class Scores:
    """Each row's unbiased guess at its mean under each arm.

    Attributes
    ----------
    arms : (2, n)
        ``mu_a + 1{T = a} (Y - mu_a) / pi_a``, for control and then for treatment.
    shares : (n,)
        Each row's share of the population, or with an exposure of the time at risk. They sum to 1.
    """

    arms: Floats
    shares: Floats
    groups: Ints | None
    reference: Reference

    @classmethod
    def of(cls, sample: Sample, nuisances: NuisanceValues, estimator: str = "dr") -> "Scores":
        """Score a sample. ``estimator="ipw"`` takes every mu as zero.

        Each arm's mu is first rescaled until its weighted residuals sum to zero. That keeps the
        overall means positive, and changes nothing asymptotically where mu is right.
        """
        shares = sample.weights * sample.exposure
        inverse = np.array([~sample.treated, sample.treated]) / nuisances.arm_probabilities
        means = nuisances.means * (estimator == "dr")
        if estimator == "dr":
            observed, expected = (inverse * sample.outcome) @ shares, (inverse * means) @ shares
            means = means * np.maximum(observed / expected, 1e-3)[:, None]
        arms = means + inverse * (sample.outcome - means)
        return cls(arms, shares / shares.sum(), sample.groups, Reference.of(sample))

    def influence(self, values: Floats) -> Floats:
        """Return each independent unit's part (units, k) in the error of the means of (k, n)."""
        centred = self.shares * (values - (values @ self.shares)[:, None])
        # With clusters, allow for the degrees of freedom used.
        df = self.reference.df
        return sum_by_cluster(centred.T, self.groups) * (1 if df is None else np.sqrt(1 + 2 / df))

    def log_ratio(self, among: Floats | float = 1.0) -> tuple[float, float]:
        """Return ``log(E[mu1] / E[mu0])`` and its standard error, among the rows marked 1."""
        arms = self.arms * among
        # Within a small group a mean can fall below zero. The floor gives it a very wide interval.
        means = np.maximum(arms @ self.shares, 1e-3 * np.abs(arms).mean() + 1e-150)
        error = self.influence((arms[1] / means[1] - arms[0] / means[0])[None])
        return float(np.log(means[1] / means[0])), float(np.linalg.norm(error))
