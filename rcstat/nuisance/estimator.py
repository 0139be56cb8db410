"""A user's scikit-learn estimator as a nuisance learner."""

from typing import Any

import numpy as np

from rcstat.exceptions import InputError
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, standardise


class EstimatorLearner:
    """Fits a fresh copy of the estimator within each arm, on standardised columns."""

    def __init__(self, task: Task, estimator: Any) -> None:
        self._task, self._estimator = task, estimator
        self._columns = standardise(task.columns)
        self.name = type(estimator).__name__
        self._classifies = hasattr(estimator, "predict_proba")
        if self._classifies and not task.binary:
            raise InputError(
                f"The outcome learner {self.name} is a classifier, but the outcome is not binary. "
                "Pass a regressor."
            )
        if not self._classifies and _is_classifier(estimator):
            raise InputError(
                f"{self.name} gives classes and no probabilities. Pass a classifier that has "
                "predict_proba, or wrap this one in sklearn.calibration.CalibratedClassifierCV."
            )

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        arms = self._task.by_arm(train)
        means = np.array([self._fit_predict(rows, test, seed) for rows in arms], dtype=float)
        if not np.isfinite(means).all():
            raise InputError(
                f"The learner {self.name} predicted missing or infinite values. Regularise it, or "
                "use nuisance='auto'."
            )
        return Prediction(means)

    def _fit_predict(self, train: Ints, test: Ints, seed: int) -> Floats:
        target = self._task.target[train]
        if np.ptp(target) == 0:
            return np.full(len(test), target[0])
        model = _seeded_copy(self._estimator, seed)
        labels = target.astype(int) if self._classifies else target
        try:
            model.fit(self._columns[train], labels, **self._weight_argument(train))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The learner {self.name} failed on a training split of {len(train)} rows: "
                f"{error}. Change its settings, or use nuisance='auto'."
            ) from error
        if self._classifies:
            return model.predict_proba(self._columns[test])[:, 1]
        return np.ravel(model.predict(self._columns[test]))

    def _weight_argument(self, train: Ints) -> dict[str, Floats]:
        # A learner that takes no weights still estimates the conditional mean, less precisely.
        from sklearn.utils.validation import has_fit_parameter

        weights = self._task.weights[train]
        if np.ptp(weights) > 0 and has_fit_parameter(self._estimator, "sample_weight"):
            return {"sample_weight": weights}
        return {}


def _is_classifier(estimator: Any) -> bool:
    from sklearn.base import BaseEstimator, is_classifier

    return isinstance(estimator, BaseEstimator) and is_classifier(estimator)


def _seeded_copy(estimator: Any, seed: int) -> Any:
    """Copy an estimator, and seed whatever in it the user left unseeded."""
    from sklearn.base import clone

    model = clone(estimator, safe=False)
    parameters = model.get_params(deep=True) if hasattr(model, "get_params") else {}
    # Splitters such as KFold(shuffle=True) hold a seed that get_params does not list.
    for part in (model, *parameters.values()):
        if getattr(part, "random_state", seed) is None:
            part.random_state = seed
    unseeded = [k for k, v in parameters.items() if k.endswith("random_state") and v is None]
    return model.set_params(**dict.fromkeys(unseeded, seed)) if unseeded else model
