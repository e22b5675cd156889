"""Numbers in place of GVars, for a user's function that asks them for a mean or an error."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

MOMENTS = frozenset({"mean", "sdev", "var"})


class StandIn(NDArrayOperatorsMixin):
    """It computes and compares as `value`. Its moments are those of the GVars that `given` makes.

    Those are made only if a moment is asked for, since few functions can take GVars.
    """

    def __init__(self, value: Any, given: Callable[[], Any]) -> None:
        self.value, self.given = value, given

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in MOMENTS and not np.ndim(self.value):
            return getattr(self.given(), name)
        found = getattr(np.asarray(self.value), name)
        return partial(_applied, _method, self, name) if callable(found) else found

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", ())
        found = _applied(getattr(ufunc, method), *inputs, **options)
        if not out or isinstance(out[0], StandIn):
            return found
        out[0][...] = found
        return out[0]

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        return _applied(function, *inputs, **options)

    def __getitem__(self, index: Any) -> Any:
        return _applied(lambda x, at: x[at], self, index)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.value, dtype)

    def __len__(self) -> int:
        return len(self.value)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __float__(self) -> float:
        return float(self.value)


def of_given(moment: Callable[[Any], Any], item: Any) -> Any:
    """`gvar.mean` or its like, of what the item stands for."""
    return moment(_unwrapped(item, lambda x: x.given()))


def _method(item: Any, name: str, *inputs: Any, **options: Any) -> Any:
    return getattr(np.asarray(item), name)(*inputs, **options)


def _applied(function: Callable[..., Any], *inputs: Any, **options: Any) -> Any:
    def result(pick: Callable[[StandIn], Any]) -> Any:
        return function(*_unwrapped(inputs, pick), **_unwrapped(options, pick))

    value = result(lambda x: x.value)
    is_real = isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f"
    return StandIn(value, partial(result, lambda x: x.given())) if is_real else value


def _unwrapped(item: Any, pick: Callable[[StandIn], Any]) -> Any:
    if isinstance(item, dict):
        return {key: _unwrapped(x, pick) for key, x in item.items()}
    if type(item) in (list, tuple):
        return type(item)(_unwrapped(x, pick) for x in item)
    return pick(item) if isinstance(item, StandIn) else item
