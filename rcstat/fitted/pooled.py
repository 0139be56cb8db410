"""One fit out of the fits to each imputation of a study."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.imputed import ImputedSetup
from rcstat.design.pairing import as_table, require_same_order
from rcstat.design.scales import ColumnScales
from rcstat.exceptions import InputError, listed, without_counts
from rcstat.fitted.fit import Fit, FitRecord
from rcstat.fitted.misfit import MisfitTest
from rcstat.inference.average import Average
from rcstat.inference.no_index import NoIndex
from rcstat.inference.pooled_model import PooledEffectModel
from rcstat.inference.rubin import Imputed, pool_averages
from rcstat.language import FIT_REGULARIZED, FREE_LINK, INDICATOR

_MUST_AGREE: dict[str, Callable[[Fit], Any]] = {
    "formulas": lambda fit: "".join((fit.setup.formula or "").split()),
    "columns": lambda fit: fit.study.terms.names,
    "reference levels": lambda fit: [each.levels for each in fit.study.terms.factors],
    "required columns": lambda fit: [
        each.expression.required for each in fit.study.terms.factors if each.fill is None
    ],
    "confounders": lambda fit: list(fit.study.confounders.places),
    "arms": lambda fit: [fit.study.arms.column, *fit.study.arms.compared],
    "outcomes": lambda fit: [fit.study.outcome.name, fit.study.outcome.event],
    "events": lambda fit: getattr(fit.study.outcome.status, "events", None),
    "higher_is_better": lambda fit: fit.study.higher_is_better,
    "designs": lambda fit: {k: v for k, v in vars(fit.study.roles).items() if v is not None},
    "rows in each arm": lambda fit: [
        fit.record.n_control,
        fit.record.n_treated,
        fit.record.n_others,
    ],
    "clusters": lambda fit: fit.reference.df,
    "methods": lambda fit: fit.options.method,
}


@dataclass(frozen=True)
class PooledFit(Fit):
    """Its slopes, ratios and predictions combine those of the ``imputations`` by Rubin's rules."""

    imputations: list[Fit] = field(default_factory=list)

    @classmethod
    def of(cls, fits: list[Fit]) -> "PooledFit":
        """Pool fits that differ in nothing but their imputed values."""
        _require_alike(fits)
        first = fits[0]
        setup = ImputedSetup(first.study, None, first.setup.formula, [each.setup for each in fits])
        effect_model = first.effect_model
        if not isinstance(effect_model, NoIndex):
            effect_model = PooledEffectModel([each.effect_model for each in fits])
        pooled = cls(setup, first.options, effect_model, _facts(fits), fits)
        notes = [*imputation_warnings(pooled), _assumptions(pooled), *pooled.record.notes]
        return replace(pooled, record=replace(pooled.record, notes=notes))

    @property
    def members(self) -> list[Fit]:
        return self.imputations

    @property
    def missing_information(self) -> pd.Series:
        """The share of the information on each slope that the missing values cost."""
        if not isinstance(self.reference, Imputed):
            return pd.Series(dtype=float)  # There are no slopes.
        shares = self.reference.combined().missing_information(self.reference.df)
        return pd.Series(shares, self.study.terms.names)

    @property
    def tidy_columns(self) -> dict[str, Any]:
        return {"df": self.by_column.t_df, "fmi": self.missing_information}

    def _retargeted(self, target: str) -> dict[str, Any]:
        return {"target": target, "imputations": [each.among(target) for each in self.members]}

    def average(self) -> Average:
        return pool_averages([each.average() for each in self.members], self.members[0].reference)

    @cached_property
    def misfit(self) -> MisfitTest:
        return _median([each.misfit for each in self.members])

    @cached_property
    def scales(self) -> ColumnScales:
        found = [each.scales for each in self.members]
        ranges = [each.iqr for each in found if each.iqr is not None]
        iqr = np.mean(ranges, axis=0) if ranges else None
        return replace(found[0], sd=np.mean([each.sd for each in found], axis=0), iqr=iqr)


def _require_alike(fits: list[Fit]) -> None:
    if len(fits) < 2:
        raise InputError("pool needs two or more fits, one for each imputation. Twenty is usual.")
    if any(isinstance(each, PooledFit) for each in fits):
        raise InputError("A fit is pooled already. Pass the fits to each imputation, all at once.")
    if any(each.options.lasso for each in fits):
        raise InputError(
            "Each imputation's lasso selects other columns, so they cannot be pooled: use "
            f"{FIT_REGULARIZED} with {INDICATOR}."
        )
    if any(each.estimate.posterior for each in fits):
        raise InputError("Shrunken fits cannot be pooled by Rubin's rules: pool the unshrunk ones.")
    if not all(each.options.link.monotone for each in fits):
        raise InputError(
            "A free link leaves the slopes' signs open, so they cannot be pooled: fit without "
            f"{FREE_LINK}, and with a square or a spline."
        )
    for what, read in _MUST_AGREE.items():
        for number, each in enumerate(fits[1:], 2):
            if read(each) != read(fits[0]):
                raise InputError(
                    f"The fits' {what} differ: {read(fits[0])!r} in fit 1, and {read(each)!r} "
                    f"in fit {number}. Fit the same model to the same rows of every imputation."
                )
    samples = [each.setup.training.sample for each in fits if each.setup.training]
    if not all(np.array_equal(each.treated, samples[0].treated) for each in samples):
        raise InputError(
            "The fits' arms differ from row to row. Keep the rows in one order in every "
            "imputation, and do not impute the treatment."
        )
    require_same_order(list(map(as_table, samples)))


def _median(tests: list[MisfitTest]) -> MisfitTest:
    return sorted(tests, key=lambda test: test.pvalue)[len(tests) // 2]


def _facts(fits: list[Fit]) -> FitRecord:
    found = [each.record for each in fits]
    tests = [each.misfit for each in found if each.misfit is not None]
    # A note that differs only in its counts is given once.
    notes = {without_counts(note): note for each in found[::-1] for note in each.notes}
    return replace(
        found[0],
        n_bounded=max(each.n_bounded for each in found),
        averages={},
        notes=list(notes.values()),
        misfit=_median(tests) if tests else None,
        scales=None,
    )


def _fingerprint(fit: Fit) -> bytes:
    """Return what tells one imputation from another, whatever the fit's seed.

    Without the rows it takes the overall ratio, which the default learners give with no split.
    """
    if fit.setup.training is not None:
        table = as_table(fit.setup.training.sample)
        return pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes()
    centre = fit.effect_model.band.centre if fit.study.has_terms else ()
    summaries = [*centre, *fit.scales.sd, fit.average().log_ratio]
    return np.array(summaries, dtype=np.float32).tobytes()


def imputation_warnings(pooled: PooledFit) -> list[str]:
    """Return what to warn of in the imputations."""
    assert isinstance(pooled.setup, ImputedSetup)
    found = []
    distinct = len(set(map(_fingerprint, pooled.members)))
    if distinct == 1:
        found.append(
            "The fits' data are all the same, so the errors allow for no missing values. Draw each "
            "imputation at random, with a seed of its own: the fit's random_state draws none."
        )
    elif 2 * distinct <= len(pooled.members):
        found.append(
            f"The {len(pooled.members)} fits are of only {distinct} different data sets. Unless "
            "very few values were missing, the errors are too small: fit each imputation once."
        )
    if rescaled := [name for name in pooled.setup.shifting if not name.startswith("center(")]:
        found.append(
            f"The columns of {listed(rescaled)} were learned from each imputation, so their slopes "
            "differ a little in meaning. To read the slopes, write fixed knots or scales."
        )
    return found


def _assumptions(pooled: PooledFit) -> str:
    shares = pooled.missing_information
    method = f"{len(pooled.members)} imputations are pooled by Rubin's rules."
    if shares.empty:
        return f"{method} This assumes that values are missing at random."
    return (
        f"{method} The fraction of missing information (FMI) is at most {shares.max():.2f}, for "
        f"{shares.idxmax()}. This assumes that values are missing at random, and were imputed "
        "within each arm, with the outcome as a predictor: otherwise the multipliers fade toward 1."
    )
