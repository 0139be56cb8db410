"""Random splits that keep arms and rare events balanced, and clusters whole."""

import numpy as np

from rcstat.design.sample import Sample
from rcstat.numerics.arrays import Bools, Ints

_RARE = 0.2
_ENOUGH = 40_000
_MOST = 400_000
_WIDE = 10


def split(sample: Sample, n_parts: int, rng: np.random.Generator) -> list[Ints]:
    """Return the row numbers of each of ``n_parts`` parts."""
    unit = np.arange(len(sample))
    if sample.groups is not None:
        unit = np.unique(sample.groups, return_inverse=True)[1]
    stratum = 2 * _arms_of_units(sample, unit)
    event = sample.events
    if min(event[rows].mean() for rows in _by_arm(sample)) < _RARE:
        stratum += np.bincount(unit, event) > 0
    order = rng.permutation(len(stratum))
    order = order[np.argsort(stratum[order], kind="stable")]
    part = np.empty(len(order), dtype=int)
    part[order] = np.arange(len(order)) % n_parts
    part = part[unit]
    return [np.flatnonzero(part == k) for k in range(n_parts)]


def _arms_of_units(sample: Sample, unit: Ints) -> Ints:
    """Number the units by their arm. Those that span arms have a number of their own."""
    sizes = np.bincount(unit)
    if sample.arm is None:
        # Naming arms by the first row gives the same parts whichever arm is called treated.
        share = np.bincount(unit, sample.treated != sample.treated[0]) / sizes
        return (share > 0).astype(np.int8) + (share == 1)
    mean = np.bincount(unit, sample.arm) / sizes
    mixed = np.bincount(unit, sample.arm != mean[unit]) > 0
    return np.where(mixed, sample.n_arms, mean).astype(np.int8)


def _by_arm(sample: Sample) -> list[Bools]:
    """Mark the rows of each arm that has some, whichever arms are compared."""
    return [rows for rows in map(sample.in_arm, range(sample.n_arms)) if rows.any()]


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
    rarest = min(np.count_nonzero(event & rows) for rows in _by_arm(sample))
    sparsity = max(0.05 * len(sample) / max(int(rarest), 1), 1.0)
    width = sample.covariates.shape[1] + sample.confounders.shape[1]
    cheapness = (_WIDE / width) ** 2
    return int(min(max(_ENOUGH, 50 * np.sqrt(len(sample))) * max(sparsity, cheapness), _MOST))


def unseen_share(sample: Sample) -> float:
    """Return the share of the rows that the nuisance models do not learn from."""
    return max(1 - enough_rows(sample) / len(sample), 0.0)


def thin(rows: Ints, most: int, seed: int) -> Ints:
    """Return ``rows``, or a random ``most`` of them if there are more."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(seed).choice(len(rows), most, replace=False))]
