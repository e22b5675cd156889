"""Results as plain trees, with every GVar replaced by a row of a sparse Jacobian.

Both `save` and `gvar.dump` store this form. It grows with the number of results, not its square,
and it keeps independent sources of error apart.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse

from .._support.gvars import jacobian_of, sparse_combination
from .._support.parts import Parts
from .._support.types import Floats, GVars
from . import schema

Node = tuple[str, Any]
"""A type and its content: a value, an array, the first row and shape of GVars, or child nodes."""
Describer = Callable[[Any], tuple[str, dict[str, Any]]]
Builder = Callable[[str, dict[str, Any]], Any]
"""Makes the object of a type from its finished entries."""

_CONTAINERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "dict": dict,
    "list": lambda entries: list(entries.values()),
    "tuple": lambda entries: tuple(entries.values()),
    "parts": lambda entries: Parts(**entries),
    "pairs": lambda entries: dict(entries.values()),
    "bufferdict": lambda entries: gv.BufferDict(entries["items"]),
}


@dataclass(frozen=True)
class Flattened:
    root: Node
    means: Floats
    jacobian: sparse.csr_array
    """Shape [GVar, primary GVar]."""


def flatten(result: Any, describe: Describer = schema.describe) -> tuple[Flattened, GVars]:
    """The plain form of a result, and the primary GVars that its Jacobian refers to."""
    gvars: list[Any] = []
    # Holding each array keeps its id from being used again.
    seen: dict[int, tuple[Node, Any]] = {}

    def visit(item: Any) -> Node:
        if isinstance(item, gv.GVar) or (isinstance(item, np.ndarray) and item.dtype == object):
            if id(item) not in seen:
                seen[id(item)] = ("gvars", (len(gvars), np.shape(item))), item
                gvars.extend(np.ravel(item))
            return seen[id(item)][0]
        if isinstance(item, np.ndarray):
            return "array", item
        if item is None or isinstance(item, str | int | float | complex | np.generic):
            return "value", item.item() if isinstance(item, np.generic) else item
        kind, entries = _container(item) or describe(item)
        return kind, {name: visit(entry) for name, entry in entries.items()}

    root = visit(result)
    jacobian, primaries = jacobian_of(gvars)
    return Flattened(root, np.array([gv.mean(x) for x in gvars], dtype=float), jacobian), primaries


def _container(item: Any) -> tuple[str, Mapping[str, Any]] | None:
    if isinstance(item, gv.BufferDict):
        return "bufferdict", {"items": dict(item)}
    if isinstance(item, Mapping):
        if all(isinstance(key, str) and key for key in item):
            return "dict", item
        return "pairs", {str(i): pair for i, pair in enumerate(item.items())}
    if isinstance(item, Parts):
        return "parts", item._asdict()
    if isinstance(item, list | tuple):
        kind = "list" if isinstance(item, list) else "tuple"
        return kind, {str(i): entry for i, entry in enumerate(item)}
    return None


def restore(flattened: Flattened, primaries: GVars, build: Builder = schema.build) -> Any:
    """Undo `flatten`, on the given primary GVars."""
    gvars = sparse_combination(flattened.means, flattened.jacobian, primaries)

    def visit(kind: str, content: Any) -> Any:
        if kind == "gvars":
            first, shape = content
            return gvars[first:][: prod(shape)].reshape(shape)[()]
        if kind in ("array", "value"):
            return content
        entries = {name: visit(*node) for name, node in content.items()}
        return _CONTAINERS[kind](entries) if kind in _CONTAINERS else build(kind, entries)

    return visit(*flattened.root)
