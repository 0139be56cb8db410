"""The ratio and the difference at each level of some columns, with tests of interaction."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.design.horizon import CENSORED, EVENT
from rcstat.design.sample import Sample
from rcstat.design.tally import Tally
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.grouping import Grouping, by_benefit, by_imputation
from rcstat.evaluation.own_predictions import follows_predictions
from rcstat.evaluation.ranked_groups import widened
from rcstat.evaluation.shrunk_subgroups import with_shrunk_ratios
from rcstat.exceptions import listed, warn
from rcstat.fitted.fit import BaseFit, Fit
from rcstat.inference.aipw import ArmSums, ScoreTotals
from rcstat.inference.reference import require_alpha
from rcstat.inference.rubin import pool_strata
from rcstat.inference.strata import (
    STRATUM_LEVERAGE,
    Comparison,
    Stratum,
    equality_test,
    has_ratio,
    ratio_interval,
    varies,
)
from rcstat.numerics.arrays import Bools, Floats, Ints

_RATIO = ["ratio", "ci_lower", "ci_upper"]
_DIFFERENCE = ["difference", "difference_ci_lower", "difference_ci_upper"]
_MEANS = ["mean_control", "mean_treated"]
_COLUMNS = ["n", *_MEANS, *_RATIO, *_DIFFERENCE, "p_interaction", "p_holm", "events", "note"]
_ROWS = ["n_control", "n_treated"]
_EVENTS = ["events_control", "events_treated"]
_COLUMNS += [*_ROWS, *_EVENTS, "p_interaction_difference", "p_holm_difference"]
_NAMES = ["variable", "level"]
_CIRCULAR = "not to be trusted, and no test: chosen by this fit's own predictions"
_TESTED_FROM = 5
_MOST_QUOTED = 3
_FEW_EVENTS = 10

Row = dict[str, Any]


class Level(NamedTuple):
    """One contrast's results in a subgroup. There is no ``stratum`` if an arm has no rows.

    ``events`` (2,) counts each arm's. ``never_followed`` (2,) marks the arms in which no one
    reached a censored outcome's horizon.
    """

    tally: Tally
    stratum: Stratum | None
    events: Ints
    never_followed: Bools

    @classmethod
    def of(cls, evaluator: Evaluator) -> "Level":
        """Score some rows, with the outcome model rescaled to them."""
        sample, nuisances = evaluator.sample, evaluator.nuisances
        tally = Tally.of(sample).of_arms(sample.arms.places)
        events = tally.events
        if sample.horizon is not None:  # An event at the horizon loses no time, and still counts.
            horizon, times, ends = sample.timed()
            events = (sample.received & (horizon.ends(times, ends) == EVENT)).sum(axis=1)
        if not tally.rows.all():
            return cls(tally, None, events, np.zeros(2, dtype=bool))
        totals = ScoreTotals.of(sample, nuisances, evaluator.population)
        sums = None
        if has_ratio(tally, totals):
            sums = ArmSums.of(sample, nuisances, evaluator.population, totals, STRATUM_LEVERAGE)
        return cls(
            tally, Stratum.of(tally, totals, sums, sample.ceiling), events, _never_followed(sample)
        )


class Variable(NamedTuple):
    """One contrast's ``grouping``, and at each of its levels the results of each imputation."""

    grouping: Grouping
    levels: list[list[Level]]


def subgroups(fit: BaseFit, by: Any, alpha: float, cuts: Any) -> pd.DataFrame:
    """Return one row for each contrast, variable and level."""
    require_alpha(alpha)
    first = fit.contrasts[0]
    groups = by_imputation(first, by, cuts)

    def variables(contrast: Fit) -> Iterator[Variable]:
        for own in groups:
            own = own if own[0].by_fold is None else [by_benefit(contrast)]
            by_member = map(_levels, contrast.members, own)
            yield Variable(own[0], [list(each) for each in zip(*by_member, strict=True)])

    circular = []
    if fit.study.has_terms:
        covariates, _ = first.setup.covariates(None, "subgroups")
        circular = from_predictions(fit.contrasts, [each[0] for each in groups], covariates)
    return laid_out(fit, variables, circular, alpha)


def _levels(fit: Fit, grouping: Grouping) -> list[Level]:
    evaluator, rows = Evaluator.unranked(fit, "subgroups"), fit.target_rows
    marks = (grouping.codes[rows] == code for code in range(len(grouping.levels)))
    found = [Level.of(evaluator.within(np.flatnonzero(each))) for each in marks]
    if grouping.by_fold is not None:
        strata = {k: own for k, (_, own, *_) in enumerate(found) if own and own.log_ratio}
        for code, stratum in widened(evaluator, grouping.by_fold[:, rows], strata).items():
            found[code] = found[code]._replace(stratum=stratum)
    return found


def laid_out(
    fit: BaseFit, variables: Callable[[Fit], Iterable[Variable]], circular: list[str], alpha: float
) -> pd.DataFrame:
    """Make one table of each contrast's ``variables``. The ``circular`` ones get no test."""
    table = fit.stacked(lambda each: _table(each, list(variables(each)), circular, alpha))
    for scale in ("", "_difference"):
        table[f"p_holm{scale}"] = _holm(table[f"p_interaction{scale}"])
    return table


def from_predictions(fits: list[Fit], groupings: list[Grouping], covariates: Floats) -> list[str]:
    """Name the variables that were made from the predictions of any arm's fit, and warn."""
    found = [
        grouping.name
        for grouping in groupings
        if not grouping.out_of_fold and follows_predictions(fits, covariates, grouping.codes)
    ]
    if found:
        warn(
            f"The levels of {listed(found)} follow this fit's own predictions. The same outcomes "
            "chose them, so they differ even where the ratio is constant, and get no test. For "
            "groups that are ranked out of fold, use 'predicted_benefit', or test_ranking()."
        )
    return found


def _holm(pvalues: pd.Series) -> Floats:
    """Return Holm's p-values. statsmodels' would spend most of the call on collecting garbage."""
    tests = pvalues.index.droplevel("level")
    rising = pvalues.set_axis(tests)[~tests.duplicated()].dropna().sort_values()
    if rising.empty:
        return pvalues.to_numpy()
    holm = (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1)
    return holm.reindex(tests).to_numpy()


def _table(fit: Fit, variables: list[Variable], circular: list[str], alpha: float) -> pd.DataFrame:
    rows: list[Row] = []
    keys = []
    for grouping, levels in variables:
        found = [_row(fit, each, alpha) for each in levels]
        tested = [pair for _, pair in found if pair is not None]
        tests = {}
        if len(tested) > 1 and grouping.name not in circular:
            pvalues = (equality_test(list(own), fit.reference) for own in zip(*tested, strict=True))
            tests = dict(zip(("p_interaction", "p_interaction_difference"), pvalues, strict=True))
        for row, pair in found:
            if grouping.name in circular:
                row["note"].append(_CIRCULAR)
            elif len(tested) < 2:
                row["note"].append("no test: it needs two levels with enough events")
            elif pair is None:
                row["note"].append("not in the test")
            rows.append(row | tests | {"note": "; ".join(row["note"])})
        keys += [(grouping.name, level) for level in grouping.levels]
    table = pd.DataFrame(rows, _index(keys), _COLUMNS)
    _warn_of_notes(table["note"])
    if fit.estimate.posterior is None:
        return table
    return with_shrunk_ratios(table, fit, [each.grouping for each in variables], circular, alpha)


def _warn_of_notes(notes: pd.Series) -> None:
    serious = notes[~notes.str.fullmatch(f"(few [^;]*)?|{_CIRCULAR}")]
    if len(serious):
        where = [f"{name} = {level} ({note})" for (name, level), note in serious.items()]
        if len(where) > _MOST_QUOTED:
            where[_MOST_QUOTED:] = [f"and {len(where) - _MOST_QUOTED:,} more"]
        warn(
            f"Some subgroups lack a number, or have an unreliable one: {', '.join(where)}. See the "
            "column 'note', and merge levels or move the cuts."
        )


def _index(keys: list[tuple[str, Any]]) -> pd.MultiIndex:
    """Index the levels by their own values. pandas takes True for 1, so it may have to be text."""
    names, levels = zip(*keys, strict=True)
    if any(type(level) is int and level in (0, 1) for level in levels):
        levels = tuple(str(level) if isinstance(level, bool) else level for level in levels)
    factors = [pd.factorize(np.array(part, dtype=object)) for part in (names, levels)]
    codes, values = zip(*factors, strict=True)
    return pd.MultiIndex([pd.Index(v, dtype=object) for v in values], codes, names=_NAMES)


def _row(fit: Fit, levels: list[Level], alpha: float) -> tuple[Row, tuple[Comparison, ...] | None]:
    """Return a level's row, and its log ratio and difference if it has enough events for a test.

    Counts are averaged over any imputations, and notes are for the one that has least to go on.
    """
    tallies = [each.tally for each in levels]
    n, n_events = np.mean([(each.tally.n, each.events.sum()) for each in levels], axis=0)
    row: Row = {"n": round(n), "events": round(n_events), "note": []}
    counts = np.mean([[*each.tally.rows, *each.events] for each in levels], axis=0)
    row |= dict(zip(_ROWS + _EVENTS, map(round, counts), strict=True))
    for tally in tallies:
        if lacking := _lacking(fit, tally.rows == 0):
            return row | {"note": [f"no rows in {lacking}"]}, None
    strata = [each.stratum for each in levels if each.stratum]
    stratum = pool_strata(strata)
    row |= dict(zip(_MEANS, stratum.means, strict=True))
    if stratum.log_ratio is None or stratum.difference is None:
        row["difference"] = stratum.means[1] - stratum.means[0]
        worst = [each.log_ratio is None for each in strata].index(True)
        return row | {"note": [_why_no_ratio(fit, tallies[worst], strata[worst])]}, None
    row |= dict(zip(_RATIO, ratio_interval(stratum.log_ratio, alpha), strict=True))
    ends = stratum.difference.estimate + np.array([0, -1, 1]) * stratum.difference.margin(alpha)
    row |= dict(zip(_DIFFERENCE, ends, strict=True))
    events, what = min(map(_fewest_events, tallies))
    if events < _FEW_EVENTS:
        row["note"].append(f"few {what}")
    if lacking := _lacking(fit, np.any([each.never_followed for each in levels], axis=0)):
        row["note"].append(f"not to be trusted: no one followed to the horizon in {lacking}")
    if not stratum.trusted:
        row["note"].append("not to be trusted: poor overlap")
    return row, (stratum.log_ratio, stratum.difference) if events >= _TESTED_FROM else None


def _never_followed(sample: Sample) -> Bools:
    """Mark the arms in which all who had no event were censored before the horizon."""
    if sample.horizon is None:
        return np.zeros(2, dtype=bool)
    arms = sample.received
    horizon, times, ends = sample.timed()
    censored = (arms & (horizon.ends(times, ends) == CENSORED)).any(axis=1)
    return censored & ~(arms & (times >= horizon.time)).any(axis=1)


def _fewest_events(tally: Tally) -> tuple[int, str]:
    """Count the independent units with an event in the arm that has fewer, and name them.

    Where nearly all of both arms have a binary event, those without it are the rare ones.
    """
    fewest = int(tally.units[1].min())
    if tally.event_value is not None and (spared := tally.n_units(without_event=True)) < fewest:
        return spared, "without the event"
    return fewest, "events" if tally.by_cluster is None else "clusters with events"


def _lacking(fit: Fit, lacks: Any) -> str:
    arms = fit.study.arms
    if lacks.all():
        return "either arm"
    return f"the arm {arms.control if lacks[0] else arms.treated}" if lacks.any() else ""


def _why_no_ratio(fit: Fit, tally: Tally, stratum: Stratum) -> str:
    if lacking := _lacking(fit, tally.events == 0):
        return f"no events in {lacking}"
    if lacking := _lacking(fit, stratum.means <= 0):
        return f"a mean of zero or less in {lacking}"
    if not varies(tally):
        return "the outcome does not vary"
    return f"one {'row' if tally.by_cluster is None else 'cluster'} in an arm"
