"""Which nodes the data resolve.

With few nodes the Wertevorrat is wide. With many it shrinks onto each sample's own spectrum, and
the error stops falling at a floor: the scatter of the samples, or the reach of the extreme spectra
that fit the data. We go up the Matsubara frequencies until the error comes close to that floor.
"""

from dataclasses import dataclass

import numpy as np

from .._support.types import Complexes, Floats, Statistics
from ..interpolation.band import batch_edges
from ..interpolation.maps import Form
from ..spectra.basis import Basis
from ..spectra.design import stretched_grid
from .node_values import NodeValues, verified
from .reach import reaching

# More steady the choice of nodes, and cost a recursion each on all candidates.
PILOT_SAMPLES = 64
# Lower takes more nodes, for a slightly narrower band at more cost.
_CLOSE_TO_FLOOR = 1.2
# Caps the recursion, whose cost grows as the cube; noisy data resolve fewer.
_MOST_NODES = 48
# Enough for most data. More waste time on those; fewer repeat the recursion.
_FIRST_TRY = 12


def probe_points(basis: Basis, step: float, height: float, reach: float) -> Complexes:
    """Points that depend on the data's resolution alone, never on the grid asked for.

    They run up to `reach` times the highest resolved energy, at `height` times their energy.
    """
    scale, high = basis.resolved_range
    omega = stretched_grid(basis.emin, min(basis.emax, basis.emin + reach * high), scale, step)
    return omega + 1j * height * np.hypot(omega, scale)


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


def total_error(centres: Floats, half_width: Floats, extremes: Floats | None) -> Floats:
    sdev = np.hypot(centres.std(axis=0), half_width)
    if extremes is None:
        return sdev
    return np.hypot(sdev, reaching(sdev, centres.mean(axis=0), extremes))


def choose_count(
    values: NodeValues,
    candidates: Candidates,
    form: Form,
    probes: Complexes,
    samples: Floats,
    extremes: Floats,
    most: int,
) -> int:
    """The fewest Matsubara nodes, up to `most`, whose error at the probes is close to the floor.

    `samples` and `extremes` hold Im G / pi of those spectra at the probes.
    """
    floor = total_error(samples, np.zeros(len(probes)), extremes)
    most, tried = min(most, _MOST_NODES), 0
    while tried < most:
        top = min(most, max(_FIRST_TRY, 2 * tried))
        parameters, _ = verified(values, candidates.first(top))
        for count in range(tried + 1, top + 1):
            lower, upper = batch_edges(
                parameters.first(len(candidates.fixed) + count), probes, form
            )
            error = total_error((upper + lower) / 2, np.mean(upper - lower, axis=0) / 2, extremes)
            excess = np.log((error + 1e-300) / (floor + 1e-300))
            if excess.mean() < np.log(_CLOSE_TO_FLOOR):
                return count
        tried = top
    return most
