"""When the positivity test fails: the physical causes that fit, and what each remedy assumes."""

from .._support.errors import PositivityError
from ..data.measurement import Measurement
from ..data.positivity import Positivity
from ..data.times.time_slices import TimeSlices
from ..problem.axis import Axis
from .positivity_remedies import (
    CONTACT,
    TOO_SMALL,
    Settings,
    as_signed,
    doubt_of_errors,
    passing_settings,
    slices_of,
    with_offset,
)


def positivity_error(measurement: Measurement, axis: Axis, result: Positivity) -> PositivityError:
    own = measurement.model
    kind = "signed spectrum within their total" if own.signed else "positive spectrum"
    message = f"The data are no {kind}: the best one has {result}."
    if measurement.constraints:
        return PositivityError(
            f"{message} Try without the constraints. An integral must be that of w(E) in the "
            "data's normalisation, and a value of G that of the G which fourier() describes, whose "
            "density includes the damping factor exp(-E tmin)."
        )
    free = own.within()
    if (axis.emin, axis.emax) != (free.emin, free.emax):
        message += f" Energies were limited to emin={axis.emin:g}, emax={axis.emax:g}."
    if not isinstance(own, TimeSlices):
        return PositivityError(
            f"{message} Check {own.conventions}. Between different operators, give signed=True."
        )
    found = passing_settings(measurement)
    doubt = doubt_of_errors(measurement, found)
    causes = _causes(measurement, [] if doubt else found, may_cut=not doubt)
    if doubt:
        causes.insert(0, f"Errors that are too small: {doubt}.")
    else:
        causes.append(f"Errors that are too small, which no setting cures: {TOO_SMALL}.")
    if own.pairs > 1:
        causes.append("Other operators at the source than at the sink, which a matrix cannot have.")
    return PositivityError(
        f"{message} These causes fit. Passing the test does not make one of them true, so take "
        "only that which you know to hold:" + "".join(f"\n- {cause}" for cause in causes)
    )


def _causes(measurement: Measurement, found: list[Settings], *, may_cut: bool) -> list[str]:
    own = slices_of(measurement)
    causes = [_cause(own, x) for x in found]
    if (signed := as_signed(measurement)) and (may_cut or not _from(own, signed)):
        text = (
            "A signed weight, as from different sources and sinks, a difference or a derivative: "
            f"the test passes with signed=True{_from(own, signed)} ({signed.positivity}). That "
            "assumes a limit on the total of |w|. If you have the whole matrix, use that."
        )
        is_first = (
            not found or found[0].model.times[0] > own.times[min(CONTACT, len(own.times) - 1)]
        )
        causes.insert(0 if is_first else len(causes), text)
    if own.tp is None and (raised := with_offset(measurement)):
        causes.insert(
            0,
            f"Negative energies, as in NRQCD: the test passes with offset={raised.model.offset:g}"
            f"{_from(own, raised)} ({raised.positivity}). That assumes that the zero of energy is "
            "a convention; give the offset of yours.",
        )
    return causes


def _from(own: TimeSlices, settings: Settings) -> str:
    first = settings.model.times[0].item()
    return f", tmin={first}" if first != own.times[0] else ""


def _cause(own: TimeSlices, settings: Settings) -> str:
    new, names, assumptions = settings.model, [], []
    for is_cause, name, assumption in (
        (new.s[0] * own.s[0] < 0, "an overall sign", "that the sign is a convention"),
        (new.s[1] and new.s[1] != own.s[1], "an oscillating tower", "staggered quarks or the like"),
        (
            new.backward and new.backward != own.backward,
            "a backward tower",
            "that other states run back from tp, as for a baryon; negative energies look the same",
        ),
        (new.tp != own.tp and not new.backward, "another period", "that your lattice has it"),
        (settings.is_cut_short, "a boundary", "that it spoils only the last times"),
        (
            new.times[0] > own.times[0],
            "contact terms",
            "that only the first times are spoilt"
            + ("; a signed weight can pass so too, with wrong results" if not own.signed else ""),
        ),
    ):
        if is_cause:
            names.append(name)
            assumptions.append(assumption)
    if not names:
        return (
            f"Too narrow a range of energies, or a tower too many: the test passes with {settings}."
        )
    return (
        f"{' and '.join(names).capitalize()}: the test passes with {settings} "
        f"({settings.positivity}). That assumes {', and '.join(assumptions)}."
    )
