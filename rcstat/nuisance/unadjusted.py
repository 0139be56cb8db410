"""The nuisances of a study with no covariates: each arm's share of the rows, and its mean."""

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.spec import Nuisance, ready_predictions
from rcstat.nuisance.values import Nuisances, log_odds


def unadjusted(sample: Sample, spec: Nuisance) -> Nuisances:
    """Return those of all the study's arms. Known propensities and ready predictions come first.

    Nothing is held out, so that AIPW gives just the arms' own means.
    """
    arms = sample.in_arm * sample.weights
    at_risk = arms @ sample.exposure
    ones = np.ones(len(sample))
    means = np.outer(arms @ (sample.exposure * sample.outcome) / at_risk, ones)
    propensities = np.outer(arms.sum(axis=1) / arms.sum(), ones)
    ready = ready_predictions(spec)
    for place, name in enumerate(("mu0", "mu1")):
        means[place] = ready.get(name, means[place])
    means = np.maximum(means, 1e-6 * np.abs(means).mean() + 1e-150)
    if sample.propensity is not None:
        propensities = sample.propensity.T
    values = Nuisances(propensities, propensities < 0, log_odds(propensities), means)
    if sample.propensity is None and "propensity" in ready:
        values = Nuisances.of_pair(ready["propensity"], None, means, True)
    if np.ptp(sample.exposure):
        values = values.with_follow_up(np.outer(np.log(at_risk / arms.sum(axis=1)), ones))
    return values


def names(sample: Sample, spec: Nuisance) -> tuple[str, str]:
    """Say what the summary calls the propensity's model, and the outcome's."""
    ready = ready_predictions(spec)
    propensity = "supplied" if "propensity" in ready else "the arms' shares"
    outcome = "supplied" if "mu0" in ready else "the arms' means"
    return propensity if sample.propensity is None else "known", outcome
