"""What R can ask of a fit. Each answer is plain data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rcstat.policy.over_time import ratio_by_horizon, survival_by_rank
from rcstat.r import reports
from rcstat.r.reading import Plain
from rcstat.r.wording import in_r
from rcstat.results.results import RCResults, fit_of


def _indexed(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(names=table.index.name or "row")


def _wald(test: Any) -> pd.DataFrame:
    return pd.DataFrame({"statistic": [test.statistic], "df": test.df, "p.value": test.pvalue})


def _hypothesis(hypothesis: Any, rhs: Any) -> Any:
    return hypothesis if rhs is None else (hypothesis, rhs)


def _t_test(results: RCResults, hypothesis: Any, rhs: Any, alpha: float) -> pd.DataFrame:
    test = results.t_test(_hypothesis(hypothesis, rhs))
    columns = [test.effect, test.sd, test.statistic, np.ravel(test.pvalue), *test.conf_int(alpha).T]
    return pd.DataFrame(dict(zip(results.tidy().columns[1:], columns, strict=True)))


def _recommend(results: RCResults, **arguments: Any) -> pd.Series:
    """Return 1 for control, 2 for treatment, and NaN for neither. R has the user's own labels."""
    arms, labels = fit_of(results).study.arms, results.recommend(**arguments)
    return labels.astype(object).map({arms.control: 1.0, arms.treated: 2.0}).astype(float)


def _diagnostics(results: RCResults, alpha: float) -> Plain:
    parts = vars(results.diagnostics(alpha))
    return {k: v if isinstance(v, list) else _indexed(v) for k, v in parts.items()}


def _misfit(results: RCResults) -> pd.DataFrame:
    test = results.test_misfit()
    term = None if test.term is None else in_r(test.term)
    return pd.DataFrame({"statistic": [test.statistic], "p.value": test.pvalue, "term": term})


def _link(results: RCResults, alpha: float) -> pd.DataFrame:
    index, band = fit_of(results).forecaster.along_index(alpha)
    return pd.DataFrame({"index": index, **band})


def _survival(results: RCResults) -> pd.DataFrame:
    table = survival_by_rank(fit_of(results))
    return _indexed(table.set_axis(table.columns.map("_".join), axis=1))


def _propensity(results: RCResults) -> pd.DataFrame:
    fit = fit_of(results)
    sample = fit.setup.rows("This plot").sample
    nuisances = fit.estimate.rows().nuisances
    columns = {"propensity": nuisances.propensity, "treated": sample.treated}
    return pd.DataFrame({**columns, "weight": sample.weights})


QUESTIONS: dict[str, Callable[..., Any]] = {
    "tidy": reports.tidy,
    "effects": reports.multipliers,
    "report": reports.report,
    "subgroups": reports.subgroups,
    "effects_forest": reports.effects_forest,
    "subgroups_forest": reports.subgroups_forest,
    "test_misfit": _misfit,
    "predict": RCResults.predict,
    "intervals": lambda fit, alpha, **given: fit.get_prediction(**given).summary_frame(alpha),
    "wald_test": lambda fit, hypothesis, rhs: _wald(fit.wald_test(_hypothesis(hypothesis, rhs))),
    "t_test": _t_test,
    "wald_test_terms": lambda fit: _indexed(fit.wald_test_terms().table),
    "average_effect": lambda fit, **given: fit.average_effect(**given).to_frame().T,
    "overall": lambda fit, alpha: dict(fit.summary(alpha).tables[2].cells),
    "slopes_covariance": lambda fit: fit.as_slopes().cov_params().to_numpy(),
    "recommend": _recommend,
    "value": lambda fit, **given: _indexed(fit.value(**given)),
    "arc": lambda fit, **given: _indexed(fit.arc(**given)),
    "test_ranking": lambda fit, **given: fit.test_ranking(**given).to_frame().T,
    "diagnostics": _diagnostics,
    "link": _link,
    "survival": _survival,
    "horizons": lambda fit, **given: _indexed(ratio_by_horizon(fit_of(fit), **given)),
    "propensity": _propensity,
}
