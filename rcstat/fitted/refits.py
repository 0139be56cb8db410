"""The model fitted again on some of its rows, so that the others can judge it."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate, FitOptions, HeldOut, fit, is_published
from rcstat.estimation.held_out import refit_without_folds
from rcstat.estimation.lasso_fit import fit_lasso
from rcstat.inference.average import Average
from rcstat.inference.band import Band
from rcstat.inference.effect_model import EffectModel
from rcstat.inference.level import adding_up
from rcstat.inference.prognosis import Prognosis
from rcstat.inference.reference import Reference
from rcstat.inference.shrinkage import shrunk
from rcstat.inference.sparse_model import SparseEffectModel
from rcstat.inference.total import TotalMean
from rcstat.nuisance.folds import N_FOLDS, is_large, k_fold_splits, split
from rcstat.nuisance.spec import for_rows
from rcstat.numerics.arrays import Bools, Ints
from rcstat.numerics.parallel import HERE
from rcstat.numerics.threads import one_thread

_ANY_NUISANCES = ("three_split", "pooled")


def draw_folds(sample: Sample, options: FitOptions) -> list[Ints]:
    """Return the parts that are each scored by a fit of the others."""
    return split(sample, N_FOLDS, np.random.default_rng([options.seed, 1]))


def refit_each(
    sample: Sample, parts: list[Ints], whole: EffectModel, options: FitOptions
) -> list[EffectModel]:
    """Fit the model again without each part.

    A large sample's fits keep the nuisances and the model of S, which a part can hardly sway.
    """
    if not keeps_nuisances(sample, options):
        tasks = [(sample, train, options) for train, _ in k_fold_splits(parts)]
        return options.workers.map(refit, tasks, "held-out fits")
    pair = sample.pair()
    paired = sample.paired
    folds = [np.isin(paired, part, kind="table") for part in parts]
    estimates = refit_without_folds(pair, folds, whole.estimate, options)
    if (terms := options.shrunk_terms) is not None:
        prognosis = Prognosis.of(pair, whole.estimate.rows().nuisances.arm_probabilities)
        for place, (estimate, fold) in enumerate(zip(estimates, folds, strict=True)):
            rows, own = _FoldParent(whole, pair, fold, estimate).training
            estimates[place] = replace(shrunk(rows, own, terms, prognosis), held_out=None)
    return [
        EffectModel(estimate, whole.reference, parent=_FoldParent(whole, pair, fold, estimate))
        for estimate, fold in zip(estimates, folds, strict=True)
    ]


def keeps_nuisances(sample: Sample, options: FitOptions) -> bool:
    """Say whether held-out fits take the whole fit's nuisances."""
    return options.method in _ANY_NUISANCES and is_large(sample)


@dataclass(frozen=True)
class _FoldParent:
    """The further models of an ``estimate`` without one ``fold``, if they are ever asked for."""

    whole: EffectModel
    pair: Sample
    fold: Bools
    estimate: Estimate

    @property
    def total_mean(self) -> TotalMean:
        return self.whole.total_mean

    @property
    def training(self) -> tuple[Sample, Estimate]:
        """The other rows, and the estimate with their nuisances."""
        rows = np.flatnonzero(~self.fold)
        every = self.whole.estimate.rows()
        own = HeldOut(every.nuisances.take(rows), every.weights[rows])
        return self.pair.take(rows), replace(self.estimate, held_out=own)

    @property
    def band(self) -> Band:
        with one_thread():
            return Band.of(*self.training)


def refit(sample: Sample, rows: Ints, options: FitOptions) -> EffectModel:
    """Fit some of the rows, with one split. Among several arms, it takes the two compared."""
    part = sample.take(rows).pair()
    nuisance = for_rows(options.nuisance, rows)
    options = replace(options, nuisance=nuisance, n_repeats=1, workers=HERE)
    if options.lasso is not None:
        estimate, _ = fit_lasso(part, options)
        return SparseEffectModel.of(estimate, part)
    estimate = fit(part, options)
    if options.shrunk_terms is not None:
        estimate = shrunk(part, estimate, options.shrunk_terms)
    if options.shrunk_terms is not None or not is_published(options):
        nuisances = estimate.rows().nuisances
        estimate = adding_up(estimate, part, nuisances, Average.of(part, nuisances))
    return EffectModel(estimate, Reference.of(part), part)
