"""The rows of a Dask frame, read in blocks as a study's sample, or drawn as a subsample."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rcstat.design.sample import Sample
from rcstat.design.study import Study
from rcstat.distributed.hashes import Distinct, hashed, hashed_rows
from rcstat.distributed.partitions import add_up, together
from rcstat.distributed.records import add, among_clusters, with_dense_clusters
from rcstat.distributed.survey import Excerpt, Keys, first_rows
from rcstat.evaluation.grouping import MOST_LEVELS
from rcstat.exceptions import InputError, holding, warn
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Ints, uniform

Record = TypeVar("Record")
_BLOCK = 2**16
_CHANGING = (
    "The Dask frame gives other {} each time that it is computed{}. Seed whatever is random in it, "
    "or persist it, or write it to Parquet and read that."
)


class Block(NamedTuple):
    """Some usable rows. Their sample's ``numbers`` are hashes of what the model adjusts for.

    Attributes
    ----------
    hashes, copies : (n,)
        Each row's hash, and how many of the frame's rows are just like it.
    clusters : (g,) or None
        The place of each of the sample's clusters among the frame's.
    """

    sample: Sample
    frame: Frame
    selection: Selection
    hashes: Ints
    copies: Ints
    clusters: Ints | None

    def column(self, name: str) -> pd.Series:
        """Return one of the frame's columns."""
        return self.frame[name].iloc[self.selection.rows]

    @property
    def among_all(self) -> Sample:
        """The sample, with its clusters numbered as the whole frame's are."""
        groups = None if self.clusters is None else self.clusters[self.sample.groups]
        return replace(self.sample, groups=groups)


class Contents(NamedTuple):
    """What a pass met: all rows, those used, and a ``digest`` of their values in any order."""

    n_rows: int
    n_used: int
    n_weightless: int
    missing_counts: dict[str, int]
    digest: int

    @property
    def selection(self) -> Selection:
        """A selection that counts the rows, and does not list them."""
        rows: Any = range(self.n_used)
        counts = dict(sorted(self.missing_counts.items()))
        return Selection(pd.RangeIndex(self.n_rows), rows, counts, self.n_weightless)


def usable(study: Study, table: pd.DataFrame) -> Selection:
    """Find a table's usable rows. What is worth a warning was warned of when they were counted."""
    with holding():
        return study.complete(Frame(table)).selection


@dataclass(frozen=True)
class Reader:
    """Codes any rows of a frame as they would be among all. It is what each worker is sent."""

    study: Study
    keys: Keys
    copies: Distinct
    clusters: Ints | None
    mean_weight: float = 1.0

    def read(self, table: pd.DataFrame) -> tuple[Contents, Block | None]:
        """Count a table's rows, and code the usable ones."""
        frame = Frame(table)
        complete = self.study.complete(frame)
        selection = complete.selection
        rows = selection.rows
        adjusted, hashes = (each[rows] for each in self.keys(frame))
        digest = int((hashes >> np.uint64(32)).sum())
        counts = (len(table), len(rows), selection.n_weightless, selection.missing_counts)
        contents = Contents(*counts, digest)
        if not len(rows):
            return contents, None
        sample = replace(self.study.sample_of(complete), numbers=adjusted)
        for weights in complete.roles["weights"].values():
            sample = replace(sample, weights=weights.to_numpy() / self.mean_weight)
        clusters = None
        if self.clusters is not None and sample.groups is not None:
            examples = np.empty(sample.groups.max() + 1, dtype=int)
            examples[sample.groups] = rows
            labels = frame[str(self.study.roles.groups)].iloc[examples]
            clusters = np.searchsorted(self.clusters, hashed([labels])).clip(
                max=len(self.clusters) - 1
            )
        return contents, Block(
            sample, frame, selection, hashes, self.copies.copies(hashes), clusters
        )

    def block(self, table: pd.DataFrame) -> Block:
        """Code usable rows that were brought here."""
        with holding():
            _, block = self.read(table)
        assert block is not None
        return block

    def add_up(self, function: Callable[[Block], Any], partition: pd.DataFrame) -> Any:
        """Return a partition's contents, and the sum of a function's records of its blocks."""
        found = None
        for first in range(0, len(partition), _BLOCK):
            piece = partition.iloc[first : first + _BLOCK]
            try:
                contents, block = self.read(piece)
                record = None if block is None else function(block)
            except InputError as error:
                raise InputError(f"Among {len(piece):,} of the rows: {error}") from None
            if block is not None and block.clusters is not None and self.clusters is not None:
                record = among_clusters(record, block.clusters, len(self.clusters))
            found = add(found, (contents, record))
        return found


@dataclass(frozen=True)
class Source:
    """A frame, the reader of its rows, and the ``contents`` that every pass must meet."""

    data: Any
    reader: Reader
    contents: Contents
    progress: bool = True

    @classmethod
    def counted(
        cls, data: Any, reader: Reader, function: Callable[[Block], Record]
    ) -> tuple["Source", Record]:
        """Count a frame's rows, in a pass that also adds up a function's records."""
        used = reader.keys.select(data)
        contents, record = add_up(used, partial(reader.add_up, function), "counts", True)
        return cls(data, reader, contents), with_dense_clusters(record)

    def _columns(self, further: Sequence[str] = ()) -> Any:
        return self.reader.keys.select(self.data, further)

    def add_up(
        self, function: Callable[[Block], Record], label: str, columns: Sequence[str] = ()
    ) -> Record:
        """Return the sum of a function's records of all blocks, which have further ``columns``."""
        work = partial(self.reader.add_up, function)
        found = add_up(self._columns(columns), work, label, self.progress)
        if found is None or found[0].n_used != self.contents.n_used:
            raise InputError(_CHANGING.format("rows", ""))
        if found[0].digest != self.contents.digest:
            warn(_CHANGING.format("values", ", so these results may be wrong"))
        return with_dense_clusters(found[1])

    def subsample(self, share: float, seed: int) -> pd.DataFrame:
        """Bring here a share of the rows. Of many that are alike, it has that share too."""
        drawn = add_up(
            self._columns(), partial(_draw, self.reader, share, seed), "subsample", self.progress
        )
        each = share / np.minimum(share * self.reader.copies.copies(drawn.hashes), 1)
        return drawn.repeated((drawn.counts * each + uniform(drawn.hashes, seed + 1)).astype(int))

    def excerpt(self, columns: Sequence[str]) -> Block:
        """Bring here some rows with further columns, and with each of their first levels."""
        work = partial(_excerpt, self.reader, columns)
        return self.reader.block(
            add_up(self._columns(columns), work, "levels", self.progress).table
        )

    def gathered(self) -> pd.DataFrame:
        """Bring here all rows and columns. Unless their index orders them, their values do."""
        table = together(add_up(self.data, _listed, "rows", self.progress, join=operator.add))
        if len(usable(self.reader.study, table).rows) != self.contents.n_used:
            raise InputError(_CHANGING.format("rows", ""))
        if table.index.is_unique and table.index.is_monotonic_increasing:
            return table
        _, hashes = self.reader.keys(Frame(table))
        return table.iloc[np.lexsort((hashed_rows(table), hashes))]


def _listed(partition: pd.DataFrame) -> list[pd.DataFrame]:
    return [partition]


def _draw(reader: Reader, share: float, seed: int, partition: pd.DataFrame) -> Distinct:
    """A row with m copies is m times as likely to be drawn, and all of its copies are counted."""
    _, hashes = reader.keys(Frame(partition))
    rows = np.flatnonzero(uniform(hashes, seed) < share * reader.copies.copies(hashes))
    drawn = Distinct.of(hashes[rows], partition.iloc[rows].reset_index(drop=True))
    return drawn.take(usable(reader.study, drawn.table).rows)


def _excerpt(reader: Reader, columns: Sequence[str], partition: pd.DataFrame) -> Excerpt:
    table = partition.iloc[usable(reader.study, partition).rows].reset_index(drop=True)
    rows = Distinct.of(hashed_rows(table), table)
    return Excerpt(rows, partial(_levels, columns)).thinned()


def _levels(columns: Sequence[str], table: pd.DataFrame) -> Ints:
    frame = Frame(table)
    found = [first_rows(frame[name], MOST_LEVELS + 2) for name in columns]
    found += [np.flatnonzero(frame[name].isna())[:1] for name in columns]
    return np.concatenate([np.empty(0, dtype=int), *found])
