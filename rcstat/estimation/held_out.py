"""The fits of a large sample without each of its folds, which share all that a fold cannot sway."""

from dataclasses import replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate, FitOptions, final_link, tuning_seed
from rcstat.estimation.methods import along_pilots
from rcstat.estimation.slope import Slopes, Update
from rcstat.estimation.space import IndexSpace
from rcstat.nuisance.folds import split
from rcstat.nuisance.ready import ReadyModels
from rcstat.numerics.arrays import Bools
from rcstat.numerics.threads import one_thread


def refit_without_folds(
    sample: Sample, folds: list[Bools], whole: Estimate, options: FitOptions
) -> list[Estimate]:
    """Fit the slopes and the link again without the rows that each fold marks.

    The nuisances are the ``whole`` fit's, and one split's pilots serve all folds. A pilot gives
    only a shape, so a fold's noise does not reach the slopes through it.
    """
    held_out = whole.rows()
    names = (whole.propensity_model, whole.outcome_model)
    models = ReadyModels(sample, held_out.nuisances, names, tuning_seed(options.seed))
    with one_thread():
        space = IndexSpace.of(sample.covariates)
        parts = split(sample, 3, np.random.default_rng([options.seed, 8]))
        update = along_pilots(
            models, held_out.nuisances, held_out.weights, parts, space, options.link
        )
    order = np.concatenate(update.parts)
    space = space.take(order)
    bare = replace(whole, held_out=None, posterior=None, n_repeats=1)
    tasks = [(update, space, ~fold[order], bare, options) for fold in folds]
    return options.workers.map(_on_rows, tasks, "held-out fits")


def _on_rows(
    update: Update, space: IndexSpace, kept: Bools, whole: Estimate, options: FitOptions
) -> Estimate:
    update = replace(update, loss=update.loss.weighted(kept * 1.0))
    found = update.minimum()
    # The covariance only sets how far the link's rise is shrunk, so the whole fit's will do.
    covariance = whole.slopes.covariance / kept.mean()
    converged = found.converged and update.converged
    slopes = Slopes(space.whitener @ found.coefs[update.gamma], covariance, converged)
    final = final_link(update.loss, space, slopes, options)
    return replace(
        whole,
        slopes=slopes,
        direction=final.direction,
        link=final.link,
        converged=converged and final.converged,
    )
