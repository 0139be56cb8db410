"""The rows or clusters that move a fit most, and whether a few of them carry its result."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rcstat.design.sample import Sample
from rcstat.estimation.deletion import Deletion
from rcstat.estimation.loss import Loss
from rcstat.estimation.space import IndexSpace
from rcstat.evaluation.evaluator import Evaluator
from rcstat.fitted.fit import Fit
from rcstat.fitted.refits import refit
from rcstat.inference.average import Average
from rcstat.numerics.arrays import Floats, Ints, sum_by_cluster, two_valued
from rcstat.numerics.threads import one_thread

_LISTED = 10
_TAIL = 0.03
_HANDFUL = 5
_UNITS_FOR_EACH = 200
_MOST_SCREENED = 20
_CONFIRMED = 2
# Any result near the line is lost with its best rows. One is carried by them only if it halves.
_LEFT = 0.5


def influence(fit: Fit, alpha: float, findings: list[str]) -> pd.DataFrame:
    """List the units that move the slopes or the overall ratio most, in standard errors."""
    evaluator = Evaluator.unranked(fit, "diagnostics")
    sample, scores = evaluator.sample, evaluator.scores
    terms = [-1, 1] / scores.totals() @ scores.arms
    pulls = sum_by_cluster(scores.influence(terms[None]).T, sample.groups)[:, 0]
    if sample.groups is not None:
        pulls *= scores.reference.inflation(2) ** 0.5
    units = np.arange(len(sample)) if sample.groups is None else sample.groups
    columns = {"rows": np.bincount(units), "leverage": 0.0, "slopes_shift": 0.0}
    table = pd.DataFrame(columns, index=_labels(fit, sample))
    table["ratio_shift"] = -pulls / max(fit.average().se, 1e-150)
    if fit.study.has_terms:
        deletion = _deletion(fit, sample.pair())
        # Further arms' units move the overall ratio, but not the slopes.
        paired = np.empty(len(deletion.scores), dtype=int)
        paired[deletion.units] = units[sample.paired]
        table["leverage"] = np.bincount(paired, deletion.leverage(), len(pulls))
        table["slopes_shift"] = np.bincount(paired, deletion.shifts(), len(pulls))
        findings += _carrying_heterogeneity(fit, sample.pair(), deletion, table.iloc[paired], alpha)
    findings += _carrying_ratio(fit, evaluator, units, table, alpha)
    largest = table[["slopes_shift", "ratio_shift"]].abs().max(axis=1).to_numpy()
    return table.iloc[_top(largest, _LISTED)]


def _deletion(fit: Fit, pair: Sample) -> Deletion:
    held_out = fit.estimate.rows()
    loss = Loss.build(pair, held_out.nuisances, held_out.weights)
    used = fit.index_columns or [int(fit.coefficients["pvalues"].argmin())]
    space = IndexSpace.of(pair.covariates[:, used])
    with one_thread():
        return Deletion.of(loss.stabilised(len(space.prior) + 1), space)


def _labels(fit: Fit, sample: Sample) -> pd.Index:
    """Name the units as the user's data do."""
    training, rows = fit.setup.rows("diagnostics"), fit.target_rows
    name = fit.study.roles.groups
    if sample.groups is None or name is None:
        return training.selection.used_index.to_flat_index().rename("row")[rows]
    first_rows = training.selection.rows[rows[np.unique(sample.groups, return_index=True)[1]]]
    return pd.Index(training.frame[name].iloc[first_rows], name="cluster")


def _top(values: Floats, count: int) -> Ints:
    return np.argsort(-values, kind="stable")[:count]


def _handfuls(table: pd.DataFrame, column: str) -> Iterator[tuple[str, Ints]]:
    """Yield the one, two and so on with the largest shifts."""
    values = table[column].abs().to_numpy()
    most = min(max(len(values) // _UNITS_FOR_EACH, 1), _HANDFUL)
    order = _top(values, most)
    for count in range(1, most + 1):
        yield f"those with the largest {column}", order[:count]


def _suspects(fit: Fit, sample: Sample, table: pd.DataFrame) -> Iterator[tuple[str, Ints]]:
    """Yield small sets of units that could carry the slopes, each with its description."""
    yield from _handfuls(table, "slopes_shift")
    few = int(_TAIL * len(table))
    if few == 0:
        return
    units = np.arange(len(sample)) if sample.groups is None else sample.groups
    strength = fit.coefficients["tvalues"].abs().to_numpy()
    numbers = np.flatnonzero(~two_valued(sample.covariates))
    for place in numbers[_top(strength[numbers], _MOST_SCREENED)]:
        values = np.bincount(units, sample.covariates[:, place]) / np.bincount(units)
        name = fit.study.terms.names[place]
        for side, word in ((-1, "below"), (1, "above")):
            cut = np.sort(side * values)[-few - 1]
            if len(beyond := np.flatnonzero(side * values > cut)):
                yield f"those with {name} {word} {side * cut:.4g}", beyond


def _carrying_heterogeneity(
    fit: Fit, sample: Sample, deletion: Deletion, table: pd.DataFrame, alpha: float
) -> list[str]:
    """Screen the suspects on the straight model, and fit the likeliest again without them."""
    whole = fit.heterogeneity
    if whole.pvalue >= alpha or fit.estimate.turns or fit.options.lasso:
        return []
    suspects = list(_suspects(fit, sample, table))
    screened = np.array([deletion.statistic_without(dropped) for _, dropped in suspects])
    for place in _top(-screened, _CONFIRMED):
        description, dropped = suspects[place]
        kept = np.flatnonzero(~np.isin(deletion.units, dropped))
        if fit.reference.joint(screened[place], whole.df) < alpha / 10 or not _whole(sample, kept):
            continue
        without = refit(sample, kept, fit.options)
        statistic = without.estimate.slopes.statistic
        pvalue = without.reference.joint(statistic, whole.df)
        if pvalue >= alpha and statistic <= _LEFT * whole.statistic:
            return [
                f"The heterogeneity rests on {_few(description, dropped, table)}. Without them its "
                f"p-value is {pvalue:.2g}, not {whole.pvalue:.2g}. Check those data, and do not "
                "claim that the ratio differs among the rest: see subgroups."
            ]
    return []


def _whole(sample: Sample, kept: Ints) -> bool:
    """Say whether some rows can still be fitted: each column varies, and each arm has events."""
    events = sample.treated[kept][sample.events[kept]]
    varies = np.ptp(sample.covariates[kept], axis=0) > 0
    return bool(varies.all() and min(events.sum(), (~events).sum()) >= _HANDFUL)


def _carrying_ratio(
    fit: Fit, evaluator: Evaluator, units: Ints, table: pd.DataFrame, alpha: float
) -> list[str]:
    whole = fit.average()
    z = whole.log_ratio / max(whole.se, 1e-150)
    if fit.reference.two_sided(z) >= alpha:
        return []
    for description, dropped in _handfuls(table, "ratio_shift"):
        kept = np.flatnonzero(~np.isin(units, dropped))
        rest = evaluator.within(kept)
        without = Average.of(rest.sample, rest.nuisances, fit.target)
        left = without.log_ratio / max(without.se, 1e-150)
        if fit.reference.two_sided(left) >= alpha and left**2 <= _LEFT * z**2:
            return [
                f"The overall effect rests on {_few(description, dropped, table)}. Without them "
                f"the ratio is {np.exp(without.log_ratio):.3g} (p = "
                f"{fit.reference.two_sided(left):.2g}), not {np.exp(whole.log_ratio):.3g}. Check "
                "those data, and report both results."
            ]
    return []


def _few(description: str, dropped: Ints, table: pd.DataFrame) -> str:
    return f"{len(dropped):,} of the {len(table):,} {table.index.name}s: {description}"
