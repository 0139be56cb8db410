"""The levels of each column that subgroups are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.setup import Training
from rcstat.design.study import Study
from rcstat.evaluation.arc import Ranking
from rcstat.evaluation.evaluator import Evaluator
from rcstat.exceptions import InputError, listed, warn
from rcstat.fitted.fit import Fit
from rcstat.frames.columns import (
    Label,
    as_covariate,
    as_numbers,
    clean,
    date_error,
    is_date,
    is_number,
    plain,
)
from rcstat.frames.labels import MISSING, find, lookalikes
from rcstat.inference.scales import BASELINE_RISK
from rcstat.language import TIDY_TEXT, Code, literal
from rcstat.numerics.arrays import Floats, Ints

QUARTILES = (0.25, 0.5, 0.75)
RISK_LEVELS = ["Q1 (lowest)", "Q2", "Q3", "Q4 (highest)"]
PREDICTED_BENEFIT = "predicted_benefit"
PREDICTED = (BASELINE_RISK, PREDICTED_BENEFIT)
_TIED_LEVELS = [["All tied"], ["Lower", "Higher"], ["Lowest", "Middle", "Highest"], RISK_LEVELS]
_FEW_VALUES = 5
MOST_LEVELS = 50


@dataclass(frozen=True)
class Grouping:
    """A variable's levels, each training row's place (n,) among them, and a number's cuts.

    It is ``out_of_fold`` if we predicted it, for each row, from other rows. Where the model's
    held-out fits did so, ``by_fold`` (folds, n) has all rows' places by each of them.
    """

    name: str
    levels: list[Label]
    codes: Ints
    points: Floats | None = None
    out_of_fold: bool = False
    is_numeric: bool = True
    by_fold: Ints | None = None

    @classmethod
    def of(cls, name: str, column: pd.Series, points: Floats | None) -> "Grouping":
        """Find a column's levels. A number is cut at ``points``, or else at its quartiles."""
        raw = column.reset_index(drop=True)
        is_numeric = is_number(as_covariate(raw, name))
        column = (as_numbers if is_numeric else clean)(raw, name)
        if is_date(column):
            raise date_error(name)
        if points is not None and not is_numeric:
            raise InputError(
                f"{name!r} does not hold numbers, so it cannot be cut. Remove its cuts."
            )
        values = column.dropna().drop_duplicates()
        if points is None and is_numeric and len(values) > _FEW_VALUES:
            points = _quartiles(column.to_numpy())
        levels: list[Label]
        if points is None:
            levels = [plain(value) for value in values.sort_values()]
            _check_levels(name, levels)
        else:
            levels = list(_intervals(points))
        if column.hasnans and MISSING not in levels:
            levels.append(MISSING)
        grouping = cls(name, levels, np.empty(0, dtype=int), points, is_numeric=is_numeric)
        return replace(grouping, codes=grouping.encode(column))

    def encode(self, column: pd.Series) -> Ints:
        """Return the places among the levels of any rows' values."""
        column = (as_numbers if self.is_numeric else clean)(column, self.name)
        if self.points is None:
            own, values = pd.factorize(column)
            codes = np.array([*(find(value, self.levels) for value in values), -1])[own]
        else:
            numbers = column.to_numpy()
            codes = np.searchsorted(self.points, numbers)
            # A float32 of 0.3 is a little more than a cut at 0.3, and still belongs below it.
            below = self.points[np.maximum(codes - 1, 0)]
            codes -= (codes > 0) & (numbers % 1 > 0) & (numbers == below.astype(np.float32))
        return np.where(column.isna(), find(MISSING, self.levels), codes)


@dataclass(frozen=True)
class PerImputation:
    """A ``by`` for ``each`` imputation, as R computes them."""

    each: list[Any]


def by_imputation(fit: Fit, by: Any, cuts: Any) -> list[list[Grouping]]:
    """Return each variable's grouping in each of a fit's members. All share the first's cuts."""
    fits = fit.members
    by = by.each if isinstance(by, PerImputation) else [by] * len(fits)
    first = groupings(fits[0], by[0], cuts)
    if any(each.by_fold is not None for each in first):
        fit.setup.rows(PREDICTED_BENEFIT)
    _, given = variables(fits[0].study, fits[0].setup.rows("subgroups"), by[0], cuts)
    shared = {
        each.name: each.points for each in first if each.points is not None and not each.out_of_fold
    }
    others = [
        groupings(fit, own, shared | given) for fit, own in zip(fits[1:], by[1:], strict=True)
    ]
    found = [list(variable) for variable in zip(first, *others, strict=True)]
    for variable in found:
        if any(each.levels != variable[0].levels for each in variable):
            raise InputError(
                f"{variable[0].name!r} has other levels in some imputations. Give it cuts, or "
                "impute only values that it was seen to take."
            )
    return found


def groupings(fit: Fit, by: Any, cuts: Any) -> list[Grouping]:
    """Read the user's columns, and cut those that are numbers."""
    columns, points = variables(fit.study, fit.setup.rows("subgroups"), by, cuts)
    found = []
    for name, column in columns.items():
        if column is not None:
            found.append(Grouping.of(name, column, points.get(name)))
        elif name == BASELINE_RISK:
            found.append(by_risk(fit.held_out_risk.risk, points.get(name)))
        elif name in points:
            raise InputError(f"{name!r} is cut at its quartiles, in each fold. Remove its cuts.")
        else:
            found.append(by_benefit(fit))
    return found


def variables(
    study: Study, training: Training, by: Any, cuts: Any
) -> tuple[dict[str, pd.Series | None], dict[str, Floats]]:
    """Return each variable's values on the rows used, and any cuts. Our predictions have None."""
    columns = _columns(study, training, by)
    if cuts is not None and not isinstance(cuts, Mapping):
        if len(columns) > 1:
            example = Code("{'age': [50, 65]}", "list(age = c(50, 65))")
            raise InputError(f"cuts must say which column each is for, as in {example}.")
        cuts = dict.fromkeys(columns, cuts)
    if unknown := [name for name in cuts or {} if name not in columns]:
        raise InputError(f"cuts names {listed(unknown)}, which by does not. Add it, or remove it.")
    return columns, {name: _points(name, given) for name, given in (cuts or {}).items()}


def _columns(study: Study, training: Training, by: Any) -> dict[str, pd.Series | None]:
    if isinstance(by, pd.DataFrame):
        by = [column for _, column in by.items()]
    wanted = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not wanted or not all(isinstance(each, str | pd.Series) for each in wanted):
        raise InputError("by must be a column's name, a Series, or a list of them.")
    columns: dict[str, pd.Series | None] = {}
    for each in wanted:
        given = each if isinstance(each, str) else each.name
        name = "group" if given is None else str(given)
        if name in columns:
            raise InputError(f"by has {name!r} twice. Remove one, or rename the Series.")
        if name in study.after_baseline:
            raise InputError(
                f"{name!r} is the treatment or the outcome, so the arms cannot be compared within "
                "its levels. Group by what was known before treatment."
            )
        if isinstance(each, pd.Series):
            columns[name] = training.selection.column(each, repr(name))
        elif name in PREDICTED and name not in training.frame:
            columns[name] = None
        else:
            columns[name] = training.frame[name].iloc[training.selection.rows]
    return columns


def _points(name: str, given: Any) -> Floats:
    try:
        points = np.unique(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if not np.isfinite(points).any() or np.isnan(points).any():
        raise InputError(
            f"The cuts of {name!r} are {literal(given)}. Pass numbers, such as {literal([50, 65])}."
        )
    return points[np.isfinite(points)]


def _check_levels(name: str, levels: list[Label]) -> None:
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"{name!r} has at least {len(levels):,} levels, and subgroups takes {MOST_LEVELS}. "
            "Merge them."
        )
    if alike := lookalikes(levels):
        warn(
            f"{name!r} has the levels {listed(alike)}, which differ only in case or spacing. They "
            f"are kept apart. If they are one level, tidy it with {TIDY_TEXT}."
        )


def _quartiles(numbers: Floats) -> Floats:
    """Return the quartiles, each as the shortest number that leaves nearly the same rows below.

    The cuts are then just what their labels say.
    """
    known = np.sort(numbers[np.isfinite(numbers)])
    below_top = known[known < known[-1]][-1]
    points = []
    for point in np.minimum(np.quantile(known, QUARTILES, method="lower"), below_top):
        for digits in range(1, 18):
            short = float(f"{point:.{digits}g}")
            counts = np.searchsorted(known, [point, short], "right")
            if np.ptp(counts) <= len(known) / 100 and counts[1] < len(known):
                break
        points.append(short if np.ptp(counts) or point % 1 else point)
    return np.unique(points)


def _text(point: float) -> str:
    """Hide rounding error, as in 0.1 + 0.2. A number that is long anyway is written exactly."""
    text = f"{point + 0.0:.15g}"
    return text if float(text) in (point, float(f"{point:.12g}")) else repr(point)


def _intervals(points: Floats) -> list[str]:
    texts = list(map(_text, points.tolist()))
    middles = [f"({low}, {high}]" for low, high in pairwise(texts)]
    return [f"<= {texts[0]}", *middles, f"> {texts[-1]}"]


def by_risk(risk: Floats, points: Floats | None) -> Grouping:
    """Group rows by an out-of-fold baseline risk: at some cuts, or else at its quartiles."""
    if points is not None:
        return replace(Grouping.of(BASELINE_RISK, pd.Series(risk), points), out_of_fold=True)
    points, places = np.unique(np.quantile(risk, QUARTILES), return_index=True)
    points = points + 1e-6 * np.abs(points)  # So that rounding cannot part equal means.
    points, places = points[points < risk.max()], places[points < risk.max()]
    levels = [RISK_LEVELS[place] for place in (*places, -1 if len(places) else 0)]
    return Grouping(BASELINE_RISK, list(levels), np.searchsorted(points, risk), points, True)


def by_benefit(fit: Fit) -> Grouping:
    """Group rows by the quartile of the ratio that a fit without them predicts, by benefit.

    Each fit has its own quartiles. A fold's outcomes shift the others' predictions, and common
    cuts would sort the folds by that.
    """
    evaluator = Evaluator.on(fit.among("all"))
    quantiles = np.array([0, *QUARTILES])
    by_fold = [
        Ranking.of(fit.study.benefit_sign * each, evaluator.sample.weights, quantiles).groups
        for each in evaluator.log_ratios()
    ]
    codes = evaluator.out_of_fold(by_fold)
    levels = _TIED_LEVELS[codes.max()]
    return Grouping(PREDICTED_BENEFIT, list(levels), codes, None, True, by_fold=np.array(by_fold))
