"""What R can ask of a fit. Each answer is plain data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rcstat.evaluation.over_time import ratio_by_horizon, survival_by_rank
from rcstat.evaluation.value import value_by_spend
from rcstat.exceptions import InputError
from rcstat.fitted.misfit import in_formula
from rcstat.fitted.sparse import SparseFit
from rcstat.inference.scales import BASELINE_RISK
from rcstat.r import beyond, decisions, reports
from rcstat.r.reading import Plain
from rcstat.reporting import broom
from rcstat.reporting.risk import RiskFigure
from rcstat.reporting.style import survival_label
from rcstat.results.arms import RCArmsResults
from rcstat.results.base import BaseResults, brief, fit_of
from rcstat.results.results import RCResults


def _indexed(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(names=[name or "row" for name in table.index.names])


def _wald(test: Any) -> pd.DataFrame:
    return pd.DataFrame({"statistic": [test.statistic], "df": test.df, "p.value": test.pvalue})


def _heterogeneity(results: Any, method: Any) -> pd.DataFrame:
    test = results.test_heterogeneity(method)
    table = _wald(test)
    return table.assign(discrimination=test.discrimination) if method == BASELINE_RISK else table


def _risk(results: RCResults, alpha: float) -> Plain:
    figure = RiskFigure.of(fit_of(results), alpha)
    return vars(figure) | {"curve": _indexed(figure.curve)}


def _hypothesis(hypothesis: Any, rhs: Any) -> Any:
    return hypothesis if rhs is None else (hypothesis, rhs)


def _t_test(results: RCResults, hypothesis: Any, rhs: Any, alpha: float) -> pd.DataFrame:
    test = results.t_test(_hypothesis(hypothesis, rhs))
    columns = [test.effect, test.sd, test.statistic, np.ravel(test.pvalue), *test.conf_int(alpha).T]
    return pd.DataFrame(dict(zip(results.tidy().columns[1:], columns, strict=True)))


def _diagnostics(results: Any, alpha: float, target: str = "all") -> Plain:
    parts = vars(results.diagnostics(alpha, target=target))
    return {k: v if isinstance(v, list) else _indexed(v) for k, v in parts.items()}


def _misfit(results: RCResults) -> pd.DataFrame:
    test = results.test_misfit()
    term = None if test.term is None else in_formula(test.term)
    return pd.DataFrame({"statistic": [test.statistic], "p.value": test.pvalue, "term": term})


def _link(results: RCResults, alpha: float) -> pd.DataFrame:
    index, band = fit_of(results).effect_model.along_index(alpha)
    return pd.DataFrame({"index": index, **band})


def _path(results: RCResults) -> Plain:
    fit = fit_of(results)
    assert isinstance(fit, SparseFit)
    table, named = broom.standard_path(fit)
    lists = {"columns": list(table.columns), "named": named}
    return {
        "alphas": fit.path.alphas,
        "losses": fit.path.losses,
        "slopes": table.to_numpy(),
        **lists,
    }


def _survival(results: RCResults) -> pd.DataFrame:
    table = survival_by_rank(fit_of(results))
    return _indexed(table.set_axis(table.columns.map("_".join), axis=1))


def _propensity(results: RCResults) -> pd.DataFrame:
    fit = fit_of(results)
    sample = fit.setup.rows("This plot").sample
    columns = {"propensity": fit.nuisances.propensity, "treated": sample.treated}
    return pd.DataFrame({**columns, "weight": sample.weights}).iloc[sample.paired]


def _average_effect(
    results: Any, alpha: float, target: str = "all", scale: str = "ratio"
) -> pd.DataFrame:
    fit = fit_of(results).among(target)
    fit.warn_of_overlap()
    return broom.by_arm(fit, lambda each: each.average_effect(alpha, scale).to_frame().T)


def _spending(results: BaseResults, newdata: Any, budgets: Any, **arguments: Any) -> Plain:
    gain, mix = value_by_spend(fit_of(results), newdata, limits=budgets, **arguments)
    return {"gain": _indexed(gain), "mix": mix.to_numpy(), **gain.attrs}


# By the kind of results that can answer.
QUESTIONS: dict[type, dict[str, Callable[..., Any]]] = {
    BaseResults: {
        "tidy": reports.tidy,
        "effects": reports.multipliers,
        "report": reports.report,
        "brief": lambda fit, **given: brief(reports.layout(fit, **given)).as_text(),
        "subgroups": reports.subgroups,
        "sensitivity": reports.sensitivity,
        "predict": lambda fit, **given: fit.predict(**given).to_numpy(),
        "average_effect": _average_effect,
        "recommend": decisions.recommend,
        "value": lambda fit, **given: _indexed(decisions.value(fit, **given)),
        "qini": lambda fit, **given: _indexed(decisions.qini(fit, **given)),
        "cutoff": decisions.cutoff,
        "policy_tree": decisions.policy_tree,
        "spending": _spending,
        "diagnostics": _diagnostics,
        "test_heterogeneity": _heterogeneity,
        "effects_forest": reports.effects_forest,
        "subgroups_forest": reports.subgroups_forest,
        "subgroup_table": reports.subgroup_table,
        "risks": reports.survival,
        "curves": reports.curves,
        "balance": lambda fit, target: _indexed(fit.balance(target=target)),
        "love_plot": reports.love_plot,
        "held_out": lambda fit: fit.held_out(),
        "document": reports.document,
        "transport": beyond.transport,
    },
    RCResults: {
        "test_misfit": _misfit,
        "intervals": lambda fit, alpha, **given: fit.get_prediction(**given).summary_frame(alpha),
        "wald_test": lambda fit, hypothesis, rhs: _wald(
            fit.wald_test(_hypothesis(hypothesis, rhs))
        ),
        "t_test": _t_test,
        "wald_test_terms": lambda fit: _indexed(fit.wald_test_terms().table),
        "overall": lambda fit, **given: dict(fit.summary(**given).sections["overall"].cells),
        "slopes_covariance": lambda fit: fit.as_slopes().cov_params().to_numpy(),
        "arc": lambda fit, **given: _indexed(fit.arc(**given)),
        "test_ranking": lambda fit, **given: fit.test_ranking(**given).to_frame().T,
        "link": _link,
        "path": _path,
        "risk": _risk,
        "survival": _survival,
        "survival_label": lambda fit: survival_label(fit_of(fit).study),
        "horizons": lambda fit, **given: _indexed(ratio_by_horizon(fit_of(fit), **given)),
        "propensity": _propensity,
        "power": beyond.power,
        "sample_size": beyond.sample_size,
    },
    RCArmsResults: {
        "compare_arms": lambda fit, **given: _indexed(fit.compare_arms(**given)),
        "test_same_modifiers": lambda fit, arms: _wald(fit.test_same_modifiers(*arms)),
    },
}


def question_for(results: BaseResults, name: str) -> Callable[..., Any]:
    """Find a question, and refuse one that is for another number of arms."""
    kind = next((kind for kind, own in QUESTIONS.items() if name in own), None)
    if kind is None:
        raise InputError(f"Python cannot answer {name!r}. Run: rcstat::rc_install()")
    if isinstance(results, kind):
        return QUESTIONS[kind][name]
    if kind is RCArmsResults:
        raise InputError(f"{name} is for a fit of three or more arms.")
    example = f'fit[["{fit_of(results).study.arms.compared[1]}"]]'
    raise InputError(f"This is for one arm against the control: ask it of {example}.")
