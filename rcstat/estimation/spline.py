"""The link psi: a B-spline with quantile knots, continued as a line beyond its ends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from rcstat.numerics.arrays import Floats, blocks, count_distinct, quantiles

_TAIL = 0.005
_MIN_GAP = 0.05  # Knots closer than this many standard deviations are merged.


@dataclass(frozen=True)
class Basis:
    """The B-splines ``N_j`` on a full, clamped knot vector."""

    knots: Floats
    degree: int

    @classmethod
    def line(cls) -> "Basis":
        """Return the basis of straight lines. Its coefficients are the values at -1 and 1."""
        return cls(np.array([-1.0, -1.0, 1.0, 1.0]), 1)

    @classmethod
    def at_quantiles(cls, index: Floats, max_bends: int) -> "Basis":
        """Place knots for ``index`` (n,), with at most ``max_bends`` functions beyond a line.

        Tied knots are merged. With few distinct values the degree falls, down to a line.
        """
        ordered, wanted = np.sort(index), 2 + min(max(round(len(index) ** 0.2), 2), 10)
        bends = min(wanted, max_bends, count_distinct(ordered) - 2)
        if bends < 1:
            return cls.line()
        degree, n_knots = min(bends + 1, 3), max(bends, 2)
        levels = [_TAIL, *(k / (n_knots - 1) for k in range(1, n_knots - 1)), 1 - _TAIL]
        low, *inner, high = quantiles(ordered, np.array(levels)).tolist()
        gap = _MIN_GAP * float(index.std())
        if high - low < gap:
            low, high = ordered[0], ordered[-1]
        runs: list[list[float]] = []
        for knot in (knot for knot in inner if low + gap < knot < high - gap):
            if not runs or knot - runs[-1][-1] > gap:
                runs.append([])
            runs[-1].append(knot)
        merged = [sum(run) / len(run) for run in runs]
        return cls(np.array([low] * (degree + 1) + merged + [high] * (degree + 1)), degree)

    @property
    def size(self) -> int:
        """The number of basis functions, the paper's d."""
        return len(self.knots) - self.degree - 1

    @cached_property
    def sites(self) -> Floats:
        """The Greville sites. As coefficients, they give the identity function."""
        return np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")

    @cached_property
    def roughness(self) -> Floats:
        """The map (d - 2, d) from coefficients to changes of slope. It is zero on lines."""
        slopes = np.diff(np.eye(self.size), axis=0) / np.diff(self.sites)[:, None]
        return np.diff(slopes, axis=0)

    def evaluate(self, coefs: Floats, index: Floats, derivative: bool = False) -> Floats:
        """Return ``sum_j coefs_j N_j(index)`` or its derivative, for ``coefs`` (d,) or (d, k)."""
        low, high = self.knots[0], self.knots[-1]
        if self.size == 2:
            slope = (coefs[1] - coefs[0]) / (high - low)
            if derivative:
                return np.multiply.outer(np.ones(len(index)), slope)
            return (coefs[0] + coefs[1]) / 2 + np.multiply.outer(index - (low + high) / 2, slope)
        spline = BSpline.construct_fast(self.knots, np.ascontiguousarray(coefs), self.degree)
        inside = np.minimum(np.maximum(index, low), high)
        if derivative:
            return spline(inside, 1)
        values, beyond = spline(inside), np.flatnonzero(index != inside)
        values[beyond] += (spline(inside[beyond], 1).T * (index[beyond] - inside[beyond])).T
        return values

    def matrix(self, index: Floats) -> Floats:
        """Return every basis function at ``index``, as (n, d)."""
        return self._columns(np.eye(self.size), index)

    def bends(self, index: Floats) -> Floats:
        """Return functions (n, d - 2) of which each has one unit change of slope."""
        kinks = np.abs(self.sites[:, None] - self.sites[1:-1]) / 2
        return self._columns(kinks, index)

    def _columns(self, coefs: Floats, index: Floats) -> Floats:
        """As ``evaluate``, with each column contiguous."""
        values = np.empty((coefs.shape[1], len(index)))
        for rows in blocks(len(index), self.size):
            values[:, rows] = self.evaluate(coefs, index[rows]).T
        return values.T


@dataclass(frozen=True)
class Link:
    """``psi(u) = sum_j coefs_j N_j(u)``; the coefficients are the paper's xi."""

    basis: Basis
    coefs: Floats

    @classmethod
    def line(cls, level: float, slope: float) -> "Link":
        """Return ``level + slope * u``."""
        basis = Basis.line()
        return cls(basis, level + slope * basis.sites)

    @property
    def straight(self) -> bool:
        """Whether the link is a line by construction."""
        return self.basis.size == 2

    def __call__(self, index: Floats) -> Floats:
        return self.basis.evaluate(self.coefs, index)

    def derivative(self, index: Floats) -> Floats:
        """Return psi'."""
        return self.basis.evaluate(self.coefs, index, derivative=True)

    def mirrored(self) -> "Link":
        """Return the link of the negated index."""
        return Link(Basis(-self.basis.knots[::-1], self.basis.degree), self.coefs[::-1])
