"""An isolated state at any energy, as weights on the nodes of the grid."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder

from ..._support.types import Floats
from .grid import Grid

# Entries for each cell of the grid. With fewer, data of seven digits would show the cubics.
_PER_CELL = 4
# In entries, of the difference that gives a slope.
_NUDGE = 1e-3
# Hermite's four cubics [power, cubic], and beside them their derivatives.
_CUBICS = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]])
_DERIVATIVES = np.hstack([np.pad(polyder(_CUBICS, x), [(0, x), (0, 0)]) for x in range(2)])


@dataclass(frozen=True)
class StateTable:
    """A state's place counts entries, which are even in u. Between them it is Hermite's cubic."""

    first: float
    spacing: float
    weights: Floats
    """Shape [entry, value or slope, node], for a state of typical size."""

    @classmethod
    def of(cls, grid: Grid, typical: Floats) -> "StateTable":
        """`typical` is the weight of a state at each node."""
        u, spacing = np.linspace(grid.u[0], grid.u[-1], _PER_CELL * len(grid.u), retstep=True)

        def at(shift: float) -> Floats:
            weights = grid.lagrange(grid.energy_at(u + shift * spacing), grid.energy_at(u))
            return (
                weights * np.exp(np.interp(u + shift * spacing, grid.u, np.log(typical)))[:, None]
            )

        slopes = (at(_NUDGE) - at(-_NUDGE)) / (2 * _NUDGE)
        return cls(float(u[0]), float(spacing), np.stack([at(0), slopes], axis=1))

    def place(self, u: Floats) -> Floats:
        return np.minimum(np.maximum((u - self.first) / self.spacing, 0), len(self.weights) - 1)

    def u(self, places: Floats) -> Floats:
        return self.first + self.spacing * places


def hermite(table: Floats, places: Floats) -> Floats:
    """The value and its slope [..., 2, column], from a table [entry, 2, column]."""
    places = np.clip(places, 0, len(table) - 1)
    entries = np.clip(places.astype(np.intp), 0, len(table) - 2)
    powers = (places - entries)[..., None] ** np.arange(4)
    ends = table[entries[..., None] + np.arange(2)].reshape(*places.shape, 4, table.shape[-1])
    return (powers @ _DERIVATIVES).reshape(*places.shape, 2, 4) @ ends
