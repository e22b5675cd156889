"""From ranges of the density to the cells that the fits use."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._support.errors import DataError
from .._support.types import Floats
from ..problem.cells import Cells, nodes_in
from ..problem.problem import Problem
from .knowledge import DensityRange

# In log(E): where the data locate weight, and above that. Finer follows narrower kernels, and slows
# every fit.
_STEP, _STEP_ABOVE = 0.02, 0.1
# Of the damping's exponent, over which an endless range is followed. What lies beyond is rounding.
_FADED = 50.0


def limits_at(ranges: Sequence[DensityRange], energies: Floats) -> tuple[Floats, Floats]:
    """What all of them allow."""
    lower, upper = np.zeros(len(energies)), np.full(len(energies), np.inf)
    for each in ranges:
        if (is_inside := (each.ends[0] <= energies) & (energies <= each.ends[1])).any():
            least, most = each.limits(energies[is_inside])
            lower[is_inside] = np.maximum(lower[is_inside], least)
            upper[is_inside] = np.minimum(upper[is_inside], most)
    if (is_empty := upper < lower).any():
        at = np.argmax(is_empty)
        raise DataError(
            f"No positive density lies between {lower[at]:g} and {upper[at]:g}, the limits at "
            f"E={energies[at]:g}. Check `lower` and `upper`."
        )
    return lower, upper


def cells_of(ranges: Sequence[DensityRange], problem: Problem) -> Cells:
    axis, floor, ceiling = problem.axis, problem.towers[0].floor, problem.towers[0].ceiling
    damping, high, located = axis.factors.damping, axis.highest, axis.origin + axis.highest
    ends = np.clip([x.ends for x in ranges], floor, ceiling)
    # Without damping, the data see weight at any energy. Beyond the cells it is then only positive.
    top = max(located, ends[np.isfinite(ends)].max()) + (_FADED / damping if damping else 3 * high)
    is_closed = any(
        x.upper is not None and np.isinf(y) for x, y in zip(ranges, ends[:, 1], strict=True)
    )
    for each, (start, stop) in zip(ranges, ends := np.minimum(ends, top), strict=True):
        if start == stop:
            raise DataError(
                f"The range with {each} lies outside the energies that are open, from {floor:g} to "
                f"{ceiling:g}. Give it in the units of omega."
            )
    parts = []
    for start, stop in pairwise(np.union1d(ends, located)):
        if np.any((ends[:, 0] <= start) & (stop <= ends[:, 1])):
            edges = axis.grid(start, stop, _STEP if start < located else _STEP_ABOVE)
            parts.append(np.c_[edges[:-1], edges[1:]])
    nodes = nodes_in(cells := np.vstack(parts))
    lower, upper = (x.reshape(nodes.shape) for x in limits_at(ranges, nodes.ravel()))
    return Cells(cells, lower, upper - lower, damping, is_closed and damping > 0)
