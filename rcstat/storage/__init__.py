"""Saved models. docs/file-format.md describes the file."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from rcstat.model import RCModel
from rcstat.results import RCResults
from rcstat.storage.archive import unpack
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
    with Path(path).expanduser().open("rb") as file:
        return load_file(file, str(path), functions or {})


def load_file(file: BinaryIO, name: str, functions: Mapping[str, Any]) -> RCResults:
    """Open a model from a binary file object."""
    record, forecaster, options = restore(unpack(file, name), functions, name)
    model = RCModel._of(record.study, None, record.facts.formula)
    return RCResults(model, record, forecaster, options)
