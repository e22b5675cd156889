"""How a unit of spectral weight at each energy shows in the data."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .._support.types import STATISTICS, Complexes, Floats, Integers, Statistics
from .poisson import Kernel

# Two free staggered quarks reach a lattice energy of about 3.
_LATTICE_CEILING = 4.0
# A lower floor assumes less, and lets the error at small energies grow without limit.
_FLOOR_TIMES_PERIOD = 0.5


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
class Basis:
    """The rows of a fit: time slices or Matsubara data, and then any constraints.

    Weights are damped: a state of weight w has the amount w exp(-E kernel.damping).
    """

    kernel: Kernel
    times: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    tp: int | None = None
    s: tuple[float, float] = (1.0, 0.0)
    spacing: float = 1.0
    matsubara: GreenRows = field(default_factory=GreenRows)
    constraints: GreenRows = field(default_factory=GreenRows)
    emin: float = 0.0
    emax: float = np.inf

    @classmethod
    def in_time(
        cls, times: Integers, tp: int | None, s: tuple[float, float], spacing: float = 1.0
    ) -> "Basis":
        kernel = Kernel(float(times[0] * spacing), None if tp is None else abs(tp) * spacing)
        return cls(kernel, times, tp, s, spacing)

    @property
    def towers(self) -> int:
        """1, or 2 with an oscillating tower. Tower 0 is the one that is reconstructed."""
        return 2 if self.s[1] else 1

    @property
    def towers_cancel(self) -> bool:
        """Whether high-energy weight in one tower can hide as much in the other."""
        return self.towers == 2 and self.s[0] * self.s[1] * (-1) ** int(self.times[0]) < 0

    @property
    def statistics(self) -> tuple[Statistics, ...]:
        """The densities that these data determine."""
        return tuple(x for x in STATISTICS if len(self.times) or len(self.matsubara.points(x)))

    @property
    def resolved_range(self) -> tuple[float, float]:
        """The finest energy scale of the data, and the highest energy that they locate."""
        if len(self.times):
            extent = (self.times[-1] - self.times[0] + 1) * self.spacing
            return float(np.pi / extent), _LATTICE_CEILING / self.spacing
        frequencies = self.matsubara.z.imag[self.matsubara.z.imag > 0]
        return float(frequencies.min()), float(max(frequencies.max(), 20 * frequencies.min()))

    @property
    def slots(self) -> Integers:
        """A distinct number for each row, which a time slice keeps whichever others are in use."""
        others = len(self.matsubara.z) + len(self.constraints.z)
        return np.r_[self.times, self.times.max(initial=-1) + 1 + np.arange(others)]

    @property
    def off_axis_points(self) -> Complexes:
        return np.unique(self.constraints.z[self.constraints.z.real != 0])

    def columns(self, energies: Floats, tower: int) -> Floats:
        """Shape [datum, energy]. Only time slices see the oscillating tower."""
        green = (self.matsubara + self.constraints).columns(self.kernel, energies)
        return np.vstack([self._time_columns(energies, tower), green * (tower == 0)])

    def matsubara_frequencies(self, statistics: Statistics) -> Floats:
        """Ascending, from the bosonic zero mode where the data bound it."""
        if not len(self.times):
            return np.sort(self.matsubara.points(statistics).imag)
        period = self.lattice_period
        if statistics == "fermion":
            multiples = np.arange(1, period + 1, 2)
        else:
            multiples = np.arange(0 if self.tp and self.tp > 0 else 2, period + 1, 2)
        return np.pi * multiples / (period * self.spacing)

    @property
    def lattice_period(self) -> int:
        """|tp|; without one, twice the span of the times."""
        return abs(self.tp) if self.tp else 2 * int(self.times[-1] - self.times[0])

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
        if emin is None and self.tp and self.tp < 0:
            emin = _FLOOR_TIMES_PERIOD / (abs(self.tp) * self.spacing)
        if (emax == np.inf and self.towers_cancel) or (emin == 0 and self.tp and self.tp < 0):
            raise ValueError(
                f"With emin={emin} and emax={emax} these data allow unlimited weight. Leave the "
                "limit at its default, or use bounds(), which may be infinite."
            )
        return self.within(emin, emax)

    def _time_columns(self, energies: Floats, tower: int) -> Floats:
        if not len(self.times):
            return np.zeros((0, len(energies)))
        t, energies = self.times[:, None], energies * self.spacing
        values = np.exp(-energies * (t - t[0]))
        if self.tp is not None:
            backward = -energies * (abs(self.tp) - 2 * t)
            values *= 1 + np.exp(backward) if self.tp > 0 else -np.expm1(backward)
        return values * self.s[tower] * (-1.0) ** (t * tower)
