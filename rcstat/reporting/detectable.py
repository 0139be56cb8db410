"""The table of what a study that found no modifier could have found."""

from dataclasses import replace
from functools import partial

from rcstat.evaluation.detectable import POWER, Detectable
from rcstat.numerics.arrays import Floats
from rcstat.reporting.line import Line
from rcstat.reporting.ratios import term_lines
from rcstat.reporting.section import Rows
from rcstat.reporting.style import Style
from rcstat.reporting.summary import Layout

TITLE = f"The smallest multipliers that the study had {POWER:.0%} power to find"
_NONE = "none"


def detectable_rows(layout: Layout) -> Rows:
    """Return those of each arm for which no modifier was found. There may be no rows at all."""
    fit, style = layout.fit.among("all"), layout.style
    if not fit.study.has_terms or fit.contrasts[0].options.lasso:
        return []
    found_any = fit.heterogeneity.pvalue < style.alpha
    lines = []
    for each in fit.contrasts:
        if found_any and each.heterogeneity.pvalue < style.alpha:
            continue
        line = partial(_line, Detectable(each, style.alpha), style)
        by_term = term_lines(each, style, layout.per, layout.codings, line).values()
        # A curve has no one multiplier.
        own = [line for term in by_term if any(line.texts for line in term) for line in term]
        if own and fit.study.arms.several:
            own = [
                Line(style.short_arm(fit.study, each.study.arms.treated)),
                *(k.inset for k in own),
            ]
        lines += own
    rows = [replace(line, texts=("", "reference")) if line.estimate else line for line in lines]
    return [["", "Below 1", "Above 1"], *(line.row(style)[:-1] for line in rows)] if rows else []


def _line(detectable: Detectable, style: Style, label: str, depth: int, change: Floats) -> Line:
    below, above = detectable.multipliers(change)
    digits = style.resolving(abs((above or below or 2) - 1))
    first, second = (_NONE if each is None else digits.number(each) for each in (below, above))
    return Line(label, depth, texts=(first, second))


def detectable_notes(rows: Rows, style: Style) -> list[str]:
    """Say how to read them."""
    notes = [
        f"Each is for its own two-sided test at {style.alpha:g}, were it the only modifier. One "
        "that is nearer to 1 may well have been missed. The fitted multipliers play no part."
    ]
    if any(_NONE in row[1:] for row in rows):
        notes.append("None: with so few events, or a bound on the risk, no plausible one would do.")
    return notes
