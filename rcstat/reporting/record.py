"""What a fit's summary reports. It holds no rows, so it can be saved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rcstat.design.study import Study
from rcstat.estimation.fit import Estimate
from rcstat.inference import direction
from rcstat.inference.reference import Reference

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Facts:
    """Counts, settings and notes of one fit.

    Attributes
    ----------
    n_rows
        The rows of the data, those that were dropped included.
    n_bounded
        The rows whose estimated propensity was moved in from near 0 or 1.
    average : (2,)
        The log of the overall ratio, and its standard error.
    """

    formula: str | None
    n_rows: int
    n_control: int
    n_treated: int
    n_bounded: int
    method: str
    monotone: bool
    seed: int
    average: list[float]
    notes: list[str]

    @property
    def nobs(self) -> int:
        """The rows used."""
        return self.n_control + self.n_treated


@dataclass(frozen=True)
class Record:
    """A fit's numbers, by name."""

    study: Study
    estimate: Estimate
    reference: Reference
    facts: Facts

    @cached_property
    def heterogeneity(self) -> tuple[float, int, float]:
        """The statistic, degrees of freedom and p-value for a ratio that is the same for all."""
        p = len(self.estimate.direction)
        statistic, df = direction.wald_statistic(self.estimate.slopes, np.eye(p), np.zeros(p))
        return statistic, df, self.reference.joint(statistic, df)

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """Beta's covariance."""
        names = self.study.terms.names
        return pd.DataFrame(direction.direction_covariance(self.estimate.slopes), names, names)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Each column's estimates and test."""
        slopes = self.estimate.slopes
        errors = np.sqrt(np.diag(slopes.covariance))
        columns = {
            "params": self.estimate.direction,
            "bse": np.sqrt(np.diag(self.covariance)),
            "slopes": slopes.values,
            "slopes_bse": errors,
            "tvalues": slopes.values / errors,
            "pvalues": self.reference.two_sided(slopes.values / errors),
        }
        return pd.DataFrame(columns, index=self.study.terms.names)

    def intervals(self, alpha: float) -> pd.DataFrame:
        """Return beta's intervals."""
        names, critical = self.study.terms.names, self.reference.critical(alpha)
        ends = direction.intervals(self.estimate.slopes, np.eye(len(names)), critical)
        return pd.DataFrame(ends, names)

    def tidy(self, alpha: float) -> pd.DataFrame:
        """Return the coefficients under broom's names."""
        names = {"params": "estimate", "bse": "std.error"}
        names |= {"tvalues": "statistic", "pvalues": "p.value"}
        ends = self.intervals(alpha).set_axis(["conf.low", "conf.high"], axis=1)
        table = self.coefficients[list(names)].rename(columns=names).join(ends)
        return table.rename_axis("term").reset_index()

    def glance(self) -> pd.DataFrame:
        """Return the whole fit on one row, under broom's names."""
        facts, average = self.facts, self.average_effect(SIGNIFICANCE)
        row = dict(zip(("statistic", "df", "p.value"), self.heterogeneity, strict=True))
        return pd.DataFrame([row]).assign(
            **{
                "nobs": facts.nobs,
                "n.dropped": facts.n_rows - facts.nobs,
                "n.treated": facts.n_treated,
                "n.control": facts.n_control,
                "ratio": average["estimate"],
                "ratio.conf.low": average["ci_lower"],
                "ratio.conf.high": average["ci_upper"],
                "method": facts.method,
                "converged": self.estimate.converged,
            }
        )

    def average_effect(self, alpha: float) -> pd.Series:
        """Return the overall ratio, with an interval and a test from the log scale."""
        log_ratio, se = self.facts.average
        margin = min(self.reference.critical(alpha) * se, 50)
        return pd.Series(
            {
                "estimate": np.exp(log_ratio),
                "se": np.exp(log_ratio) * se,
                "ci_lower": np.exp(log_ratio - margin),
                "ci_upper": np.exp(log_ratio + margin),
                "pvalue": self.reference.two_sided(log_ratio / max(se, 1e-150)),
            },
            name="ratio",
        )

    @property
    def weak_signal(self) -> str | None:
        """What to tell the user if the data say too little about the direction."""
        statistic, df, pvalue = self.heterogeneity
        if pvalue >= SIGNIFICANCE:
            return (
                f"The test of heterogeneity does not reject (p = {pvalue:.2f}), so the direction "
                "and the ranking are not supported by these data. The signal is too weak to read "
                "the coefficients or to target by the predictions: report the overall ratio."
            )
        if direction.is_weak(statistic, df):
            return (
                f"The signal is weak for {df} columns (chi-squared {statistic:.1f}). The p-values "
                "hold, but the coefficients are pulled toward zero, their intervals are only "
                "approximate, and the ranking is rough. Use more rows or fewer terms."
            )
        return None
