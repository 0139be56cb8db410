"""A hidden confounder's reach into the overall ratio, the ranking and the rule."""

from typing import Any

import numpy as np

from rcstat.fitted.fit import OVERALL, Fit
from rcstat.fitted.sensitivity import (
    HIGH_OVER_LOW,
    Analysis,
    Bounded,
    Claim,
    benchmarks,
    confounded,
    require_strengths,
)
from rcstat.inference.bounds import Confounded, Form
from rcstat.inference.reference import require_alpha
from rcstat.numerics.arrays import Floats
from rcstat.numerics.threads import one_thread
from rcstat.policy.arc import halves

_EFFECT = np.array([-1.0, 1.0])


def analyse(fit: Fit, strengths: Any, alpha: float) -> Analysis:
    """Bound the overall ratio, and what held-out rows say of the ranking and the rule."""
    strengths = require_strengths(strengths)
    require_alpha(alpha)
    with one_thread():
        samples = [confounded(each) for each in fit.members]
        measured = benchmarks(fit)
    fit.warn_of_overlap(OVERALL)
    everyone = np.ones((1, len(samples[0].sample)))
    ratio = Claim(samples, Form(_EFFECT[None], True), everyone, alpha)
    findings = _findings(fit, samples[0], strengths, alpha) if len(samples) == 1 else {}
    return Analysis(ratio.bounded(strengths), findings, measured)


def _findings(fit: Fit, rows: Confounded, strengths: Floats, alpha: float) -> dict[str, Bounded]:
    trial = fit.folds
    sample = trial.sample
    sign = fit.study.benefit_sign
    benefits = [sign * each.predict(sample.covariates, "log_ratio") for each in trial.fits]

    def bounded(form: Form, by_fit: list[Any], direction: float) -> Bounded:
        marks = [np.atleast_2d(each) * 1.0 for each in by_fit]
        return Claim([rows], form, trial.honest(marks), alpha, marks).bounded(strengths, direction)

    found = {}
    ranked = [halves(each, sample.weights) for each in benefits]
    if (trial.honest(ranked)[:, None] & sample.received & sample.events).any(axis=2).all():
        found[HIGH_OVER_LOW] = bounded(Form(np.array([_EFFECT, -_EFFECT]), True), ranked, sign)
    spared = [each <= 0 for each in benefits]
    found["gain_over_treat_all"] = bounded(Form(-sign * _EFFECT[None], False), spared, 1.0)
    treated = [each > 0 for each in benefits]
    found["gain_over_treat_none"] = bounded(Form(sign * _EFFECT[None], False), treated, 1.0)
    return found
