"""The weight that is asked about, within the data that determine it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import gvar as gv
import numpy as np

from ..problem.factors import Move
from ..problem.operators import Weight
from ..problem.problem import Basis
from .measurement import Measurement

# Of ainv, or of an offset in lattice units, over which its effect is taken. Smaller misses sharp
# edges; larger bends.
_STEPS = (0.002, 0.02)


class Error(NamedTuple):
    """One that moves all energies: that of the "scale", or of the "offset"."""

    name: str
    step: float

    @classmethod
    def of(cls, name: str, deviation: Any, unit: float = 1.0) -> "Error":
        unit = 1.0 if name == "scale" else unit
        return cls(name, float(np.clip(deviation.sdev / unit, *_STEPS)) * unit)

    def slope(self, value: Callable[[Move], Any]) -> Any:
        steps = (self.step, -self.step)
        moves = [Move(1 + x) if self.name == "scale" else Move(shift=x) for x in steps]
        return (value(moves[0]) - value(moves[1])) / (2 * self.step)


@dataclass(frozen=True)
class Channel:
    """Elements of a matrix have one measurement, and so have a correlator and its reverse."""

    measurement: Measurement
    weight: Weight
    shared: dict[str, Weight]
    """The weights that are like those of the same names in other data."""
    ainv: Any = None
    offset: Any = None

    @classmethod
    def alone(cls, measurement: Measurement, ainv: Any = None, offset: Any = None) -> "Channel":
        """The measurement's own weight, and that of any backward tower."""
        basis = measurement.basis
        shared = {"0 0": Weight(basis.projection)}
        if basis.backward:
            shared["0 0 backward"] = Weight(basis.projection, basis.backward_tower)
        return cls(measurement, basis.weight, shared, ainv, offset)

    def within(self, asked: Basis) -> Basis:
        """Its own basis, between the energies of the data as they were asked about."""
        if self.weight.is_whole and self.weight.tower:
            return self.measurement.basis.within(-asked.emax, -asked.emin)
        return self.measurement.basis.within(asked.emin, asked.emax)

    def on_lattice(self, energy: Any) -> Any:
        """Its deviation as the data see it: without what the scale and an offset do to all."""
        mean, errors = gv.mean(energy), {x.name: y for x, y in self.errors.items()}
        deviation = energy - mean - mean * errors.get("scale", 0) - errors.get("offset", 0)
        return deviation if gv.sdev(deviation) > 1e-9 * abs(mean) else 0.0

    @cached_property
    def errors(self) -> dict[Error, Any]:
        """Each with its GVar of zero mean. The scale stretches all energies but the offset."""
        scale = self.ainv / self.ainv.mean - 1 if isinstance(self.ainv, gv.GVar) else 0
        offset = 0.0 if self.offset is None else self.offset
        mean = gv.mean(offset)
        found = {"scale": scale, "offset": offset - mean - mean * scale}
        unit = self.measurement.basis.energy_unit
        # An offset in lattice units leaves only rounding, once the scale is taken out.
        return {
            Error.of(name, x, unit): x
            for name, x in found.items()
            if gv.sdev(x) > 1e-12 * abs(mean) * (name == "offset")
        }
