"""The summaries of a sample that its checks read."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rcstat.design.sample import Sample
from rcstat.design.tally import Tally
from rcstat.frames.columns import Label
from rcstat.numerics.arrays import Floats, Ints, sum_by_cluster
from rcstat.numerics.moments import Moments, Ranges


class Gaps(NamedTuple):
    """The sums (k,) of some weighted gaps, and their squares by row or their sums by cluster."""

    sums: Floats
    squares: Floats
    by_cluster: Floats | None

    @classmethod
    def of(cls, sample: Sample, gaps: Floats) -> "Gaps":
        """Add up ``gaps`` (k, n)."""
        weighted = sample.weights * gaps
        by_cluster = None if sample.groups is None else sum_by_cluster(weighted.T, sample.groups)
        return cls(weighted.sum(axis=1), (weighted**2).sum(axis=1), by_cluster)

    @classmethod
    def from_propensities(cls, sample: Sample, propensities: Floats) -> "Gaps":
        """Add up those between each arm's indicator and its propensity (n, K)."""
        return cls.of(sample, sample.in_arm - propensities.T)

    @property
    def surely_nonzero(self) -> list[bool]:
        """Whether each has a mean of over four standard errors."""
        variances = self.squares if self.by_cluster is None else (self.by_cluster**2).sum(axis=0)
        return (self.sums**2 > 4**2 * variances).tolist()


@dataclass(frozen=True)
class Overview:
    """Each is computed when it is first needed, since a lasso's columns may be thousands."""

    sample: Sample

    @cached_property
    def tally(self) -> Tally:
        """Each arm's counts."""
        return Tally.of(self.sample)

    @cached_property
    def ranges(self) -> Ranges:
        """Those of the covariates."""
        return Ranges.of(self.sample.covariates)

    @property
    def gaps(self) -> Gaps | None:
        """Those between the arms and their known propensities."""
        known = self.sample.propensity
        return None if known is None else Gaps.from_propensities(self.sample, known)

    @property
    def event_sums(self) -> Floats:
        """The sums (K, p) of the covariates over each arm's events."""
        sample = self.sample
        return (sample.in_arm & sample.events) @ sample.covariates

    def correlations(self, places: Ints, with_arm: bool = False) -> Floats:
        """Return those of some covariates or confounders, and last of the treated arm."""
        sample = self.sample
        p = sample.covariates.shape[1]
        sides = [
            (sample.covariates, places[places < p]),
            (sample.confounders, places[places >= p] - p),
        ]
        parts = [side if len(own) == side.shape[1] else side[:, own] for side, own in sides]
        return Moments.of(*parts, *[sample.treated[:, None] * 1.0] * with_arm).correlations

    def pair(self, label: Label) -> "Overview":
        """Return that of the rows of one arm and the control."""
        return Overview(self.sample.against_control(label).pair())
