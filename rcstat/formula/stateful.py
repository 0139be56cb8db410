"""Transforms that learn from the training rows. Their state is plain data, so it can be saved."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rcstat.formula import splines
from rcstat.numerics.arrays import Floats

State = dict[str, Any]


class Transform(NamedTuple):
    """``learn(x, *options)`` gives the state, and ``apply(x, **state)`` the columns."""

    learn: Callable[..., State]
    apply: Callable[..., Floats]


def memorised(function: Any, *args: Any, **kwargs: Any) -> Any:
    """Show the training rows to one of patsy's stateful transforms, and return its object."""
    transform = function.__patsy_stateful_transform__()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    return transform


def _learn_scale(x: Floats, center: bool = True, rescale: bool = True, ddof: int = 0) -> State:
    mean = x.mean(axis=0)
    return {
        "shift": (mean if center else np.zeros_like(mean)).tolist(),
        "scale": x.std(axis=0, ddof=ddof).tolist() if rescale else 1.0,
    }


def _scale(x: Floats, shift: Any, scale: Any) -> Floats:
    return (x - np.array(shift)) / np.array(scale)


def _learn_poly(x: Floats, degree: int = 1, raw: bool = False) -> State:
    """Find the three-term recurrence of the polynomials that are orthonormal on x, as R's does."""
    if not 1 <= degree < min(len(np.unique(x)), 21):
        raise ValueError("the degree must be from 1 to 20, and below the number of values")
    alpha = []
    norms = [1.0, float(len(x))]
    previous = np.zeros_like(x)
    current = np.ones_like(x)
    for _ in range(int(degree)):
        alpha.append(float(x @ current**2 / norms[-1]))
        previous, current = current, (x - alpha[-1]) * current - norms[-1] / norms[-2] * previous
        norms.append(float(current @ current))
    return {"alpha": alpha, "norms": None if raw else norms}


def _poly(x: Floats, alpha: list[float], norms: list[float] | None) -> Floats:
    if norms is None:
        return x[:, None] ** np.arange(1, len(alpha) + 1)
    terms = [np.zeros_like(x), np.ones_like(x)]
    for k, centre in enumerate(alpha):
        terms.append((x - centre) * terms[-1] - norms[k + 1] / norms[k] * terms[-2])
    return np.column_stack(terms[2:]) / np.sqrt(norms[2:])


TRANSFORMS = {
    "center": Transform(lambda x: _learn_scale(x, rescale=False), _scale),
    "standardize": Transform(_learn_scale, _scale),
    "scale": Transform(_learn_scale, _scale),
    "bs": Transform(splines.learn_bs, splines.apply_bs),
    "poly": Transform(_learn_poly, _poly),
    "cr": Transform(partial(splines.learn_cubic, False), partial(splines.apply_cubic, False)),
    "cc": Transform(partial(splines.learn_cubic, True), partial(splines.apply_cubic, True)),
}
