"""The summary of a regularised fit: the columns that were selected or are significant."""

from dataclasses import replace
from typing import Any

import numpy as np

from rcstat.exceptions import listed
from rcstat.fitted.effects import Codings
from rcstat.fitted.sparse import SparseFit
from rcstat.inference.reference import percent
from rcstat.reporting.line import Line
from rcstat.reporting.ratios import (
    MULTIPLIERS,
    arm_lines,
    hypothesis_lines,
    overall_line,
    term_lines,
)
from rcstat.reporting.style import Style
from rcstat.reporting.table import Table


def lasso_settings(fit: SparseFit, style: Style) -> dict[str, Any]:
    """Return what the head of the summary says of the lasso."""
    lasso = fit.options.lasso
    assert lasso is not None
    terms = list(fit.study.terms.places)
    source = "tuned on held-out rows" if lasso.alpha is None else "as given"
    return {
        "Method": f"lasso, alpha = {fit.path.alphas[fit.path.chosen]:.3g}, {source}",
        "Selected": f"{len(fit.selected):,} of {len(fit.study.terms.names):,} columns",
        "Unpenalised": ", ".join(style.label(terms[label]) for label in lasso.kept),
    }


def slopes_table(fit: SparseFit, style: Style) -> Table:
    """Lay out each notable column's weight in the index, and its decorrelated slope."""
    letter = "z" if fit.reference.t_df is None else "t"
    ends = [f"[{style.alpha / 2:g}", f"{1 - style.alpha / 2:g}]"]
    rows = [["", "coef", "slope", "std err", letter, f"P>|{letter}|", *ends, "q"]]
    intervals = fit.slope_intervals(style.alpha)
    places = [place for term in fit.notable(style.alpha).values() for place in term]
    for name, row in fit.coefficients.iloc[places].iterrows():
        cells = [style.number(row.params) if row.selected else "0"]
        cells += [style.number(row.slopes), style.number(row.slopes_bse)]
        cells += [f"{row.tvalues:.{style.digits}f}", style.pvalue(row.pvalues)]
        cells += [*map(style.number, intervals.loc[name]), style.pvalue(row.qvalues)]
        rows.append([style.label(name), *cells])
    if others := _others(fit, style):
        rows.append([others, *[""] * (len(rows[0]) - 1)])
    return Table(rows)


def sparse_ratio_table(fit: SparseFit, style: Style, per: Any, codings: Codings) -> Table:
    """Lay out the table for a paper, with each line's q-value and each term's selection."""

    def plain(line: Line) -> list[str]:
        return [line.indented, *line.cells(style), "", ""]

    rows = [["", "Estimate", f"{percent(style.alpha)} CI", "p", "q", "Selected"]]
    rows += map(plain, [*arm_lines(fit, style), overall_line(fit, style), Line(MULTIPLIERS)])
    selected = fit.coefficients["selected"].to_numpy()
    places = fit.study.terms.places
    for term, lines in term_lines(fit, style, per, codings).items():
        marks = ["yes" if selected[places[term]].any() else "no", *[""] * (len(lines) - 1)]
        for line, mark in zip(lines, marks, strict=True):
            inset = replace(line, depth=line.depth + 1)
            rows.append([inset.indented, *line.cells(style), q_text(fit, line, style), mark])
    if others := _others(fit, style):
        rows.append(plain(Line(others, 1)))
    return Table([*rows, *map(plain, hypothesis_lines(fit))])


def q_text(fit: SparseFit, line: Line, style: Style) -> str:
    """Write the q-value of a multiplier. One that is no column's is ranked among the columns'."""
    if line.ends is None or line.pvalue is None:
        return ""
    table = fit.coefficients
    later = table["pvalues"] >= line.pvalue * (1 - 1e-9)
    own = line.pvalue * len(table) / min((~later).sum() + 1, len(table))
    return style.pvalue(np.min(table["qvalues"][later].to_numpy(), initial=own))


def _others(fit: SparseFit, style: Style) -> str:
    shown = sum(map(len, fit.notable(style.alpha).values()))
    count = len(fit.study.terms.names) - shown
    columns = "column" if count == 1 else "columns"
    return f"{count:,} {columns} not shown" if count else ""


def meaning(fit: SparseFit, style: Style) -> list[str]:
    """Say which columns are shown, and what selection does not mean."""
    table = fit.coefficients
    significant = table.index[table["qvalues"] < style.alpha]
    found = listed([style.label(name) for name in significant])
    if significant.empty and fit.heterogeneity.pvalue < style.alpha:
        found += ". The ratio does vary, but these data cannot pin that on any one column"
    pulled = ""
    if len(table) > fit.facts.nobs:
        pulled = " With more columns than rows, a strong modifier may be underestimated instead."
    return [
        "Selection is not significance: the lasso keeps whatever helps to predict, and of "
        "correlated columns it may keep the wrong one. Judge a column by its q-value, which "
        f"allows for all {len(table):,}. With q < {style.alpha:g}: {found}.",
        f"Terms are shown if they were selected or have q < {style.alpha:g}; tidy() has them all. "
        "Slopes, multipliers and tests are decorrelated, and hold if few columns matter. Those "
        "that stand out among so many tend to be overestimated." + pulled,
    ]
