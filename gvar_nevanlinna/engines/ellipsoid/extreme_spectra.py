"""Where allowed spectra have the least and the most weight."""

import numpy as np

from ..._support.types import Complexes, Statistics
from ...problem.axis import Axis
from ...problem.operators import Weight
from ...problem.spectra import Spectra
from .gaussian_spectrum import GaussianSpectrum

# More enlarge every saved result; fewer leave gaps, which look like peaks.
_PROBES, _PROBE_WIDTH = 32, 0.12


def probe_points(axis: Axis, count: int, height: float, reach: float) -> Complexes:
    """Points that depend on the data's resolution alone, never on the grid asked for.

    They run up to `reach` times the highest resolved energy, at `height` times their energy.
    """
    scale = axis.finest
    ends = np.arcsinh((np.array(axis.located(reach)) - axis.centre) / scale)
    omega = scale * np.sinh(np.linspace(ends[0], ends[1], count))
    return axis.centre + omega + 1j * height * np.hypot(omega, scale)


def extreme_spectra(
    gaussian: GaussianSpectrum, weight: Weight, axis: Axis, statistics: Statistics
) -> Spectra:
    """The pool's spectra with the least and the most weight near each probe, or their envelopes."""
    fit, probes = gaussian.fit, probe_points(axis, _PROBES, _PROBE_WIDTH, 1.0)
    kernels = axis.factors.damped(fit.grid(weight), probes, statistics)
    values = gaussian.pool @ fit.gains(kernels, weight).T
    return fit.envelopes(gaussian.pool[np.r_[values.argmin(0), values.argmax(0)]], weight)
