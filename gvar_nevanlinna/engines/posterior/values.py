"""Questions as kernels on the draws, at any smearing down to none. See docs/physical.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._support.errors import DataError
from ..._support.parallel import chunks
from ..._support.types import Floats
from ...problem.axis import stretched_grid
from ...problem.factors import Move
from ...problem.kernel import TINY_ENERGY
from ...problem.kernel_rows import KernelRows
from .average import Average, Gaussian
from .quadrature import hat_integrals

BESIDE = 0.5
"""In u: so near a state, its weight and the continuum's cannot be told apart."""
# Of the finest scale: the width that stands for none. At a smaller one a pole's two sides would not
# cancel in float64.
_NO_WIDTH = 1e-6
# Of that scale: the first width that leads the way to a peak which is not at omega.
_FIRST_GUIDE = 0.1
# Of a row's size. One that grows by more when that width is halved has no limit.
_UNSETTLED = 0.05
# Of a row's size. One that has less outside a single cell is a delta function.
_STRAY = 1e-5
# In cells: how far from a pole its height is compared.
_NEAR = 8
# Peaks whose heights are found at once. Each is evaluated at the places of all.
_ROWS = 64
# Of the greatest omega: how far a given function is followed, and in what steps at first.
_FAR, _FINE_STEP = 1e6, 2e-3


def narrowest_rows(rows: KernelRows, scale: float, factor: float = 1.0) -> KernelRows:
    return replace(rows, z=rows.z.real + 1j * factor * _NO_WIDTH * scale)


def limit_integrals(
    nodes: Floats,
    rows: KernelRows,
    scale: float,
    sizes: Floats,
    move: Move = Move(),  # noqa: B008
) -> tuple[Floats, Floats]:
    """`hat_integrals` at no smearing, by Richardson's rule; and how they still grow in size."""

    def guide(some: Any, cuts: int) -> KernelRows:
        return narrowest_rows(some, scale, max(_FIRST_GUIDE / _NO_WIDTH / 4**cuts, 1))

    # A ready kernel has its peak or its step at omega.
    integrals = partial(hat_integrals, nodes, sizes=sizes, move=move)
    integrals = partial(integrals, guide=guide if rows.kernel.name == "function" else None)
    near, far = (integrals(narrowest_rows(rows, scale, x)) for x in (1, 2))
    return 2 * near - far, np.abs(near) - np.abs(far)


def _areas_of_peaks(rows: KernelRows, scale: float) -> Floats:
    """Of ready ones at no smearing, from their heights at a small width."""
    assert rows.kernel.peak is not None
    narrow, omega = narrowest_rows(rows, scale), rows.z.real
    heights = [narrow.at(x).values(omega[x]).diagonal() for x in chunks(len(rows), _ROWS)]
    return np.hstack(heights) * narrow.z.imag / rows.kernel.peak(np.zeros(1))


def limit_of_function(
    rows: KernelRows, weight: Callable[[float], float], low: float, high: float
) -> Floats:
    """The integrals of w(E) at no smearing. It is taken as linear between closely spaced nodes."""
    omega = rows.z.real
    scale = max(np.abs(omega - low).max(), 1e-300)
    nodes = stretched_grid(low, min(high, low + _FAR * scale), scale, _FINE_STEP)
    nodes = np.union1d(nodes, np.clip(omega, *nodes[[0, -1]]))
    values = np.array([weight(x) for x in np.maximum(nodes, TINY_ENERGY)], dtype=float)
    sizes = np.abs(values) + 1e-300
    return limit_integrals(nodes, rows, _FINE_STEP * scale, sizes)[0] @ values


@dataclass(frozen=True)
class Applied:
    """Rows that all have some smearing, or all none, on the draws of one positive weight."""

    average: Average
    rows: KernelRows
    """Functions of the undamped weight."""
    is_limit: bool

    @property
    def _gaussian(self) -> Gaussian:
        return self.average.gaussian

    def _integrals(self, rows: KernelRows, move: Move) -> tuple[Floats, Floats]:
        grid, sizes, rows = self._gaussian.grid, self._gaussian.sizes, rows.moved(move)
        if self.is_limit:
            if rows.kernel.peak is not None:
                found = grid.interpolation((rows.z.real - move.shift) / move.stretch)
                found *= _areas_of_peaks(rows, grid.scale)[:, None] / move.stretch
                return found, 0 * found
            return limit_integrals(grid.energies, rows, grid.scale, sizes, move)
        found = hat_integrals(grid.energies, rows, sizes, move)
        return found, 0 * found

    @cached_property
    def _own(self) -> Floats:
        (integrals, growth), sizes = self._integrals(self.rows, Move()), self._gaussian.sizes
        if (is_off := growth @ sizes > _UNSETTLED * np.abs(integrals) @ sizes).any():
            raise DataError(
                f"The kernel {self.rows.kernel} has no limit at omega={self.rows.z.real[is_off][0]}"
                ": its integral grows without end as epsilon falls. Give epsilon > 0."
            )
        return integrals

    @cached_property
    def poles(self) -> Floats:
        """For each row, the energy at which it diverges without smearing; NaN if it does not."""
        found = np.full(len(self.rows), np.nan)
        if not self.is_limit:
            return found
        grid = self._gaussian.grid
        heights = np.abs(self._own) / grid.cells * (self._gaussian.sizes > 0)
        # Beside a pole or a delta function, the mean over a cell falls within a few of them.
        padded = np.pad(heights, [(0, 0), (_NEAR, _NEAR)], mode="edge")
        sides = np.maximum(padded[:, : -2 * _NEAR], padded[:, 2 * _NEAR :])
        peaks = np.where(heights > _NEAR / 2 * sides, heights, 0)
        for row in np.flatnonzero(peaks.any(axis=1)):
            near = np.abs(np.arange(len(grid.u)) - peaks[row].argmax()) <= 1
            found[row] = np.average(grid.energies[near], weights=np.abs(self._own[row, near]))
        omega = self.rows.z.real
        is_at_omega = np.abs(found - omega) < 2 * np.interp(omega, grid.energies, grid.cells)
        return np.where(is_at_omega | (self.rows.kernel.peak is not None), omega, found)

    @cached_property
    def areas(self) -> Floats:
        """For each row that is a delta function, its area; zero for others."""
        if not self.is_limit:
            return np.zeros(len(self.rows))
        grid, own = self._gaussian.grid, self._own
        if self.rows.kernel.peak is not None:  # also beyond the grid
            return _areas_of_peaks(self.rows, grid.scale)
        is_far = np.abs(grid.energies - self.poles[:, None]) > 2 * grid.cells
        sizes = np.abs(own).sum(axis=1)
        is_delta = np.sum(np.abs(own) * is_far, axis=1) <= _STRAY * sizes
        is_delta &= np.abs(own.sum(axis=1)) >= (1 - _STRAY) * sizes
        return own.sum(axis=1) * (is_delta & np.isfinite(self.poles))

    def kernels(self, move: Move = Move(), rows: KernelRows | None = None) -> Floats:  # noqa: B008
        """On the rows of the Gaussian, after that move; or those of a variation of the question."""
        if rows is None and move == Move():
            return self._own_kernels
        return self._with_states(self._integrals(rows or self.rows, move)[0])

    @cached_property
    def _own_kernels(self) -> Floats:
        return self._with_states(self._own)

    def _with_states(self, integrals: Floats) -> Floats:
        """A state at a pole would give infinity. The limit is that of a large volume, in which the
        levels near a pole are a density; so the kernel on states fades out there."""
        grid, has_pole = self._gaussian.grid, np.isfinite(self.poles)
        on_states = grid.on_states(integrals)
        distances = np.abs(grid.u - np.arcsinh(grid.x(self.poles[has_pole]))[:, None]) / BESIDE
        fading = np.sin(np.pi / 2 * np.minimum(distances, 1)) ** 4
        on_states[has_pole] *= fading * (self.areas[has_pole] == 0)[:, None]
        return self._gaussian.rows(integrals, on_states)

    def missed(self) -> Floats:
        """What the nodes miss of the states of some draws; shape [row, draw]."""
        grid, found = self._gaussian.grid, np.zeros((len(self.rows), len(self.average.states)))
        if len(kept := np.flatnonzero(np.isnan(self.poles))):
            rows = narrowest_rows(self.rows, grid.scale) if self.is_limit else self.rows
            at_nodes = self._own_kernels[kept, len(grid.u) : 2 * len(grid.u)]
            found[kept] = missed(self.average, rows.at(kept).values, at_nodes)
        return found


def missed(average: Average, kernels: Callable[[Floats], Floats], at_nodes: Floats) -> Floats:
    """Of kernels that have those values at the nodes."""
    energies, weights, interpolated = average.listed
    exact = kernels(energies) @ weights if len(energies) else 0
    return exact - at_nodes @ interpolated
