"""What the results of `reconstruct` and `estimate` have in common."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypedDict

from .._support.errors import DataError
from .._support.report import Reported
from .._support.storable import Storable
from .._support.types import Floats, GVars, Statistics
from ..advice.assumptions import covariance_notes, report_lines, total_note
from ..advice.calibrated_range import warn_outside_calibration
from ..advice.matrix_gain import matrix_note
from ..advice.stages import Stages
from ..data.constraints import Constraints, Known, constraints_by_key
from ..data.inputs import Given, by_key, input_of, naming
from ..data.limits import ends_by_key
from ..data.noise.unit_gvars import UnitGVars
from ..data.positivity import Positivity
from ..data.preparation import Preparation
from ..engines.ellipsoid.extreme_spectra import extreme_spectra
from ..engines.proof.open_ends import open_ends
from ..problem.functional import Functional
from ..problem.kernel_rows import KernelRows
from ..problem.seen_energies import unseen_ends
from ..problem.spectra import Spectra
from .driver import Answer
from .physical.assumption import Physical, can_be_drawn
from .rerun import with_rerun

STRUCTURE_UNITS = 128
"""The unit GVars that the limits of one spectrum share. Stored results have this many."""
_OPTION = "assume=gn.Physical() gives smaller errors, for a spectrum that looks physical"


class Options(TypedDict, total=False):
    constraints: Constraints
    emin: Any
    emax: Any
    damping: float | None
    executor: Executor | None
    progress: bool | None


class SampledOptions(Options, total=False):
    same_spectrum: bool
    nboot: int
    seed: int
    rerun: dict[str, Any] | None
    assume: Physical | None


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SmearedResult(Reported, Storable):
    sources: dict[str, GVars]
    """The independent sources of error, for `gvar.fmt_errorbudget`."""
    positivity: Positivity
    data: Given
    constraints: tuple[Known, ...]
    settings: dict[str, Any]
    """The options of the call, with the energy range that it assumed."""
    notes: tuple[str, ...]
    """How the covariance was treated."""
    extremes: Spectra
    """Allowed spectra with the least and the most weight near some energies, damped."""
    shared_structure: GVars | None
    """With `same_spectrum`: unit GVars for what smearing hides, which the limits share."""
    assumed: tuple[str, ...] = ()
    """What stands in for positivity, if the weight is signed."""
    known: tuple[str, ...] = ()
    """What the report says of any states, ranges, and limits with an error."""
    omega_gvars: GVars | None = None
    """If `omega` was given with errors."""
    of_points: GVars | None = None
    """What any errors of `omega` and `epsilon` add to the values, flattened."""
    limits: dict[str, Any] | None = None
    """Any "emin" or "emax" that had an error. `settings` has them widened."""
    assumption: tuple[str, ...] = ()
    """What `assume` stated, in words."""

    @property
    def assume(self) -> Physical | None:
        return self.settings.get("assume")

    def __post_init__(self) -> None:
        vars(self)["settings"] = with_rerun(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()

    def _assumptions(self, statistics: tuple[Statistics | None, ...]) -> list[str]:
        limits = self.settings["emin"], self.settings["emax"]
        stated = self.assumed, *limits, self.known, self.assumption
        lines = report_lines(self.data, statistics, *stated)
        if self.assume is None and can_be_drawn(input_of(self.data)):
            lines.append(f"  option      {_OPTION}")
        return lines


def prepared_by_key(
    corr: Any,
    assumed: tuple[Any, ...],
    prepare: Callable[..., Preparation],
    *,
    same_spectrum: bool = False,
) -> dict[Any, Preparation]:
    """Prepare each entry of a dictionary of data. Single data get the key None."""
    constraints, emin, emax = assumed
    given, is_many = by_key(corr, same_spectrum=same_spectrum), isinstance(corr, Mapping)
    known, found = constraints_by_key(constraints, given, is_many), {}
    for key, ends in ends_by_key(emin, emax, given, is_many).items():
        with naming(key, is_many):
            found[key] = prepare(given[key], known[key], *ends)
    return found


def unbounded_ends(prepared: Preparation, rows: KernelRows) -> list[tuple[str, str]]:
    """Where weight can add without limit to any of the rows, and the option that closes it."""
    problem = prepared.own_problem
    return (open_ends if problem.towers[0].rows.is_analytic else unseen_ends)(problem, rows)


def require_bounded(prepared: Preparation, rows: KernelRows, name: str) -> None:
    is_analytic = prepared.own_problem.towers[0].rows.is_analytic
    if ends := unbounded_ends(prepared, rows):
        places, options = (" and ".join(words) for words in zip(*ends, strict=True))
        raise DataError(
            f"The data give {name} no finite range: they do not limit what weight {places} adds "
            f"to it. Set {options}{', or use bounds(), which may be infinite' * is_analytic}."
        )


def warn_of(prepared: Preparation, *points: Floats) -> None:
    """Warn of all that makes the errors doubtful."""
    warn_outside_calibration(prepared.data.measurement, *points)
    prepared.data.warn_of_heavy_tails()
    Stages(prepared).warn_of_tension()


def known_notes(prepared: Preparation, rows: Functional) -> tuple[str, ...]:
    of_limits = (x.note(is_allowed=prepared.allows(y)) for x, y in prepared.narrowed)
    return (*Stages(prepared).notes(rows), *of_limits)


def common_fields(prepared: Preparation, answer: Answer, rows: Functional) -> dict[str, Any]:
    """The notes judge the effect of a matrix or a total by those rows."""
    leader, weight, fit = answer.leader, prepared.channel.weight, answer.gaussian.fit
    notes = covariance_notes(prepared.fitted.measurement, same_spectrum=bool(leader))
    statistics = prepared.data.measurement.model.statistics[0]
    return {
        "sources": answer.sources,
        "positivity": prepared.fitted.positivity,
        "data": prepared.data.given,
        "constraints": prepared.constraints,
        "limits": {x.name: x.given for x, _ in prepared.narrowed if x.name != "below"},
        "notes": (*notes, *prepared.notes, *matrix_note(prepared, fit, rows)),
        "assumed": total_note(fit, weight, rows),
        "extremes": extreme_spectra(answer.gaussian, weight, prepared.axis, statistics),
        "shared_structure": leader and shared_structure(leader),
    }


def shared_structure(leader: UnitGVars) -> GVars:
    """They are made at once, so that they are saved."""
    return leader.listed("extrapolation, shared", STRUCTURE_UNITS)
