"""A whole fit: repeated splits of one method, then the link along the final index."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.index import LinkOptions, fit_link, unit
from rcstat.estimation.loss import Loss
from rcstat.estimation.methods import METHODS, SplitFit
from rcstat.estimation.slope import Slopes
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis, Link
from rcstat.nuisance.crossfit import NuisanceModels, NuisanceValues
from rcstat.nuisance.spec import Nuisance
from rcstat.numerics.arrays import Floats
from rcstat.numerics.threads import one_blas_thread

# Added to a monotone link's slope, so that people on a flat stretch still rank by their index.
_TILT = 1e-7


@dataclass(frozen=True)
class FitOptions:
    """Checked arguments of a fit. Any ready predictions in ``nuisance`` match the sample's rows."""

    method: str
    nuisance: Nuisance
    link: LinkOptions
    n_repeats: int | None
    seed: int
    n_jobs: int | None


@dataclass(frozen=True)
class Estimate:
    """A fitted model, in the user's units.

    Attributes
    ----------
    slopes
        Gamma and its covariance.
    direction : (p,)
        Beta, which is gamma at length 1.
    link
        Psi, as a function of ``X @ direction``.
    nuisances
        Each row's held-out nuisances, averaged over the repeats.
    """

    slopes: Slopes
    direction: Floats
    link: Link
    nuisances: NuisanceValues
    propensity_model: str
    outcome_model: str
    n_repeats: int
    converged: bool

    def log_ratio(self, covariates: Floats) -> Floats:
        """Return ``psi(X'beta)``."""
        return self.link(covariates @ self.direction)


def fit(sample: Sample, options: FitOptions) -> Estimate:
    """Fit the model."""
    n_repeats = options.n_repeats or _default_repeats(options.method, len(sample))
    tuning_seed, *seeds = map(int, np.random.SeedSequence(options.seed).generate_state(n_repeats + 1))
    with one_blas_thread():
        models = NuisanceModels(sample, options.nuisance, tuning_seed)
        space = IndexSpace.of(sample.covariates)
        splits = _run_splits(models, space, options, seeds)
        slopes = _average_slopes([split.slopes for split in splits], options.link.monotone)
        nuisances = NuisanceValues.average([split.nuisances for split in splits])
        loss = Loss.build(sample, nuisances, np.mean([split.weights for split in splits], axis=0))
        final = fit_link(loss.steadied(len(space.prior) + 1), space, unit(slopes.values), options.link)

    # The whitened index is (X - centre) @ raw, which is length * (X @ direction) - shift.
    raw = space.whitener @ final.direction
    length, shift = float(np.linalg.norm(raw)), float(space.centre @ raw)
    basis = final.link.basis
    coefs = final.link.coefs + _TILT * options.link.monotone * basis.sites
    return Estimate(
        slopes=slopes.mapped(space.whitener),
        direction=raw / length,
        link=Link(Basis((basis.knots + shift) / length, basis.degree), coefs),
        nuisances=nuisances,
        propensity_model=models.propensity.name,
        outcome_model=models.outcome.name,
        n_repeats=n_repeats,
        converged=slopes.converged and nuisances.converged and final.converged,
    )


def _default_repeats(method: str, n: int) -> int:
    """The published algorithms split once. The others repeat while the split's noise matters."""
    if method in ("paper", "doubly_robust") or n >= 100_000:
        return 1
    return 3


def _run_splits(
    models: NuisanceModels, space: IndexSpace, options: FitOptions, seeds: list[int]
) -> list[SplitFit]:
    from joblib import Parallel, delayed

    tasks = (delayed(_run_split)(models, space, options, seed) for seed in seeds)
    return Parallel(n_jobs=options.n_jobs)(tasks)


def _run_split(
    models: NuisanceModels, space: IndexSpace, options: FitOptions, seed: int
) -> SplitFit:
    with one_blas_thread():
        return METHODS[options.method](models, space, options.link, seed)


def _average_slopes(repeats: list[Slopes], monotone: bool) -> Slopes:
    """Average over repeats. They share their rows, so the covariance is averaged, not divided."""
    if not monotone:
        first = repeats[0].values
        repeats = [r if r.values @ first >= 0 else replace(r, values=-r.values) for r in repeats]
    return Slopes(
        np.mean([repeat.values for repeat in repeats], axis=0),
        np.mean([repeat.covariance for repeat in repeats], axis=0),
        all(repeat.converged for repeat in repeats),
    )
