"""A ridge GLM in which each column's penalty is its own, so that a few strong ones stand out.

The columns' coefficients have a mixture of normals as their prior, whose weights are estimated, as
in Stephens's adaptive shrinkage. Each penalty is the one that gives the posterior mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from rcstat.nuisance import ridge
from rcstat.nuisance.features import Features
from rcstat.nuisance.glm import term_matrix
from rcstat.nuisance.jackknife import Jackknife
from rcstat.nuisance.sparse import is_wide
from rcstat.nuisance.tuning import Tuning
from rcstat.numerics.arrays import Bools, Floats, Ints, blocks, with_zeros
from rcstat.numerics.blocked import gram, score_products
from rcstat.numerics.newton import Evaluation

_LINEAR = 1
_VARIANCES = np.array([0, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6]) ** 2
_PRIOR_COUNTS = np.r_[5.0, np.full(len(_VARIANCES) - 1, 0.3)]  # In columns.
_EM_STEPS = 15
_DAMPING = 0.4
_CLEAR_GAIN = 2.0  # In log likelihood, beyond one unit for each parameter.


class _SparseTuning(Tuning):
    """Tunes the linear terms one by one, and the other blocks as usual.

    Attributes
    ----------
    kept : (p,)
        The share of each column's own estimate that its posterior mean keeps.
    steepness : (p,)
        That mean's derivative, over that share.
    """

    def __init__(self, blocks: Ints) -> None:
        super().__init__(blocks)
        self._own: Floats | None = None
        self._mixture = np.full(len(_VARIANCES), 1 / len(_VARIANCES))
        self.kept = np.zeros(np.count_nonzero(blocks == _LINEAR))
        self.steepness = np.ones_like(self.kept)

    @property
    def _is_linear(self) -> Bools:
        return self._blocks[self.columns] == _LINEAR

    @property
    def penalties(self) -> Floats:
        penalties = super().penalties
        if self._own is not None and self._is_linear.any():
            penalties[self._is_linear] = self._own
        return penalties

    def update(self, dispersion: Floats, effective: Floats, squares: Floats) -> Bools:
        if (linear := self._is_linear).any():
            before = self.penalties[linear]
            sizes = effective[linear].clip(1e-9, 1 - 1e-9)
            # What the data and the other columns' penalties say of each coefficient.
            curvatures = before * sizes / (1 - sizes)
            precisions = curvatures / dispersion[_LINEAR]
            self._shrink(precisions, precisions * squares[linear] / sizes**2)
            wanted = curvatures * (1 / self.kept - 1)
            self._own = (wanted ** (1 - _DAMPING) * before**_DAMPING).clip(1e-3, 1e12)
        return super().update(dispersion, effective, squares)

    def _shrink(self, precisions: Floats, squared_z: Floats) -> None:
        signals = np.outer(precisions, _VARIANCES)
        shares = signals / (1 + signals)
        likelihoods = softmax((squared_z[:, None] * shares - np.log1p(signals)) / 2, axis=1)
        for _ in range(_EM_STEPS):
            weights = likelihoods * self._mixture / (likelihoods @ self._mixture)[:, None]
            counts = weights.sum(axis=0) + _PRIOR_COUNTS
            self._mixture = counts / counts.sum()
        self.kept = (weights * shares).sum(axis=1).clip(1e-5, 1 - 1e-6)
        spread = (weights * (shares - self.kept[:, None]) ** 2).sum(axis=1)
        self.steepness = 1 + squared_z * spread / self.kept


@dataclass(frozen=True)
class SparseGLM:
    """A fit of some ``features``' terms, and after them of any unpenalised levels.

    Attributes
    ----------
    design : (n, d)
        The columns that were kept. The first ``len(columns)`` are those terms.
    relevance : (p,)
        Near 1 for a column that surely predicts the target, and near 0 for one that may not.
    size
        The effective number of parameters.
    """

    features: Features
    columns: Ints
    design: Floats
    coefs: Floats
    penalties: Floats
    at: Evaluation
    groups: Ints | None
    relevance: Floats
    steepness: Floats
    size: float

    @classmethod
    def of(
        cls,
        family: ridge.Family,
        covariates: Floats,
        target: Floats,
        weights: Floats,
        groups: Ints | None,
        levels: Floats | None = None,
    ) -> "SparseGLM":
        """Fit it, with any indicators ``levels`` (k, n).

        Squares, products and curves must clearly gain. Of many columns, only strong ones get them.
        """
        n, p = covariates.shape
        levels = np.empty((0, n)) if levels is None else levels

        def fitted(features: Features) -> SparseGLM:
            terms = np.vstack([term_matrix(features, covariates, np.arange(n)).T, levels]).T
            kinds = np.pad(features.kinds, (0, len(levels)))
            tuning = _SparseTuning(kinds)
            tuned = ridge.tune(family, terms, kinds, target, weights, groups, tuning)
            design = terms[:, tuned.columns]
            coefs = tuned.fit(design, target, weights, 1e-4).coefs
            at = family.loss(target, weights, design @ coefs)
            steepness = np.ones(len(kinds))
            steepness[1 : 1 + p] = tuning.steepness
            columns = tuned.columns[: len(coefs) - len(levels)]
            own = (
                tuned.penalties,
                at,
                groups,
                tuning.kept,
                steepness[tuned.columns],
                tuned.sizes.sum(),
            )
            return cls(features, columns, design, coefs, *own)

        straight = fitted(Features.straight(covariates))
        among = np.flatnonzero((straight.relevance > 0.5) | (not is_wide(n, p)))
        features = straight.features.with_bends(covariates, target[:, None], among)
        if len(features.kinds) == 1 + p:
            return straight
        bent = fitted(features)
        gain = (straight.at.value - bent.at.value) / straight.dispersion - bent.size + straight.size
        return bent if gain > _CLEAR_GAIN else straight

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The loss's curvature, and its scores' variance."""
        noise = score_products(self.design, self.at.residual, self.groups)
        return gram(self.design, self.at.curvature), noise

    @property
    def dispersion(self) -> float:
        """The scores' variance over the curvature."""
        curvature, noise = self._moments
        return float((np.trace(noise) + 1e-12) / np.trace(curvature))

    @property
    def predictor(self) -> Floats:
        """The training rows' linear predictor (n,), at the first of any levels."""
        width = len(self.columns)
        return self.design[:, :width] @ self.coefs[:width]

    @property
    def covariance(self) -> Floats:
        """That of the terms' coefficients, with their prior's variance."""
        curvature, noise = self._moments
        inverse = np.linalg.inv(curvature + np.diag(self.penalties))
        prior = np.diag(self.penalties) * self.dispersion
        width = len(self.columns)
        return (inverse @ (noise + prior) @ inverse)[:width, :width]

    def held_out(self, covariates: Floats, rows: Ints, labels: Ints) -> Floats:
        """Return the predictor of all rows, of which ``rows`` were fitted, without each one's unit.

        Leaving a row out lowers the level by its own outcome, which would rank the rows by that.
        So only the other terms move.
        """
        width = len(self.columns)
        jackknife = Jackknife.of(self.design, self.at, self.penalties, rows, labels)
        moves = (jackknife.moves * self.steepness)[:, :width]
        centre = self.at.curvature @ self.design[:, :width] / self.at.curvature.sum()
        coefs = with_zeros(self.coefs[:width], self.columns, len(self.features.kinds))
        predictor = self.features.combine(covariates, coefs[None])[0]
        for own in (jackknife.rows[block] for block in blocks(len(jackknife.rows), len(coefs))):
            terms = self.features(covariates[own])[:, self.columns] - centre
            predictor[own] += np.einsum("nd,nd->n", terms, moves[jackknife.units[own]])
        return predictor
