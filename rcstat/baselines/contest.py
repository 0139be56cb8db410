"""Several methods, named by text, fitted on one sample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from rcstat.baselines.estimators import ESTIMATORS, Fitted
from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate, FitOptions, fit
from rcstat.estimation.methods import METHODS
from rcstat.exceptions import InputError, require_choice
from rcstat.fitted.options import DEFAULTS
from rcstat.inference.total import TotalMean
from rcstat.nuisance.arms import cross_fit
from rcstat.numerics.arrays import Floats
from rcstat.numerics.parallel import HERE

DEFAULT_METHODS = (DEFAULTS.method, *ESTIMATORS)


def check_methods(methods: str | Sequence[str]) -> list[str]:
    """Refuse names that are neither a method of ``RCModel.fit`` nor a baseline."""
    names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    for name in names:
        require_choice("methods", name, (*METHODS, *ESTIMATORS))
    if not names:
        raise InputError(f"methods is empty. Name some, such as {DEFAULT_METHODS}.")
    return names


def fitter(sample: Sample, options: FitOptions) -> Callable[[str], Estimate | Fitted]:
    """Return a function that fits a method by name. The baselines share one set of nuisances."""
    nuisances = cache(lambda: cross_fit(sample, options.nuisance, options.seed))

    def fit_one(name: str) -> Estimate | Fitted:
        if name in ESTIMATORS:
            return ESTIMATORS[name](sample, nuisances)
        return fit(sample, replace(options, method=name, workers=HERE))

    return fit_one


def differences(
    fitted: Estimate | Fitted, sample: Sample, propensities: Floats, covariates: Floats
) -> Floats:
    """Predict other rows' differences. A method of the ratio gets our model of the total mean."""
    if hasattr(fitted, "difference"):
        return fitted.difference(covariates)
    total = TotalMean.of(sample, propensities, fitted.log_ratio(sample.covariates))
    log_ratio = fitted.log_ratio(covariates)
    return total(covariates, log_ratio) * np.tanh(log_ratio / 2)
