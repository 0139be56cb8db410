"""Who gains most from a treatment, in relative terms, and who should get it.

Start from ``RCModel.from_formula``.
"""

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
from rcstat.version import __version__ as __version__

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "InputError",
    "Nuisance",
    "RCArmsResults",
    "RCModel",
    "RCPooledResults",
    "RCRegularizedResults",
    "RCResults",
    "RCShrunkResults",
    "RCStatError",
    "RCStatWarning",
    "WeakSignalWarning",
    "baselines",
    "compare",
    "datasets",
    "load",
    "pool",
    "simulation",
    "summary_table",
]
