"""The link along an index whose slopes were shrunk."""

from dataclasses import replace

import numpy as np

from rcstat.estimation.fit import TILT
from rcstat.estimation.index import IndexFit, LinkOptions, fit_link
from rcstat.estimation.loss import Loss
from rcstat.estimation.slope import mean_slope
from rcstat.estimation.smoothing import IndexedLoss
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis, Link
from rcstat.numerics.arrays import Floats, weighted_mean


def link_with_slope(
    loss: Loss, index: Floats, slope: float, n_searched: int, options: LinkOptions
) -> IndexFit:
    """Fit the link's shape, and give it a mean ``slope``. One under half as steep is a line.

    An index looks steeper on the rows that chose it, which its slopes' shrinkage allows for.
    """
    one = np.ones(1)
    space = IndexSpace.of(index[:, None])
    found = fit_link(IndexedLoss.of(loss, space.index(one)), space, one, options, n_searched)
    standard = space.points[:, 0]
    spread = 1 / space.whitener[0, 0]
    fitted = mean_slope(found, standard, loss.information, monotone=True)
    level = weighted_mean(found.link(standard), loss.information)
    basis = found.link.basis
    if fitted > slope * spread / 2:
        shape = (found.link.coefs - level) / fitted
    else:
        basis = Basis.line()
        shape = basis.sites - weighted_mean(standard, loss.information)
    coefs = level + slope * spread * shape + TILT * basis.sites
    knots = space.centre[0] + spread * basis.knots
    return replace(found, link=Link(Basis(knots, basis.degree), coefs))
