"""The records of any parts of some rows add up to the record of them all."""

from dataclasses import is_dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rcstat.design.overview import Gaps
from rcstat.design.tally import Tally
from rcstat.distributed.hashes import Distinct, hashed, hashed_rows
from rcstat.distributed.records import add, among_clusters, with_dense_clusters
from rcstat.inference.aipw import ArmSums, ScoreTotals
from rcstat.inference.populations import TARGETS, Population
from rcstat.numerics.moments import Moments, Ranges
from tests.helpers import fit_scenario

POOR = fit_scenario("poor overlap", 1500, n_repeats=1)._fit


def leaves(record):
    if is_dataclass(record):
        record = list(vars(record).values())
    if isinstance(record, tuple | list):
        return [leaf for part in record for leaf in leaves(part)]
    return [] if record is None else [np.asarray(record, dtype=float)]


@given(st.integers(0, 999), st.integers(1, 6), st.booleans(), st.sampled_from(TARGETS))
def test_parts_add_up(seed, n_parts, clustered, target):
    rng = np.random.default_rng(seed)
    sample, nuisances = POOR.setup.training.sample, POOR.nuisances
    n = len(sample)
    sample = replace(sample, groups=rng.permutation(n) % 40 if clustered else None)
    population = Population.of(sample, nuisances, target)
    totals = ScoreTotals.of(sample, nuisances, population)
    columns = np.column_stack(
        [sample.covariates, sample.treated, np.arange(n) % 500 < 1, np.arange(n) % 3]
    )

    def record(rows):
        own, values = sample.take(rows), nuisances.take(rows)
        if clustered:
            groups, places = pd.factorize(own.groups)
            own = replace(own, groups=groups)
        scored = (own, values, Population.of(own, values, target, population.thresholds))
        found = [ScoreTotals.of(*scored), ArmSums.of(*scored, totals), Tally.of(own)]
        found += [
            Gaps.of(own, own.covariates.T),
            Moments.of(columns[rows]),
            Ranges.of(columns[rows]),
        ]
        return among_clusters(found, places, 40) if clustered else found

    labels = np.minimum(rng.geometric(0.7, n), n_parts)
    parts = reduce(add, (record(np.flatnonzero(labels == k)) for k in np.unique(labels)))
    found, wanted = map(with_dense_clusters, (parts, record(np.arange(n))))
    for one, other in zip(leaves(found), leaves(wanted), strict=True):
        np.testing.assert_allclose(
            one, other, rtol=1e-7, atol=1e-9 * np.abs(other).max(initial=1e-3)
        )
    np.testing.assert_allclose(found[4].correlations, np.corrcoef(columns.T), atol=1e-12)
    assert found[5].binary.tolist()[-3:] == [True, True, False]


def test_a_value_has_one_hash_whatever_its_dtype_and_long_ids_stay_apart():
    for kinds, values in (
        ("int8 float32 Int64 float64", [0, 3, -1]),
        ("str object category", list("abc")),
    ):
        first, *others = (hashed([pd.Series(values, dtype=kind)]) for kind in kinds.split())
        assert all((each == first).all() for each in others)
    assert len(set(hashed([pd.Series(2**60 + np.arange(5))]))) == 5
    assert len(set(hashed([pd.Series([[1], [2], [1]])]))) == 2


def test_the_hashes_of_small_whole_numbers_are_distinct_and_even():
    table = pd.MultiIndex.from_product([range(2)] * 10 + [range(10)] * 2).to_frame(index=False)
    rows = Distinct.of(hashed_rows(table))
    assert len(rows) == len(table)
    assert stats.kstest(rows.hashes / 2**64, "uniform").pvalue > 0.001
