"""A transported effect as a data frame and as a report's table, each with its assumption."""

from html import escape
from textwrap import fill

import numpy as np
import pandas as pd

from rcstat.evaluation.transport import DISTRUST, ROWS, Transport
from rcstat.fitted.fit import BaseFit, by_arm
from rcstat.inference.reference import percent
from rcstat.reporting.line import Line
from rcstat.reporting.methods import in_words, named_terms
from rcstat.reporting.notes import competes
from rcstat.reporting.ratios import difference_name, mean_name
from rcstat.reporting.section import Rows
from rcstat.reporting.style import Style

_COLUMNS = ["estimate", "se", "ci_lower", "ci_upper"]


class TransportTable(pd.DataFrame):
    """A data frame whose ``attrs["notes"]`` are displayed under it."""

    @property
    def _constructor(self) -> type["TransportTable"]:
        return TransportTable

    def __repr__(self) -> str:
        notes = (fill(note, 88) for note in self.attrs.get("notes", ()))
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return (super()._repr_html_() or f"<pre>{escape(super().__repr__())}</pre>") + notes


def transport_table(fit: BaseFit, found: Transport) -> TransportTable:
    """Return the numbers by arm. ``attrs["details"]`` is what a report needs."""
    tables = (pd.DataFrame(numbers, list(ROWS), _COLUMNS) for numbers in found.numbers)
    table = TransportTable(by_arm(dict(zip(fit.study.arms.compared[1:], tables, strict=True))))
    notes = transport_meanings(found, Style.checked(found.alpha, 2, None))
    table.attrs = {
        "assumption": notes[0],
        "trusted": not found.faults,
        "notes": [*found.warnings, *notes, *found.notes],
        "details": found._asdict(),
    }
    return table


def transport_meanings(found: Transport, style: Style) -> list[str]:
    """State the assumption, and then how far the new people are from the study."""
    given = f", given {named_terms(found.terms, style)}" if found.terms else ""
    notes = [f"This assumes that each arm's mean carries over to the new people{given}."]
    if found.baseline is not None:
        notes = [
            f"This assumes only that the ratio carries over to the new people{given}.",
            f"Their own baseline is {found.baseline:.2f} times what the study predicts for them.",
        ]
    if found.ignored:
        ignored = in_words([style.label(name) for name in found.ignored])
        notes.append(f"Any difference between the two samples in {ignored} is ignored.")
    weighted = f"Weighted toward these {found.n_people:,} people, the study counts as about"
    return [*notes, f"{weighted} {found.effective_rows:,.0f} rows."]


def transport_caveats(found: Transport) -> list[str]:
    """Return the faults, without the advice that goes with them."""
    return [f"{DISTRUST}: {finding}." for finding, _ in found.faults]


def transport_rows(fit: BaseFit, found: Transport, style: Style) -> Rows:
    """Lay out each arm's mean, and then each arm against the control."""
    study = fit.study
    first = next(filter(competes, fit.contrasts), fit.contrasts[0])
    numbers = np.array(found.numbers)
    in_units = style.resolving(2 * numbers[:, 3, 1].min())

    def line(label: str, depth: int, row: np.ndarray) -> Line:
        return Line(label, depth, row[0], (row[2], row[3]))

    lines = [Line(mean_name(first, style))]
    for arm, row in zip(study.arms.compared, [numbers[0, 0], *numbers[:, 1]], strict=True):
        lines.append(line(style.arm(study, arm), 1, row).with_decimals(in_units))
    depth = int(study.arms.several)
    for arm, (*_, ratio, difference) in zip(study.arms.compared[1:], numbers, strict=True):
        lines += [Line(f"{style.short_arm(study, arm)} against the control")] * depth
        lines.append(line("Ratio" + " (not to be trusted)" * bool(found.faults), depth, ratio))
        lines.append(line(difference_name(first, style), depth, difference).with_decimals(in_units))
    return [
        ["", "Estimate", f"{percent(found.alpha)} CI"],
        *(each.row(style)[:-1] for each in lines),
    ]
