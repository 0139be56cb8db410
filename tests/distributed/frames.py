"""Dask frames with awkward partitions, and the ordinary code on a Dask fit's own nuisances."""

from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from rcstat.design.setup import Setup, Training
from rcstat.distributed import partitions
from rcstat.distributed.evaluator import Evaluation
from rcstat.fitted import fitting
from rcstat.fitted.arms import ArmsFit
from rcstat.model import results_of
from rcstat.nuisance.arms import ContrastMeans
from rcstat.nuisance.propensities import Propensities
from rcstat.nuisance.ready import ReadyModels
from tests import helpers

N = 12_000


def cut_at(data, *cuts):
    ends = [0, *cuts, len(data)]
    pieces = [data.iloc[first:last] for first, last in pairwise(ends)]
    return dd.from_map(lambda place: pieces[place], range(len(pieces)), meta=data.iloc[:0])


fit = partial(helpers.fit, n_repeats=1)


def joined(data, n_parts=4):
    """A join, which numbers and orders each partition's rows anew whenever it is computed."""
    data = data.assign(id=np.arange(len(data)))
    left = ["id", *data.columns[-3:-1]]
    right = data.drop(columns=left[1:]).sample(frac=1, random_state=0)
    return dd.from_pandas(data[left], n_parts).merge(
        dd.from_pandas(right, n_parts, sort=False), on="id"
    )


@contextmanager
def passes():
    """List the passes that a block of code makes."""
    labels = []
    bar = partitions.progress_bar
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partitions, "progress_bar", lambda *own: labels.append(own[0]) or bar(*own))
        yield labels


def twin(results, data):
    """Fit the rows in memory by method="pooled", with a Dask fit's nuisances.

    It is evaluated by that fit's folds and held-out models, so only the sums are its own.
    """
    ours = results._fit
    rows = ours.setup.fitted
    block = rows.source.reader.block(data)
    sample = replace(block.sample, numbers=np.arange(len(block.sample)))
    every, pairs = rows.scorer.models(block.among_all)

    def learn(options, contrast, shared):
        place = contrast.arms.places[1]
        models = ReadyModels(contrast.pair(), pairs[place - 1], ("", ""), 0)
        return models, shared and ContrastMeans(every.means[[0, place]])

    setup = Setup(ours.study, Training(sample, block.selection, [], block.frame), "")
    options = replace(ours.contrasts[0].options, method="pooled")
    shared = Propensities(every.propensities, "") if isinstance(ours, ArmsFit) else None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "_learn", learn)
        fit = fitting._fit_contrasts(setup, options, shared, [None] * len(pairs))
    folds = [np.flatnonzero(each == 1) for each in rows.scorer.in_fold(block)]
    for own, other in zip((fit, *fit.contrasts), (ours, *ours.contrasts), strict=True):
        vars(own).update(folds=folds, fold_models=Evaluation.of(other, rows, True).models)
    return results_of(fit)


def alike_rows(n, seed=0, effect=0.4):
    """Events, with only 24 distinct rows."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": rng.choice(list("abc"), n), "s": rng.integers(2, size=n)})
    data["T"] = 1 * (rng.random(n) < 0.3 + 0.3 * data["s"])
    risk = 0.2 * np.exp(0.5 * data["s"] + effect * data["T"] * (data["g"] == "b"))
    return data.assign(y=1 * (rng.random(n) < risk))


def assert_close(ours, theirs, estimate="estimate", error="se", within=0.25, rtol=0.02):
    """Estimates agree within a share of their standard error, and those within a share too."""
    gaps = np.abs(ours[estimate] - theirs[estimate])
    assert np.all(gaps <= within * theirs[error] + 1e-12), gaps / theirs[error]
    np.testing.assert_allclose(ours[error], theirs[error], rtol=rtol, atol=1e-12)


def assert_same_slopes(ours, theirs, **tolerances):
    tables = (each.tidy(scale="slope") for each in (ours, theirs))
    assert_close(*tables, error="std.error", **tolerances)
