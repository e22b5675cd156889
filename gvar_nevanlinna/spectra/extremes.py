"""The positive spectrum that makes a linear quantity largest at a given chi^2."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Floats, Integers
from .nnls import CHI2_TOLERANCE, Solution, solve

# Longer keeps the force steadier, and costs digits.
_LEVER = 100.0
# Caps the search for the tilt; stopping early gives a less extreme spectrum.
_MAX_STEPS = 60
# Larger mends a bad first tilt sooner, and overshoots further.
_LARGEST_JUMP = np.log(100)


@dataclass(frozen=True)
class Extreme(Solution):
    """The minimum of chi^2 - 2 tilt (gain . amounts) over non-negative amounts."""

    tilt: float


def maximise(
    matrix: Floats,
    target: Floats,
    gain: Floats,
    best: Solution,
    *,
    rise: float,
    tolerance: float,
    tilt: float,
    start: Integers,
    accuracy: float = CHI2_TOLERANCE,
) -> Extreme:
    """Maximise gain . amounts where chi^2 exceeds that of `best` by `rise`.

    The rise is met within a factor exp(tolerance), unless the maximum is reached below it.
    `tilt` and the columns `start` are first guesses; `accuracy` is that of each fit's chi^2.
    """
    # One more row, whose datum is far out of reach, pulls on the quantity with a steady force.
    pulled, goal = np.vstack([matrix, gain]), np.r_[target, 0.0]
    inside = Extreme(best.support, best.amounts, best.chi2, 0.0)
    below, above = -np.inf, np.inf
    log_tilt, previous, lever = float(np.log(tilt)), None, _LEVER
    for _ in range(_MAX_STEPS):
        slope = np.exp(log_tilt) / lever
        pulled[-1] = slope * gain
        goal[-1] = pulled[-1, inside.support] @ inside.amounts + lever
        fit = solve(pulled, goal, start, accuracy)
        residual = goal - pulled[:, fit.support] @ fit.amounts
        if abs(residual[-1] / lever - 1) > 0.02:
            # The quantity moved so far that the force weakened: put the datum further away.
            lever *= 10
            continue
        chi2 = float(residual[:-1] @ residual[:-1])
        found = Extreme(fit.support, fit.amounts, chi2, float(slope * residual[-1]))
        miss = float(np.log(max(chi2 - best.chi2, 1e-6 * rise) / rise))
        if abs(miss) < tolerance:
            return found
        if miss < 0:
            inside, below = found, log_tilt
            if not gain[fit.support].any() and gain.max() <= 0:
                break
        else:
            above = log_tilt
        # While the same states are in use, the rise grows as the square of the tilt.
        power = 2.0 if previous is None else (miss - previous[1]) / (log_tilt - previous[0])
        previous = (log_tilt, miss)
        log_tilt -= min(max(miss / min(max(power, 0.2), 4), -_LARGEST_JUMP), _LARGEST_JUMP)
        if not below < log_tilt < above:
            log_tilt = (below + above) / 2
        if above - below < 1e-3 * tolerance:
            break
        start = np.union1d(fit.support, inside.support) if fit.support.size else start
    return inside
