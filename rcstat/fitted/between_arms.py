"""What three or more arms have beyond their contrasts: one model of the mean, and covariances."""

from dataclasses import replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.design.setup import Setup
from rcstat.estimation.fit import Estimate
from rcstat.estimation.loss import Loss
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.inference import joint
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.effect_model import SharedMean
from rcstat.inference.reference import Reference
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats
from rcstat.numerics.threads import one_thread


def join_contrasts(setup: Setup, fits: list[Fit], nuisances: Nuisances) -> ArmsFit:
    """Make one fit out of each arm's against the control."""
    sample = setup.rows("fit").sample
    contrasts = sample.contrasts()
    estimates = [fit.estimate for fit in fits]
    monotone = fits[0].options.link.monotone
    covariance: Floats = np.empty((0, 0))
    with one_thread():
        correlation = joint.ratios_correlation(AIPWScores.of(sample, nuisances).of_arms())
        if setup.study.has_terms:
            pairs = zip(contrasts, estimates, strict=True)
            influences = [joint.Influence.of(*pair, monotone) for pair in pairs]
            covariance = joint.slopes_covariance(estimates, influences)
            shared = SharedMean(sample, nuisances.arm_probabilities, estimates)
            fits = [replace(f, effect_model=f.effect_model.sharing(shared)) for f in fits]
    return ArmsFit(
        setup,
        {fit.study.arms.treated: fit for fit in fits},
        covariance,
        correlation,
        np.array(list(map(_levelling, contrasts, estimates))),
        Reference.of(sample),
        None if sample.groups is None else list(map(sample.count_units, sample.received)),
        row_nuisances=nuisances,
    )


def _levelling(contrast: Sample, estimate: Estimate) -> float:
    if estimate.link.straight:
        return 1.0  # Spares building the loss.
    held_out = estimate.rows()
    information = Loss.build(contrast.pair(), held_out.nuisances, held_out.weights).information
    own = np.bincount(contrast.paired, information, len(contrast)) * 1.0
    return joint.levelling(estimate, estimate.index(contrast.covariates), own, contrast.weights)
