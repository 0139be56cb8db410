"""What ``sensitivity`` returns."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcstat.evaluation.confounding import Analysis, Bounded
from rcstat.fitted.fit import Fit, by_arm
from rcstat.reporting.style import Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rcstat.reporting.table import Report

_FINDING = ["estimate", "ci_lower", "ci_upper", "breakdown", "breakdown_ci"]


def _row(found: Bounded) -> list[float]:
    return [*found.plain, found.breakdown, found.breakdown_ci]


class Sensitivity:
    """How strong a hidden confounder would have to be to undo a fit's findings.

    With three or more arms, each number is a Series by arm, and each table has the arm first in its
    index.

    Attributes
    ----------
    table : DataFrame
        By strength: the overall ratio's bounds ``lower`` and ``upper``, and their interval's ends
        ``ci_lower`` and ``ci_upper``.
    breakdown, breakdown_ci : float
        The strength at which the bounds, or their interval, reach 1. Past 100 it is infinite.
    e_value, e_value_ci : float
    benchmarks : DataFrame
        By variable: the factor by which it changes the odds of treatment, given the others, at the
        95th percentile of the rows (``strength``) and at their median (``typical``).
    findings, finding_bounds : DataFrame
        The same for ``high_over_low``, the ratio in the upper half of the ranking over that in the
        lower, and for the rule's ``gain_over_treat_all`` and ``gain_over_treat_none``.
    sentence : str
        What a paper could say.
    """

    def __init__(self, parts: list[tuple[Fit, Analysis]], alpha: float) -> None:
        from rcstat.reporting.sensitivity import e_values, sentence

        self._parts = parts
        self._alpha = alpha
        self.table = self._gathered(lambda each: each.overall.table)
        self.breakdown = self._gathered(lambda each: each.overall.breakdown)
        self.breakdown_ci = self._gathered(lambda each: each.overall.breakdown_ci)
        self.e_value = self._gathered(lambda each: e_values(each.overall).estimate)
        self.e_value_ci = self._gathered(lambda each: e_values(each.overall).interval)
        self.benchmarks = self._gathered(lambda each: each.benchmarks)
        self.findings = self._gathered(_findings)
        self.finding_bounds = self._gathered(_finding_bounds)
        style = Style.checked(alpha, 2, None)
        self.sentence = " ".join(sentence(fit, each, style) for fit, each in parts)

    def _gathered(self, read: Callable[[Analysis], Any]) -> Any:
        return by_arm({fit.study.arms.treated: read(each) for fit, each in self._parts})

    def summary(
        self, *, digits: int = 3, labels: Mapping[str, str] | None = None, title: str | None = None
    ) -> "Report":
        """Return the sentence and the tables, in the formats of ``RCResults.summary``."""
        from rcstat.reporting.sensitivity import report

        style = Style.checked(self._alpha, digits, labels)
        style.check_labels(self._parts[0][0])
        return report(self._parts, style, title)

    def plot(self, ax: "Axes | None" = None, *, labels: Mapping[str, str] | None = None) -> "Axes":
        """Plot the bounds against the strength, with the strongest measured covariates marked."""
        from rcstat.reporting.sensitivity_plot import draw

        style = Style.checked(self._alpha, 2, labels)
        style.check_labels(self._parts[0][0])
        return draw(self._parts, style, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _findings(analysis: Analysis) -> pd.DataFrame:
    rows = [_row(each) for each in analysis.findings.values()]
    return pd.DataFrame(rows, pd.Index(analysis.findings, name="finding"), _FINDING, dtype=float)


def _finding_bounds(analysis: Analysis) -> pd.DataFrame:
    tables = {name: each.table for name, each in analysis.findings.items()}
    return pd.concat(tables or {"": analysis.overall.table.iloc[:0]}, names=["finding"])


def analyses_of(sensitivity: Sensitivity) -> list[Analysis]:
    """Return each arm's analysis, for the rest of the package."""
    return [analysis for _, analysis in sensitivity._parts]  # noqa: SLF001
