"""Tests of linear hypotheses, stated and returned as in statsmodels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from rcstat.estimation.index import unit
from rcstat.estimation.slope import Slopes
from rcstat.exceptions import InputError, listed
from rcstat.inference import direction
from rcstat.inference.reference import Reference
from rcstat.numerics.arrays import Floats


def constraints(hypothesis: Any, names: list[str]) -> tuple[Floats, Floats]:
    """Read text, a matrix R or a pair ``(R, q)`` as the hypothesis ``R beta = q``."""
    if isinstance(hypothesis, pd.Series | pd.DataFrame):
        table = hypothesis.to_frame().T if hypothesis.ndim == 1 else hypothesis
        named = set(table.columns) <= set(names)
        hypothesis = (table.reindex(columns=names, fill_value=0) if named else table).to_numpy()
    if isinstance(hypothesis, tuple) and all(isinstance(each, str) for each in hypothesis):
        hypothesis = list(hypothesis)
    if isinstance(hypothesis, tuple) and len(hypothesis) == 2 and np.ndim(hypothesis[1]) == 0:
        hypothesis = hypothesis[0], np.full(len(np.atleast_2d(hypothesis[0])), hypothesis[1])
    try:
        found = DesignInfo(names).linear_constraint(hypothesis)
    except (PatsyError, ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(
            f"Cannot read the hypothesis: {getattr(error, 'message', error)}. Write it as 'a = b' "
            f"or 'a = 0, b = 0' with the names {listed(names)}, or as a matrix with {len(names)} "
            "columns."
        ) from error
    matrix = found.coefs
    constants = found.constants[:, 0]
    if not (np.isfinite(matrix).all() and np.isfinite(constants).all() and matrix.any(1).all()):
        raise InputError("The hypothesis has an empty or non-finite row. Correct or remove it.")
    return matrix, constants


class WaldTest(ContrastResults):
    """A joint test, with ``statistic``, ``df`` and ``pvalue``."""

    _name = "Wald test"

    def __init__(self, statistic: float, df: int, pvalue: float) -> None:
        super().__init__(statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,))
        self.df = self.df_num = df
        self.pvalue = np.float64(pvalue)

    def summary(self, *_: Any, **__: Any) -> str:
        """Return the test on one line."""
        return f"<{self._name}: chi2={self.statistic:.4g}, df={self.df}, p-value={self.pvalue:.4g}>"

    def __repr__(self) -> str:
        return self.summary()


class AdaptiveTest(WaldTest):
    """Its ``statistic`` is the chi-squared, on one degree of freedom, that has its ``pvalue``."""

    _name = "Adaptive test"


class RiskTest(WaldTest):
    """The test of a trend along the baseline risk, with that score's ``discrimination``."""

    def __init__(self, statistic: float, df: int, pvalue: float, discrimination: float) -> None:
        super().__init__(statistic, df, pvalue)
        self.discrimination = discrimination
        self._name = f"Test along baseline risk (C statistic {discrimination:.3f})"


class TTest(ContrastResults):
    """One test for each row of a hypothesis, with the intervals that invert them."""

    def __init__(
        self, slopes: Slopes, matrix: Floats, constants: Floats, reference: Reference
    ) -> None:
        variances = ((matrix @ direction.direction_covariance(slopes)) * matrix).sum(axis=1)
        statistics = direction.z_statistics(slopes, matrix, constants)
        super().__init__(
            effect=matrix @ unit(slopes.values),
            statistic=statistics,
            sd=np.sqrt(variances.clip(0)),
            distribution="norm",
        )
        reference = reference.along(direction.gradients(slopes, matrix, constants))
        self.distribution = "norm" if reference.t_df is None else "t"
        self.pvalue = np.squeeze(reference.two_sided(statistics))
        self._problem = (slopes, matrix, reference)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the intervals (k, 2)."""
        slopes, matrix, reference = self._problem
        return direction.intervals(slopes, matrix, reference.critical(alpha))


def wald_test(slopes: Slopes, matrix: Floats, constants: Floats, reference: Reference) -> WaldTest:
    """Test all rows of ``R beta = q`` together."""
    return WaldTest(*direction.joint_test(slopes, matrix, constants, reference))


def term_tests(tests: Mapping[str, direction.JointTest]) -> WaldTestResults:
    """Make a table of each term's joint test."""
    table = pd.DataFrame(
        [(test.statistic, test.pvalue, test.df) for test in tests.values()],
        index=list(tests),
        columns=["statistic", "pvalue", "df_constraint"],
    )
    return WaldTestResults(None, "chi2", None, table=table)
