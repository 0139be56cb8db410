"""Out-of-fold AIPW scores, and the means that judge a policy, a ranking or a subgroup by them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rcstat.design.sample import Sample
from rcstat.fitted.fit import BaseFit
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.average import Average
from rcstat.inference.effect_model import EffectModel
from rcstat.inference.populations import Population
from rcstat.inference.reference import Reference
from rcstat.inference.sums import Means
from rcstat.nuisance.arms import cross_fit
from rcstat.nuisance.censoring import with_pseudo_outcome
from rcstat.nuisance.spec import without_predictions
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, Ints, weighted_mean
from rcstat.policy.assignment import Assignment
from rcstat.policy.rule import Rule

Self = TypeVar("Self", bound="Evaluator")
# For a rule that is all noise, with many covariates, the folds' covariance is 0.7 of half of the
# summed squared spread between five fits. So half is a little on the safe side.
_INSTABILITY = 0.5


class PolicyScores(NamedTuple):
    """The terms whose mean is a policy's value.

    Attributes
    ----------
    terms : (folds, n) or (1, n)
        Under each fold's version of the policy, or under its only one.
    probabilities : (K, n)
        Each row's own, out of fold.
    variance
        Any that the terms do not show.
    """

    terms: Floats
    probabilities: Floats
    variance: float = 0.0

    def gain_over(self, other: "PolicyScores", sign: float) -> "PolicyScores":
        """Return the terms of the improvement on another policy."""
        gaps = self.terms - other.terms
        if np.abs(gaps).sum() < 1e-13 * np.abs(self.terms).sum():
            gaps = np.zeros_like(gaps)  # The two are one, and rounding must not tell them apart.
        shift = self.probabilities - other.probabilities
        return PolicyScores(sign * gaps, sign * shift, self.variance + other.variance)


class Usage(NamedTuple):
    """What an assignment does with some rows.

    Attributes
    ----------
    mix, cost
        Each arm's share (K,) of the people, and under a limit their mean cost.
    price, shift
        What one more unit of cost would buy at the margin, in the outcome and in that mix.
    """

    mix: Floats
    cost: float = 0.0
    price: float = 0.0
    shift: Floats | None = None


@dataclass(frozen=True)
class Evaluator:
    """Rows with held-out nuisances, and for each of their ``folds`` the ``models`` without it.

    New data are one fold. What no model chose, such as a subgroup or a fixed rule, needs no folds.
    ``charges`` (K, n) are the arms' costs, in the outcome's units and with its sign.
    """

    sample: Sample
    nuisances: Nuisances
    folds: Sequence[Ints] = ()
    models: Sequence[list[EffectModel]] = ()
    estimator: str = "dr"
    target: str = "all"
    charges: Floats | None = None

    @classmethod
    def unranked(cls, fit: BaseFit, need: str) -> "Evaluator":
        """Take a fit's ``target_rows``, for what needs no held-out fits."""
        sample = fit.setup.rows(need).sample
        if fit.target == "all":
            return cls(sample, fit.nuisances)
        (contrast,) = fit.contrasts
        return cls(sample.pair(), contrast.estimate.rows().nuisances, target=fit.target)

    @classmethod
    def of(cls, fit: BaseFit, newdata: Any, need: str) -> "Evaluator":
        """Judge a fit on new data, or else on its own rows. ``need`` names what the user called."""
        sample, _ = fit.setup.sample(newdata, need)
        return cls.on(fit, None if newdata is None else sample)

    @classmethod
    def on(cls, fit: BaseFit, new: Sample | None = None) -> "Evaluator":
        """As ``of``, once any new rows are read. Their nuisances are cross-fitted among them."""
        if new is None:
            own, folds = cls.unranked(fit, "This"), fit.folds
            if fit.target != "all":
                folds = [np.flatnonzero(np.isin(fit.target_rows, fold)) for fold in folds]
            return replace(own, folds=folds, models=fit.fold_models)
        options = fit.contrasts[0].options
        spec = without_predictions(options.nuisance)
        new, _ = with_pseudo_outcome(new, spec, options.seed)
        nuisances = cross_fit(new, spec, options.seed)
        return cls(new, nuisances, [np.arange(len(new))], [fit.effect_models])

    @cached_property
    def population(self) -> Population:
        """The target, as weights on these rows."""
        return Population.of(self.sample, self.nuisances, self.target)

    @cached_property
    def scores(self) -> AIPWScores:
        """Each row's scores under each arm."""
        scores = AIPWScores.of(self.sample, self.nuisances, self.estimator, self.population)
        return scores.less(self.charges)

    def net_of(self: Self, rule: Rule) -> Self:
        """Return the same, with any costs that a rule weighs taken off the scores."""
        return self if rule.hurdles is None else replace(self, charges=rule.sign * rule.hurdles)

    def warn_of_overlap(self, what: str) -> None:
        """Warn of each contrast in which poor overlap undoes ``what``, a mean over these rows."""
        arms = self.sample.arms
        for place, label in enumerate(arms.compared[1:], 1):
            contrast = self.sample.against_control(label)
            with arms.naming(label):
                Average.of(contrast, self.nuisances.of_arms([0, place])).warn_of_overlap(what)

    def log_ratios(self) -> list[Floats]:
        """Return all rows' predictions (n,) by each fold's model, where two arms are compared."""
        return [model.predict(self.sample.covariates, "log_ratio") for (model,) in self.models]

    def out_of_fold(self, by_fold: Sequence[Any]) -> Any:
        """From all rows' values (..., n) under each fold's model, keep each row's own fold's."""
        if len(by_fold) == 1:
            return by_fold[0]
        values = np.empty_like(by_fold[0])
        for each, fold in zip(by_fold, self.folds, strict=True):
            values[..., fold] = each[..., fold]
        return values

    def means(self, by_fold: Sequence[Floats], loadings: Floats | None = None) -> Means:
        """Return the means of some terms (m, n), out of fold. ``loadings`` are as in the scores'.

        A fold is scored by a model that the other folds chose, and helps to choose theirs, so the
        folds' errors are correlated. Where the model is all noise that can double the variance. The
        spread of the terms between models measures it, and vanishes as the model settles.
        """
        found = self.scores.means(self.out_of_fold(by_fold), loadings)
        return with_instability(found, list(map(self.scores.means, deviations(by_fold))))

    def instability(self, by_fold: Sequence[Floats]) -> Floats:
        """Return just what ``means`` adds to their covariance for the folds."""
        zero = np.zeros((len(by_fold[0]),) * 2)
        spread = list(map(self.scores.means, deviations(by_fold)))
        return with_instability(Means(zero[0], zero, zero), spread).covariance

    def usage(self, assignment: Assignment) -> Usage:
        """Measure an assignment on these rows."""
        probabilities, margin, costs = assignment
        weights = self.sample.weights
        mix = probabilities @ weights / weights.sum()
        if margin is None or costs is None:
            return Usage(mix)
        spent = weighted_mean(_by_row(probabilities, costs), weights)
        cost = _by_row(margin, costs) @ weights or np.inf
        gain = _by_row(margin, self.scores.arms) @ (weights * self.sample.exposure)
        return Usage(mix, spent, float(gain / cost), margin @ weights / cost)

    def terms(self, assignment: Assignment, usage: Usage, scores: Floats | None = None) -> Floats:
        """Return each row's score (n,) under an assignment. By default the scores are AIPW's.

        Under a budget, a row that spends more than its share pushes out people at the margin, and
        their gain is taken off its score. That has mean zero, and matters only to the variance.
        """
        probabilities, _, costs = assignment
        terms = _by_row(probabilities, self.scores.arms if scores is None else scores)
        if costs is None:
            return terms
        excess = _by_row(probabilities, costs) - usage.cost
        return terms - usage.price * excess / self.sample.exposure

    def policy(self, *by_fold: Assignment, usages: Sequence[Usage] = ()) -> PolicyScores:
        """Score a fixed policy, or one that has a version for each fold."""
        terms = np.array(list(map(self.terms, by_fold, usages or map(self.usage, by_fold))))
        return PolicyScores(terms, self.out_of_fold([each.probabilities for each in by_fold]))

    def value(self, policy: PolicyScores, alpha: float) -> dict[str, float]:
        """Return the mean outcome under a policy, or its gain, with an interval."""
        found = self.means(list(policy.terms[:, None]), policy.probabilities[:, None])
        se = np.sqrt(found.errors[0] ** 2 + policy.variance)
        return with_interval(found.estimates[0], se, self.scores.reference, alpha)

    def within(self, rows: Ints) -> "Evaluator":
        """Return that of a subgroup. Its scores rescale the outcome model to its own rows."""
        return Evaluator(self.sample.take(rows), self.nuisances.take(rows), target=self.target)


def _by_row(probabilities: Floats, values: Floats) -> Floats:
    return np.einsum("kn,kn->n", probabilities, values)


def deviations(by_fold: Sequence[Floats]) -> Iterator[Floats]:
    """Yield how each fold's model's terms differ from the models' mean, if there are several."""
    if len(by_fold) > 1:
        centre = np.mean(by_fold, axis=0)
        yield from (terms - centre for terms in by_fold)


def with_instability(found: Means, of_deviations: Sequence[Means]) -> Means:
    """Add the covariance between folds to that of some means."""
    between = sum(each.covariance for each in of_deviations)
    return found._replace(covariance=found.covariance + _INSTABILITY * between)


def with_interval(
    estimate: float, se: float, reference: Reference, alpha: float
) -> dict[str, float]:
    """Return a row of a table of estimates."""
    margin = reference.critical(alpha) * se
    return {
        "estimate": estimate,
        "se": se,
        "ci_lower": estimate - margin,
        "ci_upper": estimate + margin,
    }
