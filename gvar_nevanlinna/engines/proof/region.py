"""The confidence region of the data, and the most that a combination of them can be in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.types import Floats
from ...problem.positive_fit import PositiveFit
from .certifier import Repairs, trace_of


@dataclass(frozen=True)
class Region:
    """All positive spectra whose whitened chi^2 is below radius^2."""

    fit: PositiveFit
    sdev: Floats
    radius: float
    bins: Floats
    """The sums [sum, datum] of the data that the whitener mixes."""

    @cached_property
    def repair_rows(self) -> Floats:
        problem = self.fit.problem
        bins = self.bins[:, : len(problem.mean) - problem.constraint_count : problem.pairs]
        return problem.towers[0].rows.repairs(bins[bins.any(axis=1)])

    def as_duals(self, rows: Floats) -> Floats:
        """Turn combinations of rows into those of the data; in a matrix, of its trace."""
        problem = self.fit.problem
        return np.pad(np.kron(rows, trace_of(problem)), [(0, 0), (0, problem.constraint_count)])

    @property
    def total(self) -> float:
        """The most that a signed weight may have, with what the solver's tolerance adds; or 0."""
        total = self.fit.total
        return 0.0 if total is None else total.most + self.radius * total.error

    @property
    def repairs(self) -> Repairs:
        if self.total:
            return Repairs(0 * self.repair_rows[:1], np.array([self.total]))
        return Repairs(self.repair_rows, self.support(self.as_duals(self.repair_rows)))

    def support(self, duals: Floats, further: Floats | float = 0.0) -> Floats:
        """The largest g . C in the region, for duals [dual, datum] and any further errors."""
        scaled, mean = (self.fit.problem.whitener * self.sdev).T, self.fit.problem.mean
        whitened = np.linalg.lstsq(scaled, (duals * self.sdev).T, rcond=1e-15)[0]
        rounding = 1e-14 * np.abs(duals) @ np.abs(mean)
        spread = self.radius * np.hypot(np.linalg.norm(whitened, axis=0), further) * (1 + 1e-9)
        return duals @ mean + spread + rounding
