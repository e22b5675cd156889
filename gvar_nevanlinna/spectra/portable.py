"""The job of _active_set.c, through scipy's non-negative least squares, and much slower."""

import numpy as np
from scipy.optimize import nnls

from .._support.types import Floats, Integers

_NEIGHBOURS = np.array([[-1], [0], [1]])
# A guard against cycling, far above what fits need.
_MAX_ROUNDS = 200
# Longer keeps the force steadier, and costs digits.
_LEVER = 100.0
# Caps the search for the tilt; stopping early gives a less extreme spectrum.
_MAX_STEPS = 60
# Larger mends a bad first tilt sooner, and overshoots further.
_LARGEST_JUMP = np.log(100)
# Of the rise in chi^2, relative. It moves an extreme by 0.1%; tighter costs more fits.
_RISE_TOLERANCE = 0.002


def solve(
    rows: int,
    columns: int,
    count: int,
    matrix: Floats,
    targets: Floats,
    gains: Floats,
    limit: float,
    tolerance: float,
    states: Integers,
    amounts: Floats,
    outcomes: Floats,
) -> None:
    for i, target in enumerate(targets):
        support, found, chi2 = _fit(matrix, target, np.r_[0, states[i, amounts[i] > 0]], tolerance)
        tilt = 0.0
        if gains.size and gains[i].any() and chi2 < limit:
            support, found, chi2, tilt = _maximum(
                matrix, target, gains[i], limit, (support, found, chi2), tolerance
            )
        kept = np.argsort(-found)[:rows]
        states[i], amounts[i] = (np.pad(x[kept], (0, rows - len(kept))) for x in (support, found))
        outcomes[i] = chi2, tilt


def _fit(
    matrix: Floats, target: Floats, start: Integers, tolerance: float
) -> tuple[Integers, Floats, float]:
    """Each round offers the columns in use, their neighbours, and the steepest others."""
    offered, slope = np.zeros(matrix.shape[1] + 2, dtype=bool), np.zeros(matrix.shape[1] + 2)
    working, best = np.unique(start), (np.array([-1]), np.zeros(1), np.inf)
    for _ in range(_MAX_ROUNDS):
        columns = matrix.take(working, axis=1)
        amounts, distance = nnls(columns, target, maxiter=100 * len(working))
        found = (working[amounts > 0], amounts[amounts > 0], distance**2)
        if best[2] - found[2] < tolerance or np.array_equal(best[0], found[0]):
            return found if found[2] < best[2] else best
        best = found
        inner = np.matmul(target - columns @ amounts, matrix, out=slope[1:-1])
        offered[1:-1] = (inner >= np.maximum(slope[:-2], slope[2:])) & (inner > 0)
        offered[found[0] + 1 + _NEIGHBOURS] = True
        working = offered[1:-1].nonzero()[0]
        if not working.size:
            break
    return best


def _maximum(
    matrix: Floats,
    target: Floats,
    gain: Floats,
    limit: float,
    best: tuple[Integers, Floats, float],
    tolerance: float,
) -> tuple[Integers, Floats, float, float]:
    """One more row, whose datum is far out of reach, pulls on the quantity with a steady force."""
    pulled, goal = np.vstack([matrix, gain]), np.r_[target, 0.0]
    inside, start = (*best, 0.0), np.r_[0, best[0]]
    rise = (limit - best[2]) * np.exp(-_RISE_TOLERANCE)
    below, above, previous, lever = -np.inf, np.inf, None, _LEVER
    log_tilt = -float(np.log(np.abs(gain[start]).max() + max(1e-3 * gain.max(), 1e-30)))
    for _ in range(_MAX_STEPS):
        slope = np.exp(log_tilt) / lever
        pulled[-1] = slope * gain
        goal[-1] = pulled[-1, inside[0]] @ inside[1] + lever
        support, amounts, _ = _fit(pulled, goal, start, tolerance)
        residual = goal - pulled[:, support] @ amounts
        if abs(residual[-1] / lever - 1) > 0.02:
            # The quantity moved so far that the force weakened: put the datum further away.
            lever *= 10
            continue
        chi2 = float(residual[:-1] @ residual[:-1])
        found = (support, amounts, chi2, float(slope * residual[-1]))
        miss = float(np.log(max(chi2 - best[2], 1e-6 * rise) / rise))
        if abs(miss) < _RISE_TOLERANCE:
            return found
        if miss < 0:
            inside, below = found, log_tilt
            if not gain[support].any() and gain.max() <= 0:
                return support, amounts, chi2, 0.0
        else:
            above = log_tilt
        # While the same states are in use, the rise grows as the square of the tilt.
        power = 2.0 if previous is None else (miss - previous[1]) / (log_tilt - previous[0])
        previous = (log_tilt, miss)
        log_tilt -= min(max(miss / min(max(power, 0.2), 4), -_LARGEST_JUMP), _LARGEST_JUMP)
        if not below < log_tilt < above:
            log_tilt = (below + above) / 2
        if above - below < 1e-3 * _RISE_TOLERANCE:
            break
        start = np.r_[0, support, inside[0]]
    return inside
