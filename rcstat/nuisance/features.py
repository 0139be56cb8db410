"""The terms that the penalised GLMs choose among."""

from dataclasses import dataclass

import numpy as np

from rcstat.numerics.arrays import Floats, Ints, spread, standardise, two_valued, with_intercept

BLOCK_NAMES = ("linear", "square", "product", "curve")
_MAX_MULTIPLIED = 12
_MAX_CURVED = 20
_LEVELS = np.linspace(0.005, 0.995, 23)


@dataclass(frozen=True)
class Curve:
    """Smooth, bounded functions of one column: its square, then cosines of rising frequency."""

    quantiles: Floats
    positions: Floats
    mixing: Floats

    @staticmethod
    def _raw(column: Floats, quantiles: Floats, positions: Floats, n_waves: int) -> Floats:
        angle = np.pi * np.interp(column, quantiles, positions)
        waves = np.cos(np.multiply.outer(angle, np.arange(1, n_waves + 1)))
        return with_intercept(column, np.clip(column, -4, 4) ** 2, waves)

    @classmethod
    def learn(cls, column: Floats, n_waves: int) -> "Curve":
        every = np.quantile(column, _LEVELS)
        quantiles, tie = np.unique(every.round(9), return_inverse=True)
        ranks = np.bincount(tie, _LEVELS) / np.bincount(tie)
        # Half rank, half value: detail goes where the rows are, and the tails are not starved.
        positions = (ranks + (quantiles - quantiles[0]) / (np.ptp(quantiles) or 1.0)) / 2
        raw = cls._raw(column, quantiles, positions, n_waves)
        # Each block keeps only what the simpler ones cannot express, so that tuning can drop it.
        mixing = np.eye(raw.shape[1])[:, 2:]
        mixing[:2, 0] = -np.linalg.lstsq(raw[:, :2], raw[:, 2], rcond=1e-8)[0]
        mixing[:3, 1:] = -np.linalg.lstsq(raw[:, :3], raw[:, 3:], rcond=1e-8)[0]
        mixing[:, 1:] *= 3 / np.arange(1, n_waves + 1).clip(3)
        return cls(quantiles, positions, mixing)

    def __call__(self, column: Floats) -> Floats:
        n_waves = len(self.mixing) - 3
        return self._raw(column, self.quantiles, self.positions, n_waves) @ self.mixing


@dataclass(frozen=True)
class Features:
    """Linear terms, squares, products and curves of the columns, free of the columns' units."""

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
        scale = np.where(binary & (half_range > 0), half_range, spread(columns))
        centre = columns.mean(axis=0)
        relevance = ((standardise(columns).T @ standardise(targets)) ** 2).sum(axis=1)
        ranked = np.argsort(-(relevance / len(columns) ** 2).round(12), kind="stable")
        multiplied = np.sort(ranked[:_MAX_MULTIPLIED])
        pairs = multiplied[np.array(np.triu_indices(len(multiplied), 1))]
        n_waves = 4 if len(columns) < 2000 else 6
        curves = {
            int(j): Curve.learn((columns[:, j] - centre[j]) / scale[j], n_waves)
            for j in np.sort(ranked[~binary[ranked]][:_MAX_CURVED])
        }
        return cls(centre, scale, pairs, curves)

    def __call__(self, columns: Floats) -> tuple[Floats, Ints]:
        """Return the terms (n, d), and each one's place (d,) in ``BLOCK_NAMES``."""
        linear = (columns - self.centre) / self.scale
        bounded = np.clip(linear, -4, 4)
        curves = [curve(linear[:, j]) for j, curve in self.curves.items()]
        parts = [
            (0, linear),
            *((1, curve[:, :1]) for curve in curves),
            (2, bounded[:, self.pairs[0]] * bounded[:, self.pairs[1]]),
            *((3, curve[:, 1:]) for curve in curves),
        ]
        blocks = np.concatenate([np.full(part.shape[1], block) for block, part in parts])
        return np.column_stack([part for _, part in parts]), blocks
