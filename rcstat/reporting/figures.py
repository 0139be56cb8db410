"""What the survival curves and the Love plot show, in a form that either language can draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.evaluation.balance import IMBALANCE, balance
from rcstat.evaluation.curves import steps, survival
from rcstat.fitted.fit import BaseFit
from rcstat.formula.names import readable, readable_column
from rcstat.inference.reference import percent
from rcstat.numerics.arrays import Floats
from rcstat.reporting.notes import competes
from rcstat.reporting.section import Rows
from rcstat.reporting.style import Style, capitalised, event_text, in_target, time_unit

_MOST_COLUMNS = 45


@dataclass(frozen=True)
class CurvesFigure:
    """Each ``curve``'s ``time``, ``estimate``, interval and rows ``at_risk``, in a long table."""

    table: pd.DataFrame
    ticks: Floats
    time_label: str
    label: str
    band_label: str
    rises: bool

    @classmethod
    def of(cls, fit: BaseFit, by: Any, style: Style) -> "CurvesFigure":
        """Estimate survival, or with competing events the cumulative incidence."""
        study = fit.study
        times = steps(fit.members[0])
        ticks = _ticks(times[-1])
        table = survival(fit, np.union1d(times, ticks), by, style.alpha)
        variables = table.index.names[:-2]
        style.check_labels(fit.contrasts[0], others=variables)

        def name(key: tuple[Any, ...]) -> str:
            levels = (f"{style.label(v)}: {style.level(v, key[0])}" for v in variables)
            return ", ".join([style.short_arm(study, key[-2]), *levels])

        rises = any(map(competes, fit.contrasts))
        numbers = table[["risk", "ci_lower", "ci_upper"]].to_numpy()
        found = pd.DataFrame(
            numbers if rises else 1 - numbers[:, [0, 2, 1]],
            columns=["estimate", "ci_lower", "ci_upper"],
        )
        found.insert(0, "time", table.index.get_level_values(-1))
        found.insert(0, "curve", pd.Series(map(name, table.index), dtype=object))
        found["at_risk"] = table["at_risk"].to_numpy()
        event = event_text(study, style.labels)
        label = f"cumulative incidence of {event}" if rises else f"survival free of {event}"
        label = label.removesuffix(" free of death")
        adjusted = "adjusted " * (study.has_terms or bool(study.confounders.blocks))
        time = study.outcome.expression.name
        unit = time_unit(study, style.labels)
        return cls(
            found,
            ticks,
            capitalised(
                unit if unit and time not in style.labels else readable(time, style.labels)
            ),
            capitalised(adjusted + label) + in_target(fit),
            f"{percent(style.alpha)} pointwise bands",
            rises,
        )


def _ticks(horizon: float) -> Floats:
    """Divide the horizon into round steps if it allows that."""
    for count in (4, 5, 6, 3):
        step = horizon / count
        if float(f"{step:.{2 if step >= 10 else 1}g}") == step:
            return np.r_[step * np.arange(count), horizon].round(12)
    power = 10 ** np.floor(np.log10(horizon / 3))
    step = max(each for each in power * np.array([1, 2, 5]) if each <= horizon / 3)
    return np.arange(0, horizon, step).round(12)


@dataclass(frozen=True)
class BalanceFigure:
    """Each ``term``'s absolute difference ``before`` and ``after``, from the largest before."""

    table: pd.DataFrame
    label: str
    after_label: str
    threshold: float = IMBALANCE

    @classmethod
    def of(cls, fit: BaseFit, style: Style) -> "BalanceFigure":
        """Take each column's worst arm. Of many columns, show the least balanced."""
        style.check_labels(fit.contrasts[0])
        table = fit.stacked(balance).abs().groupby(level="term", sort=False).max()
        label = "Absolute standardised mean difference"
        label += ", in the arm furthest from the control" * (len(fit.contrasts) > 1)
        if len(table) > _MOST_COLUMNS:
            label += f" (the {_MOST_COLUMNS} largest of {len(table):,} columns)"
            table = table.loc[table.max(axis=1).nlargest(_MOST_COLUMNS).index]
        table = table.sort_values("before", ascending=False, kind="stable")
        table.insert(0, "term", column_labels(fit, table.index, style))
        return cls(table.reset_index(drop=True), label, f"Weighted{in_target(fit)}")


def column_labels(fit: BaseFit, names: Any, style: Style) -> list[str]:
    """Write columns of the terms or the confounders for a reader."""
    blocks = [*fit.study.terms.blocks, *fit.study.confounders.blocks]
    terms = {name: block.term for block in blocks for name in block.names}
    return [readable_column(name, terms.get(name, name), style.labels) for name in names]


def balance_rows(fit: BaseFit, table: pd.DataFrame, style: Style) -> Rows:
    """Write the table of ``balance``, with two columns for each arm."""
    headings = ["Unweighted", "Weighted"]
    if len(fit.contrasts) > 1:
        arms = fit.study.arms.compared[1:]
        names = [style.short_arm(fit.study, arm) for arm in arms]
        headings = [f"{name}, {heading.lower()}" for name in names for heading in headings]
        parts = [table[table.index.get_level_values(0) == arm].droplevel(0) for arm in arms]
        table = pd.concat(parts, axis=1)
    labels = column_labels(fit, table.index, style)
    pairs = zip(labels, table.to_numpy(), strict=True)
    return [["", *headings], *([label, *map(style.fixed, row)] for label, row in pairs)]
