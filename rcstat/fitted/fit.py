"""The one object that a fit produces."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rcstat.design.scales import ColumnScales
from rcstat.design.setup import Setup
from rcstat.design.study import Study
from rcstat.estimation.fit import Estimate, FitOptions
from rcstat.estimation.slope import Slopes
from rcstat.exceptions import InputError, require_choice
from rcstat.fitted.misfit import MisfitTest, in_formula
from rcstat.fitted.refits import draw_folds, refit_each
from rcstat.frames.columns import Label
from rcstat.inference import direction
from rcstat.inference.average import Average
from rcstat.inference.difference import with_number_needed
from rcstat.inference.direction import JointTest
from rcstat.inference.effect_model import EffectModel
from rcstat.inference.populations import TARGETS
from rcstat.inference.prognosis import HeldOutRisk
from rcstat.inference.reference import Reference
from rcstat.language import FIT_REGULARIZED, SHRINK
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, Ints

Answer = TypeVar("Answer")
Self = TypeVar("Self", bound="BaseFit")
SIGNIFICANCE = 0.05
_DECISIVE = 0.001  # Below this, p-values all lead to one conclusion.
_OLD_FILE = "Fit and save the model again: its file is from a release that did not store this."
_MANY = 15
OVERALL = "The overall ratio's interval"
BY_DIFFERENCE = (
    "Even under a constant ratio, the absolute effect is largest where the baseline is highest: to "
    "target by that, pass rank_by='difference'."
)


@dataclass(frozen=True)
class FollowUp:
    """How a censored outcome's follow-up had ended by the horizon, and the models of that.

    ``counts`` holds, for control and then treatment, the censorings, events and competing events.
    Where no one was censored there are no models.
    """

    counts: list[list[int]]
    censoring_model: str | None
    event_model: str | None


@dataclass(frozen=True)
class FitRecord:
    """Counts and notes of one fit.

    Attributes
    ----------
    n_rows
        The rows of the data, those that were dropped included.
    n_bounded
        The rows whose estimated propensity was moved in from near 0 or 1.
    averages
        The overall ratio, by target. Those that are absent need the training rows.
    misfit, scales
        They too need the training rows where they are None.
    n_others
        The rows of any further arms. They count toward means, but not toward slopes.
    """

    n_rows: int
    n_control: int
    n_treated: int
    n_bounded: int
    averages: Mapping[str, Average]
    notes: list[str]
    misfit: MisfitTest | None
    scales: ColumnScales | None = None
    follow_up: FollowUp | None = None
    n_others: int = 0

    @property
    def nobs(self) -> int:
        """The rows used."""
        return self.n_control + self.n_treated + self.n_others


@dataclass(frozen=True)
class BaseFit(ABC):
    """A fit of K arms, as a list of contrasts: one for each arm against the control.

    Attributes
    ----------
    row_nuisances
        Those of the training rows. A fit that was opened from a file has no rows.
    target
        The population that its means are over.
    """

    setup: Setup
    row_nuisances: Nuisances | None = field(default=None, kw_only=True)
    target: str = field(default="all", kw_only=True)

    def among(self: Self, target: str) -> Self:
        """Return the same fit, with its means over one of ``TARGETS``."""
        require_choice("target", target, TARGETS)
        return self if target == self.target else replace(self, **self._retargeted(target))

    def _retargeted(self, target: str) -> dict[str, Any]:
        return {"target": target}

    @property
    @abstractmethod
    def contrasts(self) -> "list[Fit]":
        """Each arm's fit against the control."""

    @property
    def members(self) -> list[Any]:
        """The fits to each imputation, if this pools some, and otherwise itself."""
        return [self]

    @property
    def study(self) -> Study:
        """How data frames are read."""
        return self.setup.study

    @property
    def nuisances(self) -> Nuisances:
        """Each training row's held-out nuisances."""
        assert self.row_nuisances is not None
        return self.row_nuisances

    @property
    def effect_models(self) -> list[EffectModel]:
        """Each contrast's predictions."""
        return [fit.effect_model for fit in self.contrasts]

    def each(self, ask: "Callable[[Fit], Answer]") -> dict[Label, Answer]:
        """Ask each contrast. Among several, any warning names its arm."""
        answers = {}
        for fit in self.contrasts:
            with self.study.arms.naming(label := fit.study.arms.treated):
                answers[label] = ask(fit)
        return answers

    def stacked(self, ask: "Callable[[Fit], pd.DataFrame]") -> pd.DataFrame:
        """Return the contrasts' tables as one. Among several, the arm leads the index."""
        return by_arm(self.each(ask))

    def warn_of_overlap(self, what: str = OVERALL) -> None:
        """Warn of each contrast in which poor overlap undoes ``what``, a mean over its rows."""
        self.each(lambda fit: fit.average().warn_of_overlap(what, self.target))

    @property
    def target_rows(self) -> Ints:
        """The training rows that the target is drawn from: all, or those of the arms compared."""
        sample = self.setup.rows("This").sample
        return np.arange(len(sample)) if self.target == "all" else sample.paired

    @cached_property
    def folds(self) -> list[Ints]:
        """The training rows of each evaluation fold."""
        return draw_folds(self.setup.rows("This").sample, self.contrasts[0].options)

    @cached_property
    def held_out_risk(self) -> HeldOutRisk:
        """Each training row's baseline risk."""
        sample = self.setup.rows("The baseline risk").sample
        if not sample.adjusters.size:
            raise InputError("The baseline risk needs covariates: add terms or confounders.")
        return HeldOutRisk.of(sample)

    @property
    def better_predictions(self) -> str:
        """What a note on a weak signal ends with, where the fit can be shrunk."""
        first = self.contrasts[0]
        if (
            first.members[0] is not first
            or first.estimate.posterior
            or not first.options.link.monotone
        ):
            return ""
        return f" From so weak a signal, {SHRINK} predicts better."

    @property
    @abstractmethod
    def heterogeneity(self) -> JointTest:
        """The test that no ratio differs between people."""

    @property
    @abstractmethod
    def weak_signal(self) -> str | None:
        """What to tell the user if the data say too little about who gains most."""

    @property
    @abstractmethod
    def fold_models(self) -> list[list[EffectModel]]:
        """For each fold, every contrast fitted without it."""


@dataclass(frozen=True)
class Fit(BaseFit):
    """One arm against the control. With two arms, that is the whole fit.

    Among more, its estimate is from those two arms' rows, but its training rows are the study's.
    """

    options: FitOptions
    effect_model: EffectModel
    record: FitRecord

    @property
    def contrasts(self) -> "list[Fit]":
        return [self]

    @property
    def estimate(self) -> Estimate:
        """The slopes, the direction and the link."""
        return self.effect_model.estimate

    @property
    def reference(self) -> Reference:
        """The distributions that statistics are referred to."""
        return self.effect_model.reference

    @cached_property
    def by_column(self) -> Reference:
        """The reference for each slope alone."""
        return self.reference.along(np.eye(len(self.estimate.direction)))

    @property
    def unshrunk(self) -> "Fit":
        """The fit whose slopes are tested."""
        return self

    @cached_property
    def heterogeneity(self) -> JointTest:
        """The test that the ratio is the same for all."""
        return self.joint_test(list(range(len(self.estimate.direction))))

    def joint_test(self, places: list[int]) -> JointTest:
        """Test that the slopes of some columns are all zero."""
        self.study.require_terms()
        rows = np.eye(len(self.estimate.direction))[places]
        slopes = self.unshrunk.estimate.slopes
        return direction.joint_test(slopes, rows, np.zeros(len(rows)), self.reference)

    def testable(self, matrix: Floats, constants: Floats) -> Slopes:
        """Return the slopes by which to test ``R beta = q``."""
        return self.unshrunk.estimate.slopes

    def notable(self, alpha: float) -> dict[str, list[int]]:
        """Return the terms that a table shows, each with its columns."""
        return self.study.terms.as_written

    @cached_property
    def index_columns(self) -> list[int]:
        """The places of the columns that the index uses."""
        return list(range(len(self.estimate.direction)))

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """Beta's covariance."""
        names = self.study.terms.names
        return pd.DataFrame(direction.direction_covariance(self.estimate.slopes), names, names)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Each column's estimates and test."""
        columns = {"params": self.estimate.direction, "bse": np.sqrt(np.diag(self.covariance))}
        columns |= slope_columns(self.estimate.slopes, self.by_column)
        return pd.DataFrame(columns, index=self.study.terms.names)

    @property
    def tidy_columns(self) -> dict[str, Any]:
        """What this kind of fit adds to broom's columns."""
        return {}

    def intervals(self, alpha: float) -> pd.DataFrame:
        """Return beta's intervals."""
        names = self.study.terms.names
        critical = self.by_column.critical(alpha)
        ends = direction.intervals(self.estimate.slopes, np.eye(len(names)), critical)
        return pd.DataFrame(ends, names)

    def slope_intervals(self, alpha: float) -> pd.DataFrame:
        """Return the slopes' intervals."""
        table = self.coefficients
        margin = self.by_column.critical(alpha) * table["slopes_bse"]
        return pd.DataFrame({0: table["slopes"] - margin, 1: table["slopes"] + margin})

    def average(self) -> Average:
        """Return the overall ratio in the target."""
        if self.target in self.record.averages:
            return self.record.averages[self.target]
        sample = self.setup.rows(f"target={self.target!r}", _OLD_FILE).sample
        return Average.of(sample.pair(), self.estimate.rows().nuisances, self.target)

    def average_effect(self, alpha: float, scale: str = "ratio") -> pd.Series:
        """Return the overall ratio or difference, with its interval and its test."""
        require_choice("scale", scale, ("ratio", "difference"))
        if scale == "ratio":
            return self.average().table(self.reference, alpha)
        table = self.average().difference.table(self.reference, alpha)
        return with_number_needed(table, self.study.benefit_sign) if self.is_risk else table

    @property
    def is_risk(self) -> bool:
        """Whether an arm's mean is the probability of an event."""
        if (horizon := self.study.outcome.horizon) is not None:
            return horizon.estimand == "risk"
        means = self.among("all").average().means
        return means is not None and means.ceiling == 1 and self.study.roles.exposure is None

    @property
    def distrust(self) -> str | None:
        """What to tell the user if poor overlap undoes the overall ratio."""
        return self.average().caution(OVERALL, self.target)

    @property
    def grave_findings(self) -> list[str]:
        """What its notes say undoes every interval. Such a note starts with its finding."""
        return [note.partition(". ")[0] for note in self.record.notes if "be trusted" in note]

    @cached_property
    def misfit(self) -> MisfitTest:
        """The test that no square or product is missing."""
        self.study.require_terms()
        if self.record.misfit is not None:
            return self.record.misfit
        sample = self.setup.rows("test_misfit", _OLD_FILE).sample
        return MisfitTest.of(
            sample.pair(), self.unshrunk.estimate, self.study.terms, self.options.seed
        )

    @cached_property
    def scales(self) -> ColumnScales:
        """How far each column varies."""
        if self.record.scales is not None:
            return self.record.scales
        if self.setup.training is not None:
            return ColumnScales.of(self.setup.training.sample.covariates, self.study.terms.names)
        band = self.effect_model.band
        return ColumnScales.of_moments(
            band.centre, np.linalg.norm(np.linalg.inv(band.rotation), axis=0)
        )

    @property
    def missed(self) -> str | None:
        """What to tell the user if the index misses something."""
        test = self.record.misfit
        if test is None or test.term is None or test.pvalue >= SIGNIFICANCE:
            return None
        size = "p < 0.001" if test.pvalue < _DECISIVE else f"p = {test.pvalue:.3f}"
        return (
            f"The ratio varies in a way that the index misses (test of misfit, {size}). Add "
            f"{in_formula(test.term)} to the formula, and fit again."
        )

    @property
    def weak_signal(self) -> str | None:
        """What to tell the user if the data say too little about the direction."""
        if not self.study.has_terms:
            return None
        statistic, df, pvalue = self.heterogeneity
        lasso = ""
        if df >= _MANY and not self.record.n_others:
            lasso = f" If only a few of so many columns matter, {FIT_REGULARIZED} may find them."
        remedies = self.better_predictions + lasso
        if pvalue >= SIGNIFICANCE and self.missed:
            return (
                f"The test of heterogeneity does not reject (p = {pvalue:.2f}), so this ranking is "
                f"not supported. But that test sees only slopes. {self.missed}"
            )
        if pvalue >= SIGNIFICANCE:
            return (
                f"The test of heterogeneity does not reject (p = {pvalue:.2f}), so the direction "
                "and the ranking by the ratio are not supported by these data. The signal is too "
                f"weak to read the coefficients: report the overall ratio. {BY_DIFFERENCE}"
                + remedies
            )
        if direction.is_weak(statistic, df):
            return (
                f"The signal is weak for {df} columns (chi-squared {statistic:.1f}). The p-values "
                "and the multipliers hold. But the ranking is rough, and the index's coefficients "
                "are pulled toward zero, with only approximate intervals. Use more rows or fewer "
                "terms." + remedies
            )
        return None

    @cached_property
    def errors_mislead(self) -> bool:
        """Whether dividing beta by its standard error would give other p-values than ours.

        It does when the signal is weak, or when one coefficient is near 1, whose error vanishes.
        """
        table = self.coefficients
        naive = self.by_column.two_sided(table["params"] / np.maximum(table["bse"], 1e-150))
        ratio = np.maximum(naive, _DECISIVE) / np.maximum(table["pvalues"], _DECISIVE)
        return self.weak_signal is not None or bool((np.abs(np.log2(ratio)) > 1).any())

    @cached_property
    def fold_models(self) -> list[list[EffectModel]]:
        self.study.require_terms()
        sample = self.setup.rows("This").sample
        models = refit_each(sample, self.folds, self.effect_model, self.options)
        return [[model] for model in models]


def by_arm(answers: dict[Label, Any]) -> Any:
    """Return the only contrast's table or number as it is, and those of several by arm."""
    first, *others = answers.values()
    if not others:
        return first
    if isinstance(first, pd.DataFrame):
        return pd.concat(answers, names=["arm"])
    return pd.Series(answers).rename_axis("arm")


def slope_columns(slopes: Slopes, reference: Reference) -> dict[str, Floats]:
    """Return the slopes, with their errors and tests."""
    errors = np.sqrt(np.diag(slopes.covariance))
    z = slopes.values / errors
    pvalues = reference.two_sided(z)
    return {"slopes": slopes.values, "slopes_bse": errors, "tvalues": z, "pvalues": pvalues}
