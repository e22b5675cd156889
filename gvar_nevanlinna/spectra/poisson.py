"""The smearing kernel, with its thermal and damping factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.types import Complexes, Floats, Statistics

# Points at a time, so that the temporaries stay in the cache of the processor.
_BLOCK = 32


def poisson(energies: NDArray[Any], omega: Any, epsilon: Any, statistics: Statistics) -> Any:
    """d(omega - E) +- d(omega + E), for floats or GVars that broadcast together."""
    near = (omega - energies) ** 2 + epsilon**2
    far = (omega + energies) ** 2 + epsilon**2
    # Written so that the bosonic difference does not cancel.
    numerator = near + far if statistics == "fermion" else 4 * omega * energies
    return epsilon / np.pi * numerator / near / far


@dataclass(frozen=True)
class Kernel:
    """What turns the weight w(E) into a smeared density.

    rho(omega) = integral dE w(E) (1 +- exp(-beta E)) exp(-(E - omega) damping)
    [d(omega - E) +- d(omega + E)], with + for fermions and d the Poisson kernel.
    """

    damping: float
    """In inverse units of energy: the first time of the fit, or a later one."""
    beta: float | None
    """The period, or None at zero temperature."""

    def with_damping(self, time: float | None) -> "Kernel":
        if time is None:
            return self
        if not isinstance(time, int | float | np.integer | np.floating) or not np.isfinite(time):
            raise ValueError(f"damping must be a plain number, not {time!r}.")
        if time < self.damping * (1 - 1e-9):
            raise ValueError(
                f"damping={time:g} is before the first time of the data, {self.damping:.10g} in "
                "inverse units of energy, so nothing bounds the density. Raise it, or lower tmin."
            )
        return Kernel(max(float(time), self.damping), self.beta)

    def stretched(self, factor: float, is_damping_fixed: bool = False) -> "Kernel":
        """If the lattice spacing is smaller by `factor`. A fixed damping is in physical units."""
        beta = self.beta and self.beta / factor
        return Kernel(self.damping / (1 if is_damping_fixed else factor), beta)

    def thermal(self, energies: NDArray[Any], statistics: Statistics) -> NDArray[Any]:
        if self.beta is None:
            return np.ones(np.shape(energies))
        if statistics == "fermion":
            return 1 + np.exp(-self.beta * energies)
        if energies.dtype == object:
            return 1 - np.exp(-self.beta * energies)
        return -np.expm1(-self.beta * energies)

    def damped(self, energies: Floats, z: Complexes, statistics: Statistics) -> Floats:
        """Im G(z) / pi for unit damped weights, shape [point, energy]."""
        result, thermal = np.empty((len(z), len(energies))), self.thermal(energies, statistics)
        for first in range(0, len(z), _BLOCK):
            at = z[first : first + _BLOCK, None]
            result[first : first + _BLOCK] = (
                poisson(energies, at.real, at.imag, statistics) * thermal
            )
        return result

    def green(self, energies: Floats, z: Complexes, statistics: Statistics) -> Complexes:
        """G(z) for unit damped weights, shape [point, energy]. Bosons may have z = 0."""
        z = z[:, None]
        if statistics == "boson" and self.beta is not None:
            # The zero mode has a finite limit as E goes to 0.
            energies = np.maximum(energies, 1e-100 * (z == 0))
        residue = 2 * (z if statistics == "fermion" else energies)
        return residue * self.thermal(energies, statistics) / (energies**2 - z**2)

    def undamping(self, omega: Floats) -> Floats:
        """The factor from Im G / pi to the smeared density."""
        if np.max(omega) * self.damping > 200:
            raise ValueError(
                f"omega = {np.max(omega):g} is far above any energy that the data see from their "
                "first time on. Give omega in lattice units, or set `ainv` on the Correlator."
            )
        return np.exp(omega * self.damping)

    def describe(self, shape: str = "Poisson", *, thermal: bool = True) -> str:
        text = f"{shape} kernel"
        if self.damping:
            text += f" times the damping factor exp(-{self.damping:g} (E - omega))"
        if thermal and self.beta is not None:
            text += f"; thermal factor 1 +- exp(-{self.beta:g} E)"
        return text

    def __str__(self) -> str:
        return self.describe()
