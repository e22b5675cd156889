"""Which nodes the data resolve.

With few nodes the Wertevorrat is wide. With many it shrinks onto each sample's own spectrum. We go
up the Matsubara frequencies until it lies well within the error of the Gaussian spectrum.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..._support.types import BOSON_MAPS, Complexes, Floats
from ...interpolation.band import edges
from ...interpolation.maps import Form
from ...interpolation.regions import running_products
from ...problem.axis import Axis
from ...problem.factors import Factors
from ...problem.operators import Weight
from ..ellipsoid.extreme_spectra import probe_points
from ..ellipsoid.gaussian_spectrum import GaussianSpectrum
from .node_values import SpectralValues, unverified

# Of its half-width over that error. Lower takes more nodes; higher tops up more values.
_WITHIN = 0.2
# Caps the cost of the recursion and of each lens; noisy data resolve fewer.
_MOST_NODES = 48
# Enough for most data. More waste time on those; fewer repeat the recursion.
_FIRST_TRY = 12
# At which it is judged. More steady the choice, at a lens for each.
_JUDGED_POINTS, _JUDGED_SPECTRA = 14, 32


@dataclass(frozen=True)
class Candidates:
    """The nodes p = -i z: any constraints with their mirror images, then Matsubara frequencies."""

    form: Form
    fixed: Complexes
    frequencies: Floats
    zero: float
    offered: int
    """The number of frequencies that the data have, other than zero."""

    @classmethod
    def of(
        cls, form: Form, known: Complexes, frequencies: Floats, zero: float, *, go_on: bool
    ) -> "Candidates":
        """`known` are the points of constraints. With `go_on`, higher frequencies may serve too."""
        offered = len(frequencies := frequencies[frequencies > 0])
        if go_on:
            steps = np.arange(max(offered, _MOST_NODES))
            frequencies = frequencies[0] + steps * (frequencies[1] - frequencies[0])
        p = -1j * known
        fixed = np.unique(p if form == "whole" else np.r_[p, p.conj()])
        repeated = np.isclose(frequencies[:, None] - 1j * zero, fixed, rtol=1e-9, atol=0)
        return cls(form, fixed, frequencies[~repeated.any(axis=1)], zero, offered)

    def first(self, count: int) -> Complexes:
        return np.r_[self.fixed, self.frequencies[:count] - 1j * self.zero]


def choose_count(
    axis: Axis,
    factors: Factors,
    candidates: Candidates,
    gaussian: GaussianSpectrum,
    weight: Weight,
    most: int,
) -> int:
    """The fewest Matsubara nodes, up to `most`. Allowed spectra stand in for the samples."""
    fit, form = gaussian.fit, candidates.form
    some = gaussian.pool[:: len(gaussian.pool) // _JUDGED_SPECTRA + 1]
    samples = fit.envelopes(some, weight) if fit.known is None else fit.poles(some, weight)[0]
    values = SpectralValues.of(samples.damped(factors, axis.factors), factors, form)
    probes = probe_points(axis, _JUDGED_POINTS + 1, height=0.25, reach=0.5)[1:]
    energies = fit.grid(weight)
    kernels = factors.damped(energies, probes, "boson" if form in BOSON_MAPS else "fermion")
    gains = fit.gains(kernels * factors.beyond(axis.factors, energies), weight)
    sdev = np.linalg.norm(np.c_[gains @ gaussian.response, gains @ gaussian.open], axis=1) + 1e-300
    most, tried, p = min(most, _MOST_NODES), 0, -1j * probes
    while tried < most:
        top = min(most, max(_FIRST_TRY, 2 * tried))
        parameters = unverified(values, candidates.first(top))
        maps = islice(running_products(parameters, p), len(candidates.fixed) + tried, None)
        for count, moebius in enumerate(maps, tried + 1):
            lower, upper = edges(moebius, p, form, lens=form != "whole")
            if np.mean((np.mean(upper - lower, axis=0) / 2 / sdev) ** 2) < _WITHIN**2:
                return count
        tried = top
    return most
