"""What `reconstruct` and `estimate` do with each correlator, before and after the driver."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from .._support.errors import PositivityError
from .._support.types import Complexes, Floats
from ..advice.assumptions import total_note
from ..advice.calibrated_range import warn_outside_calibration
from ..advice.knowledge_notes import Steps
from ..advice.matrix_gain import Kernels, matrix_note
from ..advice.positivity_causes import positivity_error
from ..engines.ellipsoid.extreme_spectra import extreme_spectra
from ..engines.ellipsoid.values import Quantity
from ..problem.positive_fit import ALLOWED_RISE, PositiveFit
from ..problem.problem import Basis
from ..results.driver import Amendment, Answer, Question
from ..results.parameters import Parameters
from . import inputs
from .channel import Channel
from .constraints import Constraints, Known
from .inputs import Checked
from .limits import Limits, Narrowed, limits_of
from .measurement import Measurement
from .positivity import Positivity, fit_positive
from .remainder import informed

STRUCTURE_UNITS = 128
"""That the limits of ensembles of one spectrum share. Stored results have this many."""


class Options(TypedDict, total=False):
    constraints: Constraints
    emin: Any
    emax: Any
    damping: float | None
    same_spectrum: bool
    nboot: int
    seed: int
    executor: Executor | None
    progress: bool | None


@dataclass(frozen=True)
class Entry:
    data: Checked
    constraints: tuple[Known, ...]
    measurement: Measurement
    """As it is asked about, with the constraints."""
    basis: Basis
    """Of that, within the energies that are assumed."""
    channel: Channel
    fit: PositiveFit
    positivity: Positivity
    notes: Sequence[str]
    steps: Steps | None
    """With known states or ranges."""
    narrowed: Sequence[tuple[Narrowed, "Entry | None"]] = ()
    """For each limit that has an error. None if the data do not allow it at its mean."""

    @classmethod
    def of(
        cls,
        data: Checked,
        constraints: tuple[Known, ...],
        emin: Any,
        emax: Any,
        *,
        is_bounded: bool,
    ) -> "Entry":
        """`is_bounded` closes an open end by assumption. Otherwise times are cut to close it."""
        limits, narrowed = limits_of(inputs.channel(data), constraints, emin, emax)
        entry = cls._within(data, constraints, limits, is_bounded)
        others = [(x, cls._within(data, constraints, x.limits, is_bounded)) for x in narrowed]
        allowed = entry.fit.chi2 + ALLOWED_RISE
        return replace(
            entry, narrowed=[(x, y if y.fit.chi2 < allowed else None) for x, y in others]
        )

    @classmethod
    def _within(
        cls, data: Checked, constraints: tuple[Known, ...], limits: Limits, is_bounded: bool
    ) -> "Entry":
        (data, notes), ends, steps = inputs.without_matrix(data, constraints), limits[:2], None
        own, channel, cut = inputs.measurement(data), inputs.channel(data), list[str]()
        if not is_bounded:
            own, channel, cut = inputs.usable(data, *ends)
        basis = (own.basis.bounded if is_bounded else own.basis.within)(*ends)
        if constraints:  # they are on this weight alone
            alone = Channel.alone(own, channel.ainv, channel.offset)
            own, basis = informed(alone, basis, constraints, limits.below)
            channel, steps = replace(alone, measurement=own), Steps.of(alone, basis, constraints)
        else:
            channel = replace(
                channel, measurement=channel.measurement.resolvable(channel.within(basis))
            )
        fitted = fit_positive(channel.measurement, channel.within(basis))
        return cls(data, constraints, own, basis, channel, *fitted, [*cut, *notes], steps)

    def question(
        self,
        quantities: Sequence[tuple[Quantity, Sequence[Any]]],
        lines: Sequence[tuple[str, Any]],
        amendment: Amendment | None = None,
    ) -> Question:
        """Each quantity comes with the unit GVars of its variations."""
        used = [(x, Question(y.channel, y.fit, [])) for x, y in self.narrowed if y is not None]
        units = [(len(x.z), own) for x, own in quantities]
        parameters = Parameters.of(units, [x for x, _ in used], lines)
        asked = [x for x, _ in quantities]
        return Question(self.channel, self.fit, asked, amendment, parameters, [x for _, x in used])

    def failure(self) -> PositivityError:
        if self.steps is not None:
            return self.steps.failure()
        given = self.measurement if self.constraints else inputs.measurement(self.data)
        return positivity_error(given, self.basis, self.positivity)

    def warn(self, *points: Floats) -> None:
        warn_outside_calibration(
            self.steps.remainder.whole if self.steps else self.measurement, *points
        )
        inputs.warn_of_heavy_tails(self.data)
        if self.steps is not None:
            self.steps.warn_of_tension()

    def known(self, kernels: Kernels, z: Complexes) -> tuple[str, ...]:
        """For the report."""
        of_limits = (x.note(is_allowed=y is not None) for x, y in self.narrowed)
        return (*(self.steps.notes(kernels, z) if self.steps else ()), *of_limits)

    def described(self, answer: Answer, kernels: Kernels, z: Complexes) -> dict[str, Any]:
        """The fields that both kinds of result have. The kernels are for the notes."""
        leader, weight = answer.leader, self.channel.weight
        notes = inputs.covariance_notes(self.channel.measurement, same_spectrum=bool(leader))
        of_matrix = matrix_note(self.data, self.basis, answer.gaussian.fit, weight, kernels, z)
        return {
            "sources": answer.gvars.sources,
            "positivity": self.positivity,
            "data": self.data,
            "constraints": self.constraints,
            "notes": (*notes, *self.notes, *of_matrix),
            "assumed": total_note(answer.gaussian.fit, weight, kernels, z),
            "extremes": extreme_spectra(answer.gaussian, weight, self.basis),
            # These are made at once, so that they are saved.
            "shared_structure": leader
            and leader.measurement.origin.units("extrapolation, shared", STRUCTURE_UNITS),
        }
