"""The one way from floats to GVars."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.gvars import Deviations, summed
from .._support.types import GVars
from ..data.channel import Channel
from ..data.measurement import Measurement
from ..data.remainder import Remainder
from ..problem.linear_result import LinearResult


def assembled(result: LinearResult, sources: Mapping[str, Any]) -> GVars:
    """Each named slope times the deviations of the source with that name.

    A source is None if it has no error. Otherwise it is GVars, or `Deviations`, that all values
    share; or an array [value, variable] of each value's own: GVars of zero mean, or the places of
    unit GVars in gvar's store.
    """
    shared, units, own = [], [], []
    for name, slopes in result.slopes.items():
        if not slopes.size or (source := sources[name]) is None:
            continue
        if isinstance(source, Deviations) or source.ndim == 1:
            shared.append(
                (slopes, source if isinstance(source, Deviations) else Deviations.of(source))
            )
        elif source.dtype == object:
            own.append(np.sum(slopes * source, axis=1))
        else:
            units.append((slopes, source))
    return sum(own, summed(shared, result.mean, units) if shared else result.mean)


def sources_of(channel: Channel, measurement: Measurement) -> dict[str, Any]:
    """The sources that a problem's data have: "data", any known "states", and common errors."""
    factors = {x.name: y for x, y in channel.errors.items()}
    factors["normalisation"] = measurement.normalisation
    found: dict[str, Any] = {x: y if y is None else np.array([y]) for x, y in factors.items()}
    if isinstance(measurement, Remainder):
        found |= {"states": measurement.errors, "unexplained": measurement.unexplained}
    return {**found, "data": measurement.summable}
