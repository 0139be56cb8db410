"""Rubin's rules, which combine the estimates from m imputations of one study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rcstat.estimation.slope import Slopes
from rcstat.inference.average import ArmMeans, Average
from rcstat.inference.difference import Difference
from rcstat.inference.direction import row_space
from rcstat.inference.reference import Reference, Student
from rcstat.inference.strata import Comparison, Stratum
from rcstat.numerics.arrays import Floats

_LEAST_SHARE = 1e-4  # Keeps the degrees of freedom finite where the imputations agree.


@dataclass(frozen=True)
class Combined:
    """The mean of m estimates, or of m arrays of them, and the two parts of its variance.

    Attributes
    ----------
    within
        The mean of the estimates' own variances.
    added
        ``1 + 1/m`` times the variance between them.
    """

    estimate: Any
    within: Any
    added: Any
    m: int

    @classmethod
    def of(cls, estimates: Any, errors: Any) -> "Combined":
        """Combine estimates (m, ...) that have these standard errors. One stays as it is."""
        m = len(estimates)
        added = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1) if m > 1 else 0.0
        return cls(np.mean(estimates, axis=0), np.mean(np.square(errors), axis=0), added, m)

    @property
    def se(self) -> Any:
        """The standard error."""
        return np.sqrt(self.within + self.added)

    @property
    def share(self) -> Any:
        """The share of the variance that the missing values cause, lambda."""
        return self.added / np.maximum(self.within + self.added, 1e-300)

    def df(self, complete: float | None) -> Any:
        """Return Barnard and Rubin's degrees of freedom, given those that whole data would have."""
        share = np.clip(self.share, _LEAST_SHARE, 1 - _LEAST_SHARE)
        return _within_complete((self.m - 1) / share**2, share, complete)

    def reference(self, complete: Reference) -> Reference:
        """Return what to refer the estimate to."""
        return Student(complete.df, self.df(complete.df)) if self.m > 1 else complete

    def missing_information(self, complete: float | None) -> Any:
        """Return the fraction of missing information."""
        return self.share + (1 - self.share) * 2 / (self.df(complete) + 3)


def _within_complete(df: Any, share: Any, complete: float | None) -> Any:
    """Hold degrees of freedom under those of the data that were observed."""
    if complete is None:
        return df
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    return df * observed / (df + observed)


@dataclass(frozen=True)
class Imputed(Reference):
    """The reference for the pooled slopes of ``members``.

    Anything but a combination of the slopes gets the fewest degrees of freedom that any slope has.
    """

    members: list[Slopes] = field(default_factory=list)

    def _covariances(self) -> tuple[Floats, Floats]:
        within = np.mean([each.covariance for each in self.members], axis=0)
        between = np.atleast_2d(np.cov([each.values for each in self.members], rowvar=False))
        return within, (1 + 1 / len(self.members)) * between

    @property
    def slopes(self) -> Slopes:
        """The pooled slopes."""
        within, added = self._covariances()
        values = np.mean([each.values for each in self.members], axis=0)
        return Slopes(values, within + added, all(each.converged for each in self.members))

    def combined(self, combinations: Floats | None = None) -> Combined:
        """Combine each slope, or each of some combinations (k, p) of them."""
        members = self.members
        if combinations is not None:
            members = [each.mapped(combinations) for each in members]
        errors = [np.sqrt(each.covariance.diagonal().clip(0)) for each in members]
        return Combined.of([each.values for each in members], errors)

    @property
    def t_df(self) -> float:
        return float(self.combined().df(self.df).min())

    def along(self, combinations: Floats) -> Reference:
        return self.combined(combinations).reference(self)

    def together(self, slopes: Slopes, combinations: Floats) -> tuple[Slopes, Reference]:
        """Li, Raghunathan and Rubin's D1: the variance within, times its mean relative rise.

        A few imputations cannot estimate the whole matrix between them. One combination is tested
        as it is alone.
        """
        within, added = self._covariances()
        errors = np.sqrt(within.diagonal())
        rows = row_space(combinations * errors) / errors
        if len(rows) <= 1:
            return slopes, Student(self.df, self.along(rows).t_df.min(initial=np.inf))
        rise = np.trace(np.linalg.solve(rows @ within @ rows.T, rows @ added @ rows.T)) / len(rows)
        rise = max(float(rise), _LEAST_SHARE)
        count = len(rows) * (len(self.members) - 1)
        if count > 4:
            df = 4 + (count - 4) * (1 + (1 - 2 / count) / rise) ** 2
        else:
            df = count * (1 + 1 / len(rows)) * (1 + 1 / rise) ** 2 / 2
        complete = None if self.df is None else max(self.df - len(rows) + 1, 1)
        reference = Student(self.df, _within_complete(df, rise / (1 + rise), complete))
        return Slopes(slopes.values, (1 + rise) * within, slopes.converged), reference


def pool_averages(averages: Sequence[Average], complete: Reference) -> Average:
    """Combine overall ratios on the log scale."""
    ratio = Combined.of([each.log_ratio for each in averages], [each.se for each in averages])
    means = difference = None
    held = [each.means for each in averages if each.means is not None]
    if len(held) == len(averages):
        arms = Combined.of([each.values for each in held], [each.errors for each in held])
        means = ArmMeans(arms.estimate, arms.se, held[0].ceiling)
        gaps = Combined.of(*zip(*(each.difference[:2] for each in averages), strict=True))
        difference = Difference(gaps.estimate, gaps.se, means.ceiling, gaps.reference(complete))
    unmatched = float(np.mean([each.unmatched for each in averages]))
    reference = ratio.reference(complete)
    return Average(
        float(ratio.estimate),
        float(ratio.se),
        unmatched,
        means,
        reference,
        pooled_difference=difference,
    )


def pool_strata(strata: Sequence[Stratum]) -> Stratum:
    """Combine one subgroup's results. It has a ratio only if every imputation gives it one."""
    if len(strata) == 1:
        return strata[0]
    means = np.mean([each.means for each in strata], axis=0)
    log_ratio = _pool_contrasts([each.log_ratio for each in strata])
    difference = _pool_contrasts([each.difference for each in strata])
    return Stratum(means, log_ratio, difference, all(each.trusted for each in strata))


def _pool_contrasts(found: Sequence[Comparison | None]) -> Comparison | None:
    """The imputations are further units, which all strata share."""
    contrasts = [each for each in found if each is not None]
    m = len(contrasts)
    if m < len(found):
        return None
    estimates = np.array([each.estimate for each in contrasts])
    combined = Combined.of(estimates, np.sqrt([each.variance for each in contrasts]))
    between = (estimates - combined.estimate) * np.sqrt((1 + 1 / m) / (m - 1))
    clusters = np.zeros((max(len(each.shared) for each in contrasts), m))
    for column, each in zip(clusters.T, contrasts, strict=True):
        column[: len(each.shared)] = each.shared / np.sqrt(m)
    shared = np.concatenate([between, clusters.ravel()])
    df = combined.df(float(np.mean([each.df for each in contrasts])))
    return Comparison(float(combined.estimate), float(combined.se**2), shared, float(df))
