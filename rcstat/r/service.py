"""Answers to the R package's requests: plain data in, plain data out, and never an exception.

An R fit carries its saved model, and the columns that it was fitted on. Nothing here has to outlive
the process: fits are kept only to spare the work of opening or fitting them again.
"""

import io
import multiprocessing
import warnings
from collections.abc import Callable
from dataclasses import replace
from hashlib import sha256
from typing import Any

from rcstat.datasets import load_randhie, load_retinopathy
from rcstat.exceptions import InputError, RCStatError, RCStatWarning
from rcstat.fitted.fit import OVERALL, Fit
from rcstat.fitted.fitting import make_fit
from rcstat.fitted.options import FitArguments
from rcstat.model import results_of
from rcstat.r import reading, reports, wire
from rcstat.r.crossing import shared_study
from rcstat.r.questions import QUESTIONS
from rcstat.r.reading import Plain
from rcstat.r.wording import in_r
from rcstat.reporting import broom
from rcstat.storage import files

PROTOCOL = 2
_MAX_KEPT = 4
_kept: dict[bytes, Fit] = {}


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
    return {"kind": kind, "message": in_r(message)}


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


def _describe(fit: Fit, codings: Plain | None = None) -> Plain:
    """Return all that R needs to print a fit without Python."""
    results = results_of(fit)
    study = fit.study
    summary = reports.summary(results, codings=codings)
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
        "ratios": reports.cells(summary.tables[3]),
        "missed": fit.missed and in_r(fit.missed),
        "outcome": study.outcome.name,
        "outcome_column": study.outcome.expression.name,
        "treatment": study.arms.column,
        "arms": [study.arms.control, study.arms.treated],
        "higher_is_better": study.higher_is_better,
        "predictors": study.terms.columns,
        "evaluators": [
            *study.outcome.columns,
            *study.confounders.columns,
            *study.roles.columns,
        ],
    }


def _save(saved: bytes, path: str, terms: Plain | None) -> None:
    fit = _found(saved)
    if terms is not None:
        fit = replace(fit, setup=replace(fit.setup, study=shared_study(fit.study, terms)))
    files.save(fit, path)


def _ask(saved: bytes, training: Plain | None, question: str, arguments: Plain) -> Any:
    if question not in QUESTIONS:
        raise InputError(f"The Python package cannot answer {question!r}. Upgrade it.")
    arguments = dict(arguments)
    if arguments.get("newdata") is not None:
        arguments["newdata"] = reading.table(arguments["newdata"])
    return QUESTIONS[question](results_of(_found(saved, training)), **arguments)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fit": lambda training: _describe(_fitted(training), training.get("codings")),
    "load": lambda path: _describe(files.open_path(path, {})),
    "save": _save,
    "ask": _ask,
    "randhie": load_randhie,
    "retinopathy": load_retinopathy,
}
