"""A free link that turns, as a U does. It has no slope, so a pilot must be shown where to look."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from rcstat.estimation.index import IndexFit, LinkOptions, fit_index, fit_link, fit_straight, unit
from rcstat.estimation.loss import Loss
from rcstat.estimation.misfit import candidate_pairs, score_candidates
from rcstat.estimation.smoothing import IndexedLoss
from rcstat.estimation.space import IndexSpace
from rcstat.numerics.arrays import Floats

# The fit that follows has seen the rows that judge it, so false alarms add to the tests' level.
_ALARM = 0.005
_OFF_THE_AXIS = 0.001


class Turn(NamedTuple):
    """A free link on all rows. A direction that was ``searched`` for has learned their noise."""

    fit: IndexFit
    searched: bool


def find_turn(loss: Loss, space: IndexSpace, options: LinkOptions) -> Turn | None:
    """Fit a free link along a column whose square or product shows clearly that it bends.

    Another direction is taken only if it fits far better.
    """
    axes = _axes(loss, space, options)
    if not axes:
        return None

    def value(fit: IndexFit) -> float:
        return loss.exact(fit.link(space.points @ fit.direction)).value

    def along(axis: Floats) -> IndexFit:
        return fit_link(IndexedLoss.of(loss, space.index(axis)), space, axis, options, n_searched=1)

    plain = min(map(along, axes), key=value)
    free = fit_index(loss, space, options, axes)
    searched = 2 * (value(plain) - value(free)) > chdtri(len(space.prior), _OFF_THE_AXIS)
    fit = free if searched else plain
    return None if fit.link.straight else Turn(fit, searched)


def _axes(loss: Loss, space: IndexSpace, options: LinkOptions) -> list[Floats]:
    """Return the directions of the misfit test's winner, if it raises the alarm."""
    straight = fit_straight(loss, space, options.tolerance)
    terms = np.arange(len(straight.direction))
    pairs = candidate_pairs(space.covariates, terms, np.abs(straight.direction))
    index = space.points @ straight.direction
    found = score_candidates(loss, space.covariates, index, straight.link, pairs)
    if not len(found.z):
        return []
    place, pvalue = found.winner(2 * ndtr(-np.abs(found.z)))
    if pvalue > _ALARM:
        return []
    first, second = map(unit, np.linalg.inv(space.whitener).T[found.pairs[:, place]])
    if np.array_equal(first, second):
        return [first]
    return [unit(first + second), unit(first - second)]  # A product is two squares' difference.
