"""`save` and `load`: the tree of a result in an HDF5 file."""

import json
import os
from collections.abc import Callable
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
from ..io.read import naming
from . import format_1, schema
from .atomic import replacing
from .primaries import common_of, remade
from .schema import FORMAT_VERSION
from .tree import Builder, Flattened, Node, flatten, restore

FORMAT = "gvar_nevanlinna"
_BUILDERS: dict[int, Builder] = {1: format_1.build, 2: schema.build}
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
        file["gvars/mean"] = flattened.means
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
            if not isinstance(version, np.integer) or version not in _BUILDERS:
                raise DataError(
                    f"It has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade gvar-nevanlinna."
                )
            try:
                jacobian = _read_sparse(file["gvars/jacobian"])
                flattened = Flattened(
                    _read(file["result"]), dataset_values(file["gvars/mean"]), jacobian
                )
                covariance = _read_sparse(file["gvars/primary_covariance"])
                common = dataset_values(file["gvars/common"]) if "gvars/common" in file else ()
                primaries = remade(covariance, np.reshape(common, (-1, 2)).astype(np.int64))
                return restore(flattened, primaries, _BUILDERS[int(version)])
            except (AttributeError, KeyError, IndexError, TypeError, RuntimeError) as error:
                raise ValueError(error) from error


def _write_sparse(file: h5py.File, name: str, matrix: sparse.csr_array) -> None:
    group = file.create_group(name)
    group.attrs["shape"] = matrix.shape
    for part in ("data", "indices", "indptr"):
        _write_array(group, part, getattr(matrix, part))


def _read_sparse(group: h5py.Group) -> sparse.csr_array:
    parts = tuple(dataset_values(group[part]) for part in ("data", "indices", "indptr"))
    matrix = sparse.csr_array(parts, shape=tuple(group.attrs["shape"]))
    matrix.check_format()
    return matrix


def _write_array(parent: h5py.Group, name: str, array: np.ndarray) -> h5py.Dataset:
    if array.size < _WORTH_COMPRESSING:
        return parent.create_dataset(name, data=array)
    return parent.create_dataset(name, data=array, compression=1, shuffle=True, fletcher32=True)


def _write(parent: h5py.Group, name: str, node: Node, summaries: Floats) -> None:
    kind, content = node
    if kind == "value":
        kind, content = _stored_value(content)
        written = parent.create_dataset(name, data=content)
    elif kind == "array":
        written = _write_array(parent, name, content)
    elif kind == "gvars":
        (first, shape), written = content, parent.create_group(name)
        written.attrs["first_row"] = first
        written["mean"], written["sdev"] = summaries[:, first:][:, : prod(shape)].reshape(2, *shape)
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
    "number": lambda dataset: dataset_values(dataset).item(),
    "text": lambda dataset: dataset_values(dataset).decode(),
    "json": lambda dataset: json.loads(dataset_values(dataset)),
}


def _read(stored: Any) -> Node:
    kind = stored.attrs["type"]
    if kind == "array":
        return kind, dataset_values(stored)
    if kind in _VALUES:
        return "value", _VALUES[kind](stored)
    if kind == "gvars":
        return kind, (int(stored.attrs["first_row"]), stored["mean"].shape)
    if not all(stored.id.links.get_info(x).type == h5py.h5l.TYPE_HARD for x in stored.id):
        raise ValueError(f"{stored.name} links to somewhere else")
    # A copy by another tool need not keep the order of a group.
    names = map(str, range(len(stored))) if kind in ("list", "tuple", "pairs") else stored
    return kind, {unquote(name, errors="surrogatepass"): _read(stored[name]) for name in names}
