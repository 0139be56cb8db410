"""A block's rows with their nuisances, their folds and their part of each contrast's loss."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.design.tally import Tally
from rcstat.distributed.nuisances import SubsampleModels
from rcstat.distributed.source import Block
from rcstat.estimation.fit import FitOptions, tuning_seed
from rcstat.estimation.loss import Loss, efficient_weights
from rcstat.nuisance.folds import N_FOLDS, Parts
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, Ints


class Pair(NamedTuple):
    """The rows of one arm and the control.

    Attributes
    ----------
    in_fold : (folds, n)
        How much of each row is in each evaluation fold.
    cluster_rows : (n,) or None
        The pair's rows, in the whole frame, of each row's cluster.
    """

    sample: Sample
    nuisances: Nuisances
    loss: Loss
    in_fold: Floats
    cluster_rows: Floats | None


class _PairTotals(NamedTuple):
    mean_weight: float
    events: float | None
    cluster_rows: Floats | None


@dataclass(frozen=True)
class Scorer:
    """All that a block needs beside its own rows."""

    models: SubsampleModels
    folds: Parts
    totals: list[_PairTotals]

    @classmethod
    def learn(cls, subsample: Block, tally: Tally, options: FitOptions) -> "Scorer":
        """Learn the nuisances from a subsample of the rows that were tallied."""
        sample = subsample.among_all
        models = SubsampleModels.learn(sample, options.nuisance, tuning_seed(options.seed))
        folds = Parts.draw(sample, N_FOLDS, np.random.default_rng([options.seed, 1]))
        totals = []
        for place in range(1, sample.n_arms):
            own = tally.of_arms([0, place])
            rows = None if own.by_cluster is None else own.by_cluster[:, :2].sum(axis=1)
            mean_weight = (own.weights.sum() / own.n) / (tally.weights.sum() / tally.n)
            totals.append(_PairTotals(mean_weight, None, rows))
        _, pairs = cls(models, folds, totals)(subsample)
        scale = tally.n / len(sample)
        events = [scale * pair.loss.effective_events for pair in pairs]
        return cls(
            models, folds, [each._replace(events=n) for each, n in zip(totals, events, strict=True)]
        )

    def in_fold(self, block: Block) -> Floats:
        """Return each row's share (folds, n) in each fold: 1 in one of them, unless it has copies.

        Copies share a hash, and must not all land in one fold. So each of m copies leans toward
        that fold by only ``1 / sqrt(m)``, which gives the folds' sums the noise of a random split.
        """
        lean = block.copies**-0.5 if block.clusters is None else np.ones(len(block.copies))
        shares = np.tile((1 - lean) / N_FOLDS, (N_FOLDS, 1))
        for own, rows in zip(
            shares, self.folds.of(replace(block.among_all, numbers=block.hashes)), strict=True
        ):
            own[rows] += lean[rows]
        return shares

    def __call__(self, block: Block) -> tuple[Nuisances, list[Pair]]:
        """Return the nuisances of all arms, and each contrast's rows."""
        among_all = block.among_all
        every, by_pair = self.models(among_all)
        in_fold = self.in_fold(block)
        pairs = []
        for sample, nuisances, totals in zip(
            block.sample.contrasts(), by_pair, self.totals, strict=True
        ):
            rows: Ints | slice = slice(None)
            if sample.n_arms > 2:
                rows = sample.paired
                sample = replace(
                    sample.take(sample.paired), weights=sample.weights[rows] / totals.mean_weight
                )
            loss = Loss.build(sample, nuisances, efficient_weights(nuisances))
            loss = loss.stabilised(sample.covariates.shape[1] + 1, totals.events)
            sizes = (
                None if totals.cluster_rows is None else totals.cluster_rows[among_all.groups][rows]
            )
            pairs.append(Pair(sample, nuisances, loss, in_fold[:, rows], sizes))
        return every, pairs
