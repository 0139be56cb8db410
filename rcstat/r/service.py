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
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rcstat.datasets import load_randhie
from rcstat.exceptions import InputError, RCStatError, RCStatWarning
from rcstat.r import reading, wire
from rcstat.r.crossing import shared_study
from rcstat.r.reading import Plain
from rcstat.results import RCResults
from rcstat.storage import load, load_file
from rcstat.storage.archive import pack, write
from rcstat.storage.document import describe

PROTOCOL = 1
_MAX_KEPT = 4
_kept: dict[bytes, RCResults] = {}
_IN_R = {
    r"\bTrue or False\b": "TRUE or FALSE",
    r"\bmonotone=False\b": "monotone = FALSE",
    r"\.str\.strip\(\)\.str\.lower\(\)": "tolower(trimws(x))",
    r"pd\.to_numeric(\(\.\.\., errors='coerce'\))?": "as.numeric",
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
            if sent["protocol"] != PROTOCOL:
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


def _keep(saved: bytes, results: RCResults) -> RCResults:
    _kept[sha256(saved).digest()] = results
    if len(_kept) > _MAX_KEPT:
        del _kept[next(iter(_kept))]
    return results


def _fitted(training: Plain) -> RCResults:
    options = training["options"] | {"nuisance": reading.nuisance(training["options"]["nuisance"])}
    return reading.model(training).fit(**options)


def _results(saved: bytes, training: Plain | None = None) -> RCResults:
    """Find a fit, open it, or fit it again if the request needs its rows."""
    found = _kept.get(sha256(saved).digest()) or load_file(io.BytesIO(saved), "The fit", {})
    if training is not None and found.model._training is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            again = _fitted(
                {
                    **training,
                    "options": {**training["options"], "random_state": found._options.seed},
                }
            )
        # The stored estimate stands, whatever a later release would make of the same rows.
        estimate = replace(found._record.estimate, held_out=again._record.estimate.held_out)
        record = replace(found._record, estimate=estimate)
        found = RCResults(again.model, record, found._forecaster, again._options)
    return _keep(saved, found)


def _describe(results: RCResults) -> Plain:
    """Return all that R needs to print a fit without Python."""
    record, study, summary = results._record, results._study, results.summary()
    saved = pack(describe(record, results._forecaster, results._options))
    _keep(saved, results)
    return {
        "saved": saved,
        "formula": record.facts.formula,
        "table": record.tidy(0.05).assign(slope=record.estimate.slopes.values),
        "slopes_se": results.slopes_bse,
        "vcov": record.covariance.to_numpy(),
        "glance": record.glance(),
        "df": record.reference.df,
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
    if terms is not None:
        results = _results(saved)
        record = replace(results._record, study=shared_study(results._study, terms))
        saved = pack(describe(record, results._forecaster, results._options))
    write(Path(path), saved)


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
    arms, labels = results._study.arms, results.recommend(**arguments)
    return labels.astype(object).map({arms.control: 1.0, arms.treated: 2.0}).astype(float)


def _diagnostics(results: RCResults, alpha: float) -> Plain:
    parts = vars(results.diagnostics(alpha))
    return {k: v if isinstance(v, list) else _indexed(v) for k, v in parts.items()}


def _link(results: RCResults, alpha: float) -> pd.DataFrame:
    index, band = results._forecaster.along_index(alpha)
    return pd.DataFrame({"index": index, **band})


def _propensity(results: RCResults) -> pd.DataFrame:
    sample, nuisances = results.model._rows("This plot").sample, results._record.estimate.rows()[0]
    columns = {"propensity": nuisances.propensity, "treated": sample.treated}
    return pd.DataFrame({**columns, "weight": sample.weights})


_QUESTIONS: dict[str, Callable[..., Any]] = {
    "tidy": RCResults.tidy,
    "predict": RCResults.predict,
    "intervals": lambda fit, alpha, **given: fit.get_prediction(**given).summary_frame(alpha),
    "wald_test": lambda fit, hypothesis, rhs: _wald(fit.wald_test(_hypothesis(hypothesis, rhs))),
    "t_test": _t_test,
    "wald_test_terms": lambda fit: _indexed(fit.wald_test_terms().table),
    "average_effect": lambda fit, alpha: fit.average_effect(alpha).to_frame().T,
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
    return _QUESTIONS[question](_results(saved, training), **arguments)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fit": lambda training: _describe(_fitted(training)),
    "load": lambda path: _describe(load(path)),
    "save": _save,
    "ask": _ask,
    "randhie": load_randhie,
}
