"""The terms that the penalised GLMs choose among."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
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

BLOCK_NAMES = ("level", "linear", "square", "product", "curve", "step", "faint")
_SQUARE, _PRODUCT, _CURVE, STEP = range(2, 6)
Values = Callable[[slice, Floats], Floats]
_MAX_MULTIPLIED = 12
_MAX_CURVED = 20
GRID = 2048
BOUNDED = 4  # Squares and products hold a column within so many standard deviations.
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
        grid = np.linspace(self.quantiles[0], self.quantiles[-1], GRID + 1)
        values = np.cos(np.pi * np.interp(grid, self.quantiles, self.positions))
        return np.array([values, np.append(np.diff(values), 0.0)])

    def first_cosine(self, column: Floats) -> Floats:
        """Return it, in the column's precision."""
        low, high = self.quantiles[[0, -1]].tolist()
        values, steps = self._table.astype(column.dtype, copy=False)
        place = (np.clip(column, low, high) - low) * (GRID / ((high - low) or 1.0))
        below = np.floor(place)
        cell = below.astype(np.intp)
        return values.take(cell) + (place - below) * steps.take(cell)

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
        raw = np.vstack([np.ones_like(column), column, *_plain_curves([curve], column[None])])
        mixing = curve.mixing
        moments = raw[:3] @ raw.T / len(column) + 1e-9 * np.eye(3, len(raw))
        # Each block keeps only what the simpler ones cannot express, so that tuning can drop it.
        mixing[:2, 0] = -np.linalg.solve(moments[:2, :2], moments[:2, 2])
        mixing[:3, 1:] = -np.linalg.solve(moments[:, :3], moments[:, 3:])
        mixing[:, 1:] *= 3 / np.maximum(np.arange(1, n_waves + 1), 3)
        return curve


def _plain_curves(curves: list[Curve], columns: Floats, out: Floats | None = None) -> Floats:
    """Return the squares and then the cosines (1 + k, c, n) of some standardised columns (c, n)."""
    if out is None:
        out = np.empty((len(curves[0].mixing) - 2, *columns.shape), columns.dtype)
    np.minimum(columns**2, BOUNDED**2, out=out[0])
    if len(out) > 1:
        for own, curve, column in zip(out[1], curves, columns, strict=True):
            own[:] = curve.first_cosine(column)
        doubled = 2 * out[1]
        for k in range(2, len(out)):  # cos(k a) = 2 cos(a) cos((k - 1) a) - cos((k - 2) a)
            np.multiply(doubled, out[k - 1], out=out[k])
            out[k] -= out[k - 2] if k > 2 else 1
    return out


@dataclass(frozen=True)
class Features:
    """A constant, and linear terms, squares, products and curves, free of the columns' units.

    A column in ``steps`` also has an indicator for each of its values, between which it is cut.
    """

    centre: Floats
    scale: Floats
    pairs: Ints
    curves: dict[int, Curve]
    steps: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def learn(cls, columns: Floats, targets: Floats) -> "Features":
        """Lay out all the terms for ``columns`` (n, p), by which to learn ``targets`` (n, k)."""
        return cls.straight(columns).with_bends(columns, targets, np.arange(columns.shape[1]))

    @classmethod
    def straight(cls, columns: Floats) -> "Features":
        """Lay out only the linear ones."""
        # By its standard deviation, a rare level would be allowed a huge effect.
        half_range = np.ptp(columns, axis=0) / 2
        scale = np.where(two_valued(columns) & (half_range > 0), half_range, column_scales(columns))
        return cls(columns.mean(axis=0), scale, np.empty((2, 0), int), {})

    def with_bends(self, columns: Floats, targets: Floats, among: Ints) -> "Features":
        """Add the squares, products and curves of the columns at some places.

        Where there are too many to multiply or curve them all, those most correlated with any of
        the ``targets`` come first.
        """
        binary = two_valued(columns)
        if len(among) > _MAX_MULTIPLIED:
            relevance = ((standardise(columns).T @ standardise(targets)) ** 2).sum(axis=1)[among]
            among = among[np.argsort(-(relevance / len(columns) ** 2).round(12), kind="stable")]
        multiplied = np.sort(among[:_MAX_MULTIPLIED])
        pairs = multiplied[np.array(np.triu_indices(len(multiplied), 1))]
        n_waves = 4 if len(columns) < 2000 else 6
        curves = {
            int(j): Curve.learn((columns[:, j] - self.centre[j]) / self.scale[j], n_waves)
            for j in np.sort(among[~binary[among]][:_MAX_CURVED])
        }
        useful = [not (binary[j] and binary[k]) or _crossed(columns, j, k) for j, k in pairs.T]
        return replace(self, pairs=pairs[:, np.array(useful, dtype=bool)], curves=curves)

    def with_steps(self, values: dict[int, Floats]) -> "Features":
        """Give an indicator to each of the sorted ``values`` of some columns."""
        return replace(self, steps={j: (own[1:] + own[:-1]) / 2 for j, own in values.items()})

    def without_bends(self) -> "Features":
        """Leave out the squares, products and curves."""
        return replace(self, pairs=self.pairs[:, :0], curves={})

    @property
    def _n_steps(self) -> Ints:
        return np.array([len(cuts) + 1 for cuts in self.steps.values()], int)

    def _cells(self, columns: Floats) -> list[Ints]:
        """Return each row's place among the indicators, for each column that has them."""
        firsts = np.cumsum(self._n_steps) - self._n_steps
        cuts = zip(firsts, self.steps.items(), strict=True)
        return [first + own.searchsorted(columns[:, j]) for first, (j, own) in cuts]

    @cached_property
    def kinds(self) -> Ints:
        """Each term's place (d,) in ``BLOCK_NAMES``."""
        n_waves = sum(curve.mixing.shape[1] - 1 for curve in self.curves.values())
        counts = [1, len(self.centre), len(self.curves), self.pairs.shape[1], n_waves]
        return np.repeat(np.arange(STEP + 1), [*counts, self._n_steps.sum()])

    def reading(self, places: list[int]) -> Bools:
        """Mark the terms (d,) that are made from any of some columns."""
        chosen = np.isin(np.arange(len(self.centre)), places)
        curved = chosen[list(self.curves)]
        n_waves = np.array([curve.mixing.shape[1] - 1 for curve in self.curves.values()], int)
        products = chosen[self.pairs].any(axis=0)
        waves = np.repeat(curved, n_waves)
        steps = np.repeat(chosen[list(self.steps)], self._n_steps)
        return np.concatenate([[False], chosen, curved, products, waves, steps])

    @cached_property
    def _mixing(self) -> Floats:
        """The map (d, r) from the ``_plain`` functions to the terms. Products and steps have 0."""
        p, c = len(self.centre), len(self.curves)
        kinds = self.kinds
        squares, waves = np.flatnonzero(kinds == _SQUARE), np.flatnonzero(kinds == _CURVE)
        mixing = np.zeros((len(kinds), 1 + p + c + len(waves)))
        mixing[: 1 + p, : 1 + p] = np.eye(1 + p)
        for k, (j, curve) in enumerate(self.curves.items()):
            terms = np.r_[squares[k], waves.reshape(c, -1)[k]]
            plain = np.r_[0, 1 + j, np.arange(1 + p + k, mixing.shape[1], c)]
            mixing[np.ix_(terms, plain)] = curve.mixing.T
        return mixing

    def _plain(self, columns: Floats, dtype: DTypeLike, with_waves: bool = True) -> Floats:
        """Return, as rows (r, n): 1, the standardised columns, their squares and their cosines."""
        p, c = len(self.centre), len(self.curves)
        plain = np.empty((self._mixing.shape[1] if with_waves else 1 + p + c, len(columns)), dtype)
        plain[0] = 1
        linear = columns.T - self.centre[:, None]
        linear /= self.scale[:, None]
        np.clip(linear, -_FAR, _FAR, out=plain[1 : 1 + p], casting="same_kind")
        if c:
            curved = plain[1 + p :].reshape((len(plain) - 1 - p) // c, c, len(columns))
            _plain_curves(list(self.curves.values()), plain[1:][list(self.curves)], curved)
        return plain

    def __call__(self, columns: Floats, dtype: DTypeLike = float) -> Floats:
        """Return the terms (n, d)."""
        kinds = self.kinds
        plain = self._plain(columns, dtype)
        first = 1 + len(self.centre)
        terms = np.zeros((len(kinds), len(columns)), dtype)
        terms[:first] = plain[:first]
        curved = np.isin(kinds, (_SQUARE, _CURVE))
        terms[curved] = self._mixing[curved].astype(dtype) @ plain
        bounded = np.clip(plain[1:first], -BOUNDED, BOUNDED)
        terms[kinds == _PRODUCT] = bounded[self.pairs[0]] * bounded[self.pairs[1]]
        for cells in self._cells(columns):
            terms[np.count_nonzero(kinds < STEP) + cells, np.arange(len(columns))] = 1
        return terms.T

    def combine(self, columns: Floats, coefs: Floats) -> Floats:
        """Return ``coefs @ self(columns).T`` for ``coefs`` (m, d), in their precision."""
        combined = np.empty((len(coefs), len(columns)))
        with_waves = bool(coefs[:, self.kinds == _CURVE].any())
        for rows, own, *_ in self._by_blocks(columns, coefs, with_waves):
            combined[:, rows] = own
        return combined

    def sums(self, columns: Floats, coefs: Floats, values: Values) -> Floats:
        """Return the terms' sums (k, d), each times ``values(rows, combined)`` (k, rows).

        Those are a function of what ``combine`` gives, so that the terms are made only once.
        """
        kinds = self.kinds
        first, second = np.unique(self.pairs, return_inverse=True)[1].reshape(2, -1)
        sums = np.zeros((len(coefs), len(kinds)))
        for rows, combined, plain, bounded in self._by_blocks(columns, coefs, with_waves=True):
            own = values(rows, combined).astype(coefs.dtype)
            sums += own @ plain.T @ self._mixing.T
            products = np.array([(bounded * each) @ bounded.T for each in own])
            sums[:, kinds == _PRODUCT] += products[:, first, second]
            for cells in self._cells(columns[rows]):
                sums[:, kinds == STEP] += [np.bincount(cells, v, self._n_steps.sum()) for v in own]
        return sums

    def _by_blocks(
        self, columns: Floats, coefs: Floats, with_waves: bool
    ) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Yield some rows, their combined terms, their plain functions and what is multiplied."""
        multiplied, places = np.unique(self.pairs, return_inverse=True)
        first, second = places.reshape(2, -1)
        forms = np.zeros((len(coefs), len(multiplied), len(multiplied)), coefs.dtype)
        forms[:, first, second] = coefs[:, self.kinds == _PRODUCT]
        steps = coefs[:, self.kinds == STEP]
        of_plain = (coefs @ self._mixing).astype(coefs.dtype)
        for rows in blocks(len(columns), max(len(self.centre), 32)):
            plain = self._plain(columns[rows], coefs.dtype, with_waves)
            bounded = plain[1 + multiplied].clip(-BOUNDED, BOUNDED)
            combined = of_plain[:, : len(plain)] @ plain
            combined += np.einsum("mjn,jn->mn", forms @ bounded, bounded)
            for cells in self._cells(columns[rows]):
                combined += steps[:, cells]
            yield rows, combined, plain, bounded


def describe_terms(sizes: Floats) -> str:
    """Name the blocks that a fit uses, given each one's effective number of parameters."""
    used = [name for name, size in zip(BLOCK_NAMES[1:], sizes[1:], strict=False) if size >= 0.5]
    return ", ".join(used) + " terms" if used else "level only"


def _crossed(columns: Floats, j: int, k: int) -> bool:
    """Say whether two binary columns have all four pairs of values. If not, a line fits them."""
    cells = 2 * (columns[:, j] == columns[0, j]) + (columns[:, k] == columns[0, k])
    return bool(np.bincount(cells, minlength=4).all())
