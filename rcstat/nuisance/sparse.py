"""The GLMs' terms where there are many columns: a lasso picks those that stand out."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from rcstat.nuisance.features import BLOCK_NAMES, Features, Values
from rcstat.numerics.arrays import Bools, Floats, Ints, column_scales
from rcstat.numerics.screening import screen, standard

_FEW = 20
_ROWS_FOR_EACH = 50
_MOST_DENSE = 500
_MOST_FAINT = 300


def is_wide(n_rows: int, n_columns: int) -> bool:
    """Say whether one ridge penalty for all columns would shrink the few strong ones too far."""
    return n_columns > min(max(_FEW, n_rows / _ROWS_FOR_EACH), _MOST_DENSE)


def strong_columns(columns: Floats, targets: Floats, weights: Floats, groups: Ints | None) -> Ints:
    """Return the columns (n, p) that predict any of the ``targets`` (n, k). There is always one."""
    points = standard(columns, weights)
    chosen = np.concatenate([screen(points, target, weights, groups) for target in targets.T])
    if len(chosen):
        return np.unique(chosen)
    return np.array([np.abs((weights * targets[:, 0]) @ points).argmax()])


@dataclass(frozen=True)
class SparseFeatures:
    """All the ``features`` of the ``strong`` columns, and then the ``faint`` ones as they are.

    The faint ones, which the lasso left out, share a penalty of their own, so many small effects
    still count together.
    """

    strong: Ints
    features: Features
    faint: Ints
    centre: Floats
    scale: Floats

    @property
    def kinds(self) -> Ints:
        """Each term's place (d,) in ``BLOCK_NAMES``."""
        return np.r_[self.features.kinds, np.full(len(self.faint), BLOCK_NAMES.index("faint"))]

    def without_bends(self) -> "SparseFeatures":
        """Leave out the squares, products and curves."""
        return replace(self, features=self.features.without_bends())

    def reading(self, places: list[int]) -> Bools:
        """Mark the terms (d,) that are made from any of some columns."""
        among_strong = np.flatnonzero(np.isin(self.strong, places)).tolist()
        return np.r_[self.features.reading(among_strong), np.isin(self.faint, places)]

    def _faint_terms(self, columns: Floats) -> Floats:
        return ((columns[:, self.faint] - self.centre) / self.scale).clip(-4, 4)

    def __call__(self, columns: Floats, dtype: DTypeLike = float) -> Floats:
        """Return the terms (n, d)."""
        parts = (self.features(columns[:, self.strong], dtype), self._faint_terms(columns))
        return np.concatenate([part.T for part in parts], dtype=dtype).T

    def combine(self, columns: Floats, coefs: Floats) -> Floats:
        """Return ``coefs @ self(columns).T`` for ``coefs`` (m, d)."""
        first, rest = np.hsplit(coefs, [len(self.features.kinds)])
        strong = self.features.combine(columns[:, self.strong], first)
        return strong + rest @ self._faint_terms(columns).T

    def sums(self, columns: Floats, coefs: Floats, values: Values) -> Floats:
        """As ``Features.sums``."""
        first, rest = np.hsplit(coefs, [len(self.features.kinds)])
        of_faint = np.zeros(rest.shape)

        def with_faint(rows: slice, combined: Floats) -> Floats:
            faint = self._faint_terms(columns[rows])
            own = values(rows, combined + rest @ faint.T)
            of_faint[:] += own @ faint
            return own

        strong = self.features.sums(columns[:, self.strong], first, with_faint)
        return np.hstack([strong, of_faint])


AnyFeatures = Features | SparseFeatures


def learn_features(
    columns: Floats,
    targets: Floats,
    weights: Floats,
    groups: Ints | None,
    treated: Bools | None = None,
    steps: dict[int, Floats] | None = None,
) -> AnyFeatures:
    """Lay out terms for ``columns`` (n, p), by which to learn any of the ``targets`` (n, k).

    Where the first target is wanted under each arm, what modifies the arm's effect is strong too.
    ``steps`` holds the values of any columns that get an indicator for each.
    """
    steps = steps or {}
    if not is_wide(*columns.shape):
        return Features.learn(columns, targets).with_steps(steps)
    if treated is not None:
        effect = (targets[:, 0] - targets[:, 0].mean()) * (treated - treated.mean())
        targets = np.column_stack([targets, effect])
    strong = np.union1d(strong_columns(columns, targets, weights, groups), np.array([*steps], int))
    faint = np.setdiff1d(np.arange(columns.shape[1]), strong)
    if len(faint) > _MOST_FAINT:
        faint = faint[:0]
    rest = columns[:, faint]
    steps = {int(strong.searchsorted(j)): values for j, values in steps.items()}
    features = Features.learn(columns[:, strong], targets).with_steps(steps)
    return SparseFeatures(strong, features, faint, rest.mean(axis=0), column_scales(rest))
