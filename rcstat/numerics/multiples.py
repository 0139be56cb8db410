"""A design whose columns are multiples of fewer terms, as a term's product with the arm is."""

from dataclasses import dataclass

import numpy as np

from rcstat.numerics.arrays import Floats, Ints, blocks
from rcstat.numerics.blocked import cluster_sums, gram


@dataclass(frozen=True)
class Multiples:
    """Column j is ``terms[:, columns[j]]``, times ``factors[k, j]`` on the k-th of some ``runs``.

    Its sums cost no more than those of the terms (n, d), which may be in single precision.
    """

    terms: Floats
    runs: list[slice]
    columns: Ints
    factors: Floats

    __array_ufunc__ = None  # Makes ``array @ self`` come here.

    @classmethod
    def plain(cls, terms: Floats) -> "Multiples":
        """Return the terms as they are."""
        n, d = terms.shape
        return cls(terms, [slice(0, n)], np.arange(d), np.ones((1, d)))

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the whole."""
        return len(self.terms), len(self.columns)

    def keeping(self, kept: Ints) -> "Multiples":
        """Return some of the columns."""
        used, columns = np.unique(self.columns[kept], return_inverse=True)
        terms = self.terms if len(used) == self.terms.shape[1] else self.terms.T[used].T
        return Multiples(terms, self.runs, columns, self.factors[:, kept])

    def _narrow(self, values: Floats) -> Floats:
        return values.astype(self.terms.dtype, copy=False)

    def by_run(self, coefs: Floats) -> Floats:
        """Return the terms' coefficients (k, d) on each run."""
        width = self.terms.shape[1]
        return np.array([np.bincount(self.columns, each * coefs, width) for each in self.factors])

    def __matmul__(self, coefs: Floats) -> Floats:
        product = np.empty(len(self.terms))
        for rows, own in zip(self.runs, self._narrow(self.by_run(coefs)), strict=True):
            product[rows] = self.terms[rows] @ own
        return product

    def __rmatmul__(self, values: Floats) -> Floats:
        values = self._narrow(values)
        by_run = np.array([values[rows] @ self.terms[rows] for rows in self.runs])
        return (by_run[:, self.columns] * self.factors).sum(axis=0)

    def __getitem__(self, rows: Ints) -> Floats:
        run = np.searchsorted([each.stop for each in self.runs], rows, "right")
        return self.terms[rows][..., self.columns] * self.factors[run]

    def gram(self, weights: Floats) -> Floats:
        """Return the sum over rows of ``weight * x x'``."""
        weights = self._narrow(weights)
        sums = np.zeros((len(self.columns),) * 2)
        for rows, factors in zip(self.runs, self.factors, strict=True):
            own = gram(self.terms[rows], weights[rows])
            sums += own[self.columns][:, self.columns] * np.outer(factors, factors)
        # Rounding must not leave nearly equal terms a negative curvature.
        sums.flat[:: len(sums) + 1] *= 1 + 100 * float(np.finfo(self.terms.dtype).eps)
        return sums

    def score_squares(self, residual: Floats, groups: Ints | None) -> Floats:
        """Return each column's sum of squares of ``residual * x``, by row or by cluster."""
        if groups is None:
            squares = self._narrow(residual**2)
            by_run = np.zeros((len(self.runs), self.terms.shape[1]))
            for own, run in zip(by_run, self.runs, strict=True):
                terms = self.terms[run]
                for rows in blocks(*terms.shape):
                    own += squares[run][rows] @ terms[rows] ** 2
            return (by_run[:, self.columns] * self.factors**2).sum(axis=0)
        sums = np.zeros((groups.max() + 1, len(self.columns)))
        for rows, factors in zip(self.runs, self.factors, strict=True):
            part = cluster_sums(self.terms[rows], residual[rows], groups[rows])
            sums[: len(part)] += part[:, self.columns] * factors
        return (sums**2).sum(axis=0)

    def crossed_forms(self, matrix: Floats) -> Floats:
        """Return ``z' matrix x`` (k, n), where z is the row x as it would be on each run."""
        maps = (np.arange(self.terms.shape[1])[:, None] == self.columns) * self.factors[:, None]
        forms = np.empty((len(self.runs), len(self.terms)))
        for run, own in zip(self.runs, maps, strict=True):
            inner = self._narrow(maps @ (matrix @ own.T))
            terms = self.terms[run].T
            for rows in blocks(*terms.T.shape):
                block = terms[:, rows]
                forms[:, run][:, rows] = np.einsum("kjn,jn->kn", inner @ block, block)
        return forms
