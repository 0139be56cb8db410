"""The link psi: a B-spline with quantile knots, continued as a line beyond its ends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from rcstat.numerics.arrays import Floats, count_distinct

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
        wanted = 2 + int(np.clip(round(len(index) ** 0.2), 2, 10))
        bends = min(wanted, max_bends, count_distinct(index) - 2)
        if bends < 1:
            return cls.line()
        degree = min(bends + 1, 3)
        levels = np.linspace(0, 1, max(bends, 2)).clip(_TAIL, 1 - _TAIL)
        low, *inner, high = np.quantile(index, levels)
        gap = _MIN_GAP * index.std()
        if high - low < gap:
            low, high = index.min(), index.max()
        knots = np.array([knot for knot in inner if low + gap < knot < high - gap])
        run = np.cumsum(np.diff(knots, prepend=knots[:1]) > gap)
        merged = np.bincount(run, knots) / np.bincount(run)
        return cls(np.r_[[low] * (degree + 1), merged, [high] * (degree + 1)], degree)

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
        spline = BSpline.construct_fast(self.knots, np.ascontiguousarray(coefs), self.degree)
        inside = np.clip(index, self.knots[0], self.knots[-1])
        if derivative:
            return spline(inside, 1)
        values = spline(inside)
        beyond = np.flatnonzero(index != inside)
        values[beyond] += (spline(inside[beyond], 1).T * (index - inside)[beyond]).T
        return values

    def matrix(self, index: Floats) -> Floats:
        """Return every basis function at ``index``, as (n, d)."""
        return self.evaluate(np.eye(self.size), index)

    def bends(self, index: Floats) -> Floats:
        """Return functions (n, d - 2) of which each has one unit change of slope."""
        return self.evaluate(np.linalg.pinv(self.roughness), index)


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
