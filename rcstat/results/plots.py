"""The plotting methods of the results. matplotlib is imported only when one is called."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rcstat.distributed.routes import curve_of, subgroups, value_by_spend
from rcstat.evaluation.arc import QUANTILES, arc_table
from rcstat.evaluation.diagnostics import calibration
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.over_time import ratio_by_horizon, survival_by_rank
from rcstat.exceptions import require_flag
from rcstat.fitted.fit import Fit
from rcstat.reporting.style import Style
from rcstat.results.base import BaseResults, layout_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlotMethods(BaseResults):
    """Each takes a matplotlib ``ax``, or makes one, and returns it."""

    _fit: Fit

    def plot_coefficients(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[str, str] | None = None,
    ) -> "Axes":
        """Plot the coefficients and their intervals."""
        from rcstat.reporting import plots

        return plots.coefficients(self._fit, alpha, labels or {}, ax)

    def plot_effects(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        per: Any = None,
        digits: int = 2,
        labels: Mapping[str, str] | None = None,
    ) -> "Axes":
        """Plot the multipliers as a forest, with the numbers beside it. See ``summary``."""
        from rcstat.reporting import forest_plot, forests

        style = Style.checked(alpha, digits, labels)
        return forest_plot.draw(forests.effects_forest(layout_of(self, style, per)), ax)

    def plot_subgroups(
        self,
        by: Any,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        cuts: Any = None,
        holm: bool = False,
        digits: int = 2,
        labels: Mapping[str, str] | None = None,
    ) -> "Axes":
        """Plot ``subgroups`` as a forest. With ``holm``, it shows the corrected p-values."""
        from rcstat.reporting import forest_plot, forests

        style = Style.checked(alpha, digits, labels)
        table = subgroups(self._fit, by, alpha, cuts)
        forest = forests.subgroups_forest(self._fit, table, style, require_flag("holm", holm))
        return forest_plot.draw(forest, ax)

    def plot_link(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Plot the ratio along the index, with a band for people who are otherwise average."""
        from rcstat.reporting import plots

        return plots.link(self._fit, alpha, ax)

    def plot_risk(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Plot the ratio along the out-of-fold baseline risk, and under it the difference."""
        from rcstat.reporting import plots, risk

        return plots.risk(risk.RiskFigure.of(self._fit, alpha), ax)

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

        table = arc_table(self._fit, newdata, quantiles, estimator, alpha, curve_of)
        return plots.arc(self._fit.study, table, alpha, ax)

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

        gain, _ = value_by_spend(self._fit, newdata, None, budgets, rank_by, alpha)
        return plots.value(self._fit.study, gain, alpha, ax)

    def plot_overlap(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each arm's propensities."""
        from rcstat.reporting import plots

        return plots.overlap(self._fit, ax)

    def plot_calibration(
        self, ax: "Axes | None" = None, *, newdata: Any = None, alpha: float = 0.05
    ) -> "Axes":
        """Plot the observed ratio against the predicted one, in fifths of held-out rows."""
        from rcstat.reporting import plots

        table = calibration(Evaluator.of(self._fit, newdata, "plot_calibration"), alpha, [])
        return plots.calibration(self._fit.study, table, alpha, ax)

    def plot_survival(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each arm's adjusted survival, in the halves that held-out fits rank high and low."""
        from rcstat.reporting import plots

        return plots.survival(self._fit.study, survival_by_rank(self._fit), ax)

    def plot_horizon(
        self, ax: "Axes | None" = None, *, horizons: Any = None, alpha: float = 0.05
    ) -> "Axes":
        """Plot a censored outcome's overall ratio against the horizon, by default up to its own."""
        from rcstat.reporting import plots

        table = ratio_by_horizon(self._fit, horizons, alpha)
        return plots.horizons(self._fit.study, table, alpha, ax)
