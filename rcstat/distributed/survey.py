"""The first pass: rows to learn a formula from, and the frame's repeated rows and clusters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.design.request import Request, columns_of
from rcstat.distributed.hashes import Distinct, hashed
from rcstat.distributed.partitions import add_up, with_columns
from rcstat.exceptions import InputError
from rcstat.formula.expression import Expression, with_derived
from rcstat.formula.factor import as_values
from rcstat.formula.limits import MAX_LEVELS
from rcstat.frames.columns import as_two_labels, clean
from rcstat.frames.frame import Frame
from rcstat.numerics.arrays import Ints

MOST_CLUSTERS = 10**6
_ROWS = 50_000
_MOST_COUNTED = 2**20
_FEW_NUMBERS = 3  # Enough to tell a rare flag from a constant.
_SPLINES = ("bs(", "cr(", "cc(")


@dataclass(frozen=True)
class Excerpt:
    """The distinct rows with the least hashes, and any that ``pick`` finds among all the rest."""

    rows: Distinct
    pick: Callable[[pd.DataFrame], Ints]
    is_whole: bool = True

    def thinned(self) -> "Excerpt":
        """Let the other rows go."""
        if len(self.rows) <= _ROWS:
            return self
        kept = np.union1d(np.arange(_ROWS), self.pick(self.rows.table))
        return Excerpt(self.rows.take(kept), self.pick, is_whole=False)

    def __add__(self, other: "Excerpt") -> "Excerpt":
        return Excerpt(
            self.rows + other.rows, self.pick, self.is_whole and other.is_whole
        ).thinned()

    @property
    def table(self) -> pd.DataFrame:
        """The rows. If none was let go, copies are in proportion, and a small frame is whole."""
        counts = self.rows.counts
        share = min(_ROWS / max(counts.sum(), 1), 1)
        return self.rows.repeated(np.ceil(counts * share).astype(int) if self.is_whole else 1)


@dataclass(frozen=True)
class _Commonest:
    """The hashes and counts of as many distinct rows as may be held."""

    rows: Distinct

    def __add__(self, other: "_Commonest") -> "_Commonest":
        rows = self.rows + other.rows
        if len(rows) > _MOST_COUNTED:
            rows = rows.take(np.sort(np.argsort(-rows.counts, kind="stable")[:_MOST_COUNTED]))
        return _Commonest(rows)


@dataclass(frozen=True)
class _Clusters:
    """The hashes of the labels in a column."""

    name: str
    hashes: Ints

    def __post_init__(self) -> None:
        if len(self.hashes) > MOST_CLUSTERS:
            raise InputError(
                f"{self.name!r} has over {MOST_CLUSTERS:,} clusters, which is the most for a Dask "
                f"frame. Merge them at random, as with {self.name} % {MOST_CLUSTERS:_}: errors "
                "that allow for the merged clusters allow for the first ones too."
            )

    def __add__(self, other: "_Clusters") -> "_Clusters":
        return _Clusters(self.name, Distinct.of(np.r_[self.hashes, other.hashes]).hashes)


class Keys(NamedTuple):
    """The columns that a model adjusts for, and the others that it reads."""

    adjusted: list[str]
    others: list[str]

    @classmethod
    def of(cls, request: Request) -> "Keys":
        """Find a request's."""
        adjusted = columns_of([*request.terms, *request.confounders])
        every = [request.treatment, *columns_of([request.left]), *request.roles.columns]
        return cls(list(adjusted), [name for name in every if name not in adjusted])

    def select(self, data: Any, further: Sequence[str] = ()) -> Any:
        """Keep these columns of a Dask frame, and any further ones."""
        return with_columns(data, [*self.adjusted, *self.others, *further])

    def __call__(self, frame: Frame) -> tuple[Ints, Ints]:
        """Return the hashes of each row's covariates and confounders, and of the whole row."""
        first = hashed([frame[name] for name in self.adjusted], np.zeros(len(frame), np.uint64))
        return first, hashed([frame[name] for name in self.others], first)


class Survey(NamedTuple):
    """The ``table`` to learn from, the rows that have ``copies``, and the ``clusters``' hashes."""

    table: pd.DataFrame
    copies: Distinct
    clusters: Ints | None

    @classmethod
    def of(cls, request: Request, data: Any) -> "Survey":
        """Go over a frame once."""
        excerpt, counted, clusters = add_up(data, partial(_look, request), "levels", progress=True)
        copies = counted.rows.take(np.flatnonzero(counted.rows.counts > 1))
        return cls(excerpt.table, copies, None if clusters is None else clusters.hashes)


def _look(
    request: Request, partition: pd.DataFrame
) -> tuple[Excerpt, _Commonest, _Clusters | None]:
    frame = Frame(partition)
    rows = Distinct.of(Keys.of(request)(frame)[1], partition.reset_index(drop=True))
    clusters = None
    if (name := request.roles.groups) is not None:
        clusters = _Clusters(name, Distinct.of(hashed([frame[name]])).hashes)
    excerpt = Excerpt(rows, partial(_extreme_rows, request)).thinned()
    return excerpt, _Commonest(replace(rows, table=None)), clusters


def _extreme_rows(request: Request, table: pd.DataFrame) -> Ints:
    """Find the first complete row of each level, and the rows at the ends of a spline."""
    frame = Frame(table)
    treatment = Expression.of_column(request.treatment)
    expressions = [treatment, *request.expressions]
    readers = dict.fromkeys(columns_of([expressions]), clean)
    readers |= dict.fromkeys(columns_of([[treatment, *request.left]]), as_two_labels)
    columns = {name: reader(frame[name], name) for name, reader in readers.items()}
    every, required = with_derived(expressions, columns)
    selection, _ = request.roles.select(frame, required)
    if not len(selection.rows):
        return selection.rows
    columns = selection.take(every)
    found = [first_rows(columns[request.treatment], MAX_LEVELS + 1)]
    for expression in request.expressions:
        found += _of_expression(expression, columns, len(selection.rows))
    return selection.rows[np.unique(np.concatenate(found))]


def _of_expression(expression: Expression, columns: Any, n: int) -> list[Ints]:
    if any(spline in expression.code for spline in _SPLINES):
        own = [columns[name] for name in expression.columns if columns[name].dtype.kind in "iuf"]
        return [np.array([column.argmin(), column.argmax()]) for column in own]
    try:
        values = as_values(expression.learn(columns)[1], expression.name, n)
    except InputError:
        values = None  # A few rows may not do for a transform. A real fault shows in the next pass.
    if isinstance(values, pd.Series):
        return [first_rows(values, MAX_LEVELS + 1)]
    return [first_rows(columns[name], _FEW_NUMBERS) for name in expression.columns]


def first_rows(column: pd.Series, most: int) -> Ints:
    """Return the first row of each of the first few distinct values."""
    for rows in (column.iloc[: 4 * most], column):
        firsts = np.flatnonzero(~rows.duplicated().to_numpy())
        if len(firsts) >= most:
            break
    return firsts[:most]
