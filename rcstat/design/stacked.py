"""Several rows for one person, as with two endpoints or stacked imputations, and no clusters."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from rcstat.design.setup import Training
from rcstat.design.study import Study
from rcstat.language import POOL
from rcstat.numerics.arrays import Floats, Ints

_ID_NAME = re.compile(
    r"(id|subj|subject|patient|person|participant|customer|user|member).?(no|nr|num|number|key)?$"
    r"|^id[^a-z]"
)
_FEWEST_PEOPLE = 15
_LEAST_REPEATED = 0.1
_ALIKE = 0.6  # Imputations of one person differ in some columns.
_SAME_ARM = 0.9
_MOST_PAIRS = 5000
_MOST_COLUMNS = 50


def check_stacked(study: Study, training: Training) -> list[str]:
    """Return the concern, if rows that share an ID or a rare value are alike beyond chance."""
    sample = training.sample
    if sample.groups is not None:
        return []
    parts = (sample.covariates, sample.confounders)
    columns = [column for part in parts for column in part.T[:_MOST_COLUMNS]]
    columns = columns or [1.0 * sample.arm]
    for name, codes in _keys(study, training, columns):
        pairs = _pairs(codes)
        if pairs is None or _agreement(columns, pairs) < _ALIKE:
            continue
        # Without an ID, like rows may be different people. Then they would differ in their arms.
        if name is None and _agreement([sample.arm * 1.0], pairs) < _SAME_ARM:
            continue
        which = "the same covariates and arm" if name is None else f"a value of {name!r}"
        remedy = "groups= with the column of IDs" if name is None else f"groups={name!r}"
        return [
            f"Many rows share {which}, so one person or cluster seems to have several. They were "
            f"taken as independent, which makes intervals too short. Pass {remedy}. If they are "
            "several endpoints, keep one; if imputations, fit each and combine the fits with "
            f"{POOL}."
        ]
    return []


def _keys(
    study: Study, training: Training, columns: list[Floats]
) -> Iterator[tuple[str | None, Ints]]:
    """Yield the codes of whatever may tell people apart, each with its name if it is an ID."""
    used = {*study.terms.columns, *study.confounders.columns, study.arms.column}
    for name in training.frame.names:
        if _ID_NAME.search(name.lower()) and name not in used:
            with suppress(ValueError, TypeError, NotImplementedError):  # It is not one we can read.
                codes = pd.factorize(training.frame[name].iloc[training.selection.rows])[0]
                yield name, np.where(codes < 0, -1 - np.arange(len(codes)), codes)
    step = len(columns[0]) // _MOST_PAIRS + 1
    finest = max(columns, key=lambda column: len(np.unique(column[::step])))
    codes, values = pd.factorize(finest)
    if len(values) <= (1 - _LEAST_REPEATED) * len(codes):
        yield None, codes
        hashes = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False)
        yield None, pd.factorize(hashes)[0]


def _pairs(codes: Ints) -> Ints | None:
    """Return some pairs (2, m) of rows that share a code, unless too few do to matter."""
    order = np.argsort(codes, kind="stable")
    repeats = np.flatnonzero(np.diff(codes[order]) == 0)
    people = len(codes) - len(repeats)
    if len(repeats) < max(_LEAST_REPEATED * len(codes), _FEWEST_PEOPLE) or people < _FEWEST_PEOPLE:
        return None
    repeats = repeats[:: len(repeats) // _MOST_PAIRS + 1]
    return order[[repeats, repeats + 1]]


def _agreement(columns: list[Floats], pairs: Ints) -> float:
    """Return the columns' mean of Cohen's kappa between the rows of each pair."""
    kappas = []
    for column in columns:
        first, second = column[pairs]
        shares = np.unique(column[pairs], return_counts=True)[1] / pairs.size
        if (by_chance := shares @ shares) < 1:
            kappas.append((np.mean(first == second) - by_chance) / (1 - by_chance))
    return float(np.mean(kappas)) if kappas else 0.0
