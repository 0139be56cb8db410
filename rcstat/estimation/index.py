"""Algorithm 1: fit the index and its link, with the nuisances taken as known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rcstat.estimation.link_step import SOLVERS, LinkProblem
from rcstat.estimation.loss import Loss
from rcstat.estimation.smoothing import IndexedLoss, Smoothing, choose_smoothing
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis, Link
from rcstat.numerics.arrays import Floats, diagonal, tangent_basis, with_intercept
from rcstat.numerics.blocked import Design, dense, gram
from rcstat.numerics.newton import line_search, minimise

MAX_ALTERNATIONS = 100
LEVEL_PRECISION = 1e-2  # A prior standard deviation of 10, which only keeps the level finite.
_BOUND_PER_COEFFICIENT = 20.0


@dataclass(frozen=True)
class LinkOptions:
    """The link's constraint, the solver of its convex step, and how exactly the index is fitted.

    The tolerance is in log-likelihood units: 1e-4 puts the direction within 0.01 standard errors.
    A pilot gives only a shape, and need not be closer than its own error. Steps along all rows end
    within ``step_tolerance`` standard errors of where more would lead, or after ``most_steps``.
    They start from a Newton step that changes the log ratio by under ``first_step``.
    """

    monotone: bool = True
    solver: str = "newton"
    tolerance: float = 1e-4
    pilot_tolerance: float = 0.2
    step_tolerance: float = 0.05
    most_steps: int = 4
    first_step: float = 0.05


@dataclass(frozen=True)
class Penalty:
    """The precisions of a link's bends and of its mean slope, and the direction's weight.

    The last two are the weak prior on the slopes, at the fit's starting point.
    """

    roughness: float
    slope: float
    direction: float

    def root(self, basis: Basis) -> Floats:
        """Return R, such that the link's penalty is ``||R xi||^2 / 2``."""
        ends = np.eye(basis.size)[[0, -1]]
        return np.vstack(
            [
                np.sqrt(self.roughness) * basis.roughness,
                np.sqrt(self.slope) * (ends[1] - ends[0]) / np.ptp(basis.sites),
                np.sqrt(LEVEL_PRECISION) * ends.mean(axis=0),
            ]
        )


@dataclass(frozen=True)
class IndexFit:
    """A unit ``direction`` (p,) in whitened coordinates, and the link along it."""

    direction: Floats
    link: Link
    converged: bool
    penalty: Penalty | None = None

    def mirrored(self) -> "IndexFit":
        """Return the same function of X, written with the opposite direction."""
        return IndexFit(-self.direction, self.link.mirrored(), self.converged)


def fit_index(
    loss: Loss, space: IndexSpace, options: LinkOptions, hints: Sequence[Floats] = ()
) -> IndexFit:
    """Start from a straight link. If the data call for bends, alternate link and direction.

    Knots and penalty are held fixed while alternating, so that each step lowers one objective.
    ``hints`` are directions along which a free link is known to bend, so that no allowance is made
    for a search.
    """
    n_searched = 1 if hints else len(space.prior)

    def smoothing_at(fit: IndexFit) -> Smoothing:
        rows = IndexedLoss.of(loss, space.points @ fit.direction, space.max_bends)
        return choose_smoothing(rows, fit.link, n_searched)

    straight = fit_straight(loss, space, options.tolerance)
    starts = [straight]
    if not options.monotone:
        starts += _curved_starts(loss, space, straight, hints)
    smoothings = [smoothing_at(start) for start in starts]
    # A curved start was picked to look bent, out of p directions, and must make up for that.
    handicap = np.r_[0, np.full(len(starts) - 1, 0.0 if hints else 2.0 + n_searched)]
    best = int(np.argmax([smoothing.evidence for smoothing in smoothings] - handicap))
    if smoothings[best].basis.size == 2:
        return straight
    fit = _alternate(loss, space, starts[best], smoothings[best], options)
    index = space.points @ fit.direction
    falling = np.cov(index, fit.link(index), aweights=loss.information)[0, 1] < 0
    return fit.mirrored() if falling and not options.monotone else fit


def fit_straight(loss: Loss, space: IndexSpace, tolerance: float = 1e-10) -> IndexFit:
    """Step 1: minimise the loss of ``f = a + X'gamma``, and normalise gamma."""
    design = with_intercept(space.points)
    penalty = diagonal(LEVEL_PRECISION, space.prior)
    found = minimise(loss, design, penalty, np.zeros(design.shape[1]), tolerance)
    level = found.coefs[0]
    slopes = found.coefs[1:]
    return IndexFit(unit(slopes), Link.line(level, float(np.linalg.norm(slopes))), found.converged)


def fit_link(
    rows: IndexedLoss, space: IndexSpace, direction: Floats, options: LinkOptions, n_searched: int
) -> IndexFit:
    """Fit the link alone, along a direction that may have learned the noise of some columns."""
    slope_precision = float(direction @ space.prior @ direction)
    loss, index = rows.merged()

    def refit(start: Link, smoothing: Smoothing) -> IndexFit:
        """Step 2: solve for the link, on a new basis."""
        basis = smoothing.basis
        penalty = Penalty(smoothing.penalty, slope_precision, direction=0.0)
        problem = _link_problem(loss, basis.matrix(index), penalty.root(basis), options)
        found = SOLVERS[options.solver](problem, start(basis.sites))
        return IndexFit(direction, Link(basis, found.coefs), found.converged, penalty)

    fit = refit(Link.line(0.0, 0.0), Smoothing(Basis.line(), 0.0, 0.0))
    smoothing = choose_smoothing(rows, fit.link, n_searched)
    return fit if smoothing.basis.size == 2 else refit(fit.link, smoothing)


def unit(vector: Floats) -> Floats:
    """Scale to length 1. A zero vector has no direction, and gets the first axis."""
    length = np.linalg.norm(vector)
    return vector / length if length > 0 else 1.0 * (np.arange(len(vector)) == 0)


def _curved_starts(
    loss: Loss, space: IndexSpace, straight: IndexFit, hints: Sequence[Floats]
) -> list[IndexFit]:
    """Find the directions in which the residuals curve most: a U-shaped link has no slope."""
    residual = loss.exact(straight.link(space.points @ straight.direction)).residual
    axes = np.linalg.eigh(gram(space.points, residual))[1]
    level = float(straight.link(np.zeros(1))[0])
    slopes = straight.link.derivative(np.zeros(1)) * straight.direction
    return [
        IndexFit(axis, Link.line(level, float(slopes @ axis)), straight.converged)
        for axis in (axes[:, 0], axes[:, -1], *hints)
    ]


def _penalty(space: IndexSpace, start: IndexFit, smoothing: Smoothing) -> Penalty:
    variance = float(start.link(space.points @ start.direction).var())
    return Penalty(
        smoothing.penalty, float(start.direction @ space.prior @ start.direction), variance
    )


def _link_problem(loss: Loss, design: Design, root: Floats, options: LinkOptions) -> LinkProblem:
    bound = _BOUND_PER_COEFFICIENT * design.shape[1]
    return LinkProblem(loss, design, root, options.monotone, bound, options.tolerance**2 / 100)


def _alternate(
    loss: Loss, space: IndexSpace, start: IndexFit, smoothing: Smoothing, options: LinkOptions
) -> IndexFit:
    """Steps 2 to 4: move the direction, refit the link, and keep the move if the loss fell."""
    basis = smoothing.basis
    penalty = _penalty(space, start, smoothing)
    root = penalty.root(basis)
    prior = penalty.direction * space.prior

    def profile(
        origin: Floats, move: Floats, coefs: Floats, length: float
    ) -> tuple[float, tuple[float, IndexFit, LinkProblem]]:
        direction = unit(origin + length * move)
        problem = _link_problem(loss, basis.matrix(space.points @ direction), root, options)
        found = SOLVERS[options.solver](problem, coefs)
        value = found.value + float(direction @ prior @ direction) / 2
        fit = IndexFit(direction, Link(basis, found.coefs), found.converged, penalty)
        return value, (value, fit, problem)

    _, (value, fit, problem) = profile(start.direction, start.direction, start.link(basis.sites), 0)
    for _ in range(MAX_ALTERNATIONS):
        move, promised = _direction_step(problem, space.points, fit, prior)
        if promised < options.tolerance:
            return fit
        moved = line_search(partial(profile, fit.direction, move, fit.link.coefs), value, promised)
        if moved is None:
            break
        value, fit, problem = moved
    return IndexFit(fit.direction, fit.link, False, penalty)


def _direction_step(
    problem: LinkProblem, points: Floats, fit: IndexFit, prior: Floats
) -> tuple[Floats, float]:
    """Step 3: a Gauss-Newton move in the sphere's tangent space, and the fall that it promises.

    The curvature allows for the link's moving too. Plain alternation would zigzag.
    """
    tangent = tangent_basis(fit.direction)
    jacobian = fit.link.derivative(points @ fit.direction) * (tangent.T @ points.T)
    at = problem.loss(problem.design @ fit.link.coefs)
    descent = jacobian @ at.residual - tangent.T @ prior @ fit.direction
    penalty = diagonal(
        tangent.T @ prior @ tangent + 1e-8 * np.eye(len(descent)),
        problem.penalty_root.T @ problem.penalty_root,
    )
    hessian = gram(np.vstack([jacobian, dense(problem.design).T]).T, at.curvature) + penalty
    step = np.linalg.solve(hessian, np.r_[descent, np.zeros(fit.link.basis.size)])[: len(descent)]
    return tangent @ step, float(descent @ step)
