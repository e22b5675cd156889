"""What `reconstruct` and `estimate` do with each correlator, before and after the driver."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from .._support.errors import PositivityError
from .._support.types import Complexes, Floats
from ..data import any_input
from ..data.any_input import Checked
from ..data.assumptions import total_note
from ..data.calibrated_range import warn_outside_calibration
from ..data.constraints import Constraint, Constraints
from ..data.fitted_data import Measurement
from ..data.matrix_gain import Kernels, matrix_note
from ..data.positivity import Positivity, fit_positive
from ..data.positivity_causes import positivity_error
from ..data.wanted_weight import Subject
from ..spectra.basis import Basis
from ..spectra.fit import PositiveFit
from ..spectra.peaks import extreme_spectra
from .driver import Answer

STRUCTURE_UNITS = 128
"""That the limits of ensembles of one spectrum share. Stored results have this many."""


class Options(TypedDict, total=False):
    constraints: Constraints
    emin: float | None
    emax: float | None
    damping: float | None
    same_spectrum: bool
    nboot: int
    seed: int
    executor: Executor | None
    progress: bool | None


@dataclass(frozen=True)
class Entry:
    data: Checked
    constraints: tuple[Constraint, ...]
    measurement: Measurement
    """As it is asked about, with the constraints."""
    basis: Basis
    """Of that, within the energies that are assumed."""
    subject: Subject
    fit: PositiveFit
    positivity: Positivity
    notes: Sequence[str]

    @classmethod
    def of(
        cls,
        data: Checked,
        constraints: tuple[Constraint, ...],
        emin: float | None,
        emax: float | None,
        *,
        is_bounded: bool,
    ) -> "Entry":
        """`is_bounded` closes an open end by assumption. Otherwise times are cut to close it."""
        own, subject, notes = any_input.posed(data, constraints, emin, emax, may_cut=not is_bounded)
        basis = (own.basis.bounded if is_bounded else own.basis.within)(emin, emax)
        subject = replace(
            subject, measurement=subject.measurement.resolvable(subject.within(basis))
        )
        fitted = fit_positive(subject.measurement, subject.within(basis))
        return cls(data, constraints, own, basis, subject, *fitted, notes)

    def failure(self) -> PositivityError:
        given = self.measurement if self.constraints else any_input.measurement(self.data)
        return positivity_error(given, self.basis, self.positivity)

    def warn(self, *points: Floats) -> None:
        warn_outside_calibration(self.measurement, *points)
        any_input.warn_of_heavy_tails(self.data)

    def described(self, answer: Answer, kernels: Kernels, z: Complexes) -> dict[str, Any]:
        """The fields that both kinds of result have. The kernels are for the notes."""
        leader, weight = answer.leader, self.subject.weight
        notes = any_input.covariance_notes(self.subject.measurement, same_spectrum=bool(leader))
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
