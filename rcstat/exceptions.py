"""The errors and warnings that rcstat raises."""

import os
import sys
import warnings
from types import FrameType


class RCStatError(Exception):
    """Base of every error that rcstat raises."""


class InputError(RCStatError, ValueError):
    """The data or the arguments cannot be used. The message gives the cause and the remedy."""


class RCStatWarning(UserWarning):
    """Base of every warning that rcstat gives."""


class DataWarning(RCStatWarning):
    """Something in the data makes the results less reliable."""


class ConvergenceWarning(RCStatWarning):
    """An optimiser stopped before it reached a minimum."""


def warn(message: str, category: type[RCStatWarning] = DataWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
