"""Where allowed spectra have the least and the most weight, and where all of them have a peak."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._support.types import Complexes, Floats
from .basis import Basis
from .fit import Spectra
from .gaussian import GaussianSpectrum
from .operators import Weight

# More enlarge every saved result; fewer leave gaps, which look like peaks.
_PROBES, _PROBE_WIDTH = 32, 0.12
# Halving the width doubles the height of a pole. This is the factor for a half-width of epsilon.
_NARROW_GROWTH = 4 / 3

Range = Callable[[Complexes], tuple[Floats, Floats]]
"""The least and greatest density that the data allow at some points."""


def probe_points(basis: Basis, count: int, height: float, reach: float) -> Complexes:
    """Points that depend on the data's resolution alone, never on the grid asked for.

    They run up to `reach` times the highest resolved energy, at `height` times their energy.
    """
    scale, high = basis.resolved_range
    ends = np.arcsinh(np.array([basis.emin, min(basis.emax, basis.emin + reach * high)]) / scale)
    omega = scale * np.sinh(np.linspace(ends[0], ends[1], count))
    return omega + 1j * height * np.hypot(omega, scale)


def extreme_spectra(gaussian: GaussianSpectrum, weight: Weight) -> Spectra:
    """Those of the pool with the least and the most weight near each probe; or their envelopes."""
    fit, basis = gaussian.fit, gaussian.fit.design.basis
    probes = probe_points(basis, _PROBES, _PROBE_WIDTH, 1.0)
    kernels = basis.kernel.damped(fit.grid(weight.tower), probes, basis.statistics[0])
    values = gaussian.pool @ fit.gains(kernels, weight).T
    return fit.envelopes(gaussian.pool[np.r_[values.argmin(0), values.argmax(0)]], weight)


def is_narrow_peak(allowed: Range, omega: Floats, width: float) -> NDArray[np.bool_]:
    """Where every allowed spectrum has a peak narrower than `width`."""
    return allowed(omega + 0.5j * width)[0] > _NARROW_GROWTH * allowed(omega + 1j * width)[1]
