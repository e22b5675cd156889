"""Structure that the data do not resolve could as well lie a little higher or lower: (18)."""

import numpy as np

from ..._support.types import Floats
from .grid_problem import GridProblem

# Of the displacements in u: their scale for a unit resolution, and the largest.
_BY_RESOLUTION, _FURTHEST = 0.5, 1.2


def displaced(problem: GridProblem, modes: Floats, resolution: Floats) -> Floats:
    """New modes [density and then weights, mode], from some that the data do not see.

    Their covariance is the mean of the old one over displacements. The data do not see them either.
    """
    covariance = _mean_over_displacements(problem, modes @ modes.T, resolution)
    sizes = np.sqrt(np.diag(covariance))
    units = np.where(sizes > 0, sizes, 1)
    variances, axes = np.linalg.eigh(covariance / units / units[:, None])
    is_mode = variances > 1e-12
    modes = sizes[:, None] * axes[:, is_mode] * np.sqrt(variances[is_mode])
    seen = np.linalg.qr((np.c_[problem.continuum, problem.states] @ modes).T)[0]
    return modes - modes @ seen @ seen.T


def _mean_over_displacements(
    problem: GridProblem, covariance: Floats, resolution: Floats
) -> Floats:
    grid, threshold = problem.grid, problem.knowledge.threshold
    blur = resolution / np.hypot(grid.scale, grid.energies - grid.onset)
    scale = _BY_RESOLUTION * np.median(blur[problem.is_located])
    shifts = np.arange(-(most := round(_FURTHEST / grid.step)), most + 1)
    chances = (1 + (shifts * grid.step / scale) ** 2) ** -2.0
    # A threshold that is known stays where it is.
    above = np.inf if threshold is None else grid.u - np.arcsinh(grid.x(threshold))
    freedom = np.clip(above / _FURTHEST, 0, 1)
    total, nodes = np.zeros_like(covariance), np.arange(len(grid.u))
    for shift, chance in zip(shifts, chances / chances.sum(), strict=True):
        source = np.clip(nodes + np.rint(shift * freedom).astype(np.intp), 0, nodes[-1])
        rows = np.r_[source, len(nodes) + source]
        factors = np.r_[np.ones(len(nodes)), grid.cells / grid.cells[source]]
        total += covariance[np.ix_(rows, rows)] * np.outer(chance * factors, factors)
    return total
