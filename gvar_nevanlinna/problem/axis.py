"""The axis of energy, as some data see it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Floats
from .factors import Factors

LATTICE_CEILING = 4.0
"""The highest energy that a lattice locates, in its units. Two free staggered quarks reach 3."""
MOST_SLICES = 128
"""Longer series count as finer lattices of this length. More would call all widths too small."""
HEAVIEST = 1.2
"""In lattice units: the heaviest ground state that is calibrated. More moves the origin."""
KNEE = 0.4
"""In lattice units. Within this distance of the origin, the resolution does not grow with E."""


@dataclass(frozen=True)
class Axis:
    """Weight lies at emin <= E <= emax. The data resolve it in asinh((E - centre) / finest)."""

    factors: Factors
    """Fits work with weights that have its damping."""
    finest: float
    """The finest scale of energy that the data have."""
    highest: float
    """The highest energy that they locate, above the origin."""
    origin: float = 0.0
    """The energy of a tower from which its grids are laid out."""
    lowest: float = 0.0
    """Below this energy, the rows of the data have no meaning."""
    emin: float = 0.0
    emax: float = np.inf
    hiding: float | None = None
    """Where a signed weight is taken to hide in the noise; by default at the highest energy."""

    @property
    def is_whole(self) -> bool:
        """Whether a second tower lies below `factors.zero`."""
        return self.factors.whole_axis

    @property
    def unit(self) -> float:
        """The inverse spacing of a lattice that resolves as much."""
        return min(self.highest / LATTICE_CEILING, MOST_SLICES * self.finest / np.pi)

    @property
    def centre(self) -> float:
        """The origin, on the axis that results are on."""
        return self.factors.zero + self.origin

    @property
    def sides(self) -> list["Side"]:
        """The one above `factors.zero`, and on the whole axis the one below it."""
        return [Side(x, self.factors.zero) for x in (1.0, -1.0)[: 1 + self.is_whole]]

    def located(self, reach: float = 1.0) -> tuple[float, float]:
        """The ends of the energies that the data locate, or of so many times that range."""
        span, zero = reach * self.highest, self.factors.zero
        if self.is_whole:
            return max(self.emin, zero - span), min(self.emax, zero + span)
        start = min(max(self.emin, self.origin), self.emax)
        return start, min(self.emax, start + span)

    def grid(self, start: float, stop: float, step: float) -> Floats:
        """Energies of a tower, with that step in asinh((E - origin) / finest)."""
        ends = start - self.origin, stop - self.origin
        energies = self.origin + stretched_grid(*ends, self.finest, step)
        energies[[0, -1]] = start, stop
        return energies


class Side(NamedTuple):
    """A weight v(x) of a tower is the density (1 + exp(-beta x)) v at E = zero + direction x."""

    direction: float = 1.0
    zero: float = 0.0
    beta: float | None = None

    def on_axis(self, energies: Any) -> Any:
        return self.zero + self.direction * energies

    def in_tower(self, energies: Any) -> Any:
        return self.direction * (energies - self.zero)

    def occupancy(self, energies: Floats) -> Floats | float:
        return 1.0 if self.beta is None else 1 + np.exp(-self.beta * energies)


def stretched_grid(start: float, stop: float, scale: float, step: float) -> Floats:
    """A grid that is evenly spaced below `scale`, and geometric with ratio exp(step) above it."""
    ends = np.arcsinh(np.array([start, stop]) / scale)
    grid = scale * np.sinh(np.linspace(ends[0], ends[1], max(4, int((ends[1] - ends[0]) / step))))
    grid[[0, -1]] = start, stop
    return grid
