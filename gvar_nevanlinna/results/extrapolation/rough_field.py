"""A sparse Gaussian field on the grid of points, which carries the Wertevorrat of exact data.

Its correlation falls exponentially with hyperbolic distance. Correlated, so that a finer grid
does not average it away; rough, so that a fit cannot learn it. Each point depends on
log(widths) x log(energies) unit variables.
"""

import numpy as np
from scipy import sparse

from ..._support.gvars import sparse_combination, unit_gvars
from ..._support.types import Floats, GVars

# In units of epsilon. Errors keep their sign across a gap or a peak, so this is on the long side.
_OMEGA_LENGTH = 3.0
# Higher understates the error of their difference; lower, that of their mean.
_STATISTICS_CORRELATION = 0.8


def with_rough_error(
    values: Floats, half_width: Floats, omega: Floats, epsilon: Floats
) -> tuple[GVars, GVars]:
    """Add the field to values [statistics, epsilon, omega]; also return its unit GVars."""
    field = rough_field(omega, epsilon, len(half_width))
    units = unit_gvars(field.shape[1])
    field.data *= np.repeat(half_width.ravel(), np.diff(field.indptr))
    return sparse_combination(np.ravel(values), field, units).reshape(half_width.shape), units


def rough_field(omega: Floats, epsilon: Floats, statistics: int) -> sparse.csr_array:
    """Unit rows [statistics x epsilon x omega, variable]."""
    energies, energy_index = np.unique(omega, return_inverse=True)
    widths, width_index = np.unique(-epsilon, return_inverse=True)
    across = markov_factor(-np.log(-widths))
    along = [markov_factor(energies / (_OMEGA_LENGTH * -width)) for width in widths]
    field = sparse.csr_array(
        sparse.kron(across, sparse.identity(len(energies))) @ sparse.block_diag(along)
    )
    field = field[(width_index[:, None] * len(energies) + energy_index).ravel()]
    r = _STATISTICS_CORRELATION
    mixing = np.array([[1, 0], [r, np.sqrt(1 - r * r)]])[:statistics, :statistics]
    field = sparse.csr_array(sparse.kron(sparse.csr_array(mixing), field))
    return field


def markov_factor(positions: Floats) -> sparse.csr_array:
    """F with F F^T = exp(-|x_i - x_j|) for ascending positions, with log(n) entries a row.

    Each point is drawn given its two nearest neighbours among those drawn before it, by bisection.
    """
    count = len(positions)
    own, rows, columns, weights = np.ones(count), [], [], []
    if count > 1:
        span = positions[-1] - positions[0]
        own[-1] = np.sqrt(-np.expm1(-2 * span))
        rows, columns, weights = [[count - 1]], [[0]], [[np.exp(-span)]]
    left, right = np.array([0]), np.array([count - 1])
    while np.any(wide := right - left > 1):
        left, right = left[wide], right[wide]
        middle = (left + right) // 2
        before, after = positions[middle] - positions[left], positions[right] - positions[middle]
        free_before, free_after = -np.expm1(-2 * before), -np.expm1(-2 * after)
        free_across = -np.expm1(-2 * (before + after)) + 1e-300
        own[middle] = np.sqrt(free_before * free_after / free_across)
        rows += [middle, middle]
        columns += [left, right]
        weights += [
            np.exp(-before) * free_after / free_across,
            np.exp(-after) * free_before / free_across,
        ]
        left, right = np.r_[left, middle], np.r_[middle, right]
    index = tuple(np.hstack([[], *part]).astype(int) for part in (rows, columns))
    parents = sparse.csr_array((np.hstack([[], *weights]), index), shape=(count, count))
    factor = term = sparse.csr_array(sparse.diags(own))
    while (term := parents @ term).nnz:
        factor = factor + term
    return factor
