"""The lines of the subgroups, which their table and their forest plot share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.evaluation.grouping import PREDICTED_BENEFIT
from rcstat.evaluation.shrunk_subgroups import SHRUNK_COLUMNS
from rcstat.fitted.fit import BaseFit, Fit
from rcstat.inference.reference import percent
from rcstat.inference.scales import BASELINE_RISK
from rcstat.reporting import notes
from rcstat.reporting.line import Line
from rcstat.reporting.ratios import (
    difference_lines,
    difference_name,
    for_means,
    mean_name,
    overall_line,
)
from rcstat.reporting.section import Section
from rcstat.reporting.style import Style, capitalised, in_target, of_what

_NAMES = {BASELINE_RISK: "Baseline risk", PREDICTED_BENEFIT: "Predicted benefit"}
_ARMS = ("treated", "control")
_BLANK = Line("")


class SubgroupLine(NamedTuple):
    """A heading, a level or all rows. A heading's lines hold the tests of interaction."""

    ratio: Line
    arms: list[str]
    difference: Line = _BLANK
    shrunk: Line = _BLANK


@dataclass(frozen=True)
class SubgroupLayout:
    """A fit, and its ``table`` of subgroups. With ``holm`` the corrected p-values are shown."""

    fit: BaseFit
    table: pd.DataFrame
    style: Style
    holm: bool

    def __post_init__(self) -> None:
        variables = self.table.index.get_level_values("variable")
        self.style.check_labels(self.fit.contrasts[0], others=variables)

    @property
    def _first(self) -> Fit:
        return self.fit.contrasts[0]

    @property
    def _has_events(self) -> bool:
        return self._first.is_risk or self.fit.study.outcome.horizon is not None

    @property
    def is_shrunk(self) -> bool:
        """Whether there are shrunken ratios too."""
        return self._first.estimate.posterior is not None

    @cached_property
    def _marks(self) -> dict[str, str]:
        found = [note for note in self.table["note"].unique() if note]
        return {note: chr(ord("a") + place) for place, note in enumerate(found)}

    @property
    def footnotes(self) -> list[str]:
        """What the letters beside some levels mean."""
        return [f"({mark}) {capitalised(note)}." for note, mark in self._marks.items()]

    def arm_headings(self, between: str) -> list[str]:
        """Head the columns of the treated arm and the control."""
        study = self.fit.study
        control, *others = (self.style.short_arm(study, arm) for arm in study.arms.compared)
        kind = "rate (n)" if study.roles.exposure else "mean (n)"
        names = (others[0] if len(others) == 1 else "Arm", control)
        return [name + between + ("events/n" if self._has_events else kind) for name in names]

    @property
    def test_heading(self) -> str:
        """What heads the tests of interaction."""
        return "Holm's p for interaction" if self.holm else "p for interaction"

    @cached_property
    def lines(self) -> list[SubgroupLine]:
        """Each variable and its levels, and then all rows. Among several arms, each has those."""
        if len(self.fit.contrasts) == 1:
            return list(self._of_contrast(self._first, self.table))
        found = []
        for fit in self.fit.contrasts:
            arm = fit.study.arms.treated
            found.append(SubgroupLine(Line(self.style.short_arm(fit.study, arm)), ["", ""]))
            own = self.table[self.table.index.get_level_values(0) == arm].droplevel(0)
            found += [each._replace(ratio=each.ratio.inset) for each in self._of_contrast(fit, own)]
        return found

    def _of_contrast(self, fit: Fit, table: pd.DataFrame) -> Iterator[SubgroupLine]:
        style, digits = self.style, for_means(fit, self.style)
        test = "p_holm" if self.holm else "p_interaction"
        for variable, levels in table.groupby(level="variable", sort=False):
            name = str(style.labels.get(variable, _NAMES.get(variable, variable)))
            pvalues = levels[[test, f"{test}_difference"]].iloc[0]
            ratio, difference = (Line(name, pvalue=None if np.isnan(p) else p) for p in pvalues)
            yield SubgroupLine(ratio, ["", ""], difference)
            for (_, level), row in levels.iterrows():
                mark = f" ({self._marks[row['note']]})" if row["note"] else ""
                label = style.level(variable, level) + mark
                difference = _line("", row.filter(regex="^difference")).with_decimals(digits)
                shrunk = _line("", row[SHRUNK_COLUMNS]) if self.is_shrunk else _BLANK
                ratio = _line(label, row[["ratio", "ci_lower", "ci_upper"]])
                yield SubgroupLine(ratio, self._arms(row, digits), difference, shrunk)
        whole = levels.filter(regex="^(n|events)_").sum().to_dict()
        means = fit.average().means
        assert means is not None
        whole["mean_control"], whole["mean_treated"] = means.values
        difference = replace(difference_lines(fit, style)[0], pvalue=None)
        ratio = replace(overall_line(fit, style), pvalue=None)
        ratio = replace(ratio, label=ratio.label.replace(" ratio", "", 1))
        yield SubgroupLine(ratio, self._arms(whole, digits), difference)

    def _arms(self, row: Any, digits: Style) -> list[str]:
        if self._has_events:
            return [f"{row[f'events_{arm}']:,}/{row[f'n_{arm}']:,}" for arm in _ARMS]
        means = (row[f"mean_{arm}"] for arm in _ARMS)
        texts = ("" if np.isnan(mean) else digits.fixed(mean) for mean in means)
        return [f"{t} ({row[f'n_{arm}']:,})".lstrip() for t, arm in zip(texts, _ARMS, strict=True)]

    def ratio_texts(self) -> list[str]:
        """Write each line's ratio. A level without one says so."""
        texts = (each.ratio.with_interval(self.style) for each in self.lines)
        pairs = zip(texts, self.lines, strict=True)
        return [text or ("no estimate" if each.arms[0] else "") for text, each in pairs]

    def section(self) -> Section:
        """Return the table."""
        style = self.style
        interval = f" [{percent(style.alpha)} CI]"
        header = ["", *self.arm_headings(", "), f"Ratio{interval}", self.test_heading]
        header += [difference_name(self._first, style) + interval, self.test_heading]
        header += [f"Shrunken ratio [{percent(style.alpha)} credible]"]
        rows = [header]
        for (ratio, arms, difference, shrunk), text in zip(
            self.lines, self.ratio_texts(), strict=True
        ):
            row = [ratio.indented, *arms, text, ratio.cells(style)[2]]
            row += [difference.with_interval(style), difference.cells(style)[2]]
            rows.append([*row, shrunk.with_interval(style)])
        return Section("subgroups", [row if self.is_shrunk else row[:-1] for row in rows])

    @property
    def title(self) -> str:
        """What the table is of."""
        return f"{mean_name(self._first, self.style)}{in_target(self.fit)}, by subgroup"

    def notes(self) -> list[str]:
        """Return what stands under the table."""
        fit, style = self.fit, self.style
        variables = self.table.index.get_level_values("variable")
        shown = "Counts are as observed" if self._has_events else "Each arm's figure is adjusted"
        found = [
            f"The ratio is {of_what(fit.study, style.labels)}, and the difference is the first "
            f"less the second. {notes.direction(fit.study)} Each level is estimated alone, by "
            f"AIPW. {shown}. A test of interaction asks whether a variable's levels "
            "share one effect on that scale, and the two scales may disagree."
            + " Holm's p-values allow for all the tests on one scale."
            * self.holm
        ]
        if BASELINE_RISK in variables or PREDICTED_BENEFIT in variables:
            found.append("Each row's predicted level comes from a model fitted without that row.")
        if len(self._first.members) > 1:
            found.append("Counts are averaged over the imputations.")
        return [*self.footnotes, *found]


def _line(label: str, numbers: pd.Series) -> Line:
    estimate, lower, upper = numbers
    return Line(label, 1) if np.isnan(lower) else Line(label, 1, estimate, (lower, upper))
