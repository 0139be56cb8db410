"""One Newton step over all rows, with the sandwich and the steps that leave out each fold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rcstat.distributed.scoring import Pair
from rcstat.estimation.sandwich import (
    InfluenceSizes,
    cluster_curvatures,
    cluster_factors,
    model_variances,
    row_factors,
)
from rcstat.numerics.arrays import Floats, sum_by_cluster
from rcstat.numerics.blocked import cluster_sums, gram, quadratic_forms

Design = TypeVar("Design", bound=Callable[[Floats], Floats])
MOST_STEPS = 15
_SETTLED = 0.5  # A step that moves no estimate by more standard errors than this is the last.
_EXACT = 0.1
_SEEN = 20  # The rows that a cluster needs in the subsample, for its curvature to be taken there.


class NewtonSums(NamedTuple):
    """The sums of a loss at some coefficients (d,).

    Attributes
    ----------
    descents : (folds, d)
        Minus the gradient, in each fold.
    curvature, concave : (d, d)
        The Hessian, and the part of it that comes from negative outcomes.
    observed, modelled : (d, d)
        The two parts of the meat. With clusters the first is made from ``by_cluster``.
    by_cluster : (G, d + 2) or None
        Each cluster's score, its share of model-based variance, and its rows' leverage.
    """

    descents: Floats
    curvature: Floats
    concave: Floats
    observed: Floats
    modelled: Floats
    sizes: InfluenceSizes
    by_cluster: Floats | None


class RowScores(NamedTuple):
    """A design (n, d), and the factors (n,) that make its rows' observed and modelled scores."""

    design: Floats
    observed: Floats
    modelled: Floats


class Step(NamedTuple):
    """Where a step led, from all rows (d,) and without each fold (folds, d), and its sandwich.

    ``scores`` (G, d) are the clusters' as they enter the meat. ``n_influential`` is the number of
    rows that it rests on, in effect.
    """

    coefs: Floats
    held_out: Floats
    curvature: Floats
    bread: Floats
    meat: Floats
    sizes: InfluenceSizes
    scores: Floats | None
    n_influential: float


@dataclass(frozen=True)
class Problem(Generic[Design]):
    """The penalised loss of ``columns(covariates) @ c``, near some ``coefs``.

    Leverage needs the Hessian before it is summed. ``guess`` is its inverse, from the last step or
    the subsample.
    """

    columns: Design
    penalty: Floats
    coefs: Floats
    guess: Floats

    def sums(self, pair: Pair) -> tuple[NewtonSums, RowScores]:
        """Add up some rows."""
        loss = pair.loss
        design = self.columns(pair.sample.covariates)
        _, residual, curvature = loss.exact(design @ self.coefs)
        hat = quadratic_forms(design, self.guess)
        noise, model_share = model_variances(loss, hat)
        factors, sizes = row_factors(residual, curvature, hat, model_share, noise)
        observed = residual * factors
        by_cluster = None
        if loss.groups is not None and pair.cluster_rows is not None:
            observed = np.zeros(len(hat))
            model_share = model_share / pair.cluster_rows
            others = np.column_stack([model_share / pair.cluster_rows, curvature * hat])
            scores = cluster_sums(design, residual, loss.groups)
            by_cluster = np.hstack([scores, sum_by_cluster(others, loss.groups)])
        negative = curvature < 0
        modelled = model_share * noise
        hessians = (gram(design, curvature), gram(design[negative], curvature[negative]))
        meat = (gram(design, observed**2), gram(design, modelled))
        found = NewtonSums((pair.in_fold * residual) @ design, *hessians, *meat, sizes, by_cluster)
        return found, RowScores(design, observed, np.sqrt(modelled))

    def step(self, sums: NewtonSums, subsample: Pair, scale: float) -> Step:
        """Take the step. Each row of the ``subsample`` stands for ``scale`` of them."""
        curvature = sums.curvature
        if np.linalg.eigvalsh(curvature + self.penalty)[0] <= 0:
            curvature = curvature - sums.concave
        bread = np.linalg.inv(curvature + self.penalty)
        descent = sums.descents.sum(axis=0) - self.penalty @ self.coefs
        coefs = self.coefs + bread @ descent
        # A fold's share of the curvature is near enough to the others'.
        n_folds = len(sums.descents)
        own = sums.descents - sums.descents.mean(axis=0) + self.penalty @ coefs / n_folds
        held_out = coefs - own @ np.linalg.inv(curvature * (1 - 1 / n_folds) + self.penalty)
        observed, sizes, scores = sums.observed, sums.sizes, None
        if sums.by_cluster is not None and (clusters := subsample.sample.groups) is not None:
            scores, (model_share, leverage) = sums.by_cluster[:, :-2], sums.by_cluster[:, -2:].T
            design = self.columns(subsample.sample.covariates)
            by_row = scale * subsample.loss.exact(design @ coefs).curvature
            seen = cluster_curvatures(design, by_row, scores @ bread, clusters)
            # A cluster's leverage along its influence is at most that of its rows, summed.
            most = leverage * quadratic_forms(scores, bread)
            is_seen = np.bincount(clusters, minlength=len(scores)) >= _SEEN
            curvatures = np.where(is_seen, np.minimum(seen, most), most)
            factors, sizes = cluster_factors(scores, bread, curvatures, model_share, sizes.expected)
            sizes = sizes._replace(n_units=int(np.count_nonzero(scores.any(axis=1))))
            scores = scores * factors[:, None]
            observed = scores.T @ scores
        meat = sizes.small_sample_factor * (observed + sizes.dispersion * sums.modelled)
        n_influential = sums.sizes.size**2 / max(sums.sizes.squares, 1e-300)
        return Step(coefs, held_out, curvature, bread, meat, sizes, scores, n_influential)


def is_settled(moved: Floats, sandwich: Floats, bread: Floats, reach: Floats | None = None) -> bool:
    """Say whether a step was short. Far from the minimum the sandwich is too wide to judge by.

    A step errs by at most its length times the change in the log ratio. So it may be longer where
    it changes that little, over the whole ``reach`` of a column.
    """
    lengths = np.abs(moved) / np.sqrt(np.minimum(sandwich, bread).diagonal())
    error = np.inf if reach is None else lengths * np.abs(moved) * reach
    return bool(((lengths <= _SETTLED) | (error <= _EXACT)).all())


def inverse_hessian(design: Floats, subsample: Pair, scale: float, penalty: Floats) -> Floats:
    """Guess it from the subsample."""
    return np.linalg.inv(scale * gram(design, subsample.loss.information) + penalty)
