"""The evaluator of one block, whose sums join those of the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rcstat.design.setup import Setup
from rcstat.distributed.fitted import FittedRows, LazyModel
from rcstat.distributed.passes import Scaling
from rcstat.distributed.scoring import Scorer
from rcstat.distributed.source import Block
from rcstat.evaluation.evaluator import Evaluator, deviations, with_instability
from rcstat.fitted.fit import BaseFit
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.effect_model import EffectModel
from rcstat.inference.reference import Reference
from rcstat.inference.sums import Means, Sums
from rcstat.nuisance.folds import N_FOLDS
from rcstat.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class BlockEvaluator(Evaluator):
    """Its scores are scaled as all rows' are, and a row may have a share ``in_fold`` in each."""

    own_scores: AIPWScores
    in_fold: Floats

    @cached_property
    def scores(self) -> AIPWScores:
        return self.own_scores.less(self.charges)

    def out_of_fold(self, by_fold: Sequence[Any]) -> Any:
        if len(by_fold) == 1:
            return by_fold[0]
        return sum(share * each for share, each in zip(self.in_fold, by_fold, strict=True))

    def sums(self, by_fold: Sequence[Floats], loadings: Floats) -> list[Sums]:
        """Return the sums behind ``means``."""
        terms = self.out_of_fold(by_fold)
        found = self.scores.sums(terms, loadings)
        # A row that is shared between folds stands for copies, whose terms would differ.
        shared = np.flatnonzero(self.in_fold.min(axis=0) > 0)
        for share, each in zip(self.in_fold[:, shared], by_fold, strict=True):
            gaps = (each[:, shared] - terms[:, shared]) * self.scores.shares[shared]
            found = found._replace(further=found.further + (gaps * share) @ gaps.T)
        return [found, *map(self.scores.sums, deviations(by_fold))]


@dataclass(frozen=True)
class Evaluation:
    """A fit as workers get it: the arms that it compares, and its ``models`` without each fold."""

    setup: Setup
    scorer: Scorer
    scaling: Scaling
    models: list[list[EffectModel]]
    reference: Reference
    estimator: str = "dr"

    @classmethod
    def of(cls, fit: BaseFit, rows: FittedRows, with_bands: bool = False) -> "Evaluation":
        """Take from a fit what its evaluation needs."""
        places = fit.study.arms.places
        means = {k - 1: each for k, each in zip(places[1:], fit.effect_models, strict=True)}
        models = [
            [LazyModel(rows, k, fold, mean).portable(True, with_bands) for k, mean in means.items()]
            for fold in range(N_FOLDS)
        ]
        reference = Reference.of_tally(rows.tally.of_arms(places))
        return cls(fit.setup.without_rows(), rows.scorer, rows.scaling, models, reference)

    def __call__(self, block: Block) -> BlockEvaluator:
        """Score a block."""
        every, _ = self.scorer.models(block.among_all)
        compared = replace(block.sample, arms=self.setup.study.arms)
        sample, nuisances, population, totals = self.scaling.of_compared(compared, every)
        scores = AIPWScores.of(sample, nuisances, self.estimator, population, totals)
        in_fold = self.scorer.in_fold(block)
        return BlockEvaluator(
            sample, nuisances, models=self.models, own_scores=scores, in_fold=in_fold
        )

    def means(self, sums: list[Sums]) -> Means:
        """Finish the sums of all blocks."""
        inflation = self.reference.inflation(len(self.setup.study.arms.compared))
        found, *between = (each.means(inflation) for each in sums)
        return with_instability(found, between)
