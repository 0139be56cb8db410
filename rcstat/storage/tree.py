"""A policy tree's file. It holds the tree and its held-out value, and not the model."""

from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.evaluation.value import NET_BENEFIT
from rcstat.policy.tree import Node, Split, Tree
from rcstat.policy.variables import Variable
from rcstat.storage import archive, schema
from rcstat.storage.schema import Array, Count, Label, Number, Part, require, require_shape

_COLUMNS = ["estimate", "se", "ci_lower", "ci_upper", "cost"]


class SavedVariable(Part, frozen=True):
    name: str
    points: list[Number] | None
    levels: list[Label] | None
    has_missing: bool

    def __post_init__(self) -> None:
        require((self.points is None) != (self.levels is None), "give points or levels")
        require(all(a < b for a, b in pairwise(self.points or [])), "points are not in order")


class SavedSplit(Part, frozen=True):
    variable: Count
    bins: list[Count]
    left: "SavedSplit | Count"
    right: "SavedSplit | Count"


class TreeDocument(Part, frozen=True):
    tree: SavedSplit | Count
    variables: list[SavedVariable]
    arms: schema.Arms
    outcome: str
    counts: list[Count]
    effects: Array
    value_rows: list[str]
    value: Array
    is_net_benefit: bool


def _described(node: Node) -> SavedSplit | int:
    if not isinstance(node, Split):
        return node
    return SavedSplit(node.variable, sorted(node.bins), *map(_described, (node.left, node.right)))


def tree_to_bytes(tree: Tree, value: pd.DataFrame) -> bytes:
    """Return the content of its file."""
    arms = tree.arms
    document = TreeDocument(
        _described(tree.root),
        [SavedVariable(**vars(each)) for each in tree.variables],
        schema.Arms(arms.column, list(arms.every), list(arms.compared)),
        tree.outcome,
        tree.counts,
        tree.effects,
        list(value.index),
        value.to_numpy(),
        value.columns.name is not None,
    )
    return archive.pack(msgspec.structs.asdict(document))


def restore_tree(document: dict[str, Any]) -> tuple[Tree, pd.DataFrame]:
    """Return a tree and its value, once its entries are seen to agree."""
    saved = msgspec.convert(document, TreeDocument)
    variables = [Variable(**msgspec.structs.asdict(each)) for each in saved.variables]
    arms = Arms(saved.arms.column, tuple(saved.arms.every), tuple(saved.arms.compared))

    def restored(node: SavedSplit | int) -> Node:
        if not isinstance(node, SavedSplit):
            require(node < len(arms.compared), "a leaf has no such arm")
            return node
        require(node.variable < len(variables), "a split has no such variable")
        every = set(range(variables[node.variable].n_bins))
        require(set() < set(node.bins) < every, "a split does not part its variable's bins")
        return Split(node.variable, frozenset(node.bins), restored(node.left), restored(node.right))

    tree = Tree(restored(saved.tree), variables, arms, saved.outcome, saved.counts, saved.effects)
    require(len(tree.counts) == len(tree.leaves), "counts are not one for each leaf")
    require_shape(tree.effects, (len(tree.counts), len(arms.compared)), "effects")
    width = int(np.clip(np.shape(saved.value)[-1:], 4, 5).sum())
    columns = pd.Index(_COLUMNS[:width], name=NET_BENEFIT if saved.is_net_benefit else None)
    return tree, pd.DataFrame(saved.value, saved.value_rows, columns)
