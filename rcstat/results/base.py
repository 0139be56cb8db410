"""What the results of two arms and of several have in common."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from rcstat.distributed.routes import subgroups
from rcstat.evaluation.balance import balance
from rcstat.evaluation.confounding import STRENGTHS
from rcstat.evaluation.curves import survival
from rcstat.evaluation.held_out import held_out
from rcstat.evaluation.sensitivity import analyse
from rcstat.exceptions import require_flag
from rcstat.fitted.effects import Codings, effects
from rcstat.reporting import broom
from rcstat.reporting.notes import shrunk_predictions
from rcstat.reporting.participants import caveats
from rcstat.reporting.style import Style
from rcstat.reporting.subgroups import SubgroupLayout
from rcstat.reporting.summary import Layout
from rcstat.results.beyond import Transporting
from rcstat.results.decisions import Decisions
from rcstat.results.sensitivity import Sensitivity
from rcstat.storage.files import save

if TYPE_CHECKING:
    from rcstat.reporting.table import Report


class BaseResults(Decisions, Transporting):
    """With three or more arms, each table is by arm first."""

    _layout: ClassVar[type[Layout]]

    def __init__(self, model: Any, fit: Any) -> None:
        self.model = model
        self._fit = fit

    @property
    def nobs(self) -> int:
        """The number of rows used, in all arms."""
        return self._fit.contrasts[0].record.nobs

    @property
    def converged(self) -> bool:
        """Whether every optimiser reached a minimum."""
        return all(each.estimate.converged for each in self._fit.contrasts)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each coefficient's interval. It excludes 0 just when the p-value is below alpha.

        Intervals invert the test on the slope scale, so they are not symmetric.
        """
        return self._fit.stacked(lambda each: each.intervals(alpha))

    def effects(self, alpha: float = 0.05, per: Any = None) -> pd.DataFrame:
        """Return the multipliers: ratios of ratios, for each level or for a step in each number.

        Parameters
        ----------
        per : dict, "sd" or "iqr", optional
            The steps, as in ``{"age": 10}``. By default a level's is 1, and a number's is a power
            of ten near its standard deviation.

        Returns
        -------
        DataFrame
            By column: ``per``, ``multiplier``, ``ci_lower``, ``ci_upper`` and ``pvalue``. The
            multiplier is ``exp(per * slope)``.
        """
        codings = self._fit.study.terms.codings
        return self._fit.stacked(lambda each: effects(each, alpha, per, codings))

    def subgroups(
        self, by: Any, alpha: float = 0.05, *, cuts: Any = None, target: str = "all"
    ) -> pd.DataFrame:
        """Estimate the ratio and the difference in subgroups by AIPW, without the index.

        Parameters
        ----------
        by : str, Series, or a list of them
            Any columns of the data, in the formula or not. ``"baseline_risk"`` stands for the mean
            under control, and ``"predicted_benefit"`` for the quartiles of the ratio, each as
            predicted from other rows. Missing values are a level.
        cuts : dict, optional
            Where to cut numbers, as in ``{"age": [50, 65]}``. A cut belongs to the level below it.
            By default they are cut at their quartiles, unless they take five values or fewer.
        target
            As in ``average_effect``.

        Returns
        -------
        DataFrame
            By ``variable`` and ``level``: the two arms' rows ``n``, ``mean_control``,
            ``mean_treated``, ``ratio``, ``ci_lower``, ``ci_upper``, ``difference``,
            ``difference_ci_lower`` and ``difference_ci_upper``; ``p_interaction``, which tests that
            a variable's levels share one ratio, and ``p_holm``, which allows for all variables and
            arms; the rows with ``events``; and a ``note`` where a number is missing or unreliable.
            Then come ``n_control``, ``n_treated``, ``events_control``, ``events_treated``,
            ``p_interaction_difference`` and ``p_holm_difference``.
        """
        return subgroups(self._fit.among(target), by, alpha, cuts)

    def subgroup_table(
        self,
        by: Any,
        alpha: float = 0.05,
        *,
        cuts: Any = None,
        holm: bool = False,
        digits: int = 3,
        labels: Mapping[str, str] | None = None,
        title: str | None = None,
        target: str = "all",
    ) -> "Report":
        """Return ``subgroups`` as a table for a paper, in the formats of ``summary``.

        It has each arm's counts, the ratio and the difference, and a test of interaction for each.
        With ``holm`` the p-values are corrected for all the variables.
        """
        from rcstat.reporting.table import Report

        layout = subgroups_of(self, by, Style.checked(alpha, digits, labels), cuts, holm, target)
        return Report(title or layout.title, [layout.section()], layout.notes())

    def survival(
        self, times: Any = None, by: Any = None, *, alpha: float = 0.05, target: str = "all"
    ) -> pd.DataFrame:
        """Estimate each arm's risk over time: one less its survival, or its cumulative incidence.

        Parameters
        ----------
        times
            By default those of the events up to the horizon, thinned to about 100.
        by : str or Series, optional
            One variable, as in ``subgroups``. Its levels then lead the index.

        Returns
        -------
        DataFrame
            By ``arm`` and ``time``: ``risk``, the pointwise ``ci_lower`` and ``ci_upper``, the rows
            ``at_risk``, and ``se``.
        """
        return survival(self._fit.among(target), times, by, alpha)

    def balance(self, *, target: str = "all") -> pd.DataFrame:
        """Return each column's standardised mean difference, ``before`` and ``after`` weighting.

        The largest before come first. Those of imputations are averaged.
        """
        return self._fit.among(target).stacked(balance)

    def held_out(self) -> pd.DataFrame:
        """Return what each training row was given by models that never saw it.

        Returns
        -------
        DataFrame
            ``propensity``, within its bounds; ``baseline_risk``; ``predicted_benefit``, the log
            ratio with the sign of a benefit; and the AIPW ``score_control`` and ``score_treated``,
            whose means are the arms'. Among several arms, a name ends with its arm's label.
        """
        return held_out(self._fit)

    def tidy(self, alpha: float = 0.05, *, scale: str = "index", per: Any = None) -> pd.DataFrame:
        """Return one row for each column, under broom's names.

        ``scale`` is ``"index"`` for ``params``, ``"slope"`` for ``slopes``, or ``"ratio"`` for the
        multipliers of ``effects``. As in broom, their ``std.error`` is that of their logarithm.
        """
        return broom.by_arm(self._fit, lambda each: broom.tidy(each, alpha, scale, per))

    def glance(self) -> pd.DataFrame:
        """Return a row for each contrast. Its ``statistic`` and ``p.value`` test heterogeneity."""
        self._fit.warn_of_overlap()
        return broom.by_arm(self._fit, broom.glance)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        digits: int = 3,
        labels: Mapping[str, str] | None = None,
        title: str | None = None,
        scale: str = "index",
        per: Any = None,
        target: str = "all",
    ) -> "Report":
        """Return a statsmodels ``Summary``.

        It has ``as_text``, ``as_html``, ``as_latex``, ``as_markdown`` and ``as_csv``, and its
        ``sections`` are its tables by name.

        Parameters
        ----------
        labels
            The text to show for columns, terms, the outcome and the treatment, by their names. A
            key such as ``"arm=1"`` labels one value.
        scale
            ``"ratio"`` gives just the table for a paper. ``"index"`` puts the settings and the
            coefficients before it.
        per
            The multipliers' steps, as in ``effects``.
        target
            Whom the means and the overall effects are over, as in ``average_effect``.
        """
        style = Style.checked(alpha, digits, labels)
        return layout_of(self, style, per, target=target).report(title, scale)

    def report(
        self,
        path: str | os.PathLike[str],
        subgroups: Any = None,
        labels: Mapping[str, str] | None = None,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        digits: int = 2,
        per: Any = None,
        cuts: Any = None,
        holm: bool = False,
        target: str = "all",
        randomized: bool | None = None,
        transport: Any = None,
    ) -> Path:
        """Write the methods, tables and figures of a paper, and checks for the analyst.

        Parameters
        ----------
        path
            It ends in ``.html``, ``.docx``, ``.tex`` or ``.md``. The last two get a folder of
            figures beside them. Word needs the extra ``report``.
        subgroups
            The ``by`` of ``subgroup_table``. The default is the formula's variables, if there are
            twelve or fewer, and ``[]`` gives none.
        labels
            As in ``summary``. Any that the data hold are used too.
        randomized
            If not, the report has balance and sensitivity. By default a study is taken as
            randomised just if its ``propensity`` was given as a constant.
        transport
            The table that ``transport`` returned, or its ``newdata``, for a section of its own.
        """
        from rcstat.results import report

        layout = layout_of(self, Style.checked(alpha, digits, labels), per, target=target)
        groups = report.Subgroups.of(layout.fit, subgroups, cuts, holm)
        return report.write(layout, path, groups, title, randomized, transported=transport)

    def sensitivity(
        self, strengths: Any = STRENGTHS, alpha: float = 0.05, *, target: str = "all"
    ) -> Sensitivity:
        """Say how strong an unmeasured confounder would have to be to undo the findings.

        Parameters
        ----------
        strengths
            Each is the marginal sensitivity model's Lambda: the most by which the confounder may
            multiply or divide anyone's odds of treatment. At 1 there is none.
        target
            As in ``average_effect``. The ranking and the rule are bounded only for ``"all"``.
        """
        parts = self._fit.among(target).each(lambda each: (each, analyse(each, strengths, alpha)))
        return Sensitivity(list(parts.values()), alpha)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, without its training rows, to a file that ``rcstat.load`` opens."""
        save(self._fit, path)

    def __repr__(self) -> str:
        return brief(layout_of(self, Style.checked(0.05, 3, None))).as_text()

    def _repr_html_(self) -> str:
        return brief(layout_of(self, Style.checked(0.05, 3, None))).as_html()


def brief(layout: Layout) -> "Report":
    """Return what results display as: the table for a paper, with only the grave caveats."""
    from rcstat.reporting.table import Report

    layout = replace(layout, style=replace(layout.style, for_paper=True))
    under = caveats(layout.fit, layout.style)
    if layout.fit.contrasts[0].estimate.posterior is not None:
        under += shrunk_predictions(*layout.fit.contrasts)
    under += layout.contrasts()[0].method_notes()[:1]
    return Report("Relative Contrast Model Results", layout.ratio_sections(), under)


def fit_of(results: BaseResults) -> Any:
    """Return the fit behind some results, for the rest of the package."""
    return results._fit  # noqa: SLF001


def layout_of(
    results: BaseResults,
    style: Style,
    per: Any = None,
    codings: Codings | None = None,
    target: str = "all",
) -> Any:
    """Return what lays out their summary. R sends ``codings`` of its own."""
    fit = fit_of(results).among(target)
    return results._layout(fit, style, per, codings or fit.study.terms.codings)  # noqa: SLF001


def subgroups_of(
    results: BaseResults, by: Any, style: Style, cuts: Any, holm: Any, target: str
) -> SubgroupLayout:
    """Return what lays out their subgroups."""
    fit, holm = fit_of(results).among(target), require_flag("holm", holm)
    return SubgroupLayout(fit, subgroups(fit, by, style.alpha, cuts), style, holm)
