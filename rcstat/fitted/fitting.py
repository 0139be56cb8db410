"""From a model's set-up to its fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rcstat.design.checks import FEW_CLUSTERS, check_propensity
from rcstat.design.follow_up import count_ends
from rcstat.design.overview import Gaps
from rcstat.design.sample import Sample
from rcstat.design.setup import Setup
from rcstat.design.study import Study
from rcstat.design.tally import Tally
from rcstat.estimation.fit import (
    Estimate,
    FitOptions,
    fit_with,
    is_published,
    lean_models,
    nuisance_models,
    tuning_seed,
)
from rcstat.estimation.overall import without_terms
from rcstat.exceptions import (
    ConvergenceWarning,
    InputError,
    RCStatWarning,
    noting,
    warn,
)
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.between_arms import join_contrasts
from rcstat.fitted.fit import Fit, FitRecord, FollowUp
from rcstat.fitted.misfit import MisfitTest
from rcstat.fitted.options import DEFAULTS, FitArguments
from rcstat.inference.average import Average
from rcstat.inference.effect_model import EffectModel
from rcstat.inference.level import adding_up
from rcstat.inference.no_index import NoIndex
from rcstat.inference.reference import Reference
from rcstat.language import NUISANCE
from rcstat.nuisance import unadjusted
from rcstat.nuisance.arms import ContrastMeans, bounds_of_arms, of_all_arms, predict_all_rows
from rcstat.nuisance.censoring import Hazards, with_pseudo_outcome
from rcstat.nuisance.propensities import Propensities
from rcstat.nuisance.ready import Models, ReadyModels
from rcstat.nuisance.spec import Nuisance, ready_predictions
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.threads import one_thread

_FEW_UNITS = 4
_FEW_IF_IMPRECISE = 10
_IMPRECISE = 0.3  # A standard error of the log ratio.
_SOME_BIAS, _MOSTLY_BIAS = 0.2, 0.5  # As shares of a squared error.
_NOT_CONVERGED = (
    "The fit did not converge, so its estimates and intervals are unreliable. Try fewer terms, "
    "merging rare levels, trimming extreme outcomes, or another random_state."
)
_PAPER = (
    "method='paper' follows the published algorithm, whose intervals are too short in small "
    "samples. The default method corrects that."
)


def make_fit(setup: Setup, arguments: FitArguments) -> Fit | ArmsFit:
    """Fit the model, and warn of whatever makes the result unreliable."""
    setup.require_unpenalised()
    setup, options, hazards = prepare(setup, arguments)
    training = setup.rows("fit")
    if not training.sample.adjusters.size:
        return _fit_unadjusted(setup, options, hazards)
    choice = options.nuisance.propensity
    seed = tuning_seed(options.seed)
    with noting(training.notes), one_thread():
        shared = Propensities.shared(
            training.sample, choice, seed, options.workers, options.n_repeats
        )
    return _fit_contrasts(setup, options, shared, hazards)


def _fit_unadjusted(
    setup: Setup, options: FitOptions, hazards: Sequence[Hazards | None]
) -> Fit | ArmsFit:
    """Compare the arms' own means."""
    sample, spec = setup.rows("fit").sample, options.nuisance
    if any(choice != "auto" for choice in (spec.propensity, spec.outcome) if not np.ndim(choice)):
        warn("There are no terms or confounders, so nuisance learns nothing.", RCStatWarning)
    estimates = []
    for pair in (contrast.pair() for contrast in sample.contrasts()):
        values, names = unadjusted.unadjusted(pair, spec), unadjusted.names(pair, spec)
        estimates.append(without_terms(ReadyModels(pair, values, names, options.seed), options))
    return _assembled(setup, options, estimates, hazards, unadjusted.unadjusted(sample, spec))


def _learn(
    options: FitOptions, contrast: Sample, shared: Propensities | None
) -> tuple[Models, ContrastMeans | None]:
    """Return the models of two arms. Among several, they also predict the other arms' rows."""
    if shared is None:
        return lean_models(contrast, options), None
    own = replace(options, nuisance=shared.for_pair(contrast, options.nuisance))
    models = nuisance_models(contrast.pair(), own)
    return models, predict_all_rows(models, contrast, options.seed)


def _fit_contrasts(
    setup: Setup,
    options: FitOptions,
    shared: Propensities | None,
    hazards: Sequence[Hazards | None],
) -> Fit | ArmsFit:
    """Fit each arm against the control."""
    training = setup.rows("fit")
    arms = setup.study.arms
    fit = fit_with if setup.study.has_terms else without_terms
    estimates = []
    means = []
    with noting(training.notes), one_thread():
        for contrast in training.sample.contrasts():
            with arms.naming(contrast.arms.treated):
                models, own = _learn(options, contrast, shared)
                estimates.append(fit(models, options))
            means += [own] if own else []
    nuisances = estimates[0].rows().nuisances
    if shared is not None:
        nuisances = of_all_arms(shared.values, bounds_of_arms(training.sample), means)
        estimates = [_allowing_for(shared, each) for each in estimates]
    return _assembled(setup, options, estimates, hazards, nuisances)


def _assembled(
    setup: Setup,
    options: FitOptions,
    estimates: list[Estimate],
    hazards: Sequence[Hazards | None],
    nuisances: Nuisances,
) -> Fit | ArmsFit:
    arms = setup.study.arms
    fits = []
    for place, label in enumerate(arms.compared[1:]):
        own_arms = nuisances.of_arms([0, place + 1])
        with arms.naming(label):
            own_setup = setup.against_control(label)
            fits.append(_contrast(own_setup, options, estimates[place], hazards[place], own_arms))
    return fits[0] if len(fits) == 1 else join_contrasts(setup, fits, nuisances)


def _allowing_for(shared: Propensities, estimate: Estimate) -> Estimate:
    noise = estimate.noise.with_shared(shared.seed_noise)
    noise = noise.with_shared() if shared.by_folds else noise
    return replace(estimate, noise=noise, converged=estimate.converged and shared.converged)


def prepare(
    setup: Setup, arguments: FitArguments
) -> tuple[Setup, FitOptions, list[Hazards | None]]:
    """Check the arguments, and make any pseudo-outcome. The set-up gets notes of its own."""
    training = setup.rows("fit")
    notes = list(training.notes)
    with noting(notes):
        options = arguments.checked(training)
        _check_index_arguments(setup.study, arguments)
        _check_nuisance(training.sample, options.nuisance)
        sample, hazards = with_pseudo_outcome(training.sample, options.nuisance, options.seed)
    return replace(setup, training=replace(training, sample=sample, notes=notes)), options, hazards


def _contrast(
    setup: Setup,
    options: FitOptions,
    estimate: Estimate,
    hazards: Hazards | None,
    nuisances: Nuisances,
) -> Fit:
    record = make_record(setup, options, estimate, hazards, nuisances)
    sample = setup.rows("fit").sample
    model: EffectModel = NoIndex(estimate, Reference.of(sample))
    if setup.study.has_terms:
        misfit = MisfitTest.of(sample.pair(), estimate, setup.study.terms, options.seed)
        record = replace(record, misfit=misfit)
        if not is_published(options):
            estimate = adding_up(estimate, sample, nuisances, record.averages["all"])
        model = EffectModel(estimate, Reference.of(sample), sample)
    result = Fit(setup, options, model, record, row_nuisances=nuisances)
    result.warn_of_overlap()
    return result


def make_record(
    setup: Setup,
    options: FitOptions,
    estimate: Estimate,
    hazards: Hazards | None,
    nuisances: Nuisances,
) -> FitRecord:
    """Count the rows, estimate the overall ratio, and gather the notes."""
    training = setup.rows("fit")
    sample = training.sample
    n_control, n_treated = np.count_nonzero(sample.received, axis=1).tolist()
    record = FitRecord(
        n_rows=len(training.selection.index) + training.n_left_out,
        n_control=n_control,
        n_treated=n_treated,
        n_bounded=int(np.count_nonzero(nuisances.bounded.any(axis=0))),
        averages={"all": Average.of(sample, nuisances)},
        notes=training.notes,
        misfit=None,
        follow_up=None if sample.horizon is None else _follow_up(sample, hazards),
        n_others=len(sample) - n_control - n_treated,
    )
    return with_notes(record, setup.study, options, estimate, Reference.of(sample))


def with_notes(
    record: FitRecord, study: Study, options: FitOptions, estimate: Estimate, reference: Reference
) -> FitRecord:
    """Add the notes on a fit to those on its data, and warn of the serious ones."""
    notes = _notes(record.notes, estimate, record.n_bounded, record.nobs, options)
    if concern := _few_units(study, reference, record.averages["all"]):
        notes.append(concern)
        warn(concern)
    if concern := _remaining_bias(record.averages["all"]):
        notes.append(concern)
        if record.averages["all"].bias_share > _MOSTLY_BIAS:
            warn(concern)
    return replace(record, notes=notes)


def _few_units(study: Study, reference: Reference, average: Average) -> str | None:
    """Say so if a few rows or clusters hold most of the overall ratio's variance.

    Where they also hold much of an arm's mean, its logarithm is far from normal. The note is saved,
    so it quotes no row.
    """
    few = _FEW_IF_IMPRECISE if average.se > _IMPRECISE else _FEW_UNITS
    if average.effective_units >= few or (reference.df or np.inf) < FEW_CLUSTERS - 1:
        return None
    size = max(round(average.effective_units), 1)
    units = ("row" if reference.df is None else "cluster") + "s" * (size > 1)
    return (
        f"Most of the variance of the overall ratio comes from about {size} {units}, through "
        f"extreme values of {study.outcome.name!r}, heavy weights or few events. No interval or "
        "p-value here is then to be trusted. diagnostics() lists the rows with most influence: "
        "check them, and report the results with and without them."
    )


def _remaining_bias(average: Average) -> str | None:
    """Say so if the nuisances' remaining bias widens the overall ratio's interval by much."""
    if average.bias_share < _SOME_BIAS:
        return None
    size = f"{np.expm1(average.se * average.bias_share**0.5):.2%}"
    note = (
        "The overall ratio was still moving as the boosted outcome model grew, so it may keep a "
        f"bias of about {size}. The intervals of means, ratios and values are widened for that."
    )
    if average.bias_share <= _MOSTLY_BIAS:
        return note
    return (
        f"{note} That is more than its sampling error, and only a rough guess, so no interval or "
        "p-value here is to be trusted. Add terms for the confounders' shapes to confounders."
    )


def _follow_up(sample: Sample, hazards: Hazards | None) -> FollowUp:
    if hazards is None:
        return FollowUp(count_ends(sample), None, None)
    return FollowUp(count_ends(sample), hazards.censoring.name, hazards.event.name)


def _check_index_arguments(study: Study, arguments: FitArguments) -> None:
    names = ("method", "monotone", "solver")
    given = [name for name in names if getattr(arguments, name) != getattr(DEFAULTS, name)]
    if given and not study.has_terms:
        raise InputError(
            f"{given[0]} is for the index, and the formula has no terms: leave it out."
        )


def _check_nuisance(sample: Sample, nuisance: Nuisance) -> None:
    if sample.propensity is not None and not isinstance(nuisance.propensity, str):
        warn(
            f"The propensity is known, so that of {NUISANCE} is not used. Leave out one of the "
            "two.",
            RCStatWarning,
        )
        return
    if (supplied := ready_predictions(nuisance).get("propensity")) is not None:
        gaps = Gaps.from_propensities(sample, np.array([1 - supplied, supplied]).T)
        for concern in check_propensity(sample.arms, Tally.of(sample), gaps, "supplied"):
            warn(concern)


def _notes(
    on_data: list[str], estimate: Estimate, n_bounded: int, n: int, options: FitOptions
) -> list[str]:
    notes = list(on_data)
    if not estimate.converged:
        notes.insert(0, _NOT_CONVERGED)
        warn(_NOT_CONVERGED, ConvergenceWarning)
    if n_bounded:
        notes.append(
            f"{n_bounded:,} estimated propensities were near 0 or 1, and were bounded. Such "
            "rows have few counterparts in the other arm: see the diagnostics."
        )
        if n_bounded > 0.01 * n:
            warn(notes[-1])
    if options.method == "paper":
        notes.append(_PAPER)
    return notes
