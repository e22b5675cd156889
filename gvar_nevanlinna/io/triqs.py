"""Green functions in the HDF5 files of TRIQS."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._support.errors import DataError
from ..data.times.folding import as_times
from .entry import Entry, Table, require_array_size, stored_text

# Releases before 3.0 name the attribute otherwise.
_FORMATS = ("Format", "TRIQS_HDF5_data_scheme")
# More would bury the other keys of a file.
_MOST_ELEMENTS = 1024


def _format(node: Any) -> str:
    return next((stored_text(node.attrs[x]) for x in _FORMATS if x in node.attrs), "")


def is_green_function(group: Any) -> bool:
    links = (group.get(x, getlink=True) for x in ("data", "mesh"))
    return _format(group).startswith("Gf") and all(isinstance(x, h5py.HardLink) for x in links)


def green_entries(path: Path, name: str, group: Any) -> Iterator[tuple[str, Entry]]:
    """One for each element of its matrix."""
    kind, data = _format(group["mesh"]), group["data"]
    shape = data.shape[: len(data.shape) - ("__complex__" in data.attrs)]
    if kind not in ("MeshImFreq", "MeshImTime") or not 0 < np.prod(shape[1:]) <= _MOST_ELEMENTS:
        failure = DataError(
            f"This Green function has a {kind or 'mesh'} and the shape {shape}. Save its values on "
            "a MeshImFreq or a MeshImTime, with at most a matrix at each point."
        )
        yield name, Entry.failing(failure)
        return
    about = [f"a Green function of TRIQS, on a {kind}"].copy
    for index in product(*map(range, shape[1:])):
        key = f"{name}/{','.join(map(str, index))}" if max(shape[1:], default=1) > 1 else name
        unlike = "it lies off the diagonal" if len(set(index)) > 1 else None
        load = partial(_load, path, group.name, index)
        yield key, Entry(shape[:1], load, partial(_given, unlike), about)


def _given(value: str | None) -> str | None:
    return value


def _load(path: Path, name: str, element: tuple[int, ...], _: Any) -> Table:
    with h5py.File(path, "r") as file:
        mesh, data = file[name]["mesh"], file[name]["data"]
        if data.external or data.is_virtual:
            raise DataError(f"{data.name} keeps its data in other files. Copy them into this one.")
        require_array_size((len(data), 2), data.dtype, f"The dataset {data.name}")
        values, domain = data[(slice(None), *element)], mesh.get("domain", mesh)
        if not {"beta", "statistic"} <= set(domain):
            raise DataError(f"{mesh.name} has no beta or statistic. Write it again from TRIQS.")
        beta = float(domain["beta"][()])
        is_fermion = stored_text(domain["statistic"][()])[:1] == "F"
        is_half = bool(mesh["positive_freq_only"][()]) if "positive_freq_only" in mesh else False
        is_frequency = _format(mesh) == "MeshImFreq"
    values, count = values if values.ndim == 1 else values @ [1, 1j], len(values)
    table = Table(values, errors=np.zeros((0, count)), is_frequency=is_frequency, is_oriented=True)
    if len(set(element)) > 1:  # the values cannot show the convention, which is G = 1 / (z - E)
        table = replace(table, values=-values, has_our_sign=True)
    if not is_frequency:
        return replace(table, times=as_times(np.linspace(0, beta, count)))
    numbers = np.arange(count) - (0 if is_half else count // 2)
    return replace(table, times=np.pi * (2 * numbers + is_fermion) / beta)
