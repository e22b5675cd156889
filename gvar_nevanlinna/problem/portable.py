"""The job of _active_set.c, through scipy's non-negative least squares, and much slower."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import lsq_linear, nnls

from .._support.types import Floats, Integers
from .operators import products, quadratic_forms

_NEIGHBOURS = np.array([[-1], [0], [1]])
# A guard against cycling, far above what fits need.
_MAX_ROUNDS = 200
# Longer keeps the force steadier, and costs digits.
_LEVER = 100.0
# Caps the search for the multiplier; stopping early gives a less extreme spectrum.
_MAX_STEPS = 60
# Larger mends a bad first multiplier sooner, and overshoots further.
_LARGEST_JUMP = np.log(100)
# Of the rise in chi^2, relative. It moves an extreme by 0.1%; tighter costs more fits.
_RISE_TOLERANCE = 0.002

_Fit = Callable[[Floats, Floats, Integers, float], tuple[Integers, Floats, float]]


def solve(
    rows: int,
    columns: int,
    operators: int,
    count: int,
    slots: int,
    matrix: Floats,
    targets: Floats,
    gains: Floats,
    caps: Floats,
    limit: float,
    tolerance: float,
    states: Integers,
    amounts: Floats,
    vectors: Floats,
    outcomes: Floats,
) -> None:
    fit = partial(_capped_fit, caps) if caps.size else _fit
    for i, target in enumerate(targets):
        gain, used = gains[i] if gains.size else np.zeros(matrix.shape[1]), amounts[i] > 0
        if operators == 1:
            support, found, *outcomes[i] = _either(
                fit, matrix, target, gain, limit, states[i, used], tolerance
            )
        else:
            pulled = np.vstack([matrix, gain]).reshape(rows + 1, -1, columns)
            start = states[i, used], vectors[i, used]
            support, found, axes, *outcomes[i] = _of_matrix(pulled, target, limit, start, tolerance)
            vectors[i, : len(support)] = axes[np.argsort(-found)[:rows]]
        kept = np.argsort(-found)[:slots]
        states[i], amounts[i] = (np.pad(x[kept], (0, slots - len(kept))) for x in (support, found))


def _either(
    fit: _Fit,
    matrix: Floats,
    target: Floats,
    gain: Floats,
    limit: float,
    start: Integers,
    tolerance: float,
) -> tuple[Integers, Floats, float, float]:
    best = fit(matrix, target, np.r_[0, start], tolerance)
    if gain.any() and best[2] < limit:
        return _maximum(fit, matrix, target, gain, limit, best, tolerance)
    return (*best, 0.0)


def _of_matrix(
    pulled: Floats, target: Floats, limit: float, start: tuple[Integers, Floats], tolerance: float
) -> tuple[Integers, Floats, Floats, float, float]:
    """`pulled` is [row, pair, energy], with the gain as its last row.

    Each round solves on the states in use, and on the steepest vector at every energy.
    """
    (states, vectors), weights, merit = start, np.r_[target, 0.0], -np.inf
    for _ in range(_MAX_ROUNDS):
        steepest = np.linalg.eigh(quadratic_forms(np.tensordot(weights, pulled, 1).T))[1][..., -1]
        kept = np.arange(len(states))
        states, vectors = np.r_[states, np.arange(len(steepest))], np.r_[vectors, steepest]
        offered = np.einsum("rps,sp->rs", pulled[..., states], products(vectors))
        lengths = np.maximum(np.linalg.norm(offered[:-1], axis=0), 1e-300)
        matrix, gain = offered[:-1] / lengths, offered[-1] / lengths
        support, amounts, chi2, multiplier = _either(
            _fit, matrix, target, gain, limit, kept, tolerance
        )
        states, vectors = states[support], vectors[support]
        weights = np.r_[target - matrix[:, support] @ amounts, multiplier]
        earlier, merit = merit, gain[support] @ amounts if gain.any() else -chi2
        if not (merit - earlier) * (2 * multiplier or 1) > tolerance:
            break
    return states, amounts / lengths[support], vectors, chi2, multiplier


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


def _capped_fit(
    caps: Floats, matrix: Floats, target: Floats, _: Integers, tolerance: float
) -> tuple[Integers, Floats, float]:
    offered = np.flatnonzero(caps > 0)
    found = lsq_linear(
        matrix[:, offered],
        target,
        (0, caps[offered]),
        "bvls",
        tolerance**2,
        max_iter=50 * len(caps),
    )
    amounts = np.select([found.active_mask < 0, found.active_mask > 0], [0, caps[offered]], found.x)
    return offered[amounts > 0], amounts[amounts > 0], 2 * float(found.cost)


def _maximum(
    fit: _Fit,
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
        support, amounts, _ = fit(pulled, goal, start, tolerance)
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
        # While the same states are in use, the rise grows as the square of the multiplier.
        power = 2.0 if previous is None else (miss - previous[1]) / (log_tilt - previous[0])
        previous = (log_tilt, miss)
        log_tilt -= min(max(miss / min(max(power, 0.2), 4), -_LARGEST_JUMP), _LARGEST_JUMP)
        if not below < log_tilt < above:
            log_tilt = (below + above) / 2
        if above - below < 1e-3 * _RISE_TOLERANCE:
            break
        start = np.r_[0, support, inside[0]]
    return inside
