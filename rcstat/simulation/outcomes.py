"""Laws of the outcome, given its mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rcstat.numerics.arrays import Floats


@dataclass(frozen=True)
class OutcomeLaw:
    """How to draw an outcome with a given mean, and its variance at that mean."""

    draw: Callable[[np.random.Generator, Floats], Floats]
    variance: Callable[[Floats], Floats]


_SPENDERS = 0.3
_LOG_SD = 1.0


def _draw_costs(rng: np.random.Generator, mean: Floats) -> Floats:
    spends = rng.random(len(mean)) < _SPENDERS
    return spends * mean / _SPENDERS * rng.lognormal(-(_LOG_SD**2) / 2, _LOG_SD, len(mean))


NORMAL = OutcomeLaw(
    lambda rng, mean: mean + rng.normal(0, 0.1, len(mean)), lambda mean: np.full_like(mean, 0.01)
)
POISSON = OutcomeLaw(lambda rng, mean: rng.poisson(mean) * 1.0, lambda mean: mean)
BINARY = OutcomeLaw(lambda rng, mean: rng.binomial(1, mean) * 1.0, lambda mean: mean * (1 - mean))
COSTS = OutcomeLaw(_draw_costs, lambda mean: mean**2 * (np.exp(_LOG_SD**2) / _SPENDERS - 1))
