"""What all kinds of data have in common."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import gvar as gv
import numpy as np

from .._support.types import Floats, GVars
from .chains.diagnostics import warn_of_heavy_tails
from .channel import Channel
from .checked_data import CheckedData
from .measurement import Measurement
from .noise.covariance import RELATIVE_FLOOR
from .noise.unit_gvars import UnitGVars


class Input:
    """Data of one weight. A subclass gives `checked`, and overrides what is special to it."""

    checked: CheckedData[Any]
    reading_notes: Sequence[str] = ()
    """How a file was read."""

    @cached_property
    def measurement(self) -> Measurement:
        return self.checked.measurement()

    @cached_property
    def channel(self) -> Channel:
        return Channel.alone(self.measurement, self.checked.ainv, self.checked.offset)

    @property
    def given(self) -> Any:
        """The input in the form that a result's `data` holds."""
        return self

    @property
    def whole(self) -> CheckedData[Any]:
        """All data that it was made from."""
        return self.checked

    @classmethod
    def of(cls, checked: CheckedData[Any], units: UnitGVars | None = None) -> Any:
        data = object.__new__(cls)
        vars(data).update(checked=checked, measurement=checked.measurement(units))
        return data

    def with_values(self, values: GVars, *notes: str) -> Any:
        """A copy with other GVars in place of those of `whole`."""
        return self.of(self.checked.with_values(values, notes), self.measurement.units)

    @property
    def alone(self) -> Any:
        """The same data without the other operators of any matrix."""
        return self

    def positive_parts(self) -> list["Input"]:
        """Data of one operator: these, or two whose difference they are."""
        return [self]

    def on_given(self, coefficients: Floats) -> Floats:
        """Turn coefficients [..., datum] of the measurement into those of the user's data."""
        return coefficients

    def warn_of_heavy_tails(self) -> None:
        checked = self.checked
        if (rows := checked.fluctuations if checked.tails is None else checked.tails) is not None:
            # A datum that is exact but for rounding has no distribution that matters.
            is_noisy = gv.sdev(checked.values) > RELATIVE_FLOOR * np.abs(gv.mean(checked.values))
            places = checked.model.variable, checked.model.places[is_noisy]
            is_resampled = checked.sampling == "bootstrap"
            warn_of_heavy_tails(rows[:, is_noisy], *places, is_resampled=is_resampled)
