"""A fit as plain data. The keys belong to the file format, and must not follow renamings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rcstat.estimation.fit import Estimate, FitOptions
from rcstat.estimation.index import LinkOptions
from rcstat.estimation.slope import Slopes
from rcstat.estimation.spline import Basis, Link
from rcstat.exceptions import InputError
from rcstat.inference.band import Band
from rcstat.inference.forecast import Forecaster
from rcstat.inference.reference import Reference
from rcstat.inference.total import TotalMean
from rcstat.nuisance.features import Curve, Features
from rcstat.nuisance.spec import Nuisance
from rcstat.reporting.record import Facts, Record
from rcstat.storage.archive import damaged
from rcstat.storage.study import Document, describe_study, pick, restore_study

_COUNTS = ("n_rows", "n_control", "n_treated", "n_bounded")
_FACTS = ("formula", *_COUNTS, "method", "monotone", "seed", "average", "notes")
_ESTIMATE = ("direction", "span", "propensity_model", "outcome_model", "n_repeats", "converged")
_BAND = ("centre", "rotation", "coefs", "covariance")
_TOTAL = ("coefs", "covariance", "span", "ceiling")


def describe(record: Record, forecaster: Forecaster, options: FitOptions) -> Document:
    """Turn a fit into JSON's types and arrays."""
    from rcstat import __version__

    study = describe_study(record.study)
    estimate, band, total = record.estimate, forecaster.band, forecaster.total_mean
    learners = pick(options.nuisance, "propensity", "outcome")
    return {
        "written_by": __version__,
        "study": study,
        "facts": {**pick(record.facts, *_FACTS), "df": record.reference.df},
        "learners": {k: v if isinstance(v, str) else "auto" for k, v in learners.items()},
        "estimate": {
            **pick(estimate, *_ESTIMATE),
            "slopes": estimate.slopes.values,
            "slopes_covariance": estimate.slopes.covariance,
            "link": _describe_link(estimate.link),
        },
        "band": {
            **pick(band, *_BAND),
            "basis": pick(band.basis, "knots", "degree"),
            "gradient": _describe_link(band.gradient),
        },
        "total_mean": {
            **pick(total, *_TOTAL),
            **pick(total.features, "centre", "scale"),
            "columns": total.columns.tolist(),
            "pairs": total.features.pairs.tolist(),
            "curves": [
                {"column": column, **pick(curve, "quantiles", "positions", "mixing")}
                for column, curve in total.features.curves.items()
            ],
        },
    }


def _describe_link(link: Link) -> Document:
    return {**pick(link.basis, "knots", "degree"), "coefs": link.coefs}


def restore(
    saved: Document, functions: Mapping[str, Any], path: str
) -> tuple[Record, Forecaster, FitOptions]:
    """Rebuild a fit, and try its parts once, so that a damaged file fails here and not later."""
    try:
        study = restore_study(saved["study"], functions)
        facts = Facts(**{key: saved["facts"][key] for key in _FACTS})
        record = Record(study, _estimate(saved["estimate"]), Reference(saved["facts"]["df"]), facts)
        forecaster = Forecaster(record.estimate, record.reference)
        forecaster.band = _band(saved["band"])
        forecaster.total_mean = _total_mean(saved["total_mean"])
        forecaster.intervals(forecaster.band.centre[None], "difference", 0.05)
        record.tidy(0.05), record.glance()
        nuisance = Nuisance(**{k: str(saved["learners"][k]) for k in ("propensity", "outcome")})
    except InputError:
        raise
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        SyntaxError,
        TypeError,
        ValueError,
    ) as error:
        raise damaged(path, error) from error
    link = LinkOptions(facts.monotone)
    return record, forecaster, FitOptions(facts.method, nuisance, link, 1, facts.seed, None)


def _basis(saved: Document) -> Basis:
    # The spline routines trust these, and read outside their arrays if they are wrong.
    knots, degree = np.asarray(saved["knots"], dtype=float), int(saved["degree"])
    sound = knots.ndim == 1 and 1 <= degree <= 3 and 2 * degree + 2 <= len(knots) <= 100
    if not sound or (np.diff(knots) < 0).any() or knots[0] == knots[-1]:
        raise ValueError("a spline's knots are not in order")
    return Basis(knots, degree)


def _link(saved: Document) -> Link:
    basis = _basis(saved)
    return Link(basis, np.asarray(saved["coefs"], dtype=float).reshape(basis.size))


def _estimate(saved: Document) -> Estimate:
    slopes = Slopes(saved["slopes"], saved["slopes_covariance"], saved["converged"])
    return Estimate(slopes=slopes, link=_link(saved["link"]), **{k: saved[k] for k in _ESTIMATE})


def _band(saved: Document) -> Band:
    arrays = {key: saved[key] for key in _BAND}
    return Band(basis=_basis(saved["basis"]), gradient=_link(saved["gradient"]), **arrays)


def _total_mean(saved: Document) -> TotalMean:
    curves = {
        int(each["column"]): Curve(each["quantiles"], each["positions"], each["mixing"])
        for each in saved["curves"]
    }
    features = Features(saved["centre"], saved["scale"], np.array(saved["pairs"], int), curves)
    return TotalMean(features, np.array(saved["columns"], int), **{k: saved[k] for k in _TOTAL})
