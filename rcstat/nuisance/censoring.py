"""The augmented IPCW pseudo-outcome, whose mean is right if the censoring or event model is.

With G(t) the probability of being uncensored past t, dH its hazard, and ``Q(t) = E[L | no event by
t]``,

    W = L / G(time-)   where L was seen, and otherwise 0
    A = Q(time) / G(time) if censored,  less the sum of Q dH / G while at risk of censoring

and the outcome is W + A. The sum of ``dH / G`` over any stretch is the rise in ``1 / G``. So with Q
held constant around each of a few times, A is exact however many distinct times there are.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rcstat.design.horizon import CENSORED, COMPETING, EVENT, Horizon
from rcstat.design.sample import Sample
from rcstat.exceptions import warn
from rcstat.nuisance.curves import Curves, learn_curves
from rcstat.nuisance.folds import tuning_rows
from rcstat.nuisance.hazards import Hazard, Proportional, RiskSets
from rcstat.nuisance.sparse import AnyFeatures
from rcstat.nuisance.spec import HAZARDS, Nuisance, hazard_choices
from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import Floats, Ints, blocks
from rcstat.numerics.threads import one_thread

_N_TIMES = 16  # For the censorings, and again for the events.
_SELDOM_FOLLOWED = 0.05
_HEAVY = 3.0  # A weight 1 / G.


@dataclass(frozen=True)
class Hazards:
    """The models of the three ways in which follow-up ends. No one may have met a competing one."""

    censoring: Hazard
    event: Hazard
    competing: Hazard | None

    @classmethod
    def of(cls, sample: Sample, spec: Nuisance, seed: int) -> "Hazards":
        """Fit those that ``spec`` names."""
        horizon, times, ends = sample.timed()
        ends = horizon.ends(times, ends)
        task = replace(Task.outcome(sample), binary=False)
        drawn = tuning_rows(sample, seed)
        rows = drawn.rows

        @cache
        def features() -> AnyFeatures:
            targets = np.column_stack([ends[rows] == CENSORED, ends[rows] == EVENT]) * 1.0
            return task.features(rows, targets)

        def build(kind: int, choice: object) -> Hazard:
            if not isinstance(choice, str):
                if not isinstance(choice, Curves):
                    choice = learn_curves(choice, sample, ends == kind, seed)
                choice.warn_unless_calibrated(sample, ends == kind, HAZARDS[kind])
                return choice
            sets = RiskSets.of(sample, kind)
            if choice == "km" or not sample.adjusters.size:
                return Proportional.by_arm(sets)
            return Proportional.cox(sets, task, features(), drawn)

        with one_thread():
            competing = build(COMPETING, spec.competing) if (ends == COMPETING).any() else None
            return cls(build(CENSORED, spec.censoring), build(EVENT, spec.event), competing)

    def augment(self, sample: Sample) -> Sample:
        """Give a sample the pseudo-outcome W + A. Its horizon may be earlier than the models'."""
        horizon, times, ends = sample.timed()
        ends = horizon.ends(times, ends)
        grid = _grid(times, ends)
        seen, augmentation, undrawn, drawn = np.empty((4, len(sample)))
        for arm in (False, True):
            rows = np.flatnonzero(sample.treated == arm)
            losses = _mean_losses(horizon, grid, times[rows][ends[rows] == EVENT])
            for part in (rows[block] for block in blocks(len(rows), 2 * len(grid))):
                expected = self._expected(part, np.r_[grid, horizon.time], losses)
                seen[part], augmentation[part] = self._parts(sample, part, grid, expected)
                jumps = losses[:, None] - np.vstack([expected[1:], 0 * expected[:1]])
                undrawn[part], drawn[part] = self._heavy_events(sample, part, grid, jumps)
            squares = sample.weights[rows] ** 2
            wanted = float(squares @ undrawn[rows]) + 1e-300
            undrawn[rows] *= max(1 - float(squares @ drawn[rows]) / wanted, 0.0)
        outcome = seen + augmentation
        return replace(sample, outcome=outcome, augmentation=augmentation, undrawn=undrawn)

    def _expected(self, rows: Ints, edges: Floats, losses: Floats) -> Floats:
        """Return Q (k, m) at all ``edges`` but the last, backwards from Q = 0 at the horizon."""
        own = np.diff(self.event.at(rows, edges), axis=0)
        total = own
        if self.competing is not None:
            total = own + np.diff(self.competing.at(rows, edges), axis=0)
        lasts = np.exp(-total)
        expected = losses[:, None] * (1 - lasts)
        if self.competing is not None:
            expected *= own / np.maximum(total, 1e-300)
        for k in range(len(expected) - 2, -1, -1):
            expected[k] += lasts[k] * expected[k + 1]
        return expected

    def _parts(
        self, sample: Sample, rows: Ints, grid: Floats, expected: Floats
    ) -> tuple[Floats, Floats]:
        """Return W and A. Summed by parts, A holds no G at the time of a censoring."""
        horizon, times, ends = sample.timed()
        uncensored = horizon.ends(times[rows], ends[rows]) != CENSORED
        times = np.minimum(times[rows], horizon.time)
        most = -np.log(censoring_bound(len(sample)))
        cuts = (grid[1:] + grid[:-1]) / 2
        inverse = np.exp(np.minimum(self.censoring.at(rows, cuts), most))
        changes = (np.diff(expected, axis=0) * inverse * (cuts[:, None] < times)).sum(axis=0)
        weights = uncensored * np.exp(np.minimum(self.censoring.before(rows, times), most))
        last = expected[np.searchsorted(cuts, times), np.arange(len(rows))]
        return weights * sample.outcome[rows], expected[0] + changes - weights * last

    def _heavy_events(
        self, sample: Sample, rows: Ints, grid: Floats, jumps: Floats
    ) -> tuple[Floats, Floats]:
        """Return the variance that events of heavy weight are expected to add, and that they do.

        An event after each time of the grid moves the outcome by its ``jumps`` (k, m), over G.
        Where a sample has too few such events, the event model stands in for them. Its own noise
        then takes the place of theirs, and no residual shows it.
        """
        horizon, times, ends = sample.timed()
        edges = np.r_[grid, horizon.time]
        censoring = self.censoring.at(rows, (edges[1:] + edges[:-1]) / 2)
        expected, observed = np.zeros((2, len(rows)))
        if not (some := censoring[-1] > np.log(_HEAVY)).any():
            return expected, observed
        rows, censoring, jumps = rows[some], censoring[:, some], jumps[:, some]
        weights = np.exp(np.minimum(censoring, -np.log(censoring_bound(len(sample)))))
        squares = (jumps * weights * (weights > _HEAVY)) ** 2
        own = self.event.at(rows, edges)
        total = own if self.competing is None else own + self.competing.at(rows, edges)
        probabilities = np.exp(-total[:-1] - censoring) * -np.expm1(-np.diff(own, axis=0))
        expected[some] = (squares * probabilities).sum(axis=0)
        after = grid.searchsorted(times[rows]) - 1
        is_event = (horizon.ends(times[rows], ends[rows]) == EVENT) & (after >= 0)
        observed[some] = squares[after, np.arange(len(rows))] * is_event
        return expected, observed

    def seldom_followed(self, sample: Sample, arm: bool) -> float:
        """Return the share of an arm's rows that are very unlikely to reach the horizon."""
        horizon, _, _ = sample.timed()
        rows = np.flatnonzero(sample.treated == arm)
        hazards = self.censoring.before(rows, np.full(len(rows), horizon.time))
        return float((hazards > -np.log(_SELDOM_FOLLOWED)).mean())


def censoring_bound(n: int) -> float:
    """Return the bound on G. It keeps one row from deciding, and falls as the rows grow."""
    return float(np.clip(2 / np.sqrt(n), 0.01, 0.05))


def _grid(times: Floats, ends: Ints) -> Floats:
    """Return the times at which Q is computed: all, if few, and otherwise quantiles."""
    points = []
    for own in (times[ends == CENSORED], times[ends == EVENT]):
        distinct = np.unique(own)
        levels = (np.arange(_N_TIMES) + 0.5) / _N_TIMES
        few = len(distinct) <= 2 * _N_TIMES
        points.append(distinct if few else np.quantile(own, levels, method="lower"))
    return np.unique(np.concatenate(points))


def _mean_losses(horizon: Horizon, grid: Floats, event_times: Floats) -> Floats:
    """Return the mean L of the events after each time of the grid, up to the next."""
    places = np.searchsorted(grid, event_times)
    counts = np.bincount(places, minlength=len(grid) + 1)[1:]
    sums = np.bincount(places, horizon.loss_at(event_times), len(grid) + 1)[1:]
    middles = (grid + np.r_[grid[1:], horizon.time]) / 2
    return np.where(counts > 0, sums / counts.clip(1), horizon.loss_at(middles))


def is_censored(sample: Sample) -> bool:
    """Say whether anyone was censored before the horizon. If not, the outcome is a plain one."""
    if sample.horizon is None:
        return False
    horizon, times, ends = sample.timed()
    return bool((horizon.ends(times, ends) == CENSORED).any())


def fit_hazards(sample: Sample, spec: Nuisance, seed: int) -> list[Hazards | None]:
    """Return each contrast's models. One with no censoring before the horizon needs none."""
    if not is_censored(sample):
        return [None] * (sample.n_arms - 1)
    found = []
    for contrast in sample.contrasts():
        choices = hazard_choices(spec).items()
        curves = {role: c.take(contrast.paired) for role, c in choices if isinstance(c, Curves)}
        pair = contrast.pair()
        found.append(Hazards.of(pair, replace(spec, **curves), seed) if is_censored(pair) else None)
    return found


def augmented(sample: Sample, by_contrast: list[Hazards | None]) -> Sample:
    """Give each row its pseudo-outcome. A control's is the average of those of the contrasts."""
    if not is_censored(sample):
        return sample
    outcome, augmentation, undrawn, counts = np.zeros((4, len(sample)))
    for contrast, hazards in zip(sample.contrasts(), by_contrast, strict=True):
        rows = contrast.paired
        pair = contrast.pair()
        if hazards is not None and is_censored(pair):
            pair = hazards.augment(pair)
            augmentation[rows] += pair.outcome - pair.seen
            undrawn[rows] += 0.0 if pair.undrawn is None else pair.undrawn
        outcome[rows] += pair.outcome
        counts[rows] += 1
    outcome, augmentation, undrawn = np.array([outcome, augmentation, undrawn]) / counts
    return replace(sample, outcome=outcome, augmentation=augmentation, undrawn=undrawn)


def with_pseudo_outcome(
    sample: Sample, spec: Nuisance, seed: int
) -> tuple[Sample, list[Hazards | None]]:
    """Replace a censored outcome by its augmented IPCW pseudo-outcome. Return the models too."""
    by_contrast = fit_hazards(sample, spec, seed)
    shares = {}
    for contrast, hazards in zip(sample.contrasts(), by_contrast, strict=True):
        if hazards is not None:
            pair = contrast.pair()
            name = f"treated arm ({contrast.arms.treated!r})"
            shares[name] = hazards.seldom_followed(pair, arm=True)
            shares["control arm"] = hazards.seldom_followed(pair, arm=False)
    if shares and shares[name := max(shares, key=shares.__getitem__)] > 0.1:
        warn(
            f"By the censoring model, {shares[name]:.0%} of the {name} have under a "
            f"{_SELDOM_FOLLOWED:.0%} probability of being followed to the horizon. Results for "
            "them lean on the event model, and are biased if it is wrong. Use an earlier horizon."
        )
    return augmented(sample, by_contrast), by_contrast
