"""The recalibrated update: from pilot fits to the slopes gamma and their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rcstat.estimation.index import LEVEL_PRECISION, IndexFit
from rcstat.estimation.loss import Loss
from rcstat.estimation.sandwich import sandwich
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis
from rcstat.numerics.arrays import Floats, Ints, detrend, diagonal, weighted_mean, with_intercept
from rcstat.numerics.blocked import Design, Stacked
from rcstat.numerics.newton import Minimum, minimise

_FLAT = 1e-4


@dataclass(frozen=True)
class Slopes:
    """Gamma (p,) and its covariance (p, p)."""

    values: Floats
    covariance: Floats
    converged: bool

    @property
    def statistic(self) -> float:
        """The Wald statistic for a gamma of zero."""
        errors = np.sqrt(self.covariance.diagonal())  # Columns' units may differ by far.
        alone = self.values / errors
        correlations = self.covariance / np.outer(errors, errors)
        return max(float(alone @ np.linalg.solve(correlations, alone)), 0.0)

    def mapped(self, matrix: Floats) -> "Slopes":
        """Return ``matrix @ gamma``."""
        return Slopes(matrix @ self.values, matrix @ self.covariance @ matrix.T, self.converged)


def mean_slope(fit: IndexFit, index: Floats, weights: Floats, monotone: bool) -> float:
    """Return m, the slope of the link's weighted least-squares line: a weighted mean of psi'.

    A free link can rise and fall by the same amount, so its m is sd(psi) / sd(u) instead.
    """
    if fit.link.straight:
        return float(fit.link.derivative(np.zeros(1))[0])
    moments = np.cov(index, fit.link(index), aweights=weights, ddof=0)
    variance = max(moments[0, 0], 1e-12)
    return float(moments[0, 1] / variance if monotone else np.sqrt(moments[1, 1] / variance))


def linearise(fit: IndexFit, points: Floats, weights: Floats, monotone: bool) -> Floats:
    """Return the columns Z (n, p) in which the model is linear near a pilot: ``f = a + Z'gamma``.

    With ``u = X'b``, ``h = psi(u) / m`` centred as u is, and ``g = psi'(u) / m``,

        Z = h b + g (X - u b).

    For a straight pilot that is X itself, and a flat one falls back to that.
    """
    index = points @ fit.direction
    slope = mean_slope(fit, index, weights, monotone)
    if fit.link.straight or slope < _FLAT:
        return points
    height = fit.link(index) / slope
    height += weighted_mean(index - height, weights)
    gradient = fit.link.derivative(index) / slope
    columns, along = gradient * points.T, height - gradient * index
    for column, weight in zip(columns, fit.direction, strict=True):
        column += weight * along
    return columns.T


class Update(NamedTuple):
    """The linearised problem, with the pilots' rows in their order, and its minimum."""

    loss: Loss
    design: Design
    penalty: Floats
    found: Minimum


def estimate_slopes(
    loss: Loss, space: IndexSpace, pilots: Sequence[tuple[IndexFit, Ints]], monotone: bool
) -> Slopes:
    """Return the slopes of ``update``, with their covariance."""
    loss, design, penalty, found = update(loss, space, pilots, monotone)
    gamma = slice(1, 1 + len(space.prior))
    prior = np.zeros_like(penalty)
    prior[gamma, gamma] = space.prior
    covariance = sandwich(loss, design, found.coefs, penalty, prior)
    converged = found.converged and all(fit.converged for fit, _ in pilots)
    return Slopes(found.coefs[gamma], covariance[gamma, gamma], converged)


def update(
    loss: Loss, space: IndexSpace, pilots: Sequence[tuple[IndexFit, Ints]], monotone: bool
) -> Update:
    """Minimise the loss of ``a + Z'gamma + bends`` over all rows, each part along its own pilot.

    The pilot gives only a shape. Level and slope are fitted afresh, so its optimism does no harm.
    The bends are penalised splines in the pilot's index. Profiling them out centres X at E[X | u],
    as the efficient score does, so that an error in the pilot's link does not bias gamma.
    """
    gamma = slice(1, 1 + len(space.prior))
    matrices, places, start, width = [], [], np.zeros(gamma.stop), gamma.stop
    indexes = [(space.points @ fit.direction)[rows] for fit, rows in pilots]
    slopes = [
        mean_slope(fit, index, loss.information[rows], monotone)
        for (fit, rows), index in zip(pilots, indexes, strict=True)
    ]
    agreed = _agreed_slope([fit for fit, _ in pilots], slopes)
    for (fit, rows), index, slope in zip(pilots, indexes, slopes, strict=True):
        points, weights = space.take(rows).points, loss.information[rows]
        shapes = Basis.at_quantiles(index, space.max_bends).bends(index)
        # A change of slope that the pilot missed has the mean slope as its prior deviation.
        bends = detrend(shapes, index, weights)
        if not monotone and not fit.link.straight:
            # A U is all bends, so its height must be kept out of them.
            height = detrend(fit.link(index)[:, None], index, weights)[:, 0]
            bends = detrend(bends, height, weights)
        bends *= agreed if fit.link.straight else slope
        matrices.append(with_intercept(linearise(fit, points, weights, monotone), bends))
        places.append(np.r_[: gamma.stop, width : width + bends.shape[1]])
        width += bends.shape[1]
        start[0] += weighted_mean(fit.link(index) - slope * index, weights) / len(pilots)
        start[gamma] += slope * fit.direction / len(pilots)
    loss = loss.take(np.concatenate([rows for _, rows in pilots]))
    design = Stacked(matrices, places, width).compact()
    penalty = diagonal(LEVEL_PRECISION, space.prior, np.eye(width - gamma.stop))
    start = np.concatenate([start, np.zeros(width - gamma.stop)])
    return Update(loss, design, penalty, minimise(loss, design, penalty, start, 1e-8))


def _agreed_slope(fits: list[IndexFit], slopes: list[float]) -> float:
    """Return the root of the mean product of different pilots' gammas.

    Noise lengthens each gamma. The pilots' errors are independent, so it adds nothing to these.
    """
    gammas = [slope * fit.direction for fit, slope in zip(fits, slopes, strict=True)]
    products = [first @ second for first, second in combinations(gammas, 2)]
    return float(np.sqrt(max(float(np.mean(products)), 0.0))) if products else slopes[0]


def orient(fits: list[IndexFit], monotone: bool) -> list[IndexFit]:
    """Turn free links' directions the same way, since (b, psi(u)) and (-b, psi(-u)) are one fit."""
    bent = [fit for fit in fits if not fit.link.straight]
    if monotone or not bent:
        return fits
    return [
        fit.mirrored() if not fit.link.straight and fit.direction @ bent[0].direction < 0 else fit
        for fit in fits
    ]
