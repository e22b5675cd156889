"""The package's errors and its warning."""

import sys
import warnings
from collections.abc import Sequence
from types import FrameType


class DataError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class PositivityError(DataError):
    """No positive spectrum describes the data."""


class PickError(DataError):
    """No causal Green function takes the given values."""


class WorkerError(RuntimeError):
    """The executor lost a worker, so there is no result."""


class ReliabilityWarning(UserWarning):
    """The error bars of a result may be too small."""


def warn(message: str) -> None:
    """Issue a `ReliabilityWarning` that points at the caller's own code."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReliabilityWarning, stacklevel=level)


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
