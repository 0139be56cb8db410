"""Other ways to rank people, behind the same interface as ``RCModel``.

Examples
--------
>>> from rcstat.simulation import scenario
>>> data = scenario("O2+PS2").sample(500)
>>> fit = EARL.from_formula("y ~ x1 + x2 + x3 + x4", treatment="T", data=data).fit()
>>> int(fit.recommend(budget=0.1).sum())
50
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from rcstat.baselines.estimators import ESTIMATORS, Fitted
from rcstat.exceptions import InputError
from rcstat.inference.scales import relative_scale, scale_name
from rcstat.nuisance.spec import Nuisance
from rcstat.numerics.threads import one_thread
from rcstat.policy.rule import Candidates, make_rule
from rcstat.policy.trial import held_out_nuisances
from rcstat.results.options import check_options
from rcstat.specification import Specification

__all__ = ["EARL", "BaselineResults", "DeltaLearning", "LogLinearRatio", "QLearning"]


@dataclass(frozen=True, repr=False)
class BaselineResults:
    """A fitted baseline. It predicts and recommends, and makes no tests."""

    model: Specification
    _fitted: Fitted

    @property
    def params(self) -> pd.Series:
        """The coefficients of the method's own linear score."""
        return pd.Series(self._fitted.coefs, self.model.exog_names, copy=True)

    def predict(self, newdata: Any = None, which: Any = "log_ratio") -> pd.Series:
        """Predict a relative contrast, as ``RCResults.predict`` does."""
        if (name := scale_name(which)) in ("index", "difference"):
            raise InputError(f"A baseline cannot predict which={name!r}. Use a relative contrast.")
        covariates, selection = self.model._covariates(newdata, "predict")
        values = relative_scale(which)(self._fitted.log_ratio(covariates))
        return selection.spread(pd.Series(values, name=name))

    def recommend(self, newdata: Any = None, budget: float | None = None) -> pd.Series:
        """Recommend an arm for each row, as ``RCResults.recommend`` does."""
        study = self.model._study
        covariates, selection = self.model._covariates(newdata, "recommend")
        rule = make_rule(study.higher_is_better, len(covariates), budget)
        benefit = rule.sign * self._fitted.log_ratio(covariates)
        chosen = rule.choose(Candidates.of(benefit))
        return study.arms.labels(chosen, selection)

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results for {self.model.endog_names}>"


class _Baseline(Specification):
    _key: ClassVar[str]

    def fit(self, nuisance: str | Nuisance = "auto", random_state: Any = 0) -> BaselineResults:
        """Fit the baseline. Any nuisances that it needs are those of ``RCModel.fit``."""
        training = self._rows("fit")
        sample = training.sample
        options = check_options(training, nuisance=nuisance, random_state=random_state)
        with one_thread():
            fitted = ESTIMATORS[self._key](sample, lambda: held_out_nuisances(sample, options))
        return BaselineResults(self, fitted)


class QLearning(_Baseline):
    """Linear regression of the outcome on the covariates and their interactions with treatment."""

    _key = "q_learning"


class DeltaLearning(_Baseline):
    """A doubly robust single-index model of the difference, divided by a model of the total."""

    _key = "delta_learning"


class EARL(_Baseline):
    """Efficient augmentation and relaxation learning: a linear rule with the logistic loss.

    Its score stands in for the log ratio, as in the paper. It ranks well, but is shrunk.
    """

    _key = "earl"


class LogLinearRatio(_Baseline):
    """A doubly robust, efficiently weighted model in which the log ratio is linear."""

    _key = "log_linear"
