"""How much each person gains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rcstat.design.setup import Setup
from rcstat.fitted.fit import Fit
from rcstat.frames.selection import Selection
from rcstat.inference.effect_model import EffectModel, Predictor
from rcstat.inference.scales import scale_name
from rcstat.numerics.arrays import Floats


@dataclass(frozen=True, repr=False)
class PredictionResults:
    """Predictions with their uncertainty, from ``get_prediction``."""

    _model: EffectModel
    _covariates: Floats
    _selection: Selection
    _which: Any

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``predicted``, ``se``, ``ci_lower``, ``ci_upper`` and ``extrapolated``.

        The last is True for rows whose index is outside its range in training.
        """
        estimate = self._model.estimate
        table = pd.DataFrame(self._model.intervals(self._covariates, self._which, alpha))
        index = self._model.predict(self._covariates, "index")
        table["extrapolated"] = 1.0 * ((index < estimate.span[0]) | (index > estimate.span[1]))
        table = self._selection.on_index(table)
        return table.assign(extrapolated=table["extrapolated"] == 1)

    @property
    def predicted(self) -> pd.Series:
        """The predictions."""
        return self.summary_frame()["predicted"]

    @property
    def se(self) -> pd.Series:
        """Their standard errors."""
        return self.summary_frame()["se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return their intervals."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]]

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str:
        return self.summary_frame()._repr_html_()


def predict(setup: Setup, models: Sequence[Predictor], newdata: Any, which: Any) -> Any:
    """Return each row's prediction on the input's index: with several arms, one for each."""
    name = scale_name(which)
    covariates, selection = setup.covariates(newdata, "predict")
    columns = [model.predict(covariates, which) for model in models]
    if not setup.study.arms.several:
        return selection.on_index(pd.Series(columns[0], name=name, copy=False))
    table = pd.DataFrame(dict(zip(setup.study.arms.compared[1:], columns, strict=True)))
    return selection.on_index(table.rename_axis(columns="arm"))


def get_prediction(fit: Fit, newdata: Any, which: Any, unseen: str = "raise") -> PredictionResults:
    """Return predictions that can give their intervals."""
    scale_name(which)
    covariates, selection = fit.setup.on_unseen(unseen).covariates(newdata, "get_prediction")
    return PredictionResults(fit.effect_model, covariates, selection, which)
