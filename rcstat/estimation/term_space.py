"""The coordinates in which a sparse index is estimated."""

from dataclasses import dataclass

import numpy as np

from rcstat.estimation.index import LEVEL_PRECISION
from rcstat.estimation.space import PRIOR_SD
from rcstat.numerics.arrays import Floats, Ints, with_intercept
from rcstat.numerics.blocked import gram
from rcstat.numerics.lasso import Groups
from rcstat.numerics.screening import make_standard

_NULL = 1e-10


@dataclass(frozen=True)
class TermSpace:
    """Each term's columns, whitened among themselves. Units and codings then change nothing.

    Attributes
    ----------
    design : (n, 1 + p)
        A constant, and the whitened columns.
    terms
        Each term's places among the p columns.
    whiteners
        For each term, the map (k, k) from its coefficients here to its slopes.
    """

    design: Floats
    terms: list[Ints]
    whiteners: list[Floats]

    @classmethod
    def of(cls, covariates: Floats, terms: list[Ints], weights: Floats) -> "TermSpace":
        """Whiten ``covariates`` (n, p) under some weights. What does not vary becomes zero."""
        shares = weights / weights.sum()
        design = with_intercept(covariates)
        points = design[:, 1:]
        scale = make_standard(points, weights)
        whiteners: list[Floats] = []
        for places in terms:
            root = np.ones((1, 1))
            if len(places) > 1:
                values, vectors = np.linalg.eigh(gram(points[:, places], shares))
                root = (vectors / np.sqrt(np.where(values > _NULL, values, np.inf))) @ vectors.T
                points[:, places] = points[:, places] @ root
            whiteners.append(root / scale[places, None])
        return cls(design, terms, whiteners)

    @property
    def points(self) -> Floats:
        """The whitened columns (n, p)."""
        return self.design[:, 1:]

    @property
    def prior(self) -> Floats:
        """The precision (1 + p,) of each coefficient's weak prior."""
        return np.r_[LEVEL_PRECISION, np.full(self.points.shape[1], PRIOR_SD**-2)]

    @property
    def labels(self) -> Ints:
        """Each column's term (p,)."""
        labels = np.empty(self.points.shape[1], dtype=int)
        for label, places in enumerate(self.terms):
            labels[places] = label
        return labels

    def groups(self, kept: list[int]) -> Groups:
        """Return the penalty of the design's columns. The level and the ``kept`` terms are free."""
        weights = np.sqrt([len(places) for places in self.terms])
        weights[kept] = 0
        return Groups(np.r_[0, 1 + self.labels], np.r_[0, weights])

    def coordinates(self, covariates: Floats, weights: Floats) -> Floats:
        """Return the map (p, p) from slopes to coefficients here, given what was whitened."""
        shares = weights / weights.sum()
        found = np.zeros((covariates.shape[1],) * 2)
        for places in self.terms:
            own = covariates[:, places] - shares @ covariates[:, places]
            found[np.ix_(places, places)] = (self.points[:, places].T * shares) @ own
        return found

    def slopes(self, coefs: Floats) -> Floats:
        """Turn coefficients (..., p) of the whitened columns into slopes."""
        slopes = np.empty_like(coefs)
        for places, whitener in zip(self.terms, self.whiteners, strict=True):
            slopes[..., places] = coefs[..., places] @ whitener.T
        return slopes
