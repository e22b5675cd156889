"""The damping and thermal factors between a weight and a density, and errors that move them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.types import Complexes, Floats, Statistics

# Points at a time, so that the temporaries stay in the cache of the processor.
_BLOCK = 32
# Of ainv, or of an offset in lattice units, over which its effect is taken. Smaller misses sharp
# edges; larger bends.
_STEPS = (0.002, 0.02)


def poisson(energies: NDArray[Any], omega: Any, epsilon: Any, mirror: Statistics | None) -> Any:
    """d(omega - E), +- d(omega + E) with a mirror, for floats or GVars that broadcast together."""
    near = (omega - energies) ** 2 + epsilon**2
    if mirror is None:
        return epsilon / np.pi / near
    far = (omega + energies) ** 2 + epsilon**2
    # Written so that the bosonic difference does not cancel.
    numerator = near + far if mirror == "fermion" else 4 * omega * energies
    return epsilon / np.pi * numerator / near / far


class Move(NamedTuple):
    """What the errors of the scale and of an offset do to every energy."""

    stretch: float = 1.0
    shift: float = 0.0

    def __call__(self, energies: Any) -> Any:
        return energies * self.stretch + self.shift


class EnergyError(NamedTuple):
    """An error that moves all energies: that of the "scale", or of the "offset"."""

    name: str
    step: float

    @classmethod
    def of(cls, name: str, sdev: float, unit: float) -> "EnergyError":
        unit = 1.0 if name == "scale" else unit
        return cls(name, float(np.clip(sdev / unit, *_STEPS)) * unit)

    def slope(self, value: Callable[[Move], Any]) -> Any:
        steps = (self.step, -self.step)
        moves = [Move(1 + x) if self.name == "scale" else Move(shift=x) for x in steps]
        return (value(moves[0]) - value(moves[1])) / (2 * self.step)


@dataclass(frozen=True)
class Factors:
    """What multiplies the weight w(E) in a smeared density.

    rho(omega) = integral dE w(E) (1 +- exp(-beta E)) exp(-(E - omega) damping)
    [d(omega - E) +- d(omega + E)], with + for fermions and d the Poisson kernel.

    On the whole axis there is no thermal factor and no mirror image, and it is |E| that is damped.
    """

    damping: float
    """In inverse units of energy: the first time of the fit, or a later one."""
    beta: float | None
    """The period, or None at zero temperature."""
    zero: float = 0.0
    """The energy from which the damping counts."""
    backward: float | None = None
    """On the whole axis: the damping time below that energy."""

    @property
    def whole_axis(self) -> bool:
        return self.backward is not None

    @property
    def undamped(self) -> "Factors":
        return replace(self, damping=0.0, backward=0.0 if self.whole_axis else None)

    def mirror(self, statistics: Statistics | None) -> Statistics | None:
        """Whose mirror image and thermal factor apply."""
        return None if self.whole_axis else statistics

    def exponent(self, energies: NDArray[Any]) -> NDArray[Any]:
        """A damped weight has the factor exp(-exponent)."""
        above = energies - self.zero
        if self.backward is None:
            return above * self.damping
        return above * np.where(above > 0, self.damping, -self.backward)

    def damps(self, first: "Factors") -> bool:
        """Whether at least as much as `first`, on both sides."""
        return self.damping >= first.damping and (self.backward or 0) >= (first.backward or 0)

    def beyond(self, first: "Factors", energies: Floats) -> Floats:
        """The further factor on weights that are damped as by `first`."""
        return np.exp(first.exponent(energies) - self.exponent(energies))

    def with_damping(self, time: float | None) -> "Factors":
        if time is None:
            return self
        if not isinstance(time, int | float | np.integer | np.floating) or not np.isfinite(time):
            raise ValueError(f"damping must be a plain number, not {time!r}.")
        if time < (first := max(self.damping, self.backward or 0)) * (1 - 1e-9):
            raise ValueError(
                f"damping={time:g} is before the first time of the data, {first:.10g} in "
                "inverse units of energy, so nothing bounds the density. Raise it, or lower tmin."
            )
        time = max(float(time), first)
        return replace(self, damping=time, backward=time if self.whole_axis else None)

    def moved(self, move: "Move", is_damping_fixed: bool = False) -> "Factors":
        """The factors after the energies have moved. A fixed damping is in physical units."""
        factor = 1 if is_damping_fixed else move.stretch
        beta, backward = self.beta and self.beta / move.stretch, self.backward
        return Factors(self.damping / factor, beta, move(self.zero), backward and backward / factor)

    def thermal(self, energies: NDArray[Any], statistics: Statistics | None) -> NDArray[Any]:
        if self.beta is None or not self.mirror(statistics):
            return np.ones(np.shape(energies))
        if statistics == "fermion":
            return 1 + np.exp(-self.beta * energies)
        if energies.dtype == object:
            return 1 - np.exp(-self.beta * energies)
        return -np.expm1(-self.beta * energies)

    def damped(self, energies: Floats, z: Complexes, statistics: Statistics | None) -> Floats:
        """Im G(z) / pi for unit damped weights, shape [point, energy]."""
        result, thermal = np.empty((len(z), len(energies))), self.thermal(energies, statistics)
        for first in range(0, len(z), _BLOCK):
            at = z[first : first + _BLOCK, None]
            result[first : first + _BLOCK] = (
                poisson(energies, at.real, at.imag, self.mirror(statistics)) * thermal
            )
        return result

    def green(self, energies: Floats, z: Complexes, statistics: Statistics) -> Complexes:
        """G(z) for unit damped weights, shape [point, energy]. Bosons may have z = 0."""
        z = z[:, None]
        if self.whole_axis:
            return 1 / (energies - z)
        if statistics == "boson" and self.beta is not None:
            # The zero mode has a finite limit as E goes to 0.
            energies = np.maximum(energies, 1e-100 * (z == 0))
        residue = 2 * (z if statistics == "fermion" else energies)
        return residue * self.thermal(energies, statistics) / (energies**2 - z**2)

    def undamping(self, omega: Floats) -> Floats:
        """The factor from Im G / pi to the smeared density."""
        if (exponent := self.exponent(omega)).max() > 200:
            raise ValueError(
                f"omega = {omega.flat[exponent.argmax()]:g} is far above any energy that the data "
                "see from their first time on. Give omega in lattice units, or set `ainv` on the "
                "Correlator."
            )
        return np.exp(exponent)

    def describe(self, shape: str = "Poisson", *, thermal: bool = True) -> str:
        text = f"{shape} kernel"
        if self.whole_axis:
            if self.damping or self.backward:
                distance = f"|E - {self.zero:g}|" if self.zero else "|E|"
                text += (
                    f" times D(E) / D(omega), where D = exp(-t {distance}) with t = "
                    f"{self.damping:g} above {self.zero:g} and {self.backward:g} below"
                )
            return text + "; on the whole axis, without a mirror image"
        if self.damping:
            text += f" times the damping factor exp(-{self.damping:g} (E - omega))"
        if thermal and self.beta is not None:
            text += f"; thermal factor 1 +- exp(-{self.beta:g} E)"
        return text

    def __str__(self) -> str:
        return self.describe()
