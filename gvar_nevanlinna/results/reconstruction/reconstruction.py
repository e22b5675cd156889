"""What `reconstruct` returns."""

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

    @cached_property
    def _edges(self) -> Floats:
        edges = np.array(signed_edges(map(Batch, self.parts), self.z.ravel(), self.form))
        return edges.reshape(2, -1, *self.z.shape) * self.kernel.undamping(self.z.real)

    @property
    def lower(self) -> Floats:
        return self._edges[0]

    @property
    def upper(self) -> Floats:
        return self._edges[1]

    @property
    def rho(self) -> Floats:
        """The middle of each sample's Wertevorrat."""
        return self._edges.mean(axis=0)


@dataclass(frozen=True, repr=False, eq=False)
class Density(Storable):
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

    def smear(self, energies: Any, weights: Any = None) -> Any:
        """Smear another spectrum with the very same kernel; shape [epsilon, omega].

        Give the energies and weights w (amplitudes squared) of its states, as floats or GVars, or
        give one function w(E) that has no structure much finer than epsilon. On the whole axis they
        are those of A.
        """
        omega, kernel = self.omega[:, None], self.kernel
        if callable(energies) and weights is None:
            top = np.abs(self.omega).max() + 10 * self.epsilon.max()
            count = 2 + min(2000, int(top / self.epsilon.min()))
            low = -np.inf if kernel.whole_axis else 0
            breaks = np.linspace(max(low, -top), top, count * (1 + kernel.whole_axis))
            return integral(lambda x: self.smear(x, energies(x)), breaks, low, np.inf)
        energies, weights = checked_states(energies, weights, whole_axis=kernel.whole_axis)
        amounts = weights * kernel.thermal(energies, self.statistics)
        amounts = amounts * np.exp(-kernel.exponent(energies))
        mirror = kernel.mirror(self.statistics)
        rows = [poisson(energies, omega, width, mirror) @ amounts for width in self.epsilon]
        return np.array(rows) * kernel.undamping(self.omega)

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
        for statistics in self.densities:
            header += [f"{statistics} rho", "statistical", "Wertevorrat"]
        points, remark = shown_rows(len(self.epsilon), len(self.omega), max_rows)
        rows = [[f"{self.epsilon[i]:.4g}", f"{self.omega[j]:.4g}"] for i, j in points]
        for density in self.densities.values():
            for row, at in zip(rows, points, strict=True):
                half_width = (density.upper[at] - density.lower[at]) / 2
                row += [str(density.rho[at]), f"{density.statistical[at]:.2g}", f"{half_width:.2g}"]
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
