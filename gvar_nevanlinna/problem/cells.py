"""Energies at which the density is known to lie between two limits. See docs/knowledge.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from .._support.types import Complexes, Floats
from .factors import Move
from .functional import Functional, beside

# More integrate narrower kernels, and make every kernel dearer.
_NODES, _WEIGHTS = legendre.leggauss(4)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)).T
# Of a cell, times the steps of a kernel's cubics at its ends: the most that a jump in it can cost.
_ROUGHNESS = 0.3
# Of a cell that holds an edge. They find the area of a user's window of 0.1% to a percent.
_PARTS = 256


def nodes_in(ends: Floats) -> Floats:
    """Shape [cell, node]."""
    return ends.mean(axis=1, keepdims=True) + np.diff(ends) / 2 * _NODES


@dataclass(frozen=True, eq=False)
class Cells:
    """The lower limit is taken off the data. A cell with an upper one is a column with a cap."""

    ends: Floats
    """Shape [cell, 2], ascending."""
    lower: Floats
    """Shape [cell, node]."""
    room: Floats
    """The upper limit minus that; infinite in a cell that has none."""
    damping: float
    is_closed: bool
    """Whether the upper limit leaves no weight beyond the last cell that the data could see."""

    @cached_property
    def nodes(self) -> Floats:
        return nodes_in(self.ends)

    @cached_property
    def centres(self) -> Floats:
        return self.ends.mean(axis=1)

    @cached_property
    def is_capped(self) -> NDArray[np.bool_]:
        return np.isfinite(self.room[:, 0])

    def weights(self, density: Floats) -> Floats:
        """The damped weight of each node."""
        return density * np.diff(self.ends) / 2 * _WEIGHTS * np.exp(-self.damping * self.nodes)

    @cached_property
    def capacities(self) -> Floats:
        """The damped weight that each capped cell can take."""
        return self.weights(self.room)[self.is_capped].sum(axis=1)

    @cached_property
    def shares(self) -> Floats:
        """How that lies on its nodes."""
        weights, capacities = self.weights(self.room)[self.is_capped], self.capacities[:, None]
        return np.where(capacities > 0, weights / np.maximum(capacities, 1e-300), _WEIGHTS / 2)

    def covers(self, energies: Floats) -> NDArray[np.bool_]:
        """Whether an upper limit leaves no room for an isolated state."""
        starts, stops = self.ends[self.is_capped].T
        if not len(starts):
            return np.zeros(np.shape(energies), dtype=bool)
        cells = np.searchsorted(starts, energies, side="right") - 1
        is_beyond = self.is_closed & (energies > stops[-1])
        return ((cells >= 0) & (energies <= stops[cells])) | is_beyond

    @cached_property
    def borders(self) -> Floats:
        """Where the ranges begin and end, and where an upper limit does."""
        is_apart = self.ends[1:, 0] != self.ends[:-1, 1]
        is_apart |= self.is_capped[1:] != self.is_capped[:-1]
        return np.union1d(self.ends[np.r_[True, is_apart], 0], self.ends[np.r_[is_apart, True], 1])

    def grid(self, energies: Floats) -> Floats:
        """The given grid, with each capped cell's centre in place of the energies inside it."""
        near = beside(self.borders)
        free = np.r_[energies, near[(near > energies[0]) & (near < energies[-1])]]
        return np.union1d(free[~self.covers(free)], self.centres[self.is_capped])

    def at(self, energies: Floats) -> Floats:
        """The damped lower limit and any finite room, between the nodes; zero outside the cells."""
        cells = np.maximum(np.searchsorted(self.ends[:, 0], energies, side="right") - 1, 0)
        x = 2 * (energies - self.centres[cells]) / np.diff(self.ends)[cells, 0]
        series = (
            np.array([self.lower, np.where(self.is_capped[:, None], self.room, 0)]) @ _TO_SERIES
        )
        values = np.sum(series[:, cells] * legendre.legvander(x, len(_NODES) - 1), axis=-1)
        return np.maximum(values, 0) * (np.abs(x) <= 1) * np.exp(-self.damping * energies)

    def projected(self, kernel: Callable[[Floats], Floats], cell: int, edges: Floats) -> Floats:
        """Values at the nodes of a cell that integrate as a kernel with those edges does."""
        (start, stop), centre = self.ends[cell], self.centres[cell]
        breaks = np.union1d(np.linspace(start, stop, _PARTS + 1), np.clip(edges, start, stop))
        energies = nodes_in(parts := np.c_[breaks[:-1], breaks[1:]]).ravel()
        shares = (np.diff(parts) * _WEIGHTS).ravel() / (stop - start)
        powers = legendre.legvander(2 * (energies - centre) / (stop - start), len(_NODES) - 1)
        return (kernel(energies) * shares @ powers @ _TO_SERIES.T / _WEIGHTS).ravel()

    def roughness(self, kernels: Floats) -> Floats:
        """What the nodes can miss of kernels [value, cell x node] that are finer than a cell."""
        series = kernels.reshape(len(kernels), *self.nodes.shape) @ _TO_SERIES
        left, right = (series @ x ** np.arange(len(_NODES)) for x in (-1.0, 1.0))
        steps = np.abs(left[:, 1:] - right[:, :-1]) * (self.ends[1:, 0] == self.ends[:-1, 1])
        return _ROUGHNESS * steps @ self.weights(self.lower)[1:].sum(axis=1)


@dataclass(frozen=True)
class OnCells(Functional):
    """Rows with edges. At the nodes of a cell that holds one, their values are `projected`."""

    rows: Functional
    cells: Cells

    @property
    def z(self) -> Complexes:  # type: ignore[override]
        return self.rows.z

    @property
    def edges(self) -> Sequence[tuple[float, ...]]:
        return self.rows.edges

    def at(self, rows: Any) -> "OnCells":
        return OnCells(self.rows.at(rows), self.cells)

    def moved(self, move: Move) -> Functional:
        return self.rows.moved(move)

    def values(self, energies: Floats) -> Floats:
        values, cells = self.rows.values(energies), self.cells
        for row, edges in ((i, np.array(x)) for i, x in enumerate(self.edges) if x):
            # Of a peak only the top is known, so it may reach into the next cell.
            is_near = np.abs(cells.centres[:, None] - edges) < np.diff(cells.ends)
            for cell in np.flatnonzero(is_near.any(axis=1)).tolist():
                places, nodes = np.nonzero(energies[:, None] == cells.nodes[cell])
                if len(places):
                    single = self.rows.at([row]).values
                    values[row, places] = cells.projected(single, cell, edges)[nodes]
        return values
