"""A kernel at some points, as a functional: a question, or a known integral."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.errors import warn
from .._support.types import Complexes, Floats, Statistics
from .axis import Axis, Side
from .factors import Factors, Move
from .functional import Functional
from .kernel import HUGE, LARGEST_EXPONENT, TINY_ENERGY, Kernel, sampled
from .spikes import STEP, scans_of, spikes_in

# Of one row. The grid of a fit and the pieces of a proof could not follow more.
_MOST_SPIKES = 500


@dataclass(frozen=True)
class KernelRows(Functional):
    """f(E) = (1 +- exp(-beta E)) exp(-(E - omega) damping) K(E, omega, epsilon) exp(E t0).

    There is a row for each z = omega + i epsilon. The last factor undoes the fit's own damping.
    """

    kernel: Kernel
    z: Complexes
    statistics: Statistics | None
    factors: Factors
    first: Factors
    """The factors of the fit, whose damping time is t0."""
    is_damping_fixed: bool = False
    """Whether the damping time is in physical units, rather than in time slices."""
    side: Side | None = None
    """If energies and points are those of one tower of the whole axis."""
    scales: Floats | None = None
    """A further factor on each row there."""
    spikes: tuple[tuple[float, ...], ...] | None = None
    """The energies of each row's narrow peaks, once a user's function has been `scanned`."""

    @classmethod
    def plain(cls, kernel: Kernel, first: Factors) -> "KernelRows":
        """The integral of K(E) w(E)."""
        return cls(kernel, np.zeros(1, dtype=complex), None, first.undamped, first)

    def at(self, rows: Any) -> "KernelRows":
        scales, kept = self.scales, np.arange(len(self))[rows]
        spikes = self.spikes and tuple(self.spikes[i] for i in kept)
        return replace(
            self, z=self.z[rows], scales=scales if scales is None else scales[rows], spikes=spikes
        )

    def scanned(self, axis: Axis) -> "KernelRows":
        """Find the narrow peaks of a user's function. A ready kernel knows its edges."""
        if self.kernel.name != "function":
            return self
        scans, found, zeros = scans_of(axis), [], 0
        energies = self._reached(np.hstack([x for x, _ in scans]))
        starts = np.cumsum([0, *(len(x) for x, _ in scans)])
        for z in self.z:
            own = np.r_[energies, np.clip(z.real, axis.emin, axis.emax)] if z.imag else energies
            (values,) = sampled(self._with_mirror, own, [(z.real, z.imag)])
            parts = zip(starts, scans, strict=False)
            tops = [at + spikes_in(values[at : at + len(x)], width) for at, (x, width) in parts]
            found.append(tuple(energies[np.hstack(tops)].tolist()))
            zeros += not values.any()
        if zeros:
            warn(
                f"The kernel is zero at every energy that was tried, in steps of {STEP:.2%}"
                + f", for {zeros} of its {len(self)} points" * self.kernel.has_points
                + ". If it is a narrower window, use kernels.window, which knows its edges."
            )
        if max(map(len, found)) > _MOST_SPIKES:
            warn("The kernel oscillates faster than a grid can follow. Smooth it, or set emax.")
        return replace(self, spikes=tuple(x[:_MOST_SPIKES] for x in found))

    def moved(self, move: Move) -> "KernelRows":
        factors = self.factors.moved(move, self.is_damping_fixed)
        return replace(self, factors=factors, first=self.first.moved(move))

    def along(self, side: Side) -> "KernelRows":
        """The same rows as functions of the positive energies of one tower."""
        if not self.first.whole_axis:
            return self
        factors, first = (
            Factors(x.damping if side.direction > 0 else x.backward or 0.0, side.beta)
            for x in (self.factors, self.first)
        )
        omega = side.in_tower(self.z.real)
        scales = np.exp(self.factors.exponent(self.z.real) - factors.exponent(omega))
        z = omega + 1j * self.z.imag
        return replace(self, z=z, factors=factors, first=first, side=side, scales=scales)

    @property
    def edges(self) -> Sequence[tuple[float, ...]]:
        if not (self.spikes or self.kernel.edges):
            return super().edges
        in_tower = (self.side or Side()).in_tower
        return [tuple(map(in_tower, x)) for x in self.spikes or [self.kernel.edges] * len(self)]

    def landmarks(self, side: Side, fine: Floats, step: float) -> Floats:
        """Where the kernel itself bends, without the factor that undoes the fit's damping."""
        return Functional.landmarks(replace(self, first=self.factors), side, fine, step)

    @property
    def growth(self) -> float:
        return self.first.damping - self.factors.damping

    @property
    def order_at_zero(self) -> int:
        """The bosonic thermal factor vanishes at zero, unless the kernel divides by E."""
        is_thermal = self.statistics == "boson" and self.factors.beta is not None
        return int(is_thermal and not self.kernel.statistics)

    def _reached(self, energies: Floats) -> Floats:
        """Further out, exp(-E tmin) in a function underflows before our factor can undo it."""
        below = (self.first.backward or 0) - (self.factors.backward or 0)
        reach = [LARGEST_EXPONENT / x if x > 0 else np.inf for x in (below, self.growth)]
        return np.clip(energies, self.first.zero - reach[0], self.first.zero + reach[1])

    def values(self, energies: Floats) -> Floats:
        energies, side = self._reached(energies), self.side or Side()
        points = [(side.on_axis(x.real), x.imag) for x in self.z]
        values = sampled(self._with_mirror, side.on_axis(energies), points)
        with np.errstate(over="ignore"):
            values = np.clip(
                values * np.exp(np.minimum(self._exponent(energies), 700)), -HUGE, HUGE
            )
        # So that a function which divides by E meets a thermal factor that is not zero.
        return self._completed(values, np.maximum(energies, TINY_ENERGY))

    def _with_mirror(self, energies: Floats, omega: float, epsilon: float) -> Any:
        if not self.kernel.has_points:
            return self.kernel(energies)
        values = self.kernel(energies, omega, epsilon)
        if not (self.statistics and self.kernel.has_mirror):
            return values
        sign = 1 if self.statistics == "fermion" else -1
        return values + sign * self.kernel(energies, -omega, epsilon)

    def _exponent(self, energies: Floats) -> Floats:
        """The exponent of both dampings together; shape [point, energy]."""
        growth = self.first.exponent(energies) - self.factors.exponent(energies)
        return growth + self.factors.exponent(self.z.real[:, None])

    def _completed(self, values: Floats, energies: Floats) -> Floats:
        """Multiply by the thermal factor. On a side of the whole axis it is the fermions'."""
        if statistics := "fermion" if self.side else self.statistics:
            values = values * self.factors.thermal(energies, statistics)
        return self._scaled(np.clip(values, -HUGE, HUGE))

    def _scaled(self, values: Floats) -> Floats:
        return values if self.scales is None else values * self.scales[:, None]
