"""The relative contrasts. Each is an increasing function of the log ratio."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rcstat.exceptions import InputError, require_choice
from rcstat.numerics.arrays import Floats

Scale = Callable[[Floats], Floats]
_LARGEST_EXPONENT = 700.0

_SCALES: dict[str, Scale] = {
    "log_ratio": lambda theta: theta,
    "ratio": lambda theta: np.exp(np.minimum(theta, _LARGEST_EXPONENT)),
    "relative_change": lambda theta: np.expm1(np.minimum(theta, _LARGEST_EXPONENT)),
    "normalized": lambda theta: np.tanh(theta / 2),
}
ARM_SIGNS = {"control": -1.0, "treated": 1.0}
BASELINE_RISK = "baseline_risk"


def scale_name(which: Any) -> str:
    """Check the ``which`` of a prediction, and return what to call the result."""
    if callable(which):
        return "contrast"
    require_choice("which", which, (*_SCALES, "index", "difference", *ARM_SIGNS, BASELINE_RISK))
    return which


def relative_scale(which: Any) -> Scale:
    """Return the map from log ratios to a named contrast, or to the user's ``h(mu1, mu0)``."""
    if not callable(which):
        return _SCALES[which]
    ratios = np.array([0.5, 1.0, 1.5, 3.0])
    ones = np.ones(4)
    values = _apply(which, ratios, ones)
    faults = {
        "h(a, a) is not 0": abs(values[1]) > 1e-9,
        "it does not rise with a": not (np.diff(values) > 0).all(),
        "it changes with the units": not np.allclose(values, _apply(which, 7 * ratios, 7 * ones)),
    }
    if fault := next((text for text, found in faults.items() if found), None):
        raise InputError(
            f"which=h(a, b) is not a relative contrast function: {fault}. Pass one such as "
            "lambda a, b: (a - b) / b, or use which='difference'."
        )
    return partial(_contrast, which)


def _contrast(function: Any, theta: Floats) -> Floats:
    values = _apply(function, _SCALES["ratio"](theta), np.ones(len(theta)))
    if np.isnan(values).any():
        raise InputError("which=h(a, b) gave NaN. Define it for all positive a and b.")
    return values


def _apply(function: Any, treated: Floats, control: Floats) -> Floats:
    try:
        return np.asarray(function(treated, control), dtype=float).reshape(len(treated))
    except (TypeError, ValueError):
        try:
            return np.vectorize(function, otypes=[float])(treated, control)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"which=h(a, b) failed on two positive means: {error}. Pass a function such as "
                "lambda a, b: (a - b) / b."
            ) from error
