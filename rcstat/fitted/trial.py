"""Rows on which rules can be judged, each with a fit that never saw it."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate, FitOptions, HeldOut, fit
from rcstat.estimation.held_out import without_each
from rcstat.estimation.lasso_fit import fit_lasso
from rcstat.exceptions import about_arm, warn
from rcstat.frames.columns import Label
from rcstat.inference.average import Average
from rcstat.inference.band import Band
from rcstat.inference.forecast import Forecaster
from rcstat.inference.means import Scores
from rcstat.inference.reference import Reference
from rcstat.inference.sparse_forecast import SparseForecaster
from rcstat.inference.total import TotalMean
from rcstat.nuisance.arms import ArmValues, Nuisances
from rcstat.nuisance.censoring import completed
from rcstat.nuisance.crossfit import NuisanceModels
from rcstat.nuisance.folds import is_large, leave_one_out, split
from rcstat.nuisance.spec import for_rows, without_predictions
from rcstat.numerics.arrays import Bools, Floats, Ints, number_of_units
from rcstat.numerics.parallel import HERE
from rcstat.numerics.threads import one_thread

N_FOLDS = 5
_ANY_NUISANCES = ("three_split", "pooled")
_SUBSAMPLE_FACTOR = 3.0  # Subsamples have this many times n / log n rows.
# For a rule that is all noise, with many covariates, the folds' covariance is 0.7 of half of the
# summed squared spread between five fits. So half is a little on the safe side.
_INSTABILITY = 0.5
Fits = TypeVar("Fits", Forecaster, list[Forecaster])  # One, or one for each of several arms.


@dataclass(frozen=True)
class Trial(Generic[Fits]):
    """A sample with held-out nuisances, and fits that each score the rows of one of ``parts``."""

    sample: Sample
    nuisances: Nuisances
    fits: list[Fits]
    parts: list[Ints]

    @classmethod
    def of_new_data(cls, sample: Sample, forecaster: Fits, options: FitOptions) -> "Trial[Fits]":
        """Judge one fit on other rows, whose nuisances are cross-fitted among themselves."""
        options = replace(options, nuisance=without_predictions(options.nuisance))
        sample, _ = completed(sample, options.nuisance, options.seed)
        nuisances = held_out_nuisances(sample, options)
        return cls(sample, nuisances, [forecaster], [np.arange(len(sample))])

    def scores(self, estimator: str = "dr") -> Scores:
        """Return each row's scores under each arm."""
        return Scores.of(self.sample, self.nuisances, estimator)

    @cached_property
    def _averages(self) -> dict[Label | None, Average]:
        arms = self.sample.arms
        if arms is None or not arms.several or not isinstance(self.nuisances, ArmValues):
            return {None: Average.of(self.sample, self.nuisances)}
        return {
            label: Average.of(
                self.sample.against_control(label), self.nuisances.of_arms([0, place])
            )
            for place, label in enumerate(arms.compared[1:], 1)
        }

    def warn_of_overlap(self, what: str) -> None:
        """Warn if poor overlap undoes ``what``, a mean over these rows."""
        for label, average in self._averages.items():
            if caution := average.caution(what):
                with nullcontext() if label is None else about_arm(label):
                    warn(caution)

    def honest(self, by_fit: list[Any]) -> Any:
        """From each fit's values (..., n), keep each row's value under the fit that scores it."""
        values = np.empty_like(by_fit[0])
        for each, part in zip(by_fit, self.parts, strict=True):
            values[..., part] = each[..., part]
        return values


def instability(scores: Scores, by_fit: list[Floats]) -> Floats:
    """Return the further covariance (k, k) that comes of learning a rule from these same rows.

    ``by_fit`` holds each fit's terms (k, n) of some means. A fold is scored by a rule that the
    other folds chose, and helps to choose theirs, so the folds' errors are correlated. Where the
    rule is all noise that can double the variance. The spread of the terms between fits measures
    it, and vanishes as the rule settles.
    """
    centre = np.mean(by_fit, axis=0)
    errors = (scores.influence(terms - centre) for terms in by_fit)
    return _INSTABILITY * np.sum([error.T @ error for error in errors], axis=0)


def held_out_nuisances(sample: Sample, options: FitOptions) -> Any:
    """Cross-fit the nuisances of a sample: ``ArmValues`` with several arms."""
    with one_thread():
        if sample.arms is not None:
            return ArmValues.learn(sample, options.nuisance, options.seed)
        parts = split(sample, N_FOLDS, np.random.default_rng(options.seed))
        return NuisanceModels(sample, options.nuisance, options.seed).cross_fit(parts, options.seed)


def draw_folds(sample: Sample, options: FitOptions) -> list[Ints]:
    """Return the parts that are each scored by a fit of the others."""
    return split(sample, N_FOLDS, np.random.default_rng([options.seed, 1]))


def refit_each(
    sample: Sample, parts: list[Ints], whole: Forecaster, options: FitOptions
) -> list[Forecaster]:
    """Fit the model again without each part.

    A large sample's fits keep the nuisances and the model of S, which a part can hardly sway.
    """
    if not keeps_nuisances(sample, options):
        tasks = [(sample, train, options) for train, _ in leave_one_out(parts)]
        return options.workers.map(refit, tasks, "held-out fits")
    pair = sample.pair()
    paired = sample.paired
    folds = [np.isin(paired, part, kind="table") for part in parts]
    estimates = without_each(pair, folds, whole.estimate, options)
    return [
        Forecaster(estimate, whole.reference, lender=_Lender(whole, pair, fold, estimate))
        for estimate, fold in zip(estimates, folds, strict=True)
    ]


def keeps_nuisances(sample: Sample, options: FitOptions) -> bool:
    """Say whether held-out fits take the whole fit's nuisances."""
    return sample.whole is not None or (options.method in _ANY_NUISANCES and is_large(sample))


@dataclass(frozen=True)
class _Lender:
    """The further models of an ``estimate`` without one ``fold``, if they are ever asked for."""

    whole: Forecaster
    pair: Sample
    fold: Bools
    estimate: Estimate

    @property
    def total_mean(self) -> TotalMean:
        return self.whole.total_mean

    @property
    def band(self) -> Band:
        rows = np.flatnonzero(~self.fold)
        every = self.whole.estimate.rows()
        own = HeldOut(every.nuisances.take(rows), every.weights[rows])
        with one_thread():
            return Band.of(self.pair.take(rows), replace(self.estimate, held_out=own))


def refit(sample: Sample, rows: Ints, options: FitOptions) -> Forecaster:
    """Fit some of the rows, with one split. Among several arms, it takes the two compared."""
    part = sample.take(rows).pair()
    nuisance = for_rows(options.nuisance, rows)
    options = replace(options, nuisance=nuisance, n_repeats=1, workers=HERE)
    if options.lasso is not None:
        estimate, _ = fit_lasso(part, options)
        return SparseForecaster.of(estimate, part)
    return Forecaster(fit(part, options), Reference.of(part), part)


def subagged(
    sample: Sample, options: FitOptions, n_subsamples: int, judge: Callable[[Forecaster], Floats]
) -> Iterator[tuple[Ints, Floats]]:
    """Yield small random subsamples, each with ``judge`` of the model fitted on it."""
    units = number_of_units(len(sample), sample.groups)
    n_parts = max(round(np.log(units) / _SUBSAMPLE_FACTOR), 2)
    rng = np.random.default_rng([options.seed, 2])
    # Whole partitions, so that every row is left out equally often.
    n_partitions = -(-n_subsamples // n_parts)
    subsamples = [part for _ in range(n_partitions) for part in split(sample, n_parts, rng)]
    tasks = [(judge, sample, rows, options) for rows in subsamples]
    results = options.workers.stream(_judge_refit, tasks, "subsamples")
    return zip(subsamples, results, strict=True)


def _judge_refit(
    judge: Callable[[Forecaster], Floats], sample: Sample, rows: Ints, options: FitOptions
) -> Floats:
    return judge(refit(sample, rows, options))
