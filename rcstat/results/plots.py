"""The plotting methods of the results. matplotlib is imported only when one is called."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rcstat.distributed.routes import curve_of, value_by_spend
from rcstat.evaluation.arc import QUANTILES, arc_table
from rcstat.evaluation.diagnostics import calibration
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.over_time import RANKING, is_ranked, ratio_by_horizon, survival_by_rank
from rcstat.exceptions import InputError
from rcstat.fitted.fit import Fit
from rcstat.policy.rule import BY_RATIO
from rcstat.reporting.figures import BalanceFigure, CurvesFigure
from rcstat.reporting.style import Style
from rcstat.results.base import BaseResults, layout_of, subgroups_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = (*QUANTILES, 1.0)


class SharedPlots(BaseResults):
    """Those of any number of arms. Each takes a matplotlib ``ax``, or makes one, and returns it."""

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
        target: str = "all",
    ) -> "Axes":
        """Plot ``subgroups`` as a forest. With ``holm``, it shows the corrected p-values."""
        from rcstat.reporting import forest_plot, forests

        style = Style.checked(alpha, digits, labels)
        forest = forests.subgroups_forest(subgroups_of(self, by, style, cuts, holm, target))
        return forest_plot.draw(forest, ax)

    def plot_survival(
        self,
        ax: "Axes | None" = None,
        *,
        by: Any = None,
        alpha: float = 0.05,
        labels: Mapping[str, str] | None = None,
        target: str = "all",
    ) -> "Axes":
        """Plot each arm's ``survival``, with bands and the numbers at risk.

        With competing events the curves are cumulative incidences.
        """
        from rcstat.reporting import figure_plots

        figure = CurvesFigure.of(self._fit.among(target), by, Style.checked(alpha, 2, labels))
        return figure_plots.curves(figure, ax)

    def plot_balance(
        self,
        ax: "Axes | None" = None,
        *,
        labels: Mapping[str, str] | None = None,
        target: str = "all",
    ) -> "Axes":
        """Plot ``balance``, as a Love plot. Among several arms it shows each column's worst."""
        from rcstat.reporting import figure_plots

        figure = BalanceFigure.of(self._fit.among(target), Style.checked(0.05, 2, labels))
        return figure_plots.love(figure, ax)


class PlotMethods(SharedPlots):
    """Those of one arm against the control."""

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
        budgets: Sequence[float] = _SHARES,
        rank_by: str = BY_RATIO,
        alpha: float = 0.05,
        costs: Any = None,
        outcome_value: float | None = None,
    ) -> "Axes":
        """Plot the rule's gain against the budget, beside that of spending it at random.

        With ``costs`` the budgets are total costs. With an ``outcome_value`` too, it shows the net
        benefit, which falls once spending goes past the point where it pays.
        """
        from rcstat.reporting import plots

        limits = None if costs is not None and budgets is _SHARES else budgets
        gain, _ = value_by_spend(self._fit, newdata, costs, limits, rank_by, alpha, outcome_value)
        return plots.value(self._fit.study, gain, alpha, ax)

    def plot_overlap(
        self, ax: "Axes | None" = None, *, labels: Mapping[str, str] | None = None
    ) -> "Axes":
        """Plot each arm's propensities."""
        from rcstat.reporting import plots

        style = Style.checked(0.05, 2, labels)
        style.check_labels(self._fit)
        return plots.overlap(self._fit, style, ax)

    def plot_calibration(
        self, ax: "Axes | None" = None, *, newdata: Any = None, alpha: float = 0.05
    ) -> "Axes":
        """Plot the observed ratio against the predicted one, in fifths of held-out rows."""
        from rcstat.reporting import plots

        table = calibration(Evaluator.of(self._fit, newdata, "plot_calibration"), alpha, [])
        return plots.calibration(self._fit.study, table, alpha, ax)

    def plot_survival(
        self,
        ax: "Axes | None" = None,
        *,
        by: Any = RANKING,
        alpha: float = 0.05,
        labels: Mapping[str, str] | None = None,
        target: str = "all",
    ) -> "Axes":
        """Plot each arm's adjusted survival.

        Parameters
        ----------
        by
            None gives the figure for a paper: the arms' ``survival``, with bands and the numbers at
            risk. So does a variable, for each of its levels. The default has no bands, and shows
            the halves that held-out fits rank high and low, where there is such a ranking.
        """
        from rcstat.reporting import plots

        by_rank = isinstance(by, str) and by == RANKING
        if not (by_rank and is_ranked(self._fit)):
            by = None if by_rank else by
            return super().plot_survival(ax, by=by, alpha=alpha, labels=labels, target=target)
        if (alpha, labels, target) != (0.05, None, "all"):
            raise InputError("alpha, labels and target are not for the halves: pass by=None too.")
        return plots.survival(self._fit.study, survival_by_rank(self._fit), ax)

    def plot_horizon(
        self, ax: "Axes | None" = None, *, horizons: Any = None, alpha: float = 0.05
    ) -> "Axes":
        """Plot a censored outcome's overall ratio against the horizon, by default up to its own."""
        from rcstat.reporting import plots

        table = ratio_by_horizon(self._fit, horizons, alpha)
        return plots.horizons(self._fit.study, table, alpha, ax)
