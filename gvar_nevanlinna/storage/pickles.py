"""What `pickle` stores in place of a result. Pickles name `Shipment` and `unpickled`: keep them."""

from threading import get_ident
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from .._support.errors import DataError
from .._support.gvars import primaries_at, primary_indices, sparse_covariance
from ..spectra.shapes import Shape
from .primaries import common_of, remade
from .schema import FORMAT_VERSION
from .tree import Flattened, flatten, restore


class Shipment:
    """Ties together the results of one pickle, which holds an object once however often it occurs.

    It maps the place of each primary GVar in the writer's store to the GVar that a reader made.
    """

    def __init__(self) -> None:
        self.primaries: dict[int, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Shipment, ()


# Each lives for as long as a pickler holds it.
_OPEN: WeakValueDictionary[tuple[int, int], Shipment] = WeakValueDictionary()


def reduced(result: Any) -> tuple[Any, ...]:
    # Unlike a file of results, a pickle can name the function of a kernel.
    flattened, own = flatten(result, lambda x: isinstance(x, Shape) and x.name == "function")
    shipment, primaries, indices = Shipment(), own, primary_indices(own)
    if len(own):
        shipment = _OPEN.setdefault((get_ident(), id(own[0].cov)), shipment)
        # Earlier primaries that are correlated with these go along, for their covariance.
        blocks = {own[0].cov.blockid(x) for x in indices.tolist()}
        related = [x for x, block in shipment.primaries.items() if block in blocks]
        shipment.primaries.update({x: own[0].cov.blockid(x) for x in indices.tolist()})
        primaries = primaries_at(np.union1d(indices, related).astype(np.intp), own[0])
    jacobian, covariance = flattened.jacobian, sparse_covariance(primaries)
    content = {
        "format_version": FORMAT_VERSION,
        "root": flattened.root,
        "means": flattened.means,
        "jacobian": (jacobian.data, jacobian.indices, jacobian.indptr),
        "columns": indices,
        "primaries": primary_indices(primaries),
        "covariance": (covariance.data, covariance.indices, covariance.indptr),
        "common": common_of(primaries),
    }
    return unpickled, (shipment, content)


def unpickled(shipment: Shipment, content: dict[str, Any]) -> Any:
    if content["format_version"] > FORMAT_VERSION:
        raise DataError("A later release wrote this pickle. Upgrade gvar-nevanlinna.")
    indices, columns, means = content["primaries"].tolist(), content["columns"], content["means"]
    known = np.fromiter(map(shipment.primaries.get, indices), dtype=object, count=len(indices))
    primaries = known
    if indices:
        covariance = sparse.csr_array(content["covariance"], shape=(len(indices),) * 2)
        primaries = remade(covariance, content["common"], known)
    shipment.primaries.update(zip(indices, primaries, strict=True))
    jacobian = sparse.csr_array(content["jacobian"], shape=(len(means), len(columns)))
    flattened = Flattened(content["root"], means, jacobian)
    return restore(flattened, primaries[np.searchsorted(indices, columns)])
