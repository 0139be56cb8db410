"""The arguments of a fit, checked."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.columns import as_numbers
from rcstat.design.frame import align
from rcstat.design.reading import Training
from rcstat.design.roles import require_probabilities
from rcstat.design.selection import Selection
from rcstat.estimation.fit import FitOptions
from rcstat.estimation.index import LinkOptions
from rcstat.estimation.link_step import SOLVERS
from rcstat.estimation.methods import METHODS
from rcstat.exceptions import InputError, require_choice, require_count, require_flag
from rcstat.nuisance.spec import LEARNER_NAMES, Nuisance, ready_predictions
from rcstat.numerics.arrays import Floats


def check_options(
    training: Training,
    method: str = "three_split",
    nuisance: Any = "auto",
    monotone: bool = True,
    n_repeats: int | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    solver: str = "newton",
    progress: bool = True,
) -> FitOptions:
    """Check the arguments of ``RCModel.fit``."""
    require_choice("method", method, tuple(METHODS))
    require_choice("solver", solver, tuple(SOLVERS))
    return FitOptions(
        method,
        _nuisance(nuisance, training.selection),
        LinkOptions(require_flag("monotone", monotone), solver),
        None if n_repeats is None else require_count("n_repeats", n_repeats, 1),
        check_seed(random_state),
        check_jobs(n_jobs),
        require_flag("progress", progress),
    )


def check_seed(random_state: Any) -> int:
    """Turn a ``random_state`` into one seed."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return require_count("random_state", random_state, 0)


def check_jobs(n_jobs: Any) -> int | None:
    """Check joblib's ``n_jobs``, in which -1 means every core."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, int | float) and n_jobs < 0:
        return -require_count("n_jobs", -n_jobs, 1)
    return require_count("n_jobs", n_jobs, 1)


def _nuisance(nuisance: Any, selection: Selection) -> Nuisance:
    if isinstance(nuisance, str):
        require_choice("nuisance", nuisance, LEARNER_NAMES)
        return Nuisance(propensity=nuisance, outcome=nuisance)
    if not isinstance(nuisance, Nuisance):
        raise InputError(
            f"nuisance is a {type(nuisance).__name__}. Pass a learner's name, or put estimators "
            "in rcstat.Nuisance(propensity=..., outcome=...)."
        )
    ready = {
        name: for_used_rows(values, selection, f"Nuisance({name}=...)")
        for name, values in ready_predictions(nuisance).items()
    }
    if "propensity" in ready:
        require_probabilities(ready["propensity"], "Nuisance(propensity=...)")
    for name in ready.keys() - {"propensity"}:
        if ready[name].mean() <= 0:
            raise InputError(
                f"Nuisance({name}=...) is negative on average. Pass means in the outcome's units."
            )
    return replace(nuisance, **ready)


def for_used_rows(values: Any, selection: Selection, label: str) -> Floats:
    """Take one finite number for each used row from a number, or from values for all rows."""
    n = len(selection.rows)
    if np.ndim(values) == 0:
        values = np.full(n, values)
    if np.shape(values)[0] == n < len(selection.index) and not isinstance(values, pd.Series):
        column = align(values, selection.used_index, label)
    elif isinstance(values, pd.Series) and values.index.equals(selection.used_index):
        column = values
    else:
        column = align(values, selection.index, label).iloc[selection.rows]
    numbers = as_numbers(column, label).to_numpy(copy=True)
    if count := np.count_nonzero(~np.isfinite(numbers)):
        raise InputError(f"{label} is missing or infinite in {count:,} of the rows. Fill them in.")
    return numbers
