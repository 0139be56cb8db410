"""The arrays that every later layer works on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.design.horizon import Horizon
from rcstat.frames.columns import Label
from rcstat.numerics.arrays import Bools, Floats, Ints, number_of_units


@dataclass(frozen=True)
class Sample:
    """Complete, finite rows.

    Attributes
    ----------
    outcome : (n,)
        Y, divided by the exposure.
    arms, arm
        The study's K arms, and each row's place (n,) among them. With three or more, a row may be
        in neither of two arms that are compared. The estimator is given only a ``pair``.
    covariates : (n, p)
        X, the columns of the index. There is no intercept.
    confounders : (n, q)
        Further columns for the nuisance models.
    weights, exposure : (n,)
        Sampling weights and follow-up, each over its mean. Ones where none were given.
    propensity : (n, K) or None
        The probability of each arm, where it is known.
    groups : (n,) or None
        Cluster codes, counted from 0.
    names
        Those of the covariates and then the confounders, for a user's learner.
    horizon, times, ends
        For a censored outcome: what is wanted, each row's follow-up (n,), and how it ended (n,).
    augmentation : (n,) or None
        The augmentation term, where ``outcome`` is an augmented IPCW pseudo-outcome.
    undrawn : (n,) or None
        The part of that one's variance which the sample's events do not show.
    numbers : (n,) or None
        A number for each row, by which a large sample is split and thinned.
    """

    outcome: Floats
    arms: Arms
    arm: Ints
    covariates: Floats
    confounders: Floats
    weights: Floats
    exposure: Floats
    propensity: Floats | None = None
    groups: Ints | None = None
    names: tuple[str, ...] = ()
    horizon: Horizon | None = None
    times: Floats | None = None
    ends: Ints | None = None
    augmentation: Floats | None = None
    undrawn: Floats | None = None
    numbers: Ints | None = None

    def __post_init__(self) -> None:
        for array in self._arrays.values():
            array.flags.writeable = False

    @property
    def _arrays(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    def __len__(self) -> int:
        return len(self.outcome)

    @classmethod
    def of_arrays(cls, outcome: Floats, treated: Bools, covariates: Floats) -> "Sample":
        """Return a sample of two arms, with no confounders and no special design."""
        n = len(outcome)
        arms = Arms("T", (0, 1), (0, 1))
        return cls(outcome, arms, 1 * treated, covariates, np.empty((n, 0)), *np.ones((2, n)))

    @property
    def treated(self) -> Bools:
        """The rows where T is +1."""
        return self.arm == self.arms.places[-1]

    @property
    def received(self) -> Bools:
        """The rows (k, n) of each arm that is compared, with the control first."""
        return np.array([self.arm == place for place in self.arms.places])

    @property
    def by_arm(self) -> dict[Label, Bools]:
        """The rows of each of the study's arms, compared or not."""
        return {label: self.arm == place for place, label in enumerate(self.arms.every)}

    @property
    def in_arm(self) -> Bools:
        """The same, as an array (K, n)."""
        return np.array(list(self.by_arm.values()))

    @property
    def n_arms(self) -> int:
        """K."""
        return len(self.arms.every)

    @property
    def counts(self) -> Ints:
        """The rows and the events (2, K) of each of the study's arms."""
        arms = self.in_arm
        return np.count_nonzero([arms, arms & self.events], axis=-1)

    def count_units(self, marked: Bools | Ints) -> int:
        """Count the rows that are marked, or with clusters the clusters that hold one."""
        groups = None if self.groups is None else self.groups[marked]
        return number_of_units(len(self.arm[marked]), groups)

    @property
    def paired(self) -> Ints:
        """The rows of the arms that are compared."""
        return np.flatnonzero(self.received.any(axis=0))

    def against_control(self, label: Label) -> "Sample":
        """Return all rows, with one arm as the treated one."""
        return replace(self, arms=self.arms.against_control(label))

    def contrasts(self) -> list["Sample"]:
        """Set each of the study's other arms against the control."""
        return [self.against_control(label) for label in self.arms.every[1:]]

    def pair(self) -> "Sample":
        """Return the two compared arms' rows, as if the study had had no others."""
        if self.n_arms == 2:
            return self
        part = self.take(self.paired)
        propensity = part.propensity
        if propensity is not None:
            propensity = propensity[:, self.arms.places]
            propensity = propensity / propensity.sum(axis=1, keepdims=True)
        return replace(
            part,
            arms=replace(self.arms, every=self.arms.compared),
            arm=part.treated.astype(part.arm.dtype),
            weights=part.weights / part.weights.mean(),
            exposure=part.exposure / part.exposure.mean(),
            propensity=propensity,
            groups=None if part.groups is None else pd.factorize(part.groups)[0],
        )

    @property
    def adjusters(self) -> Floats:
        """All that the nuisance models adjust for: covariates, then confounders."""
        if not self.confounders.size:
            return self.covariates
        return np.concatenate([self.covariates.T, self.confounders.T]).T

    @property
    def event_value(self) -> float | None:
        """The outcome's one value besides zero if it is binary, and otherwise None."""
        top = self.outcome.max(initial=-np.inf)
        return None if ((self.outcome != 0) & (self.outcome != top)).any() else float(top)

    @property
    def seen(self) -> Floats:
        """The outcome without its augmentation."""
        return self.outcome if self.augmentation is None else self.outcome - self.augmentation

    @property
    def events(self) -> Bools:
        """The rows whose outcome was seen to be above zero."""
        return self.seen > 0

    @property
    def ceiling(self) -> float | None:
        """The most that a mean can be, if that is known."""
        if self.horizon is None or self.augmentation is None:
            return self.event_value
        return self.horizon.most

    def timed(self) -> tuple[Horizon, Floats, Ints]:
        """Return the horizon, times and ends of a censored outcome."""
        assert self.horizon is not None
        assert self.times is not None
        assert self.ends is not None
        return self.horizon, self.times, self.ends

    def at(self, horizon: Horizon, times: Floats, ends: Ints) -> "Sample":
        """Return the sample whose outcome is the loss that was seen by a horizon."""
        times = horizon.aligned(times)
        losses = horizon.losses(times, ends)
        timing: dict[str, Any] = {"horizon": horizon, "times": times, "ends": ends}
        return replace(self, outcome=losses, augmentation=None, undrawn=None, **timing)

    def take(self, rows: Ints) -> "Sample":
        """Return the sample of the given rows."""
        return replace(self, **{k: a.T.take(rows, axis=-1).T for k, a in self._arrays.items()})
