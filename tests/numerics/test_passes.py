"""Code that is written with totals gives, over blocks, what it gives on all rows at once."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcstat import ConvergenceWarning, DataWarning, InputError
from rcstat.exceptions import RCStatError, warn
from rcstat.numerics import passes
from rcstat.numerics.arrays import number_of_units, uniform, unit_products, weighted_covariance
from rcstat.numerics.newton import Evaluation, minimise
from rcstat.numerics.totals import apart, count, extremes, learned, total
from tests.helpers import refused

RNG = np.random.default_rng(0)
N = 4000
ROWS = np.column_stack([RNG.normal(3, 1, N), RNG.random(N), RNG.integers(50, size=N)])
ROWS = np.column_stack([ROWS, RNG.poisson(np.exp(0.3 * ROWS[:, 0]))])


def run(function, cuts=(1000, 1001, 3000), seen=None):
    blocks = [block for block in np.split(ROWS, sorted(cuts)) if len(block)]

    def on_blocks(work):
        if seen is not None:
            seen.append(1)
        return [work(blocks[:1]), work([]), work(blocks[1:])]

    return passes.run(function, ROWS[::20], on_blocks, 20.0, 50)


def statistics(rows):
    x, weights, clusters, y = rows.T
    groups = clusters.astype(int)
    gaps = y - total(y.sum()) / total(len(y))
    products = unit_products(gaps[:, None], groups)[0, 0]
    covariance = weighted_covariance(x, y, weights)
    return [*extremes(x), number_of_units(len(y), groups), count(y > 3), products, covariance]


@given(st.lists(st.integers(0, N), max_size=4))
def test_any_blocks_give_the_answer_of_all_rows(cuts):
    np.testing.assert_allclose(run(statistics, cuts), statistics(ROWS), rtol=1e-3)
    np.testing.assert_allclose(run(statistics, cuts), run(statistics), rtol=1e-10)


def test_a_sum_without_total_is_only_the_subsamples():
    assert run(lambda rows: (total(len(rows)), len(rows), learned(rows[:, 0].max))) == (
        N,
        N // 20,
        ROWS[::20, 0].max(),
    )


def test_newton_over_blocks_finds_the_minimum_in_few_passes():
    def fit(rows):
        def loss(predictor):
            mean = np.exp(predictor)
            return Evaluation((mean - rows[:, 3] * predictor).sum(), rows[:, 3] - mean, mean)

        design = np.column_stack([np.ones(len(rows)), rows[:, 0]])
        return minimise(loss, design, 1e-6 * np.eye(2), np.zeros(2))

    seen = []
    found = run(fit, seen=seen)
    assert found.converged
    assert len(seen) <= 3
    np.testing.assert_allclose(found.coefs, fit(ROWS).coefs, atol=1e-4)
    assert np.abs(fit(ROWS[::20]).coefs - found.coefs).max() > 1e-2


def test_a_turn_that_the_guess_took_wrongly_is_taken_again():
    def branching(rows):
        with apart():
            is_there = count(rows[:, 0] == ROWS[7, 0]) > 0
            inner = total(rows[:, 1].sum()) if is_there else -total(rows[:, 3].sum())
        return inner, total(rows[:, 3].sum())

    np.testing.assert_allclose(run(branching), [ROWS[:, 1].sum(), ROWS[:, 3].sum()])


def test_errors_and_warnings_wait_for_the_real_totals():
    def check(rows, value):
        if not count(rows[:, 0] == value):
            warn("None so far.")
            raise InputError("There is no such row.")
        warn(f"There are {total(len(rows))} rows.")

    with pytest.warns(DataWarning) as given_out:
        run(lambda rows: check(rows, ROWS[7, 0]))
    assert [str(each.message) for each in given_out] == [f"There are {N} rows."]
    with refused("no such row"), warnings.catch_warnings():
        warnings.simplefilter("error")
        run(lambda rows: check(rows, -99.0))


def test_code_that_branches_on_its_own_rows_is_caught():
    with pytest.raises(RCStatError, match="another way"):
        run(lambda rows: total(1.0) if len(rows) > 1 else total(np.ones(2)))


def test_totals_that_never_settle_are_warned_of():
    noise = np.random.default_rng(0)
    with pytest.warns(ConvergenceWarning, match="had not settled"):
        run(lambda rows: total(noise.normal(size=50)))


def test_rows_draw_their_own_uniform_values():
    numbers = np.arange(200_000)
    first = uniform(numbers, 1)
    second = uniform(numbers, 2)
    assert np.array_equal(uniform(numbers[5::7], 1), first[5::7])
    assert np.abs(np.sort(first) - numbers / len(numbers)).max() < 0.005
    assert np.abs(np.corrcoef([first[1:], first[:-1], second[1:]]) - np.eye(3)).max() < 0.01
