"""How much each person gains."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rcstat.design.selection import Selection
from rcstat.inference.forecast import Forecaster
from rcstat.inference.scales import scale_name
from rcstat.numerics.arrays import Floats
from rcstat.results.estimates import Estimates


@dataclass(frozen=True, repr=False)
class PredictionResults:
    """Predictions with their uncertainty, from ``get_prediction``."""

    _forecaster: Forecaster
    _covariates: Floats
    _selection: Selection
    _which: Any

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``predicted``, ``se``, ``ci_lower``, ``ci_upper`` and ``extrapolated``.

        The last is True for rows whose index is outside its range in training.
        """
        estimate = self._forecaster.estimate
        table = pd.DataFrame(self._forecaster.intervals(self._covariates, self._which, alpha))
        index = estimate.index(self._covariates)
        table["extrapolated"] = 1.0 * ((index < estimate.span[0]) | (index > estimate.span[1]))
        table = self._selection.spread(table)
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


class Predictions(Estimates):
    """The part of the results that scores people."""

    def predict(self, newdata: Any = None, which: Any = "log_ratio") -> Any:
        """Predict the treatment's effect on each row.

        Parameters
        ----------
        newdata : DataFrame, optional
            It needs only the formula's columns. A Dask frame gives a lazy Dask Series. The default
            is the rows used in the fit.
        which : str or function
            ``"log_ratio"``, ``"ratio"`` (mu1 / mu0), ``"relative_change"`` (the ratio less 1),
            ``"normalized"`` ((mu1 - mu0) / (mu1 + mu0)), ``"index"`` (X'beta), ``"difference"``
            (mu1 - mu0, in the outcome's units), or a relative contrast function ``h(mu1, mu0)``.

        Returns
        -------
        Series
            On the input's index, and missing just where an input is.
        """
        name = scale_name(which)
        if hasattr(newdata, "map_partitions"):
            from rcstat.results.partitions import predict_partitions

            return predict_partitions(self._study, self._forecaster, newdata, which)
        covariates, selection = self.model._covariates(newdata, "predict")
        values = self._forecaster.predict(covariates, which)
        return selection.spread(pd.Series(values, name=name, copy=False))

    def get_prediction(self, newdata: Any = None, which: Any = "log_ratio") -> PredictionResults:
        """As ``predict``, with intervals that carry the uncertainty in both beta and the link."""
        scale_name(which)
        covariates, selection = self.model._covariates(newdata, "get_prediction")
        return PredictionResults(self._forecaster, covariates, selection, which)
