"""R's rules, scores and trees. An arm crosses as its place, from 1: R has the user's own labels."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.evaluation.trees import TreeGrower
from rcstat.frames.frame import Frame
from rcstat.policy.rule import RuleArguments
from rcstat.policy.tree import Tree
from rcstat.r import reading
from rcstat.r.reading import Plain
from rcstat.reporting import tree as words
from rcstat.results.base import fit_of
from rcstat.sql.tree import tree_sql
from rcstat.storage import archive
from rcstat.storage.tree import restore_tree, tree_to_bytes


@contextmanager
def _unlogged() -> Iterator[None]:
    """R gives its own messages."""
    logger = logging.getLogger("rcstat")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _places(arms: Arms, labels: pd.Series) -> pd.Series:
    places = {label: place for place, label in enumerate(arms.compared, 1)}
    return labels.astype(object).map(places).astype(float)


def recommend(results: Any, **arguments: Any) -> pd.Series:
    """Return each row's arm, or NaN."""
    return _places(fit_of(results).study.arms, results.recommend(**arguments))


def value(results: Any, rule: Plain | None = None, **arguments: Any) -> pd.DataFrame:
    """``rule`` is a column."""
    with _unlogged():
        return results.value(rule=None if rule is None else reading.column(rule), **arguments)


def qini(results: Any, **arguments: Any) -> pd.DataFrame:
    """Scores are numbers, or those by arm."""
    with _unlogged():
        return results.qini(**arguments)


def cutoff(results: Any, **arguments: Any) -> Plain:
    """Return the number and its words."""
    found = results.cutoff(**arguments)
    return {"value": float(found), "which": found.which, "rule": found.rule}


def policy_tree(results: Any, columns: Plain, depth: Any, min_leaf: Any, **limits: Any) -> Plain:
    """Grow a tree on some ``columns`` of the rows used, and judge it."""
    frame, rule = Frame(reading.table(columns)), RuleArguments(rank_by="difference", **limits)
    grower = TreeGrower.of(fit_of(results), depth, frame.names, min_leaf, rule, frame)
    return describe_tree(grower.tree(), grower.value(0.05))


def describe_tree(tree: Tree, held_out: pd.DataFrame) -> Plain:
    """Return its file, and all that R shows of it."""
    boxes = pd.DataFrame(words.boxes(tree, {}))
    return {
        "saved_tree": tree_to_bytes(tree, held_out),
        "arms": list(tree.arms.compared),
        "columns": [each.name for each in tree.variables],
        "leaves": words.table(tree),
        "text": words.sentences(tree),
        "value": held_out.reset_index(names="row"),
        "boxes": boxes.assign(lines=boxes["lines"].map("\n".join)),
    }


def ask_tree(saved: bytes, newdata: Plain | None = None, unseen: str = "raise") -> Any:
    """Return each row's arm, or without ``newdata`` the SQL."""
    tree, _ = restore_tree(archive.unpack(io.BytesIO(saved), "The tree"))
    if newdata is None:
        return tree_sql(tree)
    frame = Frame(reading.table(newdata), "newdata")
    return np.asarray(_places(tree.arms, tree.recommend(frame, unseen)))
