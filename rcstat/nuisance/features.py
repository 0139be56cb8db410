"""The terms that the penalised GLMs choose among."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from rcstat.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    blocks,
    column_scales,
    quantiles,
    standardise,
    two_valued,
)

BLOCK_NAMES = ("level", "linear", "square", "product", "curve", "faint")
_MAX_MULTIPLIED = 12
_MAX_CURVED = 20
_GRID = 2048
_FAR = 1e12  # In standard deviations. Single precision can still square it.
_LEVELS = np.linspace(0.005, 0.995, 23)


@dataclass(frozen=True)
class Curve:
    """Smooth, bounded functions of one column: its square, then cosines of rising frequency.

    Attributes
    ----------
    quantiles, positions
        A piecewise linear map from the column to the cosines' argument, between 0 and 1.
    mixing : (3 + k, 1 + k)
        From the constant, the column, its square and k cosines to the terms.
    """

    quantiles: Floats
    positions: Floats
    mixing: Floats

    @cached_property
    def _table(self) -> Floats:
        """The first cosine on an even grid. Looking it up is ten times as fast as computing it."""
        grid = np.linspace(self.quantiles[0], self.quantiles[-1], _GRID + 1)
        values = np.cos(np.pi * np.interp(grid, self.quantiles, self.positions))
        return np.array([values, np.append(np.diff(values), 0.0)])

    def _raw(self, column: Floats, raw: Floats) -> Floats:
        """Fill in the constant, the column, its square and as many cosines as there is room for."""
        size = len(raw)
        raw[0] = 1
        raw[1] = column
        raw[2] = np.minimum(column**2, 16)
        if size > 3:
            low, high = self.quantiles[[0, -1]].tolist()
            values, steps = self._table.astype(column.dtype, copy=False)
            place = (np.clip(column, low, high) - low) * (_GRID / ((high - low) or 1.0))
            below = np.floor(place)
            cell = below.astype(np.intp)
            raw[3] = values.take(cell) + (place - below) * steps.take(cell)
            doubled = 2 * raw[3]
            for k in range(4, size):  # cos(k a) = 2 cos(a) cos((k - 1) a) - cos((k - 2) a)
                np.multiply(doubled, raw[k - 1], out=raw[k])
                raw[k] -= raw[k - 2 if k > 4 else 0]
        return raw

    @classmethod
    def learn(cls, column: Floats, n_waves: int) -> "Curve":
        """Lay out the functions for a standardised column."""
        every = quantiles(np.sort(column), _LEVELS).round(9)
        new = np.diff(every, prepend=-np.inf) > 0
        knots = every[new]
        tie = np.cumsum(new) - 1
        ranks = np.bincount(tie, _LEVELS) / np.bincount(tie)
        # Half rank, half value: detail goes where the rows are, and the tails are not starved.
        positions = (ranks + (knots - knots[0]) / ((knots[-1] - knots[0]) or 1.0)) / 2
        curve = cls(knots, positions, np.eye(3 + n_waves)[:, 2:])
        raw = curve._raw(column, np.empty((3 + n_waves, len(column)), column.dtype))
        mixing = curve.mixing
        moments = raw[:3] @ raw.T / len(column) + 1e-9 * np.eye(3, len(raw))
        # Each block keeps only what the simpler ones cannot express, so that tuning can drop it.
        mixing[:2, 0] = -np.linalg.solve(moments[:2, :2], moments[:2, 2])
        mixing[:3, 1:] = -np.linalg.solve(moments[:, :3], moments[:, 3:])
        mixing[:, 1:] *= 3 / np.maximum(np.arange(1, n_waves + 1), 3)
        return curve

    def __call__(self, column: Floats, work: Floats, coefs: Floats | None = None) -> Floats:
        """Return the terms as rows (1 + k, n), or their sums (m, n) with ``coefs`` (m, 1 + k).

        ``work`` (3 + k, n) is overwritten.
        """
        mixing = self.mixing.T if coefs is None else coefs @ self.mixing.T
        size = len(self.mixing) if mixing[:, 3:].any() else 3
        return mixing[:, :size].astype(column.dtype) @ self._raw(column, work[:size])


@dataclass(frozen=True)
class Features:
    """A constant, and linear terms, squares, products and curves, free of the columns' units."""

    centre: Floats
    scale: Floats
    pairs: Ints
    curves: dict[int, Curve]

    @classmethod
    def learn(cls, columns: Floats, targets: Floats) -> "Features":
        """Lay out terms for ``columns`` (n, p).

        Where there are too many columns to multiply or curve them all, those most correlated
        with any of the ``targets`` (n, k) come first.
        """
        binary = two_valued(columns)
        # By its standard deviation, a rare level would be allowed a huge effect.
        half_range = np.ptp(columns, axis=0) / 2
        scale = np.where(binary & (half_range > 0), half_range, column_scales(columns))
        centre = columns.mean(axis=0)
        ranked = np.arange(len(scale))
        if len(ranked) > _MAX_MULTIPLIED:
            relevance = ((standardise(columns).T @ standardise(targets)) ** 2).sum(axis=1)
            ranked = np.argsort(-(relevance / len(columns) ** 2).round(12), kind="stable")
        multiplied = np.sort(ranked[:_MAX_MULTIPLIED])
        pairs = multiplied[np.array(np.triu_indices(len(multiplied), 1))]
        n_waves = 4 if len(columns) < 2000 else 6
        curves = {
            int(j): Curve.learn((columns[:, j] - centre[j]) / scale[j], n_waves)
            for j in np.sort(ranked[~binary[ranked]][:_MAX_CURVED])
        }
        useful = [not (binary[j] and binary[k]) or _crossed(columns, j, k) for j, k in pairs.T]
        return cls(centre, scale, pairs[:, np.array(useful, dtype=bool)], curves)

    @property
    def kinds(self) -> Ints:
        """Each term's place (d,) in ``BLOCK_NAMES``."""
        n_waves = sum(curve.mixing.shape[1] - 1 for curve in self.curves.values())
        counts = [1, len(self.centre), len(self.curves), self.pairs.shape[1], n_waves]
        return np.repeat(np.arange(len(counts)), counts)

    def reading(self, places: list[int]) -> Bools:
        """Mark the terms (d,) that are made from any of some columns."""
        chosen = np.isin(np.arange(len(self.centre)), places)
        curved = chosen[list(self.curves)]
        n_waves = np.array([curve.mixing.shape[1] - 1 for curve in self.curves.values()], int)
        products = chosen[self.pairs].any(axis=0)
        return np.concatenate([[False], chosen, curved, products, np.repeat(curved, n_waves)])

    def _work(self, linear: Floats) -> Floats:
        size = max((len(curve.mixing) for curve in self.curves.values()), default=0)
        return np.empty((size, linear.shape[1]), linear.dtype)

    def _linear(self, columns: Floats, dtype: DTypeLike) -> Floats:
        linear = np.array(columns.T, order="C")
        linear -= self.centre[:, None]
        linear /= self.scale[:, None]
        return linear.clip(-_FAR, _FAR, out=linear).astype(dtype, copy=False)

    def __call__(self, columns: Floats, dtype: DTypeLike = float) -> Floats:
        """Return the terms (n, d)."""
        linear = self._linear(columns, dtype)
        work = self._work(linear)
        curves = [c(linear[j], work) for j, c in self.curves.items()]
        bounded = np.clip(linear, -4, 4)
        parts = [np.ones_like(linear[:1]), linear, *(curve[:1] for curve in curves)]
        parts += [bounded[self.pairs[0]] * bounded[self.pairs[1]], *(curve[1:] for curve in curves)]
        return np.concatenate(parts).T

    def combine(self, columns: Floats, coefs: Floats) -> Floats:
        """Return ``coefs @ self(columns).T`` for ``coefs`` (m, d), in their precision."""
        level, slopes, squares, products, waves = (coefs[:, self.kinds == k] for k in range(5))
        multiplied = np.unique(self.pairs)
        (first, second) = self.pairs
        forms = np.zeros((len(coefs), len(multiplied), len(multiplied)), coefs.dtype)
        forms[:, multiplied.searchsorted(first), multiplied.searchsorted(second)] = products
        waves = waves.reshape(len(coefs), len(self.curves), -1 if self.curves else 0)
        sums = np.empty((len(coefs), len(columns)))
        for rows in blocks(len(columns), max(len(self.centre), 16)):
            linear = self._linear(columns[rows], coefs.dtype)
            work = self._work(linear)
            bounded = linear[multiplied]
            bounded.clip(-4, 4, out=bounded)
            total = level + slopes @ linear + np.einsum("mjn,jn->mn", forms @ bounded, bounded)
            for k, (j, curve) in enumerate(self.curves.items()):
                if (own := np.column_stack([squares[:, k], waves[:, k]])).any():
                    total += curve(linear[j], work, own)
            sums[:, rows] = total
        return sums


def describe_terms(sizes: Floats) -> str:
    """Name the blocks that a fit uses, given each one's effective number of parameters."""
    used = [name for name, size in zip(BLOCK_NAMES[1:], sizes[1:], strict=False) if size >= 0.5]
    return ", ".join(used) + " terms" if used else "level only"


def _crossed(columns: Floats, j: int, k: int) -> bool:
    """Say whether two binary columns have all four pairs of values. If not, a line fits them."""
    cells = 2 * (columns[:, j] == columns[0, j]) + (columns[:, k] == columns[0, k])
    return bool(np.bincount(cells, minlength=4).all())
