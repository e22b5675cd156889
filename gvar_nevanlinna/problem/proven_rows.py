"""The Poisson and Gaussian kernels and the smooth step, with envelopes in closed form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from .._support.types import Floats
from .axis import Side
from .factors import poisson
from .kernel import capped_exp
from .kernel_rows import KernelRows


def thermal_modulus(beta: float | None, centres: Floats, radii: Floats) -> Floats:
    return np.ones(len(centres)) if beta is None else 1 + capped_exp(-beta * (centres - radii))


@dataclass(frozen=True)
class ProvenRows(KernelRows):
    """`kernel.proven` names the shape. The envelopes are for positive energies; see `along`."""

    @property
    def _step(self) -> float:
        """1 for a step down, -1 for a step up as on the negative side, and 0 for a peak."""
        return (self.side or Side()).direction * (self.kernel.proven == "step")

    @property
    def _signs(self) -> Floats:
        """The sign that each row has at every energy."""
        is_odd = self.statistics == "boson" and not self._step
        return np.sign(self.z.real) if is_odd else np.ones(len(self))

    @property
    def order_at_zero(self) -> int:
        return super().order_at_zero + (self.statistics == "boson" and not self._step)

    def never_above_zero(self) -> NDArray[np.bool_]:
        return np.c_[self._signs >= 0, self._signs <= 0]

    def values(self, energies: Floats) -> Floats:
        omega, epsilon = self.z.real[:, None], self.z.imag[:, None]
        if self.kernel.proven == "poisson" and not self.side and self.factors.damps(self.first):
            # Nothing can overflow, so the factors of points and energies are taken apart.
            values = self.factors.damped(energies, self.z, self.statistics)
            values *= self.factors.undamping(omega)
            if self.factors != self.first:
                values *= self.factors.beyond(self.first, energies)
            return values
        exponent = self._exponent(energies)
        if self._step:
            values = capped_exp(exponent + log_ndtr(self._step * (omega - energies) / epsilon))
        elif self.kernel.proven == "poisson":
            values = poisson(energies, omega, epsilon, self.statistics) * capped_exp(exponent)
        else:
            centres = np.abs(omega) if self.statistics else omega
            values = capped_exp(exponent - ((energies - centres) / epsilon) ** 2 / 2)
            if self.statistics:
                mirror = np.expm1(-2 * energies * centres / epsilon**2)
                values *= 2 + mirror if self.statistics == "fermion" else -np.sign(omega) * mirror
            values /= np.sqrt(2 * np.pi) * epsilon
        return self._completed(values, np.maximum(energies, 0))

    def moduli(self, centres: Floats, radii: Floats) -> Floats:
        omega, epsilon = self.z.real[:, None], self.z.imag[:, None]
        exponent = self.growth * (centres + radii) + self.factors.damping * omega
        distance, height = np.abs(centres - np.abs(omega)), (radii / epsilon) ** 2 / 2
        if self._step:
            shape = height + log_ndtr((self._step * (omega - centres) + radii) / epsilon)
        elif self.kernel.proven == "poisson":
            gap = np.hypot(distance, epsilon) - radii
            shape = np.log(2 * epsilon / np.pi) - 2 * np.log(np.maximum(gap, 1e-300))
        else:
            shape = height - (np.maximum(distance - radii, 0) / epsilon) ** 2 / 2
            shape += np.log(2 / (np.sqrt(2 * np.pi) * epsilon))
        thermal = np.log(thermal_modulus(self.factors.beta, centres, radii))
        return self._scaled(capped_exp(exponent + shape + thermal))

    def tail_range(self, top: float, power: int) -> Floats:
        at_top, nothing = np.array([top]), np.zeros(1)
        scales = 1 if self.scales is None else self.scales
        if self._step < 0:
            occupancy = thermal_modulus(self.factors.beta, at_top, nothing)
            near = self.values(at_top)[:, 0] * top**power / occupancy * (self.growth >= 0)
            far = capped_exp(self.growth * top + self.factors.damping * self.z.real) * top**power
            is_open = self.growth > 0 or (power and self.growth * top > -power)
            far = np.full(len(self), np.inf) if is_open else far * occupancy * scales
        elif self.kernel.proven == "poisson":
            near, far = self._poisson_tail(top, power) * scales
        else:
            near, far = 0 * self.z.real, self.moduli(at_top, nothing)[:, 0] * top**power
        return np.sort(self._signs * np.array([near, far]), axis=0)

    def _poisson_tail(self, top: float, power: int) -> Floats:
        """The least and the greatest size."""
        z, x = self.z, np.abs(self.z / top) ** 2
        # The shape over its leading term lies between these. A lone peak has an odd term too.
        least, most = 1 / (1 + x) ** 2, (1 + x) / (1 - x) ** 2
        if self.statistics is None:
            least, most = 1 / (1 + np.sqrt(x)) ** 2, 1 / (1 - np.sqrt(x)) ** 2
        thermal = 0 if self.factors.beta is None else np.exp(-self.factors.beta * top)
        residue: Floats | int
        residue, decay = (2 if self.statistics else 1), 2
        if self.statistics == "boson":
            residue, decay = 4 * np.abs(z.real), 3
        leading = residue * z.imag / np.pi * top ** (power - decay)
        leading = leading * np.exp(self.factors.damping * z.real)
        if self.growth > 0:
            rising = capped_exp(np.array(self.growth * top)) * (self.growth * top >= decay)
            return np.array(
                [leading * rising * (1 - thermal) * least, np.where(leading, np.inf, 0)]
            )
        near = leading * (power == decay and not self.growth) * (1 - thermal) * least
        return np.array([near, leading * (1 + thermal) * most])
