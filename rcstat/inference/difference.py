"""The difference between two arms' means, and the number needed to treat (NNT)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rcstat.inference.reference import Reference


class Difference(NamedTuple):
    """``E[mu1] - E[mu0]``. One that is ``pooled`` over imputations has a reference of its own."""

    estimate: float
    se: float
    ceiling: float | None
    pooled: Reference | None = None

    def table(self, reference: Reference, alpha: float) -> pd.Series:
        """Return it, with Wald's interval and test."""
        reference = self.pooled or reference
        most = self.ceiling or np.inf
        margin = reference.critical(alpha) * self.se
        entries = {
            "estimate": self.estimate,
            "se": self.se,
            "ci_lower": max(self.estimate - margin, -most),
            "ci_upper": min(self.estimate + margin, most),
            "pvalue": reference.two_sided(self.estimate / max(self.se, 1e-150)),
        }
        return pd.Series(entries, name="difference")


def with_number_needed(table: pd.Series, benefit_sign: float) -> pd.Series:
    """Add one over the benefit to the table of a risk difference. A harm's is negative.

    The limits are those of the most benefit and of the least. Where their signs differ, the
    interval runs from the first through infinity to the second.
    """
    least, most = np.sort(benefit_sign * table[["ci_lower", "ci_upper"]].to_numpy())
    with np.errstate(divide="ignore", over="ignore"):
        numbers = 1 / (np.array([benefit_sign * table["estimate"], most, least]) + 0.0)
    added = pd.Series(numbers, ["nnt", "nnt_ci_lower", "nnt_ci_upper"])
    return pd.concat([table, added]).rename(table.name)
