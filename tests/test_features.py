"""Every cell of the table in the docs that says which features work together."""

import re
from functools import cache
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pytest

import rcstat
from tests.helpers import trial

# What a feature adds to from_formula.
ARGUMENTS = {
    "Censored": {"formula": "Surv(time, status) ~ x1 + x2", "horizon": 1.0},
    "Exposure": {"exposure": "z"},
    "Weights": {"weights": "z"},
    "Clusters": {"groups": "k"},
    "Arms": {"treatment": "offer", "control": "none"},
    "Indicator": {"missing": "indicator"},
}
# Each feature, and a word that its refusals must hold.
FEATURES = {
    "Censored": "censored",
    "Exposure": "exposure",
    "Weights": "weights",
    "Clusters": "groups",
    "Arms": "arm",
    "Indicator": "indicator",
    "Pooled": "pool|imput",
    "Lasso": "lasso|regulari",
    "Dask": "Dask",
}


def cells():
    page = (Path(__file__).parents[1] / "docs" / "study.md").read_text()
    lines = re.findall(r"^\|(.*)\|$", page.split("## What works together")[1], re.MULTILINE)
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")] for line in lines)
    return [
        (row[0], column, cell)
        for row in rows
        for column, cell in zip(header[1:], row[1:], strict=True)
        if cell
    ]


def study(features, imputation=0):
    """The ratio rises with x1, whichever features are used."""
    data = trial(1200)
    rng = np.random.default_rng(1)
    data["offer"] = np.where(data["T"], rng.choice(["mail", "call"], len(data)), "none")
    event = rng.exponential(np.exp(-(data["T"] - 0.5) * data["x1"]))
    dropout = rng.exponential(4, len(data))
    data = data.assign(time=np.minimum(event, dropout), status=(event < dropout).astype(int))
    if "Pooled" in features:
        data.loc[::9, "x1"] += np.random.default_rng(imputation).normal(0, 0.3, len(data[::9]))
    if "Indicator" in features:
        data.loc[::7, "x2"] = np.nan
    return dd.from_pandas(data, npartitions=3) if "Dask" in features else data


@cache
def fitted(*features):
    arguments = {"formula": "y ~ x1 + x2", "treatment": "T"}
    for feature in features:
        arguments |= ARGUMENTS.get(feature, {})
    if "No terms" in features:
        arguments["formula"], arguments["confounders"] = arguments["formula"].split("~")
        arguments["formula"] += "~ 1"

    def fit(imputation):
        model = rcstat.RCModel.from_formula(data=study(features, imputation), **arguments)
        return model.fit_regularized() if "Lasso" in features else model.fit(n_repeats=1)

    return rcstat.pool([fit(0), fit(1)]) if "Pooled" in features else fit(0)


def works_with(first, second, folder):
    results = fitted(first, second)
    assert np.all(results.slopes.loc["x1"] > 0)
    assert np.all(results.pvalues.loc["x1"] < 0.01)
    assert "x1" in str(results.summary(scale="ratio"))


def answers(question, feature, folder):
    results = fitted(feature)
    if question == "save":
        results.save(folder / "model.rcstat")
        assert rcstat.load(folder / "model.rcstat").slopes.equals(results.slopes)
    elif question == "recommend":
        counts = results.recommend(budget=0.2).value_counts()
        counts = counts.compute() if feature == "Dask" else counts
        assert 0.7 < counts.max() / counts.sum() < 0.9
    elif question == "shrink":
        assert np.all(results.shrink().inclusion.loc["x1"] > 0.9)
    elif question in ("adaptive", "baseline_risk"):
        pvalue = results.test_heterogeneity(question).pvalue
        assert 0 < pvalue < (0.01 if question == "adaptive" else 1.01)
    elif question == "report":
        assert "Overall ratio" in results.report(folder / "report.md").read_text()
    elif question == "target":
        table = results.subgroups("x1", target="overlap")
        assert np.isfinite(table["ci_lower"]).all()
        assert "ATO" in str(results.summary(target="overlap"))
    elif question == "predicted_benefit":
        assert np.isfinite(results.subgroups(question)["ci_lower"]).all()
    elif question == "~ 1":
        found = fitted(feature, "No terms").average_effect()
        assert np.all(abs(found["estimate"] - results.average_effect()["estimate"]) < found["se"])
    elif question == "outcome_value":
        table = results.value(costs=1e4, outcome_value=1)
        assert table.loc["gain_over_treat_none", "estimate"] == 0
    elif question == "rule":
        control = results.model._setup.study.arms.control
        table = results.value(rule=lambda data: np.full(len(data), control))
        assert table.loc["gain_over_model", "ci_upper"] < 0
    elif question == "policy_tree":
        tree = results.policy_tree(1)
        assert re.search("If x[12] is over", repr(tree))
        assert tree.value().loc["gain_over_same_mix", "estimate"] > 0
    elif question == "cutoff":
        assert np.isfinite(results.cutoff(trial(200), 0.1))
    elif question == "to_sql":
        assert '"x1"' in str(results.to_sql("difference"))
    elif question in ("transport", "control_outcome"):
        people = study({feature} - {"Dask"}).query("x1 > 0 and T == 0")
        table = results.transport(people, "y" if question == "control_outcome" else None)
        ratios = table[table.index.get_level_values(-1) == "ratio"]
        assert np.all(ratios["estimate"].to_numpy() > results.average_effect()["estimate"])
        assert np.isfinite(table).all(axis=None)
    elif question == "power":
        n = results.sample_size({"x2": 1.1})
        assert results.power(n, {"x2": 1.1}) == pytest.approx(0.8, abs=0.002)
    elif question == "plot_risk":
        assert np.isfinite(results.plot_risk().lines[0].get_xydata()).all()
    else:
        arguments = {"subgroups": ["x1"], "get_prediction": [trial(5)]}.get(question, [])
        answer = getattr(results, question)(*arguments)
        part = {"diagnostics": "calibration", "sensitivity": "table", "get_prediction": "se"}
        numbers = getattr(answer, part[question]) if question in part else answer
        if numbers.ndim == 2 and question not in ("balance", "held_out"):
            numbers = numbers.filter(regex="^ci_")
        assert np.isfinite(np.asarray(numbers)).all()
        assert numbers.size


def test_the_table_has_every_pair():
    pairs = {frozenset((row, column)) for row, column, _ in cells() if row in FEATURES}
    assert len(pairs) == len(FEATURES) * (len(FEATURES) - 1) // 2


@pytest.mark.parametrize(("row", "column", "claim"), cells())
def test_each_cell_is_true(row, column, claim, tmp_path):
    attempt = works_with if row in FEATURES else answers
    if claim == "yes":
        attempt(row, column, tmp_path)
        return
    # Results of several arms lack the methods that are for one.
    kind = AttributeError if column == "Arms" and row not in FEATURES else rcstat.InputError
    with pytest.raises(kind, match=f"(?i){FEATURES[column]}") as refusal:
        attempt(row, column, tmp_path)
    assert len(str(refusal.value)) < 200
    assert "\n" not in str(refusal.value)
