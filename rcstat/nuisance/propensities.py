"""Each row's propensity for each of three or more arms, from a model that never saw the row."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from rcstat.design.sample import Sample
from rcstat.nuisance.boosting import Focus, clear_gains
from rcstat.nuisance.by_fold import ByFold
from rcstat.nuisance.cells import Binned
from rcstat.nuisance.escalation import can_boost
from rcstat.nuisance.estimator import EstimatorLearner
from rcstat.nuisance.features import describe_terms
from rcstat.nuisance.folds import (
    N_FOLDS,
    Parts,
    k_fold_splits,
    split,
    subsample_noise,
    tuning_rows,
)
from rcstat.nuisance.growth import Grown, Growth, Plan
from rcstat.nuisance.jackknife import bound_predictor, range_of
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.multinomial import Likelihood, Multinomial, from_contrasts
from rcstat.nuisance.roughness import MIN_TESTED_ROWS, tested_rows
from rcstat.nuisance.sparse import AnyFeatures, learn_features
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.steps import stepped_columns
from rcstat.nuisance.task import Given, Learner, Prediction, Task, predict_fold, variance_of
from rcstat.nuisance.unexplained import Patterns
from rcstat.nuisance.values import LEAST_PROPENSITY, log_odds
from rcstat.numerics.arrays import Floats, Ints, take_rows, with_zeros
from rcstat.numerics.parallel import Workers

_CHEAP_FOLDS = 10


@dataclass(frozen=True)
class Propensities:
    """The propensities (K, n), not yet bounded, and the ``name`` of their model.

    ``by_folds`` says that another seed would give other values, to a degree that matters. Where
    that can be measured, it is ``seed_noise`` instead.
    """

    values: Floats
    name: str
    converged: bool = True
    by_folds: bool = False
    seed_noise: float = 0.0
    boosted: bool = False

    @classmethod
    def shared(
        cls, sample: Sample, choice: Any, seed: int, workers: Workers, n_draws: int | None = None
    ) -> "Propensities | None":
        """Take those that are known, or else learn them. ``choice`` is as in ``Nuisance``.

        Two arms have none to share: their one propensity is cross-fitted beside their outcome.
        """
        return None if sample.n_arms == 2 else cls.of(sample, choice, seed, workers, n_draws)

    @classmethod
    def of(
        cls, sample: Sample, choice: Any, seed: int, workers: Workers, n_draws: int | None = None
    ) -> "Propensities":
        """The same, for any number of arms."""
        if sample.propensity is not None:
            return cls(sample.propensity.T, "known")
        tasks = against_the_rest(sample)
        learners: list[Learner]
        if not isinstance(choice, str):
            learners = [EstimatorLearner(task, choice) for task in tasks]
            raw = _each_against_the_rest(sample, learners, seed, workers)
            # Together, the arms' log odds make up for what each model lost by pooling the rest.
            found, _ = multinomial(sample, log_odds(raw.values.clip(1e-4, 1 - 1e-4)).T, seed)
            return replace(raw, values=found.values, converged=found.converged)
        if choice == "kernel":
            learners = [KernelLearner(task) for task in tasks]
            return _each_against_the_rest(sample, learners, seed, workers)
        glm, _ = multinomial(sample, sample.adjusters, seed)
        trees = boosters(sample, choice, glm, Plan(seed, n_draws, workers.progress))
        return glm if trees is None else glm.with_trees(trees.grown)

    def with_trees(self, grown: list[Grown]) -> "Propensities":
        """Take each arm's boosted propensity. Each row's add up to 1."""
        values = np.vstack([each.prediction.means for each in grown]).clip(LEAST_PROPENSITY)
        name = f"{grown[0].learner.name}, by arm"
        noise = max(each.noise for each in grown)
        return replace(
            self, values=values / values.sum(axis=0), name=name, seed_noise=noise, boosted=True
        )

    def of_pair(self, contrast: Sample) -> Floats:
        """Return the propensity ``pi_a / (pi_a + pi_0)`` of two arms' rows."""
        control, treated = self.values[contrast.arms.places][:, contrast.paired]
        return treated / (treated + control)

    def for_pair(self, contrast: Sample, spec: Nuisance) -> Nuisance:
        """Return the choice for two arms' rows, with that propensity."""
        given = Given(self.of_pair(contrast)[None], self.name, estimated=True, boosted=self.boosted)
        return replace(spec, propensity=given)


@dataclass(frozen=True)
class _TrainedMultinomial:
    """Coefficients (K - 1, d), and the range (K, 2) in training of each arm's log probability."""

    features: AnyFeatures
    coefs: Floats
    span: Floats

    def __call__(self, columns: Floats) -> Floats:
        logs = from_contrasts(self.features.combine(columns, self.coefs))
        return softmax(bound_predictor(logs, self.span), axis=0).clip(LEAST_PROPENSITY)


def multinomial(
    sample: Sample, columns: Floats, seed: int, bends: bool = True
) -> tuple[Propensities, ByFold]:
    """Fit the ridge multinomial logit, and step away from each of many folds."""
    train, probabilities = tuning_rows(sample, seed)
    seen = sample.take(train)
    arm = sample.arm[train]
    # A confounder matters to both models, so terms are ranked by outcome and by arm.
    targets = np.column_stack([seen.outcome, arm[:, None] == np.arange(sample.n_arms)])
    own = take_rows(columns, train)

    def tuned(steps: dict[int, Floats]) -> tuple[AnyFeatures, Likelihood, Multinomial]:
        features = learn_features(own, targets, seen.weights, seen.groups, steps=steps)
        features = features if bends else features.without_bends()
        rows = Likelihood(features(own), arm, seen.weights)
        model = Multinomial.tune(rows, sample.n_arms, features.kinds, seen.groups)
        return features, replace(rows, design=rows.design.T[model.columns].T), model

    features, rows, model = tuned({})
    residuals = rows.residuals(rows.at(model.coefs).probabilities)
    if steps := stepped_columns(own, arm, residuals, seen.groups):
        features, rows, model = tuned(steps)

    parts = Parts.draw(sample, _CHEAP_FOLDS, np.random.default_rng([seed, 5]))
    folds = parts.of(sample)
    among_seen: list[Ints] = [np.flatnonzero(np.isin(train, f, kind="table")) for f in folds]
    by_fold, converged = model.leave_fold_out(rows, among_seen)
    start = np.mean(by_fold, axis=0)

    widened = partial(with_zeros, kept=model.columns, width=len(features.kinds))
    if probabilities is not None:
        scores = [_scores(sample, columns, fold, features, widened(start)) for fold in folds]
        weighted = replace(rows, weights=rows.weights / probabilities[train])
        by_fold = model.refined(weighted, start, [each[:, model.columns] for each in scores])
    span = range_of(from_contrasts(np.mean(by_fold, axis=0) @ rows.design.T))
    fits = ByFold(parts, [_TrainedMultinomial(features, widened(own), span) for own in by_fold])
    name = f"penalised multinomial GLM ({describe_terms(model.sizes)})"
    noise = subsample_noise(sample, refined=probabilities is not None)
    return Propensities(fits(sample, columns), name, converged, seed_noise=noise), fits


def _scores(
    sample: Sample, columns: Floats, fold: Ints, features: AnyFeatures, coefs: Floats
) -> Floats:
    """Return some rows' scores (K - 1, d)."""

    def residuals(block: slice, predictors: Floats) -> Floats:
        rows = Likelihood(np.empty(0), sample.arm[fold[block]], sample.weights[fold[block]])
        return rows.residuals(softmax(from_contrasts(predictors), axis=0))

    return features.sums(take_rows(columns, fold), coefs, residuals)


def against_the_rest(sample: Sample) -> list[Task]:
    """Return the task of telling each arm from all the others."""
    whole = Task.propensity(sample)
    return [replace(whole, target=1.0 * rows) for rows in sample.by_arm.values()]


class Boosters(NamedTuple):
    """A multinomial model without bends, and each arm's trees from there."""

    start: ByFold
    grown: list[Grown]


def boosters(sample: Sample, choice: str, glm: Propensities, plan: Plan) -> Boosters | None:
    """Boost each arm, if that is wanted, or if the ``glm`` misses a pattern that trees find."""
    is_asked = choice == "boosting"
    if not (is_asked or (choice == "auto" and len(sample) >= MIN_TESTED_ROWS)):
        return None
    tasks = against_the_rest(sample)
    rows = tested_rows(sample)
    starts = glm.values[:, rows]
    residuals = np.array(
        [task.residuals(rows, own) for task, own in zip(tasks, starts, strict=True)]
    )
    patterns = Patterns.of(residuals, Binned.of(sample.adjusters, rows), starts[-1])
    columns = patterns.unexplained(slice(None), tasks[0].groups_of(rows)).columns
    if not (is_asked or (columns and can_boost())):
        return None
    scaled = residuals / np.sqrt(variance_of(starts, binary=True))
    gains = [clear_gains(tasks[0], None, rows, own) for own in scaled]
    growth = Growth(sample, Focus.of(None, gains, columns), plan)
    start, fits = multinomial(sample, sample.adjusters, plan.seed, bends=False)
    trees = [
        growth.best(Given(own[None], start.name), task, Prediction(own[None]))
        for task, own in zip(tasks, start.values, strict=True)
    ]
    if not (is_asked or any(each.is_better for each in trees)):
        return None
    return Boosters(fits, [each.finish() for each in trees])


def _each_against_the_rest(
    sample: Sample, learners: list[Learner], seed: int, workers: Workers
) -> Propensities:
    """Cross-fit one learner for each arm, and scale each row's propensities to add up to 1."""
    pairs = k_fold_splits(split(sample, N_FOLDS, np.random.default_rng([seed, 5])))
    tasks = [(learner, train, test, seed) for learner in learners for train, test in pairs]
    found = iter(workers.map(predict_fold, tasks, "propensities"))
    values = np.empty((len(learners), len(sample)))
    for own in values:
        for _, test in pairs:
            own[test] = next(found).means[0]
    values = values.clip(LEAST_PROPENSITY)
    return Propensities(values / values.sum(axis=0), f"{learners[0].name}, by arm", by_folds=True)
