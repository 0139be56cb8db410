"""The update of the slopes over all rows, along the subsample's pilot and then along their own."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rcstat.distributed.bins import Bins
from rcstat.distributed.newton import Problem, Step, inverse_hessian, is_settled
from rcstat.distributed.scoring import Pair
from rcstat.estimation.fit import FitOptions
from rcstat.estimation.index import LEVEL_PRECISION, IndexFit, fit_link, unit
from rcstat.estimation.slope import PilotIndex, Slopes
from rcstat.estimation.smoothing import IndexedLoss
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis
from rcstat.numerics.arrays import Floats, diagonal, weighted_lines, weighted_mean, with_intercept
from rcstat.numerics.moments import Ranges

_MANY_INFLUENTIAL = 1000
_STEADY = 0.02
_LONGEST_STEP = 2.0  # In the log ratio between the two values of a column, which may be rare.


@dataclass(frozen=True)
class Columns:
    """The columns of ``Update`` for any rows: 1, Z, and bends less their ``lines`` (2, k)."""

    space: IndexSpace
    along: PilotIndex
    basis: Basis
    lines: Floats

    @classmethod
    def of(cls, space: IndexSpace, pilot: IndexFit, weights: Floats, n_rows: int) -> "Columns":
        """Lay them out on the subsample, whose rows are the space's. No row is kept."""
        along = PilotIndex.of(pilot, space.index(pilot.direction), weights, monotone=True)
        basis = Basis.at_quantiles(along.u, space.max_bends, n_rows)
        lines = np.array(weighted_lines(basis.bends(along.u), along.u, weights))
        return cls(space.take(np.arange(0)), along.at(np.empty(0)), basis, lines)

    def __call__(self, covariates: Floats) -> Floats:
        return self._of_points(self.space.whitened(covariates))

    def index(self, covariates: Floats) -> Floats:
        """Return the pilot's."""
        return self.space.index_of(covariates, self.along.fit.direction)

    def _of_points(self, points: Floats) -> Floats:
        along = self.along.at(points @ self.along.fit.direction)
        bends = self.basis.bends(along.u) - (self.lines.T @ with_intercept(along.u).T).T
        return with_intercept(along.linearise(points), along.slope * bends)

    def to_line(self, bins: Bins) -> Floats:
        """Return the map (1 + p, d) from coefficients to the level and the slopes in all rows.

        Gamma's length is the mean slope along the index. The columns were scaled and detrended on
        the subsample, so each has a mean slope of its own in the ``bins``.
        """
        direction = self.along.fit.direction
        p = len(direction)
        design = self._of_points(np.outer(bins.centres, direction))
        levels, slopes = weighted_lines(design, bins.centres, bins.weights)
        own = np.eye(p) * (slopes[1 : 1 + p] @ direction)
        return np.vstack(
            [levels, np.hstack([np.zeros((p, 1)), own, np.outer(direction, slopes[1 + p :])])]
        )


class Contrast(NamedTuple):
    """One contrast's rows in the subsample, each of which stands for ``scale``, and their space.

    ``ranges`` are those of the columns in all rows.
    """

    pair: Pair
    space: IndexSpace
    scale: float
    ranges: Ranges

    @property
    def reach(self) -> Floats:
        """How far each column ranges."""
        return self.ranges.high - self.ranges.low

    @property
    def n_rows(self) -> int:
        """About how many rows they stand for."""
        return round(self.scale * len(self.pair.sample))

    def problem(self, pilot: IndexFit, line: Floats | None = None) -> Problem[Columns]:
        """Linearise at a pilot's shape. By default the level and slopes are the pilot's own."""
        information = self.pair.loss.information
        columns = Columns.of(self.space, pilot, information, self.n_rows)
        if line is None:
            index = self.space.index(pilot.direction)
            level = weighted_mean(pilot.link(index) - columns.along.slope * index, information)
            line = np.r_[level, columns.along.slope * pilot.direction]
        n_bends = columns.basis.size - 2
        penalty = diagonal(LEVEL_PRECISION, self.space.prior, np.eye(n_bends))
        guess = inverse_hessian(columns(self.space.covariates), self.pair, self.scale, penalty)
        return Problem(columns, penalty, np.r_[line, np.zeros(n_bends)], guess)

    def indexed(
        self, bins: Bins, direction: Floats, dispersion: float, max_bends: int
    ) -> IndexedLoss:
        """Return the loss in some bins, with knots from the subsample."""
        basis = Basis.at_quantiles(self.space.index(direction), max_bends, self.n_rows)
        return IndexedLoss(bins.loss, bins.centres, basis, dispersion)


@dataclass(frozen=True)
class Progress:
    """A contrast after one pass: its ``problem``, its sums' ``step``, and its loss in ``bins``."""

    contrast: Contrast
    problem: Problem[Columns]
    step: Step
    bins: Bins
    converged: bool = False

    @property
    def columns(self) -> Columns:
        """Those of the problem."""
        return self.problem.columns

    @property
    def _to_line(self) -> Floats:
        return self.columns.to_line(self.bins)

    @property
    def _to_slopes(self) -> Floats:
        return self.contrast.space.whitener @ self._to_line[1:]

    @property
    def influence(self) -> Floats:
        """The map (p, d) from a score to its effect on the slopes, in the user's units."""
        return self._to_slopes @ self.step.bread

    @property
    def moved(self) -> Floats:
        """How far the step took each slope."""
        return self._to_slopes @ (self.step.coefs - self.problem.coefs)

    @property
    def slopes(self) -> Slopes:
        """The slopes, in the user's units."""
        space = self.contrast.space
        prior = diagonal(0.0, space.prior, np.zeros((self.columns.basis.size - 2,) * 2))
        values = self._to_slopes @ self.step.coefs
        return Slopes(values, self.influence @ (self.step.meat + prior) @ self.influence.T, True)

    @property
    def held_out(self) -> list[Slopes]:
        """Those without each fold. Their covariance only sets how far the link is shrunk."""
        every = self.step.held_out @ self._to_slopes.T
        covariance = self.slopes.covariance / (1 - 1 / len(every))
        return [Slopes(values, covariance, True) for values in every]

    def after(self, before: "Progress") -> "Progress":
        """Mark it converged if another step would change nothing that matters.

        The sandwich was summed at the step's start, with guessed leverages. If it rests on few
        rows, it must also agree with that of a step ``before`` on the same columns.
        """
        covariance = self.slopes.covariance
        change = covariance.diagonal() / before.slopes.covariance.diagonal() - 1
        is_steady = self.columns is before.columns and np.abs(change).max() < _STEADY
        bread = self.influence @ self._to_slopes.T
        is_short = is_settled(self.moved, covariance, bread, self.contrast.reach)
        is_sure = self.step.n_influential >= _MANY_INFLUENTIAL or is_steady
        return replace(self, converged=bool(is_short and is_sure))

    @property
    def dispersion(self) -> float:
        """The scores' variance over their curvature, along the bends if there are any."""
        meat, curvature = self.step.meat.diagonal(), self.step.curvature.diagonal()
        first = len(meat) - (self.columns.basis.size - 2)
        own = slice(first if curvature[first:].sum() > 0 else 1, None)
        return max(float(meat[own].sum() / curvature[own].sum()), 1e-6)

    def further(self) -> Problem[Columns]:
        """Go on from where the step led."""
        gaps = self.contrast.ranges.binary * self.contrast.reach
        length = 1 / max(np.abs(self.moved * gaps).max() / _LONGEST_STEP, 1)
        coefs = self.problem.coefs + length * (self.step.coefs - self.problem.coefs)
        return replace(self.problem, coefs=coefs, guess=self.step.bread)

    def along_all_rows(self, options: FitOptions) -> Problem[Columns]:
        """As ``further``, but linearised again, at the new direction and the link of all rows."""
        space = self.contrast.space
        before = self.columns.along.fit.direction
        rows = self.contrast.indexed(self.bins, before, self.dispersion, space.max_bends)
        link = fit_link(rows, space, before, options.link, len(before)).link
        line = self._to_line @ self.further().coefs
        problem = self.contrast.problem(IndexFit(unit(line[1:]), link, True), line)
        # The subsample may lack a rare level, so the line's curvature is that of all rows.
        own = np.s_[: len(line), : len(line)]
        of_line = np.linalg.inv(self.step.curvature[own] + problem.penalty[own])
        return replace(problem, guess=diagonal(of_line, problem.guess[len(line) :, len(line) :]))
