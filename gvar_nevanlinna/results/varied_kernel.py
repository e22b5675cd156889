"""Kernels that hold GVars or are complex, as real kernels on floats."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gvar as gv
import numpy as np

from .. import kernels
from .._support.closures import holds_gvars, substituted
from .._support.gvars import directions_of
from .._support.stand_in import StandIn
from .._support.types import Floats, GVars
from ..problem.kernel import Kernel

# At which a function is tried. It need not be defined in every one of these stretches.
_TRIED = np.r_[np.geomspace(1e-3, 1e3, 480), -np.geomspace(1e-2, 1e2, 40)].reshape(-1, 20)
# More points find GVars that only some of them use, and cost time with every function.
_TRIED_POINTS = 3


@dataclass(frozen=True)
class VariedKernel:
    """A kernel at the means of its GVars, and a sigma up and down in each direction of them."""

    central: Kernel
    pairs: list[tuple[Kernel, Kernel]]
    units: list[Any]
    gvars: GVars
    is_complex: bool = False

    @classmethod
    def of(cls, kernel: Kernel, z: Any) -> "VariedKernel":
        found: list[Any] = []

        def recorded(values: Any) -> Any:
            found.extend(x for x in np.ravel(values) if isinstance(x, gv.GVar))
            return gv.mean(values)

        central, is_complex = _at(kernel, recorded), False
        if kernel.name == "function" and kernel.function is not None:
            some = z[:: -(-len(z) // _TRIED_POINTS)]
            points = [(x.real, x.imag) if kernel.has_points else () for x in some]
            is_complex = any(np.iscomplexobj(x) for x in _tried(central, points))
        if not found:
            return cls(kernel, [], [], np.zeros(0, dtype=object), is_complex)
        directions = directions_of(gvars := np.array(found))
        pairs = [
            (_at(kernel, partial(x.moved, sigmas=1)), _at(kernel, partial(x.moved, sigmas=-1)))
            for x in directions
        ]
        return cls(_at(kernel, gv.mean), pairs, [x.unit for x in directions], gvars, is_complex)

    def part(self, name: str) -> "VariedKernel":
        """The "real" or the "imag" one."""
        pairs = [(part_of(up, name), part_of(down, name)) for up, down in self.pairs]
        return VariedKernel(part_of(self.central, name), pairs, self.units, self.gvars)


def part_of(kernel: Kernel, name: str) -> Kernel:
    function = partial(_then, getattr(np, name), kernel.function)
    return replace(kernel, parameters={"part": name}, function=function)


def _at(kernel: Kernel, replacement: Callable[[Any], Any]) -> Kernel:
    """A function can still return GVars that were not found in it. They are replaced as well."""
    if kernel.name in kernels.__all__:
        if (parameters := substituted(kernel.parameters, replacement)) is kernel.parameters:
            return kernel
        return kernels._remade(kernel.name, parameters)
    function = substituted(kernel.function, replacement)
    return replace(kernel, function=partial(_then, partial(_if_gvars, replacement), function))


def _then(outer: Callable[[Any], Any], inner: Any, *arguments: Any) -> Any:
    return outer(inner(*arguments))


def _if_gvars(replacement: Callable[[Any], Any], values: Any) -> Any:
    values = values.value if isinstance(values, StandIn) else values
    return replacement(values) if holds_gvars(values) else values


def _tried(kernel: Kernel, points: list[Any]) -> list[Floats]:
    found = []
    for point in points:
        for energies in _TRIED:
            # Where it matters that the function fails, the fits will say so.
            with np.errstate(all="ignore"), suppress(Exception):
                found.append(kernel(energies.copy(), *point))
    return found
