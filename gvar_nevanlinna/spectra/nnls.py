"""Non-negative least squares on a fine grid, solved on a small working set of columns."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .._support.types import Floats, Integers

# Far below a significant change of 1. Tighter costs rounds and grid points.
CHI2_TOLERANCE = 0.01
_NEIGHBOURS = np.array([[-1], [0], [1]])
# A guard against cycling, far above what fits need.
_MAX_ROUNDS = 200


@dataclass(frozen=True)
class Solution:
    support: Integers
    """The columns in use."""
    amounts: Floats
    chi2: float


def solve(
    matrix: Floats, target: Floats, start: Integers, tolerance: float = CHI2_TOLERANCE
) -> Solution:
    """Fit `target`, beginning with the columns `start`, until chi^2 gains under `tolerance`.

    Neighbouring columns must belong to neighbouring energies. Each round offers the solver the
    columns in use, their neighbours, and the columns where chi^2 falls fastest.
    """
    count = matrix.shape[1]
    offered = np.zeros(count + 2, dtype=bool)
    slope = np.zeros(count + 2)
    working, best = start, None
    for _ in range(_MAX_ROUNDS):
        columns = matrix.take(working, axis=1)
        amounts, distance = nnls(columns, target, maxiter=100 * len(working))
        used = amounts > 0
        found = Solution(working[used], amounts[used], distance**2)
        if best is not None and (
            best.chi2 - found.chi2 < tolerance or np.array_equal(best.support, found.support)
        ):
            return found if found.chi2 < best.chi2 else best
        best = found
        inner = np.matmul(target - columns @ amounts, matrix, out=slope[1:-1])
        offered[1:-1] = (inner >= np.maximum(slope[:-2], slope[2:])) & (inner > 0)
        offered[found.support + 1 + _NEIGHBOURS] = True
        working = offered[1:-1].nonzero()[0]
        if not working.size:
            break
    return found
