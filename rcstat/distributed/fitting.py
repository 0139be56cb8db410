"""From the set-up of a Dask frame to its fit."""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from rcstat.design.setup import Setup, Training
from rcstat.distributed.between_arms import join_contrasts
from rcstat.distributed.fitted import (
    FittedRows,
    FittedSetup,
    LazyAverages,
    LazyModel,
    with_gathered,
)
from rcstat.distributed.newton import MOST_STEPS
from rcstat.distributed.nuisances import Subsample
from rcstat.distributed.partitions import not_on_dask
from rcstat.distributed.passes import ContrastSums, Directions, Scaling, StepSums, link_sums
from rcstat.distributed.scoring import Scorer
from rcstat.distributed.setup import DaskSetup
from rcstat.distributed.slopes import Contrast, Progress
from rcstat.distributed.source import Block
from rcstat.estimation.fit import (
    Estimate,
    FitOptions,
    fit_with,
    kept_share,
    link_along,
    tuning_seed,
    whitened_direction,
)
from rcstat.estimation.index import IndexFit
from rcstat.estimation.repeats import SeedNoise
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import MOST_BENDS
from rcstat.exceptions import (
    InputError,
    RCStatWarning,
    holding,
    listed,
    noting,
    warn,
)
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit, FitRecord
from rcstat.fitted.fitting import make_fit, with_notes
from rcstat.fitted.misfit import MisfitTest
from rcstat.fitted.options import DEFAULTS, FitArguments
from rcstat.frames.frame import Frame
from rcstat.inference.average import Average
from rcstat.inference.effect_model import EffectModel, SharedMean
from rcstat.inference.populations import Population, Thresholds
from rcstat.language import passed
from rcstat.nuisance.folds import enough_for_pilots, subsample_noise
from rcstat.nuisance.ready import ReadyModels
from rcstat.nuisance.spec import Nuisance
from rcstat.numerics.arrays import Floats
from rcstat.numerics.parallel import HERE
from rcstat.numerics.threads import one_thread

_FEWEST_EVENTS = 10
_ABSURD = 5.0  # A change in the log ratio.
_LEARNERS = ("auto", "glm", "boosting")


def make_dask_fit(setup: DaskSetup, arguments: FitArguments) -> Fit | ArmsFit:
    """Fit a subsample, and then step over all rows. A frame no larger than that is gathered."""
    _require_supported(arguments)
    arguments = arguments.seeded()
    setup = replace(
        setup, source=replace(setup.source, progress=arguments.progress), notes=list(setup.notes)
    )
    if (share := _share(setup)) >= 1:
        return with_gathered(setup, make_fit(_gathered(setup), arguments))
    subsample = _subsample(setup, share, tuning_seed(arguments.random_state))
    options = arguments.checked(
        Training(subsample.sample, subsample.selection, [], subsample.frame)
    )
    options = replace(options, n_repeats=options.n_repeats or 1, workers=HERE)
    with one_thread():
        with noting(setup.notes):
            scorer = Scorer.learn(subsample, setup.census.tally, options)
        return _fit(setup, options, subsample, scorer)


def _fit(setup: DaskSetup, options: FitOptions, subsample: Block, scorer: Scorer) -> Fit | ArmsFit:
    census, source = setup.census, setup.source
    sample = subsample.sample
    nuisances, pairs = scorer(subsample)
    contrasts, starts = [], []
    for place, (pair, own) in enumerate(zip(pairs, sample.contrasts(), strict=True)):
        whole = census.pair(own.arms.treated)
        space = IndexSpace.among(pair.sample.covariates, whole.moments, whole.ranges)
        contrasts.append(Contrast(pair, space, census.tally.n / len(sample), whole.ranges))
        models = ReadyModels(
            own.pair(), pair.nuisances, scorer.models.names(place), tuning_seed(options.seed)
        )
        starts.append(fit_with(models, options, space))

    _warn_of_outliers(setup, contrasts, starts)
    thresholds = Population.of(sample, nuisances, "all").thresholds
    steps, shared, scaling = _take_steps(setup, options, scorer, contrasts, starts, thresholds)
    directions = list(map(_directions, steps))
    sums, all_arms = source.add_up(partial(link_sums, scorer, scaling, directions), "the link")
    found = list(map(partial(_estimates, options), steps, starts, sums))
    estimates = [whole for whole, *_ in found]

    rows = FittedRows(source, scorer, scaling, census.tally, subsample, contrasts, found)
    means = SharedMean(sample, nuisances.arm_probabilities, estimates)
    fitted = FittedSetup(**vars(setup), fitted=rows)
    fits = {}
    for place, own in enumerate(sample.contrasts()):
        with setup.study.arms.naming(label := own.arms.treated):
            model = EffectModel(
                estimates[place], rows.reference(place), own, means if all_arms else None
            )
            fits[label] = _contrast(
                fitted.against_control(label), options, place, model, sums[place]
            )
    if all_arms is None:
        return fits[label]
    return join_contrasts(fitted, fits, steps, shared, sums, all_arms)


def _warn_of_outliers(setup: DaskSetup, contrasts: list[Contrast], starts: list[Estimate]) -> None:
    """Steps over all rows have no line search, so they may not recover from a wild first guess."""
    far = np.zeros(len(setup.study.terms.names), dtype=bool)
    for each, start in zip(contrasts, starts, strict=True):
        unseen = each.reach - np.ptp(each.space.covariates, axis=0)
        far |= np.abs(start.slopes.values) * unseen > _ABSURD
    if names := list(compress(setup.study.terms.names, far)):
        with noting(setup.notes):
            warn(
                f"A few rows lie so far out in {listed(names)} that they may decide the slopes, "
                "which are then not to be trusted. Correct or trim those values, or take a log."
            )


def _take_steps(
    setup: DaskSetup,
    options: FitOptions,
    scorer: Scorer,
    contrasts: list[Contrast],
    starts: list[Estimate],
    thresholds: Thresholds,
) -> tuple[list[Progress], Floats | None, Scaling]:
    """Step along the subsample's pilots, and then along all rows' until the slopes settle."""
    problems = [
        each.problem(IndexFit(*start.whitened(each.space), True))
        for each, start in zip(contrasts, starts, strict=True)
    ]
    totals = None
    steps: list[Progress] = []
    for count in range(1, MOST_STEPS + 1):
        work = partial(StepSums.of, scorer, problems, None if totals else thresholds)
        sums = setup.source.add_up(work, f"step {count}")
        totals = totals or sums.totals
        found = [
            Progress(each, problem, problem.step(own, each.pair, each.scale), bins)
            for each, problem, own, bins in zip(
                contrasts, problems, sums.newton, sums.bins, strict=True
            )
        ]
        steps = list(map(Progress.after, found, steps)) or found
        if all(each.converged for each in steps):
            break
        problems = [each.further() if count > 1 else each.along_all_rows(options) for each in steps]
    assert totals is not None
    return steps, sums.shared, Scaling(thresholds, totals)


def _directions(step: Progress) -> Directions:
    space = step.contrast.space
    whitened = [whitened_direction(space, each) for each in (step.slopes, *step.held_out)]
    raw = space.whitener @ whitened[0]
    return Directions(space.take(np.arange(0)), raw / float(np.linalg.norm(raw)), whitened)


def _estimates(
    options: FitOptions, step: Progress, start: Estimate, sums: ContrastSums
) -> list[Estimate]:
    """Return the estimate from all rows, and then those without each fold."""
    contrast = step.contrast
    span = np.array([sums.span.low, sums.span.high])
    noise = SeedNoise.of([], by_folds=False, shared=subsample_noise(contrast.pair.sample))
    found = []
    for slopes, bins in zip((step.slopes, *step.held_out), sums.bins, strict=True):
        along = whitened_direction(contrast.space, slopes)
        final = link_along(
            contrast.indexed(bins, along, step.dispersion, MOST_BENDS),
            contrast.space,
            slopes,
            options,
        )
        converged = step.converged and final.converged and contrast.pair.nuisances.converged
        own: dict[str, Any] = {"slopes": slopes, "direction": final.direction, "link": final.link}
        own["kept"] = kept_share(contrast.space, slopes)
        found.append(replace(start, **own, span=span, noise=noise, converged=converged))
    return found


def _contrast(
    setup: FittedSetup,
    options: FitOptions,
    place: int,
    on_subsample: EffectModel,
    sums: ContrastSums,
) -> Fit:
    rows, study, tally = setup.fitted, setup.study, setup.census.tally
    estimate, reference = on_subsample.estimate, on_subsample.reference
    totals = rows.scaling.totals.of_arms(study.arms.places)
    average = Average.of_sums(totals, sums.arms, reference, tally.event_value)
    n_control, n_treated = tally.rows[study.arms.places].tolist()
    pair = rows.subsample.sample.against_control(study.arms.treated).pair()
    record = FitRecord(
        n_rows=setup.source.contents.n_rows,
        n_control=n_control,
        n_treated=n_treated,
        n_bounded=sums.n_bounded,
        averages=LazyAverages(rows, place, average),
        notes=setup.notes,
        misfit=MisfitTest.of(pair, estimate, study.terms, options.seed),
        scales=setup.census.scales,
        n_others=tally.n - n_control - n_treated,
    )
    model = LazyModel(rows, place, None, on_subsample)
    fit = Fit(setup, options, model, with_notes(record, study, options, estimate, reference))
    fit.warn_of_overlap()
    return fit


def _share(setup: DaskSetup) -> float:
    """Return the share of the rows that the study, or any of its pairs, would learn from."""
    tally = setup.census.tally
    counts = np.array([tally.rows, tally.positive])
    width = len(setup.study.terms.names) + len(setup.study.confounders.names)
    every = [counts, *(counts[:, [0, place]] for place in range(1, len(tally.rows)))]
    return max(enough_for_pilots(each, width) / each[0].sum() for each in every)


def _gathered(setup: DaskSetup) -> Setup:
    with holding():
        complete = setup.study.complete(Frame(setup.source.gathered()))
        sample = setup.study.sample_of(complete)
    training = Training(sample, complete.selection, setup.notes, complete.frame)
    return Setup(setup.study, training, setup.formula)


def _subsample(setup: DaskSetup, share: float, seed: int) -> Block:
    """Draw it. Its clusters are numbered as the whole frame's are."""
    reader = setup.source.reader
    block = reader.block(setup.source.subsample(share, seed))
    sample = Subsample.of(block.among_all, setup.census.tally)
    for label, rows in sample.by_arm.items():
        if (n := int(sample.events[rows].sum())) < _FEWEST_EVENTS:
            raise InputError(
                f"A subsample of {len(sample):,} rows has only {n} events in "
                f"{setup.study.arms.describe(label)}, which is too few to learn from. Keep all the "
                "rows that are so rare and a random share of the rest, and pass weights= to match."
            )
    clusters = None if reader.clusters is None else np.arange(len(reader.clusters))
    return block._replace(sample=sample, clusters=clusters)


def _require_supported(arguments: FitArguments) -> None:
    for name in ("method", "monotone", "solver"):
        if (value := getattr(arguments, name)) != getattr(DEFAULTS, name):
            raise not_on_dask(f"{passed(name, value)}", "leave it out, or fit a sample in memory")
    nuisance: Any = arguments.nuisance
    choices = [nuisance]
    if isinstance(nuisance, Nuisance):
        choices = [nuisance.propensity, nuisance.outcome if nuisance.mu1 is None else None]
    if not all(isinstance(choice, str) and choice in _LEARNERS for choice in choices):
        raise not_on_dask("This nuisance", "use 'auto', 'glm' or 'boosting'")
    if arguments.n_jobs is not None:
        warn("n_jobs has no effect on a Dask frame, whose workers are Dask's.", RCStatWarning)
