"""The value of a rule: the mean outcome if everyone were treated as it says."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.sample import Sample
from rcstat.estimation.fit import FitOptions
from rcstat.exceptions import InputError, RCStatWarning, require_choice, require_count, warn
from rcstat.fitted.fit import Fit
from rcstat.fitted.trial import Trial, instability, subagged
from rcstat.frames.partitions import not_on_dask
from rcstat.inference.forecast import Forecaster
from rcstat.inference.means import Scores
from rcstat.inference.reference import require_alpha
from rcstat.numerics.arrays import Floats, weighted_mean
from rcstat.numerics.totals import total, unwatched
from rcstat.policy.choice import rule_for
from rcstat.policy.costs import cost_columns
from rcstat.policy.rule import Rule, RuleArguments

N_SUBSAMPLES = 100


def value(
    fit: Fit, newdata: Any, arguments: RuleArguments, interval: str, n_subsamples: int, alpha: float
) -> pd.DataFrame:
    """Judge a rule on new data, or else on the training rows."""
    require_choice("interval", interval, ("influence", "subagging"))
    require_alpha(alpha)
    if newdata is None and fit.spread is not None:
        if interval == "subagging":
            raise not_on_dask("Subagging", "the default interval holds, so leave it out")
        return on_all_rows(value, fit, arguments, interval, n_subsamples, alpha)
    frame = None if newdata is None else fit.study.frame(newdata)
    sample, selection = fit.setup.sample(frame, "value")
    rule = rule_for(fit.setup, arguments, frame, selection)
    if interval == "influence":
        if n_subsamples != N_SUBSAMPLES:
            warn("n_subsamples has no effect, except with interval='subagging'.", RCStatWarning)
        trial = fit.folds if frame is None else fit.trial_on(sample)
        trial.warn_of_overlap("The value")
        return _checked_value(trial, rule, alpha)
    if frame is not None:
        raise InputError(
            "interval='subagging' allows for a rule learned from the same rows. On newdata the "
            "rule is fixed, and the default interval holds. Leave out one of the two."
        )
    scores = Scores.of(sample, fit.nuisances)
    fit.warn_of_overlap("The value")
    n_subsamples = require_count("n_subsamples", n_subsamples, 2)
    if rule.limit is not None:
        _checked_value(fit.folds, rule, alpha)
    return value_by_subagging(sample, scores, rule, fit.options, n_subsamples, alpha)


def on_all_rows(judge: Callable[..., Any], fit: Any, arguments: RuleArguments, *others: Any) -> Any:
    """Judge a rule on the rows of a Dask frame."""
    columns = cost_columns(arguments.costs)
    arguments.checked(fit.study.benefit_sign, 0)  # Before the held-out fits take their time.
    bands = arguments.abstain_at is not None
    return fit.spread.ask(judge, None, arguments, *others, columns=columns, bands=bands)


def _checked_value(trial: Trial, rule: Rule, alpha: float) -> pd.DataFrame:
    """As ``value_by_folds``, with a look at the other ranking.

    It warns if that one surely gains more, by more than this one gains over chance.
    """
    scores = trial.scores()
    ours = _by_fit(trial, scores, rule)
    table = _table_by_folds(trial, scores, rule, ours, alpha)
    if rule.limit is None:
        return table
    other = replace(rule, rank_by="difference" if rule.rank_by == "ratio" else "ratio")
    pairs = zip(_by_fit(trial, scores, other), ours, strict=True)
    gaps: list[Floats] = [rule.sign * (theirs[:1] - own[:1]) for theirs, own in pairs]
    lead = float(scores.mean(trial.honest(gaps)[0]))
    variance = (scores.influence(trial.honest(gaps)) ** 2).sum() + instability(scores, gaps)[0, 0]
    gain = table.loc["gain_over_random", "estimate"]
    if lead > max(scores.reference.critical(alpha) * variance**0.5, gain, 1e-9 * abs(gain)):
        warn(
            f"The two rankings disagree. Against treating at random, ranking by the {rule.rank_by} "
            f"gains {gain:.3g}, and ranking by the {other.rank_by} gains {gain + lead:.3g}. For "
            f"the most total benefit under this limit, use rank_by={other.rank_by!r}."
        )
    return table


def value_by_budget(
    fit: Fit, newdata: Any, budgets: Sequence[float], rank_by: str, alpha: float
) -> dict[float, pd.DataFrame]:
    """Judge the rule under each of some budgets, from least to most."""
    if newdata is None and fit.spread is not None:
        return fit.spread.ask(value_by_budget, None, budgets, rank_by, alpha, bands=False)
    trial = fit.trial(newdata, "plot_value")
    trial.warn_of_overlap("The value")
    tables = {}
    for budget in np.sort(budgets):
        arguments = RuleArguments(budget, rank_by=rank_by)
        n = round(total(len(trial.sample)))
        rule = arguments.checked(fit.study.benefit_sign, n, np.ones(len(trial.sample)))
        tables[float(budget)] = value_by_folds(trial, rule, alpha)
    return tables


def rule_terms(sample: Sample, scores: Scores, rule: Rule, forecaster: Forecaster) -> Floats:
    """Return each row's score under the rule, and its chance of treatment, as (2, n).

    Under a limit the cut is estimated too. A row that spends more than its share pushes out people
    at the margin, and their gain is taken off its score. That term has mean zero, and matters only
    to the standard error.
    """
    chances, near = rule.chances(rule.candidates(forecaster, sample.covariates), sample.weights)
    return _terms(sample, scores, rule, chances, near * sample.weights)


def _terms(
    sample: Sample, scores: Scores, rule: Rule, chances: Floats | float, marginal: Floats
) -> Floats:
    effect = scores.arms[1] - scores.arms[0]
    with unwatched():
        gain, cost = total(np.array([marginal @ (sample.exposure * effect), marginal @ rule.costs]))
    price = gain / cost if cost else 0.0
    spending = chances * rule.costs
    displaced = price * (spending - weighted_mean(spending, sample.weights))
    score = scores.arms[0] + chances * effect - displaced / sample.exposure
    return np.array([score, np.broadcast_to(chances, len(score))])


def value_by_folds(trial: Trial, rule: Rule, alpha: float) -> pd.DataFrame:
    """Judge a rule on a trial."""
    scores = trial.scores()
    return _table_by_folds(trial, scores, rule, _by_fit(trial, scores, rule), alpha)


def _by_fit(trial: Trial, scores: Scores, rule: Rule) -> list[Floats]:
    return [rule_terms(trial.sample, scores, rule, each) for each in trial.fits]


def _table_by_folds(
    trial: Trial, scores: Scores, rule: Rule, by_fit: list[Floats], alpha: float
) -> pd.DataFrame:
    extra = float(instability(scores, [terms[:1] for terms in by_fit])[0, 0])
    return _table(trial.sample, scores, rule, trial.honest(by_fit), extra, alpha)


def value_by_subagging(
    sample: Sample, scores: Scores, rule: Rule, options: FitOptions, n_subsamples: int, alpha: float
) -> pd.DataFrame:
    """Average each row's score over the rules of the subsamples that leave it out.

    For people with no effect the rules disagree, their average is stable, and the variance is less
    than that of any one rule (Shi, Lu and Song, 2020). The rules still share the sample's noise, in
    proportion to the share of it that each one sees. That adds a variance which fades as n grows.
    """
    totals = np.zeros((2, len(sample)))
    counts, every = np.zeros((2, len(sample)))
    sizes = []
    judge = partial(rule_terms, sample, scores, rule)
    for rows, terms in subagged(sample, options, n_subsamples, judge):
        unseen = np.ones(len(sample))
        unseen[rows] = 0
        totals += unseen * terms
        counts += unseen
        every += terms[0]
        sizes.append((scores.influence(terms[:1]) ** 2).sum())
    between = np.mean(sizes) - (scores.influence(every[None] / len(sizes)) ** 2).sum()
    shared = max(float(between), 0.0) * (len(sizes) / counts.mean() - 1) * 2 / np.pi
    return _table(sample, scores, rule, totals / counts, shared, alpha)


def _table(
    sample: Sample, scores: Scores, rule: Rule, terms: Floats, extra_variance: float, alpha: float
) -> pd.DataFrame:
    nobody = np.zeros(len(sample))
    rows = {
        "rule": terms,
        "treat_all": _terms(sample, scores, rule, 1.0, nobody),
        "treat_none": _terms(sample, scores, rule, 0.0, nobody),
    }
    if rule.limit is not None:
        full = float(total(sample.weights @ rule.costs))
        share = min(rule.limit / full, 1.0) if full else 1.0
        rows["random"] = _terms(sample, scores, rule, share, sample.weights * (share < 1))
    for name in list(rows)[1:]:
        rows[f"gain_over_{name}"] = rule.sign * (rows["rule"] - rows[name])
    values, chances = np.stack(list(rows.values()), axis=1)
    is_gain = np.array([name.startswith("gain") for name in rows])
    loadings = np.array([np.where(is_gain[:, None], -chances, 1 - chances), chances])
    learned = is_gain | [name == "rule" for name in rows]
    se = np.sqrt((scores.influence(values, loadings) ** 2).sum(axis=0) + learned * extra_variance)
    estimate = scores.mean(values)
    margin = scores.reference.critical(alpha) * se
    columns = {"estimate": estimate, "se": se}
    columns |= {"ci_lower": estimate - margin, "ci_upper": estimate + margin}
    return pd.DataFrame(columns, index=list(rows))
