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
from rcstat.numerics.arrays import (
    Floats,
    Ints,
    detrend,
    diagonal,
    weighted_covariance,
    weighted_mean,
)
from rcstat.numerics.blocked import Design, Stacked
from rcstat.numerics.newton import Minimum, minimise

Pilots = Sequence[tuple[IndexFit, Ints]]  # Each with the rows that it serves.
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
    return PilotIndex.of(fit, index, weights, monotone).slope


class PilotIndex(NamedTuple):
    """A pilot's index u (n,) on some rows, its psi(u) (n,), and its ``mean_slope`` m.

    ``shift`` is what gives ``psi(u) / m`` the mean of u.
    """

    fit: IndexFit
    u: Floats
    height: Floats
    slope: float
    shift: float = 0.0

    @classmethod
    def of(cls, fit: IndexFit, index: Floats, weights: Floats, monotone: bool) -> "PilotIndex":
        """Evaluate the link."""
        height = fit.link(index)
        if fit.link.straight:
            return cls(fit, index, height, float(fit.link.derivative(np.zeros(1))[0]))
        variance = max(weighted_covariance(index, index, weights), 1e-12)
        if monotone:
            slope = weighted_covariance(index, height, weights) / variance
        else:
            slope = float(np.sqrt(weighted_covariance(height, height, weights) / variance))
        shift = weighted_mean(index - height / max(slope, _FLAT), weights)
        return cls(fit, index, height, slope, shift)

    def at(self, index: Floats) -> "PilotIndex":
        """Return the same pilot on other rows."""
        return self._replace(u=index, height=self.fit.link(index))

    def linearise(self, points: Floats) -> Floats:
        """Return the columns Z (n, p) in which the model is linear nearby: ``f = a + Z'gamma``.

        With ``u = X'b``, ``h = psi(u) / m`` centred as u is, and ``g = psi'(u) / m``,

            Z = h b + g (X - u b).

        For a straight pilot that is X itself, and a flat one falls back to that. Z takes the place
        of the ``points``.
        """
        if self.fit.link.straight or self.slope < _FLAT:
            return points
        gradient = self.fit.link.derivative(self.u) / self.slope
        along = self.height / self.slope + self.shift - gradient * self.u
        for column, weight in zip(points.T, self.fit.direction, strict=True):
            column *= gradient
            column += weight * along
        return points


@dataclass(frozen=True)
class Update:
    """The loss of ``a + Z'gamma + bends``, with each part of the rows along its own pilot.

    The pilot gives only a shape. Level and slope are fitted afresh, so its optimism does no harm.
    The bends are penalised splines in the pilot's index. Profiling them out centres X at E[X | u],
    as the efficient score does, so that an error in the pilot's link does not bias gamma.

    Attributes
    ----------
    parts
        Each one's rows. The loss and the design have them in this order.
    gamma
        The slopes' place among the coefficients.
    converged
        Whether the pilots did.
    """

    parts: list[Ints]
    loss: Loss
    design: Design
    penalty: Floats
    start: Floats
    gamma: slice
    converged: bool

    @classmethod
    def of(cls, loss: Loss, space: IndexSpace, pilots: Pilots, monotone: bool) -> "Update":
        """Set it up, given the ``loss`` of the parts' rows, one part after another."""
        gamma = slice(1, 1 + len(space.prior))
        ends = np.cumsum([len(rows) for _, rows in pilots])
        informations = np.split(loss.information, ends[:-1])
        alongs = [
            PilotIndex.of(fit, space.index(fit.direction)[rows], weights, monotone)
            for (fit, rows), weights in zip(pilots, informations, strict=True)
        ]
        agreed = _agreed_slope(alongs)
        matrices = []
        places = []
        start = np.zeros(gamma.stop)
        width = gamma.stop
        for along, (fit, rows), weights in zip(alongs, pilots, informations, strict=True):
            matrix = _columns(along, space, rows, weights, monotone)
            bends = matrix[:, gamma.stop :]
            # A change of slope that the pilot missed has the mean slope as its prior deviation.
            bends *= agreed if fit.link.straight else along.slope
            matrices.append(matrix)
            places.append(np.r_[: gamma.stop, width : width + bends.shape[1]])
            width += bends.shape[1]
            centre = weighted_mean(along.u, weights)
            start[0] += (weighted_mean(along.height, weights) - along.slope * centre) / len(pilots)
            start[gamma] += along.slope * fit.direction / len(pilots)
        return cls(
            parts=[rows for _, rows in pilots],
            loss=loss,
            design=Stacked(matrices, places, width).compact(),
            penalty=diagonal(LEVEL_PRECISION, space.prior, np.eye(width - gamma.stop)),
            start=np.concatenate([start, np.zeros(width - gamma.stop)]),
            gamma=gamma,
            converged=all(fit.converged for fit, _ in pilots),
        )

    def minimum(self, tolerance: float = 1e-8) -> Minimum:
        """Minimise the penalised loss."""
        return minimise(self.loss, self.design, self.penalty, self.start, tolerance)

    def slopes(self, found: Minimum | None = None) -> Slopes:
        """Return gamma at the minimum, which may have been ``found``, with its covariance."""
        gamma = self.gamma
        found = found or self.minimum()
        prior = np.zeros_like(self.penalty)
        prior[gamma, gamma] = self.penalty[gamma, gamma]
        covariance = sandwich(self.loss, self.design, found.coefs, self.penalty, prior)
        converged = found.converged and self.converged
        return Slopes(found.coefs[gamma], covariance[gamma, gamma], converged)


def _columns(
    along: PilotIndex, space: IndexSpace, rows: Ints, weights: Floats, monotone: bool
) -> Floats:
    """Return one part's columns: 1, Z, and bends that have a unit change of slope."""
    first_bend = 1 + len(space.prior)
    basis = Basis.at_quantiles(along.u, space.max_bends)
    dtype = "f4" if space.is_long else "f8"
    matrix = np.empty((first_bend + basis.size - 2, len(rows)), dtype).T
    matrix[:, 0] = 1
    along.linearise(space.whiten(rows, matrix[:, 1:first_bend]))
    bends = detrend(basis.bends(along.u, matrix[:, first_bend:]), along.u, weights)
    if not monotone and not along.fit.link.straight:
        # A U is all bends, so its height must be kept out of them.
        height = detrend(along.height[:, None].copy(), along.u, weights)[:, 0]
        detrend(bends, height, weights)
    return matrix


def _agreed_slope(pilots: list[PilotIndex]) -> float:
    """Return the root of the mean product of different pilots' gammas.

    Noise lengthens each gamma. The pilots' errors are independent, so it adds nothing to these.
    """
    gammas = [pilot.slope * pilot.fit.direction for pilot in pilots]
    products = [first @ second for first, second in combinations(gammas, 2)]
    return float(np.sqrt(max(float(np.mean(products)), 0.0))) if products else pilots[0].slope


def orient(fits: list[IndexFit], monotone: bool) -> list[IndexFit]:
    """Turn free links' directions the same way, since (b, psi(u)) and (-b, psi(-u)) are one fit."""
    bent = [fit for fit in fits if not fit.link.straight]
    if monotone or not bent:
        return fits
    return [
        fit.mirrored() if not fit.link.straight and fit.direction @ bent[0].direction < 0 else fit
        for fit in fits
    ]
