"""What `pickle` stores in place of a result. Pickles name `Shipment` and `unpickled`: keep them."""

from dataclasses import fields, replace
from threading import get_ident
from typing import Any
from weakref import WeakValueDictionary

import gvar as gv
import numpy as np
from scipy import sparse

from .._support.errors import DataError
from .._support.frozen import packed, unpacked
from .._support.gvars import (
    STORE_LOCK,
    each_index,
    primaries_at,
    primary_indices,
    sparse_covariance,
)
from .._support.types import GVars, Integers
from ..data.constraints import Constraint
from ..data.noise.ledger import ledger_of
from ..problem.kernel import Kernel
from .primaries import common_of, remade
from .record import Entries
from .schema import FORMAT_VERSION, adopt_units, build, describe
from .tree import Flattened, flatten, restore


class Shipment:
    """Ties together the results of one pickle, which holds an object once however often it occurs.

    It maps the place of each primary GVar in the writer's store to its block of correlated ones
    there, and in a reader to the GVar that stands for it.
    """

    def __init__(self) -> None:
        self.primaries: dict[int, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Shipment, ()


# Each lives for as long as a pickler holds it.
_OPEN: WeakValueDictionary[tuple[int, Any], Shipment] = WeakValueDictionary()


def _described(item: Any) -> tuple[str, Entries]:
    """Unlike a file of results, a pickle can hold the code of a user's function."""
    if isinstance(item, Constraint):
        return "constraint", {x.name: getattr(item, x.name) for x in fields(item)}
    kind, entries = describe(item)
    if isinstance(item, Kernel) and item.name == "function":
        code, gvars = packed(item.function)
        entries |= {"code": np.frombuffer(code, np.uint8), "gvars": gvars}
    return kind, entries


def _built(kind: str, entries: Entries) -> Any:
    made = build(kind, entries)
    if "code" in entries:
        return replace(made, function=unpacked(entries["code"].tobytes(), entries["gvars"]))
    return made


def reduced(result: Any) -> tuple[Any, ...]:
    flattened, own = flatten(result, _described)
    shipment, primaries, indices = Shipment(), own, primary_indices(own)
    if len(own):
        shipment = _OPEN.setdefault((get_ident(), own[0].cov), shipment)
        # Earlier primaries that are correlated with these go along, for their covariance.
        block_of = {x: own[0].cov.blockid(x) for x in indices.tolist()}
        blocks = set(block_of.values())
        related = [x for x, block in shipment.primaries.items() if block in blocks]
        shipment.primaries.update(block_of)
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
        "homes": _homes(primaries),
    }
    return unpickled, (shipment, content)


def _homes(primaries: GVars) -> dict[str, Integers]:
    """For each store that has these too, where each is there; -1 if it is not."""
    if not len(primaries):
        return {}
    ledger, indices = ledger_of(primaries[0].cov), primary_indices(primaries)
    homes = {
        name: np.array([there.get(x, -1) for x in indices.tolist()])
        for name, there in list(ledger.visitors.items())
    }
    return {name: x for name, x in homes.items() if x.max() >= 0} | {ledger.name: indices}


def unpickled(shipment: Shipment, content: dict[str, Any]) -> Any:
    if content["format_version"] > FORMAT_VERSION:
        raise DataError("A later release wrote this pickle. Upgrade gvar-nevanlinna.")
    indices, columns, means = content["primaries"].tolist(), content["columns"], content["means"]
    jacobian = sparse.csr_array(content["jacobian"], shape=(len(means), len(columns)))
    flattened, used = Flattened(content["root"], means, jacobian), np.searchsorted(indices, columns)
    if not indices:
        return restore(flattened, np.zeros(0, dtype=object), _built)
    twins: dict[int, int] = {}

    def noting_twins(kind: str, entries: dict[str, Any]) -> Any:
        twins.update(adopt_units(made := _built(kind, entries), entries))
        return made

    with STORE_LOCK:
        primaries = _primaries(shipment, content)
        result = restore(flattened, primaries[used], noting_twins)
        places = each_index(primaries)
        if twins:  # units that a worker made for data which have theirs here
            places = [twins.get(x, x) for x in places]
            primaries = primaries_at(np.array(places), primaries[0])
            result = restore(flattened, primaries[used], _built)
        shipment.primaries.update(zip(indices, primaries, strict=True))
        ledger = ledger_of(primaries[0].cov)
        for name, there in content["homes"].items():
            if name != ledger.name:
                ledger.visitors.setdefault(name, {}).update(
                    zip(places, there.tolist(), strict=True)
                )
    return result


def _primaries(shipment: Shipment, content: dict[str, Any]) -> GVars:
    """The primaries of a pickle. Those that come back to their own store are the same again."""
    indices, like = content["primaries"].tolist(), gv.gvar(0, 0)
    known = np.fromiter(map(shipment.primaries.get, indices), dtype=object, count=len(indices))
    if (here := content["homes"].get(ledger_of(like.cov).name)) is not None:
        known[here >= 0] = primaries_at(here[here >= 0], like)
    covariance = sparse.csr_array(content["covariance"], shape=(len(indices),) * 2)
    return remade(covariance, content["common"], known)
