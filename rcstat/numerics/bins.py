"""Columns cut at their quantiles."""

from dataclasses import dataclass

import numpy as np

from rcstat.numerics.arrays import Floats, Ints, column_scales, search_few

_ENDS = 20_000  # One row in so many lies past the even steps, on each side.


@dataclass(frozen=True)
class Bins:
    """Each column's centre and scale (p,), and the ``edges`` (p, k - 1) of its standard values.

    Single precision hides the rounding that a change of units brings, which could move an edge.
    """

    centre: Floats
    scale: Floats
    edges: Floats

    @classmethod
    def learn(cls, columns: Floats, n_bins: int, n_even: int = 0) -> "Bins":
        """Cut ``columns`` (n, p) into bins of equal size, and again at ``n_even`` even steps."""
        centre = columns.mean(axis=0)
        scale = column_scales(columns)
        ordered = np.sort(((columns - centre) / scale).T.astype(np.float32), axis=1)
        edges = ordered[:, np.arange(1, n_bins) * len(columns) // n_bins]
        if n_even:
            low, high = ordered[:, [len(columns) // _ENDS, -1 - len(columns) // _ENDS]].T
            # The odd shift keeps the steps off whole numbers, where rounding would decide.
            even = low[:, None] + np.outer(high - low, (np.arange(n_even) + 0.382) / n_even)
            edges = np.sort(np.hstack([edges, even.astype(np.float32)]), axis=1)
        return cls(centre, scale, edges)

    def __call__(self, columns: Floats) -> Ints:
        """Number each value (n, p) by the middle of the quantiles that it spans in its column."""
        bins = np.empty(columns.shape[::-1], dtype=np.int16)
        for place, edges in enumerate(self.edges):
            values = ((columns[:, place] - self.centre[place]) / self.scale[place]).astype("f4")
            below = search_few(edges, values, "left")
            middles = (np.arange(len(edges)) + np.searchsorted(edges, edges, "right")) // 2
            on_edge = edges.take(below, mode="clip") == values
            bins[place] = np.where(on_edge, middles.take(below, mode="clip"), below)
        return bins.T


def quantile_bins(columns: Floats, n_bins: int) -> Ints:
    """Return the bins (n, p) of some columns among themselves."""
    return Bins.learn(columns, n_bins)(columns)
