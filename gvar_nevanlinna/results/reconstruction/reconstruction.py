"""What `reconstruct` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._support.quadrature import integral
from ..._support.report import Report, shown_rows
from ..._support.storable import Storable
from ..._support.types import Complexes, Floats, GVars, Integers, Statistics
from ...data.checks import checked_states
from ...interpolation.band import Batch, signed_edges
from ...interpolation.maps import Form
from ...interpolation.schur import SchurParameters
from ...problem.factors import Factors, poisson
from ..flags import BESIDE, Flagged, beside
from ..smeared_result import SmearedResult


@dataclass(frozen=True, repr=False, eq=False)
class Samples(Storable):
    """Each bootstrap sample's Wertevorrat. Arrays [sample, epsilon, omega], made on demand."""

    parts: list[SchurParameters]
    """The parameters of a positive weight; or of two, of which the weight is the difference."""
    form: Form
    z: Complexes
    kernel: Factors
    pick: Integers | None
    """With spline coefficients, how many nodes pass Pick in each sample."""
    offered: int
    """The number of Matsubara nodes up to the edge of the zone."""

    def __len__(self) -> int:
        return len(self.parts[0].q)

    @property
    def least(self) -> float:
        """The lower edge without smearing."""
        return 0.0 if len(self.parts) == 1 else -np.inf

    @cached_property
    def _edges(self) -> Floats:
        edges, z = np.full((2, len(self), *self.z.shape), np.inf), self.z[self.z.imag > 0]
        edges[0] = self.least
        if len(z):
            found = np.array(signed_edges(map(Batch, self.parts), z, self.form))
            edges[:, :, self.z.imag > 0] = found * self.kernel.undamping(z.real)
        return edges

    @property
    def lower(self) -> Floats:
        return self._edges[0]

    @property
    def upper(self) -> Floats:
        return self._edges[1]

    @property
    def rho(self) -> Floats:
        """The middle of each sample's Wertevorrat. Without smearing it is infinite."""
        return (np.where(self.z.imag > 0, self.lower, 0) + self.upper) / 2


@dataclass(frozen=True, repr=False, eq=False)
class Density(Storable, Flagged):
    """The smeared density of one statistics. Arrays have the shape [epsilon, omega]."""

    statistics: Statistics
    omega: Floats
    epsilon: Floats
    rho: GVars
    lower: Floats
    """The lower edge of the Wertevorrat, as widened to hold the allowed spectra."""
    upper: Floats
    statistical: Floats
    """The scatter of the samples, with the errors of any scale and normalisation."""
    widened: Floats
    """The fraction of the band's width that was added to hold the allowed spectra."""
    nodes: Complexes
    """The nodes z in use."""
    samples: Samples
    kernel: Factors
    default_error: Floats | None = None
    """With `assume`: the error that each value has without it; infinite where epsilon is 0."""
    marks: Integers | None = None

    def smear(self, energies: Any, weights: Any = None) -> Any:
        """Smear another spectrum with the very same kernel; shape [epsilon, omega].

        Give the energies and weights w (amplitudes squared) of its states, as floats or GVars, or
        give one function w(E) that has no structure much finer than epsilon. On the whole axis they
        are those of A.
        """
        if callable(energies) and weights is None:
            return self._of_function(energies)
        omega, kernel = self.omega[:, None], self.kernel
        energies, weights = checked_states(energies, weights, whole_axis=kernel.whole_axis)
        amounts = weights * kernel.thermal(energies, self.statistics)
        amounts = amounts * np.exp(-kernel.exponent(energies))
        mirror, none = kernel.mirror(self.statistics), np.zeros((len(omega), len(amounts)))
        rows = [
            (poisson(energies, omega, x, mirror) if x else none) @ amounts for x in self.epsilon
        ]
        return np.array(rows) * kernel.undamping(self.omega)

    def _of_function(self, weight: Callable[[float], float]) -> Floats:
        kernel, widths = self.kernel, self.epsilon[self.epsilon > 0]
        found: Floats = np.zeros((len(self.epsilon), len(self.omega)))
        if len(widths):
            top = np.abs(self.omega).max() + 10 * widths.max()
            count = 2 + min(2000, int(top / widths.min()))
            low = -np.inf if kernel.whole_axis else 0
            breaks = np.linspace(max(low, -top), top, count * (1 + kernel.whole_axis))
            found = integral(lambda x: self.smear(x, weight(x)), breaks, low, np.inf)
        if len(widths) < len(self.epsilon):
            thermal = kernel.thermal(self.omega, self.statistics)
            found[self.epsilon == 0] = thermal * np.array([weight(x) for x in self.omega])
        return found

    def _repr_html_(self) -> str:
        points, remark = shown_rows(len(self.epsilon), len(self.omega), 24)
        rows = [
            [f"{self.epsilon[i]:.4g}", f"{self.omega[j]:.4g}", str(self.rho[i, j])]
            for i, j in points
        ]
        lines = [f"The smeared {self.statistics} density", f"  kernel      {self.kernel}"]
        return Report(
            lines, ["epsilon", "omega", "rho"], rows, [x.partition(";")[0] + ")" for x in remark]
        ).html()

    def __repr__(self) -> str:
        return f"<Density: {self.statistics}, shape {self.rho.shape}, {len(self.nodes)} nodes>"


@dataclass(frozen=True, repr=False, eq=False)
class Reconstruction(SmearedResult):
    """Smeared densities with calibrated errors. `print` gives a report."""

    omega: Floats
    epsilon: Floats
    densities: dict[Statistics, Density]

    @property
    def fermion(self) -> Density:
        return self.density("fermion")

    @property
    def boson(self) -> Density:
        return self.density("boson")

    @property
    def kernel(self) -> Factors:
        return next(iter(self.densities.values())).kernel

    def smear(self, energies: Any, weights: Any = None, *, statistics: Statistics) -> Any:
        """As `Density.smear`, for the given statistics."""
        return self.density(statistics).smear(energies, weights)

    def _report(self, max_rows: int | None) -> Report:
        settings = self.settings
        lines = [
            f"Smeared spectral densities of {self.data!r}",
            *self._assumptions(tuple(self.densities)),
            self.positivity.line(is_signed=bool(self.assumed))
            + ("" if self.positivity.passed else ": FAILED, do not trust the errors"),
            f"  kernel      {self.kernel}",
            f"  bootstrap   {settings['nboot']} samples, seed {settings['seed']}, "
            f"{settings['method']} Fourier coefficients",
            *(f"  covariance  {note}" for note in self.notes),
            *(f"  nodes kept  {_node_summary(density)}" for density in self.densities.values()),
        ]
        header = ["epsilon", "omega"]
        points, remark = shown_rows(len(self.epsilon), len(self.omega), max_rows)
        rows = [[f"{self.epsilon[i]:.4g}", f"{self.omega[j]:.4g}"] for i, j in points]
        for name, density in self.densities.items():
            header += [f"{name} rho", "statistical", *(BESIDE if self.assume else ["Wertevorrat"])]
            half_width = (density.upper - density.lower) / 2
            last = [[f"{half_width[x]:.2g}"] for x in points]
            last = beside(density, points) if self.assume else last
            for row, at, cells in zip(rows, points, last, strict=True):
                row += [str(density.rho[at]), f"{density.statistical[at]:.2g}", *cells]
        return Report(lines, header, rows, remark)

    def __repr__(self) -> str:
        return f"<Reconstruction of {self.data!r}: {len(self.epsilon)} x {len(self.omega)} points>"

    def density(self, statistics: Statistics) -> Density:
        if statistics not in self.densities and self.kernel.whole_axis:
            raise AttributeError("The whole axis has one density, A(omega). It is `fermion`.")
        if statistics not in self.densities:
            raise AttributeError(
                f"There is no {statistics!r} density: the data hold {' and '.join(self.densities)} "
                "values. Pass a pair of Matsubara, one of each statistics, to get both."
            )
        return self.densities[statistics]


def _node_summary(density: Density) -> str:
    count, pick = len(density.nodes), density.samples.pick
    text = (
        f"{density.statistics}: {count}, up to |z| = {np.abs(density.nodes).max():.3g}; band "
        f"widened to the allowed spectra at {np.mean(density.widened > 0):.0%} of the points"
    )
    if pick is None:
        return text
    return (
        f"{text}\n  Pick        {density.statistics}: {np.sum(pick >= count)} of {len(pick)} "
        f"samples pass on the nodes kept, {np.sum(pick == density.samples.offered)} on all "
        f"{density.samples.offered}; {pick.min()} to {pick.max()} nodes pass in a sample"
    )
