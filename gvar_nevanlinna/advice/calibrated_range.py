"""The range in which the errors were calibrated (docs/calibration.md), and warnings outside it."""

import numpy as np

from .._support.errors import warn
from .._support.types import Floats
from ..data.measurement import Measurement
from ..data.times.time_slices import TimeSlices

# Above it, errors were as large as the density.
LARGEST_NOISE = 0.1
# The fewest in the main study; lower would warn less, on less evidence.
FEWEST_SAMPLES = 25
# Likewise; with four the errors nearly doubled.
FEWEST_TIMES = 5


def warn_outside_calibration(
    measurement: Measurement, omega: Floats | None = None, epsilon: Floats | float = np.inf
) -> None:
    model, signal = measurement.model, measurement.signals.max()
    (smallest, largest), centre = model.calibrated, model.axis.centre
    measured = f"|omega - {centre:.3g}|" if centre else "omega"
    distance = 0.0 if omega is None else np.abs(omega - centre).max()
    # No width at all is asked only under an assumption, with which it was calibrated too.
    narrowest = np.min(epsilon, where=np.asarray(epsilon) > 0, initial=np.inf)
    limits = {
        f"epsilon is below {smallest:.3g}": narrowest < smallest * (1 - 1e-9),
        f"{measured} is above {largest:.3g}": distance > largest * (1 + 1e-9),
        f"every datum has an error above {LARGEST_NOISE:.0%}": signal < 1 / LARGEST_NOISE,
        f"there are fewer than {FEWEST_SAMPLES} samples": (
            measurement.nconfig < FEWEST_SAMPLES and not measurement.nconfig_inferred
        ),
        f"there are fewer than {FEWEST_TIMES} times": isinstance(model, TimeSlices)
        and len(model.times) < FEWEST_TIMES,
    }
    crossed = [text for text, is_crossed in limits.items() if is_crossed]
    if crossed:
        warn(
            f"This is outside the range in which the errors were calibrated: {'; '.join(crossed)}. "
            "Check them with mock.closure_test, or use bounds."
        )
