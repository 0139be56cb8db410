"""Confounders that act in shapes which no low-order regression fits."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from rcstat.numerics.arrays import Floats
from rcstat.simulation import Scenario, scenario
from rcstat.simulation.outcomes import BINARY, COSTS, POISSON, OutcomeLaw

Draw = Callable[[np.random.Generator, int], Floats]
Shape = Callable[[Floats], Floats]
_BANDS = (0.25, 0.35, 0.5)
_BY_VALUE = np.random.default_rng(2718).normal(size=(3, 60))


def _normal(p: int) -> Draw:
    return lambda rng, n: rng.normal(size=(n, p))


def _with_whole_numbers(*counts: int) -> Draw:
    """Three normal columns, and then some that take a few values, in tens."""

    def draw(rng: np.random.Generator, n: int) -> Floats:
        return np.column_stack(
            [rng.normal(size=(n, 3)), rng.integers(counts, size=(n, len(counts))) / 10]
        )

    return draw


def _whole(column: Floats) -> np.ndarray:
    return np.round(10 * column).astype(int)


def _skewed(rng: np.random.Generator, n: int) -> Floats:
    return np.exp(0.5 * (0.8 * rng.normal(size=(n, 6)) + 0.6 * rng.normal(size=(n, 1)))) - 1


def _mixed(rng: np.random.Generator, n: int) -> Floats:
    x = 0.9 * rng.normal(size=(n, 16)) + 0.44 * rng.normal(size=(n, 1))
    x[:, 6:10] = np.round(x[:, 6:10]).clip(-2, 2)
    x[:, 10:] = x[:, 10:] > 0.3
    return x


def _world(
    description: str, draw: Draw, of_arm: Shape, law: OutcomeLaw, of_outcome: Shape | None = None
) -> Scenario:
    """The shape is the propensity's log odds. By default, half of it moves the log of the mean."""
    p = draw(np.random.default_rng(0), 1).shape[1]
    shape = of_outcome or of_arm

    def total_mean(x: Floats) -> Floats:
        return 1.2 * expit(0.8 * shape(x) - 0.5) if law is BINARY else 4 * np.exp(0.5 * shape(x))

    return Scenario(
        description.split(":")[0],
        description,
        np.r_[2.0, -2.0, 1.0, np.zeros(p - 3)] / 3,
        lambda u: 0.1 + 0.6 * np.tanh(u / 2),
        draw,
        total_mean,
        lambda x: expit(of_arm(x)),
        law,
    )


def _rules(x: Floats) -> Floats:
    first = (x[:, 3] > 0.2) & (x[:, 6] >= 1) | (x[:, 10] > 0) & (x[:, 4] < -0.5)
    return 1.1 * first - 0.9 * ((x[:, 7] == 0) & (x[:, 11] == 0) & (x[:, 0] > -0.3))


# The learners were designed on these.
DEVELOPED = [
    scenario("non-linear confounding"),
    _world(
        "checkerboard: stripes in one column, reversed by another",
        _normal(10),
        lambda x: 0.5 * np.sign(np.sin(2 * x[:, 3])) * np.sign(x[:, 6] - 0.3) + 0.3 * x[:, 0],
        POISSON,
    ),
    _world(
        "diagonal waves: along the sum of two columns",
        _normal(5),
        lambda x: 0.7 * np.sin(2 * (x[:, 0] + x[:, 3])),
        POISSON,
    ),
    _world(
        "fast waves: and a sawtooth, which acts on the outcome the other way",
        _normal(6),
        lambda x: 0.6 * np.sin(7 * x[:, 1]) + 0.4 * (1.5 * x[:, 4] % 1 - 0.5),
        POISSON,
        lambda x: 0.6 * np.sin(7 * x[:, 1]) - 0.4 * (1.5 * x[:, 4] % 1 - 0.5) + 0.4 * x[:, 5],
    ),
    _world(
        "eligibility: three thresholds must all be met; events",
        _normal(8),
        lambda x: 1.5 * ((x[:, 3] > -0.2) & (x[:, 4] < 0.6) & (x[:, 0] > -0.6)) - 0.5,
        BINARY,
    ),
    _world(
        "three signs: whether the product of three of twenty columns is positive",
        _normal(20),
        lambda x: 0.4 * np.sign(x[:, 7] * x[:, 14] * (x[:, 17] - 0.2)) + 0.3 * x[:, 0],
        POISSON,
    ),
    _world(
        "age in years: each of 45 values has an effect of its own",
        _with_whole_numbers(45),
        lambda x: 0.9 * _BY_VALUE[0, _whole(x[:, 3])],
        POISSON,
    ),
    _world(
        "shell: the distance from a point in three columns",
        _normal(6),
        lambda x: 1.2 * np.exp(-2 * (np.linalg.norm(x[:, 2:5] - 0.2, axis=1) - 1.5) ** 2) - 0.6,
        POISSON,
    ),
    _world(
        "skewed product: a sine of a product, and a kink; costs",
        _skewed,
        lambda x: (
            0.8 * np.sin(3 * (x[:, 0] + 1) * (x[:, 3] + 1)) + np.abs(x[:, 4]).clip(0, 1) - 0.5
        ),
        COSTS,
    ),
    _world("guidelines: rules on numbers, grades and flags; events", _mixed, _rules, BINARY),
    _world(
        "worst of four: the largest of four columns, past a threshold",
        _normal(10),
        lambda x: np.tanh(3 * (x[:, 3:7].max(axis=1) - 1)) * 0.8,
        POISSON,
    ),
    _world(
        "site and month: two columns of 30 and 12 values; events",
        _with_whole_numbers(30, 12),
        lambda x: 0.7 * _BY_VALUE[1, _whole(x[:, 3])] + 0.5 * _BY_VALUE[2, _whole(x[:, 4])],
        BINARY,
    ),
    _world(
        "chirp: waves that quicken, with a height that follows another column",
        _normal(4),
        lambda x: np.sin(1.5 * (x[:, 3] + 1) ** 2) * expit(2 * x[:, 1]),
        POISSON,
    ),
    _world(
        "risk score: points for five thresholds, acted on from three; events",
        _normal(9),
        lambda x: 1.3 * ((x[:, 2:7] > [0.3, -0.2, 0.6, 0.0, 0.9]).sum(axis=1) >= 3) - 0.4,
        BINARY,
    ),
    _world(
        "body mass: bands of one skewed column over the square of another",
        _skewed,
        lambda x: 0.6 * np.cos(np.pi * np.digitize((x[:, 3] + 1.5) / (x[:, 4] + 2) ** 2, _BANDS)),
        POISSON,
    ),
    _world(
        "districts: a map's ten regions, each with its own level; costs",
        _normal(7),
        lambda x: 0.7 * _BY_VALUE[0, np.argmin(cdist(x[:, 4:6], _BY_VALUE[1:, :10].T), axis=1)],
        COSTS,
    ),
    _world(
        "seasons: a cycle whose phase follows a grade, among mixed columns",
        _mixed,
        lambda x: 0.7 * np.sin(3 * x[:, 4] + 1.2 * x[:, 8]) + 0.4 * x[:, 12],
        POISSON,
    ),
    _world(
        "smooth bowl: squares and products of eight columns, bounded",
        _normal(10),
        lambda x: 1.5 * np.tanh(0.15 * (x[:, 2:6] ** 2 - 1 + x[:, 2:6] * x[:, 6:]).sum(axis=1)),
        POISSON,
    ),
    _world(
        "dose window: treated where a weighted sum of three columns is in a range",
        _normal(8),
        lambda x: 1.1 * (np.abs(x[:, 3:6] @ [0.7, -0.5, 0.5] - 0.3) < 0.6) - 0.5,
        POISSON,
    ),
    _world(
        "either marker: one of two skewed columns is high, but not both; events",
        _skewed,
        lambda x: 1.2 * ((x[:, 3] > 0.3) ^ (x[:, 5] > 0.1)) - 0.4,
        BINARY,
    ),
    _world(
        "age by sex: each of 40 values acts, the other way on half of the rows",
        _with_whole_numbers(40, 2),
        lambda x: 0.6 * _BY_VALUE[2, _whole(x[:, 3])] * (2 * _whole(x[:, 4]) - 1),
        POISSON,
    ),
    _world(
        "spiral: the angle and the radius of two columns; costs",
        _normal(6),
        lambda x: 0.8 * np.sin(np.arctan2(x[:, 3], x[:, 4]) + 2.5 * np.hypot(x[:, 3], x[:, 4])),
        COSTS,
    ),
    _world(
        "slanted waves: along the sum of four columns, of which no three show them",
        _normal(8),
        lambda x: 0.6 * np.sin(1.5 * x[:, 2:6] @ [1, 1, -1, 1]),
        POISSON,
    ),
]
# These were first run when the learners were finished.
HELD_BACK = [
    _world(
        "staircase: three bands of a score of six columns, the middle one the highest",
        _normal(10),
        lambda x: np.array([-0.6, 0.7, 0.0])[np.digitize(x[:, 2:8].sum(axis=1), [-1.0, 1.5])],
        POISSON,
    ),
    _world(
        "kidney function: a ratio of three skewed columns, under a threshold; events",
        _skewed,
        lambda x: 1.2 * ((x[:, 3] + 1) / (x[:, 4] + 1) / np.sqrt(x[:, 5] + 1) < 0.85) - 0.4,
        BINARY,
    ),
    _world(
        "rounded readings: whole numbers of one column act alike, by another's sign; costs",
        _normal(12),
        lambda x: 0.6 * np.cos(np.pi * np.round(1.5 * x[:, 7])) * np.tanh(2 * x[:, 9] + 1),
        COSTS,
    ),
    _world(
        "wards by shift: each pair of 20 and 3 values has an effect of its own",
        _with_whole_numbers(20, 3),
        lambda x: 0.6 * _BY_VALUE[0, 3 * _whole(x[:, 3]) + _whole(x[:, 4])],
        POISSON,
    ),
    _world(
        "ripples: in the distance from a line, in three columns",
        _normal(7),
        lambda x: 0.7 * np.cos(3 * np.hypot(x[:, 3] - x[:, 4], x[:, 5] + 0.5)),
        POISSON,
    ),
]
WORLDS = {world.name: world for world in (*DEVELOPED, *HELD_BACK)}
