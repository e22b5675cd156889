"""From the data that the public calls accept to an `Input` for each."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import gvar as gv
import numpy as np
from scipy.sparse import csgraph

from .._support.types import Floats
from .chains.joining import joined, on_same_configurations
from .correlator import Correlator
from .input import Input
from .integrals import Integrals
from .matrix import MatrixCorrelator
from .matsubara import Matsubara
from .matsubara_data import MatsubaraData
from .measurement import Measurement

Data = Correlator | Integrals | Matsubara | Sequence[Matsubara]
Given = Correlator | Integrals | tuple[Matsubara, ...]
"""The inputs in the form that results hold them."""
Key = TypeVar("Key")
_JOINED = (
    "correlated here with entries on the same configurations; ensemble= does that in all calls"
)


def input_of(data: Any) -> Input:
    if isinstance(data, MatrixCorrelator):
        raise TypeError("Pick one weight of the matrix, as matrix[a, b] or matrix.project(vector).")
    if isinstance(data, Input):
        return data
    parts = tuple(data) if isinstance(data, list | tuple) else (data,)
    if not parts or not all(isinstance(part, Matsubara) for part in parts):
        raise TypeError(
            "Need a Correlator, Integrals, a Matsubara, a fermion and boson pair of Matsubara, "
            f"or a dictionary of these, not a {type(data).__name__}. Wrap GVars in Correlator(...)."
        )
    return MatsubaraData.kept(parts)


def by_key(corr: Any, *, same_spectrum: bool = False) -> dict[Any, Input]:
    """A dictionary of data; single data get the key None."""
    if isinstance(corr, Mapping):
        return checked_together(corr)
    if same_spectrum:
        raise TypeError("same_spectrum ties the entries of a dictionary. Pass all of them in one.")
    return {None: input_of(corr)}


@contextmanager
def naming(key: Any, is_many: bool) -> Iterator[None]:
    """Say which entry of a dictionary an error is about."""
    try:
        yield
    except ValueError as error:
        if is_many:
            error.args = (f"{key!r}: {error}",)
        raise


def checked_together(channels: Mapping[Key, Any]) -> dict[Key, Input]:
    """Correlators whose samples move together, row by row, get GVars that are correlated."""
    if not channels:
        raise ValueError("The dictionary of correlators is empty.")
    result = {key: input_of(data) for key, data in channels.items()}
    alike: dict[int, list[tuple[Key, Input, Floats]]] = defaultdict(list)
    for key, data in result.items():
        if (rows := data.whole.fluctuations) is not None:
            alike[len(rows)].append((key, data, rows))
    for sets in alike.values():
        sets.sort(key=lambda x: x[2][:3].tobytes())  # so that not even rounding depends on the keys
        names = [corr.whole.ensemble for _, corr, _ in sets]
        for group in _connected(on_same_configurations(names, [rows for *_, rows in sets])):
            keys, members, fluctuations = zip(*(sets[i] for i in group), strict=True)
            if len(correlated_groups([corr.measurement for corr in members])) > 1:
                values = joined([corr.whole.values for corr in members], fluctuations)
                for key, corr, own in zip(keys, members, values, strict=True):
                    result[key] = corr.with_values(own, _JOINED)
    return result


def correlated_groups(measurements: Sequence[Measurement]) -> list[list[int]]:
    if len(measurements) == 1:
        return [[0]]
    starts = np.cumsum([0, *(len(each.values) for each in measurements)])[:-1]
    linked = gv.evalcov(np.hstack([each.values for each in measurements])) != 0
    return _connected(np.add.reduceat(np.add.reduceat(linked, starts), starts, axis=1))


def _connected(links: np.ndarray) -> list[list[int]]:
    count, labels = csgraph.connected_components(links, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]
