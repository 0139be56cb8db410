"""The distributions that statistics are referred to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rcstat.design.sample import Sample
from rcstat.design.tally import Tally
from rcstat.estimation.slope import Slopes
from rcstat.exceptions import InputError, is_real
from rcstat.language import literal
from rcstat.numerics.arrays import Floats


def require_alpha(alpha: float) -> float:
    """Refuse a significance level that is not one, such as a confidence level of 95."""
    if not is_real(alpha) or not 0 < alpha < 1:
        raise InputError(f"alpha is {literal(alpha)}. It must lie between 0 and 1: 0.05 gives 95%.")
    return float(alpha)


def percent(alpha: float) -> str:
    """Write the confidence level."""
    return f"{100 * (1 - alpha):.6g}%"


@dataclass(frozen=True)
class Reference:
    """Normal and chi-squared; or, with G clusters, t and Hotelling's on ``df = G - 1``."""

    df: int | None = None

    @classmethod
    def of(cls, sample: Sample) -> "Reference":
        """Return the reference for a sample's design, among the arms that are compared."""
        if sample.groups is None:
            return cls()
        return cls(sample.count_units(sample.paired) - 1)

    @classmethod
    def of_tally(cls, tally: Tally) -> "Reference":
        """The same, from those arms' counts."""
        return cls(None if tally.by_cluster is None else tally.n_units() - 1)

    def inflation(self, n_means: int) -> float:
        """Return what a clustered variance is multiplied by, for the means that were fitted."""
        return 1.0 if self.df is None else 1 + n_means / self.df

    def among_arms(self, clusters: list[int], n_blocks: int, p: int) -> "Reference":
        """Return the reference for a joint test of some blocks of p slopes, one for each arm.

        Where an arm has ``clusters`` of its own, its block's covariance rests on those alone. The
        degrees of freedom are of the Wishart matrix that would be as noisy as all the blocks.
        """
        assert self.df is not None
        typical = len(clusters) / sum(1 / (count - 1) for count in clusters)
        return Reference(min(round(typical * (n_blocks * p + 1) / (p + 1)), self.df))

    @property
    def t_df(self) -> Any:
        """The degrees of freedom of t, or None for the normal."""
        return self.df

    def along(self, combinations: Floats) -> "Reference":
        """Return the reference for each of some combinations (k, p) of the slopes, taken alone."""
        return self

    def together(self, slopes: Slopes, combinations: Floats) -> tuple[Slopes, "Reference"]:
        """Return the slopes and the reference by which to test some combinations jointly."""
        return slopes, self

    def critical(self, alpha: float) -> Any:
        """Return the two-sided quantile."""
        tail = require_alpha(alpha) / 2
        return -(special.ndtri(tail) if self.t_df is None else special.stdtrit(self.t_df, tail))

    def upper_tail(self, z: Floats | float) -> Floats:
        """Return the one-sided p-value."""
        return special.ndtr(-z) if self.t_df is None else special.stdtr(self.t_df, -z)

    def two_sided(self, z: Floats | float) -> Floats:
        """Return the two-sided p-value."""
        return 2 * self.upper_tail(np.abs(z))

    def joint(self, statistic: float, rank: int) -> float:
        """Return the p-value of a Wald statistic."""
        if self.df is None:
            return float(special.chdtrc(rank, statistic))
        left = max(self.df - rank + 1, 1)
        return float(special.fdtrc(rank, left, statistic * left / (rank * self.df)))


@dataclass(frozen=True)
class Student(Reference):
    """For pooled estimates: t and F on degrees of freedom of their ``own``, or on one for each."""

    own: Any = np.inf

    @property
    def t_df(self) -> Any:
        return self.own

    def joint(self, statistic: float, rank: int) -> float:
        hotelling = max(self.df - rank + 1, 1) / self.df if self.df else 1.0
        return float(special.fdtrc(rank, self.own, hotelling * statistic / rank))
