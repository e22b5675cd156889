"""The weight that is asked about, within the data that determine it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gvar as gv

from ..problem.axis import Axis
from ..problem.factors import EnergyError
from ..problem.operators import Weight
from .measurement import Measurement


@dataclass(frozen=True)
class Channel:
    """One weight of a measurement's spectrum.

    All elements of a matrix share one measurement, and so do a correlator and its reverse.
    """

    measurement: Measurement
    weight: Weight
    shared: dict[str, Weight]
    """The weights that are like those of the same names in other data."""
    ainv: Any = None
    offset: Any = None

    @classmethod
    def alone(cls, measurement: Measurement, ainv: Any = None, offset: Any = None) -> "Channel":
        """The measurement's own weight, and that of any backward tower."""
        model = measurement.model
        shared = {"0 0": Weight(model.projection)}
        if model.backward_tower:
            shared["0 0 backward"] = Weight(model.projection, model.backward_tower)
        weight = Weight(model.projection, is_whole=model.axis.is_whole)
        return cls(measurement, weight, shared, ainv, offset)

    def within(self, asked: Axis) -> Axis:
        """The measurement's axis, between the limits of the axis that was asked about."""
        if self.weight.is_whole and self.weight.tower:
            return self.measurement.model.within(-asked.emax, -asked.emin)
        return self.measurement.model.within(asked.emin, asked.emax)

    def on_lattice(self, energy: Any) -> Any:
        """An energy's deviation as the data see it, without what scale and offset do to all."""
        mean, errors = gv.mean(energy), {x.name: y for x, y in self.errors.items()}
        deviation = energy - mean - mean * errors.get("scale", 0) - errors.get("offset", 0)
        return deviation if gv.sdev(deviation) > 1e-9 * abs(mean) else 0.0

    @cached_property
    def errors(self) -> dict[EnergyError, Any]:
        """The errors of the scale and the offset, each with its GVar of zero mean."""
        scale = self.ainv / self.ainv.mean - 1 if isinstance(self.ainv, gv.GVar) else 0
        offset = 0.0 if self.offset is None else self.offset
        mean = gv.mean(offset)
        found = {"scale": scale, "offset": offset - mean - mean * scale}
        unit = self.measurement.model.axis.unit
        # An offset in lattice units leaves only rounding, once the scale is taken out.
        return {
            EnergyError.of(name, x.sdev, unit): x
            for name, x in found.items()
            if gv.sdev(x) > 1e-12 * abs(mean) * (name == "offset")
        }
