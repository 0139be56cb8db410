"""Predictions and recommendations for a Dask frame, made lazily within each partition."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from rcstat.design.setup import Setup
from rcstat.design.study import Study
from rcstat.distributed.offers import Chooser, Cut, find_cut
from rcstat.distributed.partitions import empty_of, not_on_dask, pinned
from rcstat.distributed.setup import DaskSetup, named_columns
from rcstat.distributed.source import usable
from rcstat.fitted import predictions
from rcstat.inference.effect_model import EffectModel, Predictor
from rcstat.policy.choice import Choice
from rcstat.policy.rule import RuleArguments


def with_result(table: pd.DataFrame, result: Any, name: str) -> pd.DataFrame:
    """Add each row's result to a table, by position. Several arms get a column each."""
    if isinstance(result, pd.Series):
        return table.assign(**{name: result.array})
    return table.assign(**{f"{name}_{arm}": column.array for arm, column in result.items()})


@dataclass(frozen=True)
class Rows:
    """A Dask frame. With a ``study``, only the rows that it used get a result."""

    data: Any
    study: Study | None

    @classmethod
    def of(cls, setup: Setup, newdata: Any) -> "Rows":
        """Take new data, or else the frame that a model was fitted on."""
        if newdata is not None or not isinstance(setup, DaskSetup):
            return cls(newdata, None)
        contents = setup.source.contents
        return cls(
            setup.source.data,
            setup.source.reader.study if contents.n_used < contents.n_rows else None,
        )

    @property
    def used(self) -> Any:
        """The rows that get a result."""
        if self.study is None:
            return pinned(self.data)
        return self.data.map_partitions(partial(_used, self.study), meta=empty_of(self.data))

    def map(self, work: Callable[[pd.DataFrame], Any], into: str | None) -> Any:
        """Return each partition's results lazily, alone or as a further column."""
        own = partial(_answer, self.study, work, into)
        return pinned(self.data).map_partitions(own, meta=own(empty_of(self.data)))


def _used(study: Study, partition: pd.DataFrame) -> pd.DataFrame:
    return partition.iloc[usable(study, partition).rows]


def _answer(
    study: Study | None,
    work: Callable[[pd.DataFrame], Any],
    into: str | None,
    partition: pd.DataFrame,
) -> Any:
    if study is None:
        result = work(partition)
    else:
        selection = usable(study, partition)
        result = work(partition.iloc[selection.rows])
        if into is not None or not partition.index.is_unique:
            # Repeated labels could not say which rows were left out, so those stay, with no result.
            is_whole = isinstance(result, pd.Series) and result.dtype.kind in "biu"
            result = selection.on_index(result.convert_dtypes() if is_whole else result)
    return result if into is None else with_result(partition, result, into)


def _portable(predictor: Predictor) -> EffectModel:
    if not isinstance(predictor, EffectModel):
        raise not_on_dask("A baseline", "pass rows that are in memory")
    return predictor


def predict(
    setup: Setup, models: Sequence[Predictor], rows: Rows, which: Any, into: str | None
) -> Any:
    """Return each row's prediction. Workers are sent the models, and no rows."""
    bare = [_portable(model).without_rows(which) for model in models]
    return rows.map(partial(predictions.predict, setup.without_rows(), bare, which=which), into)


def recommend(
    setup: Setup,
    models: Sequence[Predictor],
    rows: Rows,
    arguments: RuleArguments,
    undecided: str | None,
    into: str | None,
) -> Any:
    """Return each row's arm. Only the search for a limit's cut is made now."""
    named_columns("costs", arguments.costs)
    rule = Choice.of(setup, models, empty_of(rows.data), arguments).allocation.rule
    needs = (rule.needs_difference, rule.abstain_at is not None)
    bare = [_portable(model).portable(*needs) for model in models]
    chooser = partial(Choice.of, setup.without_rows(), bare, arguments=arguments)
    cut = None if rule.limit is None else find_cut(rows.used, chooser, arguments.limit)
    return rows.map(partial(_labels, chooser, cut, undecided), into)


def _labels(
    chooser: Chooser, cut: Cut | None, undecided: str | None, partition: pd.DataFrame
) -> pd.Series:
    if cut is not None and len(partition):
        choice, chosen = cut.choose(partition)
    else:
        choice = chooser(partition)
        chosen = choice.allocation.effects.best()
    return choice.labels(chosen, undecided)
