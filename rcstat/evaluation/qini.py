"""Rank-weighted average treatment effects: the Qini coefficient and the AUTOC.

With D a row's AIPW score for the benefit, ``TOC(q)`` is the mean of D in the top share q, less its
mean in all. The AUTOC is the integral of TOC, and the Qini coefficient that of ``q TOC``.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.design.arms import by_name
from rcstat.evaluation.arc import ESTIMATORS, one_sided
from rcstat.evaluation.evaluator import Evaluator, with_interval
from rcstat.evaluation.outside import on_rows, with_caveat
from rcstat.evaluation.value import Judged, read_rule
from rcstat.exceptions import InputError, RCStatWarning, listed, require_choice, warn
from rcstat.fitted.fit import BaseFit, Fit, by_arm
from rcstat.frames.columns import Label, as_numbers
from rcstat.frames.labels import find
from rcstat.inference.reference import require_alpha
from rcstat.numerics.arrays import Floats
from rcstat.policy.rule import RuleArguments

_NAMES = ("qini", "autoc")


class RankTerms(NamedTuple):
    """For the two measures: each row's ``weights`` (2, n) on D, and its ``influences`` (2, n)."""

    weights: Floats
    influences: Floats

    @classmethod
    def of(cls, priority: Floats, benefits: Floats, shares: Floats) -> "RankTerms":
        """Rank rows from the highest priority. Ties share their rank. ``benefits`` are centred.

        A measure is the integral of ``w(q) D(q)``, where w is ``1/2 - q`` or ``-log(q) - 1``. A
        row moves it by its own D, and by pushing those below it to a later q.
        """
        _, ties, counts = np.unique(-priority, return_inverse=True, return_counts=True)
        sizes = np.bincount(ties, shares)
        ends = np.cumsum(sizes)
        means = np.bincount(ties, shares * benefits) / sizes
        # The integral over q is a sum over the rows, in order.
        steps = np.repeat(sizes / counts, counts)
        later = np.cumsum((steps / np.cumsum(steps))[::-1])[::-1]
        harmonic = np.add.reduceat(later, np.cumsum(counts) - counts) / counts
        weights = np.array([0.5 - ends + sizes / 2, harmonic - 1])
        # At each edge between two ranks, the mean of D jumps.
        jumps = np.array([0.5 - ends, -np.log(ends) - 1]) * -np.diff(means, append=means[-1])
        pushes = np.cumsum(jumps[:, ::-1], axis=1)[:, ::-1]
        influences = weights[:, ties] * (benefits - means[ties]) + pushes[:, ties]
        # With the estimate as their mean, they can stand for its terms.
        influences += (weights @ (sizes * means) - influences @ shares)[:, None]
        return cls(weights[:, ties], influences)


def _table(
    evaluator: Evaluator, place: int, sign: float, rankings: list[list[Floats]], alpha: float
) -> pd.DataFrame:
    """Judge one or two rankings for an arm. Each is a priority (n,), or one for each fold."""
    scores = evaluator.scores
    contrast = sign * (np.eye(len(scores.arms))[place] - np.eye(len(scores.arms))[0])
    benefits = contrast @ scores.arms
    benefits -= scores.mean(benefits)
    shape = (max(map(len, rankings)), 2, 2, len(benefits))
    by_fold = [
        np.broadcast_to([RankTerms.of(each, benefits, scores.shares) for each in ranking], shape)
        for ranking in rankings
    ]
    if len(by_fold) == 2:
        by_fold.append(by_fold[0] - by_fold[1])
    weights, influences = np.concatenate(by_fold, axis=2).swapaxes(0, 1)
    own = evaluator.out_of_fold(list(weights))
    errors = evaluator.means(list(influences), contrast[:, None, None] * own).errors
    pairs = zip(scores.mean(own * benefits), errors, strict=True)
    suffixes = ("", "_versus", "_difference")[: len(by_fold)]
    names = [name + suffix for suffix in suffixes for name in _NAMES]
    return pd.DataFrame([with_interval(*pair, scores.reference, alpha) for pair in pairs], names)


def _ours(evaluator: Evaluator, place: int, sign: float, rank_by: str) -> list[Floats]:
    which = "difference" if rank_by == "difference" else "log_ratio"
    covariates = evaluator.sample.covariates
    return [sign * models[place - 1].predict(covariates, which) for models in evaluator.models]


def _theirs(fit: BaseFit, judged: Judged, given: Any, name: str, arm: Label) -> list[Floats]:
    arms = fit.study.arms
    if arms.several and (named := by_name(given, len(judged.frame))) is not None:
        if (place := find(arm, list(named))) < 0:
            raise InputError(
                f"{name} has nothing for {arm!r}. Give one for each of {listed(arms.compared[1:])}."
            )
        given = list(named.values())[place]
    return [as_numbers(on_rows(fit.study, judged, given, name), name).to_numpy()]


def qini(
    fit: BaseFit, newdata: Any, score: Any, versus: Any, rank_by: str, alpha: float
) -> pd.DataFrame:
    """Judge the model's ranking or a ``score``, and any other, for each arm against the control."""
    require_alpha(alpha)
    arguments = RuleArguments(rank_by=rank_by)
    judged, rule = read_rule(fit, newdata, arguments, "qini", "The Qini", ranks=score is None)
    score, versus = (
        each(judged.frame.copy_of_table()) if callable(each) else each for each in (score, versus)
    )
    if score is not None and rank_by != "difference":
        warn("rank_by has no effect on a score of yours.", RCStatWarning)
    tables = {}
    for place, arm in enumerate(fit.study.arms.compared[1:], 1):
        rankings = [
            _ours(judged.evaluator, place, rule.sign, rank_by)
            if score is None
            else _theirs(fit, judged, score, "score", arm)
        ]
        if versus is not None:
            rankings.append(_theirs(fit, judged, versus, "versus", arm))
        tables[arm] = _table(judged.evaluator, place, rule.sign, rankings, alpha)
    table = by_arm(tables)
    return table if score is None and versus is None else with_caveat(table)


def qini_test(fit: Fit, newdata: Any, estimator: str) -> pd.Series:
    """Test that the ranking by the difference beats chance, by its Qini coefficient."""
    require_choice("estimator", estimator, ESTIMATORS)
    judged, rule = read_rule(fit, newdata, RuleArguments(), "test_ranking", "The Qini")
    evaluator = replace(judged.evaluator, estimator=estimator)
    ranking = _ours(evaluator, 1, rule.sign, "difference")
    row = _table(evaluator, 1, rule.sign, [ranking], 0.05).loc["qini"]
    return one_sided(row["estimate"], row["se"], evaluator.scores.reference, newdata is None)
