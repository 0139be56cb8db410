"""A policy tree: a few questions about a row, and then its arm."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.exceptions import require_choice, warn
from rcstat.frames.frame import Frame
from rcstat.frames.labels import SKIP_UNSEEN, UNSEEN, encode, say_unseen
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.policy.variables import LACKING, NEW, Variable


@dataclass(frozen=True)
class Split:
    """Rows go ``left`` if a variable, named by its place, is in some ``bins``.

    A leaf is an arm's place, with the control at 0.
    """

    variable: int
    bins: frozenset[int]
    left: "Split | int"
    right: "Split | int"


Node = Split | int


class Leaf(NamedTuple):
    """An arm, and for each variable that is asked about on the way to it, the bins that pass."""

    arm: int
    conditions: dict[int, frozenset[int]]


def split(variable: int, bins: frozenset[int], left: Node, right: Node) -> Node:
    """Make a split, unless it would change nothing."""
    return left if left == right else Split(variable, bins, left, right)


def leaves(node: Node, n_bins: Sequence[int]) -> Iterator[Leaf]:
    """Yield them, from left to right."""
    if not isinstance(node, Split):
        yield Leaf(node, {})
        return
    others = frozenset(range(n_bins[node.variable])) - node.bins
    for bins, child in ((node.bins, node.left), (others, node.right)):
        for arm, later in leaves(child, n_bins):
            both = bins & later.get(node.variable, bins)
            yield Leaf(arm, {node.variable: both} | later | {node.variable: both})


def goes_left(node: Split, bins: Ints) -> Bools:
    """Mark those of some rows, given their ``bins`` (p, n)."""
    return np.isin(bins[node.variable], list(node.bins), kind="table")


def arms_of(node: Node, bins: Ints) -> Ints:
    """Return each row's arm. One that is asked for a bin below zero gets that number instead."""
    if not isinstance(node, Split):
        return np.full(bins.shape[1], node, np.int16)
    arms = np.where(goes_left(node, bins), arms_of(node.left, bins), arms_of(node.right, bins))
    return np.where(bins[node.variable] < 0, bins[node.variable], arms)


@dataclass(frozen=True)
class Tree:
    """A grown tree, with all that is needed to apply it and to describe it.

    Attributes
    ----------
    outcome
        The name of what the effects are on.
    counts, effects
        Each leaf's training rows, and in it each arm's difference from the control (leaves, K).
    """

    root: Node
    variables: Sequence[Variable]
    arms: Arms
    outcome: str
    counts: list[int]
    effects: Floats

    @property
    def leaves(self) -> list[Leaf]:
        """From left to right."""
        return list(leaves(self.root, [each.n_bins for each in self.variables]))

    def recommend(self, frame: Frame, unseen: str) -> pd.Series:
        """Return each row's arm. A row needs only the values that it is asked for."""
        require_choice("unseen", unseen, UNSEEN)
        asked = sorted({place for leaf in self.leaves for place in leaf.conditions})
        bins = np.zeros((len(self.variables), len(frame)), np.int16)
        for place in asked:
            bins[place] = self.variables[place].bins(frame[self.variables[place].name])
        arms = arms_of(self.root, bins)
        new, lacking = (
            {self.variables[place].name: (bins[place] == bad) & (arms == bad) for place in asked}
            for bad in (NEW, LACKING)
        )
        for place, (name, rows) in zip(asked, new.items(), strict=True):
            if unseen == "raise" and rows.any():
                encode(frame[name][rows], self.variables[place].levels or [], name, SKIP_UNSEEN)
        say_unseen(new)
        counts = {name: int(rows.sum()) for name, rows in lacking.items() if rows.any()}
        complete = Selection(frame.index, np.flatnonzero(arms != LACKING), counts)
        if counts:
            warn(f"In newdata, {complete.describe_missing()}. Their results are missing.")
        rows = np.flatnonzero(arms >= 0)
        return self.arms.labels(arms[rows], replace(complete, rows=rows))
