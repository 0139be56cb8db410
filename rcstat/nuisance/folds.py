"""Random splits that keep arms and rare events balanced, and clusters whole."""

import numpy as np

from rcstat.design.sample import Sample
from rcstat.numerics.arrays import Ints

_RARE = 0.2


def split(sample: Sample, n_parts: int, rng: np.random.Generator) -> list[Ints]:
    """Return the row numbers of each of ``n_parts`` parts."""
    unit = np.arange(len(sample)) if sample.groups is None else sample.groups
    unit = np.unique(unit, return_inverse=True)[1]
    # Naming arms by the first row gives the same parts whichever arm is called treated.
    other_arm = sample.treated != sample.treated[0]
    share = np.bincount(unit, other_arm) / np.bincount(unit)
    stratum = 2 * (np.sign(share) + (share == 1))
    event = sample.outcome > 0
    if min(event[other_arm].mean(), event[~other_arm].mean()) < _RARE:
        stratum += np.bincount(unit, event) > 0
    order = rng.permutation(len(share))
    order = order[np.argsort(stratum[order], kind="stable")]
    part = np.empty(len(order), dtype=int)
    part[order] = np.arange(len(order)) % n_parts
    return [np.flatnonzero(part[unit] == k) for k in range(n_parts)]


def leave_one_out(parts: list[Ints]) -> list[tuple[Ints, Ints]]:
    """Pair each part with the rows of all the others: ``(train, test)``."""
    return [(np.concatenate(parts[:k] + parts[k + 1 :]), part) for k, part in enumerate(parts)]
