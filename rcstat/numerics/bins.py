"""Columns cut at their quantiles."""

from dataclasses import dataclass

import numpy as np

from rcstat.numerics.arrays import Floats, Ints, column_scales, search_few


@dataclass(frozen=True)
class Bins:
    """Each column's centre and scale (p,), and the ``edges`` (p, k - 1) of its standard values.

    Single precision hides the rounding that a change of units brings, which could move an edge.
    """

    centre: Floats
    scale: Floats
    edges: Floats

    @classmethod
    def learn(cls, columns: Floats, n_bins: int) -> "Bins":
        """Cut ``columns`` (n, p) into bins of equal size."""
        centre = columns.mean(axis=0)
        scale = column_scales(columns)
        ordered = np.sort(((columns - centre) / scale).T.astype(np.float32), axis=1)
        return cls(centre, scale, ordered[:, np.arange(1, n_bins) * len(columns) // n_bins])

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
