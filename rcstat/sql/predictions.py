"""A contrast's predictions as one SQL expression. Those of imputations are averaged, as ever."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rcstat.estimation.spline import Link
from rcstat.exceptions import InputError
from rcstat.fitted.fit import Fit
from rcstat.inference.mean_model import MeanModel
from rcstat.inference.scales import ARM_SIGNS, BASELINE_RISK, scale_name
from rcstat.sql import text
from rcstat.sql.means import MEAN_LAYER, mean
from rcstat.sql.terms import TermsSQL

_RELATIVE = {
    "log_ratio": "{0}",
    "ratio": "EXP({0})",
    "relative_change": "(EXP({0}) - 1)",
    "normalized": "(1 - 2 / (1 + EXP({0})))",
}


def prediction_sql(fit: Fit, which: Any) -> str:
    """A ratio is plain arithmetic. What needs a model of a mean is a scalar subquery."""
    fit.study.require_terms()
    if scale_name(which) == "contrast":
        raise InputError("A function cannot be written in SQL. Apply it to which='ratio' there.")
    members = [(TermsSQL(each.study), each.estimate) for each in fit.members]
    if which == "index":
        value = _average(terms.combination(fit.estimate.direction) for terms, _ in members)
    elif which in _RELATIVE:
        log_ratios = (_link(terms.combination(own.direction), own.link) for terms, own in members)
        value = _RELATIVE[which].format(_average(log_ratios))
    else:
        steps = text.Steps()
        value = steps.around(_in_units(fit, which, steps))
    return TermsSQL(fit.study).guarded(value)


def _average(parts: Iterable[str]) -> str:
    every = list(parts)
    return text.weighted([1 / len(every)], [text.total(every)])


def _link(index: str, link: Link) -> str:
    if link.straight:
        origin = np.zeros(1)
        return text.polynomial(index, [link(origin)[0], link.derivative(origin)[0]])
    return text.piecewise(index, link, link.basis.knots, link.basis.degree, 1)


def _mean(fit: Fit, model: MeanModel, steps: text.Steps) -> str:
    every = np.arange(len(fit.study.terms.names), dtype=float)
    places = fit.effect_model.mean_columns(every[None])[0].astype(int)
    return mean(model, TermsSQL(fit.study), places, steps)


def _in_units(fit: Fit, which: str, steps: text.Steps) -> str:
    indices = [
        steps.let(0, TermsSQL(each.study).combination(each.estimate.direction))
        for each in fit.members
    ]
    if which == BASELINE_RISK:
        fit.effect_model.baseline_risk(np.empty((0, len(fit.study.terms.names))))  # It may refuse.
        return _average(_mean(each, each.effect_model.risk_model, steps) for each in fit.members)
    links = (each.estimate.link for each in fit.members)
    theta = steps.let(MEAN_LAYER, _average(map(_link, indices, links)))
    totals = []
    for each in fit.members:
        model = each.effect_model.total_mean
        total = _mean(each, model.model, steps)
        if model.n_arms > 2:
            total = f"({total} * (1 + EXP({theta})))"
        if model.ceiling is not None:
            total = text.least(total, f"{text.number(model.ceiling)} * (1 + EXP(-ABS({theta})))")
        totals.append(total)
    if which in ARM_SIGNS:
        return f"{_average(totals)} / (1 + EXP({text.number(-ARM_SIGNS[which])} * {theta}))"
    return f"{_average(totals)} * {_RELATIVE['normalized'].format(theta)}"
