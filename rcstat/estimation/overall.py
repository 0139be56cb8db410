"""The estimate of a formula with no terms, which holds only the nuisances."""

import numpy as np

from rcstat.estimation.fit import Estimate, FitOptions, HeldOut
from rcstat.estimation.repeats import SeedNoise
from rcstat.estimation.slope import Slopes
from rcstat.estimation.spline import Link
from rcstat.nuisance.folds import N_FOLDS, split
from rcstat.nuisance.ready import Models
from rcstat.nuisance.values import Nuisances

_REPEATS = 3


def without_terms(models: Models, options: FitOptions) -> Estimate:
    """Cross-fit them. Learners that need folds are averaged over a few splits."""
    sample = models.sample
    by_folds = models.settled is None
    count = (options.n_repeats or _REPEATS) if by_folds else 1
    seeds = np.random.SeedSequence([options.seed, 8]).generate_state(count).tolist()
    tasks = [(split(sample, N_FOLDS, np.random.default_rng(seed)), seed) for seed in seeds]
    nuisances = Nuisances.average(options.workers.map(models.cross_fit, tasks, "splits"))
    noise = SeedNoise(0.0, nuisances.seed_noise)
    return Estimate(
        Slopes(np.empty(0), np.empty((0, 0)), True),
        np.empty(0),
        Link.line(0.0, 0.0),
        np.zeros(2),
        *models.names,
        n_repeats=count,
        noise=noise.with_shared() if by_folds else noise,
        converged=nuisances.converged,
        held_out=HeldOut(nuisances, np.ones(len(sample))),
    )
