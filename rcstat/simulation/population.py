"""A data-generating process that knows its own truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from rcstat.numerics.arrays import Floats, tangent_basis
from rcstat.numerics.blocked import gram
from rcstat.simulation.outcomes import OutcomeLaw

_BINS = 200


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulated population in which ``log(mu1 / mu0) = link(X @ beta)``.

    Get one by name from ``rcstat.simulation.scenario``.

    Attributes
    ----------
    name, description : str
    beta : (p,)
        The true direction, at length 1. It is all zeros where the ratio is constant.
    link : callable
        The true psi.
    """

    name: str
    description: str
    beta: Floats
    link: Callable[[Floats], Floats]
    _covariates: Callable[[np.random.Generator, int], Floats]
    _total_mean: Callable[[Floats], Floats]
    _propensity: Callable[[Floats], Floats]
    _law: OutcomeLaw

    @property
    def _columns(self) -> list[str]:
        return [f"x{j + 1}" for j in range(len(self.beta))]

    @property
    def formula(self) -> str:
        """The formula that fits this scenario's data. The treatment is the column ``T``."""
        return "y ~ " + " + ".join(self._columns)

    def sample(self, n: int, random_state: int | list[int] = 0) -> pd.DataFrame:
        """Draw ``n`` rows of ``x1, ..., xp``, the 0/1 treatment ``T`` and the outcome ``y``."""
        rng = np.random.default_rng(random_state)
        x = self._covariates(rng, n)
        treated = rng.binomial(1, self._propensity(x))
        means = self._means(x)
        outcome = self._law.draw(rng, np.where(treated == 1, means[1], means[0]))
        return pd.DataFrame(x, columns=self._columns).assign(T=treated, y=outcome)

    def truth(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return each row's true ``log_ratio``, ``mu0``, ``mu1``, ``propensity`` and ``best_rule``.

        The best rule is 1 where treatment raises the mean, and 0 elsewhere.
        """
        x = data[self._columns].to_numpy()
        log_ratio = self.link(x @ self.beta)
        means = self._means(x)
        columns = {"log_ratio": log_ratio, "mu0": means[0], "mu1": means[1]}
        columns |= {"propensity": self._propensity(x), "best_rule": (log_ratio > 0).astype(int)}
        return pd.DataFrame(columns, index=data.index)

    def efficiency_bound(self, n_draws: int = 400_000, random_state: int = 0) -> float:
        """Return the least asymptotic ``n * E||beta_hat - beta||^2``, by Monte Carlo.

        It is the trace of the inverse, in the tangent space at beta, of the information

            E[ V S^2 psi'^2 (X - E[X | u]) (X - E[X | u])' ],

        where ``E[X | u]`` is weighted by ``V S^2``. It is infinite where the ratio is constant.
        """
        if not self.beta.any():
            return np.inf
        x = self._covariates(np.random.default_rng(random_state), n_draws)
        x = x[np.argsort(x @ self.beta)]
        index = x @ self.beta
        means = self._means(x)
        propensity = self._propensity(x)
        arms = np.array([1 - propensity, propensity])
        precision = 1 / (self._law.variance(means) / (means**2 * arms)).sum(axis=0)
        across = x @ tangent_basis(self.beta)
        for rows in np.array_split(np.arange(n_draws), _BINS):
            across[rows] -= np.average(across[rows], axis=0, weights=precision[rows])
        slope = (self.link(index + 1e-5) - self.link(index - 1e-5)) / 2e-5
        return float(np.trace(np.linalg.inv(gram(across, precision * slope**2) / n_draws)))

    def _means(self, x: Floats) -> Floats:
        log_ratio = self.link(x @ self.beta)
        return self._total_mean(x) * expit([-log_ratio, log_ratio])
