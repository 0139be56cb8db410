"""From the set-up of three or more arms to their fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.design.setup import Setup
from rcstat.estimation.fit import Estimate, FitOptions, fit_with, nuisance_models, tuning_seed
from rcstat.exceptions import WeakSignalWarning, about_arm, noting, warn
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fitting import assemble, prepare
from rcstat.fitted.options import FitArguments
from rcstat.inference import joint
from rcstat.inference.forecast import Forecaster, SharedMean
from rcstat.inference.means import Scores
from rcstat.inference.reference import Reference
from rcstat.nuisance.arms import ArmValues, Carried, carry
from rcstat.nuisance.censoring import Hazards
from rcstat.nuisance.chances import Chances
from rcstat.nuisance.ready import Models
from rcstat.numerics.threads import one_thread


class _Contrast(NamedTuple):
    estimate: Estimate
    carried: Carried
    influence: joint.Influence


def make_arms_fit(setup: Setup, arguments: FitArguments) -> ArmsFit:
    """Fit each arm against the control, and warn of whatever makes the result doubtful."""
    setup.require_unpenalised()
    setup, options, hazards = prepare(setup, arguments)
    training = setup.rows("fit")
    seed = tuning_seed(options.seed)
    with noting(training.notes), one_thread():
        chances = Chances.of(training.sample, options.nuisance.propensity, seed, options.workers)

    def learn(contrast: Sample, chances: Chances) -> tuple[Models, Carried]:
        own = replace(options, nuisance=chances.for_pair(contrast, options.nuisance))
        models = nuisance_models(contrast.pair(), own)
        return models, carry(models, contrast, options.seed)

    return fit_arms(setup, options, chances, learn, hazards)


def fit_arms(
    setup: Setup,
    options: FitOptions,
    chances: Chances,
    learn: Callable[[Sample, Chances], tuple[Models, Carried]],
    hazards: Sequence[Hazards | None],
) -> ArmsFit:
    """Fit the model, given the arms' chances, and what gives each contrast its other nuisances."""
    training = setup.rows("fit")
    sample = training.sample
    labels = setup.study.arms.compared[1:]
    found = []
    with noting(training.notes), one_thread():
        for label in labels:
            contrast = sample.against_control(label)
            with about_arm(label):
                found.append(_fit_contrast(contrast, chances, *learn(contrast, chances), options))
        estimates = [each.estimate for each in found]
        nuisances = ArmValues.of(sample, chances, [each.carried for each in found])
        covariance = joint.slopes_covariance(estimates, [each.influence for each in found])
        correlation = joint.ratios_correlation(Scores.of(sample, nuisances))
    shared = SharedMean(sample, nuisances.arm_probabilities, estimates)
    fits = {}
    for place, label in enumerate(labels):
        own = setup.against_control(label)
        contrast = own.rows("fit").sample
        forecaster = Forecaster(estimates[place], Reference.of(contrast), contrast, shared)
        among_arms = nuisances.of_arms([0, place + 1])
        with about_arm(label):
            fits[label] = assemble(own, options, forecaster, hazards[place], among_arms)
    clusters = None if sample.groups is None else list(map(sample.count_units, sample.received))
    levelling = np.array(list(map(joint.levelling, sample.contrasts(), estimates)))
    result = ArmsFit(
        setup, fits, covariance, correlation, levelling, Reference.of(sample), clusters, nuisances
    )
    if result.weak_signal:
        warn(result.weak_signal, WeakSignalWarning)
    return result


def _fit_contrast(
    contrast: Sample, chances: Chances, models: Models, carried: Carried, options: FitOptions
) -> _Contrast:
    estimate = fit_with(models, options)
    noise = estimate.noise.with_one_split() if chances.by_folds else estimate.noise
    estimate = replace(estimate, noise=noise, converged=estimate.converged and chances.converged)
    influence = joint.Influence.of(contrast, estimate, options.link.monotone)
    return _Contrast(estimate, carried, influence)
