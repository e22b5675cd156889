"""Which nodes the data resolve.

With few nodes the Wertevorrat is wide. With many it shrinks onto each sample's own spectrum, and
the error stops falling at a floor: the scatter of the samples, or the reach of the extreme spectra
that fit the data. We go up the Matsubara frequencies until the error comes close to that floor.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._support.types import Complexes, Floats, Statistics
from ..interpolation.band import edges
from ..interpolation.maps import Form
from ..interpolation.regions import running_products
from ..spectra.allowed import probe_points
from ..spectra.basis import Basis
from ..spectra.fit import Spectra
from ..spectra.poisson import Kernel
from .node_values import SpectralValues, unverified

# Lower takes more nodes at more cost; higher leaves the Wertevorrat wider than the data demand.
_CLOSE_TO_FLOOR = 1.05
# Caps the cost of the recursion and of each lens; noisy data resolve fewer.
_MOST_NODES = 48
# Enough for most data. More waste time on those; fewer repeat the recursion.
_FIRST_TRY = 12
# Points at which the error is judged. More steady the choice, at a lens for each.
_JUDGED_POINTS = 14


@dataclass(frozen=True)
class Candidates:
    """The nodes p = -i z: any constraints with their mirror images, then Matsubara frequencies."""

    fixed: Complexes
    frequencies: Floats

    @classmethod
    def of(cls, basis: Basis, statistics: Statistics, *, beyond_zone: bool) -> "Candidates":
        frequencies = basis.matsubara_frequencies(statistics)
        frequencies = frequencies[frequencies > 0]
        if beyond_zone and len(basis.times):
            steps = np.arange(max(len(frequencies), _MOST_NODES))
            frequencies = frequencies[0] + steps * (frequencies[1] - frequencies[0])
        p = -1j * basis.constraints.points(statistics)
        fixed = np.unique(np.r_[p, p.conj()])
        repeated = np.isclose(frequencies[:, None], fixed, rtol=1e-9, atol=0).any(axis=1)
        return cls(fixed, frequencies[~repeated])

    def first(self, count: int) -> Complexes:
        return np.r_[self.fixed, self.frequencies[:count]]


def _total_error(centres: Floats, half_width: Floats | float, extremes: Floats) -> Floats:
    reach = np.abs(extremes - centres.mean(axis=0)).max(axis=0)
    return np.maximum(np.hypot(centres.std(axis=0), half_width), reach / 2) + 1e-300


def choose_count(
    basis: Basis,
    kernel: Kernel,
    candidates: Candidates,
    form: Form,
    samples: Spectra,
    extremes: Spectra,
    most: int,
) -> int:
    """The fewest Matsubara nodes, up to `most`, whose error is close to the floor."""
    probes = probe_points(basis, _JUDGED_POINTS + 1, height=0.25, reach=0.5)[1:]
    kernels = kernel.damped(samples.energies, probes, "fermion" if form == "fermion" else "boson")
    values, reached = SpectralValues.of(samples, kernel, form), extremes.integrate(kernels)
    floor = _total_error(samples.integrate(kernels), 0.0, reached)
    most, tried, p = min(most, _MOST_NODES), 0, -1j * probes
    while tried < most:
        top = min(most, max(_FIRST_TRY, 2 * tried))
        parameters = unverified(values, candidates.first(top))
        maps = islice(running_products(parameters, p), len(candidates.fixed) + tried, None)
        for count, moebius in enumerate(maps, tried + 1):
            lower, upper = edges(moebius, p, form, lens=True)
            error = _total_error((upper + lower) / 2, np.mean(upper - lower, axis=0) / 2, reached)
            if np.log(error / floor).mean() < np.log(_CLOSE_TO_FLOOR):
                return count
        tried = top
    return most
