"""Dask frames with awkward partitions."""

from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pytest

from rcstat.design.source import Source
from tests import helpers

N = 12_000


def cut_at(data, *cuts):
    ends = [0, *cuts, len(data)]
    pieces = [data.iloc[first:last] for first, last in pairwise(ends)]
    return dd.from_map(lambda place: pieces[place], range(len(pieces)), meta=data.iloc[:0])


fit = partial(helpers.fit, n_repeats=1)


@contextmanager
def in_one_block():
    """Keep the nuisances of a Dask frame, but take every sum over all of its rows at once."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Source, "run", lambda self, function, _: function(self.subsample(1.0, 0)))
        yield


def assert_close(ours, theirs, estimate="estimate", error="se", within=0.25, rtol=0.02):
    """Estimates agree within a share of their standard error, and those within a share too."""
    gaps = np.abs(ours[estimate] - theirs[estimate])
    assert np.all(gaps <= within * theirs[error] + 1e-12), gaps / theirs[error]
    np.testing.assert_allclose(ours[error], theirs[error], rtol=rtol, atol=1e-12)


def assert_same_slopes(ours, theirs, **tolerances):
    tables = (each.tidy(scale="slope") for each in (ours, theirs))
    assert_close(*tables, error="std.error", **tolerances)
