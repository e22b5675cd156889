"""HDF5, .npy and .npz files. Sizes are checked from the headers, and nothing is unpickled."""

import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .entry import Entry, Table, require_array_size
from .source_and_sink import gammas_of, of_hadrons
from .triqs import green_entries, is_green_function

_COMPLEX_FIELDS = (("re", "im"), ("r", "i"), ("real", "imag"))
Index = tuple[int | slice, ...]


def hdf5_entries(path: Path) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    links: list[tuple[bytes, int]] = []
    with h5py.File(path, "r") as file:
        if "format_version" in file.attrs and "result" in file:
            raise DataError("This is a saved result, not a correlator. Open it with load().")
        # A file can hold thousands of datasets, and h5py's own objects are slow to make.
        file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
        seen = set()  # a dataset with two names is listed under the first
        for stored in (name for name, kind in links if kind == h5py.h5l.TYPE_HARD):
            node, name = h5py.h5o.open(file.id, stored), stored.decode(errors="backslashreplace")
            is_new = isinstance(node, h5py.h5d.DatasetID) and hash(node) not in seen
            if is_new and node.shape and _is_numeric(node.dtype):
                entries[name] = Entry(
                    node.shape,
                    partial(_load_hdf5, path, stored),
                    partial(_unlike_ends, path, stored),
                    partial(_about, path, stored),
                )
                seen.add(hash(node))
        for name in [
            x.removesuffix("data").rstrip("/") for x in entries if x.split("/")[-1] == "data"
        ]:
            if name in file and is_green_function(file[name]):
                own = [x for x in entries if x.startswith(f"{name}/")]
                entries |= {x: replace(entries[x], is_listed=False) for x in own}
                entries.update(green_entries(path, name, file[name]))
        for stored in (name for name, kind in links if kind != h5py.h5l.TYPE_HARD):
            name = stored.decode(errors="backslashreplace")
            entries[name] = Entry.failing(_not_followed(name, file.get(stored, getlink=True)))
    return entries


def _not_followed(name: str, link: Any) -> DataError:
    if isinstance(link, h5py.ExternalLink):
        place, remedy = f"{link.path} in {link.filename}", "Read that file"
    else:
        place, remedy = getattr(link, "path", "somewhere else"), "Give that as the key"
    return DataError(f"{name!r} is a link to {place!r}, and links are not followed. {remedy}.")


def _unlike_ends(path: Path, name: bytes) -> str | None:
    with h5py.File(path, "r") as file:
        return of_hadrons(file[name].parent.attrs)


def _about(path: Path, name: bytes) -> list[str]:
    with h5py.File(path, "r") as file:
        gammas = gammas_of(file[name].parent.attrs)
    return [", ".join(f"{name}={x}" for name, x in gammas.items())] if gammas else []


def _load_hdf5(path: Path, name: bytes, index: Index) -> Table:
    with h5py.File(path, "r") as file:
        return Table(_numbers(dataset_values(file[name], index)))


def dataset_values(dataset: h5py.Dataset, index: Index = ()) -> Any:
    if dataset.external or dataset.is_virtual:
        raise DataError(f"{dataset.name} keeps its data in other files. Copy them into this one.")
    picked = [isinstance(at, int) for at in index] or [False] * dataset.ndim
    shape = tuple(size for size, gone in zip(dataset.shape, picked, strict=True) if not gone)
    require_array_size(shape, dataset.dtype, f"The dataset {dataset.name}")
    return dataset[index]


def npy_entries(path: Path) -> dict[str, Entry]:
    with path.open("rb") as stream:
        shape, _ = _header(stream)
    return {path.stem: Entry(shape, lambda index: _load_npy(path.open("rb"), index))}


def npz_entries(path: Path) -> dict[str, Entry]:
    def load(member: str, index: Index) -> Table:
        with zipfile.ZipFile(path) as archive:
            return _load_npy(archive.open(member), index)

    entries = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _ = _header(stream)
                if shape:
                    entries[member.removesuffix(".npy")] = Entry(shape, partial(load, member))
    if not entries:
        raise DataError("This zip file holds no numpy arrays. Save a spreadsheet as CSV.")
    return entries


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    is_old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
    return shape, dtype


def _load_npy(stream: IO[bytes], index: Index) -> Table:
    with stream:
        shape, dtype = _header(stream)
        if not _is_numeric(dtype):
            raise DataError(
                f"The array has type {dtype}, not numbers; objects would need pickle, which can "
                "run code. Save the samples as a float array."
            )
        require_array_size(shape, dtype, "The array")
        stream.seek(0)
        return Table(_numbers(np.lib.format.read_array(stream, allow_pickle=False)[index]))


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _COMPLEX_FIELDS:
        if set(names) == {real, imag} and all(dtype[x].kind in "iuf" for x in names.values()):
            return names[real], names[imag]
    return None


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or _complex_fields(dtype) is not None


def _numbers(array: NDArray[Any]) -> NDArray[Any]:
    fields = _complex_fields(array.dtype)
    if fields is not None:
        return array[fields[0]].astype(float) + 1j * array[fields[1]].astype(float)
    return array.astype(complex if array.dtype.kind == "c" else float)
