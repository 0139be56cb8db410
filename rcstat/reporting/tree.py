"""A policy tree as sentences, as a table of its leaves, and as the places of a diagram."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from rcstat.formula.names import shown
from rcstat.policy.tree import Leaf, Node, Split, Tree
from rcstat.policy.variables import Variable
from rcstat.reporting.escape import one_line
from rcstat.reporting.style import arm_name

CAVEAT = (
    "Effects are AIPW differences from the control, in the rows that chose the leaves, so they "
    "flatter the tree. Its value is held out."
)


def _number(point: float) -> str:
    return repr(point).removesuffix(".0")


def condition(variable: Variable, bins: frozenset[int]) -> str:
    """Say which values pass, as in "is over 3"."""
    known = sorted(bins - {variable.n_known})
    if variable.points is None:
        parts = [str((variable.levels or [])[place]) for place in known]
    elif len(known) == variable.n_known:
        parts = ["known"]
    else:
        points = [None, *map(_number, variable.points), None]
        low, high = (points[known[0]], points[known[-1] + 1]) if known else (None, None)
        ends = [f"over {low}"] * bool(low) + [f"at most {high}"] * bool(high)
        parts = [" and ".join(ends)] * bool(ends)
    return " or ".join(parts + ["missing"] * (variable.n_known in bins))


def conditions(tree: Tree, leaf: Leaf, labels: Mapping[str, str]) -> str:
    """Say who is in a leaf."""
    parts = (
        f"{shown(tree.variables[place].name, labels)} is {condition(tree.variables[place], bins)}"
        for place, bins in leaf.conditions.items()
    )
    return ", and ".join(parts)


def table(tree: Tree) -> pd.DataFrame:
    """Return a row for each leaf. Among several arms, ``effect`` is that of the leaf's own."""
    arms, leaves = tree.arms, tree.leaves
    columns = {
        "rule": [conditions(tree, leaf, {}) or "everyone" for leaf in leaves],
        "n": tree.counts,
        "arm": [arms.compared[leaf.arm] for leaf in leaves],
        "effect": [
            own[leaf.arm if arms.several else 1]
            for own, leaf in zip(tree.effects, leaves, strict=True)
        ],
    }
    if arms.several:
        columns |= {f"effect_{arm}": tree.effects[:, k] for k, arm in enumerate(arms.compared) if k}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(leaves) + 1, name="leaf"))


def _facts(tree: Tree) -> list[list[str]]:
    """Return each leaf's rows and effect. Among several arms, the control has none."""
    return [
        [
            f"{row.n:,} rows",
            *[f"effect {row.effect:+.3g}"] * bool(leaf.arm or not tree.arms.several),
        ]
        for row, leaf in zip(table(tree).itertuples(), tree.leaves, strict=True)
    ]


def _given(tree: Tree, arm: int, labels: Mapping[str, str]) -> str:
    return arm_name(tree.arms.column, tree.arms.compared[arm], labels)


def sentences(tree: Tree) -> str:
    """Return one for each leaf."""
    lines = []
    for leaf, facts in zip(tree.leaves, _facts(tree), strict=True):
        who = f"If {text}" if (text := conditions(tree, leaf, {})) else "For everyone"
        lines.append(f"{who}: give {_given(tree, leaf.arm, {})} ({', '.join(facts)}).")
    return "\n".join(map(one_line, [f"Policy tree for {shown(tree.outcome)}", *lines, CAVEAT]))


class Box(NamedTuple):
    """A node's place and lines of text, the ``answer`` that leads to it, and its parent's x."""

    x: float
    depth: int
    lines: list[str]
    treats: bool
    answer: str = ""
    parent: float = float("nan")


def boxes(tree: Tree, labels: Mapping[str, str]) -> list[Box]:
    """Lay out the nodes, with the leaves one apart. The root comes last."""
    facts = iter(enumerate(_facts(tree)))

    def place(node: Node, depth: int, reached: dict[int, frozenset[int]]) -> list[Box]:
        if not isinstance(node, Split):
            number, own = next(facts)
            return [Box(number, depth, [_given(tree, node, labels), *own], node > 0)]
        variable = tree.variables[node.variable]
        possible = reached.get(node.variable, frozenset(range(variable.n_bins)))
        answers = (possible & node.bins, possible - node.bins)
        children = zip((node.left, node.right), answers, strict=True)
        sides = [place(child, depth + 1, reached | {node.variable: own}) for child, own in children]
        x = (sides[0][-1].x + sides[1][-1].x) / 2
        for side, bins in zip(sides, answers, strict=True):
            side[-1] = side[-1]._replace(answer=condition(variable, bins), parent=x)
        return [*sides[0], *sides[1], Box(x, depth, [shown(variable.name, labels)], False)]

    return place(tree.root, 0, {})
