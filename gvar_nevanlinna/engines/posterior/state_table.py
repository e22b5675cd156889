"""An isolated state at any energy, as weights on the nodes of the grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder
from scipy import sparse

from ..._support.types import Floats, Integers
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

    def states(self, grid: Grid, places: Floats, terms: Floats, has: Any) -> tuple[Floats, Floats]:
        """Energies and weights [draw, half, 2], and the weights at the nodes [draw, node].

        `places` [draw, state, 2] are those of the halves. `terms` multiply their value and slope.
        Halves that coincide are listed as one state, and one without weight.
        """
        entries, cubics = _cubics(len(self.weights), places[has])
        parts = (terms[has][:, None, None] @ cubics).reshape(-1, 4) / 2
        rows, table = (
            2 * entries.reshape(-1, 1) + np.arange(4),
            self.weights.reshape(-1, len(grid.u)),
        )
        moments = (table @ np.c_[grid.energies, np.ones(len(grid.u))])[rows]
        firsts, totals = (parts[:, None] @ moments)[:, 0].T
        listed = np.zeros((*places.shape, 2))
        listed[has] = np.c_[firsts / totals, totals].reshape(-1, 2, 2)
        listed[places[..., 0] == places[..., 1]] *= [[1, 2], [0, 0]]
        at = np.repeat(np.nonzero(has)[0], 8), rows.ravel()
        weights = sparse.csr_array((parts.ravel(), at), (len(has), len(table))) @ table
        return listed.reshape(len(has), -1, 2), weights


def _cubics(count: int, places: Floats) -> tuple[Integers, Floats]:
    """The entry below each place; and the four cubics there, and their slopes [..., 2, 4]."""
    places = np.clip(places, 0, count - 1)
    entries = np.minimum(places.astype(np.intp), count - 2)
    powers = np.vander((places - entries).ravel(), 4, increasing=True)
    return entries, (powers @ _DERIVATIVES).reshape(*places.shape, 2, 4)


def hermite(table: Floats, places: Floats) -> Floats:
    """The value and its slope [..., 2, column], from a table [entry, 2, column]."""
    entries, cubics = _cubics(len(table), places)
    return cubics @ table[entries[..., None] + np.arange(2)].reshape(
        *places.shape, 4, table.shape[-1]
    )
