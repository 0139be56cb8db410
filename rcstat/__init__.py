"""Who gains most from a treatment, in relative terms, and who should get it.

Start from ``RCModel.from_formula``.
"""

from typing import TYPE_CHECKING, Any

from rcstat import baselines, datasets, simulation
from rcstat.comparison import compare
from rcstat.exceptions import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    RCStatError,
    RCStatWarning,
    WeakSignalWarning,
)
from rcstat.model import RCModel, load
from rcstat.nuisance.spec import Nuisance
from rcstat.results.arms import RCArmsResults
from rcstat.results.pooled import RCPooledResults, pool
from rcstat.results.regularized import RCRegularizedResults
from rcstat.results.results import RCResults, RCShrunkResults
from rcstat.results.table import summary_table
from rcstat.results.tree import PolicyTree
from rcstat.version import __version__ as __version__

if TYPE_CHECKING:
    from rcstat.uplift import UpliftRegressor

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "Nuisance",
    "PolicyTree",
    "RCArmsResults",
    "RCModel",
    "RCPooledResults",
    "RCRegularizedResults",
    "RCResults",
    "RCShrunkResults",
    "RCStatError",
    "RCStatWarning",
    "UpliftRegressor",
    "WeakSignalWarning",
    "baselines",
    "compare",
    "datasets",
    "load",
    "pool",
    "simulation",
    "summary_table",
]


def __getattr__(name: str) -> Any:
    """scikit-learn is slow to import, so its estimator is loaded when it is asked for."""
    if name != "UpliftRegressor":
        raise AttributeError(f"module 'rcstat' has no attribute {name!r}")
    from rcstat.uplift import UpliftRegressor

    return UpliftRegressor
