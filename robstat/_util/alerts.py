"""Warnings that point at the user's line, however deep they arise."""

import inspect
import os
import warnings

from robstat import exceptions

_PACKAGE = os.path.dirname(exceptions.__file__) + os.sep


def depth_of_caller() -> int:
    """How many frames lie between this function's caller and the first one outside robstat."""
    frame, depth = inspect.currentframe(), -1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return depth


def warn(warning: exceptions.RobstatWarning) -> None:
    """Raise a warning in the name of the code that called robstat."""
    warnings.warn(str(warning), type(warning), stacklevel=depth_of_caller() + 1)
