"""Further energies for a kernel that is finer than the grid of the Gaussian spectrum."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.types import Floats
from ...problem.functional import Functional, beside

# Of a kernel from the chord over a cell: over its size there, and in what that can add over its
# range. Less misses less of its extremes, and gives more kernels a grid and two fits of their own.
_BENDING, _OF_RANGE = 0.1, 0.02
# These locate a jump to 1e-4 of a cell; more only cost time.
_HALVINGS = 14
# A kernel that needs more is resolved less finely, so that time and memory stay bounded.
_MOST_ENERGIES = 3000


def can_hide(rows: Functional, energies: Floats) -> NDArray[np.bool_]:
    """Whether each has a width or an edge that can lie unseen within a cell of the grid."""
    z = rows.z
    cells = np.diff(energies)[np.searchsorted(energies[1:-1], _centres(z, energies))]
    return ((z.imag > 0) & (z.imag < cells)) | np.fromiter(map(bool, rows.edges), bool)


def bends(rows: Functional, energies: Floats, values: Floats, heights: Floats) -> NDArray[np.bool_]:
    """Whether each row bends between the energies. At its `heights` one state fills its range."""
    between = rows.values((energies[1:] + energies[:-1]) / 2)
    return np.count_nonzero(_bent_cells(values, between, heights), axis=1) > 0


def resolving(row: Functional, energies: Floats, largest: Floats) -> Floats:
    """Further energies that resolve one row. `largest` is the most weight seen at each energy."""
    added = np.r_[
        _centres(row.z, energies) + row.z.imag * np.linspace(-2, 2, 17),
        beside(row.edges[0]),
        np.geomspace(energies[-2], energies[-1], 6)[1:-1] if energies[-2] > 0 else [],
        np.geomspace(energies[0], energies[1], 6)[1:-1] if energies[1] < 0 else [],
    ]
    grid = np.union1d(energies, added[(added > energies[0]) & (added < energies[-1])])
    values = row.values(grid)
    weights = np.maximum(np.interp(grid, energies, largest), 1e-200)
    heights = np.abs(values * weights).max() / weights[None] / 100
    for _ in range(_HALVINGS):
        middles = (grid[1:] + grid[:-1]) / 2
        between = row.values(middles)
        split = _bent_cells(values, between, heights)[0] & (np.diff(grid) > 1e-8 * np.abs(middles))
        if not split.any() or len(grid) > _MOST_ENERGIES:
            break
        places = np.flatnonzero(split) + 1
        grid = np.insert(grid, places, middles[split])
        values = np.insert(values, places, between[:, split], axis=1)
        heights = np.insert(heights, places, heights[:, places], axis=1)
    return np.setdiff1d(grid, energies)


def _centres(z: Any, energies: Floats) -> Any:
    """Without negative energies, it is the mirror image of a negative point that peaks."""
    return z.real if energies[0] < 0 else np.abs(z.real)


def _bent_cells(values: Floats, between: Floats, heights: Floats) -> NDArray[np.bool_]:
    size = np.max(np.abs([values[:, 1:], values[:, :-1], between]), axis=0)
    bend = np.abs(between - (values[:, 1:] + values[:, :-1]) / 2)
    return bend > np.maximum(
        _BENDING * size, _OF_RANGE * np.minimum(heights[:, 1:], heights[:, :-1])
    )
