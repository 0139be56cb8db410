"""What the results of two arms and of several have in common."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from rcstat.distributed.routes import subgroups
from rcstat.evaluation.confounding import STRENGTHS
from rcstat.evaluation.sensitivity import analyse
from rcstat.fitted.effects import Codings, effects
from rcstat.reporting import broom
from rcstat.reporting.style import Style
from rcstat.reporting.summary import Layout
from rcstat.results.sensitivity import Sensitivity
from rcstat.storage.files import save

if TYPE_CHECKING:
    from rcstat.reporting.table import Report


class BaseResults:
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

    def subgroups(self, by: Any, alpha: float = 0.05, *, cuts: Any = None) -> pd.DataFrame:
        """Estimate the ratio and the difference in subgroups by AIPW, without the index.

        Parameters
        ----------
        by : str, Series, or a list of them
            Any columns of the data, in the formula or not. ``"baseline_risk"`` stands for the mean
            under control, as predicted from other rows. Missing values are a level.
        cuts : dict, optional
            Where to cut numbers, as in ``{"age": [50, 65]}``. A cut belongs to the level below it.
            By default they are cut at their quartiles, unless they take five values or fewer.

        Returns
        -------
        DataFrame
            By ``variable`` and ``level``: the two arms' rows ``n``, ``mean_control``,
            ``mean_treated``, ``ratio``, ``ci_lower``, ``ci_upper``, ``difference``,
            ``difference_ci_lower`` and ``difference_ci_upper``; ``p_interaction``, which tests that
            a variable's levels share one ratio, and ``p_holm``, which allows for all variables and
            arms; the rows with ``events``; and a ``note`` where a number is missing or unreliable.
        """
        return subgroups(self._fit, by, alpha, cuts)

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
    ) -> "Report":
        """Return a statsmodels ``Summary``.

        It has ``as_text``, ``as_html``, ``as_latex``, ``as_markdown`` and ``as_csv``, and its
        ``sections`` are its tables by name.

        Parameters
        ----------
        labels
            The text to show for columns, terms, the outcome and the treatment, by their names.
        scale
            ``"ratio"`` gives just the table for a paper. ``"index"`` puts the settings and the
            coefficients before it.
        per
            The multipliers' steps, as in ``effects``.
        """
        style = Style.checked(alpha, digits, labels)
        return layout_of(self, style, per).report(title, scale)

    def sensitivity(self, strengths: Any = STRENGTHS, alpha: float = 0.05) -> Sensitivity:
        """Say how strong an unmeasured confounder would have to be to undo the findings.

        Parameters
        ----------
        strengths
            Each is the marginal sensitivity model's Lambda: the most by which the confounder may
            multiply or divide anyone's odds of treatment. At 1 there is none.
        """
        parts = self._fit.each(lambda each: (each, analyse(each, strengths, alpha)))
        return Sensitivity(list(parts.values()), alpha)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, without its training rows, to a file that ``rcstat.load`` opens."""
        save(self._fit, path)

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def fit_of(results: BaseResults) -> Any:
    """Return the fit behind some results, for the rest of the package."""
    return results._fit  # noqa: SLF001


def layout_of(
    results: BaseResults, style: Style, per: Any = None, codings: Codings | None = None
) -> Any:
    """Return what lays out their summary. R sends ``codings`` of its own."""
    fit = fit_of(results)
    return results._layout(fit, style, per, codings or fit.study.terms.codings)  # noqa: SLF001
