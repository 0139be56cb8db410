"""The overall ratio in one population, and whether its interval can be trusted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.sample import Sample
from rcstat.exceptions import InputError, warn
from rcstat.inference.aipw import ArmSums, ScoreTotals
from rcstat.inference.difference import Difference
from rcstat.inference.populations import Population
from rcstat.inference.reference import Reference
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats

_MOST_UNMATCHED = 0.05


def is_ignorable(unmatched: float, se: float) -> bool:
    """Say whether a log ratio can be trusted, if a share of the outcomes is extrapolated.

    An error of a quarter in that extrapolation must move the estimate by under half of its error.
    """
    return unmatched <= min(_MOST_UNMATCHED, 2 * se)


@dataclass(frozen=True)
class ArmMeans:
    """``E[mu0]`` and ``E[mu1]``, their standard errors, and the most that a mean can be."""

    values: Floats
    errors: Floats
    ceiling: float | None

    def intervals(self, critical: float) -> Floats:
        """Return each arm's interval (2, 2), from the log scale."""
        margins = np.minimum(critical * self.errors / self.values, 50)
        return (self.values[:, None] * np.exp(np.outer(margins, [-1, 1]))).clip(0, self.ceiling)


@dataclass(frozen=True)
class Average:
    """``log(E[mu1] / E[mu0])`` and its standard error.

    Attributes
    ----------
    unmatched
        The share of the population in which positivity nearly fails.
    means
        Files of format version 1 do not hold them.
    pooled
        What a ratio that is pooled over imputations is referred to.
    effective_units
        The number of rows or clusters that the variance rests on, in effect. Files do not hold it.
    bias_share
        The share of the squared error that stands for bias. Nor do they hold that.
    """

    log_ratio: float
    se: float
    unmatched: float
    means: ArmMeans | None
    pooled: Reference | None = None
    effective_units: float = np.inf
    bias_share: float = 0.0
    pooled_difference: Difference | None = None

    @classmethod
    def of(cls, sample: Sample, nuisances: Nuisances, target: str = "all") -> "Average":
        """Estimate it for one of ``TARGETS``."""
        population = Population.of(sample, nuisances, target)
        totals = ScoreTotals.of(sample, nuisances, population)
        sums = ArmSums.of(sample, nuisances, population, totals)
        return cls.of_sums(totals, sums, Reference.of(sample), sample.ceiling)

    @classmethod
    def of_sums(
        cls, totals: ScoreTotals, sums: ArmSums, reference: Reference, ceiling: float | None
    ) -> "Average":
        """Estimate it from the sums of all rows."""
        arms = sums.means(totals, reference)
        gradient = [-1, 1] / arms.estimates
        variance = float((gradient @ arms.covariance @ gradient).clip(0))
        return cls(
            log_ratio=float(np.log(arms.estimates[1] / arms.estimates[0])),
            se=variance**0.5,
            unmatched=float(np.clip(sums.unmatched, 0, 1)),
            means=ArmMeans(arms.estimates, arms.errors, ceiling),
            # A unit with most of the weight is fitted so closely that it shows no influence.
            effective_units=float(min(sums.evenness.units[0], sums.evenness.kish[2])),
            bias_share=float(gradient @ sums.scores.bias) ** 2 / max(variance, 1e-300),
        )

    @property
    def difference(self) -> Difference:
        """That of the means. Their covariance follows from their errors and the log ratio's."""
        if self.pooled_difference is not None:
            return self.pooled_difference
        if self.means is None:
            raise InputError(
                "The difference needs the arms' means, which this file's release did not store. "
                "Fit and save the model again."
            )
        values, errors = self.means.values, self.means.errors
        twice_covariance = values.prod() * (((errors / values) ** 2).sum() - self.se**2)
        variance = max(float(errors @ errors - twice_covariance), 0.0)
        return Difference(float(values[1] - values[0]), variance**0.5, self.means.ceiling)

    @property
    def trusted(self) -> bool:
        """Whether positivity fails for so few that extrapolating their outcomes cannot matter."""
        return is_ignorable(self.unmatched, self.se)

    def caution(self, what: str, target: str = "all") -> str | None:
        """Return what to say beside ``what``, an interval that rests on the same rows."""
        if self.trusted:
            return None
        people = "rows" if target == "all" else "treated"
        others = "target='treated' or target='overlap'" if target == "all" else "target='overlap'"
        return (
            f"{what} is not to be trusted: overlap is poor. For {self.unmatched:.1%} of the "
            f"{people} there are next to no counterparts in one arm (positivity nearly fails), so "
            f"the outcome model extrapolates their outcome. Pass {others}, or restrict the "
            "data to people who could have received either arm."
        )

    def warn_of_overlap(self, what: str, target: str = "all") -> None:
        """Give that ``caution`` as a warning."""
        if caution := self.caution(what, target):
            warn(caution)

    def table(self, reference: Reference, alpha: float) -> pd.Series:
        """Return the ratio, with an interval and a test from the log scale."""
        entries = ratio_columns(self.log_ratio, self.se, self.pooled or reference, alpha)
        return pd.Series(entries, name="ratio")

    def mean_intervals(self, reference: Reference, alpha: float) -> Floats:
        """Return each arm's interval (2, 2)."""
        assert self.means is not None
        return self.means.intervals((self.pooled or reference).critical(alpha))


def ratio_columns(log_ratio: Any, se: Any, reference: Reference, alpha: float) -> dict[str, Any]:
    """Return the entries of a table, for one log ratio or for an array of them."""
    margin = np.minimum(reference.critical(alpha) * se, 50)
    ratio = np.exp(log_ratio)
    return {
        "estimate": ratio,
        "se": ratio * se,
        "ci_lower": np.exp(log_ratio - margin),
        "ci_upper": np.exp(log_ratio + margin),
        "pvalue": reference.two_sided(log_ratio / np.maximum(se, 1e-150)),
    }
