"""Saved models. docs/file-format.md describes the file."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rcstat.model import RCModel
from rcstat.results import RCResults
from rcstat.storage.archive import read
from rcstat.storage.document import restore


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Callable[..., Any]] | None = None
) -> RCResults:
    """Open a model that ``RCResults.save`` wrote. No code from the file is run.

    Parameters
    ----------
    functions
        Your own functions that the formula calls, by the names that it uses for them.
    """
    record, forecaster, options = restore(read(Path(path)), functions or {}, str(path))
    model = RCModel._of(record.study, None, record.facts.formula)
    return RCResults(model, record, forecaster, options)
