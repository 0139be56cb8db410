"""The tree with the greatest total reward, within a limit on its total cost.

To depth 2 the search is exhaustive. It reads the rows once, into a table for each pair of
variables. Depth 3 keeps that tree's first split, and searches each side to depth 2 in turn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.policy.tree import Node, Split, arms_of, goes_left, split
from rcstat.policy.variables import Variable

_EVERY_SUBSET = 6  # With more levels, they are split alone, and in order of their mean reward.
_MOST_VARIABLES = 20
_MOST_BINS = 64  # No variable has more, so a pair's cell is one number.
_TIE = 1e-10  # A split must gain this share of all the rewards, so that rounding makes none.


class Question(NamedTuple):
    """Whether a variable is in some bins."""

    variable: int
    bins: frozenset[int]


@dataclass(frozen=True)
class Search:
    """Some rows' ``bins`` (p, n), and their ``rewards`` and ``costs`` (K, n) beyond the control's.

    ``costs`` are None without a ``limit``. No leaf has fewer than ``min_leaf`` rows.
    """

    variables: Sequence[Variable]
    bins: Ints
    rewards: Floats
    costs: Floats | None
    limit: float
    min_leaf: float

    def on(self, rows: Bools, limit: float, min_leaf: float) -> "Search":
        """Return the search among some of the rows."""
        costs = None if self.costs is None else self.costs.compress(rows, axis=1)
        bins, rewards = (each.compress(rows, axis=1) for each in (self.bins, self.rewards))
        return Search(self.variables, bins, rewards, costs, limit, min_leaf)

    def total(self, node: Node, amounts: Floats | None) -> float:
        """Add up the rewards or the costs of the arms that a tree gives."""
        if amounts is None:
            return 0.0
        return float(np.take_along_axis(amounts, arms_of(node, self.bins)[None], 0).sum())

    def best(self, depth: int) -> Node:
        """Return the tree."""
        tree = _Tables(self, depth > 1).best()
        if depth < 3 or not isinstance(tree, Split):
            return tree
        left = goes_left(tree, self.bins)
        sides = [self.on(rows, 0.0, self.min_leaf) for rows in (left, ~left)]
        children = [tree.left, tree.right]
        for own, other in ((0, 1), (1, 0)):
            elsewhere = sides[other].total(children[other], sides[other].costs)
            children[own] = replace(sides[own], limit=self.limit - elsewhere).best(2)
        return split(tree.variable, tree.bins, *children)


@dataclass(frozen=True)
class _Tables:
    """A search to depth 1, or to depth 2 if it ``has_root``. Its sums are (c, ...).

    They are of the rows, the K - 1 rewards, and any K - 1 costs.
    """

    search: Search
    has_root: bool

    @cached_property
    def _amounts(self) -> list[Floats | None]:
        costs = self.search.costs
        return [None, *self.search.rewards[1:], *([] if costs is None else costs[1:])]

    def _sums(self, cells: Ints, *shape: int) -> Floats:
        sums = [np.bincount(cells, each, int(np.prod(shape))) for each in self._amounts]
        return np.reshape(sums, (-1, *shape)) * 1.0

    @cached_property
    def _kept(self) -> dict[int, tuple[list[Question], Floats, Floats]]:
        """Each variable's questions, their bins (m, b), and its sums (c, b).

        Of very many variables, those whose best split most parts the rewards are kept.
        """
        found, merits = {}, {}
        for place, variable in enumerate(self.search.variables):
            sums = self._sums(self.search.bins[place], variable.n_bins)
            subsets = list(dict.fromkeys(_subsets(variable, sums[: len(self.search.rewards)])))
            if subsets:
                marks = np.array([[k in own for k in range(variable.n_bins)] for own in subsets])
                found[place] = ([Question(place, own) for own in subsets], 1.0 * marks, sums)
                rewards = sums[1 : len(self.search.rewards)]
                centred = rewards - np.outer(rewards.sum(axis=1), sums[0] / sums[0].sum())
                merits[place] = np.abs(centred @ marks.T).max()
        best = sorted(merits, key=merits.__getitem__, reverse=True)[:_MOST_VARIABLES]
        return {place: found[place] for place in sorted(best)}

    @cached_property
    def _questions(self) -> list[Question | None]:
        """The first is none, which every row passes."""
        return [None, *(each for questions, _, _ in self._kept.values() for each in questions)]

    @cached_property
    def _passing(self) -> Floats:
        """The sums (c, roots, m) over the rows that pass both of two questions."""
        bins, kept = self.search.bins, self._kept
        everyone = self._sums(np.zeros(bins.shape[1], np.intp), 1)
        alone = np.hstack([everyone, *(sums @ marks.T for _, marks, sums in kept.values())])
        if not self.has_root:
            return alone[:, None]
        both = np.empty((*alone.shape, alone.shape[1]))
        both[:, 0] = both[:, :, 0] = alone
        ends = 1 + np.cumsum([0, *(len(marks) for _, marks, _ in kept.values())])
        places = dict(zip(kept, map(slice, ends[:-1], ends[1:]), strict=True))
        for j, (_, first, sums) in kept.items():
            both[:, places[j], places[j]] = (first * sums[:, None]) @ first.T
            shifted = bins[j].astype(np.intp) * _MOST_BINS
            for k in (k for k in kept if k > j):
                second = kept[k][1]
                table = self._sums(shifted + bins[k], first.shape[1], _MOST_BINS)[
                    ..., : second.shape[1]
                ]
                both[:, places[j], places[k]] = block = first @ table @ second.T
                both[:, places[k], places[j]] = block.swapaxes(1, 2)
        return both

    def _by_arm(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the rewards and the costs (K, ...)."""
        k = len(self.search.rewards)
        rewards = np.concatenate([np.zeros_like(sums[:1]), sums[1:k]])
        return rewards, np.concatenate([rewards[:1], sums[k:]]) if len(sums) > k else 0 * rewards

    def _penalties(self, passing: Floats, failing: Floats) -> Floats:
        """Return what is taken off for each question (..., m), given its two sides' rows."""
        tie = _TIE * np.abs(self.search.rewards).sum()
        penalties = np.where(np.minimum(passing, failing) < self.search.min_leaf, np.inf, tie)
        penalties[..., 0] = 0
        return penalties

    def best(self) -> Node:
        """Try each root, from the one that would be best without a limit, while any can win."""
        both = self._passing
        sides = [(own, own[..., :1] - own) for own in (both, both[:, :1] - both)]
        penalties = [self._penalties(passing[0], failing[0]) for passing, failing in sides]
        of_roots = penalties[0][0, : both.shape[1]]
        bounds = -of_roots
        for side, penalty in zip(sides, penalties, strict=True):
            gains = sum(self._by_arm(half)[0].max(axis=0) for half in side) - penalty
            bounds = bounds + gains.max(axis=1)
        most = -np.inf
        tree: Node = 0
        for root in np.argsort(-bounds, kind="stable"):
            if bounds[root] <= most:
                break
            left, right = (
                self._options(passing[:, root], failing[:, root], penalty[root])
                for (passing, failing), penalty in zip(sides, penalties, strict=True)
            )
            gain, *chosen = _best_pair(left, right, self.search.limit)
            if gain - of_roots[root] > most:
                most, tree = gain - of_roots[root], self._node(root, *map(self._stump, chosen))
        return tree

    def _options(self, passing: Floats, failing: Floats, penalties: Floats) -> Floats:
        """Return the reward and the cost (2, m K K) of each question with each pair of arms."""
        first, second = (np.array(self._by_arm(each)).swapaxes(1, 2) for each in (passing, failing))
        options = first[..., None] + second[..., None, :]
        options[0] -= penalties[:, None, None]
        return options.reshape(2, -1)

    def _stump(self, option: int) -> Node:
        k = len(self.search.rewards)
        return self._node(option // k**2, option // k % k, option % k)

    def _node(self, place: int, left: Node, right: Node) -> Node:
        question = self._questions[place]
        return left if question is None else split(*question, left, right)


def _best_pair(left: Floats, right: Floats, limit: float) -> tuple[float, int, int]:
    """Return the most reward within a limit, and the option on each side that gives it."""
    order = np.argsort(right[1], kind="stable")
    most = np.maximum.accumulate(right[0, order])
    n_affordable = np.searchsorted(right[1, order], limit - left[1], "right")
    totals = left[0] + np.r_[-np.inf, most][n_affordable]
    first = int(totals.argmax())
    second = order[right[0, order[: max(n_affordable[first], 1)]].argmax()]
    return float(totals[first]), first, int(second)


def _subsets(variable: Variable, sums: Floats) -> Iterator[frozenset[int]]:
    """Yield the bins on one side of each split. ``sums`` (K, b) are the rows and the rewards."""
    n_bins = variable.n_bins
    if variable.points is not None:
        extras = [[], [variable.n_known]][: 1 + variable.has_missing]
        for count, extra in product(range(1, variable.n_known + 1), extras):
            if count + len(extra) < n_bins:
                yield frozenset([*range(count), *extra])
    elif n_bins <= _EVERY_SUBSET:
        for count in range(1, n_bins):
            yield from map(frozenset, combinations(range(n_bins - 1), count))
    else:
        yield from (frozenset([place]) for place in range(n_bins))
        for order in np.argsort(sums[1:] / sums[0].clip(1), axis=1, kind="stable").tolist():
            yield from (frozenset(order[:count]) for count in range(1, n_bins))
