"""The subgroups of a Dask frame's rows, in three passes: their levels, totals and errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.design.sample import Sample
from rcstat.design.setup import Training
from rcstat.design.tally import Tally
from rcstat.distributed.fitted import FittedRows
from rcstat.distributed.partitions import empty_of, not_on_dask
from rcstat.distributed.scoring import Scorer
from rcstat.distributed.source import Block
from rcstat.evaluation.grouping import PREDICTED, PREDICTED_BENEFIT, Grouping, by_risk, variables
from rcstat.evaluation.subgroups import Level, Variable, from_predictions, laid_out
from rcstat.exceptions import InputError
from rcstat.fitted.fit import BaseFit, Fit
from rcstat.frames.frame import Frame
from rcstat.inference.aipw import ArmSums, ScoreTotals
from rcstat.inference.populations import Population, Thresholds
from rcstat.inference.strata import STRATUM_LEVERAGE, Stratum, has_ratio
from rcstat.nuisance.values import Nuisances

Key = tuple[int, int, int]  # The places of an arm, a variable and a level.


@dataclass(frozen=True)
class _Splitter:
    """Divides a block into each contrast's subgroups."""

    scorer: Scorer
    thresholds: Thresholds
    arms: Arms
    groupings: list[Grouping]
    target: str

    def __call__(self, block: Block) -> Iterator[tuple[Key, tuple[Sample, Nuisances, Population]]]:
        every, _ = self.scorer.models(block.among_all)
        for variable, grouping in enumerate(self.groupings):
            column = (
                pd.Series(every.means[0]) if grouping.out_of_fold else block.column(grouping.name)
            )
            codes = grouping.encode(column)
            if codes.min() < 0:
                raise InputError(
                    f"{grouping.name!r} holds numbers as text, and a few that are blank. Make it "
                    "numeric first, with dask.dataframe.to_numeric."
                )
            for code in np.unique(codes).tolist():
                rows = np.flatnonzero(codes == code)
                own, values = block.sample.take(rows), every.take(rows)
                for place, label in zip(self.arms.places[1:], self.arms.compared[1:], strict=True):
                    sample, nuisances = own.against_control(label), values.of_arms([0, place])
                    population = Population.of(
                        sample, nuisances, self.target, self.thresholds.of_arms([0, place])
                    )
                    yield (place, variable, code), (sample, nuisances, population)

    def totals(self, block: Block) -> dict[Key, tuple[Tally, ScoreTotals]]:
        """Add up what each subgroup's scores need."""
        return {
            key: (Tally.of(rows[0]).of_arms([0, key[0]]), ScoreTotals.of(*rows))
            for key, rows in self(block)
        }

    def sums(self, totals: dict[Key, ScoreTotals], block: Block) -> dict[Key, ArmSums]:
        """Add up the scores of the subgroups that have ``totals``."""
        wanted = ((key, rows) for key, rows in self(block) if key in totals)
        return {key: ArmSums.of(*rows, totals[key], STRATUM_LEVERAGE) for key, rows in wanted}


def subgroups(fit: BaseFit, rows: FittedRows, by: Any, alpha: float, cuts: Any) -> pd.DataFrame:
    """Return one row for each contrast, variable and level."""
    columns = named_groups(rows.source.data, by)
    block = rows.source.excerpt(columns)
    values, points = variables(
        fit.study, Training(block.sample, block.selection, [], block.frame), by, cuts
    )
    groupings = [
        by_risk(rows.scorer.models(block.among_all)[0].means[0], points.get(name))
        if column is None
        else Grouping.of(name, column, points.get(name))
        for name, column in values.items()
    ]
    thresholds = rows.scaling.thresholds
    if fit.target != "all":
        if len(rows.contrasts) > 1:
            raise not_on_dask("A target for the subgroups of several arms", "fit two at a time")
        sample, nuisances, *_ = rows.contrasts[0].pair
        thresholds = Population.of(sample, nuisances, fit.target).thresholds
    splitter = _Splitter(rows.scorer, thresholds, fit.study.arms, groupings, fit.target)
    totals = rows.source.add_up(splitter.totals, "subgroups", columns)
    comparable = {key: own[1] for key, own in totals.items() if has_ratio(*own)}
    sums = rows.source.add_up(partial(splitter.sums, comparable), "their errors", columns)
    empty = Tally.of(block.sample.take(np.arange(0))).of_arms([0, 1])

    def level(contrast: Fit, variable: int, code: int) -> Level:
        key = (contrast.study.arms.places[1], variable, code)
        tally = totals[key][0] if key in totals else empty
        stratum = None
        if tally.rows.all():
            stratum = Stratum.of(*totals[key], sums.get(key), rows.tally.event_value)
        return Level(tally, stratum, tally.events, np.zeros(2, dtype=bool))

    def of_contrast(contrast: Fit) -> Iterator[Variable]:
        for place, each in enumerate(groupings):
            yield Variable(each, [[level(contrast, place, k)] for k in range(len(each.levels))])

    circular = from_predictions(fit.contrasts, groupings, block.sample.covariates)
    return laid_out(fit, of_contrast, circular, alpha)


def named_groups(data: Any, by: Any) -> list[str]:
    """Return the columns of a Dask frame that ``by`` names. Refuse values for its rows."""
    wanted = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not all(isinstance(each, str) for each in wanted):
        raise not_on_dask("Passing by as values", "make them a column, and pass its name")
    frame = Frame(empty_of(data))
    if PREDICTED_BENEFIT in wanted and PREDICTED_BENEFIT not in frame:
        raise not_on_dask("Grouping by the predicted benefit", "use arc")
    return [frame.resolve(name) for name in wanted if name not in PREDICTED or name in frame]
