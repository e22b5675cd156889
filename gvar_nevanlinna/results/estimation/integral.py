"""What `estimate` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gvar as gv
import numpy as np

from ..._support.quadrature import integral
from ..._support.report import Report, shown_rows
from ..._support.types import Floats, Statistics
from ...data.checks import checked_states
from ...problem.factors import Factors
from ...problem.kernel import Kernel
from ..parameters import Asked
from ..request import Request
from ..smeared_result import SmearedResult


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(SmearedResult):
    """An integral of the spectrum, with calibrated errors. `print` gives a report.

    Arrays have the shape [epsilon, omega]. A kernel without points gives single numbers.
    """

    value: Any
    """GVars, or one GVar."""
    lower: Any
    """The least value that an allowed spectrum was found to give."""
    upper: Any
    statistical: Any
    """The error without what the data leave open."""
    omega: Floats | None
    epsilon: Floats | None
    kernel: Factors
    """The damping and the period that multiply the shape."""
    extremes_damping: float
    """The weights of `extremes` hold the factor exp(-E extremes_damping)."""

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

    @cached_property
    def _asked(self) -> Asked:
        omega = self.omega if self.omega_gvars is None else self.omega_gvars
        given = self.shape, omega, self.epsilon, self.statistics, self.settings["damped"], None
        request = Request.checked(*given)
        return request.with_variations(request.rows(self.kernel, self.kernel.undamped))

    def _values(self, energies: Floats) -> Floats:
        return self._asked.question.rows.values(energies)

    def _of_function(self, weight: Callable[[float], float]) -> Any:
        low, high = self.settings["emin"], self.settings["emax"]
        start = low if np.isfinite(low) else self.kernel.zero
        reach, pieces = np.abs(self.extremes.compact().energies[1:-1] - start).max(initial=1.0), 64
        if self.omega is not None and self.epsilon is not None:
            reach = np.abs(self.omega - start).max() + 10 * self.epsilon.max()
            pieces = min(2000, int(reach / self.epsilon.min()) * (1 + self.kernel.whole_axis))
        ends = max(low, start - reach), min(high, start + reach)
        breaks = np.union1d(np.linspace(*ends, pieces + 2), np.clip(self.shape.edges, *ends))
        total = integral(lambda x: self._values(np.array([x]))[:, 0] * weight(x), breaks, low, high)
        return total.reshape(np.shape(self.value))[()]

    def _report(self, max_rows: int | None) -> Report:
        columns = [np.atleast_2d(x) for x in (self.value, self.statistical, self.lower, self.upper)]
        points, remark = shown_rows(len(columns[0]), len(columns[0].T), max_rows)
        header = ["value", "statistical", "allowed from", "to"]
        rows = [
            [str(columns[0][at]), f"{columns[1][at]:.2g}", *(f"{x[at]:.6g}" for x in columns[2:])]
            for at in points
        ]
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
