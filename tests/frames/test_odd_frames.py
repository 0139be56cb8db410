"""Whatever the frame, the end is a finite fit or one of our own errors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rcstat import DataWarning, InputError
from tests.helpers import fit, trial

COVARIATES = {
    "normal": lambda r, n: r.normal(size=n),
    "heavy": lambda r, n: r.standard_cauchy(n) ** 3,
    "tiny": lambda r, n: r.normal(size=n) * 1e-12,
    "offset": lambda r, n: 1e9 + r.integers(0, 5, n),
    "spike": lambda r, n: np.arange(n) == 0,
    "mostly zero": lambda r, n: r.exponential(size=n) * (r.random(n) < 0.03),
    "flag": lambda r, n: pd.array(r.choice([True, False, None], n, p=[0.5, 0.45, 0.05]), "boolean"),
    "levels": lambda r, n: r.choice(["a", "b", "<c>", None], n, p=[0.6, 0.35, 0.02, 0.03]),
    "mixed": lambda r, n: r.choice(np.array([1, "1", 2.5, "x", True], dtype=object), n),
    "numerals": lambda r, n: [f"{v:.2f}" for v in r.normal(size=n)],
    "small": lambda r, n: r.integers(-128, 127, n).astype("int8"),
    "dates": lambda r, n: pd.to_datetime(r.integers(0, 9, n), unit="D"),
}
OUTCOMES = {
    "counts": lambda r, n: r.poisson(2, n),
    "rare": lambda r, n: r.random(n) < 0.08,
    "common": lambda r, n: r.random(n) < 0.98,
    "costs": lambda r, n: r.lognormal(5, 3, n) * (r.random(n) < 0.3),
    "outlier": lambda r, n: np.r_[1e9, r.random(n - 1)],
    "narrow": lambda r, n: 1e6 + r.random(n),
    "negative": lambda r, n: r.normal(1.6, 1, n),
    "by arm": lambda r, n: 1 + np.arange(n) % 2,
    "text": lambda r, n: r.choice(["yes", "no", None], n),
}
ARMS = {
    "alternate": lambda r, n: np.arange(n) % 2,
    "few": lambda r, n: r.random(n) < 0.1,
    "text": lambda r, n: r.choice(["placebo", "drug", None], n, p=[0.5, 0.48, 0.02]),
}


@settings(max_examples=80)
@example(2857, 31, ["levels"], "counts", "alternate", {"weights": "w"}, "doubly_robust")
@given(
    st.integers(0, 10**6),
    st.sampled_from([31, 80, 300]),
    st.lists(st.sampled_from(list(COVARIATES)), min_size=1, max_size=3),
    st.sampled_from(list(OUTCOMES)),
    st.sampled_from(list(ARMS)),
    st.sampled_from(
        [{}, {"weights": "w"}, {"exposure": "w"}, {"groups": "site"}, {"monotone": False}]
    ),
    st.sampled_from(["three_split", "pooled", "paper", "doubly_robust"]),
)
def test_odd_frames(seed, n, covariates, outcome, arms, arguments, method):
    rng = np.random.default_rng(seed)
    columns = {f"x{j}": COVARIATES[kind](rng, n) for j, kind in enumerate(covariates)}
    data = pd.DataFrame(columns).assign(y=OUTCOMES[outcome](rng, n), T=ARMS[arms](rng, n))
    data = data.assign(w=rng.lognormal(0, 2, n), site=rng.integers(0, 9, n))
    data.index = rng.integers(0, n, n)
    before = data.copy()
    try:
        results = fit(data, "y ~ " + " + ".join(columns), method=method, n_repeats=1, **arguments)
    except InputError:
        pass
    else:
        tables = [
            results.tidy().drop(columns="term"),
            results.average_effect(),
            results.value(budget=0.5),
            results.get_prediction(which="difference").summary_frame(),
        ]
        assert all(np.isfinite(table.to_numpy(float)).all() for table in tables)
        assert "nan" not in str(results.summary()).split()
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(("step", "stray"), [(1, "#DIV/0!"), (0.5, "about 2")])
def test_a_stray_word_that_turns_a_short_scale_into_categories_is_warned_of(step, stray):
    data = trial()
    data["score"] = (step * (data["k"] % 6)).astype(str).mask(data["k"] < 5, stray)
    with pytest.warns(DataWarning, match="'score' mixes numbers with text"):
        fit(data, "y ~ x1 + score")
