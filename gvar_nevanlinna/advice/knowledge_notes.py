"""What reports and errors say of known states and ranges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._support.errors import PositivityError, warn
from .._support.types import Complexes
from ..data.channel import Channel
from ..data.constraints import Known, of_kind
from ..data.knowledge import DensityRange, KnownStates
from ..data.positivity import SIGNIFICANCE, Positivity, fit_positive
from ..data.remainder import Remainder, informed
from ..engines.ellipsoid.references import on_fine_grid
from ..problem.known_part import ORDERS
from ..problem.positive_fit import ALLOWED_RISE, PositiveFit
from ..problem.problem import Basis
from .matrix_gain import Kernels, some_points, widths
from .positivity_causes import positivity_error

# Of chi^2, that a positive fit gains over the truth beyond two for each known state.
_OTHER_FREEDOM = 5
# Of an allowed range. A range of the density that narrows it less does not bind.
_NARROWER = 0.98


@dataclass(frozen=True)
class Steps:
    """The fits to the data alone, with any states, and with any ranges as well."""

    constraints: Sequence[Known]
    fits: list[tuple[PositiveFit, Positivity]]
    remainder: Remainder

    @classmethod
    def of(cls, channel: Channel, basis: Basis, constraints: Sequence[Known]) -> "Steps | None":
        """None without states and ranges. `channel` has the data without the constraints."""
        remainder = informed(channel, basis, constraints, basis.below)[0]
        if not isinstance(remainder, Remainder):
            return None
        no_ranges = [x for x in constraints if not isinstance(x, DensityRange)]
        neither = [x for x in no_ranges if not isinstance(x, KnownStates)]
        stages = (neither, 0.0), (no_ranges, basis.below), (constraints, basis.below)
        fits = [fit_positive(*informed(channel, basis, *x)) for x in stages]
        return cls(constraints, fits, remainder)

    def rise(self, step: int) -> float:
        return max(self.fits[step][1].gaussian_chi2 - self.fits[step - 1][1].gaussian_chi2, 0)

    def failure(self) -> PositivityError:
        (fit, alone), (_, with_states), (_, with_ranges) = self.fits
        if not alone.passed:
            return positivity_error(self.remainder.whole, fit.design.basis, alone)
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
        fit, worst = self.fits[1][0], ""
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
        for states in of_kind(KnownStates, self.constraints):
            if (
                special.chdtrc(2 * len(states.energies) + _OTHER_FREEDOM, self.rise(1))
                < SIGNIFICANCE
            ):
                warn(
                    f"The known states seem to contradict the data: they raise chi2 by "
                    f"{self.rise(1):.0f}. {self._of_states()}"
                )

    def notes(self, kernels: Kernels, z: Complexes, rise: float = ALLOWED_RISE) -> tuple[str, ...]:
        """For the report. Whether the ranges bind is judged at some of the points."""
        found = [
            f"{x}; chi2 rises by {self.rise(1):.1f}" for x in of_kind(KnownStates, self.constraints)
        ]
        if ranges := of_kind(DensityRange, self.constraints):
            listed = " and ".join(map(str, ranges))
            found.append(f"a range of the density, with {listed}; chi2 rises by {self.rise(2):.1f}")
            cells = self.remainder.basis.cells
            if cells and not cells.is_closed and max(x.ends[1] for x in ranges) > cells.ends.max():
                found[-1] += f"; it is used up to {cells.ends.max():.3g}"
            if len(z):
                found.append(self._binding(kernels, some_points(z), rise))
        return tuple(found)

    def _binding(self, kernels: Kernels, z: Complexes, rise: float) -> str:
        fits = [on_fine_grid(x) for x, _ in self.fits[1:]]
        without, within = (widths(x, x.design.basis.weight, kernels, z, rise) for x in fits)
        if np.all(within > _NARROWER * without):
            return "the range does not bind: the data and positivity allow no more without it"
        ratios = without / np.maximum(within, 1e-6 * without)
        span = " to ".join(dict.fromkeys(f"{x:.1f}" for x in (ratios.min(), ratios.max())))
        return f"the range binds: without it, the allowed values spread {span} times as wide"
