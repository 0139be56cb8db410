"""Rows known by their values alone, since Dask may reorder and repartition them at any time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rcstat.distributed.partitions import together
from rcstat.numerics.arrays import Floats, Ints

_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


def _bits(column: pd.Series, floats: Floats) -> Ints:
    """A number has the same bits whatever its dtype, which may differ between partitions."""
    if column.dtype.kind not in "biuf":
        try:
            codes, values = pd.factorize(column)
        except (TypeError, NotImplementedError):
            codes, values = pd.factorize(column.astype(object).map(str))
        texts = np.array([*map(str, values), ""], dtype=object)
        return pd.util.hash_array(texts, categorize=False)[codes]
    np.add(column.to_numpy(dtype=float, na_value=np.nan), 0.0, out=floats)  # So -0 is 0.
    floats[np.isnan(floats)] = np.nan
    bits = floats.view(np.uint64)
    if column.dtype.kind in "iu" and (long := (floats >= 2**53) | (floats <= -(2**53))).any():
        bits[long] = column[long].to_numpy(dtype=f"{column.dtype.kind}8").view(np.uint64)
    return bits


def hashed(columns: Sequence[pd.Series], start: Ints | None = None) -> Ints:
    """Return a 64-bit hash of each row. It may carry on from the hashes of other columns."""
    hashes = np.zeros(len(columns[0]), np.uint64) if start is None else start.copy()
    floats = np.empty(len(hashes))
    for column in columns:
        hashes ^= _bits(column, floats)
        for _ in range(2):
            hashes *= _ODD
            hashes ^= np.right_shift(hashes, _HALF, out=floats.view(np.uint64))
    return hashes


def hashed_rows(table: pd.DataFrame) -> Ints:
    """The same, for all of a table's columns."""
    return hashed([column for _, column in table.items()])


@dataclass(frozen=True)
class Distinct:
    """Distinct rows in the order of their ``hashes``, each one's copies, and their values."""

    hashes: Ints
    counts: Ints
    table: pd.DataFrame | None = None

    @classmethod
    def of(cls, hashes: Ints, table: pd.DataFrame | None = None) -> "Distinct":
        """Merge the copies among some rows."""
        return cls(hashes, np.ones(len(hashes), dtype=int), table).merged()

    def merged(self, in_runs: bool = False) -> "Distinct":
        """Put them in order, and merge those with one hash. They may be ``in_runs`` already."""
        order = np.argsort(self.hashes, kind="stable" if in_runs else None)
        ordered = self.hashes[order]
        firsts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]][: len(order)])
        table = None if self.table is None else self.table.iloc[order[firsts]]
        return Distinct(ordered[firsts], np.add.reduceat(self.counts[order], firsts), table)

    def __add__(self, other: "Distinct") -> "Distinct":
        table = None if self.table is None else together([self.table, other.table])
        return Distinct(
            np.r_[self.hashes, other.hashes], np.r_[self.counts, other.counts], table
        ).merged(in_runs=True)

    def __len__(self) -> int:
        return len(self.hashes)

    def take(self, rows: Ints) -> "Distinct":
        """Return some of them, given their places in rising order."""
        table = None if self.table is None else self.table.iloc[rows]
        return Distinct(self.hashes[rows], self.counts[rows], table)

    def copies(self, hashes: Ints) -> Ints:
        """Return how many copies each of some rows has. One that is not listed has 1."""
        if not len(self):
            return np.ones(len(hashes), dtype=int)
        places = np.searchsorted(self.hashes, hashes).clip(max=len(self) - 1)
        return np.where(self.hashes[places] == hashes, self.counts[places], 1)

    def repeated(self, counts: Ints | int) -> pd.DataFrame:
        """Return the table, with so many copies of each row."""
        assert self.table is not None
        return self.table.iloc[np.repeat(np.arange(len(self)), counts)].reset_index(drop=True)
