"""What is built from estimates and their errors is right, or is warned of."""

import warnings

import numpy as np
import pytest
from scipy.stats import chi2, t
from statsmodels.iolib.summary2 import summary_col

from rcstat import RCStatWarning
from tests.helpers import fit, trial

# In these units one coefficient is near 1, so its error vanishes.
LOPSIDED = fit(trial(2000).assign(k=lambda d: d["k"] / 1e5), "y ~ x1 + x2 + k")


@pytest.mark.parametrize(
    "call", [LOPSIDED.cov_params, lambda: LOPSIDED.bse, lambda: summary_col([LOPSIDED])]
)
def test_errors_that_would_mislead_come_with_a_warning(call):
    with pytest.warns(RCStatWarning, match="as_slopes"):
        call()
    assert abs(LOPSIDED.params["k"]) > 100 * LOPSIDED.bse["k"]
    assert LOPSIDED.pvalues["k"] > 0.05


def test_errors_that_agree_with_our_tests_do_not():
    results = fit(trial(2000), "y ~ x1 + x2")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.allclose(np.diag(results.cov_params()), results.bse**2)


def test_the_slopes_view_gives_other_tools_our_p_values():
    view = LOPSIDED.as_slopes()
    statistic = view.params @ np.linalg.solve(view.cov_params(), view.params)
    assert statistic == pytest.approx(LOPSIDED.test_heterogeneity().statistic)
    assert np.allclose(chi2.sf((view.params / view.bse) ** 2, 1), LOPSIDED.pvalues)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RCStatWarning)
        assert f"({LOPSIDED.slopes_bse['x1']:.4f})" in str(summary_col([view], stars=True))
    clustered = fit(trial(), groups="k").as_slopes()
    upper = clustered.params + t.ppf(0.95, 99) * clustered.bse
    assert np.allclose(clustered.conf_int(0.1)[1], upper)


@pytest.mark.parametrize(
    "call",
    [
        lambda results: results.summary(labels={"X1": "Age"}),
        lambda results: results.value(n_subsamples=7),
        lambda results: results.recommend(alpha=0.2),
    ],
)
def test_an_argument_that_has_no_effect_is_named(results, call):
    with pytest.warns(RCStatWarning, match="no effect|not used"):
        call(results)
