"""`save` and `load`: the tree of a result in an HDF5 file."""

import json
import os
import re
import zlib
from collections.abc import Callable
from functools import partial
from math import prod
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np
from scipy import sparse

from .._support.errors import DataError
from .._support.gvars import sparse_covariance
from .._support.types import Floats
from .._support.version import __version__
from ..io.binary import dataset_values
from ..io.files import naming
from . import format_1, schema
from .atomic import replacing
from .primaries import common_of, remade
from .schema import FORMAT_VERSION
from .tree import Flattened, Node, flatten, restore

FORMAT = "gvar_nevanlinna"
# Below this many entries, the index of a compressed dataset costs more than compression saves.
_WORTH_COMPRESSING = 1000


def save(path: Any, result: Any) -> None:
    """Write a result, or a dictionary of results and GVars, to an HDF5 file.

    What is saved together stays correlated. A failure leaves an existing file whole. The two
    arguments may also come in the order of `gvar.dump`.
    """
    if not isinstance(path, str | os.PathLike):
        path, result = result, path
    flattened, primaries = flatten(result)
    with (
        replacing(Path(path)) as temporary,
        h5py.File(temporary, "w", libver=("v108", "v110")) as file,
    ):
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        file.attrs["written_by"] = f"gvar-nevanlinna {__version__}"
        covariance, jacobian = sparse_covariance(primaries), flattened.jacobian
        variances = np.ravel((jacobian @ covariance).multiply(jacobian).sum(axis=1))
        _write_array(file, "gvars/mean", flattened.means)
        _write_sparse(file, "gvars/jacobian", jacobian)
        _write_sparse(file, "gvars/primary_covariance", covariance)
        _write_array(file, "gvars/common", common_of(primaries))
        _write(
            file, "result", flattened.root, np.array([flattened.means, np.sqrt(np.abs(variances))])
        )


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. Its GVars are new ones, correlated among themselves as before.

    With other results they share only what all correlators have in common.
    """
    path = Path(path)
    path.open("rb").close()
    with naming(path):
        if not h5py.is_hdf5(path):
            raise DataError(
                "This is no HDF5 file, so save() did not write it. For data use read()."
            )
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise DataError("save() did not write this file. For correlators use read().")
            version = file.attrs.get("format_version")
            if not isinstance(version, np.integer) or not 1 <= version <= FORMAT_VERSION:
                raise DataError(
                    f"It has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade gvar-nevanlinna."
                )
            try:
                jacobian = _read_sparse(file["gvars/jacobian"])
                flattened = Flattened(_read(file["result"]), _checked(file["gvars/mean"]), jacobian)
                covariance = _read_sparse(file["gvars/primary_covariance"])
                common = _checked(file["gvars/common"]) if "gvars/common" in file else ()
                primaries = remade(covariance, np.reshape(common, (-1, 2)).astype(np.int64))
                build = partial(_built, file.attrs.get("written_by"))
                return _usable(
                    restore(flattened, primaries, format_1.build if version == 1 else build)
                )
            except (AttributeError, KeyError, IndexError, TypeError, RuntimeError) as error:
                raise ValueError(error) from error


class _Entries(dict[str, Any]):
    """One that could not be built matters only if it is asked for."""

    def __getitem__(self, name: str) -> Any:
        return _usable(super().__getitem__(name))

    def get(self, name: str, default: Any = None) -> Any:
        return _usable(super().get(name, default))


def _usable(item: Any) -> Any:
    if isinstance(item, DataError):
        raise item
    for each in (
        item.values() if type(item) is dict else item if isinstance(item, list | tuple) else ()
    ):
        _usable(each)
    return item


def _built(writer: str | None, kind: str, entries: dict[str, Any]) -> Any:
    """The object, or the error to raise if a later release has added what it needs."""
    try:
        return schema.build(kind, _Entries(entries))
    except (KeyError, TypeError):
        if _is_later(writer) or not schema.knows(kind):
            return DataError(
                f"It holds a {kind!r} that this release, {__version__}, cannot read. It was "
                f"written by {writer}. Upgrade gvar-nevanlinna."
            )
        raise


def _is_later(writer: str | None) -> bool:
    theirs, ours = ([int(x) for x in re.findall(r"\d+", str(x))[:3]] for x in (writer, __version__))
    return theirs > ours


def _write_sparse(file: h5py.File, name: str, matrix: sparse.csr_array) -> None:
    group = file.create_group(name)
    group.attrs["shape"] = matrix.shape
    for part in ("data", "indices", "indptr"):
        _write_array(group, part, getattr(matrix, part))


def _read_sparse(group: h5py.Group) -> sparse.csr_array:
    parts = tuple(_checked(group[part]) for part in ("data", "indices", "indptr"))
    matrix = sparse.csr_array(parts, shape=tuple(group.attrs["shape"]))
    matrix.check_format()
    return matrix


def _write_array(parent: h5py.Group, name: str, array: np.ndarray) -> h5py.Dataset:
    """HDF5's own checksum needs chunks, which would double the size of a file of small arrays."""
    is_large = array.size >= _WORTH_COMPRESSING
    options = {"compression": 1, "shuffle": True, "fletcher32": True} if is_large else {}
    return _with_checksum(parent.create_dataset(name, data=array, **options), array)


def _checksum(values: Any) -> int:
    values = values.encode() if isinstance(values, str) else values
    array = np.asarray(values)
    return zlib.crc32(array.astype(array.dtype.newbyteorder("<")).tobytes())


def _with_checksum(dataset: h5py.Dataset, values: Any) -> h5py.Dataset:
    dataset.attrs["crc32"] = np.uint32(_checksum(values))
    return dataset


def _checked(dataset: h5py.Dataset) -> Any:
    """Files of release 0.1 have no checksums."""
    values = dataset_values(dataset)
    if "crc32" in dataset.attrs and dataset.attrs["crc32"] != _checksum(values):
        raise ValueError(f"{dataset.name} does not match its checksum")
    return values


def _write(parent: h5py.Group, name: str, node: Node, summaries: Floats) -> None:
    kind, content = node
    if kind == "value":
        kind, content = _stored_value(content)
        written = parent.create_dataset(name, data=content)
        if kind != "none":
            _with_checksum(written, content)
    elif kind == "array":
        written = _write_array(parent, name, content)
    elif kind == "gvars":
        (first, shape), written = content, parent.create_group(name)
        written.attrs["first_row"] = first
        own = summaries[:, first:][:, : prod(shape)].reshape(2, *shape)
        for part, values in zip(("mean", "sdev"), own, strict=True):
            _write_array(written, part, np.asarray(values))
    else:
        written = parent.create_group(name, track_order=True)
        for key, child in content.items():
            _write(written, _plain_name(key), child, summaries)
    written.attrs["type"] = kind


def _stored_value(value: Any) -> tuple[str, Any]:
    """As HDF5's own scalar, where it has one for this value."""
    if value is None:
        return "none", h5py.Empty("f8")
    if isinstance(value, str):
        return ("text", value) if value.isprintable() else ("json", json.dumps(value))
    return ("json", json.dumps(value)) if np.asarray(value).dtype == object else ("number", value)


def _plain_name(key: str) -> str:
    """A slash in a tag would make a group, and a lone dot would name its parent."""
    return "%2E" if key == "." else quote(key, safe=" ", errors="surrogatepass")


_VALUES: dict[str, Callable[[h5py.Dataset], Any]] = {
    "none": lambda _: None,
    "number": lambda dataset: _checked(dataset).item(),
    "text": lambda dataset: _checked(dataset).decode(),
    "json": lambda dataset: json.loads(_checked(dataset)),
}


def _read(stored: Any) -> Node:
    kind = stored.attrs["type"]
    if kind == "array":
        return kind, _checked(stored)
    if kind in _VALUES:
        return "value", _VALUES[kind](stored)
    if kind == "gvars":
        _checked(stored["sdev"])
        return kind, (int(stored.attrs["first_row"]), _checked(stored["mean"]).shape)
    if not isinstance(stored, h5py.Group):
        return kind, {}
    if not all(stored.id.links.get_info(x).type == h5py.h5l.TYPE_HARD for x in stored.id):
        raise ValueError(f"{stored.name} links to somewhere else")
    # A copy by another tool need not keep the order of a group.
    names = map(str, range(len(stored))) if kind in ("list", "tuple", "pairs") else stored
    return kind, {unquote(name, errors="surrogatepass"): _read(stored[name]) for name in names}
