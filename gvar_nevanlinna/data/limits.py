"""The energies between which weight is assumed to lie. Any of them may have an error."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gvar as gv
import numpy as np

from .._support.errors import DataError
from . import checks
from .channel import Channel
from .constraints import Known, of_kind
from .knowledge import WIDENING, KnownStates

# In lattice units. Over a shorter step, the search for allowed spectra would drown the slope.
_SHORTEST_STEP = 0.002


class Limits(NamedTuple):
    emin: float | None
    emax: float | None
    below: float = 0.0
    """Any known states are all the weight below this energy."""


class Narrowed(NamedTuple):
    """Limits with an error are widened. Here one of them is at its mean, which gives its effect."""

    name: str
    given: gv.GVar
    limits: Limits
    unit: gv.GVar
    """Its deviation, over the step from the widened limit."""
    widened: float

    def note(self, *, is_allowed: bool) -> str:
        effect = "its error is carried along" if is_allowed else "the data do not allow its mean"
        return f"{self.name}={self.given} is assumed only as far as {self.widened:g}; {effect}"


def ends_by_key(
    emin: Any, emax: Any, channels: Mapping[Any, Any], is_many: bool
) -> dict[Any, tuple[Any, Any]]:
    floors = _limit_by_key("emin", emin, channels, is_many)
    ceilings = _limit_by_key("emax", emax, channels, is_many)
    return {key: (floors[key], ceilings[key]) for key in channels}


def _limit_by_key(
    name: str, limit: Any, channels: Mapping[Any, Any], is_many: bool
) -> dict[Any, Any]:
    if not isinstance(limit, Mapping):
        return dict.fromkeys(channels, limit)
    if not (is_many and set(limit) <= set(channels)):
        raise ValueError(
            f"A dictionary as {name} needs the keys of a dictionary of correlators, but has "
            f"{list(limit)}."
        )
    return {key: limit.get(key) for key in channels}


def limits_of(
    channel: Channel, constraints: Sequence[Known], emin: Any, emax: Any
) -> tuple[Limits, list[Narrowed]]:
    """The limits that are assumed, and one variant for each that has an error."""
    below: Any = next((x.below for x in of_kind(KnownStates, constraints)), 0.0)
    axis = channel.measurement.model.axis
    given = dict(zip(Limits._fields, (emin, emax, below), strict=True))
    widened, units = dict[str, Any](), {}
    for name, limit in given.items():
        if limit is not None and not (isinstance(limit, float) and np.isinf(limit)):
            checks.require_energy(name, limit)
        widened[name] = limit.mean if isinstance(limit, gv.GVar) else limit
        if not isinstance(limit, gv.GVar) or not gv.sdev(deviation := channel.on_lattice(limit)):
            continue
        step = max(WIDENING * deviation.sdev, _SHORTEST_STEP * axis.unit)
        if name != "emax" and not axis.is_whole:
            if WIDENING * deviation.sdev >= limit.mean:
                raise DataError(f"{name}={limit} is within two sigma of zero. Leave it out.")
            step = min(step, max(WIDENING * deviation.sdev, limit.mean / 2))
        step *= -1 if name == "emax" else 1
        widened[name], units[name] = limit.mean - step, deviation / step
    limits = Limits(**widened)
    return limits, [
        Narrowed(
            name, given[name], limits._replace(**{name: given[name].mean}), unit, widened[name]
        )
        for name, unit in units.items()
    ]
