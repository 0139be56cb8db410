"""The results of a fit. Its methods are grouped by the question that they answer."""

import os
from pathlib import Path

from rcstat.results.figures import Figures


class RCResults(Figures):
    """A fitted relative contrast model, from :meth:`RCModel.fit` or :func:`rcstat.load`.

    Attributes
    ----------
    params, bse : Series
        Beta at length 1, in the columns' own units, and its standard errors.
    slopes, slopes_bse : Series
        The average change in the log ratio per unit of each column, and its standard errors.
    tvalues, pvalues : Series
        The test that each slope, and so each coefficient, is zero.
    nobs : int
    converged : bool
    model : RCModel
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, without its training rows, to a file that :func:`rcstat.load` opens."""
        from rcstat.storage.archive import pack, write
        from rcstat.storage.document import describe

        write(Path(path), pack(describe(self._record, self._forecaster, self._options)))
