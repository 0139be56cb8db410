"""The slopes as multipliers of the ratio, each for a step that a reader can picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError, RCStatWarning, is_real, listed, require_choice, warn
from rcstat.fitted.fit import Fit
from rcstat.formula.names import split_product, variables
from rcstat.formula.terms import Coding
from rcstat.inference.reference import Reference
from rcstat.inference.shrinkage import credible_ends
from rcstat.language import Code, literal, passed
from rcstat.numerics.arrays import Bools, Floats

_PLOT_LINK = Code("plot_link", "plot(fit, 'link')")
Codings = Mapping[str, Coding]
_LARGEST_EXPONENT = 700.0


def effects(fit: Fit, alpha: float, per: Any, codings: Codings) -> pd.DataFrame:
    """Return each column's step, and the multiplier of the ratio for that step."""
    require_multipliers(fit)
    sizes = steps(fit, per, codings)
    slopes = fit.unshrunk.coefficients
    errors = np.abs(sizes) * slopes["slopes_bse"]
    table = _exponentiated(sizes * slopes["slopes"], errors, fit.by_column, alpha)
    table.insert(0, "per", sizes)
    if fit.estimate.posterior is None:
        return table
    return _shrunk(table, fit, np.diag(sizes), alpha).assign(
        inclusion=fit.coefficients["inclusion"]
    )


def require_multipliers(fit: Fit) -> None:
    """Refuse a fit whose slopes do not say which way the ratio goes."""
    fit.study.require_terms()
    if fit.estimate.turns:
        raise InputError(
            "The free link rises and falls, so no one multiplier describes a column. Use "
            f"{_PLOT_LINK} "
            "or subgroups, or fit with a square or a spline and an increasing link."
        )


def multipliers(fit: Fit, changes: Floats, alpha: float) -> pd.DataFrame:
    """Return the multiplier for each of some changes (k, p) in the columns, with its test."""
    slopes = fit.unshrunk.estimate.slopes
    moved = np.flatnonzero(changes.any(axis=0))
    own = changes[:, moved]
    errors = np.sqrt(((own @ slopes.covariance[np.ix_(moved, moved)]) * own).sum(axis=1))
    table = _exponentiated(changes @ slopes.values, errors, fit.reference.along(changes), alpha)
    return _shrunk(table, fit, changes, alpha)


def _shrunk(table: pd.DataFrame, fit: Fit, changes: Floats, alpha: float) -> pd.DataFrame:
    """Put any posterior's estimates and intervals in place of the unshrunk ones."""
    if (posterior := fit.estimate.posterior) is not None:
        logs = changes @ fit.estimate.slopes.values
        found = np.column_stack([logs, credible_ends(posterior.draws @ changes.T, logs, alpha)])
        table[["multiplier", "ci_lower", "ci_upper"]] = np.exp(found.clip(max=_LARGEST_EXPONENT))
    return table


def _exponentiated(logs: Any, errors: Any, reference: Reference, alpha: float) -> pd.DataFrame:
    margins = reference.critical(alpha) * errors
    columns = {"multiplier": logs, "ci_lower": logs - margins, "ci_upper": logs + margins}
    table = np.exp(pd.DataFrame(columns).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    return table.assign(pvalue=reference.two_sided(logs / np.maximum(errors, 1e-300)))


def steps(fit: Fit, per: Any, codings: Codings, usual: float | None = None) -> Floats:
    """Return the step (p,) that each column's multiplier is for. A level's is 1.

    Where ``per`` names none it is ``usual``, or else a power of ten.
    """
    levels = stand_for_levels(fit, codings)
    if isinstance(per, str):
        return np.where(levels, 1.0, _spread(fit, per, ~levels))
    sizes = _usual_steps(fit, levels, codings) if usual is None else np.full(len(levels), usual)
    if per is None:
        return sizes
    if not isinstance(per, Mapping | pd.Series):
        raise InputError(
            f"{passed('per', per)} cannot be used. Pass 'sd', 'iqr', or steps by column name."
        )
    for name, size in per.items():
        places = _places(fit, name, codings)
        if isinstance(size, str):
            wanted = np.isin(np.arange(len(sizes)), places)
            sizes[places] = _spread(fit, size, wanted)[places]
        elif _is_step(size):
            sizes[places] = float(size)
        else:
            raise InputError(f"per is {literal(size)} for {name!r}. Pass a number other than 0.")
    return sizes


def _is_step(size: Any) -> bool:
    return is_real(size) and 0 < abs(float(size)) < np.inf


def _usual_steps(fit: Fit, levels: Bools, codings: Codings) -> Floats:
    """A number has the same step alone as in its products with levels."""
    terms = fit.study.terms
    sizes = np.where(levels, 1.0, fit.scales.step)
    place_of = {name: place for place, name in enumerate(terms.names)}
    coded = {*codings, *(name for name, place in place_of.items() if levels[place])}
    for term, places in terms.places.items():
        numbers = [factor for factor in split_product(term) if factor not in coded]
        if len(numbers) == 1 and numbers[0] in place_of:
            sizes[places] = sizes[place_of[numbers[0]]]
    return sizes


def stand_for_levels(fit: Fit, codings: Codings) -> Bools:
    """Mark the columns that code categories."""
    coded = [
        block.term in codings or all(contrast is not None for contrast in block.contrasts)
        for block in fit.study.terms.blocks
        for _ in block.names
    ]
    return np.array(coded) | fit.scales.indicator


def columns_named(fit: Fit, name: Any, argument: str) -> list[int]:
    """Find a column or a term by its name, or by the data's if that is only quoted or coded."""
    terms = fit.study.terms
    if name in terms.names:
        return [terms.names.index(name)]
    for term, places in terms.places.items():
        plain = term.startswith(("Q(", "`", "C(", "factor(")) and len(split_product(term)) == 1
        if term == name or (plain and variables(term)[:1] == [name]):
            return places
    raise InputError(
        f"{argument} names {name!r}, which is not a column. They are {listed(terms.names)}."
    )


def _places(fit: Fit, name: Any, codings: Codings) -> list[int]:
    places = columns_named(fit, name, "per")
    if any(places[0] in fit.study.terms.places.get(term, ()) for term in codings):
        raise InputError(f"per names {name!r}, which is categorical and has no steps. Remove it.")
    return places


def _spread(fit: Fit, kind: str, wanted: Bools) -> Floats:
    require_choice("per", kind, ("sd", "iqr"))
    scales = fit.scales
    if kind == "sd":
        return scales.sd
    if scales.iqr is None:
        raise InputError(
            "per='iqr' needs the quartiles, which this file's release did not store. Use 'sd', or "
            "fit and save the model again."
        )
    if flat := [fit.study.terms.names[k] for k in np.flatnonzero(wanted & (scales.iqr == 0))]:
        warn(
            f"The quartiles of {listed(flat)} are equal, so the step is the standard deviation.",
            RCStatWarning,
        )
    return np.where(scales.iqr > 0, scales.iqr, scales.sd)
