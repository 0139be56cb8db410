"""Answers to the R package's requests: plain data in, plain data out, and never an exception.

An R fit carries its saved model, and the columns that it was fitted on. Nothing here has to outlive
the process: fits are kept only to spare the work of opening or fitting them again.
"""

import io
import multiprocessing
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from rcstat.datasets import load_randhie
from rcstat.exceptions import InputError, RCStatError, RCStatWarning
from rcstat.fitted.fit import OVERALL, Fit
from rcstat.fitted.fitting import make_fit
from rcstat.fitted.options import FitArguments
from rcstat.model import results_of
from rcstat.r import reading, wire
from rcstat.r.crossing import shared_study
from rcstat.r.reading import Plain
from rcstat.reporting import broom
from rcstat.results.results import RCResults, fit_of
from rcstat.storage import files

PROTOCOL = 2
_MAX_KEPT = 4
_kept: dict[bytes, Fit] = {}
_IN_R = {
    r"\bTrue or False\b": "TRUE or FALSE",
    r"\bmonotone=False\b": "monotone = FALSE",
    r"\.str\.strip\(\)\.str\.lower\(\)": "tolower(trimws(x))",
    r"pd\.to_numeric(\(\.\.\., errors='coerce'\))?": "as.numeric",
    r"Read the file with convert_categoricals=False, and make": "Make",
    r"center\(\) it": "scale() it",
    r"rcstat\.Nuisance|\bNuisance\b": "rc_nuisance",
    r"Pass it in again: load\(.*": "It cannot cross to R: compute it as a column, and fit again.",
}


def answer(request: Any) -> bytearray:
    """Carry out one encoded request, and encode its value, its warnings and any error."""
    reply: Plain = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RCStatWarning)
        try:
            sent = wire.decode(bytes(request))
            if sent["protocol"] > PROTOCOL:  # An older R package asks nothing that is gone.
                raise RCStatError("The R and Python packages differ. Install both from one copy.")
            reply["value"] = _OPERATIONS[sent["operation"]](**dict(sent["arguments"]))
        except (Exception, KeyboardInterrupt) as error:
            reply["error"] = _condition(error)
    _end_workers()
    reply["warnings"] = [_condition(warning.message) for warning in caught]
    return bytearray(wire.encode(reply))


def _end_workers() -> None:
    """R exits without telling Python, so joblib's idle workers would outlive it."""
    if any(child.name.startswith("Loky") for child in multiprocessing.active_children()):
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown(wait=True)


def _condition(problem: Any) -> Plain:
    kind, message = type(problem).__name__, str(problem)
    if not isinstance(problem, RCStatError | RCStatWarning | OSError):
        message = f"{kind}: {message}"
    for python, r in _IN_R.items():
        message = re.sub(python, r, message)
    return {"kind": kind, "message": message}


def _keep(saved: bytes, fit: Fit) -> Fit:
    _kept[sha256(saved).digest()] = fit
    if len(_kept) > _MAX_KEPT:
        del _kept[next(iter(_kept))]
    return fit


def _fitted(training: Plain, **changes: Any) -> Fit:
    options = training["options"] | {"nuisance": reading.nuisance(training["options"]["nuisance"])}
    return make_fit(reading.setup(training), FitArguments(**options | changes))


def _found(saved: bytes, training: Plain | None = None) -> Fit:
    """Find a fit, open it, or fit it again if the request needs its rows."""
    fit = _kept.get(sha256(saved).digest()) or files.open_file(io.BytesIO(saved), "The fit", {})
    if training is not None and fit.setup.training is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            again = _fitted(training, random_state=fit.options.seed)
        # The stored estimate stands, whatever a later release would make of the same rows.
        forecaster = fit.forecaster.with_held_out(again.estimate.rows())
        fit = replace(again, forecaster=forecaster, facts=fit.facts)
    return _keep(saved, fit)


def _describe(fit: Fit) -> Plain:
    """Return all that R needs to print a fit without Python."""
    results = results_of(fit)
    study = fit.study
    summary = results.summary()
    saved = files.to_bytes(fit)
    _keep(saved, fit)
    return {
        "saved": saved,
        "formula": fit.setup.formula,
        "table": results.tidy().assign(slope=fit.estimate.slopes.values),
        "slopes_se": results.slopes_bse,
        "vcov": fit.covariance.to_numpy(),
        "glance": broom.glance(fit),
        "distrust": fit.average().caution(OVERALL),
        "df": fit.reference.df,
        "settings": dict(summary.tables[0].cells),
        "overall": dict(summary.tables[2].cells),
        "notes": summary.extra_txt.splitlines(),
        "outcome": study.outcome.name,
        "treatment": study.arms.column,
        "arms": [study.arms.control, study.arms.treated],
        "higher_is_better": study.higher_is_better,
        "predictors": study.terms.columns,
        "evaluators": [
            *study.outcome.expression.columns,
            *study.confounders.columns,
            *study.roles.columns,
        ],
    }


def _save(saved: bytes, path: str, terms: Plain | None) -> None:
    fit = _found(saved)
    if terms is not None:
        fit = replace(fit, setup=replace(fit.setup, study=shared_study(fit.study, terms)))
    files.save(fit, path)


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


def _link(results: RCResults, alpha: float) -> pd.DataFrame:
    index, band = fit_of(results).forecaster.along_index(alpha)
    return pd.DataFrame({"index": index, **band})


def _propensity(results: RCResults) -> pd.DataFrame:
    fit = fit_of(results)
    sample = fit.setup.rows("This plot").sample
    nuisances = fit.estimate.rows().nuisances
    columns = {"propensity": nuisances.propensity, "treated": sample.treated}
    return pd.DataFrame({**columns, "weight": sample.weights})


_QUESTIONS: dict[str, Callable[..., Any]] = {
    "tidy": RCResults.tidy,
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
    "propensity": _propensity,
}


def _ask(saved: bytes, training: Plain | None, question: str, arguments: Plain) -> Any:
    if question not in _QUESTIONS:
        raise InputError(f"The Python package cannot answer {question!r}. Upgrade it.")
    arguments = dict(arguments)
    if arguments.get("newdata") is not None:
        arguments["newdata"] = reading.table(arguments["newdata"])
    return _QUESTIONS[question](results_of(_found(saved, training)), **arguments)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fit": lambda training: _describe(_fitted(training)),
    "load": lambda path: _describe(files.open_path(path, {})),
    "save": _save,
    "ask": _ask,
    "randhie": load_randhie,
}
