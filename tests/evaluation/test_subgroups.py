import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import chi2
from statsmodels.stats.multitest import multipletests

from rcstat import DataWarning, Nuisance
from rcstat.evaluation.grouping import Grouping
from tests.helpers import fit, refused, trial

DATA = trial(2000).assign(flag=lambda d: d["k"] > 50, one=lambda d: d["k"] % 2)
RESULTS = fit(DATA)


@pytest.mark.parametrize(("exposure", "tolerance"), [(None, 1e-9), ("z", 0.01)])
def test_with_flat_nuisances_the_results_are_those_of_plain_weighted_means(exposure, tolerance):
    data = DATA.assign(w=DATA["k"] + 20, z=DATA["z"] if exposure else 1.0)
    data["y"] = np.random.default_rng(1).poisson(data["y"] * data["z"])
    flat = Nuisance(mu0=np.ones(len(data)), mu1=np.ones(len(data)))
    results = fit(data, "y ~ x1", propensity=0.5, weights="w", exposure=exposure, nuisance=flat)
    table = results.subgroups("g").loc["g"]
    events, time = (
        (data["w"] * data[column]).groupby([data["g"], data["T"]]).transform("sum")
        for column in "yz"
    )
    rates = (events / time).groupby([data["g"], data["T"]]).first().unstack()
    assert np.allclose(table[["mean_control", "mean_treated"]], rates, rtol=tolerance)
    assert np.allclose(table["difference"], rates[1] - rates[0], atol=3 * tolerance)
    variance = ((data["w"] * (data["y"] / events - data["z"] / time)) ** 2).groupby(data["g"]).sum()
    margins = np.log(table["ci_upper"] / table["ratio"])
    assert np.allclose(margins, 1.96 * np.sqrt(variance), rtol=0.03)
    logs = np.log(rates[1] / rates[0])
    cochran = ((logs - np.average(logs, weights=1 / variance)) ** 2 / variance).sum()
    assert chi2.isf(table["p_interaction"].iloc[0], 2) == pytest.approx(cochran, rel=0.08)


def test_one_level_is_the_overall_ratio_and_has_no_test():
    with pytest.warns(DataWarning, match="no test"):
        row = RESULTS.subgroups(pd.Series("all", DATA.index)).iloc[0]
    overall = RESULTS.average_effect()
    assert row["ratio"] == pytest.approx(overall["estimate"])
    assert np.isnan(row["p_interaction"])
    assert row["ci_upper"] == pytest.approx(overall["ci_upper"], rel=1e-3)


def test_levels_keep_their_values_and_numbers_are_cut():
    data = DATA.assign(partial=DATA["z"].mask(DATA["k"] < 10), x1=DATA["x1"].mask(DATA["k"] == 99))
    used = data.dropna(subset="x1").sample(frac=1, random_state=0)
    table = fit(data.sample(frac=1, random_state=0)).subgroups(
        ["g", "flag", "partial", "k"], cuts={"k": [50, 20]}
    )
    assert table.index.names == ["variable", "level"]
    assert table.loc["flag", "n"].to_dict() == used["flag"].value_counts().to_dict()
    counts = pd.cut(used["k"], [-1, 20, 50, 100]).value_counts(sort=False)
    assert table.loc["k", "n"].tolist() == counts.tolist()
    assert list(table.loc["k"].index) == ["<= 20", "(20, 50]", "> 50"]
    *quarters, missing = table.loc["partial", "n"].items()
    assert missing == ("(missing)", used["partial"].isna().sum())
    assert [n / used["partial"].count() for _, n in quarters] == pytest.approx([0.25] * 4, abs=0.02)
    assert list(RESULTS.subgroups(["flag", "one"]).index.levels[1]) == ["False", "True", 0, 1]


@given(st.lists(st.floats(-1e6, 1e6) | st.integers(0, 9), min_size=6, max_size=60, unique=True))
@example([0.0, 2.0, 3.0, 0.5, 1 / 3, 1])
def test_every_row_lies_in_the_interval_that_its_level_names(values):
    grouping = Grouping.of("x", pd.Series(values * 2, dtype=float), None)
    for value, code in zip(values, grouping.codes, strict=False):
        label = grouping.levels[code]
        ends = [float(text) for text in label.strip("<=>(] ").split(",")]
        low, high = {"<": [-np.inf, *ends], ">": [*ends, np.inf], "(": ends}[label[0]]
        assert low < value <= high
    assert set(grouping.codes) == set(range(len(grouping.levels)))


def test_holms_correction_counts_the_variables():
    table = RESULTS.subgroups(["z", "x2", "flag", "g", "one"]).groupby(level="variable").first()
    _, expected, *_ = multipletests(table["p_interaction"], method="holm")
    assert np.allclose(table["p_holm"], expected)


def test_a_level_without_events_or_rows_says_so_and_shows_no_ratio():
    data = DATA.assign(site=np.minimum(DATA["k"] // 10, 4))
    data.loc[(data["site"] == 0) & (data["T"] == 1) | (data["site"] == 1), "y"] = 0
    data = data[(data["site"] != 2) | (data["T"] == 0)]
    with pytest.warns(DataWarning, match="no events in the arm 1"):
        table = fit(data).subgroups("site").loc["site"]
    causes = ["no events in the arm 1", "no events in either arm", "no rows in the arm 1"]
    assert table["note"].tolist() == [*(f"{cause}; not in the test" for cause in causes), "", ""]
    assert table[["ratio", "ci_lower", "ci_upper"]].isna().sum(axis=1).tolist() == [3, 3, 3, 0, 0]
    assert table.loc[0, "mean_treated"] == 0
    assert table["p_interaction"].notna().all()


def clustered(seed):
    """Clusters are randomised and confounded. The ratio is 1.3 everywhere."""
    rng = np.random.default_rng([3, seed])
    cluster = rng.integers(100, size=1200)
    own = rng.normal(size=100)
    data = pd.DataFrame({"x": own[cluster] + 0.3 * rng.normal(size=1200), "own": own[cluster]})
    data["T"] = (rng.random(100) < expit(0.6 * own))[cluster]
    level = rng.gamma(4, 0.5, 100)[cluster] * np.exp(0.3 * data["own"])
    extra = {"cluster": cluster, "between": cluster % 3, "within": rng.integers(3, size=1200)}
    return data.assign(y=rng.poisson(level * 1.3 ** data["T"]), **extra)


def test_intervals_cover_and_tests_hold_their_level_only_if_clusters_are_respected():
    coverage = {}
    rejections = {}
    for groups in ("cluster", None):
        options = {"groups": groups, "confounders": "own", "method": "pooled", "nuisance": "glm"}
        fits = (fit(clustered(seed), "y ~ x", **options) for seed in range(60))
        table = pd.concat(each.subgroups(["between", "within"]) for each in fits)
        covered = (table["ci_lower"] < 1.3) & (table["ci_upper"] > 1.3)
        coverage[groups] = covered.mean()
        rejections[groups] = (table["p_interaction"] < 0.05).mean()
    assert coverage["cluster"] > 0.92
    assert rejections["cluster"] < 0.09
    assert coverage[None] < 0.85
    assert rejections[None] > 0.15


def test_baseline_risk_sorts_by_risk_and_never_by_a_rows_own_outcome():
    means = RESULTS.subgroups("baseline_risk")["mean_control"]
    assert means.is_monotonic_increasing
    assert means.iloc[3] > 2 * means.iloc[0]
    noise = DATA.assign(y=np.random.default_rng(0).random(len(DATA)) < 0.3)
    table = fit(noise, "y ~ x1 + x2 + z + k").subgroups("baseline_risk")
    assert np.allclose(table[["mean_control", "mean_treated"]], 0.3, atol=0.08)
    real = fit(DATA.assign(baseline_risk=DATA["g"])).subgroups("baseline_risk")
    assert list(real.loc["baseline_risk"].index) == list("abc")


@pytest.mark.parametrize(
    ("by", "cuts", "cause"),
    [
        ("gg", None, "no column 'gg'"),
        ("T", None, "treatment or the outcome"),
        ("y", None, "treatment or the outcome"),
        ([], None, "column's name"),
        (["g", "g"], None, "twice"),
        (DATA["k"].map("id{}".format), None, "100 levels"),
        (pd.to_datetime(DATA["k"], unit="D"), None, "dates"),
        ("g", [1], "cannot be cut"),
        ("k", {"z": [2]}, "which by does not"),
        ("k", ["low"], "Pass numbers"),
        (["k", "z"], [2], "which column"),
    ],
)
def test_what_cannot_be_grouped_is_refused(by, cuts, cause):
    with refused(cause):
        RESULTS.subgroups(by, cuts=cuts)
