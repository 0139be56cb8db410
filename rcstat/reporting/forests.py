"""What the two forest plots show, in a form that either language can draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rcstat.fitted.effects import require_multipliers
from rcstat.inference.reference import percent
from rcstat.numerics.arrays import Floats
from rcstat.reporting import notes
from rcstat.reporting.line import Line
from rcstat.reporting.style import in_target, of_what
from rcstat.reporting.subgroups import SubgroupLayout
from rcstat.reporting.summary import Layout

_TYPICAL_WIDTHS = 2.0
_CHARACTER = 0.036  # The share of the axis that one in a tick's label takes.
_LADDERS = [
    *(1 + step * np.arange(-4, 7) for step in (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)),
    np.array([0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5]),
    2.0 ** np.arange(-3, 5),
    np.array([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]),
    *(10.0 ** (step * np.arange(-5, 6)) for step in (1, 2, 5, 10, 20, 60)),
]


class Axis(NamedTuple):
    """The two ends of a log axis, and its ticks."""

    limits: Floats
    ticks: Floats

    @classmethod
    def around(cls, low: float, high: float) -> "Axis":
        """Take the finest round ticks that have room, with one on each side of 1 at least."""
        for ladder in (each.round(max(3, -int(np.log10(each[0])))) for each in _LADDERS):
            ends = np.log([min(low, ladder[ladder < 1][-1]), max(high, ladder[ladder > 1][0])])
            limits = np.exp(ends + np.ptp(ends) * np.array([-0.04, 0.04]))
            ticks = ladder[(ladder > limits[0]) & (ladder < limits[1])]
            widest = max(3, *(len(f"{tick:g}") for tick in ticks)) + 0.5
            has_room = np.diff(np.log(ticks)).min() >= _CHARACTER * widest * np.ptp(ends)
            if (
                has_room
                and ladder[0] < 1.3 * low
                and high < 1.3 * ladder[-1]
                and _spans(ticks, ends)
            ):
                break
        return cls(limits, ticks)


def _spans(ticks: Floats, ends: Floats) -> bool:
    return bool(np.ptp(np.log(ticks)) > 0.5 * np.ptp(ends))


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
    sides
        What a ratio below 1 means, and one above.
    """

    lines: list[Line]
    columns: dict[str, list[str]]
    axis_label: str
    footnote: str = ""
    guide: float | None = None
    beside: Sequence[Line] = ()
    sides: Sequence[str] = ()

    @cached_property
    def axis(self) -> Axis:
        """It holds 1 and every estimate. An interval far wider than most runs off it."""
        drawn = [
            line for line in (*self.lines, *self.beside) if line.estimate is not None and line.ends
        ]
        if not drawn:
            return Axis.around(0.5, 2.0)
        centres = np.log([1.0, *(line.estimate or 1.0 for line in drawn)])
        ends = np.log([line.ends or () for line in drawn])
        reach = _TYPICAL_WIDTHS * np.median(np.ptp(ends, axis=1))
        low = max(min(ends.min(), 0.0), centres.min() - reach)
        high = min(max(ends.max(), 0.0), centres.max() + reach)
        return Axis.around(*np.exp([low, high]))


def effects_forest(layout: Layout) -> Forest:
    """Lay out the multipliers. Among several arms, each has its own under its name."""
    fit, style = layout.fit, layout.style
    style.check_labels(fit.contrasts[0])
    of_contrasts = layout.contrasts()
    lines: list[Line] = []
    further: dict[str, list[str]] = {}
    for each in of_contrasts:
        require_multipliers(each.fit)
        own = [line for term in each.terms().values() for line in term]
        heading = []
        if len(of_contrasts) > 1:
            arm = style.short_arm(fit.study, each.fit.study.arms.treated)
            heading = [Line(arm, pvalue=each.fit.heterogeneity.pvalue)]
        for name, texts in each.forest_columns(own).items():
            further.setdefault(name, []).extend([""] * len(heading) + texts)
        lines += heading + [line.inset if heading else line for line in own]
    columns = {
        f"Multiplier [{percent(style.alpha)} CI]": [line.with_interval(style) for line in lines],
        "p": [line.cells(style)[2] for line in lines],
        **further,
    }
    anywhere = " in any arm" * (len(of_contrasts) > 1)
    tests = [f"Heterogeneity{anywhere}: {style.for_pvalues.p_is(fit.heterogeneity.pvalue)}."]
    missed = {str(each.study.arms.treated): [each.missed or ""] for each in fit.contrasts}
    tests += notes.by_owner({arm: list(filter(None, own)) for arm, own in missed.items()})
    if fit.contrasts[0].estimate.posterior:
        tests.append("Multipliers are shrunk, with credible intervals. P-values are not.")
    label = f"Multiplier of the ratio {of_what(fit.study, style.labels)}"
    return Forest(lines, columns, label, " ".join(tests))


def subgroups_forest(layout: SubgroupLayout) -> Forest:
    """Lay out the subgroups' ratios, with each arm's counts."""
    study, style, rows = layout.fit.study, layout.style, layout.lines
    treated, control = layout.arm_headings("\n")
    columns = {
        treated: [each.arms[0] for each in rows],
        control + " " * (control == treated): [each.arms[1] for each in rows],
        f"Ratio [{percent(style.alpha)} CI]": layout.ratio_texts(),
        "\n".join(layout.test_heading.rsplit(" ", 1)): [e.ratio.cells(style)[2] for e in rows],
    }
    under = [*layout.footnotes, notes.direction(study)]
    beside = [each.shrunk for each in rows] if layout.is_shrunk else []
    if beside:
        texts = [line.with_interval(style) for line in beside]
        columns[f"Shrunken ratio\n[{percent(style.alpha)} credible]"] = texts
        under.append("Open circles are the shrunken ratios.")
    names = [style.short_arm(study, arm) for arm in study.arms.compared]
    sides = [f"Favours {name}" for name in (names[0], names[1] if len(names) == 2 else "the arm")]
    return Forest(
        lines=[each.ratio for each in rows],
        columns=columns,
        axis_label=f"Ratio {of_what(study, style.labels)}{in_target(layout.fit)}",
        footnote=" ".join(under),
        guide=rows[-1].ratio.estimate if len(names) == 2 else None,
        beside=beside,
        sides=sides if study.higher_is_better else sides[::-1],
    )
