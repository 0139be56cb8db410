"""The named scenarios: the paper's four, and the cases that test an estimator harder."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from rcstat.exceptions import InputError
from rcstat.numerics.arrays import Floats
from rcstat.simulation.outcomes import BINARY, COSTS, NORMAL, POISSON
from rcstat.simulation.population import Scenario

# The paper's beta_0 has length 2, so its X'beta_0 is twice the index here.
_O1_BETA = np.array([1.0, -1.0, 1.0, -1.0]) / 2
_O2_BETA = np.array([-1.0, -1.0, 1.0, -1.0]) / 2
_BETA = np.array([2.0, -2.0, 1.0, 0.0]) / 3


def _ps1(x: Floats) -> Floats:
    return expit(x @ np.array([0.2, -0.2, -0.2, 0.2]))


def _ps2(x: Floats) -> Floats:
    return expit(0.2 * (x[:, 0] ** 2 + x[:, 1] ** 2 + x[:, 0] * x[:, 1]))


def _o2_total(x: Floats) -> Floats:
    return np.exp(1.6 * x @ _O2_BETA) + 1


def _plain_total(x: Floats) -> Floats:
    return 4 * np.exp(0.6 * np.tanh(0.5 * x[:, 0] + 0.5 * x[:, 3]))


def _shared_normals(rng: np.random.Generator, n: int, p: int, own: float, shared: float) -> Floats:
    return own * rng.normal(size=(n, p)) + shared * rng.normal(size=(n, 1))


def _skewed_covariates(rng: np.random.Generator, n: int) -> Floats:
    """Log-normal columns of mean 0, variance 1 and skewness 2.3, with correlations near 0.45."""
    raw = np.exp(0.6 * _shared_normals(rng, n, 4, np.sqrt(0.5), np.sqrt(0.5)) - 0.18)
    return (raw - 1) / np.sqrt(np.expm1(0.36))


def _tangled(x: Floats) -> Floats:
    """A confounding function with no linear trend, whose parts lean on the effect modifiers."""
    waves = np.sin(2.5 * x[:, 0]) + np.abs(x[:, 1]) - 0.8
    return 0.6 * waves + 0.5 * np.tanh(x[:, 0] * x[:, 3]) + 0.5 * (x[:, 2] > 0.5)


def _mammography(p: int) -> Scenario:
    def covariates(rng: np.random.Generator, n: int) -> Floats:
        x = _shared_normals(rng, n, p, 0.9, 0.44)
        x[:, p // 2 :] = 2 * (x[:, p // 2 :] > 0.3) - 0.76
        return x

    return Scenario(
        f"B{p}",
        f"binary outcome; {p} correlated covariates, half of them binary, three of them modifiers",
        np.r_[2.0, -2.0, np.zeros(p - 3), 1.0] / 3,
        lambda u: 0.15 + np.tanh(u / 1.5),
        covariates,
        lambda x: 0.5 + 0.4 * np.tanh(0.6 * x[:, 0] + 0.5 * x[:, 2]),
        lambda x: expit(0.4 * x[:, 2] - 0.3 * x[:, 0]),
        BINARY,
    )


_O1 = Scenario(
    "O1+PS1",
    "the paper's normal outcome and linear propensity",
    _O1_BETA,
    lambda u: np.log((1.5 + ndtr(2 * u)) / (2.5 - ndtr(2 * u))),
    lambda rng, n: rng.uniform(-0.5, 0.5, (n, 4)),
    lambda x: np.linalg.norm(x, axis=1),
    _ps1,
    NORMAL,
)
_O2 = Scenario(
    "O2+PS2",
    "the paper's counts and quadratic propensity",
    _O2_BETA,
    lambda u: np.log((0.5 + ndtr(1.6 * u)) / (1.5 - ndtr(1.6 * u))),
    lambda rng, n: rng.uniform(-1, 1, (n, 4)),
    _o2_total,
    _ps2,
    POISSON,
)
# Each hard case changes one thing in this one.
_PLAIN = Scenario(
    "plain",
    "counts; normal covariates; mild confounding; a gently curved link",
    _BETA,
    lambda u: 0.1 + np.tanh(u / 2),
    lambda rng, n: rng.normal(size=(n, 4)),
    _plain_total,
    lambda x: expit(0.4 * x[:, 3] - 0.3 * x[:, 0]),
    POISSON,
)


def _vary(base: Scenario, name: str, description: str, **changes: Any) -> Scenario:
    return replace(base, name=name, description=description, **changes)


def _constant(base: Scenario, name: str, description: str, log_ratio: float) -> Scenario:
    beta = np.zeros_like(base.beta)
    return _vary(base, name, description, beta=beta, link=lambda u: np.full_like(u, log_ratio))


_COSTS = _vary(_PLAIN, "costs", "log-normal costs, 70% of them zero", _law=COSTS)
_RARE = _vary(
    _PLAIN,
    "rare events",
    "a binary outcome with 3% events",
    _total_mean=lambda x: 0.0143 * _plain_total(x),
    _law=BINARY,
)
_TANGLED = _vary(
    _PLAIN,
    "non-linear confounding",
    "waves, a kink, a step and an interaction drive both treatment and outcome",
    _total_mean=lambda x: 4 * np.exp(0.5 * _tangled(x)),
    _propensity=lambda x: expit(_tangled(x)),
)
_ALL = [
    _O1,
    _vary(_O1, "O1+PS2", "the paper's normal outcome and quadratic propensity", _propensity=_ps2),
    _vary(_O2, "O2+PS1", "the paper's counts and linear propensity", _propensity=_ps1),
    _O2,
    _vary(
        _O2,
        "O2, unaligned",
        "O2+PS2 with the total mean turned at right angles to the index",
        _total_mean=lambda x: _o2_total(x * np.array([-1.0, 1.0, 1.0, -1.0])),
    ),
    _constant(_O2, "N", "O2+PS2 with the log ratio fixed at 0.2", 0.2),
    _constant(_O2, "no effect", "O2+PS2 with no effect on anyone", 0.0),
    _mammography(10),
    _mammography(18),
    _PLAIN,
    _vary(
        _PLAIN,
        "convex link",
        "a slight harm for most, and a gain that climbs fast at the top of the index",
        link=lambda u: 0.4 * np.logaddexp(0, 4 * (u - 0.6)) + 0.03 * u - 0.2,
    ),
    _vary(
        _PLAIN,
        "steep link",
        "a steep rise between two plateaus, off centre",
        link=lambda u: 1.5 * expit(4 * (u + 0.5)) + 0.03 * u - 1.1,
    ),
    _vary(
        _PLAIN,
        "skewed covariates",
        "correlated log-normal covariates, and a link that bends over their range",
        link=lambda u: 0.1 + 0.8 * np.tanh(u),
        _covariates=_skewed_covariates,
    ),
    _vary(
        _PLAIN,
        "no effect on most",
        "no effect at all on seven in ten, and a gain that rises with the index for the rest",
        link=lambda u: 0.8 * np.maximum(u - 0.5, 0),
    ),
    _COSTS,
    _RARE,
    _vary(
        _PLAIN,
        "few treated",
        "10% treated",
        _propensity=lambda x: expit(0.4 * x[:, 3] - 0.3 * x[:, 0] - 2.3),
    ),
    _TANGLED,
    _vary(
        _PLAIN,
        "poor overlap",
        "a fifth of the propensities are below 0.05 or above 0.95",
        _propensity=lambda x: expit(1.8 * x[:, 3] - 1.4 * x[:, 0]),
    ),
    _constant(_mammography(18), "B18, constant", "B18 with a constant ratio", 0.15),
    _constant(_COSTS, "costs, constant", "costs with a constant ratio", 0.2),
    _constant(_RARE, "rare events, constant", "rare events with a constant ratio", 0.2),
    _constant(_TANGLED, "confounded, constant", "non-linear confounding, constant ratio", 0.2),
]
_BY_NAME = {each.name: each for each in _ALL}
SCENARIOS = tuple(_BY_NAME)


def scenario(name: str) -> Scenario:
    """Return the scenario with one of the names in ``SCENARIOS``.

    Examples
    --------
    >>> scenario("O2+PS2").sample(100, random_state=1).columns.tolist()
    ['x1', 'x2', 'x3', 'x4', 'T', 'y']
    """
    if name not in _BY_NAME:
        raise InputError(f"There is no scenario {name!r}. Use one of {SCENARIOS}.")
    return _BY_NAME[name]
