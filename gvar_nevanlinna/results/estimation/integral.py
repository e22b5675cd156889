"""What `estimate` returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from ..._support.quadrature import integral
from ..._support.report import Report, shown_rows
from ..._support.types import Floats, Statistics
from ...data.checks import checked_states
from ...engines.posterior.values import limit_of_function
from ...problem.factors import Factors
from ...problem.kernel import Kernel
from ..flags import BESIDE, Flagged, beside
from ..parameters import Asked
from ..request import Request
from ..smeared_result import SmearedResult

# Of omega: the width that stands for none.
_NO_WIDTH = 1e-12


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(SmearedResult, Flagged):
    """An integral of the spectrum, with calibrated errors. `print` gives a report.

    Arrays have the shape [epsilon, omega]. A kernel without points gives single numbers.
    """

    value: Any
    """GVars, or one GVar."""
    lower: Any
    """The least value that an allowed spectrum was found to give, whatever else was assumed."""
    upper: Any
    statistical: Any
    """The error without what the data leave open."""
    omega: Floats | None
    epsilon: Floats | None
    kernel: Factors
    """The damping and the period that multiply the shape."""
    extremes_damping: float
    """The weights of `extremes` hold the factor exp(-E extremes_damping)."""
    default_error: Any = None
    """With `assume`: the error that each value has without it. It may be infinite."""
    marks: Any = None

    @property
    def shape(self) -> Kernel:
        return self.settings["kernel"]

    @property
    def statistics(self) -> Statistics | None:
        return self.settings["statistics"]

    def smear(self, energies: Any, weights: Any = None) -> Any:
        """The same quantity for another spectrum.

        Give the energies and weights of its states, as floats or GVars, or one function w(E).
        """
        if callable(energies) and weights is None:
            return self._of_function(energies)
        energies, weights = checked_states(energies, weights, whole_axis=self.kernel.whole_axis)
        at = np.asarray(gv.mean(energies), dtype=float)
        question, units, _ = self._asked
        total = self._values(at) @ weights
        for variation, unit in zip(question.variations, units, strict=True):
            total = total + variation.change(at, gv.mean(weights)) * unit
        if energies.dtype == object:
            step = 1e-6 * np.maximum(np.abs(at), 1e-6)
            slopes = (self._values(at + step) - self._values(at - step)) / (2 * step)
            total = total + slopes * gv.mean(weights) @ (energies - at)
        return total.reshape(np.shape(self.value))[()]

    def request(self, epsilon: Any) -> Request:
        """Its own question at other widths."""
        omega = self.omega if self.omega_gvars is None else self.omega_gvars
        options = self.statistics, self.settings["damped"], self.settings.get("damping")
        return Request.checked(self.shape, omega, epsilon, *options, allows_zero=True)

    @cached_property
    def _asked(self) -> Asked:
        request = self.request(self.epsilon)
        return request.with_variations(request.rows(self.kernel, self.kernel.undamped))

    @cached_property
    def _is_limit(self) -> NDArray[np.bool_]:
        return (self._asked.question.rows.z.imag == 0) & self.shape.has_points

    def _values(self, energies: Floats) -> Floats:
        """A state that is not exactly at a pole has a limit."""
        rows = self._asked.question.rows
        widths = 1j * _NO_WIDTH * np.maximum(np.abs(rows.z), _NO_WIDTH) * self._is_limit
        return replace(rows, z=rows.z + widths).values(energies)

    def _of_function(self, weight: Callable[[float], float]) -> Any:
        rows, is_limit = self._asked.question.rows, self._is_limit
        low, high = self.settings["emin"], self.settings["emax"]
        total = np.zeros(len(rows))
        if is_limit.any():
            total[is_limit] = limit_of_function(rows.at(is_limit), weight, low, high)
        if not is_limit.all():
            total[~is_limit] = self._smeared(rows.at(~is_limit), weight, low, high)
        return total.reshape(np.shape(self.value))[()]

    def _smeared(self, rows: Any, weight: Callable[[float], float], low: float, high: float) -> Any:
        start = low if np.isfinite(low) else self.kernel.zero
        reach, pieces = np.abs(self.extremes.compact().energies[1:-1] - start).max(initial=1.0), 64
        if self.omega is not None:
            reach = np.abs(self.omega - start).max() + 10 * rows.z.imag.max()
            pieces = min(2000, int(reach / rows.z.imag.min()) * (1 + self.kernel.whole_axis))
        ends = max(low, start - reach), min(high, start + reach)
        breaks = np.union1d(np.linspace(*ends, pieces + 2), np.clip(self.shape.edges, *ends))
        return integral(lambda x: rows.values(np.array([x]))[:, 0] * weight(x), breaks, low, high)

    def _report(self, max_rows: int | None) -> Report:
        columns = [np.atleast_2d(x) for x in (self.value, self.statistical, self.lower, self.upper)]
        points, remark = shown_rows(len(columns[0]), len(columns[0].T), max_rows)
        header = ["value", "statistical", "allowed from", "to"]
        rows = [
            [str(columns[0][at]), f"{columns[1][at]:.2g}", *(f"{x[at]:.6g}" for x in columns[2:])]
            for at in points
        ]
        if self.assume is not None:
            header[2:] = BESIDE
            for row, cells in zip(rows, beside(self, points), strict=True):
                row[2:] = cells
        if self.omega is not None and self.epsilon is not None:
            header = ["epsilon", "omega", *header]
            for row, (i, j) in zip(rows, points, strict=True):
                row[:0] = f"{self.epsilon[i]:.4g}", f"{self.omega[j]:.4g}"
        lines = [
            f"Estimate for the {self.statistics or 'plain'} density of {self.data!r}",
            *self._assumptions((self.statistics,)),
            self.positivity.line(is_signed=bool(self.assumed)),
            f"  kernel      {self.kernel.describe(str(self.shape), thermal=bool(self.statistics))}",
            *(f"  covariance  {note}" for note in self.notes),
        ]
        return Report(lines, header, rows, remark)

    def __repr__(self) -> str:
        found = self.value if self.omega is None else f"shape {self.value.shape}"
        return f"<Estimate with {self.shape}: {found}>"
