"""What three or more arms of a Dask frame have beyond their contrasts."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from rcstat.distributed.fitted import FittedSetup
from rcstat.distributed.passes import ContrastSums
from rcstat.distributed.slopes import Progress
from rcstat.estimation.fit import Estimate
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.inference import joint
from rcstat.inference.aipw import ArmSums
from rcstat.inference.reference import Reference


def join_contrasts(
    setup: FittedSetup,
    fits: dict[Any, Fit],
    steps: list[Progress],
    shared: Any,
    sums: list[ContrastSums],
    all_arms: ArmSums,
) -> ArmsFit:
    """Add the covariances between arms, which share the control's rows and any clusters."""
    roots = np.concatenate(
        [np.full(len(e.step.coefs), e.step.sizes.dispersion**0.5) for e in steps]
    )
    meat = shared[0] + np.outer(roots, roots) * shared[1]
    if scores := [each.step.scores for each in steps if each.step.scores is not None]:
        meat += np.hstack(scores).T @ np.hstack(scores)
    influence = block_diag(*(e.influence * e.step.sizes.small_sample_factor**0.5 for e in steps))
    estimates = [fit.estimate for fit in fits.values()]
    tally = setup.census.tally
    reference = Reference.of_tally(tally)
    return ArmsFit(
        setup,
        fits,
        joint.with_own_covariances(estimates, influence @ meat @ influence.T),
        joint.ratios_correlation(all_arms.means(setup.fitted.scaling.totals, reference)),
        np.array(list(map(_levelling, estimates, steps, sums))),
        reference,
        None if tally.by_cluster is None else tally.units[0].tolist(),
    )


def _levelling(estimate: Estimate, step: Progress, sums: ContrastSums) -> float:
    own, everyone = sums.bins[0], sums.everyone
    assert everyone is not None
    _, link = estimate.whitened(step.contrast.space)
    weights = block_diag(own.weights, everyone.weights)
    return joint.levelling(
        replace(estimate, link=link), np.r_[own.centres, everyone.centres], *weights
    )
