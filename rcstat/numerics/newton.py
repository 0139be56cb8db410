"""Newton's method for a penalised sum of per-row losses of a linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from rcstat.numerics.arrays import Floats
from rcstat.numerics.blocked import Stacked, gram
from rcstat.numerics.multiples import Multiples
from rcstat.numerics.tabulated import Tabulated

Design = Floats | Stacked | Tabulated | Multiples
Found = TypeVar("Found")
MAX_ITERATIONS = 200
_MAX_HALVINGS = 40
_COSTLY = 10**7  # Past this many operations, a Hessian is kept for as long as it works well.
_COSTLY_TOLERANCE = 1e-4  # And a step of a hundredth of a standard error is the last.


class Evaluation(NamedTuple):
    """A loss at one predictor: its sum, each row's minus derivative, and each row's curvature."""

    value: float
    residual: Floats
    curvature: Floats


@dataclass(frozen=True)
class Minimum:
    """Where an optimiser stopped, the penalised loss there, and whether that is a minimum."""

    coefs: Floats
    value: float
    converged: bool


def line_search(
    at: Callable[[float], tuple[float, Found]], value: float, promised: float
) -> Found | None:
    """Halve a step until the objective falls from ``value`` by a tenth of what the step promised.

    ``at(length)`` gives the objective at that share of the step, and what to return if it will do.
    """
    for length in 0.5 ** np.arange(_MAX_HALVINGS):
        lower, found = at(length)
        if lower <= value - 0.1 * length * promised:
            return found
    return None


def newton_step(hessian: Floats, descent: Floats, coefs: Floats) -> Floats:
    """Return the step to the minimum of the quadratic model, with no constraints."""
    return np.linalg.solve(hessian, descent)


class Point:
    """The objective ``loss(design @ c) + c' penalty c / 2`` at one value of the coefficients c."""

    def __init__(
        self,
        loss: Callable[[Floats], Evaluation],
        design: Design,
        penalty: Floats,
        coefs: Floats,
        evaluation: Evaluation | None = None,
    ) -> None:
        self._problem = (loss, design, penalty)
        self.coefs = coefs
        self.evaluation = evaluation or loss(design @ coefs)
        pull = penalty @ coefs
        self.value = self.evaluation.value + float(coefs @ pull) / 2
        self.descent = self.evaluation.residual @ design - pull
        self.rounding = 1e-13 * abs(self.value)

    def along(self, step: Floats) -> "Point | None":
        """Search along a step. Return None if the objective never falls enough."""

        def at(length: float) -> tuple[float, Point]:
            trial = Point(*self._problem, self.coefs + length * step)
            return trial.value, trial

        return line_search(at, self.value + self.rounding, float(self.descent @ step))


def minimise(
    loss: Callable[[Floats], Evaluation],
    design: Design,
    penalty: Floats,
    start: Floats,
    tolerance: float = 1e-10,
    step_rule: Callable[[Floats, Floats, Floats], Floats] = newton_step,
    guess: Floats | None = None,
) -> Minimum:
    """Minimise ``loss(design @ c) + c' penalty c / 2``.

    It has converged when a step promises a fall in the loss of less than ``tolerance``.
    ``step_rule`` may keep the steps inside a convex set that holds ``start``. ``guess`` is an
    approximation to the loss's Hessian there, which a large problem starts from.
    """
    here = Point(loss, design, penalty, start)
    costly = design.shape[0] * design.shape[1] ** 2 > _COSTLY
    if costly:
        tolerance = max(tolerance, _COSTLY_TOLERANCE)
    hessian = guess + penalty if costly and guess is not None else None
    promised = np.inf
    for _ in range(MAX_ITERATIONS):
        step = None if hessian is None else step_rule(hessian, here.descent, here.coefs)
        if step is None or here.descent @ step > 0.03 * promised:
            hessian = gram(design, here.evaluation.curvature) + penalty
            step = step_rule(hessian, here.descent, here.coefs)
        if not costly:
            hessian = None
        promised = float(here.descent @ step)
        if promised < tolerance + here.rounding:
            return Minimum(here.coefs + step, here.value - promised / 2, True)
        if (moved := here.along(step)) is None:
            break
        here = moved
    return Minimum(here.coefs, here.value, False)
