"""From a fit's slopes to their posterior, and to the test that weighs the same candidates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit

from rcstat.design.sample import Sample
from rcstat.estimation import averaging
from rcstat.estimation.averaging import Prior
from rcstat.estimation.fit import Estimate
from rcstat.estimation.given_slope import link_with_slope
from rcstat.estimation.index import LinkOptions, unit
from rcstat.estimation.loss import Loss
from rcstat.estimation.slope import Slopes
from rcstat.estimation.term_space import TermSpace
from rcstat.inference.prognosis import Prognosis
from rcstat.inference.reference import Reference, require_alpha
from rcstat.numerics.arrays import Floats, Ints, combine, number_of_units
from rcstat.numerics.blocked import gram
from rcstat.numerics.threads import one_thread

# With this many events or clusters for each slope, V is half the sandwich and half the model's.
_UNITS_FOR_EACH = 4
_NULL_DRAWS = 4000


@dataclass(frozen=True)
class Evidence:
    """A fit's ``slopes`` in the coordinates of a ``space``, and their ``prior``.

    A sandwich's inverse is noisy where events or clusters are few. So the ``precision`` takes a
    share of its shape from the information.
    """

    loss: Loss
    space: TermSpace
    slopes: Slopes
    precision: Floats
    prior: Prior

    @classmethod
    def of(
        cls,
        sample: Sample,
        estimate: Estimate,
        terms: list[Ints],
        prognosis: Prognosis | None = None,
    ) -> "Evidence":
        """Take it from the two arms' rows that gave the ``estimate``."""
        held_out = estimate.rows()
        prognosis = prognosis or Prognosis.of(sample, held_out.nuisances.arm_probabilities)
        loss = Loss.build(sample, held_out.nuisances, held_out.weights)
        space = TermSpace.of(sample.covariates, terms, sample.weights)
        slopes = estimate.slopes.mapped(space.coordinates(sample.covariates, sample.weights))
        p = len(slopes.values)
        shares = loss.information / loss.information.sum()
        points = space.points - shares @ space.points
        information = gram(points, shares) + 1e-8 * np.eye(p)
        modelled = np.linalg.inv(information) * np.sum(information * slopes.covariance) / p
        units = min(loss.effective_events, number_of_units(len(sample), sample.groups))
        share = 1 / (1 + units / (_UNITS_FOR_EACH * p))
        precision = np.linalg.inv(share * modelled + (1 - share) * slopes.covariance)

        def projected(values: Floats) -> Floats:
            return np.linalg.solve(information, (shares * values) @ points)

        predictor = prognosis.model.predictor(sample.covariates)
        risk = projected(predictor)
        spread = float(np.sqrt(np.average((space.points @ risk) ** 2, weights=sample.weights)))
        centres: list[Floats] = [np.zeros(p)]
        if prognosis.model.bound is not None and spread > 1e-8:
            centres.append(projected(_constant_odds(sample, estimate, predictor)))
        relevance = np.array([prognosis.relevance[places].max() for places in terms]).clip(1e-5)
        prior = Prior(terms, relevance, risk / spread if spread > 1e-8 else None, np.array(centres))
        return cls(loss, space, slopes, precision, prior)

    def pvalue(self, reference: Reference) -> float:
        """Refer the Bayes factor to those of slopes that are drawn under a constant ratio."""
        rng = np.random.default_rng(0)
        variances, axes = np.linalg.eigh(self.slopes.covariance)
        root = (axes * np.sqrt(variances.clip(0))) @ axes.T
        draws = rng.normal(size=(_NULL_DRAWS, len(root))) @ root
        if reference.df is not None:
            draws *= np.sqrt(reference.df / rng.chisquare(reference.df, (_NULL_DRAWS, 1)))
        every = np.vstack([self.slopes.values, draws])
        factors = averaging.log_bayes_factors(self.prior, self.precision, every)
        return float(np.mean(factors >= factors[0]))


def credible_ends(draws: Floats, means: Floats, alpha: float) -> Floats:
    """Return equal-tailed intervals (k, 2) from ``draws`` (m, k), stretched to hold the means."""
    tail = require_alpha(alpha) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    return np.column_stack([np.minimum(lower, means), np.maximum(upper, means)])


def _constant_odds(sample: Sample, estimate: Estimate, log_odds: Floats) -> Floats:
    """Return the log ratios (n,) under the one odds ratio that gives the overall ratio."""
    shares = sample.weights / sample.weights.sum()
    control, treated = estimate.rows().nuisances.means @ shares
    wanted = np.clip(shares @ expit(log_odds) * treated / control, 1e-6, 1 - 1e-6)
    shift = brentq(lambda shift: shares @ expit(log_odds + shift) - wanted, -100, 100)
    return log_expit(log_odds + shift) - log_expit(log_odds)


def shrunk(
    sample: Sample, estimate: Estimate, terms: list[Ints], prognosis: Prognosis | None = None
) -> Estimate:
    """Return the estimate whose slopes are the posterior's, with the link fitted again."""
    with one_thread():
        evidence = Evidence.of(sample, estimate, terms, prognosis)
        mean, posterior = averaging.average(
            evidence.prior, evidence.precision, evidence.slopes.values
        )
        mean, draws = evidence.space.slopes(mean), evidence.space.slopes(posterior.draws)
        # A slope that no draw has is not thereby known exactly.
        covariance = (draws - mean).T @ (draws - mean) / len(
            draws
        ) + 1e-6 * estimate.slopes.covariance
        assert posterior.errors is not None
        errors = evidence.space.slopes(evidence.space.slopes(posterior.errors).T)
        direction = unit(mean)
        index = combine(sample.covariates, direction)
        n_searched = 1 + round(float(posterior.inclusion @ list(map(len, terms))))
        loss = evidence.loss.stabilised(n_searched)
        found = link_with_slope(loss, index, float(mean @ direction), n_searched, LinkOptions())
    return replace(
        estimate,
        slopes=Slopes(mean, covariance, estimate.slopes.converged),
        direction=direction,
        link=found.link,
        span=np.array([index.min(), index.max()]),
        converged=estimate.converged and found.converged,
        posterior=replace(posterior, draws=draws, errors=errors),
    )
