"""Tables of one, two or three binned columns, in whose cells residuals are summed."""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rcstat.nuisance.steps import MOST_VALUES
from rcstat.numerics.arrays import Floats, Ints, blocks, take_rows
from rcstat.numerics.bins import quantile_bins

_N_BINS = 32
# How many columns enter the tables of pairs and of triples, and how many are screened for them.
_MAX_IN_TABLES = {2: 12, 3: 7}
_MAX_SCREENED = {2: 200, 3: 24}


class Binned(NamedTuple):
    """Each column's fine ``bins`` (p, m), and roughly how many values it takes (p,)."""

    bins: Ints
    n_values: Ints

    @classmethod
    def of(cls, columns: Floats, rows: Ints) -> "Binned":
        """Cut some rows."""
        own = take_rows(columns, rows)
        n_values = 1 + np.count_nonzero(np.diff(np.sort(own[: 4 * MOST_VALUES].T)), axis=1)
        return cls(quantile_bins(own, _N_BINS).T.astype(np.intp), n_values)


def _best_product(bins: Ints, ranked: Ints, residuals: Floats, size: int) -> list[int]:
    """Return the ``size`` columns whose signs' product the residuals (k, m) follow most.

    There are none if the tables hold all columns anyway.
    """
    if len(ranked) <= _MAX_IN_TABLES[size]:
        return []
    screened = ranked[: _MAX_SCREENED[size]]
    sets = np.array(list(combinations(range(len(screened)), size - 1))).T
    scaled = (residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300)).astype("f4")
    signs = (bins[screened] >= _N_BINS // 2).astype("f4")
    signs -= signs.mean(axis=1, keepdims=True)
    signs /= np.maximum(signs.std(axis=1, keepdims=True), 0.2)
    sums = np.zeros((len(scaled), sets.shape[1], len(screened)))
    for rows in blocks(signs.shape[1], sets.shape[1]):
        own = signs[:, rows]
        sums += own[sets].prod(axis=0) @ (scaled[:, None, rows] * own).swapaxes(1, 2)
    statistics = (sums**2).sum(axis=0).round(2) * (np.arange(len(screened)) > sets[-1, :, None])
    others, last = np.unravel_index(statistics.argmax(), statistics.shape)
    return screened[[*sets[:, others], last]].tolist()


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
    def of(cls, binned: Binned, means: Floats, residuals: Floats) -> list["Tables"]:
        """Take each column finely, and coarsely the pairs and triples that ``means`` follow.

        Columns may act only together. So those go first whose product the ``residuals`` follow.
        A few dozen values, such as ages, may each act by another's, so such pairs are also fine.
        """
        bins, n_values = binned
        strength = np.abs(bins @ (means - means.mean())).round(6)
        ranked = np.argsort(-strength, kind="stable")
        first = [
            *_best_product(bins, ranked, residuals, 2),
            *_best_product(bins, ranked, residuals, 3),
        ]
        paired = np.array(list(dict.fromkeys([*first, *ranked]))[: _MAX_IN_TABLES[2]])
        tripled = paired[: _MAX_IN_TABLES[3]]
        families = [
            cls(np.arange(len(bins)), bins, _N_BINS, size=1, together=1),
            cls(paired, bins[paired] * 6 // _N_BINS, 6, size=2, together=4),
            cls(tripled, bins[tripled] * 3 // _N_BINS, 3, size=3, together=len(tripled)),
        ]
        discrete = ranked[n_values[ranked] <= MOST_VALUES][: _MAX_IN_TABLES[3]]
        if (n_values[discrete] > 6).any():
            families.append(cls(discrete, bins[discrete], _N_BINS, size=2, together=2))
        return [family for family in families if family.size <= len(family.columns)]

    def n_candidates(self, n_columns: int) -> int:
        """Return how many such tables these were chosen from."""
        if self.size == 1:
            return len(self.columns)
        return comb(min(n_columns, _MAX_SCREENED[self.size]), self.size)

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
