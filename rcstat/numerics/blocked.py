"""Sums over a design matrix in blocks of rows, so that no pass copies it whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcstat.numerics.arrays import Floats, Ints, blocks
from rcstat.numerics.tabulated import Tabulated

_SMALL = 2**17


@dataclass(frozen=True)
class Stacked:
    """Matrices on top of each other. Each fills some of ``width`` columns; the rest are zero.

    They may be held in single precision. Their sums are still taken in double.
    """

    matrices: list[Floats]
    places: list[Ints]
    width: int

    __array_ufunc__ = None  # Makes ``array @ self`` come here.

    @classmethod
    def plain(cls, matrix: Floats) -> "Stacked":
        """Return one matrix as it is."""
        return cls([matrix], [np.arange(matrix.shape[1])], matrix.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the whole."""
        return sum(map(len, self.matrices)), self.width

    def compact(self) -> "Design":
        """Return a plain array if that is small, since it is then the faster form."""
        return self if self.shape[0] * self.width > _SMALL else dense(self)

    def __matmul__(self, coefs: Floats) -> Floats:
        products = np.empty(self.shape[0])
        for rows, places, matrix in pieces(self):
            products[rows] = matrix @ coefs[places]
        return products

    def __rmatmul__(self, values: Floats) -> Floats:
        sums = np.zeros(self.width)
        for rows, places, matrix in pieces(self):
            sums[places] += values[rows] @ matrix
        return sums


Design = Floats | Stacked | Tabulated


def pieces(design: Design) -> Iterator[tuple[slice, Ints, Floats]]:
    """Yield blocks of rows: where they are, which columns they fill, and their values."""
    if not isinstance(design, Stacked):
        every = np.arange(design.shape[1])
        yield from ((rows, every, design[rows]) for rows in blocks(*design.shape))
        return
    first = 0
    for matrix, places in zip(design.matrices, design.places, strict=True):
        for rows in blocks(*matrix.shape):
            block = matrix[rows].astype(float, copy=False)
            yield slice(first, first + len(block)), places, block
            first += len(block)


def dense(design: Design) -> Floats:
    """Return a design as a plain array."""
    if isinstance(design, np.ndarray):
        return design
    whole = np.zeros(design.shape, order="F")
    for rows, places, matrix in pieces(design):
        whole[rows, places] = matrix
    return whole


def gram(design: Any, weights: Floats) -> Floats:
    """Return the sum over rows of ``weight * x x'``, of a ``Design`` or of what has its own."""
    if hasattr(design, "gram"):
        return design.gram(weights)
    if not isinstance(design, Stacked) and design.size <= _SMALL:
        return _gram(design, weights)
    sums = np.zeros((design.shape[1],) * 2)
    for rows, places, matrix in pieces(design):
        sums[_square(places, len(sums))] += _gram(matrix, weights[rows])
    return sums


def _gram(matrix: Floats, weights: Floats) -> Floats:
    if matrix.shape[1] < 16 or weights.min(initial=0) < 0:
        return (matrix.T * weights) @ matrix
    # NumPy sees that this product is symmetric, and does half the work.
    scaled = matrix.T * np.sqrt(weights)
    return scaled @ scaled.T


def _square(places: Ints, width: int) -> Any:
    return np.s_[:, :] if len(places) == width else np.ix_(places, places)


def quadratic_forms(design: Design, matrix: Floats) -> Floats:
    """Return ``x' matrix x`` for each row."""
    forms = np.empty(design.shape[0])
    for rows, places, block in pieces(design):
        forms[rows] = np.einsum("ij,ij->i", block @ matrix[_square(places, len(matrix))], block)
    return forms


def cluster_sums(design: Design, weights: Floats, groups: Ints) -> Floats:
    """Return the sum (G, d) within each cluster of ``weight * x``."""
    sums = np.zeros((design.shape[1], groups.max(initial=-1) + 1))
    for rows, places, block in pieces(design):
        for place, column in zip(places, block.T * weights[rows], strict=True):
            np.add.at(sums[place], groups[rows], column)
    return sums.T


def score_products(design: Design, residual: Floats, groups: Ints | None) -> Floats:
    """Return the total (d, d) of ``s s'``, where s is a row's or a cluster's ``residual * x``."""
    if groups is None:
        return gram(design, residual**2)
    sums = cluster_sums(design, residual, groups)
    return sums.T @ sums
