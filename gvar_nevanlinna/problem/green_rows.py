"""Rows of a fit that are no single time slices."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._support.types import STATISTICS, Complexes, Floats, Integers, Statistics
from .factors import Factors

# Of a step: how far printing may have moved a time. It cancels in the first two moments of a run.
_PRINTED = 0.01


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

    def columns(self, kernel: Factors, energies: Floats) -> Floats:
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

    @cached_property
    def even_runs(self) -> tuple[Floats, Floats] | None:
        """The centre and the step of each, if all are evenly spaced but for their printing."""
        sizes = self.sizes
        centres = np.add.reduceat(self.times, self.starts) / sizes
        places = np.arange(len(self.times)) - np.repeat(self.starts + (sizes - 1) / 2, sizes)
        offsets = self.times - centres.repeat(sizes)
        moments = [np.add.reduceat(places * x, self.starts) for x in (offsets, places)]
        steps = moments[0] / np.maximum(moments[1], 1e-300)
        is_even = np.abs(offsets - places * steps.repeat(sizes)) <= _PRINTED * steps.repeat(sizes)
        return (centres, steps) if is_even.all() else None

    def exponential_means(self, energies: Floats, steps: Floats) -> Floats:
        """Of an exponential over each such run, relative to its largest; shape [run, energy]."""
        sizes, x = self.sizes[:, None], np.maximum(np.abs(energies) * steps[:, None], 1e-300)
        return np.expm1(-sizes * x) / (sizes * np.expm1(-x))
