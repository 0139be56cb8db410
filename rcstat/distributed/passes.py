"""What a block returns in each pass of a fit."""

from typing import NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.distributed.bins import Bins
from rcstat.distributed.newton import NewtonSums, Problem
from rcstat.distributed.scoring import Scorer
from rcstat.distributed.slopes import Columns
from rcstat.distributed.source import Block
from rcstat.estimation.space import IndexSpace
from rcstat.inference.aipw import ArmSums, ScoreTotals
from rcstat.inference.populations import Population, Thresholds
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, combine
from rcstat.numerics.moments import Ranges


class Scaling(NamedTuple):
    """What the AIPW scores of all arms take from all rows."""

    thresholds: Thresholds
    totals: ScoreTotals

    def of_compared(
        self, sample: Sample, nuisances: Nuisances
    ) -> tuple[Sample, Nuisances, Population, ScoreTotals]:
        """Return what the arms that a sample compares are scored by."""
        places = sample.arms.places
        nuisances = nuisances.of_arms(places)
        population = Population.of(sample, nuisances, "all", self.thresholds.of_arms(places))
        return sample, nuisances, population, self.totals.of_arms(places)


class StepSums(NamedTuple):
    """Each contrast's sums, and its loss along its pilot.

    Attributes
    ----------
    shared : (2, D, D) or None
        Among several arms, the products of all contrasts' observed and modelled scores, over the
        control's rows.
    totals
        They are wanted once, when the ``thresholds`` are given.
    """

    newton: list[NewtonSums]
    bins: list[Bins]
    shared: Floats | None
    totals: ScoreTotals | None

    @classmethod
    def of(
        cls,
        scorer: Scorer,
        problems: list[Problem[Columns]],
        thresholds: Thresholds | None,
        block: Block,
    ) -> "StepSums":
        """Add up a block."""
        nuisances, pairs = scorer(block)
        newton, bins, scores = [], [], []
        for problem, pair in zip(problems, pairs, strict=True):
            sums, (design, *factors) = problem.sums(pair)
            newton.append(sums)
            bins.append(Bins.of_loss(problem.columns.index(pair.sample.covariates), pair.loss))
            if len(pairs) > 1:
                controls = ~pair.sample.treated
                scores.append(np.array(factors)[:, controls, None] * design[controls])
        shared = np.array([each.T @ each for each in np.dstack(scores)]) if scores else None
        totals = None
        if thresholds is not None:
            population = Population.of(block.sample, nuisances, "all", thresholds)
            totals = ScoreTotals.of(block.sample, nuisances, population)
        return cls(newton, bins, shared, totals)


class Directions(NamedTuple):
    """A contrast's direction in the user's units, and whitened, followed by the held-out fits'."""

    space: IndexSpace
    raw: Floats
    whitened: list[Floats]


class ContrastSums(NamedTuple):
    """One contrast's part of the last pass.

    Attributes
    ----------
    bins
        Its loss along each of its ``Directions``, without the fold that the direction left out.
    everyone
        Among several arms, all rows' sampling weights along the first.
    """

    bins: list[Bins]
    everyone: Bins | None
    span: Ranges
    arms: ArmSums
    n_bounded: int


def link_sums(
    scorer: Scorer, scaling: Scaling, directions: list[Directions], block: Block
) -> tuple[list[ContrastSums], ArmSums | None]:
    """Add up each contrast's sums, and among several those of all arms' scores."""
    sample = block.sample
    several = sample.n_arms > 2
    nuisances, pairs = scorer(block)
    found = []
    for contrast, pair, (space, raw, whitened) in zip(
        sample.contrasts(), pairs, directions, strict=True
    ):
        covariates = pair.sample.covariates
        indices = np.array(whitened) @ space.whitened(covariates).T
        bins = list(
            map(Bins.of_loss, indices, [pair.loss] * len(indices), [1.0, *1 - pair.in_fold])
        )
        everyone = None
        if several:
            everyone = Bins.of(space.index_of(sample.covariates, whitened[0]), 0, sample.weights)
        arms = ArmSums.of(*scaling.of_compared(contrast, nuisances))
        n_bounded = int(np.count_nonzero(nuisances.bounded[contrast.arms.places].any(axis=0)))
        found.append(
            ContrastSums(bins, everyone, Ranges.of(combine(covariates, raw)), arms, n_bounded)
        )
    return found, ArmSums.of(*scaling.of_compared(sample, nuisances)) if several else None
