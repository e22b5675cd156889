"""Rows of a fit that are no single time slices."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._support.types import STATISTICS, Complexes, Floats, Integers, Statistics
from .poisson import Kernel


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
