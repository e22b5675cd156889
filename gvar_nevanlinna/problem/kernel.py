"""The kernels that users give: ready ones, or their own functions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._support.errors import DataError
from .._support.frozen import Packed
from .._support.types import Floats, Statistics

# Stands for zero energy where a kernel divides by it. Its inverse cube is still far from overflow.
TINY_ENERGY = 1e-30
# Stands for infinity: above any real kernel, yet its square is finite.
HUGE = 1e100
# Leaves room for further factors below the overflow of float64, at 709.
LARGEST_EXPONENT = 600.0


@dataclass(frozen=True)
class Peak:
    """A profile of unit area and unit width: a Gaussian, or a power of Cauchy's."""

    power: float | None = None

    def __call__(self, x: Floats) -> Floats:
        if self.power is None:
            return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        return (1 + x**2) ** -self.power / special.beta(self.power - 0.5, 0.5)

    def transfer(self, k: Floats) -> Floats:
        """What smearing leaves of cos(k x)."""
        if self.power is None:
            return np.exp(-(k**2) / 2)
        if self.power == 1:
            return np.exp(-k)
        order, k = self.power - 0.5, np.clip(k, 1e-8, 700)
        return 2 * (k / 2) ** order * special.kv(order, k) / special.gamma(order)


@dataclass(frozen=True, repr=False)
class Kernel:
    """K in the integral dE K(E) w(E), with what is known of it beyond its values.

    Call it as `K(E, omega, epsilon)`, or as `K(E)` if it has no points.
    """

    name: str
    """The name of the function in `kernels` that made it, or "function" for the user's own."""
    parameters: dict[str, Any] = field(default_factory=dict)
    function: Callable[..., ArrayLike] | None = field(default=None, compare=False)
    has_points: bool = True
    proven: str | None = None
    """The kernel of `bounds` that it is, if its proof knows it in closed form."""
    peak: Peak | None = None
    """Its profile, if it tends to a delta function."""
    has_mirror: bool = False
    """Whether statistics add its image at -omega."""
    statistics: Statistics | None = None
    """Whose thermal factor is part of its definition."""
    edges: tuple[float, ...] = ()
    """The energies at which it jumps, or changes faster than a grid can follow."""
    needs_scale: bool = False
    """Whether it holds constants in GeV."""

    def __call__(self, energies: ArrayLike, *point: float) -> Any:
        if self.function is None:
            raise ValueError("A function is not stored with a result. Pass it again as `kernel`.")
        return self.function(np.asarray(energies, dtype=float), *point)

    def __getstate__(self) -> dict[str, Any]:
        """pickle cannot take a lambda, nor name a function of a script for a worker."""
        is_own = self.name == "function" and self.function is not None
        return vars(self) | ({"function": Packed(self.function)} if is_own else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases called the edges "jumps"."""
        vars(self).update({"edges" if x == "jumps" else x: y for x, y in state.items()})

    def __repr__(self) -> str:
        given = [
            f"{name}={value!r}" for name, value in self.parameters.items() if value is not None
        ]
        return f"{self.name}({', '.join(given)})"


def sampled(function: Callable[..., Any], energies: Floats, points: list[Any]) -> Floats:
    """A user's function at each point, as finite numbers [point, energy]."""
    try:
        with np.errstate(all="ignore"):
            rows = [function(energies.copy(), *point) for point in points]
    except TypeError as error:
        if not any(word in str(error) for word in ("GVar", "ufunc")):
            raise
        raise DataError(
            f"The kernel fails on an array of energies: {error}. If it holds GVars, refer to them "
            "by plain variables, so that numbers can stand in for them."
        ) from error
    try:
        values = np.array([np.broadcast_to(row, energies.shape) for row in rows])
    except ValueError:
        values = np.zeros(0, dtype=object)
    if values.dtype.kind not in "biuf":
        raise DataError(
            "The kernel must return one real number for each energy in its array. That of a "
            "Constraint cannot be complex, or hold GVars."
        )
    if np.isnan(values).any():
        energy = energies[np.isnan(values).any(axis=0)][0]
        raise DataError(f"The kernel is NaN at E={energy:g}. Define it there, or set emin or emax.")
    return np.clip(values.astype(float), -HUGE, HUGE)


def capped_exp(exponent: Floats) -> Floats:
    return np.exp(np.minimum(exponent, LARGEST_EXPONENT))
