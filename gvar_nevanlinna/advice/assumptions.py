"""What a report says of its quantity, and of what was assumed to get it."""

from typing import Any

import numpy as np

from .._support.types import Statistics
from ..data.inputs import input_of
from ..data.matrix import Element
from ..data.measurement import Measurement
from ..problem.functional import Functional
from ..problem.operators import Weight
from ..problem.positive_fit import ALLOWED_RISE, PositiveFit
from ..problem.total import Total
from .matrix_gain import some_of, span_of


def total_note(
    fit: PositiveFit, weight: Weight, rows: Functional, rise: float = ALLOWED_RISE
) -> tuple[str, ...]:
    """For a signed weight: its total, and the allowed range of some rows if that is doubled."""
    if (total := fit.total) is None:
        return ()
    time = fit.problem.axis.factors.damping
    summed = "the integral of |w|" + f" exp(-{time:g} E)" * bool(time)
    if len(fit.problem.towers) > 1:
        summed = "the integral of |w| over all towers, each damped by its first time,"
    stated = (
        f"a signed weight: {summed} is at most {total.most:.4g}, or {total.factor:g} times the "
        "least that fits"
    )
    if not len(rows):
        return (stated,)
    doubled, rows = fit.within(Total(total.least, 2 * total.factor)), some_of(rows)
    span = span_of(doubled.widths(rows, weight, rise) / fit.widths(rows, weight, rise))
    return (
        stated,
        f"twice that (signed={2 * total.factor:g}) makes the errors {span} times as large",
    )


def report_lines(
    given: Any,
    statistics: tuple[Statistics | None, ...],
    of_total: tuple[str, ...],
    emin: float,
    emax: float,
    known: tuple[str, ...],
    of_shape: tuple[str, ...] = (),
) -> list[str]:
    model = (data := input_of(given)).measurement.model
    is_whole, zero = model.axis.is_whole, model.axis.factors.zero
    assumed = list(of_total) or [
        "a positive semidefinite matrix, as with the same operators at source and sink"
        if isinstance(data, Element)
        else "positivity, as with the same source and sink; if yours differ, give signed=True"
    ]
    assumed += of_shape
    limits = {
        f"no weight below the floor emin={emin:g}": np.isfinite(emin) and (emin or is_whole),
        f"no weight above the energy ceiling emax={emax:g}": np.isfinite(emax),
        f"no weight within {model.gap:g} of {zero:g}": is_whole and model.gap,
    }
    if stated := [text for text, is_given in limits.items() if is_given]:
        assumed.append("; ".join(stated))
    return [
        *(f"  read        {note}" for note in data.reading_notes),
        *(f"  quantity    {text}" for text in [model.described(statistics)] if text),
        *(f"  assumed     {text}" for text in assumed),
        *(f"  known       {text}" for text in known),
    ]


def covariance_notes(
    measurement: Measurement, *, inflated: bool = True, same_spectrum: bool = False
) -> tuple[str, ...]:
    noise, notes = measurement.noise, measurement.notes + measurement.noise.notes
    if measurement.normalisation is not None:
        error = f"{100 * measurement.normalisation.sdev:.2g}%"
        notes += (f"a common factor with an error of {error} is kept out; it multiplies the GVars",)
    if same_spectrum:
        notes += ("what the data leave open is shared with the other entries (same_spectrum)",)
    if noise.inflation == 1:
        return notes
    count = f"{noise.nconfig:g} samples"
    if measurement.nconfig_inferred:
        count = f"about {count} (judged by its noise; set nconfig if you know)"
    effect = f"errors raised by {noise.inflation**0.5 - 1:.0%}" if inflated else "Hotelling's limit"
    return (f"from {count}: {effect}", *notes)
