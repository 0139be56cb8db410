"""A design whose columns are smooth functions of one value, so that rows can share a table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rcstat.numerics.arrays import Floats, Ints

_STEPS = 2**13
_MANY_ROWS = 30_000


@dataclass(frozen=True)
class Tabulated:
    """Each row is the line of a ``table`` (k, d) that its place in ``lines`` (n,) names.

    Its sums cost no more than those of one column.
    """

    table: Floats
    lines: Ints

    __array_ufunc__ = None  # Makes ``array @ self`` come here.

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the whole."""
        return len(self.lines), self.table.shape[1]

    def _by_line(self, values: Floats) -> Floats:
        return np.bincount(self.lines, values, len(self.table)) * 1.0

    def __getitem__(self, rows: slice) -> Floats:
        return self.table[self.lines[rows]]

    def __matmul__(self, coefs: Floats) -> Floats:
        return (self.table @ coefs).take(self.lines)

    def __rmatmul__(self, values: Floats) -> Floats:
        return self._by_line(values) @ self.table

    def gram(self, weights: Floats) -> Floats:
        """Return the sum over rows of ``weight * x x'``."""
        return (self.table.T * self._by_line(weights)) @ self.table


def tabulate(
    columns: Callable[[Floats], Floats], values: Floats, low: float, high: float
) -> Floats | Tabulated:
    """Return ``columns(values)``. If the rows are many, those from low to high go on a fine grid.

    None then moves by more than a 16,000th of that range.
    """
    if len(values) < _MANY_ROWS:
        return columns(values)
    beyond = np.flatnonzero((values < low) | (values > high))
    steps = (values.clip(low, high) - low) * (_STEPS / (high - low))
    lines = np.rint(steps, out=steps).astype(np.intp)
    lines[beyond] = _STEPS + 1 + np.arange(len(beyond))
    grid = np.linspace(low, high, _STEPS + 1)
    return Tabulated(columns(np.concatenate([grid, values[beyond]])), lines)
