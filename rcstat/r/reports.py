"""Tables and forests for R. R coded its own factors, so it sends their ``codings``."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rcstat.evaluation.grouping import PerImputation
from rcstat.evaluation.transport import Transport
from rcstat.fitted.effects import Codings, effects
from rcstat.formula.terms import Coding
from rcstat.r import reading
from rcstat.r.reading import Plain
from rcstat.reporting import broom, forests
from rcstat.reporting.figures import BalanceFigure, CurvesFigure
from rcstat.reporting.forests import Forest
from rcstat.reporting.line import Line
from rcstat.reporting.style import Style
from rcstat.reporting.table import Report, Table
from rcstat.results.base import BaseResults, fit_of, layout_of, subgroups_of
from rcstat.results.results import RCResults
from rcstat.results.sensitivity import analyses_of

_FORMATS = ("text", "html", "latex", "markdown", "csv")


def codings_of(results: BaseResults, sent: Plain | None) -> Codings:
    """A loaded model knows its own."""
    if not sent:
        own = fit_of(results).study.terms.codings
        logical = {term: c for term, c in own.items() if c.levels == ["False", "True"]}
        return own | {term: Coding(["FALSE", "TRUE"], c.contrast) for term, c in logical.items()}
    return {term: Coding(list(each["levels"]), each["contrast"]) for term, each in sent.items()}


def tidy(
    results: BaseResults, alpha: float, scale: str = "index", per: Any = None, codings: Any = None
) -> pd.DataFrame:
    """Answer ``tidy``."""
    own = codings_of(results, codings)
    return broom.by_arm(fit_of(results), lambda each: broom.tidy(each, alpha, scale, per, own))


def multipliers(results: BaseResults, alpha: float, per: Any, codings: Any) -> pd.DataFrame:
    """Answer ``effects``."""
    own = codings_of(results, codings)
    return broom.by_arm(
        fit_of(results), lambda each: effects(each, alpha, per, own).reset_index(names="term")
    )


def layout(
    results: BaseResults,
    alpha: float = 0.05,
    digits: int = 3,
    labels: Any = None,
    per: Any = None,
    codings: Any = None,
    target: str = "all",
) -> Any:
    """Return what lays out the summary."""
    style = Style.checked(alpha, digits, labels)
    return layout_of(results, style, per, codings_of(results, codings), target)


def cells(table: Table) -> pd.DataFrame:
    """Return a table's text, under its header."""
    header, *rows = table.cells
    names = ["term", *header[1:]]
    distinct = [f"{n}.{names[:k].count(n)}" if n in names[:k] else n for k, n in enumerate(names)]
    return pd.DataFrame(rows, columns=distinct, dtype=object)


def report(
    results: BaseResults, title: str | None = None, scale: str = "index", **arguments: Any
) -> Plain:
    """Answer ``summary``: the table of ratios, the notes, and the whole in each format."""
    found = layout(results, **arguments)
    return _in_every_format(found.report(title, scale), Table(found.ratios()))


def _in_every_format(found: Report, table: Table) -> Plain:
    formats = {name: getattr(found, f"as_{name}")() for name in _FORMATS}
    notes = found.extra_txt.splitlines()
    sections = [
        {
            "cells": pd.DataFrame(each.cells, dtype=object).rename(columns=str),
            "header": each.has_header,
        }
        for each in found.tables
    ]
    whole = {"sections": sections, "title": found.title}
    return {"table": cells(table), "notes": notes, "formats": formats, **whole}


def sensitivity(
    results: Any, strengths: Any, alpha: float, target: str = "all", **style: Any
) -> Plain:
    """Answer ``sensitivity``: its numbers, its report, and what its plot shows."""
    found = results.sensitivity(strengths, alpha, target=target)
    summary = found.summary(**style)
    parts = {name: part for name, part in vars(found).items() if not name.startswith("_")}
    for name, part in parts.items():
        if isinstance(part, pd.DataFrame):
            parts[name] = part.reset_index()
    analyses = analyses_of(found)
    parts["curves"] = [each.overall.curve.reset_index() for each in analyses]
    parts["marks"] = analyses[0].marks(style.get("labels") or {}).reset_index()
    return _in_every_format(summary, summary.sections["bounds"]) | parts


def _by(by: Any, columns: Plain | None) -> Any:
    """R sends the rows used of each column that it has, and for each of any imputations."""
    if columns is None:
        return None
    tables = map(reading.table, columns.get("imputations", [columns]))
    variables = [[given.get(name, name) for name in by] for given in tables]
    return variables[0] if len(variables) == 1 else PerImputation(variables)


def subgroups(results: RCResults, by: Any, columns: Plain, **arguments: Any) -> pd.DataFrame:
    """Answer ``subgroups``."""
    table = results.subgroups(_by(by, columns), **arguments).reset_index()
    return table.assign(level=[_as_r_writes(level) for level in table["level"]])


def subgroup_table(results: RCResults, by: Any, columns: Plain, **arguments: Any) -> Plain:
    """Answer ``subgroup_table``."""
    found = results.subgroup_table(_by(by, columns), **arguments)
    return _in_every_format(found, found.sections["subgroups"])


def survival(
    results: RCResults, by: Any = None, columns: Plain | None = None, **arguments: Any
) -> pd.DataFrame:
    """Answer ``survival``."""
    table = results.survival(by=_by(by, columns), **arguments)
    table = table.rename_axis(["level", "arm", "time"][-table.index.nlevels :]).reset_index()
    names = [name for name in ("level", "arm") if name in table]
    return table.assign(**{name: list(map(_as_r_writes, table[name])) for name in names})


def curves(
    results: RCResults,
    alpha: float,
    labels: Any,
    target: str,
    by: Any = None,
    columns: Plain | None = None,
) -> Plain:
    """Answer the plot of survival."""
    style = Style.checked(alpha, 2, labels)
    return vars(CurvesFigure.of(fit_of(results).among(target), _by(by, columns), style))


def love_plot(results: RCResults, labels: Any, target: str) -> Plain:
    """Answer the plot of balance."""
    return vars(BalanceFigure.of(fit_of(results).among(target), Style.checked(0.05, 2, labels)))


def document(
    results: RCResults,
    path: str,
    title: str | None,
    randomized: bool | None,
    data_labels: Plain,
    chosen: bool,
    holm: Any,
    by: Any = None,
    columns: Plain | None = None,
    cuts: Any = None,
    transport: str | None = None,
    **arguments: Any,
) -> str:
    """Answer ``report``. ``transport`` holds the details of its table, as JSON."""
    from rcstat.results.report import Subgroups, write

    found = layout(results, **arguments)
    groups = Subgroups.of(found.fit, _by(by, columns) or [], cuts, holm)
    groups = groups and replace(groups, chosen=chosen)
    found.style.check_labels(found.fit.contrasts[0], others=data_labels.get("columns", ()))
    labels = dict(data_labels.get("labels") or {})
    moved = None if transport is None else Transport(**json.loads(transport))
    return str(write(found, path, groups, title, randomized, labels, moved))


def _as_r_writes(level: Any) -> str:
    return str(level).upper() if isinstance(level, bool) else str(level)


def effects_forest(results: RCResults, **arguments: Any) -> Plain:
    """Answer the plot of effects."""
    return _plain(forests.effects_forest(layout(results, **arguments)))


def subgroups_forest(
    results: RCResults,
    alpha: float,
    digits: int,
    labels: Any,
    by: Any,
    columns: Plain,
    cuts: Any,
    holm: bool,
    target: str = "all",
) -> Plain:
    """Answer the plot of subgroups."""
    style = Style.checked(alpha, digits, labels)
    found = subgroups_of(results, _by(by, columns), style, cuts, holm, target)
    return _plain(forests.subgroups_forest(found))


def _frame(lines: Sequence[Line]) -> pd.DataFrame:
    rows = [
        (line.label, line.depth, line.estimate or np.nan, *(line.ends or (np.nan, np.nan)))
        for line in lines
    ]
    table = pd.DataFrame(rows, columns=["label", "depth", "estimate", "ci_lower", "ci_upper"])
    return table.assign(total=[line.is_total for line in lines])


def _plain(forest: Forest) -> Plain:
    return {
        "lines": _frame(forest.lines),
        "beside": _frame(forest.beside) if forest.beside else None,
        "columns": pd.DataFrame(forest.columns, dtype=object),
        "limits": forest.axis.limits,
        "ticks": forest.axis.ticks,
        "sides": list(forest.sides),
        "axis_label": forest.axis_label,
        "footnote": forest.footnote,
        "guide": forest.guide,
    }
