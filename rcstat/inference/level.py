"""The level of the predictions, so that their means add up to the overall ratio."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate
from rcstat.estimation.spline import Link
from rcstat.inference.average import Average
from rcstat.nuisance.values import Nuisances

# The fitted level is the more precise, so it moves no further than it must.
_TOLERANCE = 0.01
_FURTHEST = 50.0


def adding_up(
    estimate: Estimate, sample: Sample, nuisances: Nuisances, overall: Average
) -> Estimate:
    """Shift the link until ``sum S expit(theta) / sum S expit(-theta)`` is near the overall ratio.

    That is left undone where poor overlap makes the overall ratio untrustworthy.
    """
    if not overall.trusted:
        return estimate
    totals = sample.weights * sample.exposure * nuisances.total_mean
    totals /= totals.sum()
    log_ratio = estimate.log_ratio(sample.covariates).clip(-20, 20)
    share = totals @ expit(log_ratio)
    wanted = share.clip(*expit(overall.log_ratio + np.array([-_TOLERANCE, _TOLERANCE])))
    if wanted == share:
        return estimate
    shift = brentq(lambda shift: totals @ expit(log_ratio + shift) - wanted, -_FURTHEST, _FURTHEST)
    return replace(estimate, link=Link(estimate.link.basis, estimate.link.coefs + shift))
