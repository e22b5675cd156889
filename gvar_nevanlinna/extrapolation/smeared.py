"""The input of the extrapolation: smeared densities as GVars, from noisy or from exact data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.errors import DataError
from .._support.types import STATISTICS, Complexes, Floats, GVars, Statistics
from ..data import checks
from ..interpolation import Interpolant
from ..reconstruction.densities import Reconstruction
from ..spectra.allowed import Range, is_narrow_peak
from ..spectra.poisson import Kernel
from ..uncertainty.rough_field import with_rough_error
from .models import Points

# With fewer, nothing tests the model, and the limit is its prior.
MIN_WIDTHS = 3
# Exact data can be more precise than a fit in float64 can use.
_MODEL_ACCURACY = 1e-6
# In units of the smallest width: how far a narrow peak disturbs the fit, and where it is sought.
_OFFSETS = np.linspace(-3, 3, 31)


@dataclass(frozen=True, repr=False, eq=False)
class Smeared:
    omega: Floats
    epsilon: Floats
    rho: dict[Statistics, GVars]
    """Shape [epsilon, omega]."""
    kernel: Kernel
    sources: dict[str, GVars]
    near_narrow_peak: NDArray[np.bool_]

    def __post_init__(self) -> None:
        if len(set(self.epsilon)) < max(MIN_WIDTHS, len(self.epsilon)):
            raise DataError(
                f"The extrapolation needs at least {MIN_WIDTHS} widths, each given once, but got "
                f"epsilon={self.epsilon}. Try epsilon=np.geomspace(0.05, 0.4, 8) in lattice units."
            )
        if self.omega.min() <= 0:
            raise DataError(
                f"The extrapolation needs omega > 0, but got {self.omega.min():g}: at zero energy "
                "the bosonic density vanishes. Start the energies above it."
            )

    @classmethod
    def of(cls, spec: Reconstruction) -> "Smeared":
        rho = {statistics: density.rho for statistics, density in spec.densities.items()}
        allowed = partial(spec.extremes.range, spec.kernel, next(iter(rho)))
        narrow = _near_narrow_peak(allowed, spec.omega, spec.epsilon.min())
        return cls(spec.omega, spec.epsilon, rho, spec.kernel, spec.sources, narrow)

    @classmethod
    def exact(
        cls,
        interpolants: Sequence[Interpolant],
        omega: ArrayLike,
        epsilon: ArrayLike,
        beta: float | None,
    ) -> "Smeared":
        omega, epsilon = checks.float_vector("omega", omega), checks.smearing_widths(epsilon)
        given = {each.statistics: each for each in interpolants}
        if len(given) < len(interpolants):
            raise DataError("Give at most one Interpolant of each statistics.")
        order = [statistics for statistics in STATISTICS if statistics in given]
        bands = [given[x].wertevorrat(omega + 1j * epsilon[:, None]) for x in order]
        lower, upper = np.array([[band.lower, band.upper] for band in bands]).swapaxes(0, 1)
        half_width = np.maximum((upper - lower) / 2, _MODEL_ACCURACY * np.abs(upper))
        rho, units = with_rough_error((upper + lower) / 2, half_width, omega, epsilon)
        rho_of = dict(zip(order, rho, strict=True))

        def allowed(z: Complexes) -> tuple[Floats, Floats]:
            band = given[order[0]].wertevorrat(z)
            return band.lower, band.upper

        narrow = _near_narrow_peak(allowed, omega, epsilon.min())
        return cls(omega, epsilon, rho_of, Kernel(0.0, beta), {"Wertevorrat": units}, narrow)

    def points(self, index: int, epsilon: Floats | None = None) -> Points:
        widths = self.epsilon if epsilon is None else epsilon
        signs = [1.0 if statistics == "fermion" else -1.0 for statistics in self.rho]
        return Points(
            float(self.omega[index]),
            np.tile(widths, len(signs)),
            np.repeat(signs, len(widths)),
            self.kernel.beta,
        )

    def at(self, index: int) -> GVars:
        return np.hstack([rho[:, index] for rho in self.rho.values()])


def _near_narrow_peak(allowed: Range, omega: Floats, width: float) -> NDArray[np.bool_]:
    """Where every spectrum that fits the data has a peak narrower than the smallest width."""
    step = width * (_OFFSETS[1] - _OFFSETS[0])
    scan, index = np.unique(
        np.round((omega[:, None] + width * _OFFSETS) / step), return_inverse=True
    )
    scan = np.abs(scan) * step
    narrow = is_narrow_peak(allowed, scan, width)
    return np.count_nonzero(narrow[index].reshape(len(omega), -1), axis=1) > 0
