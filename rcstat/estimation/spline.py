"""The link psi: a B-spline with quantile knots, continued as a line beyond its ends."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from scipy.interpolate import BSpline

from rcstat.numerics.arrays import Floats, blocks, count_distinct, quantiles, search_few
from rcstat.numerics.tabulated import Tabulated, tabulate

MOST_BENDS = 12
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
    def at_quantiles(cls, index: Floats, max_bends: int, n_rows: int = 0) -> "Basis":
        """Place knots for ``index`` (n,), with at most ``max_bends`` functions beyond a line.

        Tied knots are merged. With few distinct values the degree falls, down to a line. If
        the index is only a sample of the rows that will be fitted, those are ``n_rows``.
        """
        wanted = min(2 + max(round((n_rows or len(index)) ** 0.2), 2), MOST_BENDS)
        ordered = np.sort(index)
        bends = min(wanted, max_bends, count_distinct(ordered) - 2)
        if bends < 1:
            return cls.line()
        degree = min(bends + 1, 3)
        n_knots = max(bends, 2)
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
        """Return ``sum_j coefs_j N_j(index)`` or its derivative, for ``coefs`` (d,).

        It goes by each piece's polynomial, which is three times as fast as SciPy's recursion.
        """
        if self.size == 2:
            low, high = self.knots[0], self.knots[-1]
            slope = (coefs[1] - coefs[0]) / (high - low)
            if derivative:
                return np.full(len(index), slope)
            return (coefs[0] + coefs[1]) / 2 + (index - (low + high) / 2) * slope
        polynomials = self._pieces @ coefs
        if derivative:
            polynomials = polynomials[1:] * np.arange(1, len(polynomials))[:, None]
        origins = self._origins
        values = np.empty(len(index))
        for rows in blocks(len(index), 4):
            piece = search_few(self._edges, index[rows], "right")
            gap = index[rows] - origins.take(piece)
            value = polynomials[-1].take(piece)
            for coefficient in polynomials[-2::-1]:
                value *= gap
                value += coefficient.take(piece)
            values[rows] = value
        return values

    def matrix(self, index: Floats) -> Floats:
        """Return every basis function at ``index``, as (n, d)."""
        return self._columns(np.eye(self.size), index)

    def bends(self, index: Floats, out: Floats | None = None) -> Floats:
        """Return functions (n, d - 2) of which each has one unit change of slope, in ``out``."""
        kinks = np.abs(self.sites[:, None] - self.sites[1:-1]) / 2
        return self._columns(kinks, index, out)

    def tabulate(self, columns: Callable[[Floats], Floats], index: Floats) -> Floats | Tabulated:
        """Return the design that some splines on these knots make of ``index``."""
        if self.size == 2:
            return columns(index)
        return tabulate(columns, index, self.knots[0], self.knots[-1])

    @property
    def _edges(self) -> Floats:
        return self.knots[self.degree : -self.degree]

    @cached_property
    def _origins(self) -> Floats:
        """Where each piece's series is centred. The first line has the first edge."""
        return np.append(self._edges[0], self._edges)

    @cached_property
    def _pieces(self) -> Floats:
        """The map (degree + 1, pieces, d) to each piece's Taylor series. The ends are lines."""
        spline = BSpline.construct_fast(self.knots, np.eye(self.size), self.degree)
        origins = self._origins
        pieces = np.array([spline(origins, k) / factorial(k) for k in range(self.degree + 1)])
        pieces[2:, [0, -1]] = 0
        return pieces

    @cached_property
    def _from_powers(self) -> Floats:
        """The map (d + 2, d) from coefficients to those of ``_powers``."""
        jumps = np.diff(self._pieces[-1, 1:-1], axis=0, prepend=0)
        return np.vstack([self._pieces[:-1, 1], jumps, self._pieces[1, [0, -1]]])

    def _powers(self, index: Floats) -> Floats:
        """Return, as rows, the low powers, each knot's truncated one, and the lines at the ends."""
        edges = self._edges
        powers = np.empty((self.size + 2, len(index)))
        inside = np.minimum(np.maximum(index, edges[0]), edges[-1])
        beyond = np.maximum(inside - edges[:-1, None], 0)
        highest = powers[self.degree : -2]
        highest[:] = beyond
        powers[0] = 1
        for k in range(1, self.degree):
            powers[k] = highest[0]
            highest *= beyond
        np.minimum(index - edges[0], 0, out=powers[-2])
        np.maximum(index - edges[-1], 0, out=powers[-1])
        return powers

    def _columns(self, coefs: Floats, index: Floats, out: Floats | None = None) -> Floats:
        """Evaluate for ``coefs`` (d, k), by one product. Each column is contiguous."""
        values = np.empty((coefs.shape[1], len(index))) if out is None else out.T
        if self.size == 2:
            for column, own in zip(values, coefs.T, strict=True):
                column[:] = self.evaluate(own, index)
            return values.T
        mixing = (self._from_powers @ coefs).T
        for rows in blocks(len(index), 2 * self.size):
            np.matmul(mixing, self._powers(index[rows]), out=values[:, rows])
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
