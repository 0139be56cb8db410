"""Predictions for a Dask frame, one partition at a time."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from rcstat.design.frame import Frame
from rcstat.design.study import Study
from rcstat.inference.forecast import Forecaster
from rcstat.inference.scales import scale_name


def predict_partitions(study: Study, forecaster: Forecaster, data: Any, which: Any) -> Any:
    """Return a lazy Series. The workers are sent the model, and none of its training rows."""
    empty = Frame(data._meta, "newdata")
    for name in study.terms.columns:
        empty.resolve(name)
    bare = Forecaster(replace(forecaster.estimate, held_out=None), forecaster.reference)
    if which == "difference":
        bare.total_mean = forecaster.total_mean
    meta = pd.Series(dtype=float, name=scale_name(which), index=data._meta.index)
    return data.map_partitions(partial(_predict, study, bare, which), meta=meta)


def _predict(study: Study, forecaster: Forecaster, which: Any, part: pd.DataFrame) -> pd.Series:
    covariates, selection = study.covariates(part)
    return selection.spread(
        pd.Series(forecaster.predict(covariates, which), name=scale_name(which))
    )
