"""One part of a spectrum, with a positive weight on one range of energies."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._support.types import Floats
from .axis import KNEE, Axis, Side
from .cells import Cells
from .functional import DataRows, Functional

# Of the energy beyond the knee: opposite weights that are closer count as a shifted level. Longer
# covers shifted levels better, and widens the errors of narrow kernels.
_SHIFT_LENGTH = 0.14
# That length over the shift of such a column. Larger follows a derivative closer, and widens the
# errors of sharp edges.
_SHIFT_RATIO = 16.0


@dataclass(frozen=True)
class Sector:
    """Adds integral from floor to ceiling of dx a(x) sum of c rows(s x + b) to the data; a >= 0.

    In a matrix a is positive semidefinite. Each term is (c, s, b). A tower of positive weight is
    one sector with the single term (1, 1, 0); one of either sign is four.
    """

    rows: DataRows
    floor: float
    ceiling: float
    side: Side = field(default_factory=Side)
    landmarks: tuple[float, ...] = ()
    """Energies that its grid needs for the rows."""
    cancels_at_floor: bool = False
    """Whether another tower can hide any weight there."""
    shift_floor: float = 0.0
    """Below this energy the data cannot see that a level has shifted."""
    complete_below: float = 0.0
    """All weight below it is known, and has been taken off the data."""
    tower: int = 0
    terms: tuple[tuple[float, float, float], ...] = ((1.0, 1.0, 0.0),)
    constraints: tuple[Functional, ...] = ()
    """Further rows, on the axis that results are on."""
    is_constrained: bool = True
    """Whether they see this tower."""
    cells: Cells | None = None
    """Where a(x) has an upper limit."""

    def states(self, energies: Floats) -> list[tuple[float, Floats]]:
        """The weights in its tower that a unit at these energies stands for, and their energies."""
        return [(c, s * energies + b) for c, s, b in self.terms]

    def columns(self, energies: Floats) -> Floats:
        """The data's rows and then the constraints', for one operator; shape [row, energy]."""
        if self.terms == Sector.terms:
            return self._of_tower(energies)
        return np.sum([c * self._of_tower(x) for c, x in self.states(energies)], axis=0)

    def _of_tower(self, energies: Floats) -> Floats:
        own = self.rows.values(energies)
        return np.vstack([own, self.constrained(energies)]) if self.constraints else own

    def constrained(self, energies: Floats) -> Floats:
        """The rows of the constraints in its tower."""
        if not (self.is_constrained and self.constraints):
            return np.zeros((sum(map(len, self.constraints)), len(energies)))
        rows = [x.values(self.side.on_axis(energies)) for x in self.constraints]
        return np.vstack(rows) * self.side.occupancy(energies)

    def of_either_sign(self, axis: Axis) -> list["Sector"]:
        """Four sectors: itself, its negative, and shifts up and down. See docs/signed.md."""
        # For a heavy spectrum the length grows more slowly, as if its energy began at the origin.
        rate = axis.unit / (axis.unit + axis.origin - axis.lowest)
        size = _SHIFT_LENGTH / _SHIFT_RATIO
        moved = 1 + size * rate, size * (KNEE * axis.unit - rate * axis.lowest)
        plain = [replace(self, terms=((c, 1.0, 0.0),)) for c in (1.0, -1.0)]
        shifted = replace(self, floor=max(self.floor, self.shift_floor))
        ratios = _SHIFT_RATIO, -_SHIFT_RATIO
        return plain + [replace(shifted, terms=((c, *moved), (-c, 1.0, 0.0))) for c in ratios]
