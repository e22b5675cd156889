"""Where allowed spectra have the least and the most weight."""

import numpy as np

from ..._support.types import Complexes
from ...problem.operators import Weight
from ...problem.problem import Basis
from ...problem.spectra import Spectra
from .gaussian_spectrum import GaussianSpectrum

# More enlarge every saved result; fewer leave gaps, which look like peaks.
_PROBES, _PROBE_WIDTH = 32, 0.12


def probe_points(basis: Basis, count: int, height: float, reach: float) -> Complexes:
    """Points that depend on the data's resolution alone, never on the grid asked for.

    They run up to `reach` times the highest resolved energy, at `height` times their energy.
    """
    scale = basis.resolved_range[0]
    ends = np.arcsinh((np.array(basis.located(reach)) - basis.centre) / scale)
    omega = scale * np.sinh(np.linspace(ends[0], ends[1], count))
    return basis.centre + omega + 1j * height * np.hypot(omega, scale)


def extreme_spectra(gaussian: GaussianSpectrum, weight: Weight, basis: Basis) -> Spectra:
    """Those of the pool with the least and the most weight near each probe; or their envelopes."""
    fit, probes = gaussian.fit, probe_points(basis, _PROBES, _PROBE_WIDTH, 1.0)
    kernels = basis.kernel.damped(fit.grid(weight), probes, basis.statistics[0])
    values = gaussian.pool @ fit.gains(kernels, weight).T
    return fit.envelopes(gaussian.pool[np.r_[values.argmin(0), values.argmax(0)]], weight)
