"""A limit that all of a Dask frame's partitions share.

A few passes find where in the queue it runs out. Each partition can then decide alone, however
Dask has reordered, fused or renumbered them. Rows that tie are ordered by their index if that
rises through the frame, and otherwise by a hash of their values.
"""

import operator
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.distributed.hashes import hashed_rows
from rcstat.distributed.partitions import add_up
from rcstat.numerics.arrays import Floats, Ints
from rcstat.policy.allocation import SLACK, Steps, left_to_spend
from rcstat.policy.choice import Choice

Chooser = Callable[[pd.DataFrame], Choice]
_RUNS = 1024
_BITS = 32
_LARGEST = 1e308


class _Sketch(NamedTuple):
    """A partition's queue: what its steps above a range cost, and those within it in runs.

    ``labels`` are the ends of an index that rises. ``step`` is the least cost within the range.
    """

    n_rows: int
    least: float
    above: float
    tops: Floats
    bottoms: Floats
    costs: Floats
    counts: Ints
    step: float
    labels: tuple[float, float] | None
    digest: int


@dataclass(frozen=True)
class Cut:
    """Steps above a ``priority`` are taken, and of those at it, the ones above a ``key``.

    Rows at that key too are alike in all that they hold. A partition, known by a digest of its
    values, has an allowance for them. One that was not seen may spend a ``share`` of their cost.
    """

    chooser: Chooser
    order: str = "place"
    priority: float | None = None
    key: float = -np.inf
    share: float = 0.0
    allowances: dict[int, float] = field(default_factory=dict)

    def _queue(self, partition: pd.DataFrame) -> tuple[Choice, Steps, Floats, int]:
        """Return a partition's steps, the values that order them at the cut, and its digest."""
        choice = self.chooser(partition)
        steps = choice.allocation.every_step()
        if choice.allocation.effects.gains is not None:
            # BLAS may round a row's gain by its place, and equal rows must stay tied.
            mantissas, exponents = np.frexp(steps.priority)
            steps = steps._replace(
                priority=np.ldexp(np.rint(mantissas * 2**_BITS), exponents - _BITS)
            )
        steps = steps.queued()
        if self.priority is None:
            return choice, steps, steps.priority, 0
        keys: Floats = np.zeros(len(partition))
        digest = 0
        if self.order == "index":
            keys = -_labels(partition.index)
        elif self.order == "hash":
            hashes = hashed_rows(partition)
            keys, digest = (hashes >> np.uint64(11)) * 1.0, int(hashes.sum())
        beyond = np.where(steps.priority > self.priority, np.inf, -np.inf)
        own = keys[choice.selection.rows[steps.rows]]
        return choice, steps, np.where(steps.priority == self.priority, own, beyond), digest

    def sketch(self, low: float, high: float, partition: pd.DataFrame) -> list[_Sketch]:
        """Describe the part of a partition's queue whose values run from low to high."""
        choice, steps, values, digest = self._queue(partition)
        within = (values >= low) & (values <= high)
        distinct, places = np.unique(values[within], return_inverse=True)
        size = len(distinct) // _RUNS + 1
        lasts = np.minimum(np.arange(size, len(distinct) + size, size), len(distinct)) - 1
        costs = steps.costs[within]
        index = partition.index
        rises = index.dtype.kind in "iufM" and index.is_monotonic_increasing and index.is_unique
        found = _Sketch(
            n_rows=len(choice.selection.rows),
            least=choice.allocation.least(1.0),
            above=float(steps.costs[values > high].sum()),
            tops=distinct[lasts],
            bottoms=distinct[::size],
            costs=np.bincount(places // size, costs) * 1.0,
            counts=np.bincount(places // size),
            step=float(costs[costs > 0].min(initial=np.inf)),
            labels=tuple(_labels(index[[0, -1]])) if rises and len(index) else None,
            digest=digest,
        )
        return [found] if len(partition) else []

    def choose(self, partition: pd.DataFrame) -> tuple[Choice, Ints]:
        """Return each usable row's arm."""
        choice, steps, values, digest = self._queue(partition)
        tied = values == self.key
        spent = np.cumsum(steps.costs * tied)
        allowance = self.allowances.get(digest, self.share * spent.max(initial=0))
        taken = (values > self.key) | (tied & (spent <= allowance))
        chosen = choice.allocation.start.copy()
        chosen[steps.rows[taken]] = steps.targets[taken]  # A row's last step stands.
        return choice, chosen


def _labels(index: pd.Index) -> Floats:
    return (index.asi8 if index.dtype.kind == "M" else index.to_numpy()).astype(float)


def find_cut(data: Any, chooser: Chooser, limit_of: Callable[[int], Any]) -> Cut:
    """Find the priority at which a limit runs out, and then the key among rows that tie there."""
    cut = Cut(chooser)
    value, left, sketches = _narrow(data, cut, limit_of)
    if value is None:
        return cut
    cut = replace(cut, priority=value, key=0.0)
    if sum(each.counts[each.tops == value].sum() for each in sketches) > 1 and data.npartitions > 1:
        order = "index" if _index_rises(sketches, data.known_divisions) else "hash"
        cut = replace(cut, order=order)
        value, left, sketches = _narrow(data, cut, limit_of)
        assert value is not None
        cut = replace(cut, key=value)
    return _with_allowances(cut, value, left, sketches)


def _narrow(
    data: Any, cut: Cut, limit_of: Callable[[int], Any]
) -> tuple[float | None, float, list[_Sketch]]:
    """Narrow the range that holds the cut, until each run in it is one value.

    Return the value that the limit cannot afford in full, if any, and what is left for it.
    """
    low, high = -_LARGEST, _LARGEST
    while True:
        sketches = add_up(
            data, partial(cut.sketch, low, high), "the limit", True, join=operator.add
        )
        limit = limit_of(sum(each.n_rows for each in sketches))
        left = left_to_spend(limit, sum(each.least for each in sketches)) + limit * (SLACK - 1)
        left -= sum(each.above for each in sketches)
        runs: list[Any] = [
            np.empty((3, 0)),
            *((each.tops, each.bottoms, each.costs) for each in sketches),
        ]
        tops, bottoms, costs = np.hstack(runs)
        if cut.priority is None and low == -_LARGEST and costs.sum() <= left:
            return None, left, sketches
        low, high = (_where_spent(ends, costs, left) for ends in (bottoms, tops))
        if np.array_equal(tops, bottoms):
            return low, left - costs[tops > low].sum(), sketches


def _where_spent(values: Floats, costs: Floats, left: float) -> float:
    order = np.argsort(-values)
    place = int(np.searchsorted(np.cumsum(costs[order]), left, "right"))
    return float(values[order[min(place, len(order) - 1)]])


def _index_rises(sketches: list[_Sketch], is_known: bool) -> bool:
    """Labels that only count a partition's rows, as after a join, would start again in the next."""
    ends = sorted(each.labels for each in sketches if each.labels)
    apart = (np.diff(np.ravel(ends))[1::2] > 0).all()
    return bool(len(ends) == len(sketches) and apart and (len(ends) > 1 or is_known))


def _with_allowances(cut: Cut, value: float, left: float, sketches: list[_Sketch]) -> Cut:
    """Share what is left among the partitions in proportion, and then in whole steps."""
    holders = [each for each in sketches if (each.tops == value).any()]
    wanted = {each.digest: float(each.costs[each.tops == value].sum()) for each in holders}
    counts = Counter(each.digest for each in holders)
    total = sum(each.costs[each.tops == value].sum() for each in holders)
    share = min(left / total, 1.0) if total else 1.0
    if len(holders) == 1:
        return replace(cut, share=share, allowances={holders[0].digest: left})
    step = min(each.step for each in holders)
    allowances = {digest: cost * share // step * step for digest, cost in wanted.items()}
    left -= sum(counts[digest] * each for digest, each in allowances.items())
    for digest in sorted(allowances, key=lambda digest: (-counts[digest], digest)):
        if counts[digest] * step <= left and allowances[digest] < wanted[digest]:
            allowances[digest] += step
            left -= counts[digest] * step
    return replace(cut, share=share, allowances={k: v * SLACK for k, v in allowances.items()})
