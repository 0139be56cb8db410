"""The ARC of a Dask frame's rows, in three passes: its cuts, its estimates and their covariance."""

from dataclasses import replace
from functools import partial

from rcstat.distributed.evaluator import Evaluation
from rcstat.distributed.fitted import FittedRows
from rcstat.distributed.grid import Grid
from rcstat.distributed.source import Block
from rcstat.evaluation.arc import ArcCurve, Ranking, TopSums, relative_change
from rcstat.fitted.fit import Fit
from rcstat.inference.sums import Sums
from rcstat.numerics.arrays import Floats
from rcstat.policy.sorted_sums import SortedSums

Cuts = list[tuple[Grid, Ranking]]


def curve(fit: Fit, rows: FittedRows, levels: Floats, estimator: str) -> ArcCurve:
    """Rank the rows out of fold, and estimate the curve."""
    evaluation = replace(Evaluation.of(fit, rows), estimator=estimator)
    grids = list(map(Grid, _benefits(evaluation, rows.subsample)))
    ordered = rows.source.add_up(partial(_in_order, evaluation, grids), "the cuts")
    cuts = [
        (grid, Ranking.of_steps(each, levels)) for grid, each in zip(grids, ordered, strict=True)
    ]
    top = rows.source.add_up(partial(_top_sums, evaluation, cuts), "the ARC")
    relative_change(top.arms, levels)  # Any refusal comes from here, and not from a worker.
    sums = rows.source.add_up(partial(_term_sums, evaluation, cuts, top, levels), "its errors")
    return ArcCurve.of_sums(levels, top, evaluation.means(sums).covariance, evaluation.reference)


def _benefits(evaluation: Evaluation, block: Block) -> list[Floats]:
    sign = evaluation.setup.study.benefit_sign
    return [sign * model.log_ratio(block.sample.covariates) for (model,) in evaluation.models]


def _in_order(evaluation: Evaluation, grids: list[Grid], block: Block) -> list[SortedSums]:
    pairs = zip(grids, _benefits(evaluation, block), strict=True)
    return [grid.sums(grid.steps(benefits), block.sample.weights) for grid, benefits in pairs]


def _rankings(evaluation: Evaluation, cuts: Cuts, block: Block) -> list[Ranking]:
    pairs = zip(cuts, _benefits(evaluation, block), strict=True)
    return [ranking.at(grid.steps(benefits)) for (grid, ranking), benefits in pairs]


def _top_sums(evaluation: Evaluation, cuts: Cuts, block: Block) -> TopSums:
    return TopSums.of(evaluation(block), _rankings(evaluation, cuts, block))


def _term_sums(
    evaluation: Evaluation, cuts: Cuts, top: TopSums, levels: Floats, block: Block
) -> list[Sums]:
    evaluator = evaluation(block)
    return evaluator.sums(*top.terms(evaluator, _rankings(evaluation, cuts, block), levels))
