"""What `bounds` returns."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from ..._support.report import Report, Reported, shown_rows
from ..._support.storable import Storable
from ..._support.types import Floats, GVars, Statistics
from ...advice.assumptions import report_lines
from ...data.constraints import Known
from ...data.inputs import Given
from ...data.positivity import Positivity
from ...problem.factors import Factors
from ..reconstruction.reconstruction import Density, Reconstruction

_NAMES = {"poisson": "Poisson", "gaussian": "Gaussian", "step": "step", "function": "the user's"}


@dataclass(frozen=True, repr=False, eq=False)
class Edge(Storable):
    """One side of the band, with its proof. Arrays begin with the axes [epsilon, omega]."""

    value: Floats
    gvars: GVars
    """The edge as a linear function of the input, with `value` as its mean."""
    coefficients: Floats
    """The dual g [epsilon, omega, datum]. Summed with the data's kernels, it lies above the
    smearing kernel at every energy for the upper edge, and below it for the lower one; for a
    signed weight, but for a constant that the total pays for."""
    attained: Floats
    """The value for one spectrum that fits the data: no proof could give a tighter edge."""


@dataclass(frozen=True, repr=False, eq=False)
class Bounds(Reported, Storable):
    """Certified bounds, which hold at all points at once with probability `cl`."""

    omega: Floats
    epsilon: Floats
    statistics: Statistics | None
    cl: float
    lower_edge: Edge
    upper_edge: Edge
    reasons: tuple[str, ...]
    """Why some edges are infinite."""
    sources: dict[str, GVars]
    shape: str
    kernel: Factors
    emin: float
    emax: float
    chi2_limit: float
    """Spectra with a chi^2 up to this fit the data."""
    positivity: Positivity
    data: Given
    notes: tuple[str, ...]
    constraints: tuple[Known, ...]
    assumed: tuple[str, ...] = ()
    """What stands in for positivity, if the weight is signed."""
    known: tuple[str, ...] = ()
    """What the report says of any states, ranges, and limits with an error."""

    @property
    def lower(self) -> Floats:
        return self.lower_edge.value

    @property
    def upper(self) -> Floats:
        return self.upper_edge.value

    def format(self, max_rows: int | None = 24, *, beside: Reconstruction | None = None) -> str:
        """The report, with at most `max_rows` points, and a reconstruction `beside` them."""
        return str(self._report(max_rows, beside))

    def _report(self, max_rows: int | None, beside: Reconstruction | None = None) -> Report:
        points, remark = shown_rows(len(self.epsilon), len(self.omega), max_rows)
        header = ["epsilon", "omega", "lower", "upper"]
        rows = [
            [
                f"{self.epsilon[i]:.4g}",
                f"{self.omega[j]:.4g}",
                *_outwards(self.lower[i, j], self.upper[i, j]),
            ]
            for i, j in points
        ]
        if beside is not None:
            header.append("calibrated rho")
            rho = self.matching(beside).rho
            rows = [[*row, str(rho[at])] for row, at in zip(rows, points, strict=True)]
        kernel = self.kernel.describe(
            _NAMES.get(self.shape, self.shape), thermal=self.statistics is not None
        )
        lines = [
            f"Certified bounds on the {self.statistics or 'plain'} density of {self.data!r}",
            f"  confidence  {self.cl:.4g} for all points at once: chi2 up to {self.chi2_limit:.1f}",
            *report_lines(
                self.data, (self.statistics,), self.assumed, self.emin, self.emax, self.known
            ),
            self.positivity.line(is_signed=bool(self.assumed)),
            f"  kernel      {kernel}",
            *(f"  covariance  {note}" for note in self.notes),
            *(f"  infinite    {reason}" for reason in self.reasons),
        ]
        return Report(lines, header, rows, remark)

    def matching(self, spec: Reconstruction) -> Density:
        """The density of `spec` that is the same quantity at the same points."""
        same_points = np.array_equal(spec.omega, self.omega) and np.array_equal(
            spec.epsilon, self.epsilon
        )
        is_same = self.shape == "poisson" and self.kernel == spec.kernel
        is_same &= bool(self.statistics) or self.kernel.whole_axis
        if not (same_points and is_same):
            raise ValueError(
                "The bounds and the reconstruction are different quantities. Use the same omega, "
                "epsilon and tmin, the default kernel, and statistics."
            )
        return spec.boson if self.statistics == "boson" else spec.fermion

    def require_twin(self, estimate: Any) -> None:
        shape, points = estimate.shape, (estimate.omega, estimate.epsilon)
        named = (shape.proven or shape.name, estimate.statistics, estimate.kernel)
        if named != (self.shape, self.statistics, self.kernel) or (
            shape.has_points and not all(map(np.array_equal, points, (self.omega, self.epsilon)))
        ):
            raise ValueError(
                "The bounds and the estimate are different quantities. Use the same kernel, "
                "statistics, omega and epsilon."
            )

    def __repr__(self) -> str:
        return f"<Bounds at cl={self.cl:g}: {len(self.epsilon)} x {len(self.omega)} points>"


def _outwards(lower: float, upper: float) -> list[str]:
    """Rounded away from the band, to digits that resolve its width."""
    finite = [abs(x) for x in (lower, upper) if np.isfinite(x) and x]
    digits = 4
    if finite and 0 < upper - lower < max(finite):
        digits = min(15, 3 + int(np.ceil(np.log10(max(finite) / (upper - lower)))))
    return [
        f"{float(Context(prec=digits, rounding=rounding).create_decimal(x + 0.0)):.{digits}g}"
        for x, rounding in ((float(lower), ROUND_FLOOR), (float(upper), ROUND_CEILING))
    ]
