"""`save` and `load`. The format is described in docs/files.md."""

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import gvar as gv
import h5py
import numpy as np
from scipy import sparse

from .._types import Floats, GVars
from .._version import __version__
from ..basis import Basis, GreenRows
from ..bootstrap.reach import Extremes
from ..certified.result import Bounds, Edge
from ..correlator import Correlator
from ..data.folding import Window
from ..data.measurement import Measurement
from ..errors import DataError
from ..extrapolation.models import Matern, Polynomial
from ..extrapolation.result import Extrapolation, Priors
from ..extrapolation.smeared import Smeared
from ..interpolation.schur import SchurParameters
from ..kernel import Kernel
from ..matsubara import Constraint, Matsubara
from ..positive.fit import Spectra
from ..positivity import Positivity
from ..results import Density, Reconstruction, Samples
from ..storable import Flattened, GVarRows, Record, flatten, restore
from .atomic import replacing
from .binary import dataset_values
from .read import naming

FORMAT = "gvar_nevanlinna"
FORMAT_VERSION = 1
_WORTH_COMPRESSING = 1000

# These names, and the fields of these classes, are the format. Changing one needs a new version
# and a migration in `load`.
_RECORDS: dict[str, type] = {
    "Basis": Basis,
    "Bounds": Bounds,
    "Constraint": Constraint,
    "Correlator": Correlator,
    "Density": Density,
    "Edge": Edge,
    "Extrapolation": Extrapolation,
    "Extremes": Extremes,
    "GreenRows": GreenRows,
    "Kernel": Kernel,
    "Matern": Matern,
    "Matsubara": Matsubara,
    "Measurement": Measurement,
    "Polynomial": Polynomial,
    "Positivity": Positivity,
    "Priors": Priors,
    "Reconstruction": Reconstruction,
    "Samples": Samples,
    "SchurParameters": SchurParameters,
    "Smeared": Smeared,
    "Spectra": Spectra,
    "Window": Window,
}
_NAMES = {kind: name for name, kind in _RECORDS.items()}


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
        covariance, jacobian = _sparse_covariance(primaries), flattened.jacobian
        variances = np.ravel((jacobian @ covariance).multiply(jacobian).sum(axis=1))
        file["gvars/mean"] = flattened.means
        _write_sparse(file, "gvars/jacobian", jacobian)
        _write_sparse(file, "gvars/primary_covariance", covariance)
        _write(
            file, "result", flattened.tree, np.array([flattened.means, np.sqrt(np.abs(variances))])
        )


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. Its GVars are new ones, correlated among themselves as before."""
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
            if version != FORMAT_VERSION:
                raise DataError(
                    f"It has format version {version}, and this release reads version "
                    f"{FORMAT_VERSION}. Upgrade gvar-nevanlinna."
                )
            try:
                jacobian = _read_sparse(file["gvars/jacobian"])
                flattened = Flattened(
                    _read(file["result"]), dataset_values(file["gvars/mean"]), jacobian
                )
                return restore(
                    flattened, _primaries(_read_sparse(file["gvars/primary_covariance"]))
                )
            except (KeyError, IndexError, TypeError, RuntimeError) as error:
                raise ValueError(error) from error


def _sparse_covariance(primaries: GVars) -> sparse.csr_array:
    rows, columns, values = [], [], []
    if len(primaries):
        (alone, sdev), *blocks = gv.evalcov_blocks(primaries, compress=True)
        rows, columns, values = [alone], [alone], [np.square(sdev)]
        for members, block in blocks:
            rows.append(np.repeat(members, len(members)))
            columns.append(np.tile(members, len(members)))
            values.append(block.ravel())
    index = tuple(np.hstack([[], *part]).astype(int) for part in (rows, columns))
    return sparse.csr_array((np.hstack([[], *values]), index), shape=(len(primaries),) * 2)


def _primaries(covariance: sparse.csr_array) -> GVars:
    primaries = np.empty(covariance.shape[0], dtype=object)
    _, block = sparse.csgraph.connected_components(covariance, directed=False)
    sizes = np.bincount(block)
    alone = sizes[block] == 1
    primaries[alone] = gv.gvar(np.zeros(alone.sum()), np.sqrt(covariance.diagonal()[alone]))
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(block == label)
        primaries[members] = gv.gvar(
            np.zeros(len(members)), covariance[members][:, members].toarray()
        )
    return primaries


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


def _write(parent: h5py.Group, name: str, node: Any, summaries: Floats) -> None:
    if isinstance(node, np.ndarray | complex):
        _write_array(parent, name, np.asarray(node)).attrs["type"] = "array"
        return
    if node is None or isinstance(node, str | int | float | np.generic):
        parent[name] = json.dumps(node.item() if isinstance(node, np.generic) else node)
        parent[name].attrs["type"] = "json"
        return
    group = parent.create_group(name, track_order=True)
    children: dict[str, Any] = {}
    if isinstance(node, GVarRows):
        kind, group.attrs["first_row"] = "gvars", node.first
        mean, sdev = summaries[:, node.first :][:, : int(np.prod(node.shape))].reshape(
            2, *node.shape
        )
        group["mean"], group["sdev"] = mean, sdev
    elif isinstance(node, Record) and node.kind in _NAMES:
        kind, children = _NAMES[node.kind], node.entries
    elif isinstance(node, dict) and all(isinstance(key, str) and key for key in node):
        kind, children = "dict", {_plain_name(key): value for key, value in node.items()}
    elif isinstance(node, dict | tuple | list):
        kind = "pairs" if isinstance(node, dict) else "list" if isinstance(node, list) else "tuple"
        children = {
            str(i): x for i, x in enumerate(node.items() if isinstance(node, dict) else node)
        }
    else:
        other = node.kind if isinstance(node, Record) else type(node)
        raise TypeError(
            f"Cannot save a {other}. Save results, GVars, arrays or dictionaries of them."
        )
    group.attrs["type"] = kind
    for key, child in children.items():
        _write(group, key, child, summaries)


def _plain_name(key: str) -> str:
    """A slash in a tag would make a group, and a lone dot would name its parent."""
    return "%2E" if key == "." else quote(key, safe=" ", errors="surrogatepass")


def _read(node: Any) -> Any:
    kind = node.attrs["type"]
    if kind == "array":
        return dataset_values(node)
    if kind == "json":
        return json.loads(dataset_values(node))
    if kind == "gvars":
        return GVarRows(int(node.attrs["first_row"]), node["mean"].shape)
    if not all(isinstance(node.get(name, getlink=True), h5py.HardLink) for name in node):
        raise ValueError(f"{node.name} links to somewhere else")
    children = {name: _read(child) for name, child in node.items()}
    if kind == "dict":
        return {unquote(name, errors="surrogatepass"): child for name, child in children.items()}
    if kind in ("tuple", "list", "pairs"):
        return {"tuple": tuple, "list": list, "pairs": dict}[kind](
            [children[str(i)] for i in range(len(children))]
        )
    return Record(_RECORDS[kind], {f.name: children[f.name] for f in fields(_RECORDS[kind])})
