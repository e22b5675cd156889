"""Known integrals of the spectrum, and the argument `constraints`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._support.errors import DataError, require_choice
from .._support.frozen import Frozen
from .._support.storable import Storable
from .._support.types import STATISTICS, Floats, Statistics
from ..problem.axis import Axis, stretched_grid
from ..problem.green_rows import GreenRows
from ..problem.kernel import HUGE, Kernel
from ..problem.kernel_rows import KernelRows
from ..problem.spikes import scan_energies, spikes_in
from ..problem.table import Table
from . import checks
from .knowledge import DensityRange, KnownStates, where_defined
from .measurement import Measurement

PROBES = np.geomspace(0.03, 30, 7)
"""The energies at which a function is checked for changes."""
# Of a stored function, in any units: below the least it is one polynomial, above the greatest
# constant. Narrow peaks are sought in the third range.
_LEAST, _GREATEST, _SCANNED = 1e-6, 1e16, (1e-3, 1e5)
# Of a stored function. Where it is known less well, as in a fast oscillation, it is not stored.
_STORED_ERROR = 1e-5


@dataclass(frozen=True, kw_only=True)
class Constraint(Storable):
    """A known integral of the spectrum, or a known value of G, as GVars.

    For an integral of w(E) f(E), such as a sum rule or the weight of one state, give `kernel` and
    `value`. The kernel is a function f(E), or one from `kernels` that has no points.

    For G at a point `z` of the upper half-plane, give `statistics`, and `imag`, `real` or both.
    Im G(omega + i epsilon) / pi is the smeared density, so a density known from elsewhere is a
    constraint with `imag` alone. For a correlator, G is the function that `fourier` describes.

    Any correlation with the data is used.
    """

    z: complex | None = None
    statistics: Statistics | None = None
    real: Any = None
    imag: Any = None
    kernel: Callable[..., Any] | None = None
    value: Any = None

    def __post_init__(self) -> None:
        if self.kernel is not None or self.value is not None:
            self._check_integral()
            return
        require_choice("statistics", self.statistics, STATISTICS)
        if self.z is None or not (np.isfinite(self.z) and np.imag(self.z) > 0):
            raise DataError(f"A constraint must lie in the upper half-plane, not at z={self.z}.")
        if self.real is None and self.imag is None:
            raise DataError("A constraint needs `real`, `imag` or both, as GVars.")

    def _check_integral(self) -> None:
        others = (self.z, self.statistics, self.real, self.imag)
        if not callable(self.kernel) or self.value is None or any(x is not None for x in others):
            raise DataError("A known integral needs `kernel` and `value`, and nothing else.")
        if not isinstance(self.kernel, Kernel):
            function = Frozen(self.kernel, PROBES)
            object.__setattr__(self, "kernel", Kernel("function", {}, function, has_points=False))
        elif self.kernel.has_points:
            raise DataError(
                f"{self.kernel} needs a point. Fix it, as lambda E: kernel(E, omega, epsilon)."
            )

    @cached_property
    def table(self) -> Table | None:
        """The user's own function as a table, for storing."""
        kernel = self.kernel
        if not isinstance(kernel, Kernel) or kernel.name != "function" or kernel.function is None:
            return None
        function = kernel.function
        return table_of(function if isinstance(function, StoredFunction) else kernel)


def table_of(function: Callable[[Floats], Any]) -> Table:
    """A function of the energy, for storing."""
    if isinstance(function, StoredFunction):
        return function.table

    def values(energies: Floats) -> Floats:
        return np.clip(where_defined(function, energies), -HUGE, HUGE)[None]

    ends = stretched_grid(-_GREATEST, _GREATEST, _LEAST, 0.7)
    for scan in np.outer([-1, 1], scan_energies(*_SCANNED)):
        ends = np.r_[ends, scan[spikes_in(np.nan_to_num(values(scan)[0]))]]
    table, errors = Table.of(values, np.union1d(ends, 0))
    table.series[:, ~(errors < _STORED_ERROR)] = np.nan
    return table


@dataclass(frozen=True)
class StoredFunction:
    table: Table

    def __call__(self, energies: Floats) -> Floats:
        return self.table(np.ravel(energies)).reshape(np.shape(energies))


Known = Constraint | KnownStates | DensityRange
Constraints = Sequence[Known] | Mapping[Any, Sequence[Known]]
_Kind = TypeVar("_Kind")


def of_kind(kind: type[_Kind], constraints: Sequence[Known]) -> list[_Kind]:
    return [x for x in constraints if isinstance(x, kind)]


def has_knowledge(constraints: Sequence[Known]) -> bool:
    return not all(isinstance(x, Constraint) for x in constraints)


def constrained(
    measurement: Measurement, constraints: Sequence[Constraint], axis: Axis
) -> Measurement:
    """The measurement with the constraints as further data."""
    if not constraints:
        return measurement
    factors = axis.factors
    if factors.whole_axis and any(x.statistics == "boson" for x in constraints):
        raise DataError("The whole axis has no boson density. Give statistics='fermion'.")
    parts = [
        (f"z={x.z}", value, GreenRows.of(factors, [(x.z, x.statistics, is_imaginary)]))
        for x in constraints
        for is_imaginary, value in ((False, x.real), (True, x.imag))
        if value is not None and x.statistics is not None
    ]
    kernels = ((x.kernel, x.value) for x in constraints if isinstance(x.kernel, Kernel))
    integrals = [
        (str(x), value, KernelRows.plain(x, factors).scanned(axis)) for x, value in kernels
    ]
    labels, values, rows = zip(*parts, *integrals, strict=True)
    return measurement.constrained(rows, checks.gvar_vector("constraints", values, [*labels]))


def constraints_by_key(
    constraints: Any, channels: Mapping[Any, Any], is_many: bool
) -> dict[Any, tuple[Known, ...]]:
    if not is_many:
        constraints = {None: constraints}
    elif constraints and not (
        isinstance(constraints, Mapping) and set(constraints) <= set(channels)
    ):
        raise TypeError("For a dictionary of correlators, give constraints under the same keys.")
    groups = {key: (constraints or {}).get(key, ()) for key in channels}
    known = {key: tuple(x) if isinstance(x, Iterable) else (x,) for key, x in groups.items()}
    if not all(isinstance(each, Known) for group in known.values() for each in group):
        raise TypeError("constraints must be a list of Constraint, KnownStates or DensityRange.")
    if any(len(of_kind(KnownStates, group)) > 1 for group in known.values()):
        raise DataError("Give all states of a correlator in one KnownStates.")
    return known
