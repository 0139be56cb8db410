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
from pathlib import Path
from typing import Any

from rcstat.datasets import load_randhie, load_retinopathy
from rcstat.design.pairing import require_same_order
from rcstat.exceptions import RCStatError, RCStatWarning
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.fitted.fitting_sparse import make_sparse_fit
from rcstat.fitted.options import FitArguments
from rcstat.fitted.pooled import PooledFit
from rcstat.fitted.shrunk import shrink
from rcstat.language import speaking_r
from rcstat.model import fit_setup, results_of
from rcstat.numerics.parallel import WATCHED
from rcstat.r import decisions, reading, wire
from rcstat.r.crossing import shared_study
from rcstat.r.description import describe
from rcstat.r.questions import question_for
from rcstat.r.reading import Plain
from rcstat.results.pooled import pool_fits
from rcstat.sql.predictions import prediction_sql
from rcstat.storage import archive, files

PROTOCOL = 5
_MAX_KEPT = 4
# What reticulate 1.28 raises if Ctrl-C comes while R prints for Python, as for a progress bar.
_INTERRUPTED_IN_R = "(Unknown exception occurred)"
_kept: dict[bytes, Fit | ArmsFit] = {}


def answer(request: Any) -> bytearray:
    """Carry out one encoded request, and encode its value, its warnings and any error."""
    reply: Plain = {}
    with warnings.catch_warnings(record=True) as caught, speaking_r():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RCStatWarning)
        try:
            sent = wire.decode(bytes(request))
            if sent["protocol"] > PROTOCOL:  # An older R package asks nothing that is gone.
                raise RCStatError("The Python package is too old. Run: rcstat::rc_install()")
            WATCHED.set(sent.get("watched"))
            reply["value"] = _OPERATIONS[sent["operation"]](**dict(sent["arguments"]))
        except (Exception, KeyboardInterrupt) as error:
            reply["error"] = _condition(error)
    WATCHED.set(None)
    _end_workers()
    reply["warnings"] = [_condition(warning.message) for warning in caught]
    return bytearray(wire.encode(reply))


def _end_workers() -> None:
    """R exits without telling Python, so joblib's idle workers would outlive it."""
    if any(child.name.startswith("Loky") for child in multiprocessing.active_children()):
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown(wait=True)


def _condition(problem: Any) -> Plain:
    kind = type(problem).__name__
    message = str(problem)
    if isinstance(problem, RuntimeError) and message == _INTERRUPTED_IN_R:
        kind = "KeyboardInterrupt"
    if not isinstance(problem, RCStatError | RCStatWarning | OSError):
        message = f"{kind}: {message}"
    return {"kind": kind, "message": message}


def _keep(saved: bytes, fit: Fit | ArmsFit) -> None:
    _kept[sha256(saved).digest()] = fit
    if len(_kept) > _MAX_KEPT:
        del _kept[next(iter(_kept))]


def _fitted(training: Plain, **changes: Any) -> Fit | ArmsFit:
    options = training["options"] | {"nuisance": reading.nuisance(training["options"]["nuisance"])}
    setup = reading.setup(training)
    arguments = FitArguments(**options | changes)
    if lasso := training.get("lasso"):
        return make_sparse_fit(setup, arguments, lasso["alpha"], lasso["keep"])
    fit = fit_setup(setup, arguments)
    return shrink(fit) if training.get("shrunk") else fit


def _found(saved: bytes, training: Plain | None, arm: Any) -> Any:
    """Find a fit, open it, or fit it again if the request needs its rows. It may be of one arm."""
    fit = _kept.get(sha256(saved).digest()) or files.open_file(io.BytesIO(saved), "The fit", {})
    own = fit.contrasts[0].members[0]
    if training is not None and own.setup.training is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = _fitted_again(fit, training)
    _keep(saved, fit)
    return _of_arm(fit, arm)


def _of_arm(fit: Fit | ArmsFit, arm: Any) -> Any:
    return fit if arm is None or isinstance(fit, Fit) else fit.contrasts[arm - 1]


def _fitted_again(fit: Fit | ArmsFit, training: Plain, arm: Any = None) -> Any:
    if isinstance(fit, PooledFit):
        members = zip(fit.members, training["imputations"], strict=True)
        return PooledFit.of([_fitted_again(each, **sent) for each, sent in members])
    return _with_rows(
        fit, _of_arm(_fitted(training, random_state=fit.contrasts[0].options.seed), arm)
    )


def _with_rows(stored: Any, again: Any) -> Any:
    """The stored estimate stands, whatever a later release would make of the same rows."""
    contrasts = []
    for own, new in zip(stored.contrasts, again.contrasts, strict=True):
        model = own.effect_model.with_held_out(new.estimate.rows())
        rows = {name: getattr(new, name) for name in ("setup", "options", "row_nuisances")}
        contrasts.append(replace(own, effect_model=model, **rows))
    if not isinstance(stored, ArmsFit):
        return contrasts[0]
    fits = dict(zip(stored.fits, contrasts, strict=True))
    return replace(stored, fits=fits, setup=again.setup, row_nuisances=again.row_nuisances)


def _describe(fit: Fit | ArmsFit, codings: Plain | None = None) -> Plain:
    saved = files.to_bytes(fit)
    _keep(saved, fit)
    return {"saved": saved, **describe(results_of(fit), codings)}


def _crossed(saved: bytes, terms: Plain | None, arm: Any) -> Any:
    """Return a fit that reads the data's own columns, and not R's model matrix."""
    fit = _found(saved, None, arm)
    if isinstance(fit, PooledFit) and terms is not None:
        return PooledFit.of(list(map(_shared, fit.members, terms["imputations"])))
    return _shared(fit, terms)


def _save(saved: bytes, path: str, terms: Plain | None, arm: Any = None) -> None:
    files.save(_crossed(saved, terms, arm), path)


def _sql(saved: bytes, terms: Plain | None, arm: Any, which: Any) -> list[str]:
    # Opening it again gives each of several arms the same terms.
    content = files.to_bytes(_crossed(saved, terms, arm))
    fit = files.open_file(io.BytesIO(content), "The fit", {})
    return [prediction_sql(each, which) for each in fit.contrasts]


def _load(path: str) -> Plain:
    opened = files.open_path(path, {})
    return decisions.describe_tree(*opened) if isinstance(opened, tuple) else _describe(opened)


def _shared(fit: Any, terms: Plain | None) -> Any:
    if terms is None:
        return fit
    return replace(fit, setup=replace(fit.setup, study=shared_study(fit.study, terms)))


def _pool(members: list[Plain], codings: Plain | None) -> Plain:
    opened = (files.open_file(io.BytesIO(each["saved"]), "A fit", {}) for each in members)
    fits = [_of_arm(fit, each["arm"]) for fit, each in zip(opened, members, strict=True)]
    pooled = pool_fits(fits)
    require_same_order([reading.table(each["table"]) for each in members if each.get("table")])
    return _describe(pooled, codings)


def _shrink(saved: bytes, training: Plain | None, arm: Any, codings: Plain | None) -> Plain:
    return _describe(shrink(_found(saved, training, arm)), codings)


def _ask(
    saved: bytes, training: Plain | None, question: str, arguments: Plain, arm: Any = None
) -> Any:
    results = results_of(_found(saved, training, arm))
    ask = question_for(results, question)
    arguments = dict(arguments)
    if arguments.get("newdata") is not None:
        arguments["newdata"] = reading.new_rows(arguments["newdata"])
    return ask(results, **arguments)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fit": lambda training: _describe(_fitted(training), training.get("codings")),
    "load": _load,
    "sql": _sql,
    "tree": decisions.ask_tree,
    "save_tree": lambda saved, path: archive.write(Path(path), saved),
    "pool": _pool,
    "shrink": _shrink,
    "save": _save,
    "ask": _ask,
    "randhie": load_randhie,
    "retinopathy": load_retinopathy,
}
