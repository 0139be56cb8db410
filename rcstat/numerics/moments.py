"""The means and correlations of some columns, and how far they range. Both add across rows."""

from dataclasses import dataclass

import numpy as np

from rcstat.numerics.arrays import Bools, Floats, Ints, blocks, two_valued


@dataclass(frozen=True)
class Moments:
    """The means (p,) of n rows, and the sums (p, p) of their ``products`` about those."""

    n: int
    centre: Floats
    products: Floats

    @classmethod
    def of(cls, *parts: Floats) -> "Moments":
        """Measure some matrices' columns, side by side."""
        n = len(parts[0])
        centre = np.concatenate([part.sum(axis=0) for part in parts]) / max(n, 1)
        rounding = np.zeros(len(centre))
        products = np.zeros((len(centre), len(centre)))
        for rows in blocks(n, len(centre)):
            gaps = np.concatenate([part[rows].T for part in parts]) - centre[:, None]
            rounding += gaps.sum(axis=1) / n
            products += gaps @ gaps.T
        return cls(n, centre + rounding, products - n * np.outer(rounding, rounding))

    def __add__(self, other: "Moments") -> "Moments":
        n = self.n + other.n
        gap = other.centre - self.centre
        share = other.n / max(n, 1)
        between = self.n * share * np.outer(gap, gap)
        return Moments(n, self.centre + share * gap, self.products + other.products + between)

    def take(self, places: Ints) -> "Moments":
        """Return those of some columns."""
        return Moments(self.n, self.centre[places], self.products[np.ix_(places, places)])

    @property
    def deviation(self) -> Floats:
        """The standard deviations (p,). A constant column's is 0."""
        deviation = np.sqrt(self.products.diagonal().clip(0) / self.n)
        return deviation * (deviation > np.maximum(1e-13 * np.abs(self.centre), 1e-100))

    @property
    def correlations(self) -> Floats:
        """The correlations (p, p). A constant column has none."""
        scale = np.where(self.deviation > 0, self.deviation, np.inf)
        return self.products / self.n / np.outer(scale, scale)


@dataclass(frozen=True)
class Ranges:
    """Each column's least and greatest values (p,), and whether it has no others."""

    low: Floats
    high: Floats
    binary: Bools

    @classmethod
    def of(cls, columns: Floats) -> "Ranges":
        """Measure ``columns`` (n, p), or one column (n,)."""
        low, high = columns.min(axis=0, initial=np.inf), columns.max(axis=0, initial=-np.inf)
        return cls(low, high, two_valued(columns))

    def __add__(self, other: "Ranges") -> "Ranges":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        ends = np.array([self.low, self.high, other.low, other.high])
        between = ((low < ends) & (ends < high)).any(axis=0)
        return Ranges(low, high, self.binary & other.binary & ~between)
