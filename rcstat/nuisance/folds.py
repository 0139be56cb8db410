"""Random splits that keep arms and rare events balanced, and clusters whole."""

import numpy as np

from rcstat.design.sample import Sample
from rcstat.numerics.arrays import Ints

_RARE = 0.2
_ENOUGH = 40_000
_MOST = 400_000
_WIDE = 10


def split(sample: Sample, n_parts: int, rng: np.random.Generator) -> list[Ints]:
    """Return the row numbers of each of ``n_parts`` parts."""
    unit = np.arange(len(sample))
    if sample.groups is not None:
        unit = np.unique(sample.groups, return_inverse=True)[1]
    # Naming arms by the first row gives the same parts whichever arm is called treated.
    other_arm = sample.treated != sample.treated[0]
    share = np.bincount(unit, other_arm) / np.bincount(unit)
    stratum = 2 * ((share > 0).astype(np.int8) + (share == 1))
    event = sample.events
    if min(event[other_arm].mean(), event[~other_arm].mean()) < _RARE:
        stratum += np.bincount(unit, event) > 0
    order = rng.permutation(len(share))
    order = order[np.argsort(stratum[order], kind="stable")]
    part = np.empty(len(order), dtype=int)
    part[order] = np.arange(len(order)) % n_parts
    part = part[unit]
    return [np.flatnonzero(part == k) for k in range(n_parts)]


def leave_one_out(parts: list[Ints]) -> list[tuple[Ints, Ints]]:
    """Pair each part with the rows of all the others: ``(train, test)``."""
    return [(np.concatenate(parts[:k] + parts[k + 1 :]), part) for k, part in enumerate(parts)]


def enough_rows(sample: Sample) -> int:
    """Return how many rows a nuisance model or a pilot needs. Past that, more only take time.

    Their errors reach the estimate in products, of order 1 / rows, which must stay small beside
    its own error of order 1 / sqrt(n). Rare events and small arms need proportionally more.
    A model of few columns is cheap, so it takes more too, which quiets the seed.
    """
    event = sample.events
    rarest = min(
        np.count_nonzero(event & sample.treated), np.count_nonzero(event & ~sample.treated)
    )
    sparsity = max(0.05 * len(sample) / max(int(rarest), 1), 1.0)
    width = sample.covariates.shape[1] + sample.confounders.shape[1]
    cheapness = (_WIDE / width) ** 2
    return int(min(max(_ENOUGH, 50 * np.sqrt(len(sample))) * max(sparsity, cheapness), _MOST))


def thin(rows: Ints, most: int, seed: int) -> Ints:
    """Return ``rows``, or a random ``most`` of them if there are more."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(seed).choice(len(rows), most, replace=False))]
