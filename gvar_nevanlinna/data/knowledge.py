"""States and ranges of the density that are known beforehand. See docs/knowledge.md."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import gvar as gv
import numpy as np

from .._support.errors import DataError
from .._support.frozen import Frozen
from .._support.storable import Storable
from .._support.types import Floats
from . import checks

WIDENING = 2.0
"""In sigma: how far a limit that has an error is moved, so as to assume less."""
# In sigma. A state that lies further above `below` is a mistake.
_ABOVE = 3.0
# Of a stored function: its points, and how many times its start an endless range is followed.
_STORED, _FARTHEST = 8192, 1e4


@dataclass(frozen=True, eq=False)
class KnownStates(Storable):
    """For `constraints=`: these isolated states are all the weight below an energy.

    Their errors, and any correlation with the data, are used. So pass the GVars of the GEVP or the
    fit themselves, not new ones.

    Args:
        energies: GVars or numbers, in the units of the correlator's `ainv`.
        weights: Each state's w in C(t) = sum of w exp(-E t), such as a squared amplitude.
        below: The energy at which any other weight can begin; a number or a GVar.
    """

    energies: Any
    weights: Any
    _: KW_ONLY
    below: Any

    def __post_init__(self) -> None:
        for name in ("energies", "weights"):
            object.__setattr__(self, name, checks.number_vector(name, getattr(self, name)))
        if len(self.energies) != len(self.weights):
            raise DataError(
                f"There are {len(self.energies)} energies and {len(self.weights)} weights. Give "
                "one weight for each state."
            )
        checks.require_energy("below", self.below)
        for energy in self.energies:
            if gv.mean(excess := energy - self.below) > _ABOVE * gv.sdev(excess):
                raise DataError(
                    f"The state at {energy} lies above below={self.below}. Leave it out, or raise "
                    "`below` if no state before it is missing."
                )

    def __str__(self) -> str:
        count, listed = len(self.energies), ", ".join(map(str, self.energies))
        return f"{count} state{'s' * (count > 1)} at {listed}, and no other below {self.below}"


@dataclass(frozen=True, eq=False)
class DensityRange(Storable):
    """For `constraints=`: from `start` to `stop`, w(E) lies between two limits.

    It applies to the weight besides any `KnownStates`. An upper limit rules out isolated states.

    Args:
        lower, upper: A function of an array of energies, or a constant; None leaves a side open.
            They are weights per unit of energy, in the data's normalisation.
        start, stop: Energies. Without `stop`, the range has no end.

    Any of them may have errors. The range then holds what they allow within two sigma.
    """

    lower: Any = None
    upper: Any = None
    _: KW_ONLY
    start: Any
    stop: Any = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise DataError("A DensityRange needs `lower`, `upper` or both.")
        for name, limit in (("lower", self.lower), ("upper", self.upper)):
            if not (limit is None or callable(limit) or checks.is_number(limit)):
                raise DataError(
                    f"`{name}` must be a function of the energy or a finite number, not {limit!r}."
                )
        checks.require_energy("start", self.start)
        if self.stop is not None and self.stop != np.inf:
            checks.require_energy("stop", self.stop)
        if not 0 <= self.ends[0] < self.ends[1]:
            raise DataError(f"Need 0 <= start < stop, but got {self.start} and {self.stop}.")
        probes = np.linspace(self.ends[0], min(self.ends[1], 2 * self.ends[0] + 1), 7)[1:-1]
        for name in ("lower", "upper"):
            if callable(limit := getattr(self, name)) and not isinstance(limit, Tabulated | Frozen):
                object.__setattr__(self, name, Frozen(limit, probes))

    @property
    def ends(self) -> tuple[float, float]:
        stop = np.inf if self.stop is None else _moved(self.stop, -1)
        return float(_moved(self.start, 1)), float(stop)

    def limits(self, energies: Floats) -> tuple[Floats, Floats]:
        """The two limits at energies within its ends. The lower one is never negative."""
        lower, upper = np.zeros(len(energies)), np.full(len(energies), np.inf)
        if self.lower is not None:
            lower = np.maximum(_sampled("lower", self.lower, energies, -1), 0)
        if self.upper is not None:
            upper = _sampled("upper", self.upper, energies, 1)
        return lower, upper

    def tabulated(self, side: int) -> "Tabulated":
        """The function that is its lower (0) or upper (1) limit, for storing."""
        if isinstance(limit := (self.lower, self.upper)[side], Tabulated):
            return limit
        start, stop = self.ends
        scale = (start or min(stop, 1.0)) / _FARTHEST**0.5
        span = np.arcsinh(min(stop - start, scale * _FARTHEST**1.5) / scale)
        energies = np.minimum(start + scale * np.sinh(np.linspace(0, span, _STORED)), stop)
        return Tabulated(
            energies, where_defined(partial(_values, limit, side=2 * side - 1), energies)
        )

    def __str__(self) -> str:
        sides = "a lower limit" if self.upper is None else "an upper limit"
        sides = sides if self.lower is None or self.upper is None else "both limits"
        start, stop = self.ends
        return f"{sides} from {start:g} {'on' if np.isinf(stop) else f'to {stop:g}'}"


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A limit that is linear between some energies, and not known outside them."""

    energies: Floats
    values: Floats

    def __call__(self, energies: Floats) -> Floats:
        return np.interp(energies, self.energies, self.values, left=np.nan, right=np.nan)


def _moved(values: Any, direction: int) -> Any:
    return gv.mean(values) + direction * WIDENING * gv.sdev(values)


def _values(limit: Callable[[Floats], Any] | Any, energies: Floats, side: int) -> Floats:
    with np.errstate(all="ignore"):
        values = np.asarray(limit(energies.copy()) if callable(limit) else limit)
    if values.shape not in ((), energies.shape) or values.dtype.kind not in "biufO":
        raise DataError("A limit must return one real number for each energy in its array.")
    values = _moved(values, side) if values.dtype == object else values
    return np.broadcast_to(values, len(energies)).astype(float)


def where_defined(function: Callable[[Floats], Any], energies: Floats) -> Floats:
    """A function may refuse energies beyond `emax`, which no result has used. They get NaN."""
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(function(energies.copy()), energies.shape).astype(float)
    except DataError:
        raise
    except (ValueError, ArithmeticError):
        if len(energies) == 1:
            return np.full(1, np.nan)
        return np.hstack([where_defined(function, x) for x in np.array_split(energies, 2)])


def _sampled(name: str, limit: Any, energies: Floats, side: int) -> Floats:
    values = _values(limit, energies, side)
    if not np.isfinite(values).all():
        raise DataError(
            f"The {name} limit of the density is not finite at "
            f"E={energies[~np.isfinite(values)][0]:g}. Define it there, or change start or stop."
        )
    return values
