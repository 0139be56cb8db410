"""patsy's splines, with their knots held as plain data.

The knots are placed here, because patsy does not disclose its own. It still checks the arguments,
and tests hold the columns to its.
"""

from typing import Any

import numpy as np
import patsy
from scipy.interpolate import BSpline

from rcstat.exceptions import warn
from rcstat.formula.limits import MAX_TERM_COLUMNS, require_width
from rcstat.numerics.arrays import Floats


def _ends(x: Floats, lower: float | None, upper: float | None) -> tuple[float, float]:
    low = x.min() if lower is None else lower
    high = x.max() if upper is None else upper
    return float(low), float(high)


def learn_bs(
    x: Floats,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> dict[str, Any]:
    """Place a B-spline's knots: by default at quantiles of x, and at its ends."""
    require_width(max(df or 0, np.size(knots) + degree), "bs()", len(x), MAX_TERM_COLUMNS)
    low, high = _ends(x, lower_bound, upper_bound)
    if knots is None and df is not None:
        n_inner = max(df - degree - int(include_intercept), 0)
        inner = np.percentile(x, 100 * np.linspace(0, 1, n_inner + 2)[1:-1])
        knots = inner if n_inner else None
    ends = np.array([x.min(), x.max()])
    width = patsy.bs(ends, df, knots, degree, include_intercept, low, high).shape[1]
    every = np.r_[[low, high] * (int(degree) + 1), [] if knots is None else knots]
    return {"knots": np.sort(every).tolist(), "degree": int(degree), "width": width}


def apply_bs(x: Floats, knots: list[float], degree: int, width: int) -> Floats:
    """Return the last ``width`` B-splines. Unlike patsy's, they go on beyond the outer knots."""
    if n_outside := np.count_nonzero((x < knots[0]) | (x > knots[-1])):
        warn(
            f"{n_outside:,} values lie outside {knots[0]:.4g} to {knots[-1]:.4g}, the range on "
            "which bs() was fitted. Their predictions are extrapolated."
        )
    return BSpline(knots, np.eye(len(knots) - degree - 1)[:, -width:], degree)(x)


def learn_cubic(
    cyclic: bool,
    x: Floats,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> dict[str, Any]:
    """Place the knots of ``cr`` or ``cc``: by default at quantiles of the distinct values of x."""
    require_width(
        max(df or 0, np.size(knots)), "cc()" if cyclic else "cr()", len(x), MAX_TERM_COLUMNS
    )
    spline = patsy.cc if cyclic else patsy.cr
    width = spline(np.unique(x), df, knots, lower_bound, upper_bound, constraints).shape[1]
    low, high = _ends(x, lower_bound, upper_bound)
    if knots is None:
        n_constraints = 0 if constraints is None else len(np.atleast_2d(constraints))
        n_knots = width + n_constraints + int(cyclic)
        distinct = np.unique(x[(low <= x) & (x <= high)])
        knots = np.percentile(distinct, np.linspace(0, 100, n_knots)[1:-1])
    every = np.unique(np.r_[low, knots, high]).tolist()
    if isinstance(constraints, str):
        constraints = apply_cubic(cyclic, x, every, None).mean(axis=0)
    rows = None if constraints is None else np.atleast_2d(constraints).tolist()
    return {"knots": every, "constraints": rows}


def apply_cubic(cyclic: bool, x: Floats, knots: list[float], constraints: Any) -> Floats:
    """Return the columns of ``cr`` or ``cc``."""
    spline = patsy.cc if cyclic else patsy.cr
    low, *inner, high = knots
    return spline(x, knots=inner, lower_bound=low, upper_bound=high, constraints=constraints)
