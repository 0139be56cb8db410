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

from rcstat.baselines.estimators import ESTIMATORS, Fitted, Ranker
from rcstat.design.setup import Setup
from rcstat.distributed.routes import predict, recommend
from rcstat.fitted.options import DEFAULTS, FitArguments
from rcstat.nuisance.arms import cross_fit
from rcstat.nuisance.censoring import with_pseudo_outcome
from rcstat.nuisance.spec import Nuisance
from rcstat.numerics.threads import one_thread
from rcstat.policy.rule import RuleArguments
from rcstat.specification import Specification

__all__ = ["EARL", "BaselineResults", "DeltaLearning", "LogLinearRatio", "QLearning"]


@dataclass(frozen=True, repr=False)
class BaselineResults:
    """A fitted baseline. It predicts and recommends, and makes no tests."""

    model: Specification
    _setup: Setup
    _fitted: Fitted

    @property
    def params(self) -> pd.Series:
        """The coefficients of the method's own linear score."""
        return pd.Series(self._fitted.coefs, self.model.exog_names, copy=True)

    def predict(self, newdata: Any = None, which: Any = "log_ratio") -> pd.Series:
        """Predict a relative contrast, as ``RCResults.predict`` does."""
        return predict(self._setup, [Ranker(self._fitted.log_ratio)], newdata, which)

    def recommend(self, newdata: Any = None, budget: float | None = None) -> pd.Series:
        """Recommend an arm for each row, as ``RCResults.recommend`` does."""
        ranker = Ranker(self._fitted.log_ratio)
        return recommend(self._setup, [ranker], newdata, RuleArguments(budget))

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results for {self.model.endog_names}>"


class _Baseline(Specification):
    _key: ClassVar[str]

    def fit(
        self,
        nuisance: str | Nuisance = DEFAULTS.nuisance,
        random_state: Any = DEFAULTS.random_state,
    ) -> BaselineResults:
        """Fit the baseline. Any nuisances that it needs are those of ``RCModel.fit``."""
        self._setup.study.require_terms()
        self._setup.require_two_arms(type(self).__name__)
        self._setup.require_unpenalised()
        training = self._setup.rows("fit")
        options = FitArguments(nuisance=nuisance, random_state=random_state).checked(training)
        sample, _ = with_pseudo_outcome(training.sample, options.nuisance, options.seed)
        with one_thread():
            fitted = ESTIMATORS[self._key](
                sample, lambda: cross_fit(sample, options.nuisance, options.seed)
            )
        return BaselineResults(self, self._setup, fitted)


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
