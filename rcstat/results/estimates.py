"""Which columns modify the effect: estimates, tests and the summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from rcstat.estimation.fit import FitOptions, fit
from rcstat.exceptions import ConvergenceWarning, WeakSignalWarning, warn
from rcstat.inference.forecast import Forecaster
from rcstat.inference.means import Scores
from rcstat.inference.reference import Reference
from rcstat.reporting.record import Facts, Record

if TYPE_CHECKING:
    from rcstat.inference.hypotheses import TTest, WaldTest
    from rcstat.model import RCModel
    from rcstat.reporting.table import Report

Self = TypeVar("Self", bound="Estimates")
_NOT_CONVERGED = (
    "The fit did not converge, so its estimates and intervals are unreliable. Try fewer terms, "
    "merging rare levels, trimming extreme outcomes, or another random_state."
)
_PAPER = (
    "method='paper' follows the published algorithm, whose intervals are too short in small "
    "samples. The default method corrects that."
)


def _column(name: str, doc: str) -> Any:
    return property(lambda self: self._record.coefficients[name].rename(None).copy(), doc=doc)


class Estimates:
    """The part of the results that needs no rows."""

    params = _column("params", "Beta at length 1, in the columns' own units.")
    bse = _column("bse", "Beta's standard errors, by the delta method.")
    slopes = _column("slopes", "The average change in the log ratio per unit of each column.")
    slopes_bse = _column("slopes_bse", "The slopes' standard errors.")
    tvalues = _column("tvalues", "Each slope over its standard error.")
    pvalues = _column("pvalues", "The two-sided p-value for each slope's being zero.")

    def __init__(
        self, model: "RCModel", record: Record, forecaster: Forecaster, options: FitOptions
    ) -> None:
        self.model = model
        self._record, self._forecaster, self._options = record, forecaster, options
        self._study = record.study

    @classmethod
    def _fit(cls: type[Self], model: "RCModel", options: FitOptions) -> Self:
        training = model._rows("fit")
        sample = training.sample
        estimate = fit(sample, options)
        nuisances, notes = estimate.rows()[0], list(training.notes)
        if not estimate.converged:
            notes.insert(0, _NOT_CONVERGED)
            warn(_NOT_CONVERGED, ConvergenceWarning)
        if n_bounded := int(nuisances.bounded.sum()):
            notes.append(
                f"{n_bounded:,} estimated propensities were near 0 or 1, and were bounded. Such "
                "rows have few counterparts in the other arm: see the diagnostics."
            )
            if n_bounded > 0.01 * len(sample):
                warn(notes[-1])
        notes += [_PAPER] * (options.method == "paper")
        n_treated = int(sample.treated.sum())
        facts = Facts(
            formula=model.formula,
            n_rows=len(training.selection.index) + training.n_left_out,
            n_control=len(sample) - n_treated,
            n_treated=n_treated,
            n_bounded=n_bounded,
            method=options.method,
            monotone=options.link.monotone,
            seed=options.seed,
            average=list(Scores.of(sample, nuisances).log_ratio()),
            notes=notes,
        )
        record = Record(model._study, estimate, Reference.of(sample), facts)
        if record.weak_signal:
            warn(record.weak_signal, WeakSignalWarning)
        return cls(model, record, Forecaster(estimate, record.reference, sample), options)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._record.facts.nobs

    @property
    def converged(self) -> bool:
        """Whether every optimiser reached a minimum."""
        return bool(self._record.estimate.converged)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each coefficient's interval. It excludes 0 just when the p-value is below alpha.

        Intervals invert the test on the slope scale, so they are not symmetric.
        """
        return self._record.intervals(alpha)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of ``params``. Its rank is p - 1, as their length is fixed."""
        return self._record.covariance.copy()

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row for each coefficient, with broom's columns."""
        return self._record.tidy(alpha)

    def glance(self) -> pd.DataFrame:
        """Return one row for the fit. Its ``statistic`` and ``p.value`` test heterogeneity."""
        return self._record.glance()

    def average_effect(self, alpha: float = 0.05) -> pd.Series:
        """Return the overall ratio ``E[mu1] / E[mu0]``, which does not rely on the index model.

        The Series holds ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.
        """
        return self._record.average_effect(alpha)

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> "WaldTest":
        """Test linear constraints together: ``"x1 = x2, x3 = 0"``, a matrix R, or ``(R, q)``.

        The result has ``statistic``, ``df`` and ``pvalue``. They are always scalars: ``scalar`` is
        there for code that was written for statsmodels.
        """
        from rcstat.inference.hypotheses import constraints, wald_test

        hypothesis = constraints(r_matrix, self._study.terms.names)
        return wald_test(self._record.estimate.slopes, *hypothesis, self._record.reference)

    def t_test(self, r_matrix: Any) -> "TTest":
        """Test each of some linear constraints alone. They are written as for ``wald_test``."""
        from rcstat.inference.hypotheses import TTest, constraints

        hypothesis = constraints(r_matrix, self._study.terms.names)
        return TTest(self._record.estimate.slopes, *hypothesis, self._record.reference)

    def wald_test_terms(self, scalar: bool = True) -> Any:
        """Test each term's columns together. The result's ``table`` has one row for each term."""
        from rcstat.inference.hypotheses import term_tests

        rows = np.eye(len(self._study.terms.names))
        terms = self._study.terms.places.items()
        hypotheses = {term: (rows[places], np.zeros(len(places))) for term, places in terms}
        return term_tests(self._record.estimate.slopes, hypotheses, self._record.reference)

    def test_heterogeneity(self) -> "WaldTest":
        """Test that the ratio is the same for everyone."""
        from rcstat.inference.hypotheses import WaldTest

        return WaldTest(*self._record.heterogeneity[:2], self._record.reference)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        digits: int = 3,
        labels: Mapping[str, str] | None = None,
        title: str | None = None,
    ) -> "Report":
        """Return a statsmodels ``Summary``.

        It has ``as_text``, ``as_html``, ``as_latex``, ``as_markdown`` and ``as_csv``. ``labels``
        maps the names of columns, the outcome and the treatment to the text to show for them.
        """
        from rcstat.reporting.summary import Style, summarise

        return summarise(self._record, Style.checked(alpha, digits, labels), title)

    def __repr__(self) -> str:
        outcome, p = self._study.outcome.name, len(self._study.terms.names)
        return f"<RCResults for {outcome}: {self.nobs} rows, {p} columns; see .summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
