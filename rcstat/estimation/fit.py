"""A whole fit: repeated splits of one method, then the link along the final index."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from rcstat.design.sample import Sample
from rcstat.estimation import repeats
from rcstat.estimation.averaging import Posterior
from rcstat.estimation.index import IndexFit, LinkOptions, fit_link, unit
from rcstat.estimation.loss import Loss
from rcstat.estimation.methods import METHODS, SplitFit
from rcstat.estimation.repeats import SeedNoise
from rcstat.estimation.slope import Slopes
from rcstat.estimation.smoothing import IndexedLoss
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis, Link
from rcstat.nuisance.crossfit import NuisanceModels
from rcstat.nuisance.ready import Models, ReadyModels
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, Ints, combine, weighted_mean
from rcstat.numerics.parallel import HERE, Workers
from rcstat.numerics.threads import one_thread

# Added to a monotone link's slope, so that people on a flat stretch still rank by their index.
TILT = 1e-7
_LEAST_RISE = 0.1
_GREAT_NOISE = 0.4
_SPREADS = np.geomspace(0.05, 3.2, 13)
_PUBLISHED = ("paper", "doubly_robust")  # They split once, as published.
LASSO = "lasso"


@dataclass(frozen=True)
class LassoOptions:
    """Each term's columns, the terms that are ``kept`` unpenalised, and any given penalty."""

    terms: list[Ints]
    kept: list[int]
    alpha: float | None


@dataclass(frozen=True)
class FitOptions:
    """Checked arguments of a fit. Any ready predictions in ``nuisance`` match the sample's rows.

    ``shrunk_terms`` holds each term's columns, if the slopes are to be shrunk.
    """

    method: str
    nuisance: Nuisance
    link: LinkOptions
    n_repeats: int | None
    seed: int
    workers: Workers
    lasso: LassoOptions | None = None
    shrunk_terms: list[Ints] | None = None


@dataclass(frozen=True)
class HeldOut:
    """Each training row's held-out nuisances and loss weight (n,), averaged over the repeats."""

    nuisances: Nuisances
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
    posterior
        If the slopes were shrunk. They are then its mean and covariance.
    kept
        The ``kept_share``. In files before version 5 it is ``james_stein``'s.
    """

    slopes: Slopes
    direction: Floats
    link: Link
    span: Floats
    propensity_model: str
    outcome_model: str
    n_repeats: int
    noise: SeedNoise
    converged: bool
    held_out: HeldOut | None = None
    posterior: Posterior | None = None
    kept: float | None = None

    def rows(self) -> HeldOut:
        """Return ``held_out``, where the training rows are at hand."""
        assert self.held_out is not None
        return self.held_out

    @property
    def turns(self) -> bool:
        """Whether the link falls over a real part of its range, as only a free one can."""
        if self.link.straight:
            return False
        knots = self.link.basis.knots
        steps = np.diff(self.link(np.linspace(knots[0], knots[-1], 200)))
        return bool(-steps[steps < 0].sum() > 0.1 * steps[steps > 0].sum())

    def index(self, covariates: Floats) -> Floats:
        """Return ``X'beta``."""
        return combine(covariates, self.direction)

    def log_ratio(self, covariates: Floats) -> Floats:
        """Return ``psi(X'beta)``."""
        return self.link(self.index(covariates))

    def whitened(self, space: IndexSpace) -> tuple[Floats, Link]:
        """Return the direction and the link in whitened coordinates."""
        along = unit(np.linalg.solve(space.whitener, self.direction))
        length = float(np.linalg.norm(space.whitener @ along))
        basis = self.link.basis
        knots = length * (basis.knots - space.centre @ self.direction)
        return along, Link(Basis(knots, basis.degree), self.link.coefs)


def tuning_seed(seed: int) -> int:
    """Return the seed that draws the rows from which nuisances and pilots learn."""
    return _seeds(seed, 1)[0]


def nuisance_models(sample: Sample, options: FitOptions) -> NuisanceModels:
    """Choose and tune the learners for a fit."""
    # Workers take whole repeats, or the three splits of the only one.
    lone = options.n_repeats == 1 or repeats.most_repeats(len(sample), by_folds=True) == 1
    inner = options.workers if lone else HERE
    with one_thread():
        seed = tuning_seed(options.seed)
        return NuisanceModels(
            sample, options.nuisance, seed, inner, options.n_repeats, options.workers.progress
        )


def lean_models(sample: Sample, options: FitOptions) -> Models:
    """As ``nuisance_models``. Learners that the fit will not need again are let go."""
    models = nuisance_models(sample, options)
    if models.settled is None or is_published(options):
        return models
    seed = tuning_seed(options.seed)
    return ReadyModels(sample, models.settled, models.names, seed, models.workers)


def fit(sample: Sample, options: FitOptions) -> Estimate:
    """Fit the model."""
    return fit_with(lean_models(sample, options), options)


def fit_with(models: Models, options: FitOptions, space: IndexSpace | None = None) -> Estimate:
    """Fit the model on the sample whose learners these are."""
    sample = models.sample
    with one_thread():
        space = space or IndexSpace.of(sample.covariates)
        splits = _splits(models, space, options)
        by_split = _slopes_of(splits, space, options)
        slopes = repeats.average(by_split)
        nuisances = Nuisances.average([split.nuisances for split in splits])
        weights = np.mean([split.weights for split in splits], axis=0)
        loss = Loss.build(sample, nuisances, weights).stabilised(len(space.prior) + 1)
        final = final_link(loss, space, slopes, options)
    noise = SeedNoise.of(
        by_split if _is_random(models, options, splits[0]) else [],
        by_folds=_by_folds(models, options),
        shared=nuisances.seed_noise,
    )
    propensity_model, outcome_model = models.names
    index = combine(sample.covariates, final.direction)
    return Estimate(
        slopes=slopes,
        direction=final.direction,
        link=final.link,
        span=np.array([index.min(), index.max()]),
        propensity_model=propensity_model,
        outcome_model=outcome_model,
        n_repeats=len(splits),
        noise=noise,
        converged=slopes.converged and nuisances.converged and final.converged,
        held_out=HeldOut(nuisances, weights),
        kept=kept_share(space, slopes),
    )


def whitened_direction(space: IndexSpace, slopes: Slopes) -> Floats:
    """Return the unit direction, in whitened coordinates, of slopes in the user's units."""
    return unit(np.linalg.solve(space.whitener, slopes.values))


def final_link(loss: Loss, space: IndexSpace, slopes: Slopes, options: FitOptions) -> IndexFit:
    """Fit the link along some slopes' index. They and the result are in the user's units."""
    index = space.index(whitened_direction(space, slopes))
    return link_along(IndexedLoss.of(loss, index), space, slopes, options)


def link_along(
    rows: IndexedLoss, space: IndexSpace, slopes: Slopes, options: FitOptions
) -> IndexFit:
    """As ``final_link``, for rows that have the whitened index already."""
    along = whitened_direction(space, slopes)
    # The link of a U has no slope by which to tell that its index is more than noise.
    p = len(along)
    noise_share = 1.0 if options.link.monotone else p / max(slopes.statistic, p)
    n_searched = 1 + round((p - 1) * noise_share)
    found = fit_link(rows, space, along, options.link, n_searched)
    basis = found.link.basis
    coefs = found.link.coefs
    if shrinks(options, found.link):
        level = weighted_mean(found.link(rows.index), rows.loss.information)
        coefs = level + kept_share(space, slopes) * (coefs - level)
    if options.link.monotone:
        coefs = coefs + TILT * basis.sites
    # The whitened index is (X - centre) @ raw, which is length * (X @ direction) - shift.
    raw = space.whitener @ along
    length = float(np.linalg.norm(raw))
    shift = float(space.centre @ raw)
    link = Link(Basis((basis.knots + shift) / length, basis.degree), coefs)
    return IndexFit(raw / length, link, found.converged)


def is_published(options: FitOptions) -> bool:
    """Say whether the method is one of the paper's, whose fit is left as it comes."""
    return options.method in _PUBLISHED


def shrinks(options: FitOptions, link: Link) -> bool:
    """Say whether a fit's link has its rise shrunk."""
    return not is_published(options) and (options.link.monotone or link.basis.size == 2)


def james_stein(slopes: Slopes) -> float:
    """Return the James-Stein factor for the link's rise, ``1 - (p - 2) / chi-squared``.

    An index that was fitted to these rows looks steeper on them than it is on new ones.
    """
    return max(1 - max(len(slopes.values) - 2, 0) / max(slopes.statistic, 1e-12), _LEAST_RISE)


def kept_share(space: IndexSpace, slopes: Slopes) -> float:
    """Return what the link's rise is multiplied by.

    Where noise alone would spread the log ratio as far as a strong modifier does, James and Stein's
    factor keeps too much of it. It is then held under its posterior mean, for plausible spreads.
    """
    p = len(slopes.values)
    precisions = np.linalg.inv(slopes.mapped(np.linalg.inv(space.whitener)).covariance)
    noise = p**2 / np.trace(precisions)
    if noise < _GREAT_NOISE**2:
        return james_stein(slopes)
    shares = _SPREADS**2 / (_SPREADS**2 + noise)
    weights = softmax((slopes.statistic * shares + p * np.log1p(-shares)) / 2)
    return min(james_stein(slopes), float(weights @ shares))


def _seeds(seed: int, count: int) -> list[int]:
    """Return the seed for tuning, and then one for each split."""
    return np.random.SeedSequence(seed).generate_state(count).tolist()


def _splits(models: Models, space: IndexSpace, options: FitOptions) -> list[SplitFit]:
    """Run the method on as many splits as were asked for, or as its noise calls for."""

    def run(first: int, count: int) -> list[SplitFit]:
        seeds = _seeds(options.seed, 1 + first + count)[-count:]
        tasks = [(models, space, options.link, seed) for seed in seeds]
        return options.workers.map(METHODS[options.method], tasks, "splits")

    splits = run(0, options.n_repeats or 1)
    if options.n_repeats or is_published(options) or not _is_random(models, options, *splits):
        return splits
    most = repeats.most_repeats(len(models.sample), _by_folds(models, options))
    shared = splits[0].nuisances.seed_noise
    while more := repeats.further_repeats(_slopes_of(splits, space, options), most, shared):
        splits += run(len(splits), more)
    return splits


def _by_folds(models: Models, options: FitOptions) -> bool:
    """Say whether each split has nuisances of its own."""
    if options.method == "doubly_robust":
        return isinstance(models, NuisanceModels) and not models.all_given
    return models.settled is None


def _is_random(models: Models, options: FitOptions, first: SplitFit) -> bool:
    """Say whether another split would give other slopes."""
    return first.by_pilots or _by_folds(models, options)


def _slopes_of(splits: list[SplitFit], space: IndexSpace, options: FitOptions) -> list[Slopes]:
    """Return each split's slopes, in the columns' own units."""
    slopes = [split.slopes for split in splits]
    alike = slopes if options.link.monotone else repeats.turned_alike(slopes)
    return [each.mapped(space.whitener) for each in alike]
