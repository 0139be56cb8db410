import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from rcstat.estimation.spline import Basis, Link


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.integers(1, 12))
def test_a_link_is_scipys_spline_inside_its_knots_and_a_line_beyond(seed, n_bends):
    rng = np.random.default_rng(seed)
    basis = Basis.at_quantiles(rng.lognormal(size=3000), n_bends)
    link = Link(basis, rng.normal(size=basis.size))
    index = np.r_[basis.knots, rng.normal(2, 8, 200)]
    inside = index.clip(basis.knots[0], basis.knots[-1])
    spline = BSpline(basis.knots, link.coefs, basis.degree)
    expected = spline(inside) + spline(inside, 1) * (index - inside)
    np.testing.assert_allclose(link(index), expected, atol=1e-9)
    np.testing.assert_allclose(link.derivative(index), spline(inside, 1), atol=1e-9)
    np.testing.assert_allclose(basis.matrix(index) @ link.coefs, expected, atol=1e-6)
