"""What a report says of its quantity, and of what was assumed to get it."""

import numpy as np

from .._support.types import Complexes, Statistics
from ..data import inputs
from ..data.correlator import Correlator
from ..data.inputs import Checked
from ..data.matrix import Element
from ..problem.operators import Weight
from ..problem.positive_fit import ALLOWED_RISE, PositiveFit
from ..problem.total import Total
from .matrix_gain import Kernels, some_points, widths


def total_note(
    fit: PositiveFit, weight: Weight, kernels: Kernels, z: Complexes, rise: float = ALLOWED_RISE
) -> tuple[str, ...]:
    """For a signed weight: its total, and the allowed range at some points if that is doubled."""
    if (total := fit.total) is None:
        return ()
    basis = fit.design.basis
    damping = f" exp(-{basis.kernel.damping:g} E)" if basis.kernel.damping else ""
    summed = f"the integral of |w|{damping}"
    if basis.plain_towers > 1:
        summed = "the integral of |w| over all towers, each damped by its first time,"
    stated = (
        f"a signed weight: {summed} is at most {total.most:.4g}, or {total.factor:g} times the "
        "least that fits"
    )
    if not len(z):
        return (stated,)
    doubled, z = fit.within(Total(total.least, 2 * total.factor)), some_points(z)
    ratios = widths(doubled, weight, kernels, z, rise) / widths(fit, weight, kernels, z, rise)
    span = " to ".join(dict.fromkeys(f"{x:.1f}" for x in (ratios.min(), ratios.max())))
    return (
        stated,
        f"twice that (signed={2 * total.factor:g}) makes the errors {span} times as large",
    )


def report_lines(
    data: Checked,
    statistics: tuple[Statistics | None, ...],
    of_total: tuple[str, ...],
    emin: float,
    emax: float,
    known: tuple[str, ...],
) -> list[str]:
    basis = inputs.measurement(data).basis
    assumed = list(of_total) or [
        "a positive semidefinite matrix, as with the same operators at source and sink"
        if isinstance(data, Element)
        else "positivity, as with the same source and sink; if yours differ, give signed=True"
    ]
    limits = {
        f"no weight below the floor emin={emin:g}": np.isfinite(emin)
        and (emin or basis.whole_axis),
        f"no weight above the energy ceiling emax={emax:g}": np.isfinite(emax),
        f"no weight within {basis.gap:g} of {basis.kernel.zero:g}": basis.whole_axis and basis.gap,
    }
    if given := [text for text, is_given in limits.items() if is_given]:
        assumed.append("; ".join(given))
    return [
        *(f"  read        {note}" for note in inputs.reading_notes(data)),
        *(f"  quantity    {text}" for text in _quantity(data, statistics)),
        *(f"  assumed     {text}" for text in assumed),
        *(f"  known       {text}" for text in known),
    ]


def _quantity(data: Checked, statistics: tuple[Statistics | None, ...]) -> list[str]:
    basis = inputs.measurement(data).basis
    if basis.whole_axis:
        where = ", with the backward tower at negative energies" * isinstance(data, Correlator)
        return [f"A(omega) on the whole axis{where}"]
    if basis.backward:
        mirror = " and its mirror image" * any(statistics)
        return [f"the forward tower{mirror}, not a fermion's A(omega); whole_axis=True gives that"]
    if not isinstance(data, Correlator) and basis.statistics == ("fermion",):
        return ["the mean of A(omega) and A(-omega); whole_axis=True, with Re G, gives A itself"]
    return []
