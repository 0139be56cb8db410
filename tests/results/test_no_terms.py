"""A formula with no terms has the overall effect, and refuses all that needs an index."""

import inspect

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import rcstat
from benchmarks.outcomes import World
from tests.helpers import fit, refused, trial

DATA = trial().assign(offer=lambda data: np.where(data["T"], data["k"] % 2 + 1, 0))
ARGUMENTS = {"wald_test": "x1 = 0", "t_test": "x1 = 0", "get": 1, "power": 900, "transport": DATA}
ARGUMENTS |= dict.fromkeys(["subgroups", "subgroup_table", "plot_subgroups"], "g")
FITS = {
    "plain": lambda: fit(DATA, "y ~ 1"),
    "arms": lambda: fit(DATA, "y ~ 1", "offer", control=0, confounders="x1", groups="k"),
    "pooled": lambda: rcstat.pool(
        fit(DATA.assign(x1=DATA["x1"] + k * DATA["z"]), "y ~ 1", confounders="x1") for k in (0, 1)
    ),
}


@pytest.mark.parametrize("kind", FITS)
def test_everything_answers_or_refuses_in_a_sentence_also_from_a_file(kind, tmp_path):
    results = FITS[kind]()
    results.save(tmp_path / "model")
    loaded = rcstat.load(tmp_path / "model")
    assert str(loaded.summary(scale="ratio")) == str(results.summary(scale="ratio"))
    given = ARGUMENTS | {"save": tmp_path / "again", "report": tmp_path / "report.md"}
    for each in (results, loaded):
        refusals = {}
        for name, _ in inspect.getmembers(type(each), inspect.isfunction):
            try:
                name[0] == "_" or getattr(each, name)(*[given[name]] if name in given else [])
            except rcstat.InputError as error:
                refusals[name] = str(error)
        for name in ("predict", "recommend", "value", "effects", "shrink", "test_heterogeneity"):
            assert "no terms" in refusals[name]
        assert not {"summary", "average_effect", "report", "glance"} & set(refusals)
        assert each.params.empty


def test_the_terms_can_all_be_confounders():
    world = World("counts")
    data = world.sample(0)
    with_terms = fit(data, **world.arguments()).average_effect()
    without = fit(data, **world.arguments("1"), confounders="x1 + x2 + x3 + g").average_effect()
    np.testing.assert_allclose(without, with_terms, rtol=1e-6)
    learner = rcstat.Nuisance(propensity=LogisticRegression())
    learned = fit(data, **world.arguments("1"), confounders="x1 + x3", nuisance=learner)
    assert abs(learned.average_effect()["estimate"] - without["estimate"]) < without["se"]
    assert fit(data, **world.arguments("1")).average_effect()["ci_lower"] > without["estimate"]


def test_rates_and_ready_predictions_need_no_covariates():
    sums = DATA.groupby("T")[["y", "z"]].sum()
    found = fit(DATA, "y ~ 1", exposure="z").average_effect(scale="difference")
    assert found["estimate"] == pytest.approx((sums["y"] / sums["z"]).diff().iloc[1])
    ready = rcstat.Nuisance(propensity=0.4 + DATA["z"] / 30, mu0=DATA["z"], mu1=DATA["z"] + 1)
    ratios = [
        fit(DATA, f, nuisance=ready).average_effect()["estimate"] for f in ("y ~ 1", "y ~ x1")
    ]
    assert ratios[0] == pytest.approx(ratios[1])


def test_arguments_that_it_cannot_use_are_not_ignored():
    with refused("method is for the index"):
        fit(DATA, "y ~ 1", method="pooled")
    with pytest.warns(rcstat.RCStatWarning, match="learns nothing"):
        fit(DATA, "y ~ 1", nuisance="boosting")
    with refused("no terms"):
        rcstat.compare("y ~ 1", "T", DATA)
