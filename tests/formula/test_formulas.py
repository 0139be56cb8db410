import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest

from rcstat import DataWarning, RCModel
from tests.helpers import assert_same_fit, fit, refused, training_sample, trial

DATA = trial().assign(h=lambda d: d["k"] % 2 == 0, m=lambda d: d["k"] % 3)


@pytest.mark.parametrize(
    "terms",
    [
        "x1 * g",
        "g:h + x1:C(m)",
        "(x1 + x2 + h)**2",
        "C(g, Treatment('b')) + C(m, Sum) + C(h, Helmert)",
        "C(g, levels=['c', 'a', 'b']) + np.log(z) + I(x1 > 0)",
        "center(x1) + standardize(z) + bs(k, df=4):h",
        "cr(k, df=3, constraints='center') + cc(z, df=3, constraints='center')",
        "bs(center(np.log(z)), knots=[0], degree=2)",
        "bs(k, 5, None, 1) + bs(z, df=3, lower_bound=0, upper_bound=9)",
        "bs(k, df=2, degree=0) + bs(z, knots=[4, 2], df=5)",
        "cr(k, knots=[70, 20], constraints='center')",
        "cr(z, df=2, lower_bound=2, constraints=[[1, 2, 0]])",
        "cc(k, df=4, lower_bound=10, upper_bound=80, constraints='center')",
    ],
)
def test_columns_and_their_names_are_patsys_in_training_and_on_new_rows(terms):
    model = RCModel.from_formula(f"y ~ {terms}", "T", DATA)
    expected = patsy.dmatrix(terms, DATA.astype({"g": object}), return_type="dataframe").iloc[:, 1:]
    assert model.exog_names == list(expected.columns)
    assert np.allclose(training_sample(model).covariates, expected)
    new, _ = model._setup.study.covariates(DATA.iloc[[5, 2]])
    assert np.allclose(new, expected.iloc[[5, 2]])


@pytest.mark.parametrize(
    ("habit", "spelling"),
    [
        ("y ~ x1 + I(k^2)", "y ~ x1 + I(k**2)"),
        ("y ~ (x1 + x2)^2", "y ~ x1 * x2"),
        ("y ~ x1 + factor(m)", "y ~ x1 + C(m)"),
        ("y ~ x1 + as.factor(m)", "y ~ x1 + C(m)"),
        ("y ~ x1 + log(z) + sqrt(k)", "y ~ x1 + np.log(z) + np.sqrt(k)"),
        ("y ~ x1 + ifelse(h == TRUE, z, 0)", "y ~ x1 + I(h * z)"),
        ("y ~ poly(x1, 2, raw = TRUE)", "y ~ x1 + I(x1**2)"),
        ("y ~ x1 + g - 1", "y ~ x1 + g"),
        ("y ~ 0 + x1 + g", "y ~ x1 + g"),
        ("y ~ x1 +\n x2", "y ~ x1 + x2"),
        ("y ~ . - k - h - m", "y ~ x1 + x2 + g + z"),
    ],
)
def test_rs_habits_have_rs_meaning(habit, spelling):
    assert_same_fit(fit(DATA, habit), fit(DATA, spelling))


def test_an_offset_is_the_exposure_and_a_dot_leaves_out_the_designs_columns():
    data = DATA.assign(p=0.5).drop(columns="h")
    design = {"weights": "m", "groups": "k", "propensity": "p", "confounders": "g"}
    dotted = fit(data, "y ~ . + offset(log(z))", **design)
    assert list(dotted.params.index) == ["x1", "x2"]
    assert_same_fit(dotted, fit(data, "y ~ x1 + x2", exposure="z", **design))
    rest = fit(DATA, "y ~ x1 + x2", confounders=".")
    assert_same_fit(rest, fit(DATA, "y ~ x1 + x2", confounders=["g", "k", "z", "h", "m"]))


@pytest.mark.parametrize(
    ("name", "term"),
    [
        *((name, name) for name in ("C", "I", "Q", "np", "log", "class", "is.female", "âge", "µg")),
        ("blood pressure", "`blood pressure`"),
        ("blood pressure", "Q('blood pressure')"),
        ("it's ~ a^2", "`it's ~ a^2`"),
    ],
)
def test_any_name_can_be_a_column(name, term):
    results = fit(DATA.rename(columns={"x1": name}), f"y ~ {term} + I(x2) + C(g) + np.log(z)")
    assert_same_fit(results, fit(DATA, "y ~ x1 + x2 + g + log(z)"))
    assert name in results.params.index[2]


def test_the_callers_functions_constants_and_arrays_are_found():
    def doubled(x):
        x *= 2  # In place, which must not reach the data.
        return x

    cut = 40
    outside = DATA["x2"].to_numpy()
    before = DATA.copy()
    results = fit(DATA, "y ~ doubled(x1) + I(k > cut) + outside")
    twin = DATA.assign(a=2 * DATA["x1"], b=DATA["k"] > cut)
    assert_same_fit(results, fit(twin, "y ~ a + b + x2"))
    assert np.allclose(results.predict(DATA.assign(outside=outside)), results.predict())
    pd.testing.assert_frame_equal(DATA, before)


@pytest.mark.parametrize(
    ("formula", "pattern"),
    [
        ("x1 + x2", "names no outcome"),
        ("y + z ~ x1", "not one outcome"),
        ("y ~ x1 + T", "treatment 'T' is among"),
        ("y ~ x1 * C(T)", "treatment 'T' is among"),
        ("y ~ x1 + log1p(y)", "outcome 'y' is among"),
        ("y ~ x1^2", "I\\(x\\*\\*2\\)"),
        ("y ~ ns(x1, 2)", "cr\\(x"),
        ("y ~ I(g %in% c('a'))", "isin"),
        ("y ~ cr(z, df=3)", "constraints="),
        ("y ~ x1 + offset(z)", "exposure="),
        ("y ~ log(x1)", "'log\\(x1\\)' is undefined"),
        ("y ~ log(k)", "'log\\(k\\)' is infinite"),
        ("y ~ log(g)", "'log\\(g\\)' cannot be computed"),
        ("y ~ mystery(x1)", "mystery\\(\\), which is not defined"),
        ("y ~ x1 + not.here", "Cannot read"),
        ("y ~ x1 + also.absent", "no column 'also.absent'"),
        ("y ~ x1 + two words", "`two words`"),
        ("y ~ x1 + (x2", "Cannot read"),
        ("y ~ C(x1)", "600 levels"),
        ("y ~ C(g, Treatment('q'))", "reference"),
    ],
)
def test_bad_formulas_name_the_cause(formula, pattern):
    with refused(pattern):
        fit(DATA.assign(**{"two words": 1}), formula)


@pytest.mark.parametrize(
    "terms", ["C(k):C(I(k + 1)):C(I(k + 2))", "*".join(f"I(k + {j})" for j in range(40))]
)
def test_a_design_past_the_limit_is_refused_before_it_is_built(terms):
    tracemalloc.start()
    with refused("limit is 5,000"):
        fit(DATA, f"y ~ {terms}")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10**8  # The smaller design would take 5 GB.


def test_hundreds_of_terms_do_not_overflow_the_stack():
    wide = pd.DataFrame(np.random.default_rng(0).random((4000, 600))).add_prefix("v")
    data = wide.copy().assign(y=wide["v0"] * wide["v1"], T=np.arange(4000) % 2)
    assert len(RCModel.from_formula("y ~ .", "T", data).exog_names) == 600


FITTED = fit(DATA, "y ~ center(x1) + bs(z, df=3) + g + C(m) + h")


@pytest.mark.parametrize(
    "rows",
    [[3], [], [9, 9, 1], list(np.flatnonzero(DATA["g"] == "c"))],
    ids=["one", "none", "twice", "level"],
)
def test_new_rows_get_the_values_that_they_had_in_training(rows):
    new = DATA.iloc[rows][["h", "m", "g", "z", "x1"]]
    pd.testing.assert_series_equal(FITTED.predict(new), FITTED.predict().iloc[rows])
    assert FITTED.recommend(new, 0.5).index.equals(new.index)
    assert FITTED.get_prediction(new, "difference").summary_frame().index.equals(new.index)


def test_results_are_missing_just_where_an_input_is():
    new = DATA.head(5).astype({"g": object, "h": object}).set_axis(list("vwxxz"))
    new.iloc[1, 0] = np.nan
    new.iloc[3, 2] = None
    new["y"] = np.nan
    with pytest.warns(DataWarning, match="2 of 5 rows"):
        found = [FITTED.predict(new), FITTED.recommend(new), FITTED.get_prediction(new).se]
    for each in found:
        assert each.index.equals(new.index)
        assert each.isna().tolist() == [False, True, False, True, False]
    assert np.allclose(found[0].dropna(), FITTED.predict()[[0, 2, 4]])
    assert FITTED.predict(new.assign(x1=None)).isna().all()


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        ({"g": "d"}, "'g' has the level 'd'"),
        ({"m": 7}, "'m' has the level 7"),
        ({"x1": "low"}, "'x1'.*'low'"),
        ({"x1": np.inf}, "x1.*infinite"),
    ],
)
def test_bad_new_data_names_the_column(change, pattern):
    with refused(pattern):
        FITTED.predict(DATA.assign(**change))


def test_a_spline_beyond_its_range_warns():
    with pytest.warns(DataWarning, match="extrapolated"):
        assert np.isfinite(FITTED.predict(DATA.assign(z=5.5))).all()


@pytest.mark.parametrize(
    "term", ["I(z - z.mean())", "I(z / np.max(z))", "pd.qcut(z, 3)", "z.rank()"]
)
def test_a_term_that_depends_on_other_rows_cannot_silently_change_meaning(term):
    results = fit(DATA, f"y ~ x1 + {term}")
    with refused("depends on the other rows"):
        results.predict(DATA.head(3))
