"""The seed does not decide, and the fit knows how much noise is left."""

import numpy as np
import pytest

from rcstat.datasets import load_randhie
from rcstat.estimation import all_rows
from tests.helpers import fit, fit_scenario, trial

RAND = {"treated": "free", "confounders": "C(site)", "groups": "family"}


def spread(fits):
    return np.sqrt(np.var([each.tvalues for each in fits], axis=0, ddof=1).mean())


def test_neither_the_seed_nor_the_order_of_the_rows_moves_z():
    data = load_randhie()
    shuffled = [data.sample(frac=1, random_state=seed) for seed in range(5)]
    formula = "visits ~ age + female + income + diseases"
    fits = [fit(d, formula, "plan", random_state=k, **RAND) for k, d in enumerate(shuffled)]
    assert spread(fits) < 0.04
    published = [fit(d, formula, "plan", method="doubly_robust", **RAND) for d in shuffled]
    assert spread(published) > 0.1


def test_the_noise_that_a_fit_reports_is_that_between_seeds():
    data = trial(300)
    fits = [fit(data, random_state=seed, n_repeats=4) for seed in range(30)]
    reported = np.sqrt(np.mean([each._fit.estimate.noise.slopes**2 for each in fits]))
    assert 0.6 < reported / spread(fits) < 1.7


def test_splits_are_repeated_only_while_they_disagree():
    assert fit_scenario("N", 500)._fit.estimate.n_repeats == 3
    assert fit_scenario("steep link", 700)._fit.estimate.n_repeats > 6
    assert fit_scenario("steep link", 700, method="pooled")._fit.estimate.n_repeats == 1
    assert fit_scenario("steep link", 2000)._fit.estimate.n_repeats == 1


@pytest.mark.parametrize(("name", "n"), [("steep link", 2000), ("convex link", 60_000)])
def test_steps_along_all_rows_take_the_pilots_noise_out_of_a_curved_fit(name, n, monkeypatch):
    def noise():
        fits = [fit_scenario(name, n, random_state=seed, n_repeats=1) for seed in range(5)]
        slopes = np.array([each.slopes for each in fits]) / fits[0].slopes_bse.to_numpy()
        return np.sqrt(slopes.var(axis=0, ddof=1).mean())

    assert noise() < 0.04
    monkeypatch.setattr(all_rows, "_MANY_EVENTS", np.inf)
    assert noise() > 0.08
