"""The four methods, each for one random split of the sample."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcstat.estimation.all_rows import along_all_rows, has_many_events
from rcstat.estimation.index import LEVEL_PRECISION, IndexFit, LinkOptions, fit_index, unit
from rcstat.estimation.loss import Loss, constant_weights, efficient_weights
from rcstat.estimation.one_step import one_step
from rcstat.estimation.sandwich import sandwich
from rcstat.estimation.slope import PilotIndex, Slopes, Update, mean_slope, orient
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.turning import find_turn
from rcstat.nuisance.crossfit import NuisanceModels
from rcstat.nuisance.folds import k_fold_splits, split
from rcstat.nuisance.ready import Models
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, Ints, with_intercept
from rcstat.numerics.newton import minimise


@dataclass(frozen=True)
class SplitFit:
    """One split's slopes, with the held-out nuisances and the loss weights (n,) behind them.

    ``by_pilots`` says that another split would move them, even if it had the same nuisances.
    """

    slopes: Slopes
    nuisances: Nuisances
    weights: Floats
    by_pilots: bool = True


Method = Callable[[Any, IndexSpace, LinkOptions, int], SplitFit]


def three_split(models: Models, space: IndexSpace, options: LinkOptions, seed: int) -> SplitFit:
    """Update each third along a pilot from the next third, with nuisances from other rows.

    The pilots' shapes add noise. In a large sample, steps along all rows take that out.
    """
    parts = split(models.sample, 3, np.random.default_rng(seed))
    nuisances, weights = _cross_fit(models, parts, seed)
    update = along_pilots(models, nuisances, weights, parts, space, options)
    if not (options.monotone and has_many_events(update.loss, space)):
        return SplitFit(update.slopes(), nuisances, weights)
    close_enough = options.first_step**2 * update.loss.information.sum()
    first = update.minimum(close_enough).coefs[update.gamma]
    loss = update.loss
    del update  # A large fit has no room for two designs.
    slopes = along_all_rows(loss, space, np.concatenate(parts), first, options)
    return SplitFit(slopes, nuisances, weights, by_pilots=False)


def along_pilots(
    models: Models,
    nuisances: Nuisances,
    weights: Floats,
    parts: list[Ints],
    space: IndexSpace,
    options: LinkOptions,
) -> Update:
    """Fit a pilot on each part, and set up the update of the part before it.

    Pilots go round in one direction only. If two parts each served as the other's pilot, their
    errors would be correlated when the ratio is constant, and tests would reject too often.
    """
    loss = Loss.build(models.sample, nuisances, weights)
    size = len(space.prior) + 1
    turn = None if options.monotone else find_turn(loss.stabilised(size), space, options)
    if turn is not None and not turn.searched:
        everything = [(turn.fit, np.arange(len(weights)))]
        return Update.of(loss.stabilised(size), space, everything, options.monotone)
    hints = [] if turn is None else [turn.fit.direction]
    rough = replace(options, tolerance=options.pilot_tolerance)
    for_pilots = models.for_pilots
    seen = [part[np.isin(part, for_pilots, kind="table")] for part in parts]
    tasks = [(loss.take(rows).stabilised(size), space.take(rows), rough, hints) for rows in seen]
    pilots = orient(models.workers.map(fit_index, tasks, "pilots"), options.monotone)
    rotations = list(zip(pilots[1:] + pilots[:1], parts, strict=True))
    loss = loss.take(np.concatenate(parts))
    loss = loss.stabilised(size)
    return Update.of(loss, space, rotations, options.monotone)


def pooled(models: Models, space: IndexSpace, options: LinkOptions, seed: int) -> SplitFit:
    """Cross-fit the nuisances, then minimise the efficiently weighted loss on all rows."""
    parts = split(models.sample, 3, np.random.default_rng(seed))
    nuisances, weights = _cross_fit(models, parts, seed)
    loss = Loss.build(models.sample, nuisances, weights).stabilised(len(space.prior) + 1)
    turn = None if options.monotone else find_turn(loss, space, options)
    everything = [
        (fit_index(loss, space, options) if turn is None else turn.fit, np.arange(len(weights)))
    ]
    slopes = Update.of(loss, space, everything, options.monotone).slopes()
    return SplitFit(slopes, nuisances, weights, by_pilots=False)


def doubly_robust(
    models: NuisanceModels, space: IndexSpace, options: LinkOptions, seed: int
) -> SplitFit:
    """Algorithm 2: average Algorithm 1 over two halves, each with the other's nuisances.

    Where the nuisances are all supplied, this is Algorithm 1 on the whole sample.
    """
    sample = models.sample
    parts = split(sample, 2, np.random.default_rng(seed))
    nuisances = models.predict(k_fold_splits(parts), seed)
    weights = constant_weights(sample, nuisances)
    loss = Loss.build(sample, nuisances, weights)
    if models.all_given:
        parts = [np.arange(len(sample))]
    fits = orient([_pilot(loss, space, rows, options) for rows in parts], options.monotone)
    values = np.zeros(len(space.prior))
    covariance = np.zeros_like(space.prior)
    converged = True
    for fit, rows in zip(fits, parts, strict=True):
        index = space.points[rows] @ fit.direction
        values += fit.direction * mean_slope(fit, index, loss.information[rows], options.monotone)
        linearised = Update.of(loss.take(rows), space, [(fit, rows)], options.monotone).slopes()
        covariance += linearised.covariance
        converged = converged and linearised.converged
    slopes = Slopes(values / len(parts), covariance / len(parts) ** 2, converged)
    return SplitFit(slopes, nuisances, weights, by_pilots=False)


def paper(models: NuisanceModels, space: IndexSpace, options: LinkOptions, seed: int) -> SplitFit:
    """Algorithm 3: nuisances on one third, a pilot on the next, the one-step update on the last.

    The algorithm gives only a direction. Its length is the pilots' slope on the rows that they did
    not see, so that tests on the slope scale stay quiet when the ratio is constant.
    """
    sample = models.sample
    everyone = np.arange(len(models.sample))
    parts = split(sample, 3, np.random.default_rng(seed))
    rotations = [(parts[k], parts[k - 2], parts[k - 1]) for k in range(3)]
    thirds = [models.predict([(first, everyone)], seed) for first, _, _ in rotations]
    pilots = [
        _pilot(Loss.build(sample, third, constant_weights(sample, third)), space, second, options)
        for third, (_, second, _) in zip(thirds, rotations, strict=True)
    ]
    pilots = orient(pilots, options.monotone)
    steps = []
    lengths = []
    for third, pilot, (_, second, last) in zip(thirds, pilots, rotations, strict=True):
        third = models.with_variances(third, [(second, everyone)], seed)
        log_ratio = pilot.link(space.points @ pilot.direction).clip(-10, 10)
        loss = Loss.build(sample, third, efficient_weights(third, log_ratio))
        steps.append(one_step(loss, space, pilot, second, last))
        lengths.append(_held_out_slope(loss.take(last), space.take(last), pilot, options.monotone))

    mean = np.mean([step.direction for step in steps], axis=0)
    direction = unit(mean)
    size = max(float(np.linalg.norm(mean)), 1e-6)
    normalising = (np.eye(len(mean)) - np.outer(direction, direction)) / size
    across = normalising @ sum(step.covariance for step in steps) @ normalising / 9
    along = np.outer(direction, direction) * sum(s.covariance[0, 0] for s in lengths) / 9
    length = max(float(np.mean([s.values[0] for s in lengths])), 1e-3 * np.sqrt(np.trace(along)))
    converged = all(fit.converged for fit in pilots) and all(s.converged for s in lengths)
    slopes = Slopes(length * direction, length**2 * across + along, converged)
    nuisances, weights = _cross_fit(models, parts, seed)
    converged = nuisances.converged and all(third.converged for third in thirds)
    return SplitFit(slopes, replace(nuisances, converged=converged), weights)


def _cross_fit(models: Models, parts: list[Ints], seed: int) -> tuple[Nuisances, Floats]:
    """Return each row's nuisances and efficient weight, from other rows."""
    nuisances = models.cross_fit(parts, seed)
    return nuisances, efficient_weights(nuisances)


def _pilot(loss: Loss, space: IndexSpace, rows: Ints, options: LinkOptions) -> IndexFit:
    return fit_index(loss.take(rows), space.take(rows), options)


def _held_out_slope(loss: Loss, space: IndexSpace, pilot: IndexFit, monotone: bool) -> Slopes:
    """Fit s in ``f = a + s h(u)``, for a pilot from other rows."""
    along = PilotIndex.of(pilot, space.points @ pilot.direction, loss.information, monotone)
    height = along.linearise(space.points.copy()) @ pilot.direction
    design = with_intercept(height)
    prior = np.diag([LEVEL_PRECISION, pilot.direction @ space.prior @ pilot.direction])
    found = minimise(loss, design, prior, np.zeros(2))
    covariance = sandwich(loss, design, found.coefs, prior, prior)
    return Slopes(found.coefs[1:], covariance[1:, 1:], found.converged)


METHODS: dict[str, Method] = {
    "three_split": three_split,
    "pooled": pooled,
    "paper": paper,
    "doubly_robust": doubly_robust,
}
