"""The means and correlations of some columns, and how far they range."""

from dataclasses import dataclass

import numpy as np

from rcstat.numerics.arrays import Bools, Floats, blocks, two_valued
from rcstat.numerics.totals import extremes, learned, total


@dataclass(frozen=True)
class Moments:
    """Those of p columns. A constant one has a ``deviation`` of 0, and no correlations (p, p)."""

    centre: Floats
    deviation: Floats
    correlations: Floats

    @classmethod
    def of(cls, *parts: Floats) -> "Moments":
        """Measure some matrices' columns, side by side."""
        near = learned(lambda: np.concatenate([part.mean(axis=0) for part in parts]))
        sums = np.zeros(len(near))
        products = np.zeros((len(near), len(near)))
        for rows in blocks(len(parts[0]), len(near)):
            gaps = np.concatenate([part[rows].T for part in parts]) - near[:, None]
            sums += gaps.sum(axis=1)
            products += gaps @ gaps.T
        n = total(len(parts[0]))
        shift = total(sums) / n
        covariance = total(products) / n - np.outer(shift, shift)
        deviation = np.sqrt(covariance.diagonal().clip(0))
        deviation[deviation <= np.maximum(1e-13 * np.abs(near), 1e-100)] = 0
        scale = np.where(deviation > 0, deviation, np.inf)
        return cls(near + shift, deviation, covariance / np.outer(scale, scale))


@dataclass(frozen=True)
class Ranges:
    """Each column's least and greatest values (p,), and whether it has no others."""

    low: Floats
    high: Floats
    binary: Bools

    @classmethod
    def of(cls, columns: Floats) -> "Ranges":
        """Measure ``columns`` (n, p)."""
        return cls(*extremes(columns), two_valued(columns))
