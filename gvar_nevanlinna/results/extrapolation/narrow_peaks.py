"""Where the linear models have no limit: near a peak that is narrower than the smallest width."""

from dataclasses import replace

import numpy as np

from ..._support.types import Complexes, Floats
from ...interpolation import Interpolant
from ...problem.factors import Factors
from ..reconstruction.reconstruction import Reconstruction
from .smeared import Smeared, Source, first_of

# Halving the width doubles the height of a pole. This is the factor for a half-width of epsilon.
_NARROW_GROWTH = 4 / 3
# In units of the smallest width: how far a narrow peak disturbs the fit, and where it is sought.
_OFFSETS = np.linspace(-3, 3, 31)


def with_narrow_peaks(smeared: Smeared, source: Source | Interpolant) -> Smeared:
    """Marked where every spectrum that fits the data has such a peak."""
    omega, width = smeared.omega, smeared.epsilon.min()
    step = width * (_OFFSETS[1] - _OFFSETS[0])
    scan, index = np.unique(
        np.round((omega[:, None] + width * _OFFSETS) / step), return_inverse=True
    )
    scan = np.abs(scan) * step
    least, greatest = (_allowed(source, scan + 1j * width * x) for x in (0.5, 1))
    is_narrow = (least[0] > _NARROW_GROWTH * greatest[1])[index].reshape(len(omega), -1)
    return replace(smeared, near_narrow_peak=np.count_nonzero(is_narrow, axis=1) > 0)


def _allowed(source: Source | Interpolant, z: Complexes) -> tuple[Floats, Floats]:
    """The least and the greatest density at these points."""
    if isinstance(source, Interpolant):
        band = source.wertevorrat(z)
        return band.lower, band.upper
    if isinstance(first := first_of(source), Reconstruction):
        return first.extremes.range(first.kernel, next(iter(first.densities)), z)
    return first.extremes.range(Factors(first.extremes_damping, first.kernel.beta), "fermion", z)
