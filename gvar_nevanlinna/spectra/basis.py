"""How a unit of spectral weight at each energy shows in the data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.types import STATISTICS, Complexes, Floats, Integers, Statistics, Times
from .operators import Projection, pair_count
from .poisson import Kernel
from .shapes import Shape, damped_values

# Two free staggered quarks reach a lattice energy of about 3.
_LATTICE_CEILING = 4.0
# A lower floor assumes less, and lets the error at small energies grow without limit.
_FLOOR_TIMES_PERIOD = 0.5
# Longer series count as finer lattices of this length. More would call all their widths too small.
_MOST_SLICES = 128
# Keeps the temporaries of thousands of times small; fewer add overhead.
_ENERGIES_AT_ONCE = 256


@dataclass(frozen=True)
class GreenRows:
    """Data that are the real or imaginary part of G at some points."""

    z: Complexes = field(default_factory=lambda: np.zeros(0, dtype=complex))
    bosonic: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, dtype=bool))
    imaginary: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, dtype=bool))

    @classmethod
    def of(cls, z: Complexes, statistics: Statistics, *, imaginary: bool) -> "GreenRows":
        return cls(z, np.full(len(z), statistics == "boson"), np.full(len(z), imaginary))

    def __add__(self, other: "GreenRows") -> "GreenRows":
        return GreenRows(
            np.r_[self.z, other.z],
            np.r_[self.bosonic, other.bosonic],
            np.r_[self.imaginary, other.imaginary],
        )

    def points(self, statistics: Statistics) -> Complexes:
        return self.z[self.bosonic == (statistics == "boson")]

    def columns(self, kernel: Kernel, energies: Floats) -> Floats:
        values = np.zeros((len(self.z), len(energies)), dtype=complex)
        for statistics, rows in zip(STATISTICS, (~self.bosonic, self.bosonic), strict=True):
            if rows.any():
                values[rows] = kernel.green(energies, self.z[rows], statistics)
        return np.where(self.imaginary[:, None], values.imag, values.real)


@dataclass(frozen=True)
class Averaging:
    """Closely spaced times, of which each datum is the mean over a run."""

    times: Floats
    starts: Integers

    @property
    def sizes(self) -> Integers:
        return np.diff(self.starts, append=len(self.times))


@dataclass(frozen=True)
class Basis:
    """The rows of a fit: time slices or Matsubara data, then values of G, then known integrals.

    Weights are damped: a state of weight w has the amount w exp(-E kernel.damping). In a matrix of
    correlators each time slice has a row for each pair of operators.
    """

    kernel: Kernel
    times: Times = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    tp: float | None = None
    s: tuple[float, float] = (1.0, 0.0)
    spacing: float = 1.0
    backward: int = 0
    """The sign of a backward tower of its own, or 0."""
    averaging: Averaging | None = None
    projection: Projection = field(default_factory=Projection)
    matsubara: GreenRows = field(default_factory=GreenRows)
    constraints: GreenRows = field(default_factory=GreenRows)
    integrals: tuple[Shape, ...] = ()
    emin: float = 0.0
    emax: float = np.inf

    @classmethod
    def in_time(
        cls,
        times: Times,
        tp: float | None,
        s: tuple[float, float],
        spacing: float = 1.0,
        backward: int = 0,
        averaging: Averaging | None = None,
    ) -> "Basis":
        kernel = Kernel(float(times[0] * spacing), None if tp is None else abs(tp) * spacing)
        return cls(kernel, times, tp, s, spacing, backward, averaging)

    def between(self, first: int, stop: int) -> "Basis":
        """Only those time slices."""
        averaging, times = self.averaging, self.times[first:stop]
        if averaging is not None:
            ends = np.r_[averaging.starts, len(averaging.times)]
            members = averaging.times[ends[first] : ends[first + len(times)]]
            averaging = Averaging(members, averaging.starts[first:stop] - ends[first])
        kernel = replace(self.kernel, damping=float(times[0] * self.spacing))
        return replace(self, kernel=kernel, times=times, averaging=averaging)

    @property
    def oscillates(self) -> bool:
        return bool(self.s[1])

    @property
    def towers(self) -> int:
        """Tower 0 is reconstructed. Then come any oscillating one, and any backward ones."""
        return (1 + self.oscillates) * (1 + bool(self.backward))

    @property
    def backward_tower(self) -> int:
        """The one that runs forward in the reversed data."""
        return 1 + self.oscillates

    def first_time(self, tower: int) -> float:
        """The time by which that tower's weights are damped."""
        if not self.is_backward(tower):
            return self.kernel.damping
        return float(max(self.lattice_period - self.members[-1], 0) * self.spacing)

    def is_backward(self, tower: int) -> bool:
        return tower > self.oscillates

    def signs(self, tower: int, times: Times) -> Floats:
        """The factor of that tower at each time."""
        factor = np.full(len(times), self.backward if self.is_backward(tower) else 1.0)
        if self.oscillates and tower % 2:
            return factor * self.s[1] * (-1.0) ** times
        return factor * self.s[0]

    @property
    def opposed(self) -> NDArray[np.bool_]:
        """The times at which the oscillating tower has the other sign than the normal one."""
        return self.signs(0, self.times) * self.signs(int(self.oscillates), self.times) < 0

    @property
    def towers_cancel(self) -> bool:
        """Whether high-energy weight in one tower can hide as much in the other."""
        return self.oscillates and bool(self.opposed[0] or (self.backward and self.opposed[-1]))

    @property
    def hides_zero_energy(self) -> bool:
        return self.backward < 0 or (self.tp is not None and self.tp < 0)

    @property
    def pairs(self) -> int:
        return pair_count(self.projection.operators)

    @property
    def extra_rows(self) -> int:
        """The number of values of G and known integrals."""
        return len(self.constraints.z) + len(self.integrals)

    @property
    def members(self) -> Times:
        """Every time that enters a datum."""
        return self.times if self.averaging is None else self.averaging.times

    @property
    def last_times(self) -> Times:
        """The last time that enters each datum. `times` has the first."""
        if self.averaging is None:
            return self.times
        return self.averaging.times[self.averaging.starts + self.averaging.sizes - 1]

    @property
    def step(self) -> float:
        """Between the first two times, which sets the highest energy that the data locate."""
        return 1.0 if self.oscillates else float(self.members[1] - self.members[0])

    @property
    def statistics(self) -> tuple[Statistics, ...]:
        """The densities that these data determine."""
        return tuple(x for x in STATISTICS if len(self.times) or len(self.matsubara.points(x)))

    @cached_property
    def resolved_range(self) -> tuple[float, float]:
        """The finest energy scale of the data, and the highest energy that they locate."""
        if len(self.times):
            extent = (self.members[-1] - self.times[0] + self.step) * self.spacing
            return float(np.pi / extent), _LATTICE_CEILING / (self.step * self.spacing)
        frequencies = self.matsubara.z.imag[self.matsubara.z.imag > 0]
        return float(frequencies.min()), float(max(frequencies.max(), 20 * frequencies.min()))

    @property
    def energy_unit(self) -> float:
        """The inverse lattice spacing, or for closely spaced times that of a lattice like them."""
        scale, high = self.resolved_range
        return min(high / _LATTICE_CEILING, _MOST_SLICES * scale / np.pi)

    @cached_property
    def off_axis_points(self) -> Complexes:
        return np.unique(self.constraints.z[self.constraints.z.real != 0])

    def columns(self, energies: Floats, tower: int) -> Floats:
        """Shape [row, energy], for one operator. Only time slices see the other towers."""
        if not (self.extra_rows or len(self.matsubara.z)):
            return self._time_columns(energies, tower)
        others = [(self.matsubara + self.constraints).columns(self.kernel, energies)]
        others += [damped_values(x, energies, self.kernel.damping) for x in self.integrals]
        return np.vstack([self._time_columns(energies, tower), np.vstack(others) * (tower == 0)])

    def expanded(self, columns: Floats) -> Floats:
        """From columns for one operator to [datum, pair, energy]."""
        if self.pairs == 1:
            return columns[:, None]
        own, others = np.split(columns, [len(self.times)])
        own = np.einsum("te,pq->tpqe", own, np.eye(self.pairs)).reshape(
            len(own) * self.pairs, self.pairs, own.shape[1]
        )
        return np.concatenate([own, others[:, None] * self.projection.coefficients[:, None]])

    def matsubara_frequencies(self, statistics: Statistics) -> Floats:
        """Ascending, from the bosonic zero mode where the data bound it."""
        if not len(self.times):
            return np.sort(self.matsubara.points(statistics).imag)
        period = zone = self.lattice_period
        if self.times.dtype.kind != "i" or self.averaging is not None:
            zone = min(round(period / self.step), 2 * len(self.times) + _MOST_SLICES)
        first = 1 if statistics == "fermion" else 2 if self.hides_zero_energy or not self.tp else 0
        return np.pi * np.arange(first, int(zone) + 1, 2) / (period * self.spacing)

    @property
    def lattice_period(self) -> Any:
        """|tp|; without one, twice the span of the times."""
        return abs(self.tp) if self.tp else 2 * (self.members[-1] - self.times[0]).item()

    def within(self, emin: float | None, emax: float | None) -> "Basis":
        """The same rows for spectra between two energies; None leaves a side open."""
        floor, ceiling = emin or 0.0, np.inf if emax is None else emax
        if not 0 <= floor < ceiling:
            raise ValueError(f"Need 0 <= emin < emax, but got emin={emin} and emax={emax}.")
        if self.kernel.beta is None and np.any(self.matsubara.z == 0):
            floor = max(floor, 1e-6 * self.resolved_range[0])  # the zero mode diverges at E = 0
        return replace(self, emin=float(floor), emax=float(ceiling))

    def bounded(self, emin: float | None, emax: float | None) -> "Basis":
        """As `within`, but close a side by assumption where the data bound no density."""
        if emax is None and self.towers_cancel:
            emax = _LATTICE_CEILING / self.spacing
        if emin is None and self.hides_zero_energy:
            emin = _FLOOR_TIMES_PERIOD / (self.lattice_period * self.spacing)
        if (emax == np.inf and self.towers_cancel) or (emin == 0 and self.hides_zero_energy):
            raise ValueError(
                f"With emin={emin} and emax={emax} these data allow unlimited weight. Leave the "
                "limit at its default, or use bounds(), which may be infinite."
            )
        return self.within(emin, emax)

    def _time_columns(self, energies: Floats, tower: int) -> Floats:
        if not len(self.times):
            return np.zeros((0, len(energies)))
        if self.averaging is None:
            return self._at_times(self.times, energies * self.spacing, tower)
        parts = np.array_split(energies * self.spacing, 1 + len(energies) // _ENERGIES_AT_ONCE)
        starts, members = self.averaging.starts, self.averaging.times
        sums = [np.add.reduceat(self._at_times(members, part, tower), starts) for part in parts]
        return np.hstack(sums) / self.averaging.sizes[:, None]

    def _at_times(self, times: Times, energies: Floats, tower: int) -> Floats:
        t = times.astype(float)[:, None]
        if self.tp is None or self.backward:
            values = np.exp(energies * (t - t[-1] if self.is_backward(tower) else t[0] - t))
        else:
            gap = abs(self.tp) - 2 * t  # negative past the middle, for data that are not folded
            values = np.exp(energies * (t[0] - t - np.minimum(gap, 0)))
            mirrored = energies * -np.abs(gap)
            values *= 1 + np.exp(mirrored) if self.tp > 0 else -np.expm1(mirrored) * np.sign(gap)
        return values * self.signs(tower, times)[:, None] if tower or self.s[0] != 1 else values
