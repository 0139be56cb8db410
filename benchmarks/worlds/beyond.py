"""Studies with a known truth, other people to transport them to, and larger studies to plan."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.outcomes import HORIZON, hazard_rates
from rcstat.simulation.outcomes import BINARY, COSTS

TERMS = ("x1", "x2", "x3", "g")
_LEVELS = {"events": 0.12, "counts": 2.0, "costs": 300.0, "censored": 0.2 * HORIZON, "rates": 1.0}
_SHIFT = np.array([0.7, -0.3, 0.3])
CLUSTER = 10


def _checks(first: Any, second: Any) -> Any:
    """A pattern of +1 and -1 that no square, product or smooth curve of the two can follow."""
    return np.sign(np.sin(3 * first) * np.sin(3 * second))


@dataclass(frozen=True)
class World:
    """The log ratio is ``level`` plus ``slopes`` times the terms, of which g is binary.

    Attributes
    ----------
    design
        ``"trial"``; ``"confounded"``; ``"weights"``; ``"arms"``, with a third; ``"clusters"``,
        which are randomised whole; or ``"sites"``, within which people are. Clusters differ in
        their baseline, their effect and x2.
    rough
        Whether the ``"outcome"``, the ``"samples"``, or ``"both"`` follow a chequerboard.
    shift
        How far the new people's covariates are from the study's, in units of about 0.8 standard
        deviations.
    """

    kind: str
    design: str = "trial"
    slopes: tuple[float, ...] = (0.3, -0.2, 0.0, 0.0)
    level: float = -0.3
    rough: str = ""
    shift: float = 1.0

    @property
    def is_clustered(self) -> bool:
        return self.design in ("clusters", "sites")

    def arguments(self) -> dict[str, Any]:
        """Return what ``from_formula`` takes, but for the data."""
        left = "Surv(time, y)" if self.kind == "censored" else "y"
        found = {"formula": f"{left} ~ {' + '.join(TERMS)}", "treatment": "arm", "control": 0}
        return found | {
            "higher_is_better": True,
            "horizon": HORIZON if self.kind == "censored" else None,
            "exposure": "years" if self.kind == "rates" else None,
            "propensity": None if self.design in ("confounded", "arms") else 0.5,
            "groups": "cluster" if self.is_clustered else None,
            "weights": "w" if self.design == "weights" else None,
        }

    def people(self, rng: np.random.Generator, n: int, new: bool = False) -> pd.DataFrame:
        """Draw covariates. With weights, those with a high x1 are drawn less often."""
        x = rng.normal(size=(4 * n, 3))
        cluster = np.arange(n) // CLUSTER
        if new and self.rough in ("samples", "both"):
            x = x[rng.random(4 * n) < 0.55 + 0.35 * _checks(*(x + self.shift * _SHIFT).T[:2])]
        if self.design == "weights":
            x = x[rng.random(len(x)) < 0.25 + 0.75 * expit(-2 * x[:, 0])]
        data = pd.DataFrame(x[:n], columns=TERMS[:3]).assign(cluster=cluster)
        data["w"] = 1 / (0.25 + 0.75 * expit(-2 * data["x1"])) if self.design == "weights" else 1.0
        data["frailty"] = data["response"] = 1.0
        if self.is_clustered:
            data["x2"] = (data["x2"] + rng.normal(size=n)[cluster]) / 2**0.5
            data[["frailty", "response"]] = 1 + rng.uniform(-1, 1, (n, 2))[cluster] * [0.6, 0.3]
        data[list(TERMS[:3])] += new * self.shift * _SHIFT
        data["years"] = rng.uniform(0.2, 3, n) if self.kind == "rates" else 1.0
        return data.assign(g=rng.binomial(1, 0.3 + 0.2 * new, n))

    def means(self, data: pd.DataFrame, baseline: bool = False) -> np.ndarray:
        """Return each row's means (3, n). The other ``baseline`` is higher, more so at high x1."""
        log_mean = 0.4 * np.tanh(data["x3"]) + 0.15 * data["x2"].clip(-3, 3)
        log_mean += baseline * (0.2 + 0.15 * data["x1"].clip(-3, 3))
        if self.rough in ("outcome", "both"):
            log_mean += 0.5 * _checks(data["x1"], data["x2"])
        control = _LEVELS[self.kind] * np.exp(log_mean) * data["frailty"]
        index = data[list(TERMS)].clip(-3, 3) @ np.array(self.slopes)
        treated = control * np.exp(self.level + index) * data["response"]
        most = {"events": 0.98, "censored": 0.9 * HORIZON}.get(self.kind)
        return np.array([control, treated, control * 1.1]).clip(max=most)

    def _outcomes(self, rng: np.random.Generator, data: pd.DataFrame, mean: Any) -> pd.DataFrame:
        if self.kind in ("counts", "rates"):
            return data.assign(y=rng.poisson(mean * data["years"] * rng.gamma(2, 0.5, len(data))))
        if self.kind != "censored":
            return data.assign(y=(BINARY if self.kind == "events" else COSTS).draw(rng, mean))
        event = rng.exponential(1 / hazard_rates(mean))
        leaving = rng.exponential(10 * np.exp(-0.3 * np.tanh(data["x3"])))
        return data.assign(time=np.minimum(event, leaving), y=1 * (event <= leaving))

    def study(self, n: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng([33, n, seed])
        data = self.people(rng, n)
        pull = 0.5 * data["x3"] - 0.3 * data["x1"] if self.design == "confounded" else 0
        arm = 1 * np.asarray(rng.random(n) < expit(pull))
        if self.design == "clusters":
            arm = data["cluster"].to_numpy() % 2
        elif self.design == "arms":
            arm = rng.integers(3, size=n)
        return self._outcomes(rng, data.assign(arm=arm), self.means(data)[arm, np.arange(n)])

    def registry(self, m: int, seed: int) -> pd.DataFrame:
        """Draw the new people, with untreated outcomes at the other baseline."""
        rng = np.random.default_rng([34, m, seed])
        data = self.people(rng, m, new=True)
        return self._outcomes(rng, data, self.means(data, baseline=True)[0])

    @cache  # noqa: B019
    def truth(self, baseline: bool = False, new: bool = True) -> np.ndarray:
        """Return the two arms' means, their ratio and their difference."""
        data = self.people(np.random.default_rng(35), 600_000, new)
        control, treated, _ = np.average(self.means(data, baseline), axis=1, weights=data["w"])
        return np.array([control, treated, treated / control, treated - control])

    def with_ratio(self, ratio: float) -> "World":
        """Return the world whose level gives the study that overall ratio."""
        return replace(self, level=self.level + np.log(ratio / self.truth(new=False)[2]))
