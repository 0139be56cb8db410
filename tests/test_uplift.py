"""The model in scikit-learn, and other learners in ``compare``."""

import pickle

import numpy as np
import pytest
import sklearn
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import rcstat
from benchmarks.outcomes import TERMS, World
from tests.helpers import FORMULA, fit, refused, trial

DATA = trial(1200)
X, Y, T = DATA[["x1", "x2", "g"]], DATA["y"], DATA["T"]


def test_it_predicts_and_scores_as_the_model_does():
    uplift, results, new = rcstat.UpliftRegressor(), fit(DATA), trial(900, 1)
    with pytest.raises(NotFittedError):
        uplift.predict(X)
    uplift = pickle.loads(pickle.dumps(uplift.fit(X, Y.set_axis(Y.index + 7), T)))
    np.testing.assert_allclose(uplift.predict(X), results.predict(DATA, "difference"))
    score = uplift.score(new[X.columns], new["y"], new["T"])
    assert score == pytest.approx(results.qini(new).loc["qini", "estimate"])
    assert list(X) == ["x1", "x2", "g"]
    with refused("enable_metadata_routing"):
        uplift.score(X, Y)


def test_the_treatment_is_routed_through_a_pipeline_and_a_search():
    coder = make_column_transformer((OneHotEncoder(drop="first"), ["g"]), remainder="passthrough")
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(coder, rcstat.UpliftRegressor())
        assert cross_val_score(pipeline, X, Y, params={"treatment": T}, cv=2).min() > 0.2
        search = GridSearchCV(rcstat.UpliftRegressor(), {"terms": ["g", "x1 + x2"]}, cv=2)
        assert search.fit(X, Y, treatment=T).best_params_ == {"terms": "x1 + x2"}


def test_it_takes_arms_censoring_weights_and_clusters():
    world = World("censored", n_arms=3)
    data, new = world.sample(0), world.sample(1)
    design = {"sample_weight": 1 + data["g"], "groups": data.index // 5}
    uplift = rcstat.UpliftRegressor(horizon=5, control=0, which="ratio", shrink=True)
    uplift.fit(data[list(TERMS)], data[["time", "y"]], data["arm"], **design)
    results = fit(data, **world.arguments(), weights=1 + data["g"], groups=data.index // 5).shrink()
    np.testing.assert_allclose(uplift.predict(new[list(TERMS)]), results.predict(new, "ratio"))
    assert uplift.score(new[list(TERMS)], new[["time", "y"]].to_numpy(), new["arm"]) > 0


class Knowing(BaseEstimator):
    """It predicts the sign of the true effect, or its opposite."""

    def __init__(self, sign=1):
        self.sign = sign

    def fit(self, X, y, treatment):
        self.seen_ = X
        return self

    def predict(self, X):
        assert not X["x1"].isin(self.seen_["x1"]).any()
        return self.sign * (0.1 + 0.5 * X["x1"] - 0.4 * X["x2"])


class InEconMLsStyle:
    def fit(self, Y, T, *, X):
        self.gap = Y[T == 1].mean() - Y[T == 0].mean()

    def effect(self, X):
        return np.full(len(X), abs(self.gap))


def test_compare_takes_outside_learners():
    methods = {"ours": "pooled", "right": Knowing(), "wrong": Knowing(-1), "all": InEconMLsStyle()}
    found = rcstat.compare(FORMULA, "T", DATA, methods=methods, n_splits=5)
    assert found.gain.loc["wrong", "ci_lower"] > 0
    assert found.gain.loc["right", "ci_lower"] < 0 < found.gain.loc["right", "ci_upper"]
    np.testing.assert_allclose(found.splits["all"], found.splits["treat_all"])
    assert not hasattr(methods["right"], "seen_")
    for bad, cause in (([Knowing], "not a learner"), ([Knowing(), Knowing()], "Two methods")):
        with refused(cause):
            rcstat.compare(FORMULA, "T", DATA, methods=bad)
    with refused("'Knowing' failed.*sample_weight"):
        rcstat.compare(FORMULA, "T", DATA, methods=[Knowing()], weights="z", n_splits=2)


def test_compare_ranks_by_the_difference_where_only_the_baseline_varies():
    level = np.exp(1 + 0.8 * np.tanh(DATA["x1"] * 2) + 0.5 * T)
    data = DATA.assign(y=np.random.default_rng(0).poisson(level))
    given = {"methods": ["pooled", "log_linear", "q_learning"], "budget": 0.4, "n_splits": 5}
    ratio, difference = (
        rcstat.compare(FORMULA, "T", data, rank_by=rank_by, **given).value["estimate"]
        for rank_by in ("ratio", "difference")
    )
    best = level[T == 0].mean() + (level[T == 0] * np.expm1(0.5)).nlargest(240).sum() / 600
    np.testing.assert_allclose(difference[:3], best, rtol=0.07)
    assert difference["pooled"] > ratio["pooled"] + 0.1
