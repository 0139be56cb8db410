"""The effect along the out-of-fold baseline risk, as the PATH statement asks for it."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rcstat.design.sample import Sample
from rcstat.estimation.index import LEVEL_PRECISION
from rcstat.estimation.loss import Loss
from rcstat.estimation.sandwich import sandwich
from rcstat.estimation.space import PRIOR_SD
from rcstat.exceptions import InputError
from rcstat.fitted.fit import Fit
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.direction import JointTest
from rcstat.inference.prognosis import HeldOutRisk
from rcstat.inference.reference import require_alpha
from rcstat.nuisance import ridge
from rcstat.nuisance.task import outcome_unit
from rcstat.numerics.arrays import (
    Floats,
    one_less_leverage,
    standardise,
    sum_by_cluster,
    with_intercept,
)
from rcstat.numerics.newton import minimise
from rcstat.numerics.threads import one_thread

_FURTHEST = 4.0  # In standard deviations of the score.
_KNOTS = (0.1, 0.5, 0.9)
_SHOWN = np.linspace(0.025, 0.975, 39)


def _standard(risk: HeldOutRisk) -> Floats:
    if np.ptp(risk.predictor) == 0:
        return np.zeros(len(risk.predictor))
    return standardise(risk.predictor[:, None])[:, 0].clip(-_FURTHEST, _FURTHEST)


def trend_test(fit: Fit, risk: HeldOutRisk) -> JointTest:
    """Test the slope of the log ratio along the score's linear predictor."""
    sample = fit.setup.rows("The baseline risk").sample
    held_out = fit.estimate.rows()
    loss = Loss.build(sample.pair(), held_out.nuisances, held_out.weights).stabilised(2)
    design = with_intercept(_standard(risk)[sample.paired])
    penalty = np.diag([LEVEL_PRECISION, PRIOR_SD**-2])
    with one_thread():
        coefs = minimise(loss, design, penalty, np.zeros(2)).coefs
        statistic = float(coefs[1] ** 2 / sandwich(loss, design, coefs, penalty, penalty)[1, 1])
    return JointTest(statistic, 1, fit.reference.joint(statistic, 1))


def discrimination(sample: Sample, risk: HeldOutRisk) -> float:
    """Return the C statistic within arms: the AUC of an event, and otherwise ``(1 + Gini) / 2``.

    Gini is the outcome's covariance with the score's rank, over that with its own rank. Events by
    a horizon are weighted by their inverse probabilities of being seen.
    """
    outcome = sample.outcome
    if sample.horizon is not None:
        horizon, times, ends = sample.timed()
        outcome = sample.seen / np.where(sample.events, horizon.losses(times, ends), 1)
    found = most = 0.0
    for rows in sample.in_arm:
        weights, own = (sample.weights * sample.exposure)[rows], outcome[rows]
        total, mean = weights.sum(), np.average(own, weights=weights)
        found += weights * own @ _centred_ranks(risk.risk[rows], weights)
        if sample.horizon is None:
            most += weights * own @ _centred_ranks(own, weights)
        else:
            most += total * mean * (1 - mean) / 2
    return float(np.clip((1 + found / most) / 2, 0, 1)) if most > 0 else 0.5


def _centred_ranks(values: Floats, weights: Floats) -> Floats:
    """Return weighted mid-ranks, from -1/2 to 1/2."""
    places = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(places, weights) / weights.sum()
    return (np.cumsum(shares) - shares / 2 - 0.5)[places]


def risk_curve(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return the ratio and the difference at quantiles of the risk, with pointwise intervals.

    Each arm's AIPW scores are regressed on a natural cubic spline of the score, with three knots.
    """
    require_alpha(alpha)
    sample = fit.setup.rows("plot_risk").sample
    risk = fit.held_out_risk
    score = _standard(risk)
    if np.ptp(np.quantile(score, _SHOWN)) == 0:
        raise InputError("No column predicts the outcome, so there is no risk to plot along.")
    fit.warn_of_overlap("The effect along the baseline risk")
    scores = AIPWScores.of(sample, fit.nuisances)
    knots = np.quantile(score, _KNOTS)
    design = _spline(score, knots)
    shown = np.unique(np.argsort(score)[(_SHOWN * len(score)).astype(int)])
    shown = shown[np.unique(score[shown], return_index=True)[1]]
    with one_thread():
        arms = [_arm_curve(sample, own, scores.shares, design) for own in scores.arms]
        rows = [_contrasts(sample, fit.reference.df, arms, design[row], alpha) for row in shown]
    return pd.DataFrame(rows, pd.Index(risk.risk[shown], name="baseline_risk"))


def _spline(score: Floats, knots: Floats) -> Floats:
    """Return 1, the score, and a bend that is straight beyond the outer knots, if they differ."""
    low, middle, high = knots
    if not low < middle < high:
        return with_intercept(score)
    first, second, third = np.maximum(score - knots[:, None], 0) ** 3
    bend = first - (second * (high - low) - third * (middle - low)) / (high - middle)
    return with_intercept(score, bend / (high - low) ** 2)


def _family(sample: Sample) -> tuple[ridge.Family, float]:
    ceiling = sample.ceiling
    return (ridge.BINOMIAL, ceiling) if ceiling else (ridge.POISSON, outcome_unit(sample))


def _arm_curve(
    sample: Sample, scores: Floats, shares: Floats, design: Floats
) -> tuple[Floats, Floats]:
    """Return the coefficients (d,), and each row's or cluster's influence (units, d) on them."""
    family, unit = _family(sample)
    loss = partial(family.loss, scores / unit, shares * len(shares))
    penalty = np.diag([LEVEL_PRECISION, *[PRIOR_SD**-2] * (design.shape[1] - 1)])
    coefs = minimise(loss, design, penalty, np.zeros(design.shape[1])).coefs
    at = loss(design @ coefs)
    moves = design @ np.linalg.inv((design.T * at.curvature) @ design + penalty)
    leverages = at.curvature * np.einsum("nd,nd->n", moves, design)
    kept = one_less_leverage(sum_by_cluster(leverages[:, None], sample.groups))
    return coefs, sum_by_cluster(moves * at.residual[:, None], sample.groups) / kept


def _contrasts(
    sample: Sample, df: int | None, arms: list[tuple[Floats, Floats]], terms: Floats, alpha: float
) -> dict[str, float]:
    family, unit = _family(sample)
    shares = family.mean(np.array([terms @ coefs for coefs, _ in arms]))
    means = unit * shares
    of_logs = np.array([influences @ terms for _, influences in arms])
    of_logs *= (1 - shares[:, None]) if sample.ceiling else 1

    def with_ends(estimate: float, influences: Floats) -> Floats:
        squares = influences**2
        satterthwaite = 2 * squares.sum() ** 2 / (squares @ squares + 1e-300)
        margin = -stdtrit(np.clip(satterthwaite, 1, df), alpha / 2) * np.sqrt(squares.sum())
        return estimate + np.array([0, -margin, margin])

    signs = np.array([-1, 1])
    ratio = np.exp(with_ends(signs @ np.log(means), signs @ of_logs).clip(-50, 50))
    difference = with_ends(signs @ means, signs * means @ of_logs)
    names = ["ratio", "ci_lower", "ci_upper", "difference"]
    names += ["difference_ci_lower", "difference_ci_upper"]
    return dict(zip(names, [*ratio, *difference], strict=True))
