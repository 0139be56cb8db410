"""The model as a scikit-learn estimator."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from rcstat.exceptions import InputError, require_flag
from rcstat.fitted.options import DEFAULTS
from rcstat.frames.frame import Frame, one_per_row
from rcstat.inference.scales import scale_name
from rcstat.model import RCModel
from rcstat.numerics.arrays import Floats

_OUTCOME, _STATUS, _TREATMENT, _WEIGHTS, _GROUPS = (
    f"_{name}" for name in ("y", "status", "treatment", "sample_weight", "groups")
)


class UpliftRegressor(BaseEstimator):
    """Predicts each row's treatment effect, for pipelines, cross-validation and searches.

    After ``sklearn.set_config(enable_metadata_routing=True)``, the ``treatment`` reaches both
    ``fit`` and ``score``. All arguments are paired with X by position.

    Parameters
    ----------
    terms
        A formula's right side, over X's columns. An array's are x1, x2, and so on. The default is
        every column that no other argument names.
    which
        The scale of ``predict``, as in ``RCResults.predict``.
    shrink
        Whether to use ``RCResults.shrink``.
    confounders, treated, control, higher_is_better, propensity, missing, horizon, estimand
        As in ``RCModel.from_formula``. With a ``horizon``, y has two columns: time and status.
    method, nuisance, monotone, random_state
        As in ``RCModel.fit``.

    Attributes
    ----------
    results_
        The fit, with its summary and its rules.
    """

    __metadata_request__fit = {"treatment": True}  # noqa: RUF012
    __metadata_request__score = {"treatment": True}  # noqa: RUF012

    def __init__(
        self,
        terms: str = ".",
        *,
        which: Any = "difference",
        shrink: bool = False,
        confounders: Any = None,
        treated: Any = None,
        control: Any = None,
        higher_is_better: bool | None = None,
        propensity: Any = None,
        missing: str = "drop",
        horizon: float | None = None,
        estimand: str | None = None,
        method: str = DEFAULTS.method,
        nuisance: Any = DEFAULTS.nuisance,
        monotone: bool = DEFAULTS.monotone,
        random_state: Any = DEFAULTS.random_state,
    ) -> None:
        self.terms = terms
        self.which = which
        self.shrink = shrink
        self.confounders = confounders
        self.treated = treated
        self.control = control
        self.higher_is_better = higher_is_better
        self.propensity = propensity
        self.missing = missing
        self.horizon = horizon
        self.estimand = estimand
        self.method = method
        self.nuisance = nuisance
        self.monotone = monotone
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any, treatment: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> "UpliftRegressor":
        """Fit the model. ``groups`` are clusters."""
        scale_name(self.which)
        shrinks = require_flag("shrink", self.shrink)
        data = self._study(self._table(X, reset=True), y, treatment, sample_weight, groups)
        names = ("confounders", "treated", "control", "higher_is_better", "propensity", "missing")
        given = {name: getattr(self, name) for name in (*names, "horizon", "estimand")}
        given |= {
            role: name
            for role, name in (("weights", _WEIGHTS), ("groups", _GROUPS))
            if name in data
        }
        left = _OUTCOME if self.horizon is None else f"Surv({_OUTCOME}, {_STATUS})"
        arguments = {name: value for name, value in given.items() if value is not None}
        model = RCModel.from_formula(f"{left} ~ {self.terms}", _TREATMENT, data, **arguments)
        results = model.fit(
            self.method,
            self.nuisance,
            self.monotone,
            random_state=self.random_state,
            progress=False,
        )
        self.results_ = results.shrink() if shrinks else results
        self._roles = [name for name in (_WEIGHTS, _GROUPS) if name in data]
        return self

    def predict(self, X: Any) -> Floats:
        """Return each row's effect (n,), or with several arms each one's (n, K - 1)."""
        check_is_fitted(self)
        return self.results_.predict(self._table(X, reset=False), self.which).to_numpy()

    def score(
        self, X: Any, y: Any, treatment: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> float:
        """Return the Qini coefficient of the predicted difference, averaged over the arms."""
        check_is_fitted(self)
        data = self._study(self._table(X, reset=False), y, treatment, sample_weight, groups)
        if sample_weight is not None and _WEIGHTS not in self._roles:
            raise InputError("The fit had no sample_weight. Pass it to both fit and score.")
        defaults = {_WEIGHTS: 1.0, _GROUPS: np.arange(len(data))}
        data = data.assign(**{name: defaults[name] for name in self._roles if name not in data})
        estimates = self.results_.qini(data)["estimate"]
        return float(estimates[estimates.index.get_level_values(-1) == "qini"].mean())

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        if not hasattr(X, "columns"):
            X = X.toarray() if issparse(X) else np.asarray(X)
            if X.ndim != 2:
                raise InputError("X must have two dimensions: a row for each person.")
        validate_data(self, X, reset=reset, skip_check_array=True)
        if not hasattr(self, "feature_names_in_"):
            names = [f"x{k + 1}" for k in range(X.shape[1])]
            return pd.DataFrame(np.asarray(X), columns=names).infer_objects()
        frame = Frame(X if hasattr(X, "columns") else pd.DataFrame(X, None, self.feature_names_in_))
        return pd.DataFrame({name: frame[name] for name in frame.names})

    def _study(
        self, table: pd.DataFrame, y: Any, treatment: Any, weights: Any, groups: Any
    ) -> pd.DataFrame:
        if treatment is None:
            raise InputError(
                "Each row's treatment is needed. In a pipeline or a search, pass treatment= after "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        columns = {_OUTCOME: y, _TREATMENT: treatment, _WEIGHTS: weights, _GROUPS: groups}
        if self.horizon is not None:
            if np.shape(y)[1:] != (2,):
                raise InputError("With a horizon, y must have two columns: time and status.")
            columns[_OUTCOME], columns[_STATUS] = (own for _, own in pd.DataFrame(y).items())
        for name, values in columns.items():
            if values is not None:
                values = values.array if isinstance(values, pd.Series) else values
                values = values.to_numpy() if isinstance(values, pd.DataFrame) else values
                table[name] = one_per_row(values, table.index, name.lstrip("_"))
        return table
