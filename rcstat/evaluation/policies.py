"""The fitted rule on an evaluator's rows, and the policies that it is compared with."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rcstat.evaluation.evaluator import Evaluator, PolicyScores, Usage
from rcstat.numerics.arrays import Floats, weighted_mean
from rcstat.policy.allocation import Allocation, PredictedEffects
from rcstat.policy.assignment import Assignment
from rcstat.policy.rule import Rule


class Outlay(NamedTuple):
    """Each fold's rule's total cost and people (K,) in each arm, and each arm's cost for all."""

    spent: Floats
    people: Floats
    by_arm: Floats

    @property
    def mix(self) -> Floats:
        """Each arm's share of the people."""
        return self.people.sum(axis=0) / self.people.sum()


def random_share(by_arm: Floats, limit: float) -> float:
    """Return the share of the people who can be given a random arm, from each arm's total cost."""
    full = by_arm[1:].mean() - by_arm[0]
    return float(np.clip((limit - by_arm[0]) / full, 0, 1)) if full > 0 else 1.0


def at_random(costs: Floats, share: float) -> Assignment:
    """Give a share of the people, drawn at random, an arm that is drawn at random."""
    k, n = costs.shape
    nothing = Assignment.at_random(np.eye(k)[0], n).probabilities
    change = (1 - nothing) / (k - 1) - nothing
    return Assignment(nothing + share * change, change * float(0 < share < 1), costs)


@dataclass(frozen=True)
class Policies:
    """What the rule does under each fold's models, and what its limit buys at ``random``.

    ``usages`` are those of the ``assignments``, and last of any random one.
    """

    evaluator: Evaluator
    rule: Rule
    assignments: list[Assignment]
    random: Assignment | None
    usages: list[Usage]

    @classmethod
    def of(cls, evaluator: Evaluator, rule: Rule, effects: list[PredictedEffects]) -> "Policies":
        """Allocate the rows, given what each fold's models predict for them."""
        weights = evaluator.sample.weights
        assignments = [Allocation(rule, each).assignment(weights) for each in effects]
        random = None
        if rule.limit is not None:
            random = at_random(rule.costs, random_share(rule.costs @ weights, rule.limit))
        usages = [evaluator.usage(each) for each in (*assignments, random) if each]
        return cls(evaluator, rule, assignments, random, usages)

    @property
    def outlay(self) -> Outlay:
        """What the rule and the arms cost."""
        weights, costs = self.evaluator.sample.weights, self.rule.costs
        every = [each.probabilities for each in self.assignments]
        spent = np.array([(each * costs).sum(axis=0) @ weights for each in every])
        return Outlay(spent, np.array([each @ weights for each in every]), costs @ weights)

    @cached_property
    def by_rule(self) -> PolicyScores:
        """Follow the rule."""
        return self.evaluator.policy(*self.assignments, usages=self.usages)

    def one_arm(self, place: int) -> PolicyScores:
        """Give everyone the same arm."""
        k, n = self.rule.costs.shape
        return self.evaluator.policy(Assignment.at_random(np.eye(k)[place], n))

    def by_chance(self) -> PolicyScores:
        """Spend the limit at random."""
        assert self.random is not None
        return self.evaluator.policy(self.random, usages=self.usages[-1:])

    def same_mix(self, arm_means: Floats) -> PolicyScores:
        """Give the rule's shares of the arms to people at random. The shares are estimated too."""
        sample = self.evaluator.sample
        per_person = arm_means * weighted_mean(sample.exposure, sample.weights)
        means = per_person[:, None] / sample.exposure
        usages = self.usages[: len(self.assignments)]
        terms = []
        for assignment, usage in zip(self.assignments, usages, strict=True):
            own = usage._replace(
                price=0.0 if usage.shift is None else float(usage.shift @ per_person)
            )
            gaps = usage.mix @ (self.evaluator.scores.arms - means)
            terms.append(gaps + self.evaluator.terms(assignment, own, means))
        mix = np.mean([usage.mix for usage in usages], axis=0)
        return PolicyScores(np.array(terms), Assignment.at_random(mix, len(sample)).probabilities)

    def compared(self, ours: PolicyScores, arm_means: Floats) -> Iterator[tuple[str, PolicyScores]]:
        """Name a rule, the policies that it is set beside, and its gain over each."""
        arms = self.evaluator.sample.arms
        names = (
            [f"treat_all_{label}" for label in arms.compared[1:]] if arms.several else ["treat_all"]
        )
        others = {name: self.one_arm(place) for place, name in enumerate(names, 1)}
        others["treat_none"] = self.one_arm(0)
        if arms.several:
            others["same_mix"] = self.same_mix(arm_means)
        if self.random is not None:
            others["random"] = self.by_chance()
        yield from ({"rule": ours} | others).items()
        for name, other in others.items():
            yield f"gain_over_{name}", ours.gain_over(other, self.rule.sign)

    def over_nobody(self) -> list[PolicyScores]:
        """Return the gains, over treating no one, of the rule and of spending at random."""
        nobody = self.one_arm(0)
        return [each.gain_over(nobody, self.rule.sign) for each in (self.by_rule, self.by_chance())]


def predicted_effects(evaluator: Evaluator, rule: Rule) -> list[PredictedEffects]:
    """Return what a rule needs from each fold's models."""
    covariates = evaluator.sample.covariates
    return [PredictedEffects.of(rule, models, covariates) for models in evaluator.models]
