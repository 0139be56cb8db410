"""R's way in. ``python -m rcstat.r script.R`` runs a script that uses the R package."""

from typing import Any

__all__ = ["rc_fit"]


def rc_fit(formula: Any, treatment: Any, data: Any, **arguments: Any) -> Any:
    """Call the R package's ``rc_fit`` through rpy2.

    Parameters
    ----------
    formula : str or R formula
    data : R data frame
    **arguments
        Those of ``rc_fit``, as R objects, or as Python or NumPy scalars, lists and dicts.

    Returns
    -------
    An R object of class ``rcstat_fit``. The R package is attached, so its methods work on it.
    """
    from rcstat.r.embedding import fit_in_r

    return fit_in_r(formula, treatment, data, arguments)
