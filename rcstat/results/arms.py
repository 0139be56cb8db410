"""The results of a fit of three or more arms. The work is done in the layers below."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcstat.distributed.routes import predict, recommend_by, value, value_by_spend
from rcstat.evaluation.diagnostics import diagnose
from rcstat.evaluation.heterogeneity import heterogeneity_test
from rcstat.evaluation.value import N_SUBSAMPLES
from rcstat.exceptions import InputError, NoSuchArmError, require_flag
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.shrunk import ShrunkFit, shrink
from rcstat.frames.columns import Label
from rcstat.inference.direction import JointTest
from rcstat.policy.rule import RuleArguments
from rcstat.reporting.arms import ArmsLayout
from rcstat.reporting.diagnostics import Diagnostics
from rcstat.results.plots import SharedPlots
from rcstat.results.results import RCResults, RCShrunkResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rcstat.inference.hypotheses import WaldTest


def _by_arm(name: str) -> Any:
    def table(self: "RCArmsResults") -> pd.DataFrame:
        columns = {label: getattr(results, name) for label, results in self.items()}
        return pd.DataFrame(columns).rename_axis(columns="arm")

    return property(table, doc=f"Each arm's ``{name}``, in a column.")


def _wald(test: JointTest) -> "WaldTest":
    from rcstat.inference.hypotheses import WaldTest

    return WaldTest(*test)


class RCArmsResults(SharedPlots, Mapping[Label, RCResults]):
    """A fit of three or more arms, each with its own index and link against the control.

    It is a mapping from each arm but the control to its ``RCResults``. Methods that have the
    same name here take the same arguments, and answer for all the arms.

    Attributes
    ----------
    params, slopes, slopes_bse, tvalues, pvalues : DataFrame
        With a column for each arm.
    model : RCModel
        The model that was fitted.
    """

    _fit: ArmsFit
    _layout = ArmsLayout
    params = _by_arm("params")
    slopes = _by_arm("slopes")
    slopes_bse = _by_arm("slopes_bse")
    tvalues = _by_arm("tvalues")
    pvalues = _by_arm("pvalues")
    inclusion = _by_arm("inclusion")
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def control(self) -> Label:
        """The reference arm's label."""
        return self._fit.study.arms.control

    def __getitem__(self, arm: Any) -> RCResults:
        try:
            fit = self._fit.of_arm(arm)
        except InputError as error:
            raise NoSuchArmError(*error.args) from None
        return (RCShrunkResults if isinstance(fit, ShrunkFit) else RCResults)(self.model, fit)

    def __iter__(self) -> Iterator[Label]:
        return iter(self._fit.fits)

    def __len__(self) -> int:
        return len(self._fit.fits)

    def __getattr__(self, name: str) -> Any:
        if name == "inclusion":
            raise AttributeError(
                "inclusion is for shrunken results: use results.shrink().inclusion."
            )
        if name.startswith("_") or not hasattr(RCResults, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        example = f"results[{next(iter(self))!r}].{name}"
        raise AttributeError(f"{name} is for one arm against the control: use {example}.")

    def average_effect(
        self, alpha: float = 0.05, target: str = "all", *, scale: str = "ratio"
    ) -> pd.DataFrame:
        """Return each arm's overall ratio to the control, or its difference, in a row.

        With ``target="all"`` they are for everyone in the study. The other targets are drawn from
        each arm and the control, so they differ between arms.
        """
        fit = self._fit.among(target)
        fit.warn_of_overlap()
        rows = fit.each(lambda each: each.average_effect(alpha, scale))
        return pd.DataFrame(rows).T.rename_axis("arm")

    def compare_arms(self, alpha: float = 0.05, *, versus: Any = None) -> pd.DataFrame:
        """Return the overall ratio between every two arms, or of each arm ``versus`` one.

        Returns
        -------
        DataFrame
            By ``arm`` and ``versus``: the columns of ``average_effect``; ``band_lower`` and
            ``band_upper``, which hold for all the rows at once; and ``p_adjusted`` to match.
        """
        self._fit.warn_of_overlap()
        return self._fit.comparisons(alpha, versus)

    def test_heterogeneity(self, method: str = "wald") -> "WaldTest":
        """Test that no arm's ratio to the control differs between people."""
        return heterogeneity_test(self._fit, method)

    def shrink(self) -> "RCArmsResults":
        """Shrink each arm's slopes. The results then have ``inclusion``, with a column for each."""
        return RCArmsResults(self.model, shrink(self._fit))

    def test_same_modifiers(self, *arms: Any) -> "WaldTest":
        """Test that two or more arms, or by default all, have the same slopes.

        If they do, the ratio between them is the same for all, and so is the better one.
        """
        return _wald(self._fit.same_modifiers(arms))

    def predict(
        self,
        newdata: Any = None,
        which: Any = "log_ratio",
        *,
        into: str | None = None,
        unseen: str = "raise",
    ) -> Any:
        """Predict each arm's effect against the control, in a column. ``into`` is their prefix."""
        return predict(
            self._fit.setup.on_unseen(unseen), self._fit.effect_models, newdata, which, into
        )

    def recommend(
        self,
        newdata: Any = None,
        budget: float | None = None,
        *,
        count: int | None = None,
        total_cost: float | None = None,
        costs: Any = None,
        rank_by: str = "difference",
        worthwhile_ratio: float | None = None,
        abstain: bool | str = False,
        alpha: float = 0.05,
        into: str | None = None,
        outcome_value: float | None = None,
        unseen: str = "raise",
    ) -> Any:
        """Give each row its best arm, or the control. A limit is spent where it gains most.

        Parameters
        ----------
        budget, count, total_cost
            At most one limit: on the share or the number given any arm, or on the sum of costs.
        costs : dict or DataFrame
            By arm: a number, a column's name, or a value for each row. The control costs nothing
            unless it is named.
        rank_by
            ``"difference"`` gives the largest total gain, and so may give a row a cheaper arm than
            its best. ``"ratio"`` gives the best arm to the rows with the best ratios.
        abstain : bool or str
            Give an arm only where its interval excludes no effect. Rows that are left with none,
            but that one might help, get a missing value or this text.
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
        rank_by: str = "difference",
        worthwhile_ratio: float | None = None,
        abstain: bool = False,
        interval: str = "influence",
        n_subsamples: int = N_SUBSAMPLES,
        alpha: float = 0.05,
        outcome_value: float | None = None,
        rule: Any = None,
    ) -> pd.DataFrame:
        """Estimate the mean outcome under the rule of ``recommend``, and under its alternatives.

        Returns
        -------
        DataFrame
            Rows ``rule``; ``treat_all_<arm>`` for each arm, whatever the limit; ``treat_none``;
            ``same_mix``, the rule's shares of the arms given out at random; under a limit
            ``random``, which spends it on random people and arms; and the rule's ``gain_over_``
            each. Columns ``estimate``, ``se``, ``ci_lower``, ``ci_upper``, and under a limit
            ``cost``.
        """
        level = alpha if require_flag("abstain", abstain) else None
        limits = (budget, count, total_cost, costs)
        ours = RuleArguments(*limits, rank_by, worthwhile_ratio, level, outcome_value)
        return value(self._fit, newdata, ours, interval, n_subsamples, alpha, rule)

    def plot_value(
        self,
        ax: "Axes | None" = None,
        *,
        newdata: Any = None,
        budgets: Any = None,
        costs: Any = None,
        rank_by: str = "difference",
        alpha: float = 0.05,
        outcome_value: float | None = None,
    ) -> "Axes":
        """Plot the rule's gain against the spend, and under it the mix of arms.

        ``budgets`` are total costs, or without ``costs`` shares of the rows. By default they run
        up to what the rule would spend with no limit. An ``outcome_value`` gives the net benefit.
        """
        from rcstat.reporting import plots

        gain, mix = value_by_spend(
            self._fit, newdata, costs, budgets, rank_by, alpha, outcome_value
        )
        return plots.spending(self._fit.study, gain, mix, alpha, ax)

    def diagnostics(self, alpha: float = 0.05, *, target: str = "all") -> Diagnostics:
        """Check each arm against the control. The tables are by arm, and findings name theirs."""
        return Diagnostics.of_arms(self._fit.among(target).each(lambda each: diagnose(each, alpha)))
