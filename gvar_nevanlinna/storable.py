"""Results as plain trees of floats, with every GVar replaced by a row of a sparse Jacobian.

Both `save` and `gvar.dump` store this form. It grows with the number of results, not its square,
and it keeps independent sources of error apart.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse

from ._types import Floats, GVars
from .combinations import sparse_combination


@dataclass(frozen=True)
class Record:
    """The fields of a dataclass."""

    kind: type
    entries: dict[str, Any]


@dataclass(frozen=True)
class GVarRows:
    """GVars that are consecutive rows of the Jacobian."""

    first: int
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Flattened:
    tree: Any
    means: Floats
    jacobian: sparse.csr_array
    """Shape [GVar, primary GVar]."""


def flatten(result: Any) -> tuple[Flattened, GVars]:
    """The plain form of a result, and the primary GVars that its Jacobian refers to."""
    gvars: list[gv.GVar] = []
    # Holding each array keeps its id from being used again.
    seen: dict[int, tuple[GVarRows, Any]] = {}

    def visit(node: Any) -> Any:
        if isinstance(node, gv.GVar) or (isinstance(node, np.ndarray) and node.dtype == object):
            if id(node) not in seen:
                seen[id(node)] = GVarRows(len(gvars), np.shape(node)), node
                gvars.extend(x if isinstance(x, gv.GVar) else gv.gvar(x, 0) for x in np.ravel(node))
            return seen[id(node)][0]
        if is_dataclass(node):
            return Record(type(node), {f.name: visit(getattr(node, f.name)) for f in fields(node)})
        return _mapped(visit, node)

    tree = visit(result)
    primaries = gv.dependencies(gvars, all=True) if gvars else []
    primaries = np.array(
        sorted(primaries, key=lambda x: _derivatives(x).indices()[0]), dtype=object
    )
    indices = [np.asarray(_derivatives(x).indices(), dtype=np.intp) for x in gvars]
    columns = np.searchsorted(
        [_derivatives(x).indices()[0] for x in primaries], np.hstack([[], *indices])
    )
    slopes = np.hstack([[], *(_derivatives(x).values() for x in gvars)])
    starts = np.cumsum([0, *map(len, indices)])
    jacobian = sparse.csr_array((slopes, columns, starts), shape=(len(gvars), len(primaries)))
    return Flattened(tree, np.array([x.mean for x in gvars]), jacobian), primaries


def _mapped(function: Callable[[Any], Any], node: Any) -> Any:
    if isinstance(node, Mapping):
        return {key: function(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return (list if isinstance(node, list) else tuple)(map(function, node))
    return node


def _derivatives(x: gv.GVar) -> Any:
    """The sparse form; `x.der` would be as long as the list of all primary GVars ever made."""
    return x.internaldata[1]


def restore(flattened: Flattened, primaries: GVars) -> Any:
    """Undo `flatten`, on the given primary GVars."""
    gvars = sparse_combination(flattened.means, flattened.jacobian, primaries)

    def visit(node: Any) -> Any:
        if isinstance(node, GVarRows):
            return gvars[node.first :][: int(np.prod(node.shape))].reshape(node.shape)[()]
        if isinstance(node, Record):
            instance: Any = object.__new__(node.kind)
            vars(instance).update(visit(node.entries))
            return instance
        return _mapped(visit, node)

    return visit(flattened.tree)


class Storable:
    """Lets `gvar.dump` and `gvar.load` keep the correlations and error budget of a dataclass."""

    def _remove_gvars(self, gvlist: list[gv.GVar]) -> "_Dumped":
        flattened, primaries = flatten(self)
        return _Dumped(flattened, gv.remove_gvars(list(primaries), gvlist))


@dataclass
class _Dumped:
    flattened: Flattened
    references: list[Any]

    def _distribute_gvars(self, gvlist: list[gv.GVar]) -> Any:
        primaries = gv.distribute_gvars(self.references, gvlist)
        return restore(self.flattened, np.array(primaries, dtype=object))
