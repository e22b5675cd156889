"""What reports and errors say of the positivity test, and of known states and ranges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._support.errors import PositivityError, warn
from ..data.constraints import of_kind
from ..data.data_fit import DataFit
from ..data.knowledge import DensityRange, KnownStates
from ..data.positivity import SIGNIFICANCE
from ..data.preparation import Preparation
from ..engines.ellipsoid.references import on_fine_grid
from ..problem.functional import Functional
from ..problem.known_part import ORDERS
from ..problem.positive_fit import ALLOWED_RISE
from .matrix_gain import some_of, span_of
from .positivity_causes import positivity_error

# Of chi^2, that a positive fit gains over the truth beyond two for each known state.
_OTHER_FREEDOM = 5
# Of an allowed range. A range of the density that narrows it less does not bind.
_NARROWER = 0.98


@dataclass(frozen=True)
class Stages:
    """The fits to the data alone, with any states, and with any ranges as well."""

    prepared: Preparation

    @cached_property
    def fits(self) -> list[DataFit]:
        no_ranges = [x for x in self.prepared.constraints if not isinstance(x, DensityRange)]
        neither = [x for x in no_ranges if not isinstance(x, KnownStates)]
        return [
            self.prepared.knowing(neither),
            self.prepared.knowing(no_ranges),
            self.prepared.fitted,
        ]

    def rise(self, stage: int) -> float:
        before, after = (x.positivity.gaussian_chi2 for x in self.fits[stage - 1 : stage + 1])
        return max(after - before, 0)

    def failure(self) -> PositivityError:
        """The error for data that fail the positivity test. It blames the first stage to fail."""
        alone, with_states, with_ranges = (x.positivity for x in self.fits)
        if not alone.passed:
            first, prepared = self.fits[0].measurement, self.prepared
            given = first if first.constraints else prepared.data.measurement
            return positivity_error(given, prepared.axis, alone)
        if not with_states.passed:
            return PositivityError(
                f"The known states contradict the data: the best spectrum has {with_states}, and "
                f"without them {alone}. {self._of_states()}"
            )
        return PositivityError(
            f"The DensityRange contradicts the data: the best spectrum in it has {with_ranges}, "
            f"and without it {with_states}. Its limits are those of w(E), in the units of ainv and "
            "the data's normalisation. If they are, widen them, or end them with `stop` where "
            "lattice artefacts begin."
        )

    def _of_states(self) -> str:
        fit, worst = self.fits[1].fit, ""
        if (part := fit.known) is not None:
            sdev = np.linalg.norm(np.c_[part.regression, part.unexplained], axis=1)
            pulls = part.errors(fit.whitened(fit.best_amounts)) / np.where(sdev > 0, sdev, np.inf)
            pulls = np.abs(pulls.reshape(-1, ORDERS)[:, :2])
            state, which = np.unravel_index(pulls.argmax(), pulls.shape)
            if pulls.max() > 2:
                worst = (
                    f"The data move the {('weight', 'energy')[which]} of the state at "
                    f"{part.levels.energies[state]:.4g} by {pulls.max():.1f} sigma. "
                )
        return (
            f"{worst}Lower `below` if a state may be missing. A weight is a squared amplitude in "
            "the data's normalisation, and an energy is in the units of ainv."
        )

    def warn_of_tension(self) -> None:
        """The test of all data together can pass what a few states plainly get wrong."""
        for states in of_kind(KnownStates, self.prepared.constraints):
            if (
                special.chdtrc(2 * len(states.energies) + _OTHER_FREEDOM, self.rise(1))
                < SIGNIFICANCE
            ):
                warn(
                    f"The known states seem to contradict the data: they raise chi2 by "
                    f"{self.rise(1):.0f}. {self._of_states()}"
                )

    def notes(self, rows: Functional, rise: float = ALLOWED_RISE) -> tuple[str, ...]:
        """The lines of the report. Whether the ranges bind is judged at some of the rows."""
        found = [
            f"{x}; chi2 rises by {self.rise(1):.1f}"
            for x in of_kind(KnownStates, self.prepared.constraints)
        ]
        if ranges := of_kind(DensityRange, self.prepared.constraints):
            listed = " and ".join(map(str, ranges))
            found.append(f"a range of the density, with {listed}; chi2 rises by {self.rise(2):.1f}")
            cells = self.prepared.fitted.problem.cells
            if cells and not cells.is_closed and max(x.ends[1] for x in ranges) > cells.ends.max():
                found[-1] += f"; it is used up to {cells.ends.max():.3g}"
            if len(rows):
                found.append(self._binding(some_of(rows), rise))
        return tuple(found)

    def _binding(self, rows: Functional, rise: float) -> str:
        without, within = (on_fine_grid(x.fit).widths(rows, rise=rise) for x in self.fits[1:])
        if np.all(within > _NARROWER * without):
            return "the range does not bind: the data and positivity allow no more without it"
        span = span_of(without / np.maximum(within, 1e-6 * without))
        return f"the range binds: without it, the allowed values spread {span} times as wide"
