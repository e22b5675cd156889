"""The input of the extrapolation: smeared densities as GVars, from noisy or from exact data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ..._support.errors import DataError
from ..._support.types import STATISTICS, Floats, GVars
from ...data import checks
from ...data.inputs import input_of
from ...data.noise.budget import merge_sources
from ...engines.linear.models import Points
from ...interpolation import Interpolant
from ...problem.factors import Factors, Move
from ...problem.kernel import TINY_ENERGY, Peak
from ..estimation.integral import Estimate
from ..physical.beside import require_above_zero
from ..reconstruction.reconstruction import Reconstruction
from .rough_field import with_rough_error

# With fewer, nothing tests the model, and the limit is its prior.
MIN_WIDTHS = 3
# Exact data can be more precise than a fit in float64 can use.
_MODEL_ACCURACY = 1e-6
_POISSON = Peak(1)
_WEIGHT, _R_RATIO, _TRANSPORT = "the weight w(omega)", "R(omega)", "rho(omega) / omega"

Source = Reconstruction | Estimate | Sequence[Estimate]


@dataclass(frozen=True)
class Profile:
    """What the limit must know of one kernel."""

    peak: Peak
    sign: float
    """The sign of its mirror image and thermal factor; 0 if it has neither."""

    @classmethod
    def of(cls, statistics: str | None, peak: Peak = _POISSON) -> "Profile":
        return cls(peak, {"fermion": 1.0, "boson": -1.0, None: 0.0}[statistics])


@dataclass(frozen=True, repr=False, eq=False)
class Smeared:
    omega: Floats
    epsilon: Floats
    rho: dict[str, GVars]
    """Shape [epsilon, omega], for each statistics or kernel."""
    kernel: Factors
    sources: dict[str, GVars]
    near_narrow_peak: NDArray[np.bool_]
    """Where there is no limit. The model that fits them marks that."""
    profiles: tuple[Profile, ...] = ()
    """One for each entry of `rho`. By default Poisson's, with the statistics that names it."""
    sharp: Floats | None = None
    """For the Matern model: the error that a sharp feature may cause at each energy."""
    quantity: str = _WEIGHT
    period: float | None = None
    """The period of the thermal factor that is part of a transport kernel's limit."""
    is_damping_fixed: bool = False
    """Whether the damping time is in physical units, rather than in time slices."""
    axis: tuple[float, float] | None = None
    """For the linear models: a centre and a scale, whose hypotenuse stands in for omega."""

    @classmethod
    def of(cls, source: Source) -> "Smeared":
        first = first_of(source)
        if isinstance(source, Reconstruction):
            found = cls._of_densities(source)
        else:
            found = cls._of_estimates([source] if isinstance(source, Estimate) else source)
        _require_points(found, has_own_model=first.assume is not None)
        own, is_fixed = input_of(first.data).measurement.model.axis, first.settings.get("damping")
        axis = (own.centre, own.finest) if own.is_whole or own.centre else None
        return replace(found, is_damping_fixed=is_fixed is not None, axis=axis)

    @classmethod
    def _of_densities(cls, spec: Reconstruction) -> "Smeared":
        rho: dict[str, GVars] = {name: density.rho for name, density in spec.densities.items()}
        if spec.of_points is not None:  # the fit is at their means
            moved = spec.of_points.reshape(len(rho), len(spec.epsilon), -1)
            rho = {name: x - y for (name, x), y in zip(rho.items(), moved, strict=True)}
        narrow = np.zeros(len(spec.omega), dtype=bool)
        profiles = (Profile.of(None),) * spec.kernel.whole_axis
        return cls(spec.omega, spec.epsilon, rho, spec.kernel, spec.sources, narrow, profiles)

    @classmethod
    def _of_estimates(cls, estimates: Sequence[Estimate]) -> "Smeared":
        first, rho, profiles = estimates[0], {}, []
        for each in estimates:
            if each.shape.peak is None or each.omega is None or each.epsilon is None:
                raise DataError(
                    f"{each.shape} is not known to tend to a delta function. Use a Gaussian, "
                    "Cauchy, R-ratio or transport kernel; a sharp step needs no limit. With "
                    "assume=gn.Physical(), estimate gives the limit of any kernel at epsilon=0."
                )
            _require_alike(first, each)
            omega, epsilon, values = each.omega, each.epsilon, each.value
            if each.of_points is not None:
                values = values - each.of_points.reshape(values.shape)
            if each.shape.parameters.get("positive"):
                values = values * special.ndtr(omega / np.maximum(epsilon, TINY_ENERGY)[:, None])
            if (
                each.kernel.mirror(each.statistics)
                and not each.shape.has_mirror
                and not each.shape.statistics
            ):
                raise DataError(f"The limit of {each.shape} needs statistics=None.")
            rho[f"{each.statistics or ''} {each.shape}".strip()] = values
            # The transport kernel adds its image, and its thermal factor belongs to the limit.
            statistics = "fermion" if each.shape.statistics else each.kernel.mirror(each.statistics)
            profiles.append(Profile.of(statistics, each.shape.peak))
        if len(rho) < len(estimates):
            raise DataError("Give each kernel once. A dictionary takes several ensembles.")
        beta = first.kernel.beta
        return cls(
            omega,
            epsilon,
            rho,
            replace(first.kernel, beta=None if first.shape.statistics else beta),
            merge_sources(*(each.sources for each in estimates)),
            np.zeros(len(omega), dtype=bool),
            tuple(profiles),
            quantity=_limit_of(first),
            period=beta,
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
        narrow = np.zeros(len(omega), dtype=bool)
        found = cls(omega, epsilon, rho_of, Factors(0.0, beta), {"Wertevorrat": units}, narrow)
        _require_points(found)
        return found

    @property
    def has_peaks(self) -> bool:
        """Whether the kernels tend to delta functions."""
        return self.quantity in (_WEIGHT, _R_RATIO, _TRANSPORT)

    def require_peaks(self) -> None:
        if not self.has_peaks:
            raise DataError(
                f"The limit of {self.quantity} is no fit in epsilon: it is that kernel at "
                "epsilon=0. For other widths, call estimate with the same `assume`."
            )

    def points(self, index: int, epsilon: Floats | None = None) -> Points:
        widths = self.epsilon if epsilon is None else epsilon
        profiles, omega, beta = self._profiles, float(self.omega[index]), self.kernel.beta
        if self.axis is not None:
            scale = float(self.scales[index])
            omega, beta = scale, beta and beta * abs(omega) / scale
        return Points(
            omega,
            np.tile(widths, len(profiles)),
            np.repeat([profile.sign for profile in profiles], len(widths)),
            beta,
            tuple(profile.peak for profile in profiles),
            0.0 if self.sharp is None else float(self.sharp[index]),
        )

    @property
    def scales(self) -> Floats:
        """At each energy: the unit of the lengths over which a density varies."""
        return (
            self.omega if self.axis is None else np.hypot(self.omega - self.axis[0], self.axis[1])
        )

    @property
    def places(self) -> Floats:
        """The integral of one over that."""
        if self.axis is None:
            return np.log(self.omega)
        return np.arcsinh((self.omega - self.axis[0]) / self.axis[1])

    @property
    def _profiles(self) -> tuple[Profile, ...]:
        return self.profiles or tuple(map(Profile.of, self.rho))

    def factor(self, energies: Floats, move: Move | None = None) -> Floats:
        """The limit over w, after any move of the energies."""
        positive = np.maximum(energies, TINY_ENERGY)
        if self.quantity == _TRANSPORT:
            return (
                Factors(0.0, self.period).moved(move or Move()).thermal(positive, "boson")
                / positive
            )
        return 12 * np.pi**2 / positive**2 if self.quantity == _R_RATIO else np.ones_like(energies)

    def kernels(self, omega: float, epsilon: Floats, move: Move, energies: Floats) -> Floats:
        """What a unit weight adds to each density at one energy; shape [kernel x width, energy]."""
        kernel, energies = self.kernel.moved(move, self.is_damping_fixed), move(energies)
        boltzmann = 0 if kernel.beta is None else np.exp(-kernel.beta * energies)
        common = self.factor(energies, move) * np.exp((omega - energies) * kernel.damping)
        widths, rows = epsilon[:, None], []
        for each in self._profiles:
            near, far = (each.peak((omega + x) / widths) / widths for x in (-energies, energies))
            rows.append((near + each.sign * far) * ((1 + each.sign * boltzmann) * common))
        return np.vstack(rows)

    def only(self, index: int) -> "Smeared":
        rho = {name: x[:, [index]] for name, x in self.rho.items()}
        narrow, sharp = self.near_narrow_peak[[index]], self.sharp
        sharp = None if sharp is None else sharp[[index]]
        return replace(
            self, omega=self.omega[[index]], rho=rho, near_narrow_peak=narrow, sharp=sharp
        )

    def at(self, index: int) -> GVars:
        return np.hstack([rho[:, index] for rho in self.rho.values()])


def first_of(source: Source) -> Reconstruction | Estimate:
    return source[0] if isinstance(source, Sequence) else source


def _require_points(smeared: Smeared, *, has_own_model: bool = False) -> None:
    epsilon = smeared.epsilon
    if not has_own_model and len(set(epsilon)) < max(MIN_WIDTHS, len(epsilon)):
        raise DataError(
            f"The extrapolation needs at least {MIN_WIDTHS} widths, each given once, but got "
            f"epsilon={epsilon}. Try epsilon=np.geomspace(0.05, 0.4, 8) in lattice units."
        )
    if not smeared.kernel.whole_axis:
        require_above_zero(smeared.omega)


def _require_alike(first: Estimate, other: Estimate) -> None:
    data = [input_of(x.data).measurement.mean for x in (first, other)]
    pairs: list[Any] = [(first.omega, other.omega), (first.epsilon, other.epsilon), data]
    if not all(np.array_equal(*pair) for pair in pairs) or str(first.assume) != str(other.assume):
        raise DataError(
            "Kernels in one fit need the same data, omega and epsilon, and one `assume`. Get them "
            "from one call, as estimate(..., kernel=[...])."
        )
    if first.kernel != other.kernel or _limit_of(first) != _limit_of(other):
        raise DataError(
            f"{first.shape} and {other.shape} smear different functions. Give both the same "
            "`damped`, and fit the R-ratio and transport kernels on their own."
        )


def _limit_of(estimate: Estimate) -> str:
    return {"r_ratio": _R_RATIO, "transport": _TRANSPORT}.get(estimate.shape.name, _WEIGHT)
