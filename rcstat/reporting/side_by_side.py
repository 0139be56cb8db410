"""Several fits in one table, one to a column."""

from collections.abc import Mapping, Sequence
from typing import Any

from rcstat.exceptions import InputError, listed, require_choice
from rcstat.fitted.effects import Codings
from rcstat.fitted.fit import Fit
from rcstat.inference.reference import percent
from rcstat.reporting import notes
from rcstat.reporting.line import INDENT, Line
from rcstat.reporting.ratios import MULTIPLIERS, term_lines
from rcstat.reporting.section import Rows, Section
from rcstat.reporting.style import Style
from rcstat.reporting.summary import SCALES


def side_by_side(
    named: dict[str, Fit], style: Style, scale: str, per: Any
) -> tuple[list[Section], list[str]]:
    """Lay out the coefficients or the multipliers, then each fit's description, and notes."""
    require_choice("scale", scale, SCALES)
    fits = list(named.values())
    style.check_labels(*fits)
    brackets = f"Brackets hold {percent(style.alpha)} intervals."
    if scale == "ratio":
        rows = multiplier_rows(fits, style, per) + _means(fits, style)
        under = [f"A multiplier is how many times larger the ratio is for that step. {brackets}"]
    elif per is None:
        rows = coefficient_rows(fits, style)
        under = [f"Coefficients have length 1 within each fit. {brackets}"]
    else:
        raise InputError("per sets the steps of multipliers. Pass scale='ratio' with it.")
    cautions = {}
    for name, fit in named.items():
        cautions[name] = [*notes.cautions(fit, style.alpha), *fit.record.notes]
        if scale == "ratio" and fit.estimate.turns:
            cautions[name].append(notes.multiplier_meaning(fit))
        if scale == "ratio" or fit.estimate.posterior:
            cautions[name] += notes.shrunk_predictions(fit)
    under += notes.by_owner(cautions)
    return [Section("fits", [["", *named], *rows, *_descriptions(fits, style)])], under


def coefficient_rows(fits: list[Fit], style: Style) -> Rows:
    """Return each column's coefficients, with their intervals under them."""
    names = dict.fromkeys(name for fit in fits for name in fit.study.terms.names)
    intervals = [fit.intervals(style.alpha) for fit in fits]
    rows = []
    for name in names:
        estimates = [fit.coefficients["params"].get(name) for fit in fits]
        rows.append([style.label(name), *("" if e is None else style.number(e) for e in estimates)])
        ends = (style.interval(*each.loc[name]) if name in each.index else "" for each in intervals)
        rows.append(["", *ends])
    return rows


def multiplier_rows(
    fits: list[Fit], style: Style, per: Any, codings: Codings | None = None
) -> Rows:
    """Fits share a row where they have the same term, and the same level or step of it."""
    terms: dict[str, dict[str, dict[int, Line]]] = {}
    for column, (fit, steps) in enumerate(zip(fits, _steps_by_fit(fits, per), strict=True)):
        for term, lines in term_lines(
            fit, style, steps, codings or fit.study.terms.codings
        ).items():
            for line in lines:
                terms.setdefault(term, {}).setdefault(line.indented, {})[column] = line
    rows = [[MULTIPLIERS, *[""] * len(fits)]]
    for labelled in terms.values():
        for label, by_column in labelled.items():
            rows += line_rows(INDENT + label, [by_column.get(k) for k in range(len(fits))], style)
    return rows


def _steps_by_fit(fits: list[Fit], per: Any) -> list[Any]:
    """Give each fit the steps of its own columns."""
    if not isinstance(per, Mapping):
        return [per] * len(fits)
    known = [{*fit.study.terms.names, *fit.study.terms.places} for fit in fits]
    if unknown := [name for name in per if not any(name in names for names in known)]:
        raise InputError(f"per names {listed(unknown)}, which no fit has. Check the spelling.")
    return [{name: step for name, step in per.items() if name in names} for names in known]


def line_rows(label: str, lines: Sequence[Line | None], style: Style) -> Rows:
    """Return a row of estimates, and one of intervals if there are any."""
    first = [label]
    second = [""]
    for line in lines:
        estimate, interval, _ = ["", "", ""] if line is None else line.cells(style)
        if line is not None and line.ends is None:
            estimate = interval if line.pvalue is None else style.for_pvalues.p_is(line.pvalue)
            interval = ""
        first.append(estimate)
        second.append(interval)
    return [first, second] if any(second) else [first]


def _means(fits: list[Fit], style: Style) -> Rows:
    rows = []
    for place, label in enumerate(["Control arm's mean", "Treated arm's mean"]):
        lines: list[Line | None] = []
        for fit in fits:
            if (means := fit.average().means) is None:
                lines.append(None)
                continue
            ends = fit.average().mean_intervals(fit.reference, style.alpha)[place]
            lines.append(Line(label, 0, means.values[place], tuple(ends)))
        rows += line_rows(label, lines, style)
    return rows


def _heterogeneity(fit: Fit, style: Style) -> str:
    return style.pvalue(fit.heterogeneity.pvalue) if fit.study.has_terms else ""


def _descriptions(fits: list[Fit], style: Style) -> Rows:
    averages = [fit.average_effect(style.alpha) for fit in fits]
    marks = ["" if fit.average().trusted else " (poor overlap)" for fit in fits]
    marked = zip(averages, marks, strict=True)
    return [
        ["Overall ratio", *(style.number(each.estimate) for each in averages)],
        ["", *(style.interval(each.ci_lower, each.ci_upper) + mark for each, mark in marked)],
        ["Heterogeneity p", *(_heterogeneity(fit, style) for fit in fits)],
        ["Outcome", *(style.label(fit.study.outcome.name) for fit in fits)],
        ["Treated arm", *(str(fit.study.arms.treated) for fit in fits)],
        ["Method", *(fit.options.method for fit in fits)],
        ["Rows", *(str(fit.record.nobs) for fit in fits)],
        ["Taken as better", *("higher" if f.study.higher_is_better else "lower" for f in fits)],
    ]
