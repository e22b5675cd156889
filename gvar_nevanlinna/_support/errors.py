"""The package's errors and its warning."""

import sys
import warnings
from collections.abc import Sequence
from types import FrameType

# Tracebacks and pickles name the errors by their public path.
_PACKAGE = __name__.partition(".")[0]


class DataError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""

    __module__ = _PACKAGE


class PositivityError(DataError):
    """No positive spectrum describes the data."""

    __module__ = _PACKAGE


class ContradictionError(DataError):
    """A positive spectrum fits the data, but none of those that were assumed."""


class PickError(DataError):
    """No causal Green function takes the given values."""

    __module__ = _PACKAGE


class WorkerError(RuntimeError):
    """The executor lost a worker, so there is no result."""

    __module__ = _PACKAGE


class ReliabilityWarning(UserWarning):
    """The error bars of a result may be too small."""

    __module__ = _PACKAGE


def warn(message: str) -> None:
    """Issue a `ReliabilityWarning` that points at the caller's own code."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(f"{_PACKAGE}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReliabilityWarning, stacklevel=level)


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
