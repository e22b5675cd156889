"""The kinds of data that `reconstruct` and `bounds` accept, reduced to one."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import gvar as gv
import numpy as np
from scipy.sparse import csgraph

from .._support.errors import DataError
from .._support.types import Floats
from .chains.joining import joined, move_together
from .channel import Channel
from .constraints import Known, has_knowledge
from .correlator import Correlator
from .matrix import Element, MatrixCorrelator
from .matsubara import Matsubara, measurement_of
from .measurement import Measurement

Data = Correlator | Matsubara | Sequence[Matsubara]
Checked = Correlator | tuple[Matsubara, ...]
Key = TypeVar("Key")
_JOINED = (
    "correlated here with entries on the same configurations; ensemble= does that in all calls"
)


def checked(data: Any) -> Checked:
    if isinstance(data, MatrixCorrelator):
        raise TypeError("Pick one weight of the matrix, as matrix[a, b] or matrix.project(vector).")
    if isinstance(data, Correlator):
        return data
    parts = tuple(data) if isinstance(data, list | tuple) else (data,)
    if not parts or not all(isinstance(part, Matsubara) for part in parts):
        raise TypeError(
            "Need a Correlator, a Matsubara, a fermion and boson pair of Matsubara, or a "
            f"dictionary of these, not a {type(data).__name__}. Wrap GVars in Correlator(...)."
        )
    return parts


def by_key(corr: Any, *, same_spectrum: bool = False) -> dict[Any, Checked]:
    """A dictionary of data; single data get the key None."""
    if isinstance(corr, Mapping):
        return checked_together(corr)
    if same_spectrum:
        raise TypeError("same_spectrum ties the entries of a dictionary. Pass all of them in one.")
    return {None: checked(corr)}


@contextmanager
def naming(key: Any, is_many: bool) -> Iterator[None]:
    """Say which entry of a dictionary an error is about."""
    try:
        yield
    except ValueError as error:
        if is_many:
            error.args = (f"{key!r}: {error}",)
        raise


def checked_together(channels: Mapping[Key, Any]) -> dict[Key, Checked]:
    """Correlators whose samples move together, row by row, get GVars that are correlated."""
    if not channels:
        raise ValueError("The dictionary of correlators is empty.")
    result = {key: checked(data) for key, data in channels.items()}
    alike: dict[int, list[tuple[Key, Correlator, Floats]]] = defaultdict(list)
    for key, data in result.items():
        if isinstance(data, Correlator) and (rows := data.whole.fluctuations) is not None:
            alike[len(rows)].append((key, data, rows))
    for sets in alike.values():
        sets.sort(key=lambda x: x[2][:3].tobytes())  # so that not even rounding depends on the keys
        for group in _connected(_links([corr for _, corr, _ in sets], [rows for *_, rows in sets])):
            keys, members, fluctuations = zip(*(sets[i] for i in group), strict=True)
            if len(correlated_groups([corr.measurement for corr in members])) > 1:
                values = joined([corr.whole.values for corr in members], fluctuations)
                for key, corr, own in zip(keys, members, values, strict=True):
                    result[key] = corr.with_values(own, _JOINED)
    return result


def _links(members: list[Correlator], fluctuations: list[Floats]) -> np.ndarray:
    """Names decide where both have one."""
    names = np.array([corr.whole.ensemble or "" for corr in members])
    is_stated = np.outer(names != "", names != "")
    is_same = names == names[:, None]
    if is_stated.all() or len(names) == 1:
        return is_same
    return np.where(is_stated, is_same, move_together(fluctuations))


def correlated_groups(measurements: Sequence[Measurement]) -> list[list[int]]:
    if len(measurements) == 1:
        return [[0]]
    starts = np.cumsum([0, *(len(each.values) for each in measurements)])[:-1]
    linked = gv.evalcov(np.hstack([each.values for each in measurements])) != 0
    return _connected(np.add.reduceat(np.add.reduceat(linked, starts), starts, axis=1))


def _connected(links: np.ndarray) -> list[list[int]]:
    count, labels = csgraph.connected_components(links, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def measurement(data: Checked) -> Measurement:
    return data.measurement if isinstance(data, Correlator) else measurement_of(data)


def without_matrix(data: Any, constraints: Sequence[Known]) -> tuple[Any, list[str]]:
    """States and ranges are of one weight, and cannot be taken off a matrix. With a note."""
    if not (isinstance(data, Element) and has_knowledge(constraints)):
        return data, []
    if not data.measurement.basis.projection.is_positive:
        raise DataError(
            "Known states and ranges need a single weight, and this element is bounded only by its "
            "matrix. Pass it as a Correlator with signed=True."
        )
    return data.alone, ["the other operators are unused: what is known is of this element alone"]


def usable(
    data: Checked, emin: float | None, emax: float | None
) -> tuple[Measurement, Channel, list[str]]:
    """Without times at which two towers can cancel: the data, their channel, and notes on that."""
    (own, notes), whole = measurement(data).usable(emin, emax), channel(data)
    return own, replace(whole, measurement=whole.measurement.usable(emin, emax)[0]), notes


def warn_of_heavy_tails(data: Checked) -> None:
    if isinstance(data, Correlator):
        data.warn_of_heavy_tails()


def channel(data: Checked) -> Channel:
    return data.channel if isinstance(data, Correlator) else Channel.alone(measurement(data))


def reading_notes(data: Checked) -> list[str]:
    return [] if isinstance(data, Correlator) else [note for part in data for note in part.notes]


def covariance_notes(
    measurement: Measurement, *, inflated: bool = True, same_spectrum: bool = False
) -> tuple[str, ...]:
    noise, notes = measurement.noise, measurement.notes + measurement.noise.notes
    if measurement.normalisation is not None:
        error = f"{100 * measurement.normalisation.sdev:.2g}%"
        notes += (f"a common factor with an error of {error} is kept out; it multiplies the GVars",)
    if same_spectrum:
        notes += ("what the data leave open is shared with the other entries (same_spectrum)",)
    if noise.inflation == 1:
        return notes
    count = f"{noise.nconfig:g} samples"
    if measurement.nconfig_inferred:
        count = f"about {count} (judged by its noise; set nconfig if you know)"
    effect = f"errors raised by {noise.inflation**0.5 - 1:.0%}" if inflated else "Hotelling's limit"
    return (f"from {count}: {effect}", *notes)
