"""The covariance that a study like this one would have, under a truth that the user names.

The control's means stay as they were. The treated arm's become those times the planned ratio, and
each residual is rescaled to its new mean. An estimate's influence is then ``a e``, where e is the
residual at unit variance, and its variance is a sandwich.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.task import Task
from rcstat.nuisance.values import Nuisances
from rcstat.nuisance.variance import variances_of_events
from rcstat.numerics.arrays import (
    Floats,
    standardise,
    sum_by_cluster,
    unit_products,
    weighted_covariance,
    weighted_mean,
    with_intercept,
)

_MOST_RISK = 0.98
# The prior on the variance's power of the mean, which is 1 for counts and 2 for costs.
_POWER, _POWER_SD = 1.5, 0.5
_LARGEST_EXPONENT = 20
_FEW_EVENTS = 10  # A direction that rests on so many takes half of its variance from the model.


class Planned(NamedTuple):
    """A covariance (d, d) at the study's size.

    Attributes
    ----------
    excess
        The share that corrections for a small sample add to it there. It falls as 1 / n.
    relative_se
        Its relative standard error, as this study estimates it.
    capped
        The share of the people whose planned mean had to be held under its bound.
    kept
        The share of the planned slopes that is then left.
    """

    covariance: Floats
    excess: float
    relative_se: float
    capped: float
    kept: float = 1.0


@dataclass(frozen=True)
class PilotStudy:
    """A fitted study's rows, and the nuisances (2, n) of the two arms that it compares."""

    sample: Sample
    nuisances: Nuisances

    def _own(self, by_arm: Floats) -> Floats:
        """Pick each row's own arm. Rows of any further arms get zero."""
        return (by_arm * self.sample.received).sum(axis=0)

    @cached_property
    def _residuals(self) -> Floats:
        return self._own(self.sample.outcome - self.nuisances.means)

    @cached_property
    def _power(self) -> float:
        """The power of the mean that an unbounded outcome's variance follows."""
        rows = self.sample.paired
        means = self._own(self.nuisances.means)[rows]
        squares = (self._residuals**2 * self.sample.exposure)[rows] / means**_POWER
        squares /= squares.mean()
        logs = np.log(means) - np.log(means).mean()
        slope = logs @ (squares - 1) / (logs @ logs + squares.var() / _POWER_SD**2 + 1e-9)
        return float(np.clip(_POWER + slope, 0, 2))

    def _shape(self, means: Floats) -> Floats:
        if (ceiling := self.sample.ceiling) is None:
            return means**self._power
        return means * (ceiling - means).clip((1 - _MOST_RISK) * ceiling)

    @cached_property
    def _variances(self) -> Floats:
        """The outcome's, under each arm (2, n), up to a factor."""
        modelled = self.nuisances.variances
        if modelled is None or self.sample.event_value is not None:
            return self._shape(self.nuisances.means) / self.sample.exposure
        return modelled

    def _truth(self, log_ratios: Floats, overall: float) -> tuple[Floats, Floats, float]:
        """Return the planned means and variances (2, n), at an overall ratio."""
        control = self.nuisances.means[0]
        sizes = self.sample.weights * self.sample.exposure
        log_ratios = log_ratios - log_ratios.mean()
        treated = control * np.exp(log_ratios.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        treated *= overall * (sizes @ control) / (sizes @ treated)
        most = self.sample.ceiling or np.inf
        means = np.array([control, treated.clip(max=_MOST_RISK * most)])
        variances = self._variances * self._shape(means) / self._shape(self.nuisances.means)
        return means, variances, weighted_mean(1.0 * (treated > most), sizes)

    def of_slopes(self, slopes: Floats, overall: float) -> Planned:
        """Return the covariance of the efficient estimate of some true ``slopes`` (p,)."""
        sample = self.sample
        index = sample.covariates @ slopes
        means, variances, capped = self._truth(index, overall)
        probabilities = self.nuisances.arm_probabilities
        working = variances
        if (event := sample.event_value) is not None:
            of_events = variances_of_events(Task.outcome(sample))
            working = event**2 * of_events(sample.covariates, means / event)
        weights = sample.weights / (working / means**2 / probabilities).sum(axis=0)
        design = with_intercept(standardise(sample.covariates))
        pulls = design @ np.linalg.inv((design.T * weights) @ design)
        leverage = weights * np.sum(pulls * design, axis=1)
        sizes = weights * self._own([[-1], [1]] * np.sqrt(variances) / means / probabilities)
        loadings = pulls[:, 1:] / sample.covariates.std(axis=0) * sizes[:, None]
        found = self._sandwich(loadings, leverage, capped)
        if not (capped and slopes.any()):
            return found
        rise = weighted_covariance(index, np.log(means[1] / means[0]), weights)
        kept = rise / weighted_covariance(index, index, weights)
        return found._replace(kept=float(np.clip(kept, 1e-6, 1)))

    def of_overall(self, slopes: Floats, overall: float) -> Planned:
        """Return the variance (1, 1) of the overall log ratio by AIPW."""
        sample = self.sample
        means, variances, capped = self._truth(sample.covariates @ slopes, overall)
        shares = sample.weights * sample.exposure / (sample.weights @ sample.exposure)
        gradient = [[-1], [1]] / (means @ shares)[:, None]
        sizes = self._own(gradient * np.sqrt(variances) / self.nuisances.arm_probabilities)
        found = self._sandwich((shares * sizes)[:, None], shares, capped)
        between = unit_products((shares * (gradient * means).sum(axis=0))[:, None], sample.groups)
        return found._replace(covariance=found.covariance + between)

    def _sandwich(self, loadings: Floats, leverage: Floats, capped: float) -> Planned:
        """Return the covariance of the sums of ``loadings * e``, shrunk toward a working model's.

        A direction that rests on few events takes the model's variance. The whole is then shrunk
        by Ledoit and Wolf's rule.
        """
        groups = self.sample.groups
        noise = self._residuals / np.sqrt(self._own(self._variances) + 1e-300)
        # In these units every direction has the same variance, were the rows independent.
        root = np.linalg.cholesky(loadings.T @ loadings)
        loadings = np.linalg.solve(root, loadings.T).T
        sizes = np.sum(loadings**2, axis=1)
        kurtosis = np.mean(noise**4) / np.mean(noise**2) ** 2
        observed_share = 1 / (1 + _FEW_EVENTS * kurtosis * sizes)
        working = _WorkingModel.of(self.sample, noise, sizes * observed_share)
        values, axes = np.linalg.eigh(working.covariance(loadings))
        scale = axes * np.sqrt(values.clip(working.variance / 20))
        loadings = np.linalg.solve(scale, loadings.T).T
        units = sum_by_cluster(loadings * (noise * observed_share**0.5)[:, None], groups)
        seen = units.T @ units
        found = (
            seen + np.eye(len(root)) - working.covariance(loadings * observed_share[:, None] ** 0.5)
        )
        squares = np.sum(units**2, axis=1)
        target = np.trace(found) / len(root) * np.eye(len(root))
        error = squares @ squares - np.sum(seen**2) / len(units)
        share = min(error / max(np.sum((found - target) ** 2), 1e-300), 1)
        back = root @ scale
        covariance = back @ (share * target + (1 - share) * found) @ back.T
        unevenness = max(squares @ squares / squares.sum() ** 2 - 1 / len(units), 0)
        leverage = leverage if groups is None else np.bincount(groups, leverage) / (len(root) + 1)
        excess = 2 * weighted_mean(leverage, squares) + unevenness
        return Planned(covariance, excess, unevenness**0.5, capped)


class _WorkingModel(NamedTuple):
    """Residuals have one variance, and in a cluster one covariance within arms and one between."""

    sample: Sample
    variance: float
    within: Floats

    @classmethod
    def of(cls, sample: Sample, noise: Floats, weights: Floats) -> "_WorkingModel":
        roots = np.sqrt(weights)[:, None]
        seen, counts = (_pairs(sample, each).ravel() for each in (roots * noise[:, None], roots))
        return cls(sample, weighted_mean(noise**2, weights), seen / (counts + 1e-9 * weights.sum()))

    def covariance(self, loadings: Floats) -> Floats:
        pairs = np.tensordot(self.within, _pairs(self.sample, loadings), 1)
        return self.variance * loadings.T @ loadings + pairs


def _pairs(sample: Sample, values: Floats) -> Floats:
    """Add up the products (2, d, d) of two rows of a cluster: in one arm, and in different arms."""
    if sample.groups is None:
        return np.zeros((2, values.shape[1], values.shape[1]))
    first, second = (
        sum_by_cluster(values * own[:, None], sample.groups) for own in sample.received
    )
    alike = first.T @ first + second.T @ second - values.T @ values
    return np.array([alike, first.T @ second + second.T @ first])
