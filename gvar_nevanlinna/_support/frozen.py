"""A user's function as it was when it was given, whatever becomes of the variables that it uses."""

import copy
import io
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import gvar as gv
import numpy as np

from .closures import Overlaid, attribute, blank_copy, is_library, names_in, refer, references_of
from .errors import DataError
from .storable import Storable
from .types import Floats


def frozen(function: Any) -> Any:
    """A copy with its own copies of all that it refers to. GVars stay the very same."""
    return _Copier().copy(function, frozenset())


class Frozen:
    """A frozen function of the energy. Some state cannot be copied, so each call checks it."""

    def __init__(self, function: Callable[[Floats], Any], probes: Floats) -> None:
        self.function, self._probes = frozen(function), probes
        self._seen = self._probed()
        if not self._is_unchanged():  # it is random, so a change could not be told
            self._seen = None

    def __call__(self, energies: Floats) -> Any:
        if self._seen is not None and not self._is_unchanged():
            raise DataError(
                "A function gives other values than when it was given, as it reads a variable that "
                "has changed. Pass that as a default, as in lambda E, f=f: ..., and give it again."
            )
        return self.function(energies)

    def _probed(self) -> Floats | None:
        with np.errstate(all="ignore"), suppress(Exception):  # it need not be defined there
            return np.array(gv.mean(self.function(self._probes.copy())), dtype=float)
        return None

    def _is_unchanged(self) -> bool:
        now, seen = self._probed(), self._seen
        return now is not None and seen is not None and np.allclose(now, seen, 1e-9, 0, True)


class Packed:
    """A function that `pickle` can take. What it gives back is the function itself."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        code, gvars = packed(self.function)
        return _with_gvars, (code, gv.dumps(gvars) if gvars else None)


def _with_gvars(code: bytes, gvars: bytes | None) -> Any:
    return unpacked(code, gvars and gv.loads(gvars))


def packed(function: Any) -> tuple[bytes, list[gv.GVar]]:
    """The function's code and references as bytes for another process, and apart its GVars."""
    import cloudpickle  # few scripts need it

    gvars: list[gv.GVar] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, item: Any) -> int | None:
            if not isinstance(item, gv.GVar):
                return None
            gvars.append(item)
            return len(gvars)

    stream = io.BytesIO()
    pickle.dump(sys.implementation.cache_tag, stream)
    Pickler(stream).dump(frozen(function))
    return stream.getvalue(), gvars


def unpacked(code: bytes, gvars: Any) -> Any:
    """Undo `packed`. It gives None if another version of Python made the byte code."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> gv.GVar:
            return gvars[number - 1]

    stream = io.BytesIO(code)
    return Unpickler(stream).load() if pickle.load(stream) == sys.implementation.cache_tag else None


def _is_installed(item: Any) -> bool:
    """Whether that function, class or module is not the user's own."""
    module = item if isinstance(item, ModuleType) else sys.modules.get(item.__module__)
    is_ours = getattr(module, "__name__", "").startswith(__name__.partition(".")[0])
    return is_library(item) or is_ours or "-packages" in (getattr(module, "__file__", "") or "")


class _Copier:
    def __init__(self) -> None:
        self._open: list[tuple[Any, Any]] = []
        """What is being copied, with its copy. An item may refer to itself."""

    def copy(self, item: Any, names: frozenset[str]) -> Any:
        """`names` are the attributes that the function which refers to it may use."""
        if isinstance(item, int | float | str | np.generic | gv.GVar | Storable | None):
            return item
        if isinstance(item, np.ndarray | set):
            return copy.copy(item)
        for old, new in self._open:
            if old is item:
                return new
        depth = len(self._open)
        try:
            return self._copied(item, names)
        except (TypeError, KeyError, ValueError, RecursionError):
            return item  # it does not let itself be copied
        finally:
            del self._open[depth:]

    def _opened(self, item: Any, new: Any) -> Any:
        self._open.append((item, new))
        return new

    def _copied(self, item: Any, names: frozenset[str]) -> Any:
        if isinstance(item, gv.BufferDict):
            return gv.BufferDict(item, buf=item.buf.copy())
        if isinstance(item, tuple):
            return getattr(item, "_make", tuple)([self.copy(x, names) for x in item])
        if isinstance(item, dict | list):
            new = self._opened(item, copy.copy(item))
            for key, x in item.items() if isinstance(item, dict) else enumerate(item):
                new[key] = self.copy(x, names)
            return new
        if isinstance(item, FunctionType):
            if _is_installed(item) or (old := references_of(item)) is None:
                return item
            new = self._opened(item, blank_copy(item))
            vars(new).update(vars(item))
            for name, cell in zip(item.__code__.co_freevars, old[1], strict=True):
                if name == "__class__":  # super() needs the very class
                    self._opened(cell, cell)
            return refer(new, *self.copy(old, names_in(item.__code__)))
        if isinstance(item, MethodType):
            return MethodType(*self.copy((item.__func__, item.__self__), names))
        if isinstance(item, partial):
            names = names_in(item.func.__code__) if hasattr(item.func, "__code__") else names
            function, given, named = self.copy((item.func, item.args, item.keywords), names)
            return partial(function, *given, **named)
        if isinstance(item, ModuleType | type):
            return item if _is_installed(item) else self._namespace(item, names)
        return self._object(item, names)

    def _namespace(self, item: Any, names: frozenset[str]) -> Any:
        """The user's own module, or a class whose attributes are settings."""
        self._opened(item, item)
        old = {name: x for name in sorted(names) if (x := attribute(item, name)) is not None}
        if isinstance(item, type):
            old = {name: x for name, x in old.items() if not (callable(x) or name[:2] == "__")}
        return Overlaid(item, self.copy(old, names)) if old else item

    def _object(self, item: Any, names: frozenset[str]) -> Any:
        """A library's object is copied whole if it is a function, such as a spline."""
        new, is_own = item, not _is_installed(type(item))
        if not hasattr(item, "__del__"):  # or a copy would close what both hold
            with suppress(Exception):
                new = copy.deepcopy(item) if callable(item) and not is_own else copy.copy(item)
        if new is not item and hasattr(self._opened(item, new), "__dict__"):
            for name, x in list(vars(new).items()):
                if is_own or name in names or isinstance(x, FunctionType):
                    vars(new)[name] = self.copy(x, names)
        return new
