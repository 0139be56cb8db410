"""The study's design: propensity, exposure, weights and clusters."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.design.propensity import Propensity, known_propensities
from rcstat.design.sample import Sample
from rcstat.exceptions import InputError, warn
from rcstat.frames.columns import Columns, as_numbers, factorize, require_finite
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Roles:
    """The columns of the study's design. A propensity may be a number, or be given by arm.

    An array that was passed from outside the data has a name in angle brackets.
    """

    propensity: Propensity | None = None
    exposure: str | None = None
    weights: str | None = None
    groups: str | None = None

    @property
    def columns(self) -> list[str]:
        """The columns' names."""
        return [name for _, name in self._named]

    @property
    def _named(self) -> list[tuple[str, str]]:
        """Each column's role and name."""
        given = list(vars(self).items())
        if isinstance(self.propensity, Mapping):
            given += [("propensity", each) for each in self.propensity.values()]
        return [(role, name) for role, name in given if isinstance(name, str)]

    def select(self, frame: Frame, columns: Columns) -> tuple[Selection, dict[str, Columns]]:
        """Find the rows that are complete in ``columns`` and in the roles.

        Return them, and each role's columns on them.
        """
        values: dict[str, dict[str, pd.Series]] = {role: {} for role in ROLES}
        for role, name in self._named:
            read = _cluster_codes if role == "groups" else as_numbers
            values[role][name] = read(frame[name], name)
        named = [pair for own in values.values() for pair in own.items()]
        weights = None if self.weights is None else values["weights"][self.weights]
        selection = Selection.complete(frame.index, [*columns.items(), *named], weights)
        return selection, {role: selection.take(own) for role, own in values.items()}

    def sample(
        self,
        values: dict[str, Columns],
        outcome: Floats,
        arms: Arms,
        treatment: pd.Series,
        covariates: Floats,
        others: Floats,
        names: list[str],
    ) -> Sample:
        """Check the roles' complete ``values``, and put them together with the other arrays."""
        n = len(outcome)
        ones = np.ones(n)
        weights = self.positive("weights", values["weights"], ones)
        exposure = self.positive("exposure", values["exposure"], ones)
        arms, arm = arms.assigned(treatment)
        propensity = None
        if self.propensity is not None:
            propensity = known_propensities(self.propensity, values["propensity"], arms, n)
        return Sample(
            require_finite(outcome / exposure, "the outcome over the exposure"),
            arms,
            arm,
            covariates,
            others,
            ones if self.weights is None else weights / weights.mean(),
            ones if self.exposure is None else exposure / exposure.mean(),
            propensity,
            self.clusters(values["groups"]),
            tuple(names),
            numbers=np.arange(n),
        )

    def clusters(self, columns: Columns) -> Ints | None:
        """Return the codes of any clusters, counted from 0."""
        return None if self.groups is None else pd.factorize(columns[self.groups])[0]

    def positive(self, role: str, columns: Columns, default: Floats) -> Floats:
        """Return the weights or the exposure, checked."""
        name = getattr(self, role)
        if name is None:
            return default
        values = columns[name].to_numpy()
        if count := np.count_nonzero(require_finite(values, name) <= 0):
            cause = "negative" if role == "weights" else "zero or negative"
            raise InputError(
                f"The {role} column {name!r} is {cause} in {count:,} of the rows. Correct those "
                "values or drop the rows; it takes the amount itself, not its logarithm."
            )
        return values


ROLES = tuple(field.name for field in fields(Roles))


def _cluster_codes(column: pd.Series, name: str) -> pd.Series:
    """Number the clusters, with NaN where one is missing."""
    codes, labels = factorize(column, name)
    _check_precision(labels, name)
    blank = [isinstance(label, str) and not label.strip() for label in labels]
    return pd.Series(np.where(np.r_[blank, True][codes], np.nan, codes))


def _check_precision(labels: pd.Index, name: str) -> None:
    """Past 2^53 in double precision, or 2^24 in single, neighbouring IDs are one number."""
    if labels.dtype.kind == "f" and len(labels):
        largest = np.abs(labels.to_numpy()).max()
        if np.spacing(largest) > 1:
            warn(
                f"The clusters {name!r} are floats as large as {largest:.3g}, which cannot hold "
                "such IDs exactly, so different clusters may have merged. Read the column as text."
            )
