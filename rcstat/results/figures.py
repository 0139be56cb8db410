"""The results' plots. Each takes a matplotlib ``ax``, or makes one, and returns it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rcstat.policy.arc import QUANTILES
from rcstat.policy.diagnostics import calibration
from rcstat.policy.rule import make_rule
from rcstat.policy.value import value_by_folds
from rcstat.results.decisions import Decisions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Figures(Decisions):
    """The part of the results that draws."""

    def plot_coefficients(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[str, str] | None = None,
    ) -> "Axes":
        """Plot the coefficients and their intervals."""
        from rcstat.reporting import plots

        return plots.coefficients(self._study, self.tidy(alpha), alpha, labels or {}, ax)

    def plot_link(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Plot the ratio along the index, with a band for people who are otherwise average."""
        from rcstat.reporting import plots

        return plots.link(self._study, *self._forecaster.along_index(alpha), alpha, ax)

    def plot_arc(
        self,
        ax: "Axes | None" = None,
        *,
        newdata: Any = None,
        quantiles: Any = QUANTILES,
        estimator: str = "dr",
        alpha: float = 0.05,
    ) -> "Axes":
        """Plot the ARC curve as a ratio, with its pointwise and simultaneous bands."""
        from rcstat.reporting import plots

        return plots.arc(
            self._study, self.arc(newdata, quantiles, estimator, alpha=alpha), alpha, ax
        )

    def plot_value(
        self,
        ax: "Axes | None" = None,
        *,
        newdata: Any = None,
        budgets: Sequence[float] = (*QUANTILES, 1.0),
        rank_by: str = "ratio",
        alpha: float = 0.05,
    ) -> "Axes":
        """Plot the rule's gain against the budget, beside that of spending it at random."""
        from rcstat.reporting import plots

        trial, tables = self._trial(newdata, "plot_value"), {}
        for budget in np.sort(budgets):
            rule = make_rule(
                self._study.higher_is_better, len(trial.sample), budget, rank_by=rank_by
            )
            tables[float(budget)] = value_by_folds(trial, rule, alpha)
        return plots.value(self._study, tables, alpha, ax)

    def plot_overlap(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each arm's propensities."""
        from rcstat.reporting import plots

        sample = self.model._rows("plot_overlap").sample
        propensity = self._record.estimate.rows()[0].propensity
        return plots.overlap(self._study, propensity, sample.treated, sample.weights, ax)

    def plot_calibration(
        self, ax: "Axes | None" = None, *, newdata: Any = None, alpha: float = 0.05
    ) -> "Axes":
        """Plot the observed ratio against the predicted one, in fifths of held-out rows."""
        from rcstat.reporting import plots

        table = calibration(self._trial(newdata, "plot_calibration"), alpha, [])
        return plots.calibration(self._study, table, alpha, ax)
