"""What a fit of a Dask frame keeps in place of its rows, and the passes that it makes on demand."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from rcstat.design.tally import Tally
from rcstat.distributed.newton import MOST_STEPS, NewtonSums, Problem, inverse_hessian, is_settled
from rcstat.distributed.passes import Scaling
from rcstat.distributed.scoring import Scorer
from rcstat.distributed.setup import DaskSetup
from rcstat.distributed.slopes import Contrast
from rcstat.distributed.source import Block, Source
from rcstat.estimation.fit import Estimate
from rcstat.exceptions import ConvergenceWarning, warn
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.inference.aipw import ArmSums, ScoreTotals
from rcstat.inference.average import Average
from rcstat.inference.band import Band
from rcstat.inference.effect_model import EffectModel
from rcstat.inference.populations import TARGETS, Population, Thresholds
from rcstat.inference.reference import Reference
from rcstat.numerics.newton import minimise
from rcstat.numerics.threads import one_thread

_OTHERS = TARGETS[1:]


@dataclass(frozen=True)
class FittedRows:
    """The way to a fit's rows. Each contrast's ``estimates`` are the whole, and then the held-out.

    No pass runs inside a ``cached_property``: before Python 3.12 that holds a lock for its whole
    class, which a task in another thread may want.
    """

    source: Source
    scorer: Scorer
    scaling: Scaling
    tally: Tally
    subsample: Block
    contrasts: list[Contrast]
    estimates: list[list[Estimate]]
    _bands: list[list[Band]] = field(default_factory=list)
    _averages: list[dict[str, Average]] = field(default_factory=list)

    def reference(self, place: int) -> Reference:
        """Return a contrast's."""
        return Reference.of_tally(self.tally.of_arms([0, place + 1]))

    def bands(self, place: int) -> list[Band]:
        """Return the band of each of a contrast's estimates."""
        if not self._bands:
            with one_thread():
                self._bands[:] = self._fit_bands()
        return self._bands[place]

    def _fit_bands(self) -> list[list[Band]]:
        bands, problems = [], []
        for each, (whole, *_) in zip(self.contrasts, self.estimates, strict=True):
            pair, space, scale, _ = each
            band, penalty = Band.unfitted(space, pair.loss.information, whole, each.n_rows)
            design = band.design(space.covariates)
            start = minimise(pair.loss, design, penalty, band.coefs).coefs
            bands.append(band)
            problems.append(
                Problem(band.design, penalty, start, inverse_hessian(design, pair, scale, penalty))
            )
        for _ in range(MOST_STEPS):
            sums = self.source.add_up(partial(_newton_sums, self.scorer, problems), "the band")
            found, settled = [], True
            for place, (band, problem, each) in enumerate(
                zip(bands, problems, self.contrasts, strict=True)
            ):
                step = problem.step(sums[place], each.pair, each.scale)
                covariance = step.bread @ (step.meat + problem.penalty) @ step.bread
                settled &= is_settled(step.coefs - problem.coefs, covariance, step.bread)
                problems[place] = replace(problem, coefs=step.coefs, guess=step.bread)
                wider = covariance / (1 - 1 / len(step.held_out))
                held_out = [replace(band, coefs=own, covariance=wider) for own in step.held_out]
                found.append([replace(band, coefs=step.coefs, covariance=covariance), *held_out])
            if settled:
                return found
        warn(
            "The intervals of predictions did not converge. Merge rare levels, or trim extreme "
            "values.",
            ConvergenceWarning,
        )
        return found

    def averages(self, place: int) -> dict[str, Average]:
        """Return a contrast's overall ratio in the populations other than everyone."""
        if not self._averages:
            pairs = [each.pair for each in self.contrasts]
            thresholds = [
                {t: Population.of(each.sample, each.nuisances, t).thresholds for t in _OTHERS}
                for each in pairs
            ]
            totals = self.source.add_up(partial(_targets, self.scorer, thresholds, None), "weights")
            sums = self.source.add_up(partial(_targets, self.scorer, thresholds, totals), "means")
            self._averages[:] = [
                {
                    t: Average.of_sums(
                        totals[k][t], own[t], self.reference(k), self.tally.event_value
                    )
                    for t in own
                }
                for k, own in enumerate(sums)
            ]
        return self._averages[place]


def _newton_sums(scorer: Scorer, problems: list[Problem[Any]], block: Block) -> list[NewtonSums]:
    return [problem.sums(pair)[0] for problem, pair in zip(problems, scorer(block)[1], strict=True)]


def _targets(
    scorer: Scorer,
    thresholds: list[dict[str, Thresholds]],
    totals: list[dict[str, ScoreTotals]] | None,
    block: Block,
) -> list[dict[str, Any]]:
    """Return each contrast's ``ScoreTotals`` by target, or given those its ``ArmSums``."""
    found: list[dict[str, Any]] = []
    for place, (sample, nuisances, *_) in enumerate(scorer(block)[1]):
        found.append({})
        for target, own in thresholds[place].items():
            rows = (sample, nuisances, Population.of(sample, nuisances, target, own))
            found[-1][target] = (
                ArmSums.of(*rows, totals[place][target]) if totals else ScoreTotals.of(*rows)
            )
    return found


@dataclass(frozen=True, eq=False)
class LazyAverages(Mapping[str, Average]):
    """A contrast's overall ratio by target. Only that of ``everyone`` is known at first."""

    rows: FittedRows
    place: int
    everyone: Average

    def __getitem__(self, target: str) -> Average:
        return self.everyone if target == "all" else self.rows.averages(self.place)[target]

    def __iter__(self) -> Iterator[str]:
        return iter(TARGETS)

    def __len__(self) -> int:
        return len(TARGETS)


class LazyModel(EffectModel):
    """A contrast's predictions, from all rows or without a ``fold``. Its band comes on demand.

    It takes the models of ``means`` from another.
    """

    def __init__(self, rows: FittedRows, place: int, fold: int | None, means: EffectModel) -> None:
        self._fit = 0 if fold is None else fold + 1
        super().__init__(
            replace(rows.estimates[place][self._fit], held_out=None), rows.reference(place)
        )
        self.total_mean = means.total_mean
        self.risk_model = means.risk_model
        self._rows = rows
        self._place = place

    @property
    def band(self) -> Band:
        return self._rows.bands(self._place)[self._fit]


@dataclass(frozen=True, kw_only=True)
class FittedSetup(DaskSetup):
    """The set-up of a fit whose rows stayed where they were."""

    fitted: FittedRows


@dataclass(frozen=True, kw_only=True)
class GatheredSetup(DaskSetup):
    """The set-up of a fit whose rows were few enough to bring here, with its fit ``in_memory``."""

    in_memory: Fit | ArmsFit


def with_gathered(setup: DaskSetup, fit: Fit | ArmsFit) -> Any:
    """Make a fit in memory answer as any other of a Dask frame does."""
    own = GatheredSetup(**vars(replace(setup, study=fit.study)), in_memory=fit)
    if isinstance(fit, ArmsFit):
        return replace(
            fit, setup=own, fits={k: with_gathered(setup, v) for k, v in fit.fits.items()}
        )
    averages = {target: fit.among(target).average() for target in TARGETS}
    return replace(fit, setup=own, record=replace(fit.record, averages=averages, scales=fit.scales))
