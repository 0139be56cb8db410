"""A whole fit: repeated splits of one method, then the link along the final index."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.index import LinkOptions, fit_link, unit
from rcstat.estimation.loss import Loss
from rcstat.estimation.methods import METHODS
from rcstat.estimation.slope import Slopes
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis, Link
from rcstat.nuisance.crossfit import NuisanceModels, NuisanceValues
from rcstat.nuisance.spec import Nuisance
from rcstat.numerics.arrays import Floats, combine, weighted_mean
from rcstat.numerics.parallel import HERE, Workers
from rcstat.numerics.threads import one_thread

# Added to a monotone link's slope, so that people on a flat stretch still rank by their index.
_TILT = 1e-7
_LEAST_RISE = 0.1


@dataclass(frozen=True)
class FitOptions:
    """Checked arguments of a fit. Any ready predictions in ``nuisance`` match the sample's rows."""

    method: str
    nuisance: Nuisance
    link: LinkOptions
    n_repeats: int | None
    seed: int
    workers: Workers


@dataclass(frozen=True)
class HeldOut:
    """Each training row's held-out nuisances and loss weight (n,), averaged over the repeats."""

    nuisances: NuisanceValues
    weights: Floats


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
    span : (2,)
        The range of the index in training.
    held_out
        What each training row was given. It is never saved.
    """

    slopes: Slopes
    direction: Floats
    link: Link
    span: Floats
    propensity_model: str
    outcome_model: str
    n_repeats: int
    converged: bool
    held_out: HeldOut | None = None

    def rows(self) -> HeldOut:
        """Return ``held_out``, where the training rows are at hand."""
        assert self.held_out is not None
        return self.held_out

    def index(self, covariates: Floats) -> Floats:
        """Return ``X'beta``."""
        return combine(covariates, self.direction)

    def log_ratio(self, covariates: Floats) -> Floats:
        """Return ``psi(X'beta)``."""
        return self.link(self.index(covariates))


def fit(sample: Sample, options: FitOptions) -> Estimate:
    """Fit the model."""
    n_repeats = options.n_repeats or _default_repeats(options.method, len(sample))
    tuning_seed, *seeds = map(
        int, np.random.SeedSequence(options.seed).generate_state(n_repeats + 1)
    )
    with one_thread():
        # Workers take whole repeats, or the three splits of the only one.
        workers = options.workers
        inner = workers if n_repeats == 1 else HERE
        models = NuisanceModels(sample, options.nuisance, tuning_seed, inner)
        space = IndexSpace.of(sample.covariates)
        tasks = [(models, space, options.link, seed) for seed in seeds]
        splits = workers.map(METHODS[options.method], tasks, "splits")
        slopes = _average_slopes([split.slopes for split in splits], options.link.monotone)
        nuisances = NuisanceValues.average([split.nuisances for split in splits])
        weights = np.mean([split.weights for split in splits], axis=0)
        loss = Loss.build(sample, nuisances, weights)
        final = fit_link(
            loss.steadied(len(space.prior) + 1), space, unit(slopes.values), options.link
        )

    # The whitened index is (X - centre) @ raw, which is length * (X @ direction) - shift.
    raw = space.whitener @ final.direction
    length, shift = float(np.linalg.norm(raw)), float(space.centre @ raw)
    basis = final.link.basis
    coefs = final.link.coefs
    if options.method in ("three_split", "pooled") and (options.link.monotone or basis.size == 2):
        level = weighted_mean(final.link(space.points @ final.direction), loss.information)
        coefs = level + _shrinkage(slopes) * (coefs - level)
    coefs = coefs + _TILT * options.link.monotone * basis.sites
    index = combine(sample.covariates, raw / length)
    return Estimate(
        slopes=slopes.mapped(space.whitener),
        direction=raw / length,
        link=Link(Basis((basis.knots + shift) / length, basis.degree), coefs),
        span=np.array([index.min(), index.max()]),
        propensity_model=models.propensity.name,
        outcome_model=models.outcome.name,
        n_repeats=n_repeats,
        converged=slopes.converged and nuisances.converged and final.converged,
        held_out=HeldOut(nuisances, weights),
    )


def _shrinkage(slopes: Slopes) -> float:
    """Return the James-Stein factor for the link's rise, ``1 - (p - 2) / chi-squared``.

    An index that was fitted to these rows looks steeper on them than it is on new ones.
    """
    statistic = float(slopes.values @ np.linalg.solve(slopes.covariance, slopes.values))
    return max(1 - max(len(slopes.values) - 2, 0) / max(statistic, 1e-12), _LEAST_RISE)


def _default_repeats(method: str, n: int) -> int:
    """The published algorithms split once. The others repeat while the split's noise matters."""
    if method in ("paper", "doubly_robust") or n >= 50_000:
        return 1
    return 3 if n < 20_000 else 2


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
