"""Doubly robust means of the outcome under each arm, and smooth functions of them."""

from dataclasses import dataclass

import numpy as np

from rcstat.design.sample import Sample
from rcstat.inference.populations import Population
from rcstat.inference.reference import Reference
from rcstat.nuisance.crossfit import NuisanceValues
from rcstat.numerics.arrays import Floats, Ints, standardise, sum_by_cluster

_MAX_LEVERAGE = 0.9


@dataclass(frozen=True)
class Extrapolation:
    """The error of one arm's outcome model, where that arm's weighted rows do not stand for all.

    The model is uncertain in its level, and in its trend along the propensity's log odds, which is
    the direction in which the arm runs out. With good overlap this adds next to nothing.

    Attributes
    ----------
    gaps : (n, d)
        How much each row's score depends on the level and the trend.
    pulls : (d, n)
        Each row's influence on the two.
    inflation : (n,)
        What each row's own weighted residual lacks for having been fitted.
    """

    gaps: Floats
    pulls: Floats
    inflation: Floats

    @classmethod
    def of(
        cls, outcome: Floats, mean: Floats, members: Floats, weights: Floats, terms: Floats
    ) -> "Extrapolation":
        """Linearise a Poisson regression on ``terms`` (d, n), offset by ``mean``, with ``weights``.

        ``members`` is each row's share of the population, which the weights should add up to.
        """
        curvature = weights * mean
        directions = np.linalg.pinv((terms * curvature) @ terms.T, rcond=1e-10) @ terms
        leverage = np.minimum((directions * terms).sum(axis=0) * curvature, _MAX_LEVERAGE)
        residual = weights * (outcome - mean) / (1 - leverage)
        gaps = (terms * ((members - weights) * mean)).T
        return cls(gaps, directions * residual, leverage * residual)

    def influence(self, loadings: Floats) -> Floats:
        """Return each row's further influence (k, n) on the means of ``loadings * scores``."""
        return loadings * self.inflation + (loadings @ self.gaps) @ self.pulls


@dataclass(frozen=True)
class Scores:
    """Each row's unbiased guess at its mean under each arm.

    Attributes
    ----------
    arms : (2, n)
        ``H mu_a + h 1{T = a} (Y - mu_a) / pi_a``, for control and then for treatment. For the
        whole population H and h are 1.
    shares : (n,)
        Each row's share of the population, or with an exposure of the time at risk. They sum to 1.
    """

    arms: Floats
    shares: Floats
    groups: Ints | None
    reference: Reference
    extrapolations: tuple[Extrapolation, ...] = ()

    @classmethod
    def of(
        cls,
        sample: Sample,
        nuisances: NuisanceValues,
        estimator: str = "dr",
        population: Population | None = None,
    ) -> "Scores":
        """Score a sample. ``estimator="ipw"`` takes every mu as zero.

        Each arm's mu is first rescaled until its weighted residuals sum to zero. That keeps the
        overall means positive, and changes nothing asymptotically where mu is right.
        """
        population = population or Population.of(sample, nuisances, "all")
        shares = sample.weights * sample.exposure
        shares = shares / shares.sum()
        inverse = population.inverse
        reference = Reference.of(sample)
        if estimator == "ipw":
            return cls(inverse * sample.outcome, shares, sample.groups, reference)
        observed = (inverse * sample.outcome) @ shares
        expected = (inverse * nuisances.means) @ shares
        means = nuisances.means * np.maximum(observed / expected, 1e-3)[:, None]
        arms = population.members * means + inverse * (sample.outcome - means)
        terms = np.ones((1, len(sample)))
        if np.ptp(nuisances.log_odds) > 1e-9:
            terms = np.vstack([terms, standardise(nuisances.log_odds)])
        members = shares * population.members
        extrapolations = tuple(
            Extrapolation.of(sample.outcome, mean, members, shares * weights, terms)
            for mean, weights in zip(means, inverse, strict=True)
        )
        return cls(arms, shares, sample.groups, reference, extrapolations)

    def influence(self, values: Floats, loadings: Floats | None = None) -> Floats:
        """Return each independent unit's part (units, k) in the error of the means of (k, n).

        ``loadings`` (2, k, n) say how much of each arm's score the values hold. With them, the
        error of the outcome models counts too.
        """
        parts = self.shares * (values - (values @ self.shares)[:, None])
        if loadings is not None:
            for extrapolation, loading in zip(self.extrapolations, loadings, strict=False):
                parts += extrapolation.influence(loading)
        # With clusters, allow for the degrees of freedom used.
        df = self.reference.df
        return sum_by_cluster(parts.T, self.groups) * (1 if df is None else np.sqrt(1 + 2 / df))

    def totals(self, among: Floats | float = 1.0) -> Floats:
        """Return each arm's mean (2,), times the share of the rows that are marked 1."""
        arms = self.arms * among
        # Within a small group a mean can fall below zero. The floor gives it a very wide interval.
        return np.maximum(arms @ self.shares, 1e-3 * np.abs(arms).mean() + 1e-150)

    def log_ratio(self, among: Floats | float = 1.0) -> tuple[float, float]:
        """Return ``log(E[mu1] / E[mu0])`` and its standard error, among the rows marked 1."""
        control, treated = self.totals(among)
        loadings = np.outer([-1 / control, 1 / treated], among * np.ones(len(self.shares)))
        values = (loadings * self.arms).sum(axis=0)
        error = self.influence(values[None], loadings[:, None])
        return float(np.log(treated / control)), float(np.linalg.norm(error))
