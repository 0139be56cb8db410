"""Checks for too many columns, and for constant or collinear ones."""

from itertools import compress

import numpy as np

from rcstat.design.overview import Overview
from rcstat.design.study import Study
from rcstat.exceptions import InputError, listed
from rcstat.frames.selection import Selection
from rcstat.language import FIT_REGULARIZED, Code, filled
from rcstat.numerics.arrays import Ints

MIN_ROWS = 30
MOST_UNPENALISED = 1000
_ROWS_PER_COLUMN = 5
_COLLINEAR = 1e-10
_MOST_NAMED = 50


def require_rows(selection: Selection, n_columns: int = 0) -> None:
    """Refuse a sample that is too small for any fit, or for one of so many columns."""
    needed = _rows_needed(n_columns)
    if len(selection.rows) < needed:
        dropped = f" ({selection.describe_missing()})" if selection.n_missing else ""
        size = "a fit"
        remedy = "Use more rows."
        if needed > MIN_ROWS:
            size = f"a fit with {n_columns} columns"
            remedy = (
                f"Use more rows or fewer terms, or {FIT_REGULARIZED}, which selects among them."
            )
        raise InputError(
            f"There are too few rows: {len(selection.rows):,} are usable{dropped}, and {size} "
            f"needs at least {needed}. {remedy}"
        )


def _rows_needed(n_columns: int) -> int:
    return max(MIN_ROWS, _ROWS_PER_COLUMN * (n_columns + 1))


def require_narrow(study: Study, overview: Overview, selection: Selection) -> None:
    """Refuse columns that are too many, or too alike, to be fitted without a penalty."""
    p = len(study.terms.names)
    if p > MOST_UNPENALISED:
        raise InputError(
            f"The formula makes {p:,} columns, and the limit is {MOST_UNPENALISED:,}. Use fewer "
            f"terms, or {FIT_REGULARIZED}, which selects among them."
        )
    require_rows(selection, p)
    _require_independent(study, overview, np.arange(p))
    if overview.sample.n_arms == 2:
        return
    # Each arm is fitted with the control alone, so their rows must do for the columns.
    for label in study.arms.every[1:]:
        where = f"In {study.arms.describe(label)} and the control"
        pair = overview.pair(label)
        if (n := pair.tally.n) < _rows_needed(p):
            raise InputError(
                f"{where} there are too few rows: {n:,}, and these terms need "
                f"{_rows_needed(p)}. Use fewer terms, or merge or leave out that arm."
            )
        try:
            if constants := _constants(study, pair):
                raise InputError(_constant(constants))
            require_distinct(study, pair)
            _require_independent(study, pair, np.arange(p))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None


def require_varying(study: Study, overview: Overview, selection: Selection) -> None:
    """Refuse constant factors and columns. Name them all, and any duplicates with them."""
    single = [f.expression for f in study.terms.factors if f.levels and len(f.levels) < 2]
    names = [each.name for each in single] + _constants(study, overview)
    if not names:
        return
    for expression in (each.expression for each in study.terms.factors):
        lacking = [name for name in expression.columns if name in selection.missing_counts]
        if expression.name in names and (lost := set(lacking) - set(expression.required)):
            raise InputError(
                f"{expression.name!r} is constant, because the rows in which {listed([*lost])} is "
                "missing were dropped: it is also used as it is. Write "
                f"{filled(min(lost), 0)} there."
            )
    blank = [name for name in names if name in selection.missing_counts]
    why = f" Rows that lack {listed(blank)} were dropped: if a blank means no, fill it in."
    raise InputError(_constant(names) + why * bool(blank) + _with_duplicates(study, overview))


def require_distinct(study: Study, overview: Overview) -> None:
    """Refuse what no fit can use: a redundant term, or one that gives the arm away."""
    require_sound_terms(study, overview)
    _require_undetermined(study, overview)


def require_sound_terms(study: Study, overview: Overview) -> None:
    """Refuse a term whose own columns are collinear."""
    for places in study.terms.places.values():
        if len(places) > 1:
            _require_independent(study, overview, np.array(places), "")


def _constants(study: Study, overview: Overview) -> list[str]:
    low, high = overview.ranges.low, overview.ranges.high
    flat = high - low <= np.maximum(1e-13 * np.abs(high), 1e-100)
    return list(compress(study.terms.names, flat))


def _constant(names: list[str]) -> str:
    verb, them = ("is", "it") if len(names) == 1 else ("are", "them")
    return (
        f"{listed(names, most=_MOST_NAMED)} {verb} constant in the rows used, and so collinear "
        f"with the overall level, which the link already holds. Remove {them}; for an empty cell "
        "of an interaction, merge levels."
    )


def duplicates(study: Study, overview: Overview, least: float = 1 - _COLLINEAR) -> str:
    """Name each set of columns that are one in other units, or return no text if there is none."""
    if (p := len(study.terms.names)) < 2:
        return ""
    alike = np.abs(overview.correlations(np.arange(p))) > least
    sets: dict[int, list[str]] = {}
    for name, row in zip(study.terms.names, alike, strict=True):
        if row.sum() > 1:
            sets.setdefault(int(row.argmax()), []).append(name)
    named = [listed(names) for names in sets.values() if len(names) > 1]
    more = [f"{len(named) - _MOST_NAMED:,} more sets"] * (len(named) > _MOST_NAMED)
    return "; ".join(named[:_MOST_NAMED] + more)


def _with_duplicates(study: Study, overview: Overview) -> str:
    found = duplicates(study, overview)
    return found and f" These columns are duplicates, so keep one of each set: {found}."


def _require_independent(
    study: Study, overview: Overview, places: Ints, lasso: str = f" Or use {FIT_REGULARIZED}."
) -> None:
    correlation = overview.correlations(places)
    if len(places) and np.linalg.eigvalsh(correlation)[0] < _COLLINEAR:
        names = study.terms.names
        values, vectors = np.linalg.eigh(correlation)
        weights = np.linalg.norm(vectors[:, values <= max(values[0], _COLLINEAR)], axis=1)
        involved = [names[j] for j in places[weights > 1e-4 * weights.max()]]
        remedy = (
            f"Remove one of them; for powers of a large number, {Code('center', 'scale')}() it."
        )
        remedy += lasso
        if involved[0].startswith(("cr(", "cc(")):
            remedy = "Add constraints='center' to the spline."
        raise InputError(
            f"The columns {listed(involved, most=_MOST_NAMED)} are collinear: one is a linear "
            f"combination of the others and a constant. {remedy}{_with_duplicates(study, overview)}"
        )


def _require_undetermined(study: Study, overview: Overview) -> None:
    names = [*study.terms.names, *study.confounders.names]
    sets = [np.arange(len(names))]
    if len(names) > min(overview.tally.n - 10, 2 * MOST_UNPENALISED):
        # So many columns can fit a coin toss, and only one term's doing so means anything.
        sides = [(study.terms, 0), (study.confounders, len(study.terms.names))]
        sets = [np.add(own, first) for terms, first in sides for own in terms.places.values()]
    for places in sets:
        correlation = overview.correlations(places, with_arm=True)
        with_arm = correlation[:-1, -1]
        coefs = np.linalg.lstsq(correlation[:-1, :-1], with_arm, rcond=1e-10)[0]
        if coefs @ with_arm > 1 - 1e-6:
            involved = [names[j] for j in places[np.abs(coefs) > 1e-3]]
            raise InputError(
                f"The treatment {study.arms.column!r} is determined by {listed(involved)}, so like "
                "cannot be compared with like. Remove that term; if it names clusters that were "
                "randomised, pass it as groups=."
            )
