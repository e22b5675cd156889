"""Copies of a user's function in which the GVars that it refers to are replaced.

With floats in their place it runs as fast as ever, through any special function, and a comparison
such as `E < mass` moves with them. GVars would pass through that without their error.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gvar as gv
import numpy as np

from .stand_in import MOMENTS, StandIn, of_given

_LIBRARIES = {"gvar", "numpy", "scipy", *sys.stdlib_module_names} - {"__main__"}
# Of references that are followed. What lies deeper still shows as GVars in the function's values.
_DEPTH = 14


def holds_gvars(item: Any) -> bool:
    """Whether it is one, or an array with some."""
    if isinstance(item, np.ndarray) and item.dtype == object:
        return any(isinstance(x, gv.GVar) for x in item.flat)
    return isinstance(item, gv.GVar)


def substituted(item: Any, replacement: Callable[[Any], Any]) -> Any:
    """`replacement` gets each GVar or array of them. Without any, it is the very same item."""
    found = (walk := _Walk(replacement)).visit(item, frozenset(), ())
    if found is item or not walk.meets_moments:
        return found
    return _Walk(replacement, with_moments=True).visit(item, frozenset(), ())


class Overlaid:
    """An object with some of its attributes replaced."""

    def __init__(self, beneath: Any, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes, _beneath=beneath)

    def __getattr__(self, name: str) -> Any:
        if "_beneath" not in vars(self):  # while it is unpickled
            raise AttributeError(name)
        return getattr(self._beneath, name)

    def __getitem__(self, key: Any) -> Any:
        return self._beneath[key]

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return vars(self).get("__call__", self._beneath)(*arguments, **options)


def names_in(code: CodeType) -> frozenset[str]:
    """The globals and attributes that it uses."""
    inner = (names_in(x) for x in code.co_consts if isinstance(x, CodeType))
    return frozenset(code.co_names).union(*inner)


def is_library(item: Any) -> bool:
    name = item.__name__ if isinstance(item, ModuleType) else item.__module__
    return str(name).partition(".")[0] in _LIBRARIES


def attribute(item: Any, name: str) -> Any:
    """The function may mean that name for another object, so this one is free to refuse it."""
    with suppress(Exception):
        return getattr(item, name)
    return None


def references_of(function: FunctionType) -> tuple[Any, ...] | None:
    """Its globals, cells, defaults and keyword defaults; None if a variable is not set yet."""
    try:
        cells = [x.cell_contents for x in function.__closure__ or ()]
    except ValueError:
        return None
    known = function.__globals__
    used = {name: known[name] for name in sorted(names_in(function.__code__) & known.keys())}
    return used, cells, function.__defaults__ or (), function.__kwdefaults__ or {}


def blank_copy(function: FunctionType) -> FunctionType:
    cells = tuple(CellType() for _ in function.__closure__ or ())
    return FunctionType(function.__code__, dict(function.__globals__), None, None, cells)


def refer(copy: FunctionType, used: Any, cells: Any, defaults: Any, keywords: Any) -> FunctionType:
    """Give a blank copy its references."""
    copy.__globals__.update(used)
    for cell, content in zip(copy.__closure__ or (), cells, strict=True):
        cell.cell_contents = content
    copy.__defaults__, copy.__kwdefaults__ = defaults, keywords
    return copy


def _is_same(new: Any, old: Any) -> bool:
    return all(a is b for a, b in zip(new, old, strict=True))


class _Walk:
    def __init__(self, replacement: Callable[[Any], Any], *, with_moments: bool = False) -> None:
        self._replacement, self._with_moments = replacement, with_moments
        self.meets_moments = False
        """Whether a function names one. It then needs numbers that know their GVars."""

    def visit(self, item: Any, names: frozenset[str], path: tuple[Any, ...]) -> Any:
        """`names` are the attributes that the function which refers to it may use."""
        if holds_gvars(item):
            value = self._replacement(item)
            return StandIn(value, lambda: item) if self._with_moments else value
        if isinstance(item, gv.BufferDict) and holds_gvars(item.buf):
            moved = gv.BufferDict(item, buf=self._replacement(item.buf))
            if not self._with_moments:
                return moved
            return {x: StandIn(moved[x], partial(item.__getitem__, x)) for x in item.all_keys()}
        if any(item is getattr(gv, name) for name in MOMENTS):
            self.meets_moments = True
            return partial(of_given, item) if self._with_moments else item
        is_plain = isinstance(
            item, int | float | complex | str | np.ndarray | np.generic | np.ufunc
        )
        if is_plain or len(path) > _DEPTH or (id(item), names) in path:
            return item
        path = *path, (id(item), names)
        if isinstance(item, dict | list | tuple):
            return self._container(item, names, path)
        if isinstance(item, FunctionType):
            return self._function(item, path)
        if isinstance(item, MethodType | partial):
            return self._bound(item, path)
        if isinstance(item, ModuleType | type) and is_library(item) and item is not gv:
            return item
        old = {name: attribute(item, name) for name in sorted(names)}
        if isinstance(type(item).__call__, FunctionType) and not isinstance(item, type):
            old["__call__"] = item.__call__
        new = {name: self.visit(x, names, path) for name, x in old.items() if x is not None}
        changed = {name: x for name, x in new.items() if x is not old[name]}
        return Overlaid(item, changed) if changed else item

    def _container(self, item: Any, names: frozenset[str], path: tuple[Any, ...]) -> Any:
        old = list(item.values() if isinstance(item, dict) else item)
        if _is_same(new := [self.visit(x, names, path) for x in old], old):
            return item
        if isinstance(item, dict):
            return dict(zip(item, new, strict=True))
        return getattr(item, "_make", list if isinstance(item, list) else tuple)(new)

    def _bound(self, item: MethodType | partial[Any], path: tuple[Any, ...]) -> Any:
        old: Any = (
            (item.func, item.args, item.keywords)
            if isinstance(item, partial)
            else (item.__func__, (item.__self__,), {})
        )
        is_read = isinstance(old[0], FunctionType) and not is_library(old[0])
        names = names_in(old[0].__code__) if is_read else frozenset()
        if _is_same(new := [self.visit(x, names, path) for x in old], old):
            return item
        return partial(new[0], *new[1], **new[2])

    def _function(self, item: FunctionType, path: tuple[Any, ...]) -> Any:
        if is_library(item) or (old := references_of(item)) is None:
            return item
        self.meets_moments |= bool((names := names_in(item.__code__)) & MOMENTS)
        if _is_same(new := [self.visit(x, names, path) for x in old], old):
            return item
        return refer(blank_copy(item), *new)
