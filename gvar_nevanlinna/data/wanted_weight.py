"""The weight that is asked about, within the data that determine it."""

from dataclasses import dataclass
from typing import Any

import gvar as gv

from ..spectra.operators import Weight
from .fitted_data import Measurement


@dataclass(frozen=True)
class Subject:
    """Elements of a matrix have one measurement, and so have a correlator and its reverse."""

    measurement: Measurement
    weight: Weight
    shared: dict[str, Weight]
    """The weights that are like those of the same names in other data."""
    ainv: Any = None

    @classmethod
    def alone(cls, measurement: Measurement, ainv: Any = None) -> "Subject":
        """The measurement's own weight, and that of any backward tower."""
        basis = measurement.basis
        shared = {"0 0": Weight(basis.projection)}
        if basis.backward:
            shared["0 0 backward"] = Weight(basis.projection, basis.backward_tower)
        return cls(measurement, shared["0 0"], shared, ainv)

    @property
    def scale(self) -> Any:
        return scale_deviation(self.ainv)


def scale_deviation(ainv: Any) -> Any:
    """The relative error of ainv as a GVar with zero mean, or None."""
    return ainv / ainv.mean - 1 if isinstance(ainv, gv.GVar) else None
