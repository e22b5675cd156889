"""The kernels that can be bounded, with what the proof needs to know about them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from .._support.types import Complexes, Floats, Statistics
from ..engines.proof import chebyshev
from ..engines.proof.chebyshev import Pieces
from ..engines.proof.envelopes import capped_exp, thermal_modulus
from .factors import Factors, Move, poisson
from .kernel import HUGE, LARGEST_EXPONENT, TINY_ENERGY, grown, sampled

Function = Callable[[Floats, float, float], Any]

# How far a user's tail is looked at. Further finds slower growth, and overflows more functions.
_TAIL_REACH = 1e4
# A rise is a step on the negative side of the whole axis.
_STEPS = {"step": 1, "rise": -1}


@dataclass(frozen=True)
class Target:
    """F(E) = thermal(E) exp(-(E - omega) damping) shape(E) exp(E first.damping).

    The last factor is there because fits work with damped weights. What the proof needs is for
    positive energies; `sides` brings the whole axis to that form.
    """

    shape: str
    statistics: Statistics | None
    kernel: Factors
    first: Factors
    is_damping_fixed: bool
    """Whether the damping time is in physical units, rather than in time slices."""
    jumps: tuple[float, ...] = field(default=(), kw_only=True)
    is_occupied: bool = field(default=False, kw_only=True)
    """Whether it has the thermal factor of fermions, though no mirror image."""

    @property
    def growth(self) -> float:
        return self.first.damping - self.kernel.damping

    @property
    def order_at_zero(self) -> int:
        """The power of E with which F is known to vanish."""
        if self.statistics != "boson":
            return 0
        return (self.kernel.beta is not None) + (self.shape in ("poisson", "gaussian"))

    @property
    def _floor(self) -> float:
        return 0.0

    def sign(self, z: Complexes) -> Floats:
        """The sign that F has at every energy."""
        is_odd = self.statistics == "boson" and self.shape != "step"
        return np.sign(z.real) if is_odd else np.ones(len(z))

    def never_above_zero(self, z: Complexes) -> NDArray[np.bool_]:
        """Whether that is known of -F and of F, shape [point, side]."""
        return np.c_[self.sign(z) >= 0, self.sign(z) <= 0] & (self.shape != "function")

    def moved(self, move: Move) -> "Target":
        kernel = self.kernel.moved(move, self.is_damping_fixed)
        return replace(self, kernel=kernel, first=self.first.moved(move))

    def values(self, energies: Floats, z: Complexes) -> Floats:
        """Shape [point, energy]."""
        growth = self.first.exponent(energies) - self.kernel.exponent(energies)
        values = self._shape(energies, z, growth + self.kernel.exponent(z.real[:, None]))
        if statistics := "fermion" if self.is_occupied else self.statistics:
            values = values * self.kernel.thermal(np.maximum(energies, self._floor), statistics)
        return np.clip(values, -HUGE, HUGE)

    def remainders(self, pieces: Pieces, z: Complexes) -> tuple[Floats, Floats]:
        """Bounds [point, piece] on the error of interpolation, and the size of F there."""
        centres, radii = pieces.centres, chebyshev.DISC * pieces.half_widths
        peaks = np.abs(z.real)
        size = (
            self._moduli(centres, 0 * radii, z)
            + np.diag(self._moduli(peaks, 0 * peaks, z))[:, None]
        )
        return chebyshev.REMAINDER * self._moduli(centres, radii, z), size

    def tail_range(self, top: float, power: int, z: Complexes) -> tuple[Floats, Floats]:
        """The least and greatest value of E^power F(E) for E >= top, at each point."""
        sign = self.sign(z)
        if self.shape == "rise":
            level = self.values(np.array([top]), z)[:, 0] * top**power
            is_open = self.growth > 0 or (power and self.growth * top > -power)
            height = capped_exp(self.growth * top + self.kernel.damping * z.real) * top**power
            occupancy = thermal_modulus(self.kernel.beta, np.array([top]), np.zeros(1))
            near, far = level / occupancy * (self.growth >= 0), height * occupancy
            far = np.full(len(z), np.inf) if is_open else far
        elif self.shape != "poisson":
            near, far = 0 * z.real, self._moduli(np.array([top]), np.zeros(1), z)[:, 0] * top**power
        else:
            x = np.abs(z / top) ** 2
            # The shape over its leading term lies between these. A lone peak has an odd term too.
            least, most = 1 / (1 + x) ** 2, (1 + x) / (1 - x) ** 2
            if self.statistics is None:
                least, most = 1 / (1 + np.sqrt(x)) ** 2, 1 / (1 - np.sqrt(x)) ** 2
            thermal = 0 if self.kernel.beta is None else np.exp(-self.kernel.beta * top)
            residue: Floats | int
            residue, decay = (2 if self.statistics else 1), 2
            if self.statistics == "boson":
                residue, decay = 4 * np.abs(z.real), 3
            leading = residue * z.imag / np.pi * top ** (power - decay)
            leading = leading * np.exp(self.kernel.damping * z.real)
            near = leading * (power == decay and not self.growth) * (1 - thermal) * least
            far = leading * (1 + thermal) * most
            if self.growth > 0:
                rising = capped_exp(np.array(self.growth * top)) * (self.growth * top >= decay)
                near = leading * rising * (1 - thermal) * least
                far = np.where(leading == 0, 0, np.inf)
        return np.minimum(sign * near, sign * far), np.maximum(sign * near, sign * far)

    def _shape(self, energies: Floats, z: Complexes, exponent: Floats) -> Floats:
        omega, epsilon = z.real[:, None], z.imag[:, None]
        if self.shape in _STEPS:
            return capped_exp(
                exponent + log_ndtr(_STEPS[self.shape] * (omega - energies) / epsilon)
            )
        if self.statistics is None:
            x = (energies - omega) / epsilon
            if self.shape == "poisson":
                return capped_exp(exponent) / (np.pi * epsilon * (1 + x**2))
            return capped_exp(exponent - x**2 / 2) / (np.sqrt(2 * np.pi) * epsilon)
        if self.shape == "poisson":
            return poisson(energies, omega, epsilon, self.statistics) * capped_exp(exponent)
        near = capped_exp(exponent - ((energies - np.abs(omega)) / epsilon) ** 2 / 2)
        mirror = np.expm1(-2 * energies * np.abs(omega) / epsilon**2)
        both = 2 + mirror if self.statistics == "fermion" else -np.sign(omega) * mirror
        return near * both / (np.sqrt(2 * np.pi) * epsilon)

    def _moduli(self, centres: Floats, radii: Floats, z: Complexes) -> Floats:
        """Bounds [point, disc] on |F| on discs in complex E."""
        omega, epsilon = z.real[:, None], z.imag[:, None]
        exponent = self.growth * (centres + radii) + self.kernel.damping * omega
        distance, height = np.abs(centres - np.abs(omega)), (radii / epsilon) ** 2 / 2
        if self.shape == "poisson":
            gap = np.hypot(distance, epsilon) - radii
            shape = np.log(2 * epsilon / np.pi) - 2 * np.log(np.maximum(gap, 1e-300))
        elif self.shape == "gaussian":
            shape = height - (np.maximum(distance - radii, 0) / epsilon) ** 2 / 2
            shape += np.log(2 / (np.sqrt(2 * np.pi) * epsilon))
        else:
            shape = height + log_ndtr((_STEPS[self.shape] * (omega - centres) + radii) / epsilon)
        return capped_exp(
            exponent + shape + np.log(thermal_modulus(self.kernel.beta, centres, radii))
        )


@dataclass(frozen=True)
class FunctionTarget(Target):
    """The user's own shape. What is proven for the others is here estimated from samples."""

    function: Function
    divides_by_energy: bool

    @property
    def _floor(self) -> float:
        """So that a function which divides by E meets a thermal factor that is not zero."""
        return TINY_ENERGY

    @property
    def order_at_zero(self) -> int:
        """That of the thermal factor, unless the function is known to undo it."""
        return 0 if self.divides_by_energy else super().order_at_zero

    @property
    def _ceiling(self) -> float:
        """Above it, exp(-E tmin) in a function underflows before our factor can undo it."""
        return LARGEST_EXPONENT / self.growth if self.growth > 0 else np.inf

    def values(self, energies: Floats, z: Complexes) -> Floats:
        zero, below = self.kernel.zero, (self.first.backward or 0) - (self.kernel.backward or 0)
        floor = -LARGEST_EXPONENT / below if below > 0 else -np.inf
        return super().values(np.clip(energies, zero + floor, zero + self._ceiling), z)

    def _shape(self, energies: Floats, z: Complexes, exponent: Floats) -> Floats:
        return grown(sampled(self.function, energies, [(x.real, x.imag) for x in z]), exponent)

    def remainders(self, pieces: Pieces, z: Complexes) -> tuple[Floats, Floats]:
        values = self.values(pieces.nodes.ravel(), z).reshape(len(z), *pieces.nodes.shape)
        series, sizes = chebyshev.coefficients(values), np.abs(values).max(axis=-1)
        # The nodes stop short of the ends of a piece, where a jump could hide.
        at_ends = self.values(np.maximum(pieces.ends, 1e-9 * pieces.ends[1]), z)
        signs = (-1.0) ** np.arange(series.shape[-1])
        mismatch = np.abs(series @ signs - at_ends[:, :-1]) + np.abs(
            series.sum(-1) - at_ends[:, 1:]
        )
        remainder = 4 * np.abs(series[..., -4:]).sum(axis=-1) + mismatch
        # Noise in the user's arithmetic must not drive the splitting.
        return remainder, 1e3 * (sizes + np.median(sizes, axis=1, keepdims=True))

    def tail_range(self, top: float, power: int, z: Complexes) -> tuple[Floats, Floats]:
        energies = top * min(_TAIL_REACH, max(self._ceiling / top, 1)) ** np.linspace(0, 1, 41)
        values = self.values(energies, z) * energies**power
        size, last = np.abs(values), values[:, -1]
        grows = (size[:, -1] > 1.01 * size[:, :-10].max(axis=1)) | (size.max(axis=1) >= HUGE)
        # One that has settled may go on as far as it moved over the last quarter of the samples.
        drift = last - values[:, -11]
        limit = np.where(np.abs(drift) < 0.01 * size[:, -1], last + drift, 0)
        limit = np.where(
            grows, np.copysign(np.inf, values[np.arange(len(z)), size.argmax(1)]), limit
        )
        return np.minimum(values.min(axis=1), limit), np.maximum(values.max(axis=1), limit)
