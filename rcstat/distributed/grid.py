"""Quantiles of the subsample, between which rows count as tied when they are put in order."""

import numpy as np

from rcstat.numerics.arrays import Floats, Ints
from rcstat.policy.sorted_sums import SortedSums

_MOST_STEPS = 2**14


class Grid:
    """Its points lie just above the subsample's values, so that rounding cannot part equal ones."""

    def __init__(self, values: Floats) -> None:
        points = np.unique(np.sort(values)[:: len(values) // _MOST_STEPS + 1])
        self._points = points + 1e-12 * np.abs(points)

    def steps(self, values: Floats) -> Ints:
        """Return each value's step."""
        order = np.argsort(values)  # Sorting and then searching is faster than searching.
        steps = np.empty_like(order)
        steps[order] = np.searchsorted(self._points, values[order])
        return steps

    def sums(self, steps: Ints, amounts: Floats) -> SortedSums:
        """Add up some amounts by step."""
        return SortedSums.of(steps, amounts, len(self._points) + 1)
