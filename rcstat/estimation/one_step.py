"""The paper's one-step update of a pilot direction by the efficient score."""

from dataclasses import dataclass

import numpy as np

from rcstat.estimation.index import IndexFit
from rcstat.estimation.loss import Loss
from rcstat.estimation.space import IndexSpace
from rcstat.numerics.arrays import Floats, Ints, detrend, sum_by_cluster, tangent_basis
from rcstat.numerics.kernel import kernel_regression

_GRID = 200


@dataclass(frozen=True)
class OneStep:
    """An updated direction (p,), not yet normalised, and its covariance (p, p)."""

    direction: Floats
    covariance: Floats


def one_step(loss: Loss, space: IndexSpace, pilot: IndexFit, fitted: Ints, new: Ints) -> OneStep:
    """Update a pilot from the rows ``fitted`` on the rows ``new``. The loss has weights V S.

        beta = b - Sigma_1^+ sum_i dl/df psi' alpha,      alpha = V S (X - E[X | u])

    The paper prints a plus. Sigma_1 has rank p - 1, and is inverted in the tangent space at b.
    """
    tangent = tangent_basis(pilot.direction)
    index = space.points[new] @ pilot.direction
    slope = pilot.link.derivative(index)[:, None]
    jacobian = slope * (space.points[new] @ tangent)
    instrument = slope * (_centred(loss, space, pilot.direction, fitted, new) @ tangent)
    held_out = loss.take(new)
    gradient = -held_out.exact(pilot.link(index)).residual[:, None] * instrument
    scale = float(np.mean(slope**2)) + 1e-8
    prior = scale * tangent.T @ space.prior @ tangent
    curvature = instrument.T @ (held_out.information[:, None] * jacobian) + prior
    inverse = tangent @ np.linalg.inv(curvature)
    scores = sum_by_cluster(gradient, held_out.groups)
    covariance = inverse @ (scores.T @ scores + prior) @ inverse.T
    return OneStep(pilot.direction - inverse @ gradient.sum(axis=0), covariance)


def _centred(loss: Loss, space: IndexSpace, direction: Floats, fitted: Ints, new: Ints) -> Floats:
    """Return ``X - E[V S^2 X | u] / E[V S^2 | u]``, by a Gaussian kernel of bandwidth n^(-1/5).

    Where the index takes so few values that it determines X, the regression is linear.
    """
    points = space.points[new]
    index = space.points[new] @ direction
    if space.max_bends < 2:
        return detrend(points, index, loss.information[new])
    seen = space.points[fitted]
    grid = np.unique(np.quantile(index, np.linspace(0, 1, _GRID)))
    means = kernel_regression(
        (seen @ direction)[:, None],
        seen,
        loss.information[fitted],
        grid[:, None],
        len(seen) ** -0.2,
    )
    return points - np.column_stack([np.interp(index, grid, column) for column in means.T])
