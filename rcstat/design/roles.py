"""The study's design: propensity, exposure, weights and clusters."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from rcstat.design.sample import Sample
from rcstat.exceptions import InputError, warn
from rcstat.frames.columns import Columns, as_numbers, factorize, require_finite
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Roles:
    """The columns of the study's design. A propensity may be one number instead.

    An array that was passed from outside the data has a name in angle brackets.
    """

    propensity: str | float | None = None
    exposure: str | None = None
    weights: str | None = None
    groups: str | None = None

    @property
    def columns(self) -> list[str]:
        """The columns' names."""
        return [name for name in vars(self).values() if isinstance(name, str)]

    def select(self, frame: Frame, columns: Columns) -> tuple[Selection, Columns]:
        """Find the rows that are complete in ``columns`` and in the roles.

        Return them, and each role's values on them.
        """
        values = self._read(frame)
        named = [(getattr(self, role), column) for role, column in values.items()]
        selection = Selection.complete(
            frame.index, [*columns.items(), *named], values.get("weights")
        )
        return selection, selection.take(values)

    def _read(self, frame: Frame) -> dict[str, pd.Series]:
        """Return each role's column, as numbers with NaN where it is missing."""
        found = {}
        for role, name in vars(self).items():
            if isinstance(name, str) and role == "groups":
                codes, labels = factorize(frame[name], name)
                _check_precision(labels, name)
                blank = [isinstance(label, str) and not label.strip() for label in labels]
                found[role] = pd.Series(np.where(np.r_[blank, True][codes], np.nan, codes))
            elif isinstance(name, str):
                found[role] = as_numbers(frame[name], name)
        return found

    def sample(
        self,
        values: Columns,
        outcome: Floats,
        treated: Bools,
        covariates: Floats,
        others: Floats,
        names: list[str],
    ) -> Sample:
        """Check the roles' complete ``values``, and put them together with the other arrays."""
        ones = np.ones(len(outcome))
        weights, exposure = (
            self._positive(role, values[role].to_numpy()) if role in values else ones
            for role in ("weights", "exposure")
        )
        propensity = None
        if self.propensity is not None:
            known = values["propensity"].to_numpy() if "propensity" in values else self.propensity
            propensity = require_probabilities(
                np.full(len(ones), known), f"The propensity {self.propensity!r}"
            )
        groups = pd.factorize(values["groups"])[0] if "groups" in values else None
        return Sample(
            require_finite(outcome / exposure, "the outcome over the exposure"),
            treated,
            covariates,
            others,
            weights / weights.mean(),
            exposure / exposure.mean(),
            propensity,
            groups,
            tuple(names),
        )

    def _positive(self, role: str, values: Floats) -> Floats:
        name = getattr(self, role)
        if count := np.count_nonzero(require_finite(values, name) <= 0):
            cause = "negative" if role == "weights" else "zero or negative"
            raise InputError(
                f"The {role} column {name!r} is {cause} in {count:,} of the rows. Correct those "
                "values or drop the rows; it takes the amount itself, not its logarithm."
            )
        return values


ROLES = tuple(field.name for field in fields(Roles))


def _check_precision(labels: pd.Index, name: str) -> None:
    """Past 2^53 in double precision, or 2^24 in single, neighbouring IDs are one number."""
    if labels.dtype.kind == "f" and len(labels):
        largest = np.abs(labels.to_numpy()).max()
        if np.spacing(largest) > 1:
            warn(
                f"The clusters {name!r} are floats as large as {largest:.3g}, which cannot hold "
                "such IDs exactly, so different clusters may have merged. Read the column as text."
            )


def require_probabilities(values: Floats, label: str) -> Floats:
    """Refuse propensities that leave someone no chance of one arm."""
    if count := np.count_nonzero(~((values > 1e-12) & (values < 1 - 1e-12))):
        raise InputError(
            f"{label} is not strictly between 0 and 1 in {count:,} of the rows. Pass each row's "
            "probability of being treated, and drop rows that could receive only one arm."
        )
    return values
