"""A ridge multinomial logit, for the propensity of each of three or more arms."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from rcstat.nuisance.tuning import Tuning
from rcstat.numerics.arrays import Floats, Ints, take_rows
from rcstat.numerics.blocked import cluster_sums, gram
from rcstat.numerics.newton import line_search

_MOST_STEPS = 25
_CLOSE = 1.0  # In log-likelihood units. One more Newton step follows.
_contrasts = cache(helmert)


class Point(NamedTuple):
    """Coefficients (K - 1, d), their probabilities (K, n), and minus the log likelihood."""

    coefs: Floats
    probabilities: Floats
    loss: float


@dataclass(frozen=True)
class Likelihood:
    """Some rows' terms (n, d), arms (n,) and weights (n,).

    Coefficients belong to orthonormal contrasts between the K arms. So a penalty on them treats
    all arms alike, and the fit does not depend on which is the control.
    """

    design: Floats
    arm: Ints
    weights: Floats

    def take(self, rows: Ints) -> "Likelihood":
        """Return that of the given rows."""
        return Likelihood(take_rows(self.design, rows), self.arm[rows], self.weights[rows])

    def at(self, coefs: Floats) -> Point:
        """Evaluate it."""
        logs = from_contrasts(coefs @ self.design.T)
        logs -= logs.max(axis=0)
        odds = np.exp(logs)
        totals = odds.sum(axis=0)
        own = logs[self.arm, np.arange(len(self.arm))] - np.log(totals)
        return Point(coefs, odds / totals, -float(self.weights @ own))

    def residuals(self, probabilities: Floats) -> Floats:
        """Return each row's weighted residual (K - 1, n) in each contrast."""
        contrasts = _contrasts(len(probabilities))
        return self.weights * (contrasts[:, self.arm] - contrasts @ probabilities)

    def hessian(self, probabilities: Floats) -> Floats:
        """Return the Hessian in the flattened coefficients, as a sum over pairs of arms."""
        contrasts = _contrasts(len(probabilities))
        pairs = list(combinations(range(len(probabilities)), 2))
        grams = [
            gram(self.design, self.weights * probabilities[a] * probabilities[b]) for a, b in pairs
        ]
        gaps = np.array([contrasts[:, a] - contrasts[:, b] for a, b in pairs])
        blocks = np.tensordot(gaps[:, :, None] * gaps[:, None], grams, (0, 0))
        return blocks.transpose(0, 2, 1, 3).reshape(len(contrasts) * self.design.shape[1], -1)

    def along(self, start: Point, step: Floats, penalties: Floats) -> Point:
        """Search along a step, for any fall in the penalised loss."""

        def penalised(point: Point) -> tuple[float, Point]:
            return point.loss + float((penalties * point.coefs**2).sum()) / 2, point

        value, _ = penalised(start)
        found = line_search(lambda share: penalised(self.at(start.coefs + share * step)), value, 0)
        return found or start


def from_contrasts(values: Floats) -> Floats:
    """Turn predictors (K - 1, n) into log probabilities (K, n), up to a constant by row."""
    return _contrasts(len(values) + 1).T @ values


@dataclass(frozen=True)
class Multinomial:
    """A tuned fit: the ``columns`` that were kept, and the rest as in ``ridge.Ridge``."""

    columns: Ints
    penalties: Floats
    coefs: Floats
    sizes: Floats

    @classmethod
    def tune(
        cls, rows: Likelihood, n_arms: int, blocks: Ints, groups: Ints | None
    ) -> "Multinomial":
        """Find one penalty for each of the columns' ``blocks``, as ``ridge.tune`` does.

        For speed, the Hessian is taken as the product of one for the arms and one for the terms.
        """
        tuning = Tuning(blocks, n_arms - 1)
        contrasts = _contrasts(n_arms)
        coefs = np.zeros((n_arms - 1, len(blocks)))
        coefs[:, 0] = contrasts @ np.log(np.bincount(rows.arm, rows.weights, n_arms) + 0.5)
        here = rows.at(coefs)
        terms = gram(rows.design, rows.weights)

        def of_arms() -> tuple[Floats, Floats]:
            weighted = here.probabilities * rows.weights / rows.weights.sum()
            covariance = np.diag(weighted.sum(axis=1)) - weighted @ here.probabilities.T
            return np.linalg.eigh(contrasts @ covariance @ contrasts.T)

        variances = _score_variances(rows.design, rows.residuals(here.probabilities), groups)
        first = tuning.dispersion(variances, of_arms()[0].sum() * terms.diagonal())
        for turn in tuning.rounds(first):
            scales, axes = of_arms()
            residuals = rows.residuals(here.probabilities)
            if turn == 1:  # By now the terms have taken up most of what they explain.
                variances = _score_variances(rows.design, residuals, groups)
            dispersion = tuning.dispersion(variances, scales.sum() * terms.diagonal())
            penalties = tuning.penalties
            inverses = np.linalg.inv(np.multiply.outer(scales, terms) + np.diag(penalties))
            descent = axes.T @ (residuals @ rows.design - penalties * here.coefs)
            here = rows.along(here, axes @ np.einsum("kij,kj->ki", inverses, descent), penalties)
            effective = (1 - penalties * np.einsum("kii->ki", inverses)).sum(axis=0)
            keep = tuning.update(dispersion, effective, (here.coefs**2).sum(axis=0))
            if not keep.all():
                variances = variances[keep]
                terms = terms[np.ix_(keep, keep)]
                rows = replace(rows, design=rows.design.T[keep].T)
                here = rows.at(here.coefs[:, keep])
        return cls(tuning.columns, tuning.penalties, here.coefs, tuning.sizes)

    def leave_fold_out(self, rows: Likelihood, folds: list[Ints]) -> tuple[list[Floats], bool]:
        """Fit the kept columns, and take one Newton step from there without each of the folds.

        Return those coefficients, and whether the fit converged.
        """
        parts = [rows.take(fold) for fold in folds]
        here = rows.at(self.coefs)
        for _ in range(_MOST_STEPS):
            start = here.coefs
            pulls = []
            curvatures = []
            for part, fold in zip(parts, folds, strict=True):
                pulls.append((part.residuals(here.probabilities[:, fold]) @ part.design).ravel())
                curvatures.append(part.hessian(here.probabilities[:, fold]))
            descent = sum(pulls) - (self.penalties * start).ravel()
            hessian = sum(curvatures) + np.diag(np.tile(self.penalties, len(start)))
            step = np.linalg.solve(hessian, descent)
            if converged := bool(descent @ step < _CLOSE):
                break
            here = rows.along(here, step.reshape(start.shape), self.penalties)
        steps = (
            np.linalg.solve(hessian - curvature, descent - pull)
            for pull, curvature in zip(pulls, curvatures, strict=True)
        )
        return [start + step.reshape(start.shape) for step in steps], converged

    def refined(self, rows: Likelihood, start: Floats, scores: list[Floats]) -> list[Floats]:
        """Step from a subsample's fit to that of all rows but each fold's, given their ``scores``.

        The subsample's ``rows`` are weighted to stand for all, and give the Hessian.
        """
        hessian = rows.hessian(rows.at(start).probabilities) * (1 - 1 / len(scores))
        inverse = np.linalg.inv(hessian + np.diag(np.tile(self.penalties, len(start))))
        descent = sum(scores) - self.penalties * start
        return [start + (inverse @ (descent - own).ravel()).reshape(start.shape) for own in scores]


def _score_variances(design: Floats, residuals: Floats, groups: Ints | None) -> Floats:
    """Return the variance (d,) of each term's scores, summed over the contrasts."""
    if groups is None:
        return np.einsum("ij,ij,i->j", design, design, (residuals**2).sum(axis=0))
    return np.sum([cluster_sums(design, each, groups) ** 2 for each in residuals], axis=(0, 1))
