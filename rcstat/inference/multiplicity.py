"""Many tests at once: false discovery rates, and whether any of them finds something."""

import numpy as np
from scipy.special import chdtri

from rcstat.estimation.decorrelated import Decorrelated
from rcstat.inference.direction import JointTest
from rcstat.inference.reference import Reference
from rcstat.numerics.arrays import Floats, Ints


def q_values(pvalues: Floats) -> Floats:
    """Return Benjamini and Hochberg's q-values."""
    from scipy.stats import false_discovery_control

    return false_discovery_control(pvalues)


def any_term(estimates: list[Decorrelated], terms: list[Ints], reference: Reference) -> JointTest:
    """Test that all slopes are zero, by Simes's rule over each term's test in each estimate.

    One strong term is enough, however many are idle.
    """
    pvalues = [
        reference.joint(each.statistic(places), len(places))
        for each in estimates
        for places in terms
    ]
    pvalue = float((np.sort(pvalues) * len(pvalues) / np.arange(1, len(pvalues) + 1)).min())
    return as_chi_squared(pvalue)


def cauchy_combination(pvalues: list[float]) -> JointTest:
    """Join dependent tests of one hypothesis, by the mean of their Cauchy quantiles (Liu and Xie).

    One p-value near 1 would cancel any other, so they are held under it.
    """
    mean = np.mean(1 / np.tan(np.pi * np.clip(pvalues, 1e-300, 0.99)))
    return as_chi_squared(float(np.arctan2(1, mean) / np.pi))


def as_chi_squared(pvalue: float) -> JointTest:
    """Report a p-value with the chi-squared, on one degree of freedom, that would give it."""
    return JointTest(float(chdtri(1, max(pvalue, 1e-300))), 1, pvalue)
