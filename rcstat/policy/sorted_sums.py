"""Values in order, with an amount summed at each step, from which cuts are read."""

from typing import NamedTuple

import numpy as np

from rcstat.numerics.arrays import Bools, Floats, Ints


class SortedSums(NamedTuple):
    """The ``counts`` of values at each step, from the least up, and their summed ``amounts``."""

    counts: Ints
    amounts: Floats

    @classmethod
    def of(cls, steps: Ints, amounts: Floats, n_steps: int) -> "SortedSums":
        """Add up some values, given each one's step."""
        return cls(
            np.bincount(steps, minlength=n_steps), np.bincount(steps, amounts, n_steps) * 1.0
        )

    def passing(self, amount: Floats | float) -> Ints:
        """Return the step at which the running sum passes an amount, or else the last with rows."""
        last = np.flatnonzero(self.counts).max(initial=0)
        return np.minimum(np.searchsorted(np.cumsum(self.amounts), amount, "right"), last)

    def around(self, step: Ints | int, n_rows: float) -> Bools:
        """Mark the steps within a ``bandwidth`` of one."""
        middles = np.cumsum(self.counts) - self.counts / 2
        return np.abs(middles - middles[step]) <= bandwidth(n_rows)


def in_order(values: Floats, amounts: Floats) -> tuple[Ints, SortedSums]:
    """Return each value's step, which equal values share, and the steps' sums."""
    distinct, steps = np.unique(values, return_inverse=True)
    return steps, SortedSums.of(steps, amounts, len(distinct))


def bandwidth(n_rows: float) -> int:
    """Return how many values to take on each side of a cut, to estimate a mean at the cut."""
    return int(n_rows**0.8 / 2)
