"""Overall ratios where the arms overlap poorly, or are followed for different times."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import rcstat
from benchmarks.overlap import FORMULA, SLOPES, draw_follow_up, draw_overlap, true_ratio
from rcstat import DataWarning, Nuisance
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.average import Average
from rcstat.inference.populations import TARGETS
from tests.helpers import fit, refused, trial


def test_intervals_cover_under_poor_overlap_and_the_scores_alone_do_not():
    people = draw_overlap("3% treated", "costs", 200_000, [1])
    hits = []
    for seed in range(60):
        data = draw_overlap("3% treated", "costs", 5000, [2, seed])
        found = fit(data, FORMULA, nuisance="glm", n_repeats=1)._fit
        scores = AIPWScores.of(found.setup.training.sample, found.estimate.rows().nuisances)
        pairs = [(each.log_ratio, each.se) for each in (found.among(t).average() for t in TARGETS)]
        means, covariance, _ = scores.means(scores.arms)
        gradient = [-1, 1] / means
        pairs.append((np.log(means[1] / means[0]), np.sqrt(gradient @ covariance @ gradient)))
        truths = [np.log(true_ratio(people, target)) for target in (*TARGETS, "all")]
        hits.append([abs(e - t) < 1.96 * se for (e, se), t in zip(pairs, truths, strict=True)])
    *ours, control = np.mean(hits, axis=0)
    assert min(ours) > 0.88
    assert control < 0.8


POOR = draw_overlap("3% treated", "counts", 5000, [3])


def test_poor_overlap_is_said_beside_each_interval_that_it_undoes(tmp_path):
    with pytest.warns(DataWarning, match="not to be trusted.*target='treated'"):
        results = fit(POOR, FORMULA)
    results.save(tmp_path / "model")
    loaded = rcstat.load(tmp_path / "model")
    for each in (results, loaded):
        assert "not to be trusted" in each.summary().sections["overall"].cells[0][1]
        assert "(poor overlap)" in str(rcstat.summary_table([each]))
    calls = [results.value, results.arc, results.test_ranking, results.glance]
    for call in (*calls, loaded.average_effect, lambda: loaded.value(POOR[100:])):
        with pytest.warns(DataWarning, match="not to be trusted"):
            call()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for target in TARGETS[1:]:
            assert loaded.average_effect(target=target).equals(results.average_effect(0.05, target))
        good = fit(trial())
        good.average_effect()
        good.value()
    with refused("'treated' or 'overlap'"):
        results.average_effect(target="att")


@pytest.mark.parametrize("target", TARGETS[1:])
def test_targets_match_the_weighted_means_that_define_them(target):
    data = draw_overlap("half, fairly steep", "counts", 2000, [4])
    flat = Nuisance(propensity=data["e"], mu0=np.ones(2000), mu1=np.ones(2000))
    found = fit(data, FORMULA, nuisance=flat).average_effect(target=target)["estimate"]
    e = data["e"].to_numpy()
    weights = (e / (1 - e), np.ones(2000)) if target == "treated" else (e, 1 - e)
    arms = (~data["T"], data["T"])
    control, treated = (
        np.average(data["y"][rows], weights=w[rows]) for w, rows in zip(weights, arms, strict=True)
    )
    assert found == pytest.approx(treated / control, rel=1e-9)


def test_with_one_known_propensity_the_targets_are_one():
    results = fit(trial(), propensity=0.5)
    for target in TARGETS:
        assert np.allclose(results.average_effect(target=target), results.average_effect())


@pytest.mark.parametrize("propensity", [None, 0.5])
@pytest.mark.parametrize("follow_up", ["by design", "dropout", "until the event"])
def test_follow_up_that_depends_on_the_arm_leaves_no_bias(follow_up, propensity):
    data = draw_follow_up(follow_up, 30_000, [5])
    results = fit(data, FORMULA, exposure="years", propensity=propensity, nuisance="glm")
    truth = data["years"] @ data["mu1"] / (data["years"] @ data["mu0"])
    average = results.average_effect()
    assert abs(average["estimate"] - truth) < 3 * average["se"] < 0.1
    assert ((results.slopes - SLOPES).abs() < 3 * results.slopes_bse).all()
    assert "bounded" not in str(results.summary())


def test_a_known_propensity_makes_up_for_a_wrong_outcome_model_under_dropout():
    data = draw_follow_up("dropout", 30_000, [6])
    flat = Nuisance(mu0=np.ones(len(data)), mu1=np.ones(len(data)))
    found = fit(data, FORMULA, exposure="years", propensity=0.5, nuisance=flat)._fit
    truth = np.log(data["years"] @ data["mu1"] / (data["years"] @ data["mu0"]))
    assert found.average().log_ratio == pytest.approx(truth, abs=0.05)
    untilted = replace(found.estimate.rows().nuisances, follow_up=None)
    biased = Average.of(found.setup.training.sample, untilted).log_ratio
    assert abs(biased - truth) > 0.1
