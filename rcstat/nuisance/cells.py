"""Tables of one, two or three binned columns, in whose cells residuals are summed."""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from rcstat.numerics.arrays import Floats, Ints, take_rows
from rcstat.numerics.bins import quantile_bins

_N_BINS = 32
_MAX_PAIRED = 12
_MAX_TRIPLED = 7


def bins_of(columns: Floats, rows: Ints) -> Ints:
    """Return each column's fine bins (p, m) on some rows."""
    return quantile_bins(take_rows(columns, rows), _N_BINS).T.astype(np.intp)


@cache
def _margins(n_codes: int, n_columns: int, size: int) -> csr_array:
    """Return the map from a table's cells to those of each set of ``size`` of its columns."""
    codes = np.indices([n_codes] * n_columns).reshape(n_columns, -1)
    sets = list(combinations(range(n_columns), size))
    cells = [np.ravel_multi_index(codes[list(own)], [n_codes] * size) for own in sets]
    rows = np.ravel(cells + n_codes**size * np.arange(len(sets))[:, None])
    return csr_array((np.ones(len(rows)), (rows, np.tile(np.arange(codes.shape[1]), len(sets)))))


@dataclass(frozen=True)
class Tables:
    """The tables of every set of ``size`` among some ``columns``.

    Attributes
    ----------
    codes : (columns, m)
        Each row's bin in each column, out of ``n_codes``.
    together
        How many columns one pass over the rows takes. Its sums hold those of all their sets.
    """

    columns: Ints
    codes: Ints
    n_codes: int
    size: int
    together: int

    @classmethod
    def of(cls, bins: Ints, means: Floats) -> list["Tables"]:
        """Take each column finely, and coarsely the pairs and triples that ``means`` follow."""
        strength = np.abs(bins @ (means - means.mean())).round(6)
        paired = np.argsort(-strength, kind="stable")[:_MAX_PAIRED]
        tripled = paired[:_MAX_TRIPLED]
        families = [
            cls(np.arange(len(bins)), bins, _N_BINS, size=1, together=1),
            cls(paired, bins[paired] * 6 // _N_BINS, 6, size=2, together=4),
            cls(tripled, bins[tripled] * 3 // _N_BINS, 3, size=3, together=_MAX_TRIPLED),
        ]
        return [family for family in families if family.size <= len(bins)]

    def cells(self, places: list[int]) -> Ints:
        """Return each row's cell in the table of some places among ``columns``."""
        return reduce(lambda high, low: high * self.n_codes + low, self.codes[places])

    def sums(self, values: Floats) -> dict[tuple[int, ...], Floats]:
        """Sum ``values`` (k, m) in the cells of each table, which is named by its places."""
        found: dict[tuple[int, ...], Floats] = {}
        for places in self._passes():
            cells = self.cells(places)
            n_cells = self.n_codes ** len(places)
            table = np.array([np.bincount(cells, each, n_cells) for each in values])
            margins = (_margins(self.n_codes, len(places), self.size) @ table.T).T
            sets = list(combinations(places, self.size))
            found |= dict(
                zip(sets, margins.reshape(len(values), len(sets), -1).swapaxes(0, 1), strict=True)
            )
        return found

    def _passes(self) -> list[list[int]]:
        places = list(range(len(self.columns)))
        if self.size == 1:
            return [[place] for place in places]
        if len(places) <= self.together:
            return [places]
        half = self.together // 2
        groups = [places[first : first + half] for first in places[::half]]
        return [one + other for one, other in combinations(groups, 2)]
