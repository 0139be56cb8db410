"""The questions that a Dask frame answers in its own way. Each goes there, or to the usual code."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.setup import Setup
from rcstat.distributed import arc, lazy
from rcstat.distributed import subgroups as subgroups_on_dask
from rcstat.distributed import value as value_on_dask
from rcstat.distributed.fitted import FittedRows, FittedSetup, GatheredSetup
from rcstat.distributed.partitions import is_dask, not_on_dask
from rcstat.distributed.setup import DaskSetup, named_columns
from rcstat.evaluation import arc as arc_in_memory
from rcstat.evaluation import subgroups as subgroups_in_memory
from rcstat.evaluation import value as value_in_memory
from rcstat.evaluation.outside import value_of_rule
from rcstat.exceptions import InputError, WeakSignalWarning, warn
from rcstat.fitted import predictions
from rcstat.fitted.fit import BaseFit, Fit
from rcstat.inference.effect_model import Predictor
from rcstat.inference.reference import require_alpha
from rcstat.language import passed
from rcstat.numerics.arrays import Floats
from rcstat.policy import recommend as recommend_in_memory
from rcstat.policy.cutoff import Cutoff, cutoff
from rcstat.policy.rule import RuleArguments, Unchosen


def _rows(fit: BaseFit, newdata: Any) -> FittedRows | None:
    """Return the way to a fit's own rows, if they are wanted and are not in memory."""
    return fit.setup.fitted if newdata is None and isinstance(fit.setup, FittedSetup) else None


def _here(fit: Any, newdata: Any) -> Any:
    """Return the fit that has its rows, if those of a Dask frame were gathered."""
    if newdata is None and isinstance(fit.setup, GatheredSetup):
        return fit.setup.in_memory.among(fit.target)
    return fit


def value(
    fit: BaseFit,
    newdata: Any,
    arguments: RuleArguments,
    interval: str,
    n_subsamples: int,
    alpha: float,
    rule: Any = None,
) -> pd.DataFrame:
    """As ``evaluation.value``, or for the user's own ``rule`` as ``outside.value_of_rule``."""
    value_in_memory.require_interval(fit, newdata, interval, n_subsamples, alpha)
    if rule is not None:
        if interval == "subagging":
            raise InputError("Subagging is for a rule that we learn. Leave out interval, or rule.")
        return value_of_rule(fit, newdata, arguments, rule, alpha)
    if newdata is None and isinstance(fit.setup, DaskSetup):
        named_columns("costs", arguments.costs)
        if interval == "subagging":
            raise not_on_dask("Subagging", "the default interval holds, so leave it out")
    if rows := _rows(fit, newdata):
        return value_on_dask.value(fit, rows, arguments, alpha)
    return value_in_memory.value(
        _here(fit, newdata), newdata, arguments, interval, n_subsamples, alpha
    )


def value_by_spend(
    fit: BaseFit,
    newdata: Any,
    costs: Any,
    limits: Any,
    rank_by: str,
    alpha: float,
    outcome_value: Any = None,
) -> value_in_memory.Spending:
    """As ``evaluation.value_by_spend``."""
    if newdata is None and isinstance(fit.setup, DaskSetup):
        named_columns("costs", costs)
        if outcome_value is not None:
            raise not_on_dask("The plot of the net benefit", "call value with each total_cost")
    if rows := _rows(fit, newdata):
        return value_on_dask.value_by_spend(fit, rows, costs, limits, rank_by, require_alpha(alpha))
    return value_in_memory.value_by_spend(
        _here(fit, newdata), newdata, costs, limits, rank_by, alpha, outcome_value
    )


def curve_of(
    fit: Fit, newdata: Any, levels: Floats, estimator: str, need: str
) -> arc_in_memory.ArcCurve:
    """As ``evaluation.arc.curve_of``."""
    if rows := _rows(fit, newdata):
        fit.warn_of_overlap(arc_in_memory.SUBJECTS[need])
        return arc.curve(fit, rows, levels, estimator)
    return arc_in_memory.curve_of(_here(fit, newdata), newdata, levels, estimator, need)


def subgroups(fit: BaseFit, by: Any, alpha: float, cuts: Any) -> pd.DataFrame:
    """As ``evaluation.subgroups``."""
    if isinstance(fit.setup, DaskSetup):
        subgroups_on_dask.named_groups(fit.setup.source.data, by)
    if rows := _rows(fit, None):
        return subgroups_on_dask.subgroups(fit, rows, by, require_alpha(alpha), cuts)
    return subgroups_in_memory.subgroups(_here(fit, None), by, alpha, cuts)


def _frame(setup: Setup, newdata: Any, into: str | None) -> lazy.Rows:
    rows = lazy.Rows.of(setup, newdata)
    if into is not None and not isinstance(into, str):
        raise InputError(f"{passed('into', into)} cannot be used. Pass the new column's name.")
    if into is not None and not (is_dask(rows.data) or isinstance(newdata, pd.DataFrame)):
        raise InputError("into adds a column to a pandas or Dask frame. Pass one as newdata.")
    return rows


def predict(
    setup: Setup, models: Sequence[Predictor], newdata: Any, which: Any, into: str | None = None
) -> Any:
    """As ``fitted.predictions.predict``. With ``into``, it returns the frame with that column."""
    rows = _frame(setup, newdata, into)
    if is_dask(rows.data):
        return lazy.predict(setup, models, rows, which, into)
    found = predictions.predict(setup, models, newdata, which)
    return found if into is None else lazy.with_result(newdata, found, into)


def recommend(
    setup: Setup,
    models: Sequence[Predictor],
    newdata: Any,
    arguments: RuleArguments,
    abstain: bool | str = False,
    alpha: float = 0.05,
    into: str | None = None,
) -> Any:
    """As ``policy.recommend``, and with ``into`` as ``predict``."""
    rows = _frame(setup, newdata, into)
    if is_dask(rows.data):
        arguments, undecided = recommend_in_memory.checked_rule(setup, arguments, abstain, alpha)
        return lazy.recommend(setup, models, rows, arguments, undecided, into)
    found = recommend_in_memory.recommend(setup, models, newdata, arguments, abstain, alpha)
    return found if into is None else lazy.with_result(newdata, found, into)


def recommend_by(
    fit: BaseFit,
    newdata: Any,
    arguments: RuleArguments,
    abstain: bool | str,
    alpha: float,
    into: str | None,
    unseen: str = "raise",
) -> Any:
    """As ``recommend``. It warns if people are sorted by a ratio that the data do not support."""
    setup = fit.setup.on_unseen(unseen)
    found = recommend(setup, fit.effect_models, newdata, arguments, abstain, alpha, into)
    if fit.weak_signal and _sorts_by_ratio(fit, arguments, bool(abstain)):
        warn(fit.weak_signal, WeakSignalWarning)
    return found


def cutoff_by(fit: BaseFit, newdata: Any, arguments: RuleArguments) -> Cutoff:
    """As ``policy.cutoff``, with the warning of ``recommend_by``."""
    found = cutoff(fit.setup, fit.effect_models, newdata, arguments)
    if fit.weak_signal and _sorts_by_ratio(fit, arguments, False):
        warn(fit.weak_signal, WeakSignalWarning)
    return found


def _sorts_by_ratio(fit: BaseFit, arguments: RuleArguments, abstains: bool) -> bool:
    """Without a limit, that is where the fitted ratio is worthwhile for some and not for others."""
    if arguments.outcome_value is not None and isinstance(arguments.rank_by, Unchosen):
        return False
    if arguments.limit(1) is not None:
        return arguments.rank_by == "ratio"
    line = np.log(arguments.worthwhile_ratio or 1)
    ends = [each.estimate.link(each.estimate.span) for each in fit.contrasts]
    is_plain = not abstains and arguments.outcome_value is None
    return is_plain and any(min(own) < line < max(own) for own in ends)
