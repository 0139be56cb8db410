"""The evaluator's sums, and policies that no fit chose."""

import numpy as np
import pytest

from benchmarks.worlds.arms import ArmsWorld
from rcstat.evaluation.evaluator import Evaluator
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.reference import Reference
from rcstat.policy.assignment import Assignment
from rcstat.results.base import fit_of
from tests.helpers import fit_arms


def test_without_corrections_the_covariance_is_that_of_a_plain_mean():
    values = np.random.default_rng(0).normal([[1e7], [0]], 1, (2, 500))
    found = AIPWScores(values, np.full(500, 1 / 500), None, Reference()).means(values)
    np.testing.assert_allclose(found.estimates, values.mean(axis=1))
    np.testing.assert_allclose(found.covariance, np.cov(values, bias=True) / 500, rtol=1e-6)


@pytest.mark.parametrize("n_arms", [2, 4])
def test_a_rule_from_outside_gets_its_true_value(n_arms):
    world = ArmsWorld(n_arms, confounded=True)
    data = world.sample(6000, 0)
    evaluator = Evaluator.on(fit_of(fit_arms(world, data, n_repeats=1)))
    means = world.means(data).to_numpy().T
    best, worst = (1.0 * (means == ends) for ends in (means.max(axis=0), means.min(axis=0)))
    for own, other in ((best, worst), (worst, best)):
        found = evaluator.value(evaluator.policy(Assignment(own)), 0.01)
        assert found["ci_lower"] < (own * means).sum(axis=0).mean() < found["ci_upper"]
        assert not found["ci_lower"] < (other * means).sum(axis=0).mean() < found["ci_upper"]
