"""Tables and forests for R. R coded its own factors, so it sends their ``codings``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rcstat.evaluation.subgroups import subgroups_of_members
from rcstat.fitted.effects import Codings, effects
from rcstat.formula.terms import Coding
from rcstat.r import reading
from rcstat.r.reading import Plain
from rcstat.reporting import broom, forests
from rcstat.reporting.forests import Forest
from rcstat.reporting.line import Line
from rcstat.reporting.style import Style
from rcstat.reporting.table import Report, Table
from rcstat.results.base import BaseResults, fit_of, layout_of
from rcstat.results.results import RCResults
from rcstat.results.sensitivity import analyses_of

_FORMATS = ("text", "html", "latex", "markdown", "csv")


def _codings(results: BaseResults, sent: Plain | None) -> Codings:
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
    own = _codings(results, codings)
    return broom.by_arm(fit_of(results), lambda each: broom.tidy(each, alpha, scale, per, own))


def multipliers(results: BaseResults, alpha: float, per: Any, codings: Any) -> pd.DataFrame:
    """Answer ``effects``."""
    own = _codings(results, codings)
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
) -> Any:
    """Return what lays out the summary."""
    return layout_of(results, Style.checked(alpha, digits, labels), per, _codings(results, codings))


def cells(table: Table) -> pd.DataFrame:
    """Return a table's text, under its header."""
    header, *rows = table.cells
    return pd.DataFrame(rows, columns=["term", *header[1:]], dtype=object)


def report(
    results: BaseResults, title: str | None = None, scale: str = "index", **arguments: Any
) -> Plain:
    """Answer ``summary``: the table of ratios, the notes, and the whole in each format."""
    found = layout(results, **arguments)
    return _in_every_format(found.report(title, scale), Table(found.ratios()))


def _in_every_format(found: Report, table: Table) -> Plain:
    formats = {name: getattr(found, f"as_{name}")() for name in _FORMATS}
    notes = found.extra_txt.splitlines()
    return {"table": cells(table), "notes": notes, "formats": formats}


def sensitivity(results: Any, strengths: Any, alpha: float, **style: Any) -> Plain:
    """Answer ``sensitivity``: its numbers, its report, and what its plot shows."""
    found = results.sensitivity(strengths, alpha)
    summary = found.summary(**style)
    parts = {name: part for name, part in vars(found).items() if not name.startswith("_")}
    for name, part in parts.items():
        if isinstance(part, pd.DataFrame):
            parts[name] = part.reset_index()
    analyses = analyses_of(found)
    parts["curves"] = [each.overall.curve.reset_index() for each in analyses]
    parts["marks"] = analyses[0].marks.reset_index()
    return _in_every_format(summary, summary.sections["bounds"]) | parts


def _subgroups(results: Any, by: Any, columns: Plain, alpha: float, cuts: Any) -> Any:
    """R sends the rows used of each column that it has, and for each of any imputations."""
    tables = map(reading.table, columns.get("imputations", [columns]))
    variables = [[given.get(name, name) for name in by] for given in tables]
    if len(variables) == 1:
        return results.subgroups(variables[0], alpha, cuts=cuts)
    return subgroups_of_members(fit_of(results), variables, alpha, cuts)


def subgroups(results: RCResults, **arguments: Any) -> pd.DataFrame:
    """Answer ``subgroups``."""
    table = _subgroups(results, **arguments).reset_index()
    return table.assign(level=[_as_r_writes(level) for level in table["level"]])


def _as_r_writes(level: Any) -> str:
    return str(level).upper() if isinstance(level, bool) else str(level)


def effects_forest(results: RCResults, **arguments: Any) -> Plain:
    """Answer the plot of effects."""
    return _plain(forests.effects_forest(layout(results, **arguments)))


def subgroups_forest(
    results: RCResults, alpha: float, digits: int, labels: Any, holm: bool, **arguments: Any
) -> Plain:
    """Answer the plot of subgroups."""
    style = Style.checked(alpha, digits, labels)
    table = _subgroups(results, alpha=alpha, **arguments)
    return _plain(forests.subgroups_forest(fit_of(results), table, style, holm))


def _frame(lines: Sequence[Line]) -> pd.DataFrame:
    rows = [
        (line.label, line.depth, line.estimate or np.nan, *(line.ends or (np.nan, np.nan)))
        for line in lines
    ]
    return pd.DataFrame(rows, columns=["label", "depth", "estimate", "ci_lower", "ci_upper"])


def _plain(forest: Forest) -> Plain:
    return {
        "lines": _frame(forest.lines),
        "beside": _frame(forest.beside) if forest.beside else None,
        "columns": pd.DataFrame(forest.columns, dtype=object),
        "limits": forest.limits,
        "axis_label": forest.axis_label,
        "footnote": forest.footnote,
        "guide": forest.guide,
    }
