"""The arrays that every later layer works on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcstat.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """Complete, finite rows.

    Attributes
    ----------
    outcome : (n,)
        Y, divided by the exposure.
    treated : (n,)
        True where T is +1.
    covariates : (n, p)
        X, the columns of the index. There is no intercept.
    confounders : (n, q)
        Further columns for the nuisance models.
    weights, exposure : (n,)
        Sampling weights and follow-up, each over its mean. Ones where none were given.
    propensity : (n,) or None
        P(treated), where it is known.
    groups : (n,) or None
        Cluster codes, counted from 0.
    names
        Those of the covariates and then the confounders, for a user's learner.
    """

    outcome: Floats
    treated: Bools
    covariates: Floats
    confounders: Floats
    weights: Floats
    exposure: Floats
    propensity: Floats | None = None
    groups: Ints | None = None
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in self._arrays.values():
            array.flags.writeable = False

    @property
    def _arrays(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def adjusters(self) -> Floats:
        """All that the nuisance models adjust for: covariates, then confounders."""
        if not self.confounders.size:
            return self.covariates
        return np.concatenate([self.covariates.T, self.confounders.T]).T

    @property
    def event_value(self) -> float | None:
        """The outcome's one value besides zero if it is binary, and otherwise None."""
        top = float(self.outcome.max())
        return top if np.all((self.outcome == 0) | (self.outcome == top)) else None

    def take(self, rows: Ints) -> "Sample":
        """Return the sample of the given rows."""
        return replace(self, **{k: a.T.take(rows, axis=-1).T for k, a in self._arrays.items()})
