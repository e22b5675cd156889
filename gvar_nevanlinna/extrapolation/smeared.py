"""The input of the extrapolation: smeared densities as GVars, from noisy or from exact data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from .._support.errors import DataError
from .._support.types import STATISTICS, Complexes, Floats, GVars
from ..data import channels, checks
from ..data.constraints import constrained
from ..data.matrix import scalar_parts
from ..data.sources import merge_sources
from ..estimation.quantity import Estimate
from ..interpolation import Interpolant
from ..reconstruction.densities import Reconstruction
from ..spectra.poisson import Kernel
from ..spectra.shapes import Peak
from .models import Points
from .rough_field import with_rough_error
from .sharpness import sharp_feature_error

# Halving the width doubles the height of a pole. This is the factor for a half-width of epsilon.
_NARROW_GROWTH = 4 / 3

Range = Callable[[Complexes], tuple[Floats, Floats]]
"""The least and greatest density that the data allow at some points."""

# With fewer, nothing tests the model, and the limit is its prior.
MIN_WIDTHS = 3
# Exact data can be more precise than a fit in float64 can use.
_MODEL_ACCURACY = 1e-6
# In units of the smallest width: how far a narrow peak disturbs the fit, and where it is sought.
_OFFSETS = np.linspace(-3, 3, 31)
_POISSON = Peak(1)

Source = Reconstruction | Estimate | Sequence[Estimate]


@dataclass(frozen=True)
class Profile:
    """What the limit must know of one kernel."""

    peak: Peak
    sign: float
    """Of its mirror image and thermal factor; 0 if it has neither."""

    @classmethod
    def of(cls, statistics: str | None, peak: Peak = _POISSON) -> "Profile":
        return cls(peak, {"fermion": 1.0, "boson": -1.0, None: 0.0}[statistics])


@dataclass(frozen=True, repr=False, eq=False)
class Smeared:
    omega: Floats
    epsilon: Floats
    rho: dict[str, GVars]
    """Shape [epsilon, omega], for each statistics or kernel."""
    kernel: Kernel
    sources: dict[str, GVars]
    near_narrow_peak: NDArray[np.bool_]
    profiles: tuple[Profile, ...] = ()
    """One for each entry of `rho`. By default Poisson's, with the statistics that names it."""
    sharp: Floats | None = None
    """The error that a sharp feature may cause at each energy."""
    quantity: str = "the weight w(omega)"

    def __post_init__(self) -> None:
        _require_points(self.omega, self.epsilon)

    @classmethod
    def of(cls, source: Source, narrowest: float | None) -> "Smeared":
        """`narrowest` is the relative width of the narrowest resonance to allow for."""
        if isinstance(source, Reconstruction):
            return cls._of_densities(source, narrowest)
        return cls._of_estimates([source] if isinstance(source, Estimate) else source, narrowest)

    @classmethod
    def _of_densities(cls, spec: Reconstruction, narrowest: float | None) -> "Smeared":
        _require_points(spec.omega, spec.epsilon)
        rho: dict[str, GVars] = {name: density.rho for name, density in spec.densities.items()}
        allowed = partial(spec.extremes.range, spec.kernel, next(iter(spec.densities)))
        narrow = _near_narrow_peak(allowed, spec.omega, spec.epsilon.min())
        sharp = _sharp(spec, spec.kernel.damping, np.ones_like, narrowest)
        return cls(spec.omega, spec.epsilon, rho, spec.kernel, spec.sources, narrow, (), sharp)

    @classmethod
    def _of_estimates(cls, estimates: Sequence[Estimate], narrowest: float | None) -> "Smeared":
        first, rho, profiles = estimates[0], {}, []
        for each in estimates:
            if each.shape.peak is None or each.omega is None or each.epsilon is None:
                raise DataError(
                    f"{each.shape} is not known to tend to a delta function. Use a Gaussian, "
                    "Cauchy, R-ratio or transport kernel; a sharp step needs no limit."
                )
            _require_alike(first, each)
            omega, epsilon, values = each.omega, each.epsilon, each.value
            if each.shape.parameters.get("positive"):
                values = values * special.ndtr(omega / epsilon[:, None])
            if each.statistics and not each.shape.has_mirror and not each.shape.statistics:
                raise DataError(f"The limit of {each.shape} needs statistics=None.")
            rho[f"{each.statistics or ''} {each.shape}".strip()] = values
            # The transport kernel adds its image, and its thermal factor belongs to the limit.
            statistics = "fermion" if each.shape.statistics else each.statistics
            profiles.append(Profile.of(statistics, each.shape.peak))
        if len(rho) < len(estimates):
            raise DataError("Give each kernel once. A dictionary takes several ensembles.")
        _require_points(omega, epsilon)
        damping, beta = first.extremes_damping, first.kernel.beta
        allowed = partial(first.extremes.range, Kernel(damping, beta), "fermion")
        quantity, weight = _limit_of(first)
        return cls(
            omega,
            epsilon,
            rho,
            Kernel(first.kernel.damping, None if first.shape.statistics else beta),
            merge_sources(*(each.sources for each in estimates)),
            _near_narrow_peak(allowed, omega, epsilon.min()),
            tuple(profiles),
            _sharp(first, damping, weight, narrowest),
            quantity,
        )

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
        rho_of: dict[str, GVars] = dict(zip(order, rho, strict=True))

        def allowed(z: Complexes) -> tuple[Floats, Floats]:
            band = given[order[0]].wertevorrat(z)
            return band.lower, band.upper

        narrow = _near_narrow_peak(allowed, omega, epsilon.min())
        return cls(omega, epsilon, rho_of, Kernel(0.0, beta), {"Wertevorrat": units}, narrow)

    def points(self, index: int, epsilon: Floats | None = None) -> Points:
        widths = self.epsilon if epsilon is None else epsilon
        profiles = self.profiles or tuple(map(Profile.of, self.rho))
        return Points(
            float(self.omega[index]),
            np.tile(widths, len(profiles)),
            np.repeat([profile.sign for profile in profiles], len(widths)),
            self.kernel.beta,
            tuple(profile.peak for profile in profiles),
            0.0 if self.sharp is None else float(self.sharp[index]),
        )

    def at(self, index: int) -> GVars:
        return np.hstack([rho[:, index] for rho in self.rho.values()])


def _require_points(omega: Floats, epsilon: Floats) -> None:
    if len(set(epsilon)) < max(MIN_WIDTHS, len(epsilon)):
        raise DataError(
            f"The extrapolation needs at least {MIN_WIDTHS} widths, each given once, but got "
            f"epsilon={epsilon}. Try epsilon=np.geomspace(0.05, 0.4, 8) in lattice units."
        )
    if omega.min() <= 0:
        raise DataError(
            f"The extrapolation needs omega > 0, but got {omega.min():g}: nothing limits how "
            "narrow a peak at zero energy is. Start the energies above it."
        )


def _require_alike(first: Estimate, other: Estimate) -> None:
    data = [gv.mean(channels.measurement(x.data).values) for x in (first, other)]
    pairs: list[Any] = [(first.omega, other.omega), (first.epsilon, other.epsilon), data]
    if not all(np.array_equal(*pair) for pair in pairs):
        raise DataError(
            "Kernels in one fit need the same data, omega and epsilon. Get them from one call, as "
            "estimate(..., kernel=[...])."
        )
    if first.kernel != other.kernel or _limit_of(first)[0] != _limit_of(other)[0]:
        raise DataError(
            f"{first.shape} and {other.shape} smear different functions. Give both the same "
            "`damped`, and fit the R-ratio and transport kernels on their own."
        )


def _limit_of(estimate: Estimate) -> tuple[str, Callable[[Floats], Floats]]:
    """Its name, and the factor on w."""
    if estimate.shape.name == "r_ratio":
        return "R(omega)", lambda energies: 12 * np.pi**2 / energies**2
    if estimate.shape.name == "transport":
        return "rho(omega) / omega", lambda x: estimate.kernel.thermal(x, "boson") / x
    return Smeared.quantity, np.ones_like


def _sharp(
    result: Any,
    damping: float,
    weight: Callable[[Floats], Floats],
    narrowest: float | None,
) -> Floats | None:
    if narrowest is None:
        return None
    parts, total = scalar_parts(result.data), np.zeros(len(result.omega))
    # A function is not stored with a result, so a loaded one does without its integral here.
    known = [x for x in result.constraints if x.kernel is None or x.kernel.function is not None]
    for part in parts:
        measurement, _ = channels.measurement(part).usable(result.settings["emax"])
        measurement = constrained(measurement, known if len(parts) == 1 else ())
        basis = measurement.basis.within(result.settings["emin"], result.settings["emax"])
        points = result.omega, result.epsilon.min()
        total += sharp_feature_error(
            measurement, basis, result.extremes, damping, weight, *points, narrowest
        )
    return total


def _near_narrow_peak(allowed: Range, omega: Floats, width: float) -> NDArray[np.bool_]:
    """Where every spectrum that fits the data has a peak narrower than the smallest width."""
    step = width * (_OFFSETS[1] - _OFFSETS[0])
    scan, index = np.unique(
        np.round((omega[:, None] + width * _OFFSETS) / step), return_inverse=True
    )
    scan = np.abs(scan) * step
    narrow = allowed(scan + 0.5j * width)[0] > _NARROW_GROWTH * allowed(scan + 1j * width)[1]
    return np.count_nonzero(narrow[index].reshape(len(omega), -1), axis=1) > 0
