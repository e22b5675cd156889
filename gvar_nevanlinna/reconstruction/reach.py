"""How far the extreme spectra that fit the data reach, at any points."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Complexes, Floats, Statistics
from ..spectra.fit import Spectra
from ..spectra.poisson import Kernel

# Between two probes the range is taken to be at most this factor above the smaller of theirs.
_STEEPEST = 2.0


@dataclass(frozen=True)
class Extremes:
    spectra: Spectra
    """For each probe energy, the spectra with the least and the most weight near it."""
    peaks: Floats
    """For each probe, the energy at which the second of them put that weight; ascending."""

    @classmethod
    def of(cls, spectra: Spectra, probes: Floats, pinned: Floats) -> "Extremes":
        """`pinned` are the energies of constraints, whose dips must not be bridged."""
        most = spectra[1::2]
        energies = np.where(most.weights > 0, most.energies[most.states], np.inf)
        nearest = energies[
            np.arange(len(probes)), np.abs(energies - probes[:, None]).argmin(axis=1)
        ]
        is_own = np.abs(nearest - probes) < np.gradient(probes) / 2
        return cls(spectra, np.unique(np.r_[np.where(is_own, nearest, probes), pinned]))

    def values(self, kernel: Kernel, z: Complexes, statistics: Statistics) -> Floats:
        """The least and the greatest Im G / pi among the spectra, shape [2, point]."""
        spectra = self.spectra.compact()
        values = spectra.integrate(kernel.damped(spectra.energies, z, statistics))
        return np.array([values.min(axis=0), values.max(axis=0)])

    def reach(self, kernel: Kernel, z: Complexes, statistics: Statistics) -> Floats:
        """As `values`, but bridging the gaps between peaks, into which a narrow kernel falls."""
        omega, (widths, row) = np.abs(z.real), np.unique(z.imag, return_inverse=True)
        lower, upper = self.values(kernel, omega + 1j * z.imag, statistics)
        at_peaks = self.values(kernel, (self.peaks + 1j * widths[:, None]).ravel(), statistics)
        ranges = np.diff(at_peaks, axis=0).reshape(len(widths), -1)
        after = np.searchsorted(self.peaks, omega).clip(1, len(self.peaks) - 1)
        share = np.interp(omega, self.peaks, np.arange(len(self.peaks))) - (after - 1)
        left, right = ranges[row, after - 1], ranges[row, after]
        between = np.minimum(
            left ** (1 - share) * right**share, _STEEPEST * np.minimum(left, right)
        )
        inside = (self.peaks[0] < omega) & (omega < self.peaks[-1])
        reach = np.array([lower, np.maximum(upper, lower + inside * between)])
        return reach * (np.sign(z.real) if statistics == "boson" else 1)


def reaching(sdev: Floats, centre: Floats, extremes: Floats) -> Floats:
    """The error to add to `sdev` so that two sigma about `centre` reach all `extremes`."""
    reach = np.abs(extremes - centre).max(axis=0) / 2
    return np.sqrt(np.maximum(reach**2 - sdev**2, 0))
