"""Steps along the link of all rows, which take the pilots' noise out of a large sample's slopes."""

from dataclasses import replace

import numpy as np

from rcstat.estimation.index import IndexFit, LinkOptions, fit_link, unit
from rcstat.estimation.loss import Loss
from rcstat.estimation.slope import Slopes, Update
from rcstat.estimation.smoothing import IndexedLoss
from rcstat.estimation.space import IndexSpace
from rcstat.numerics.arrays import Floats, Ints, number_of_units

_MANY_EVENTS = 100  # For each parameter.
# A step leaves about this many times its own length, over the slopes', in standard errors.
_LEFT = 5.0


def has_many_events(loss: Loss, space: IndexSpace) -> bool:
    """Say whether a pilot may serve the rows that it was fitted to, and not learn their noise."""
    events = min(loss.effective_events, number_of_units(len(loss.sign), loss.groups))
    return events > _MANY_EVENTS * (len(space.prior) + 1)


def along_all_rows(
    loss: Loss, space: IndexSpace, order: Ints, slopes: Floats, options: LinkOptions
) -> Slopes:
    """Update some whitened ``slopes`` along the link of all rows, until they stand still.

    The loss has the space's rows in some ``order``.
    """
    pilot = pilot_along(loss, space, order, unit(slopes), options)
    update = Update.of(loss, space, [(pilot, order)], monotone=True)
    found = update.minimum()
    after = found.coefs[update.gamma]
    per_error = np.sqrt(loss.information.sum())
    moved = per_error * np.sqrt(np.mean((after - slopes) ** 2))
    left = moved * min(_LEFT / (per_error * np.linalg.norm(after) + 1e-300), 1)
    if options.most_steps == 1 or left < options.step_tolerance:
        return update.slopes(found)
    del update  # A large fit has no room for two designs.
    return along_all_rows(
        loss, space, order, after, replace(options, most_steps=options.most_steps - 1)
    )


def pilot_along(
    loss: Loss, space: IndexSpace, order: Ints, direction: Floats, options: LinkOptions
) -> IndexFit:
    """Fit the link along a direction that these rows chose."""
    rows = IndexedLoss.of(loss, space.index(direction)[order], space.max_bends)
    return fit_link(rows, space, direction, options, len(direction))
