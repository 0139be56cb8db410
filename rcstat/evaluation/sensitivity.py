"""A hidden confounder's reach into the overall ratio, the ranking and the rule."""

from typing import Any

import numpy as np

from rcstat.evaluation.arc import halves
from rcstat.evaluation.confounding import (
    HIGH_OVER_LOW,
    Analysis,
    Bounded,
    BoundedContrast,
    benchmarks,
    confounded,
    require_strengths,
)
from rcstat.evaluation.evaluator import Evaluator
from rcstat.fitted.fit import Fit
from rcstat.inference.bounds import MeansContrast, SensitivityScores
from rcstat.inference.reference import require_alpha
from rcstat.numerics.arrays import Floats
from rcstat.numerics.threads import one_thread

_EFFECT = np.array([-1.0, 1.0])


def analyse(fit: Fit, strengths: Any, alpha: float) -> Analysis:
    """Bound the overall ratio, and what held-out rows say of the ranking and the rule."""
    strengths = require_strengths(strengths)
    require_alpha(alpha)
    with one_thread():
        samples = [confounded(each) for each in fit.members]
        measured = benchmarks(fit)
    fit.warn_of_overlap()
    everyone = np.ones((1, len(samples[0][0].sample)))
    ratio = BoundedContrast(samples, MeansContrast(_EFFECT[None], True), [everyone], alpha)
    is_ranked = len(samples) == 1 and fit.target == "all" and fit.study.has_terms
    findings = _findings(fit, samples[0][1], strengths, alpha) if is_ranked else {}
    return Analysis(ratio.bounded(strengths), findings, measured)


def _findings(
    fit: Fit, rows: SensitivityScores, strengths: Floats, alpha: float
) -> dict[str, Bounded]:
    evaluator = Evaluator.on(fit)
    sample = evaluator.sample
    sign = fit.study.benefit_sign
    benefits = [sign * each for each in evaluator.log_ratios()]

    def bounded(form: MeansContrast, by_fold: list[Any], direction: float) -> Bounded:
        marks = [np.atleast_2d(each) * 1.0 for each in by_fold]
        contrast = BoundedContrast([(evaluator, rows)], form, marks, alpha)
        return contrast.bounded(strengths, direction)

    found = {}
    ranked = [halves(each, sample.weights) for each in benefits]
    if (evaluator.out_of_fold(ranked)[:, None] & sample.received & sample.events).any(axis=2).all():
        found[HIGH_OVER_LOW] = bounded(
            MeansContrast(np.array([_EFFECT, -_EFFECT]), True), ranked, sign
        )
    spared = [each <= 0 for each in benefits]
    found["gain_over_treat_all"] = bounded(MeansContrast(-sign * _EFFECT[None], False), spared, 1.0)
    treated = [each > 0 for each in benefits]
    found["gain_over_treat_none"] = bounded(
        MeansContrast(sign * _EFFECT[None], False), treated, 1.0
    )
    return found
