"""Random splits that keep arms and rare events balanced, and clusters whole; and subsamples."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.refinement import can_refine
from rcstat.numerics.arrays import Floats, Ints, uniform

N_FOLDS = 5
_RARE = 0.2
_ENOUGH = 40_000
_MOST = 400_000
_WIDE = 10
# Between seeds, as found on real and simulated data. One fit cannot measure it.
_SUBSAMPLE_NOISE, _REFINED_NOISE = 0.08, 0.02
_OUTLYING = 6  # In squared standard deviations.
_PILOTS = 2  # Times the nuisances' rows, up to the next figure.
_PILOT_ROWS = 150_000


@dataclass(frozen=True)
class Parts:
    """A split. The first units have their part in a ``table``, and any others draw their own.

    A large sample's rows need no balancing, so they are not listed.
    """

    n_parts: int
    table: Ints
    salt: int = 0

    @classmethod
    def draw(cls, sample: Sample, n_parts: int, rng: np.random.Generator) -> "Parts":
        """Draw one."""
        if sample.groups is None and _is_thinned(sample):
            return cls(n_parts, np.empty(0, dtype=int), int(rng.integers(2**31)))
        if sample.groups is None:
            return cls(n_parts, _balanced(sample, np.arange(len(sample)), n_parts, rng))
        seen, unit = np.unique(sample.groups, return_inverse=True)
        table = _drawn(np.arange(seen[-1] + 1), n_parts, 0)
        table[seen] = _balanced(sample, unit, n_parts, rng)
        return cls(n_parts, table)

    def of(self, sample: Sample) -> list[Ints]:
        """Return the places of each part's rows."""
        part = self.table
        if sample.groups is not None:
            part = self.table.take(sample.groups, mode="clip")
            unlisted = sample.groups >= len(self.table)
            part[unlisted] = _drawn(sample.groups[unlisted], self.n_parts, self.salt)
        elif not len(self.table):
            part = _drawn(_numbers(sample), self.n_parts, self.salt)
        return [np.flatnonzero(part == k) for k in range(self.n_parts)]


def split(sample: Sample, n_parts: int, rng: np.random.Generator) -> list[Ints]:
    """Return the row numbers of each of ``n_parts`` parts."""
    return Parts.draw(sample, n_parts, rng).of(sample)


def unstratified(sample: Sample, n_parts: int, rng: np.random.Generator) -> list[Ints]:
    """As ``split``, but the parts are simple random samples of the rows, or of the clusters."""
    n_units = len(sample) if sample.groups is None else sample.groups.max() + 1
    return Parts(n_parts, rng.permutation(n_units) % n_parts).of(sample)


def _numbers(sample: Sample) -> Ints:
    return np.arange(len(sample)) if sample.numbers is None else sample.numbers


def _drawn(units: Ints, n_parts: int, salt: int) -> Ints:
    return (uniform(units, salt) * n_parts).astype(int)


def _balanced(sample: Sample, unit: Ints, n_parts: int, rng: np.random.Generator) -> Ints:
    """Return each unit's part, given each row's ``unit``."""
    stratum = 2 * _arms_of_units(sample, unit)
    rows, events = sample.counts
    if (events < _RARE * rows).any():
        stratum += np.bincount(unit, sample.events) > 0
    order = rng.permutation(len(stratum))
    order = order[np.argsort(stratum[order], kind="stable")]
    part = np.empty(len(order), dtype=int)
    part[order] = np.arange(len(order)) % n_parts
    return part


def _arms_of_units(sample: Sample, unit: Ints) -> Ints:
    """Return each unit's stratum by arm. Clusters that span arms are a stratum of their own."""
    strata = np.arange(sample.n_arms + 1)
    if sample.n_arms == 2:
        # Numbering from the first row's arm gives the same folds whichever is called treated.
        strata = np.array([[0, 2, 1], [2, 0, 1]][sample.arm[0]])
    mean = np.bincount(unit, sample.arm) / np.bincount(unit)
    mixed = np.bincount(unit, sample.arm != mean[unit]) > 0
    return strata.astype(np.int8)[np.where(mixed, -1, mean).astype(int)]


def k_fold_splits(parts: list[Ints]) -> list[tuple[Ints, Ints]]:
    """Return the ``(train, test)`` rows of K-fold cross-validation, given the folds."""
    return [(np.concatenate(parts[:k] + parts[k + 1 :]), part) for k, part in enumerate(parts)]


def _sparsity(counts: Ints) -> float:
    """Return the factor by which rare events or a small arm cut the effective sample size."""
    rows, events = counts[:, counts[0] > 0]
    return max(0.05 * rows.sum() / max(events.min(), 1), 1.0)


def is_large(sample: Sample) -> bool:
    """Say whether any one row's influence on the nuisances is negligible."""
    counts = sample.counts
    return bool(counts[0].sum() > min(_ENOUGH * _sparsity(counts), _MOST))


def _enough(counts: Ints, width: int) -> int:
    cheapness = (_WIDE / width) ** 2
    usual = max(_ENOUGH, 50 * np.sqrt(counts[0].sum()))
    return int(min(usual * max(_sparsity(counts), cheapness), _MOST))


def _width(sample: Sample) -> int:
    return max(sample.covariates.shape[1] + sample.confounders.shape[1], 1)


def enough_rows(sample: Sample) -> int:
    """Return how many rows a nuisance model needs. More would only take time.

    Its errors reach the estimate in products, of order 1 / rows, which must stay small beside
    the estimate's own, of order 1 / sqrt(n). Rare events and small arms need proportionally more.
    A model of few columns is cheap, so it takes more too, which lessens the seed's noise.
    """
    return _enough(sample.counts, _width(sample))


def enough_for_pilots(counts: Ints, width: int) -> int:
    """Return how many rows the three pilots share, given ``Sample.counts`` and the columns."""
    enough = _enough(counts, width)
    return max(min(_PILOTS * enough, _PILOT_ROWS), enough)


def pilot_rows(sample: Sample, seed: int) -> Ints:
    """Return about that many. They hold the nuisances' rows."""
    return _some_rows(sample, enough_for_pilots(sample.counts, _width(sample)), seed)


def learning_rows(sample: Sample, seed: int) -> Ints:
    """Return about ``enough_rows``."""
    return _some_rows(sample, enough_rows(sample), seed)


class Drawn(NamedTuple):
    """Some ``rows``, and each of all rows' probability (n,) of being drawn, if those differ."""

    rows: Ints
    probabilities: Floats | None = None


def tuning_rows(sample: Sample, seed: int) -> Drawn:
    """Draw the rows that GLMs are tuned on. Fewer will do where those go on to all rows.

    That step takes its Hessian from these, so outlying rows and rare levels are drawn more often.
    """
    n = len(sample)
    usual = max(_ENOUGH / 4, 40 * np.sqrt(n))
    share = min(usual * max(_sparsity(sample.counts), _WIDE / _width(sample)), _MOST) / n
    if share >= 0.5 or not can_refine(n, sample.groups):
        return Drawn(learning_rows(sample, seed))
    farthest = np.zeros(n, "f4")
    for column in sample.adjusters.T:
        squares = (column - column.mean()) ** 2
        np.maximum(farthest, squares / max(squares.mean(), 1e-300), out=farthest)
    more = (farthest / _OUTLYING).clip(1, share**-0.5) ** 2 - 1
    probabilities = np.minimum(share * (1 + more / max(more.mean(), 1)), 1)
    return Drawn(np.flatnonzero(uniform(_numbers(sample), seed) < probabilities), probabilities)


def _is_thinned(sample: Sample) -> bool:
    return enough_rows(sample) < sample.counts[0].sum()


def subsample_noise(sample: Sample, refined: bool = False) -> float:
    """Return the noise in z of nuisances from a subsample, which may be ``refined`` on all rows."""
    if refined:
        return _REFINED_NOISE
    unseen = max(1 - enough_rows(sample) / int(sample.counts[0].sum()), 0.0)
    return _SUBSAMPLE_NOISE * unseen**0.5


def _some_rows(sample: Sample, count: int, seed: int) -> Ints:
    """Each is drawn by its own number alone."""
    if count >= len(sample):
        return np.arange(len(sample))
    return np.flatnonzero(uniform(_numbers(sample), seed) < count / len(sample))


def thin(rows: Ints, most: int, seed: int) -> Ints:
    """Return ``rows``, or a random ``most`` of them if there are more."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(seed).choice(len(rows), most, replace=False))]
