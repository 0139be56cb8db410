"""What the two forest plots show, in a form that either language can draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rcstat.evaluation.shrunk_subgroups import SHRUNK_COLUMNS
from rcstat.fitted.effects import require_multipliers
from rcstat.fitted.fit import Fit
from rcstat.inference.reference import percent
from rcstat.numerics.arrays import Floats
from rcstat.reporting.line import Line
from rcstat.reporting.ratios import overall_line
from rcstat.reporting.style import Style, of_what
from rcstat.reporting.summary import FitLayout

_TYPICAL_WIDTHS = 2.0
_NAMES = {"baseline_risk": "Baseline risk"}


@dataclass(frozen=True)
class Forest:
    """Lines, with columns of text beside them.

    Attributes
    ----------
    columns
        By heading, the text for each line.
    guide
        A ratio to mark, besides 1.
    beside
        A second estimate for each line, if any has one.
    """

    lines: list[Line]
    columns: dict[str, list[str]]
    axis_label: str
    footnote: str = ""
    guide: float | None = None
    beside: Sequence[Line] = ()

    @property
    def limits(self) -> Floats:
        """The axis holds 1 and every estimate. An interval far wider than most runs off it."""
        drawn = [
            line for line in (*self.lines, *self.beside) if line.estimate is not None and line.ends
        ]
        if not drawn:
            return np.array([0.5, 2.0])
        centres = np.log([1.0, *(line.estimate or 1.0 for line in drawn)])
        ends = np.log([line.ends or () for line in drawn])
        reach = _TYPICAL_WIDTHS * np.median(np.ptp(ends, axis=1))
        low = max(min(ends.min(), 0.0), centres.min() - reach)
        high = min(max(ends.max(), 0.0), centres.max() + reach)
        margin = 0.04 * (high - low) + 1e-3
        return np.exp([low - margin, high + margin])


def effects_forest(layout: FitLayout) -> Forest:
    """Lay out the multipliers."""
    fit, style = layout.fit, layout.style
    require_multipliers(fit)
    style.check_labels(fit)
    lines = [line for term in layout.terms().values() for line in term]
    columns = {
        f"Multiplier [{percent(style.alpha)} CI]": [_estimate(line, style) for line in lines],
        "p": [_pvalue(line, style) for line in lines],
        **layout.forest_columns(lines),
    }
    tests = [f"Heterogeneity: {style.for_pvalues.p_is(fit.heterogeneity.pvalue)}.", fit.missed]
    if fit.estimate.posterior:
        tests.append("Multipliers are shrunk, with credible intervals. P-values are not.")
    label = f"Multiplier of the ratio {of_what(fit.study, style.labels)}"
    return Forest(lines, columns, label, " ".join(filter(None, tests)))


def subgroups_forest(fit: Fit, table: pd.DataFrame, style: Style, holm: bool) -> Forest:
    """Lay out the table of ``subgroups``, and then all rows."""
    style.check_labels(fit, others=table.index.get_level_values("variable"))
    notes = [note for note in table["note"].unique() if note]
    marks = {note: chr(ord("a") + place) for place, note in enumerate(notes)}
    means = table[["mean_control", "mean_treated"]]
    typical = np.nan_to_num(means.mean().abs().max()) or 1.0
    decimals = max(style.digits - int(np.floor(np.log10(typical))), 0)

    def texts(line: Line, size: int, arms: Any) -> list[str]:
        shown = ["" if np.isnan(mean) else f"{mean:,.{decimals}f}" for mean in arms]
        return [f"{size:,}", *shown, _estimate(line, style) or "no estimate", ""]

    rows: list[tuple[Line, list[str]]] = []
    for variable, levels in table.groupby(level="variable", sort=False):
        pvalue = levels["p_holm" if holm else "p_interaction"].iloc[0]
        name = str(style.labels.get(variable, _NAMES.get(variable, variable)))
        heading = Line(name, pvalue=None if np.isnan(pvalue) else pvalue)
        rows.append((heading, ["", "", "", "", _pvalue(heading, style)]))
        for (_, level), row in levels.iterrows():
            line = Line(f"{level} ({marks[row['note']]})" if row["note"] else str(level), 1)
            if not np.isnan(row["ratio"]):
                line = replace(line, estimate=row["ratio"], ends=(row["ci_lower"], row["ci_upper"]))
            rows.append((line, texts(line, row["n"], row[means.columns])))
    overall = overall_line(fit, style)
    whole = fit.average().means
    size = fit.record.n_control + fit.record.n_treated
    rows.append((overall, texts(overall, size, whole.values if whole else [np.nan] * 2)))
    kind = "rate" if fit.study.roles.exposure else "mean"
    headings = ["n", f"Control\n{kind}", f"Treated\n{kind}", f"Ratio [{percent(style.alpha)} CI]"]
    headings.append("Holm's p for\ninteraction" if holm else "p for\ninteraction")
    columns = {head: [cells[k] for _, cells in rows] for k, head in enumerate(headings)}
    under = [f"({k}) {note[0].upper()}{note[1:]}." for note, k in marks.items()]
    beside = _shrunk_lines(table) if fit.estimate.posterior else []
    if beside:
        texts_beside = [_estimate(line, style) for line in beside]
        columns[f"Shrunken ratio\n[{percent(style.alpha)} credible]"] = texts_beside
        under.append("Open circles are the shrunken ratios.")
    return Forest(
        lines=[line for line, _ in rows],
        columns=columns,
        axis_label=f"Ratio {of_what(fit.study, style.labels)}",
        footnote=" ".join(under),
        guide=overall.estimate,
        beside=beside,
    )


def _shrunk_lines(table: pd.DataFrame) -> list[Line]:
    """Return one for each heading and level, and for all rows. Only levels have numbers."""
    lines = []
    for _, levels in table.groupby(level="variable", sort=False):
        lines.append(Line(""))
        for estimate, lower, upper in levels[SHRUNK_COLUMNS].to_numpy():
            lines.append(Line("") if np.isnan(estimate) else Line("", 1, estimate, (lower, upper)))
    return [*lines, Line("")]


def _estimate(line: Line, style: Style) -> str:
    estimate, interval, _ = line.cells(style)
    return interval if line.ends is None else f"{estimate} {interval}"


def _pvalue(line: Line, style: Style) -> str:
    return "" if line.pvalue is None else style.for_pvalues.pvalue(line.pvalue)
