"""Values of the Green function, as data, as constraints or as questions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.types import STATISTICS, Complexes, Floats, Statistics
from .axis import Side, stretched_grid
from .factors import Factors, Move
from .functional import Functional


@dataclass(frozen=True)
class GreenRows(Functional):
    """The real or the imaginary part of G(z), which `Factors.green` defines."""

    factors: Factors
    z: Complexes
    bosonic: NDArray[np.bool_]
    imaginary: NDArray[np.bool_]

    @classmethod
    def of(cls, factors: Factors, parts: Sequence[tuple[Any, Statistics, bool]]) -> "GreenRows":
        """Each part has some points, their statistics, and whether Im G is meant."""
        columns = [np.broadcast_arrays(np.ravel(z), x == "boson", y) for z, x, y in parts]
        z, bosonic, imaginary = map(np.hstack, zip(*columns, strict=True))
        return cls(factors, z.astype(complex), bosonic, imaginary)

    def points(self, statistics: Statistics) -> Complexes:
        return self.z[self.bosonic == (statistics == "boson")]

    def values(self, energies: Floats) -> Floats:
        values = np.zeros((len(self.z), len(energies)), dtype=complex)
        for statistics, rows in zip(STATISTICS, (~self.bosonic, self.bosonic), strict=True):
            if rows.any():
                values[rows] = self.factors.green(energies, self.z[rows], statistics)
        return np.where(self.imaginary[:, None], values.imag, values.real)

    def at(self, rows: Any) -> "GreenRows":
        return GreenRows(self.factors, self.z[rows], self.bosonic[rows], self.imaginary[rows])

    def moved(self, move: Move) -> "GreenRows":
        return replace(self, factors=self.factors.moved(move))

    def landmarks(self, side: Side, fine: Floats, step: float) -> Floats:
        """A value of G just above the real axis sees structure as fine as its height."""
        points = np.unique(self.z[self.z.real != 0]) - side.zero
        grids = (
            abs(z.real) + stretched_grid(-abs(z) / 2, abs(z) / 2, z.imag, 3 * step) for z in points
        )
        return np.hstack([[], *grids])
