"""How the states of a fit move within their errors, to first order.

A least-squares fit takes its errors from the slopes of its model. A narrow peak that slides through
the allowed spectra has steep slopes, and would seem better located than the data make it. So the
ellipsoid also holds these tangents, which are differences of spectra.
"""

import numpy as np

from .._support.types import Floats
from .fit import PositiveFit
from .solver import Solutions

# Priors on each state's weight, and on its energy, relative to them. They tame the states that
# only fit noise; tighter ones would understate the errors of real states.
_PRIOR = np.array([1.0, 0.3])
# Of the samples, those with the fewest states are used. More add states that only fit noise.
_SPARSEST = 8
# Errors of an energy, in smearing widths, between which its tangent fades out. Later also protects
# fits to kernels narrower than the data resolve, and widens the band on every flank.
_FADE = np.array([0.9, 1.5])


def tangents(fit: PositiveFit, solutions: Solutions, width: float) -> Floats:
    """Signed amounts [tangent, column]: one sigma in the energy of each well-located state."""
    design, found = fit.design, [np.zeros((0, len(fit.design.energies)))]
    dense = solutions.dense(len(design.energies))
    counts = np.sum(np.diff(dense > 0, axis=1), axis=1)
    for amounts in dense[np.argsort(counts, kind="stable")[:_SPARSEST]]:
        moves, energy_errors = _moves(fit, amounts)
        if len(moves):
            _, sizes, axes = np.linalg.svd(
                np.vstack([design.matrix @ moves.T, np.eye(len(moves))]), False
            )
            covariance = axes.T / sizes**2 @ axes
            sdev = np.sqrt(np.diag(covariance))[1::2]
            share = np.interp(sdev * energy_errors / width, _FADE, [1, 0])
            found.append((covariance[1::2] * (share / sdev)[:, None] @ moves)[share > 0])
    return np.vstack(found)


def _moves(fit: PositiveFit, amounts: Floats) -> tuple[Floats, Floats]:
    """Each state's change under the priors of its weight and its energy; and the latter prior."""
    design = fit.design
    energies, weights = design.energies, amounts / design.lengths
    # Two neighbours on the grid are one state.
    used = np.flatnonzero(weights)
    first = used[np.diff(used, prepend=-2) > 1]
    last = used[np.diff(used, append=len(weights) + 1) > 1]
    moves, errors = np.zeros((len(first), 2, len(weights))), np.full(len(first), np.inf)
    for state, (i, j) in enumerate(zip(first, last, strict=True)):
        moves[state, 0, i : j + 1] = _PRIOR[0] * weights[i : j + 1]
        left, right = (i, j) if j > i else (max(i - 1, 0), min(i + 1, len(weights) - 1))
        if design.towers[left] == design.towers[right] and energies[right] < 2 * energies[left]:
            error = _PRIOR[1] * energies[i]
            slope = weights[i : j + 1].sum() * error / (energies[right] - energies[left])
            moves[state, 1, [left, right]] = -slope, slope
            errors[state] = error if design.towers[i] == 0 else np.inf
    return moves.reshape(-1, len(weights)) * design.lengths, errors
