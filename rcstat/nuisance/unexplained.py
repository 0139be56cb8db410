"""Lack-of-fit tests, for what one GLM misses and for what both nuisance models miss alike."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from rcstat.nuisance.cells import Binned, Tables
from rcstat.nuisance.steps import cells_pvalue
from rcstat.numerics.arrays import Floats, Ints, sum_by_cluster
from rcstat.numerics.bins import quantile_bins

_SCORE_BINS = 8
_LEVEL = 0.002  # The false positive rate of a look, where a model is right.


class Pattern(NamedTuple):
    """The share of the residuals' variance that the table of some columns explains."""

    share: float
    columns: list[int]


class _Family(NamedTuple):
    """Some tables, each one's places, and the z statistics (tables, k, cells) of their cells.

    They were chosen from ``n_candidates``.
    """

    tables: Tables
    places: list[tuple[int, ...]]
    z: Floats
    n_candidates: int


@dataclass(frozen=True)
class Patterns:
    """Some kinds of ``residuals`` (k, m), summed in the cells of tables of the columns."""

    residuals: Floats
    families: list[_Family]
    n_of_columns: int

    @classmethod
    def of(
        cls, residuals: Floats, binned: Binned, means: Floats, score: Floats | None = None
    ) -> "Patterns":
        """Take fine bins of each column, and coarse pairs and triples that ``means`` follow.

        Any ``score`` (m,) has a table of its own, which only ``unexplained`` reads.
        """
        squares = residuals**2
        # Without events, a cell's residuals share one sign and say little of their variance.
        values = np.vstack([residuals, (squares + squares.mean(axis=1, keepdims=True)) / 2])
        every = Tables.of(binned, means, residuals)
        # Without its own pairs as rivals, a triple would win with one column that plays no part.
        every += [replace(tables, size=2) for tables in every if tables.size == 3]
        n_of_columns = len(every)
        if score is not None:
            codes = quantile_bins(score[:, None], _SCORE_BINS).T.astype(np.intp)
            every.append(
                Tables(np.array([len(binned.bins)]), codes, _SCORE_BINS, size=1, together=1)
            )
        families = []
        for tables in every:
            found = tables.sums(values)
            sums, variances = np.split(np.array(list(found.values())), 2, axis=1)
            z = sums / np.sqrt(variances + 1e-300)
            families.append(_Family(tables, list(found), z, tables.n_candidates(len(binned.bins))))
        return cls(residuals, families, n_of_columns)

    def unexplained(self, kinds: slice, groups: Ints | None = None) -> Pattern:
        """Return the significant table that explains most of some kinds' variance, if any.

        A cluster's rows share their arm or their luck, so with ``groups`` it is tested again.
        """
        largest = Pattern(0.0, [])
        for tables, places, every, n_candidates in self.families:
            z = every[:, kinds]
            statistics = (z**2).sum(axis=2)
            df = np.count_nonzero(z, axis=2).clip(1)
            level = _LEVEL / (len(self.families) * n_candidates * z.shape[1])
            shares = (statistics - df) * (chdtrc(df, statistics) < level) / self.residuals.shape[1]
            if shares.max() <= largest.share:
                continue
            table, kind = np.unravel_index(shares.argmax(), shares.shape)
            own = list(places[table])
            if groups is not None:
                cells = np.unique(tables.cells(own), return_inverse=True)[1]
                if cells_pvalue(cells, self.residuals[kinds][[kind]], groups) >= level:
                    continue
            largest = Pattern(shares.max(), tables.columns[own].tolist())
        return largest

    def missed_by_both(self, groups: Ints | None) -> list[int]:
        """Return the columns of a table in which the first two kinds go together, if any.

        A doubly robust mean is biased by the product of the two models' errors. In the likeliest
        table, each kind of residual is tested against the other's means by cell, and both tests
        must reject. So the level holds if either model is right.
        """
        suspects = []
        for tables, places, z, _ in self.families[: self.n_of_columns]:
            products = z[:, 0] * z[:, 1]
            n_cells = np.count_nonzero(products, axis=1).clip(1)
            agreements = (np.abs(products.sum(axis=1)) / np.sqrt(n_cells)).round(6)
            suspects += [
                (size, tables, list(own)) for size, own in zip(agreements, places, strict=True)
            ]
        _, tables, first = max(suspects, key=lambda suspect: suspect[0])
        cells = tables.cells(first)
        for own, other in (self.residuals[:2], self.residuals[1::-1]):
            pattern = np.bincount(cells, other)[cells] / np.bincount(cells)[cells]
            if _pvalue(own, pattern, groups) >= _LEVEL / sum(
                each.n_candidates for each in self.families
            ):
                return []
        return sorted(tables.columns[first].tolist())


def _pvalue(residuals: Floats, pattern: Floats, groups: Ints | None) -> float:
    """Test whether residuals follow a pattern, by the larger of a robust and a plain variance."""
    terms = sum_by_cluster((residuals * pattern)[:, None], groups)
    variance = max(np.sum(terms**2), np.mean(residuals**2) * np.sum(pattern**2), 1e-300)
    return float(chdtrc(1, terms.sum() ** 2 / variance))
