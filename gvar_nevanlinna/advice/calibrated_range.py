"""The range in which the errors were calibrated (docs/calibration.md), and warnings outside it."""

import numpy as np

from .._support.errors import warn
from .._support.types import Floats
from ..data.measurement import Measurement

# In lattice units. Below it, errors were half the peak or more.
SMALLEST_EPSILON = 0.01
# Above it, errors were as large as the density.
LARGEST_OMEGA = 3.0
# Above it, so were they.
LARGEST_NOISE = 0.1
# The fewest in the main study; lower would warn less, on less evidence.
FEWEST_SAMPLES = 25
# Likewise; with four the errors nearly doubled.
FEWEST_TIMES = 5


def warn_outside_calibration(
    measurement: Measurement, omega: Floats | None = None, epsilon: Floats | float = np.inf
) -> None:
    basis = measurement.basis
    if len(basis.times):
        smallest, largest = (
            SMALLEST_EPSILON * basis.energy_unit,
            LARGEST_OMEGA / (basis.step * basis.spacing),
        )
        if basis.whole_axis:  # its families go down to the same width as data in frequency
            smallest = min(smallest, basis.resolved_range[0] / 10)
    else:
        smallest, largest = basis.resolved_range[0] / 10, basis.resolved_range[1]
    signal = np.max(np.abs(measurement.mean) / np.sqrt(np.diag(measurement.covariance)))
    centre = basis.centre
    measured = f"|omega - {centre:.3g}|" if centre else "omega"
    distance = 0.0 if omega is None else np.abs(omega - centre).max()
    limits = {
        f"epsilon is below {smallest:.3g}": np.min(epsilon) < smallest * (1 - 1e-9),
        f"{measured} is above {largest:.3g}": distance > largest * (1 + 1e-9),
        f"every datum has an error above {LARGEST_NOISE:.0%}": signal < 1 / LARGEST_NOISE,
        f"there are fewer than {FEWEST_SAMPLES} samples": (
            measurement.nconfig < FEWEST_SAMPLES and not measurement.nconfig_inferred
        ),
        f"there are fewer than {FEWEST_TIMES} times": 0 < len(basis.times) < FEWEST_TIMES,
    }
    crossed = [text for text, is_crossed in limits.items() if is_crossed]
    if crossed:
        warn(
            f"This is outside the range in which the errors were calibrated: {'; '.join(crossed)}. "
            "Check them with mock.closure_test, or use bounds."
        )
