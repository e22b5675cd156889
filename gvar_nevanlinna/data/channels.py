"""The kinds of data that `reconstruct` and `bounds` accept, reduced to one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import gvar as gv

from .correlator import Correlator, averaged_together
from .matsubara import Matsubara, measurement_of
from .measurement import Measurement

Data = Correlator | Matsubara | Sequence[Matsubara]
Checked = Correlator | tuple[Matsubara, ...]
Key = TypeVar("Key")


def checked(data: Any) -> Checked:
    if isinstance(data, Correlator):
        return data
    parts = tuple(data) if isinstance(data, list | tuple) else (data,)
    if not parts or not all(isinstance(part, Matsubara) for part in parts):
        raise TypeError(
            "Need a Correlator, a Matsubara, a fermion and boson pair of Matsubara, or a "
            f"dictionary of these, not a {type(data).__name__}. Wrap GVars in Correlator(...)."
        )
    return parts


def checked_together(channels: Mapping[Key, Any]) -> dict[Key, Checked]:
    """Correlators made from equally many samples are taken to share them, row by row."""
    if not channels:
        raise ValueError("The dictionary of correlators is empty.")
    result = {key: checked(data) for key, data in channels.items()}
    ensembles: dict[int, dict[Key, Correlator]] = defaultdict(dict)
    for key, data in result.items():
        if isinstance(data, Correlator) and data.measurement.fluctuations is not None:
            ensembles[len(data.measurement.fluctuations)][key] = data
    for members in ensembles.values():
        if len(members) > 1:
            result.update(zip(members, averaged_together(list(members.values())), strict=True))
    return result


def measurement(data: Checked) -> Measurement:
    return data.measurement if isinstance(data, Correlator) else measurement_of(data)


def scale_deviation(data: Checked) -> Any:
    """The relative error of ainv as a GVar with zero mean, or None."""
    ainv = data.ainv if isinstance(data, Correlator) else None
    return ainv / ainv.mean - 1 if isinstance(ainv, gv.GVar) else None


def covariance_notes(measurement: Measurement, *, inflated: bool = True) -> tuple[str, ...]:
    noise = measurement.noise
    if noise.inflation == 1:
        return noise.notes
    count = f"{noise.nconfig:g} samples"
    if measurement.nconfig_inferred:
        count = f"about {count} (judged by its noise; set nconfig if you know)"
    effect = f"errors raised by {noise.inflation**0.5 - 1:.0%}" if inflated else "Hotelling's limit"
    return (f"from {count}: {effect}", *noise.notes)
