"""The Schur recursion for sums of poles at real nodes, which needs no more than float64.

Z(p) = sum of w p / (E^2 + p^2) is the ladder c / (p + a_1 / (p + a_2 / (p + ...))). A node k turns
it into one that is a rung shorter: with d_j = k + a_(j+1) / d_(j+1), it has q = c / d_0, and leaves

    c' = a_1 / d_1,    a'_(j-1) = a_j d_(j-2) / d_j.

The ladder is built by Laurie's method (J. Comput. Appl. Math. 112 (1999) 165). Neither step
subtracts, so every parameter keeps its digits, however singular the Pick matrix is.
"""

import numpy as np

from .._support.types import Floats
from .schur import EXTREME, SchurParameters

# Makes 0 / 0 vanish past the end of a short ladder.
_TINY = 1e-300


def pole_parameters(energies: Floats, weights: Floats, nodes: Floats) -> SchurParameters:
    """For poles [problem, pole] in any order, with weights that are not negative."""
    total, rungs = _ladder(energies, weights)
    q = np.zeros((len(nodes), len(total)))
    for n, node in enumerate(nodes[: len(rungs)]):
        tails = np.full(rungs.shape, node)
        for j in range(len(rungs) - 2, -1, -1):
            tails[j] += rungs[j] / tails[j + 1]
        q[n] = total / tails[0]
        if len(rungs) > 1:
            total = rungs[0] / tails[1]
            rungs = np.vstack([rungs[1:-1] * (tails[:-2] / tails[2:]), rungs[-1]])
    # Once a ladder has ended, the Wertevorrat is a point, and later parameters do not matter.
    has_ended = np.logical_or.accumulate(q == 0)
    q[0], q[1:] = np.maximum(q[0], 1e-200), np.clip(q[1:], 1 / EXTREME, EXTREME)
    q[1:][has_ended[:-1]] = 1
    passing = np.full(len(total), len(nodes))
    return SchurParameters(nodes.astype(complex), q.T.copy(), np.zeros(q.T.shape), passing)


def _ladder(energies: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """c [problem], and a [rung, problem], which ends in zeros.

    From the highest pole down, each is added at zero energy, and then all are raised together.
    """
    count = max(1, np.count_nonzero(weights, axis=1).max())
    order = np.argsort(-np.where(weights > 0, energies, -1), axis=1)[:, :count]
    weights, energies = (
        np.take_along_axis(x, order, axis=1).T.copy() for x in (weights, energies * (weights > 0))
    )
    below = np.vstack([energies[1:], 0 * energies[0]])
    gaps = (energies - below) * (energies + below)
    total = np.zeros(weights.shape[1])
    rungs = [total] * (2 * count)
    for pole, (weight, gap) in enumerate(zip(weights, gaps, strict=True)):
        kept, moved, total = total, weight, total + weight
        joint = total + _TINY
        for j in range(0, 2 * pole, 2):
            rungs[j], moved = rungs[j] * (kept / joint), rungs[j] * (moved / joint)
            kept, rungs[j + 1] = rungs[j + 1], rungs[j + 1] + moved
            joint = rungs[j + 1] + _TINY
        rise = gap
        for j in range(0, 2 * pole + 1, 2):
            old, after, rungs[j] = rungs[j], rungs[j + 1], rungs[j] + rise
            joint = rungs[j] + _TINY
            rungs[j + 1], rise = after * (old / joint), after * (rise / joint) + gap
    return total, np.array(rungs)
