"""Subsample aggregation, for the value of a rule where many have no effect (Shi, Lu and Song)."""

import numpy as np

from rcstat.estimation.fit import FitOptions
from rcstat.evaluation.evaluator import Evaluator, PolicyScores
from rcstat.fitted.refits import refit
from rcstat.inference.effect_model import EffectModel
from rcstat.nuisance.folds import split
from rcstat.numerics.arrays import Floats, Ints, number_of_units
from rcstat.policy.allocation import Allocation, PredictedEffects
from rcstat.policy.rule import Rule

_SUBSAMPLE_FACTOR = 3.0  # Subsamples have this many times n / log n rows.


def subagged(evaluator: Evaluator, rule: Rule, options: FitOptions, count: int) -> PolicyScores:
    """Average each row's score over the rules of the subsamples that leave it out.

    For people with no effect the rules disagree, their average is stable, and the variance is less
    than that of any one rule. The rules still share the sample's noise, in proportion to the share
    of it that each one sees. That adds a variance which fades as n grows.
    """
    sample = evaluator.sample
    units = number_of_units(len(sample), sample.groups)
    n_parts = max(round(np.log(units) / _SUBSAMPLE_FACTOR), 2)
    rng = np.random.default_rng([options.seed, 2])
    # Whole partitions, so that every row is left out equally often.
    subsamples = [part for _ in range(-(-count // n_parts)) for part in split(sample, n_parts, rng)]
    tasks = [(evaluator, rule, rows, options) for rows in subsamples]

    def variance(terms: Floats) -> float:
        return float(evaluator.means([terms[None]]).covariance[0, 0])

    totals = np.zeros((1 + len(sample.received), len(sample)))
    counts, every = np.zeros((2, len(sample)))
    variances = []
    results = options.workers.stream(_score, tasks, "subsamples")
    for rows, found in zip(subsamples, results, strict=True):
        left_out = np.ones(len(sample))
        left_out[rows] = 0
        totals += left_out * found
        counts += left_out
        every += found[0]
        variances.append(variance(found[0]))
    between = max(float(np.mean(variances)) - variance(every / len(subsamples)), 0.0)
    shared = between * (len(subsamples) / counts.mean() - 1) * 2 / np.pi
    return PolicyScores(totals[:1] / counts, totals[1:] / counts, shared)


def regret(evaluator: Evaluator, rule: Rule, model: EffectModel, found: PolicyScores) -> float:
    """Return what the subsamples' rules lose against the full fit's, by that fit's predictions.

    Subagging's estimate is worse by that much. It is near 0 where effects are absent or clear.
    """
    sample = evaluator.sample
    effects = PredictedEffects.of(rule, [model], sample.covariates)
    _, treated = Allocation(rule, effects).assignment(sample.weights).probabilities
    gains = rule.sign * model.predict(sample.covariates, "difference")
    if rule.hurdles is not None:
        gains -= rule.hurdles[1]
    return max(float(evaluator.scores.mean((treated - found.probabilities[1]) * gains)), 0.0)


def _score(evaluator: Evaluator, rule: Rule, rows: Ints, options: FitOptions) -> Floats:
    """Return all rows' terms, and under them their probabilities, by a subsample's rule."""
    sample = evaluator.sample
    effects = PredictedEffects.of(rule, [refit(sample, rows, options)], sample.covariates)
    assignment = Allocation(rule, effects).assignment(sample.weights)
    return np.vstack([evaluator.policy(assignment).terms, assignment.probabilities])
