"""Where allowed spectra have the least and the most weight."""

import numpy as np

from .._support.types import Complexes
from .basis import Basis
from .fit import Spectra
from .gaussian import GaussianSpectrum
from .operators import Weight

# More enlarge every saved result; fewer leave gaps, which look like peaks.
_PROBES, _PROBE_WIDTH = 32, 0.12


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
