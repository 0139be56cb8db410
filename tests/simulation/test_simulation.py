import numpy as np
import pandas as pd
import pytest

from rcstat.simulation import SCENARIOS, run_study, scenario, study
from tests.helpers import refused


@pytest.mark.parametrize(
    ("name", "bound"), [("O1+PS1", 28.4), ("O1+PS2", 28.2), ("O2+PS1", 29.8), ("O2+PS2", 29.9)]
)
def test_the_efficiency_bounds_match_an_independent_computation(name, bound):
    assert scenario(name).efficiency_bound() == pytest.approx(bound, rel=0.015)


@pytest.mark.parametrize("name", SCENARIOS)
def test_samples_follow_their_truth(name):
    data = scenario(name).sample(40_000)
    truth = scenario(name).truth(data)
    residuals = [
        data["y"] - np.where(data["T"], truth["mu1"], truth["mu0"]),
        data["T"] - truth["propensity"],
    ]
    for residual in residuals:
        for weight in (1, data["x1"]):
            assert abs((weight * residual).mean()) < 4 * (weight * residual).sem()
    assert np.allclose(np.log(truth["mu1"] / truth["mu0"]), truth["log_ratio"])


def run(count, **arguments):
    found = run_study("O2+PS2", 300, ["pooled", "earl"], count, n_test=500, **arguments)
    return found.replications.drop(columns="seconds")


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path, monkeypatch):
    path = tmp_path / "study.jsonl"
    done = []
    real = study._replicate

    def interrupted(name, n, replication, **settings):
        done.append(replication)
        if done == [0, 1, 2]:
            raise KeyboardInterrupt
        return real(name, n, replication, **settings)

    expected = run(4)
    monkeypatch.setattr(study, "_replicate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(4, path=path)
    path.write_text(path.read_text() + '[["O2+PS2", 300, 2], [{"sce')
    pd.testing.assert_frame_equal(run(4, path=path), expected)
    assert done == [0, 1, 2, 2, 3]
    before = path.read_bytes()
    with refused("these settings"):
        run(4, path=path, random_state=1)
    assert path.read_bytes() == before


def test_the_summary_has_monte_carlo_errors():
    found = run_study("O2+PS2", 400, n_replications=6, n_test=500)
    row = found.summary().iloc[0]
    regret = found.replications["regret"]
    assert row["regret"] == pytest.approx(regret.mean())
    assert (regret >= 0).all()
    assert row["regret_mcse"] == pytest.approx(regret.std() / 6**0.5)
    assert found.coverage().iloc[0].mean() == pytest.approx(row["coverage"])
