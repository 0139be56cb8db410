"""Other packages' uplift learners, as contestants in ``compare``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.sample import Sample
from rcstat.exceptions import InputError
from rcstat.numerics.arrays import Floats


@dataclass(frozen=True)
class Learner:
    """An unfitted ``estimator`` in EconML's style, or in scikit-learn's with a ``treatment``."""

    name: str
    estimator: Any

    @classmethod
    def checked(cls, name: str, estimator: Any) -> "Learner":
        """Refuse anything else."""
        predicts = hasattr(estimator, "effect") or hasattr(estimator, "predict")
        if isinstance(estimator, type) or not (predicts and hasattr(estimator, "fit")):
            raise InputError(
                f"The method {name!r} is not a learner. Pass an object with fit(X, y, treatment) "
                "and predict(X), or with EconML's fit(Y, T, X=X) and effect(X)."
            )
        return cls(name, estimator)

    def differences(self, train: Sample, test: Sample) -> Floats:
        """Fit a copy, and predict. It sees the terms and the confounders, and 1 for the treated."""
        from sklearn.base import clone

        estimator = clone(self.estimator, safe=False)
        x, new = (pd.DataFrame(each.adjusters, columns=_plain(each)) for each in (train, test))
        y, treatment, weights = (
            train.outcome.copy(),
            1 * train.treated,
            train.weights * train.exposure,
        )
        further = {"sample_weight": weights} if np.ptp(weights) > 1e-12 else {}
        predict: Callable[[Any], Any]
        try:
            if hasattr(estimator, "effect"):
                estimator.fit(y, treatment, X=x, **further)
                predict = estimator.effect
            else:
                estimator.fit(x, y=y, treatment=treatment, **further)
                predict = estimator.predict
            found = np.asarray(predict(new), dtype=float).reshape(len(new))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The method {self.name!r} failed: {error}. It must take the treatment, and any "
                "sample_weight, and predict one difference for each row."
            ) from error
        if not np.isfinite(found).all():
            raise InputError(f"The method {self.name!r} predicted missing or infinite values.")
        return found


def _plain(sample: Sample) -> list[str]:
    """Boosters refuse the brackets in a level's name."""
    names = ["".join(c if c.isalnum() else "_" for c in name) for name in sample.names]
    return [name if names.count(name) == 1 else f"{name}_{k}" for k, name in enumerate(names)]
