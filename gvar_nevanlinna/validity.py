"""The range in which the errors were calibrated, and the warnings outside it."""

import numpy as np

from ._types import Floats
from .data.measurement import Measurement
from .errors import warn


def warn_outside_calibration(
    measurement: Measurement, omega: Floats, epsilon: Floats, nboot: int
) -> None:
    pass
