"""The results of a fit. The work is done in the layers below."""

from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import pandas as pd

from rcstat.distributed.routes import curve_of, predict, recommend_by, value
from rcstat.evaluation.arc import QUANTILES, arc_table, ranking_test
from rcstat.evaluation.diagnostics import diagnose
from rcstat.evaluation.heterogeneity import heterogeneity_test
from rcstat.evaluation.qini import qini_test
from rcstat.evaluation.value import N_SUBSAMPLES
from rcstat.exceptions import InputError, require_choice, require_flag
from rcstat.fitted import predictions
from rcstat.fitted.misfit import MisfitTest
from rcstat.fitted.predictions import PredictionResults
from rcstat.fitted.shrunk import ShrunkFit, shrink
from rcstat.policy.rule import BY_RATIO, RuleArguments
from rcstat.reporting.diagnostics import Diagnostics
from rcstat.reporting.shrunk import ShrunkLayout
from rcstat.reporting.summary import FitLayout, Layout
from rcstat.results.beyond import Planning
from rcstat.results.plots import PlotMethods
from rcstat.results.slopes import SlopeResults, warn_if_errors_mislead

if TYPE_CHECKING:
    from rcstat.inference.hypotheses import TTest, WaldTest


def _column(name: str, doc: str) -> Any:
    return property(lambda self: self._fit.coefficients[name].rename(None).copy(), doc=doc)


class RCResults(PlotMethods, Planning):
    """A fitted relative contrast model, from ``RCModel.fit`` or ``rcstat.load``.

    Each plot takes a matplotlib ``ax``, or makes one, and returns it.

    Attributes
    ----------
    params, bse : Series
        Beta at length 1, in the columns' own units, and its standard errors.
    slopes, slopes_bse : Series
        The average change in the log ratio per unit of each column, and its standard errors.
    tvalues, pvalues : Series
        The test that each slope, and so each coefficient, is zero.
    model : RCModel
        The model that was fitted.
    """

    _layout: ClassVar[type[Layout]] = FitLayout
    params = _column("params", "Beta at length 1, in the columns' own units.")
    slopes = _column("slopes", "The average change in the log ratio per unit of each column.")
    slopes_bse = _column("slopes_bse", "The slopes' standard errors.")
    tvalues = _column("tvalues", "Each slope over its standard error.")
    pvalues = _column("pvalues", "The two-sided p-value for each slope's being zero.")

    @property
    def bse(self) -> pd.Series:
        """Beta's standard errors, by the delta method. It warns where they would mislead."""
        warn_if_errors_mislead(self._fit, "bse")
        return self._fit.coefficients["bse"].rename(None).copy()

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of ``params``. Its rank is p - 1, as their length is fixed.

        It warns where tests that are built on it would mislead.
        """
        warn_if_errors_mislead(self._fit, "cov_params()")
        return self._fit.covariance.copy()

    def as_slopes(self) -> SlopeResults:
        """Return a view whose ``params``, ``bse`` and ``cov_params()`` are the slopes'.

        On that scale, other tools' Wald tests and intervals are right.
        """
        return SlopeResults(self.model, self._fit)

    def average_effect(
        self, alpha: float = 0.05, target: str = "all", *, scale: str = "ratio"
    ) -> pd.Series:
        """Return the overall ratio ``E[mu1] / E[mu0]`` by AIPW. It does not rely on the index.

        The Series holds ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.

        Parameters
        ----------
        target
            Whom the means are over: ``"all"`` (ATE); ``"treated"`` (ATT); or ``"overlap"`` (ATO),
            which weights people by e (1 - e), where e is their propensity. Where many could have
            had only one arm, the last two can still be estimated.
        scale
            ``"difference"`` gives ``E[mu1] - E[mu0]``. For a risk it adds ``nnt``, the number
            needed to treat, which is negative for a harm, and its limits ``nnt_ci_lower`` and
            ``nnt_ci_upper``. Where their signs differ, the interval runs through infinity.
        """
        fit = self._fit.among(target)
        fit.warn_of_overlap()
        return fit.average_effect(alpha, scale)

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> "WaldTest":
        """Test linear constraints together: ``"x1 = x2, x3 = 0"``, a matrix R, or ``(R, q)``.

        The result has ``statistic``, ``df`` and ``pvalue``. They are always scalars: ``scalar`` is
        there for code that was written for statsmodels.
        """
        from rcstat.inference.hypotheses import constraints, wald_test

        self._fit.study.require_terms()
        matrix, constants = constraints(r_matrix, self._fit.study.terms.names)
        return wald_test(
            self._fit.testable(matrix, constants), matrix, constants, self._fit.reference
        )

    def t_test(self, r_matrix: Any) -> "TTest":
        """Test each of some linear constraints alone. They are written as for ``wald_test``."""
        from rcstat.inference.hypotheses import TTest, constraints

        self._fit.study.require_terms()
        matrix, constants = constraints(r_matrix, self._fit.study.terms.names)
        return TTest(self._fit.unshrunk.estimate.slopes, matrix, constants, self._fit.reference)

    def wald_test_terms(self, scalar: bool = True) -> Any:
        """Test each term's columns together. The result's ``table`` has one row for each term."""
        from rcstat.inference.hypotheses import term_tests

        fit = self._fit
        fit.study.require_terms()
        return term_tests({term: fit.joint_test(at) for term, at in fit.study.terms.places.items()})

    def test_heterogeneity(self, method: str = "wald") -> "WaldTest":
        """Test that the ratio is the same for everyone.

        Parameters
        ----------
        method
            ``"wald"`` tests all the slopes. ``"adaptive"`` has more power where few terms matter,
            and nearly as much where many do. ``"baseline_risk"`` tests a trend along the
            out-of-fold prognostic score, and also gives that score's ``discrimination``.
        """
        return heterogeneity_test(self._fit, method)

    def shrink(self) -> "RCShrunkResults":
        """Average over models of which terms modify the ratio, for better predictions.

        Where the signal is weak, or few of many terms matter, the result predicts better than this
        fit does. Its multipliers, predictions, rules and saved file all use the shrunken slopes.
        """
        return RCShrunkResults(self.model, shrink(self._fit))

    def test_misfit(self) -> MisfitTest:
        """Test that no square or product of the terms is missing.

        The result has ``pvalue``, and ``term``: the likeliest, as text to add to the formula.
        """
        return self._fit.misfit

    def predict(
        self,
        newdata: Any = None,
        which: Any = "log_ratio",
        *,
        into: str | None = None,
        unseen: str = "raise",
    ) -> Any:
        """Predict each row's conditional average treatment effect (CATE), as a ratio by default.

        Predictions are shrunk toward the overall ratio, by more where the signal is weak. The
        multipliers of ``effects`` are not, until after ``shrink``.

        Parameters
        ----------
        newdata : DataFrame, optional
            It needs only the formula's columns. A Dask frame gives a lazy Dask Series. The default
            is the rows used in the fit.
        which : str or function
            ``"log_ratio"``, ``"ratio"`` (mu1 / mu0), ``"relative_change"`` (the ratio less 1),
            ``"normalized"`` ((mu1 - mu0) / (mu1 + mu0)), ``"index"`` (X'beta), ``"difference"``
            (mu1 - mu0, in the outcome's units), ``"control"`` (mu0), ``"treated"`` (mu1),
            ``"baseline_risk"`` (a prognostic score, on the scale of mu0), or a relative
            contrast function ``h(mu1, mu0)``.
        into
            A name. The pandas or Dask frame is then returned, with the result as that column.
        unseen
            A level that the fit never saw raises an error. With ``"missing"``, those rows get no
            answer, and a warning counts them.

        Returns
        -------
        Series
            On the input's index, and missing just where an input is.
        """
        return predict(
            self._fit.setup.on_unseen(unseen), self._fit.effect_models, newdata, which, into
        )

    def get_prediction(
        self, newdata: Any = None, which: Any = "log_ratio", *, unseen: str = "raise"
    ) -> PredictionResults:
        """As ``predict``, with intervals that carry the uncertainty in both beta and the link."""
        return predictions.get_prediction(self._fit, newdata, which, unseen)

    def recommend(
        self,
        newdata: Any = None,
        budget: float | None = None,
        *,
        count: int | None = None,
        total_cost: float | None = None,
        costs: Any = None,
        rank_by: str = BY_RATIO,
        worthwhile_ratio: float | None = None,
        abstain: bool | str = False,
        alpha: float = 0.05,
        into: str | None = None,
        outcome_value: float | None = None,
        unseen: str = "raise",
    ) -> Any:
        """Recommend an arm for each row. No one who is expected to be harmed is treated.

        Parameters
        ----------
        newdata : DataFrame, optional
            The default is the rows used in the fit.
        budget, count, total_cost
            At most one limit: a share of the complete rows, rounded down; a number of rows; or a
            sum of ``costs``. Rows are taken in order of rank, and earlier rows win ties. A row that
            costs more than what is left is passed over.
        costs : str or array
            What it costs to treat each row.
        rank_by
            ``"ratio"``, or ``"difference"``: the absolute gain, per unit of cost. Under a limit the
            difference gives the larger total gain.
        worthwhile_ratio
            Treat only rows whose ratio is better than this, such as 1.1, or 0.9 for a harm.
        abstain : bool or str
            Recommend nothing where the ``1 - alpha`` interval includes no effect. Those rows get a
            missing value, or the text given here, and use none of the budget.
        into, unseen
            As in ``predict``.
        outcome_value
            What a unit of outcome is worth, in the units of ``costs``: a margin, or a willingness
            to pay. Only rows whose gain is worth its cost are then treated, with or without a
            limit. Unless ``rank_by`` is passed, they are ranked by that net benefit.

        Returns
        -------
        Series
            The treatment's own labels, on the input's index. Its ``attrs["direction"]`` says which
            way is taken as better. Where that is only the default, the logger "rcstat" says so too.
        """
        rule = RuleArguments(
            budget, count, total_cost, costs, rank_by, worthwhile_ratio, None, outcome_value
        )
        return recommend_by(self._fit, newdata, rule, abstain, alpha, into, unseen)

    def value(
        self,
        newdata: Any = None,
        budget: float | None = None,
        *,
        count: int | None = None,
        total_cost: float | None = None,
        costs: Any = None,
        rank_by: str = BY_RATIO,
        worthwhile_ratio: float | None = None,
        abstain: bool = False,
        interval: str = "influence",
        n_subsamples: int = N_SUBSAMPLES,
        alpha: float = 0.05,
        outcome_value: float | None = None,
        rule: Any = None,
    ) -> pd.DataFrame:
        """Estimate the mean outcome under the rule of ``recommend`` and its alternatives, by AIPW.

        Without ``newdata``, each row is scored by a fit that never saw it. Rows on which the rule
        abstains count as untreated.

        Parameters
        ----------
        interval
            ``"influence"``, or ``"subagging"``, which refits the rule on ``n_subsamples`` small
            subsamples. That suits a treatment with no effect on many people.
        outcome_value
            Every row is then a net benefit per person: the outcome's worth, less the cost.
        rule
            Your own rule, to judge in place of the model's: a column's name, each row's arm, or a
            function of the frame. True means to treat. It must not have seen these rows' outcomes.
            The table adds ``same_mix``, its share of people chosen at random, and ``model``, the
            rule of the other arguments, each with a paired gain.

        Returns
        -------
        DataFrame
            Rows ``rule``, ``treat_all``, ``treat_none``, under a limit ``random``, and the rule's
            ``gain_over_`` each of those. A positive gain is an improvement, also for a harm.
            Columns ``estimate``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        level = alpha if require_flag("abstain", abstain) else None
        limits = (budget, count, total_cost, costs)
        ours = RuleArguments(*limits, rank_by, worthwhile_ratio, level, outcome_value)
        return value(self._fit, newdata, ours, interval, n_subsamples, alpha, rule)

    def arc(
        self,
        newdata: Any = None,
        quantiles: Any = QUANTILES,
        estimator: str = "dr",
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the averaged relative change among those ranked at or above each quantile.

        It is ``E[mu1 - mu0] / E[mu1 + mu0]`` in that group. Rows are ranked by benefit, so for a
        good ranking it rises with tau, or falls where lower outcomes are better. Without
        ``newdata``, each row is ranked by a fit that never saw it.

        Parameters
        ----------
        estimator
            ``"dr"``, which is AIPW, or ``"ipw"``, the paper's formula.

        Returns
        -------
        DataFrame
            Indexed by tau: ``arc``, ``se``, the pointwise ``ci_lower`` and ``ci_upper``, the
            group's rows ``n``, and the simultaneous ``band_lower`` and ``band_upper``.
        """
        return arc_table(self._fit, newdata, quantiles, estimator, alpha, curve_of)

    def test_ranking(
        self, newdata: Any = None, estimator: str = "dr", *, rank_by: str = "ratio"
    ) -> pd.Series:
        """Test that the ranking beats chance, by the rise in benefit along the ARC curve.

        For ``rank_by="difference"`` the measure is the Qini coefficient.

        The Series holds ``estimate``, ``se``, ``statistic`` and ``pvalue``. That is one-sided,
        and doubled without ``newdata``, since the same rows then chose the ranking's direction.
        """
        require_choice("rank_by", rank_by, ("ratio", "difference"))
        if rank_by == "difference":
            return qini_test(self._fit, newdata, estimator)
        return ranking_test(self._fit, newdata, estimator, curve_of)

    def diagnostics(self, alpha: float = 0.05, *, target: str = "all") -> Diagnostics:
        """Check overlap, balance, effective size, agreement, calibration, and influential rows."""
        return Diagnostics(**diagnose(self._fit.among(target), alpha))


class RCShrunkResults(RCResults):
    """The results of ``RCResults.shrink``.

    Estimates are posterior means, errors are posterior standard deviations, and intervals are
    credible ones. Every p-value, ``t_test`` and the overall ratio are those of the unshrunk fit.
    """

    _fit: ShrunkFit
    _layout = ShrunkLayout

    @property
    def inclusion(self) -> pd.Series:
        """Each term's posterior probability of being a modifier."""
        return self._fit.inclusion

    def as_slopes(self) -> NoReturn:
        """Refuse, since other tools would make tests of it."""
        raise InputError(
            "A shrunken slope over its error is no test: use tidy(scale='slope'), or take the "
            "slopes from the fit before it was shrunk."
        )
