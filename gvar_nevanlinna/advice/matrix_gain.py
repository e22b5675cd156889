"""Whether the other operators of a matrix made an element sharper."""

import numpy as np

from .._support.types import Floats
from ..data.matrix import Element
from ..data.preparation import Preparation
from ..engines.ellipsoid.references import on_fine_grid
from ..problem.functional import Functional
from ..problem.positive_fit import PositiveFit

# Rows that are compared. Each costs four fits, and steadies the median.
_COMPARED = 5


def matrix_note(prepared: Preparation, fit: PositiveFit, rows: Functional) -> list[str]:
    """For the report: the allowed range of some rows, over that from the element alone."""
    if not isinstance(data := prepared.data, Element):
        return []
    model, given, axis = data.measurement.model, len(data.matrix.srcs), prepared.axis
    note = f"of a matrix of {given} operators"
    if model.projection.operators < given:
        note += f", of which the samples afford {model.projection.operators}"
    if not model.projection.is_positive:
        return [f"{note}; the matrix is what bounds an element of either sign"]
    if model.pairs == 1:
        return [f"{note}: the matrix did not help, as only this element is used"]
    alone = on_fine_grid(Preparation.of(data.alone, (), axis.emin, axis.emax).fitted.fit)
    rows = some_of(rows)
    ratio = np.median(fit.widths(rows, prepared.channel.weight) / alone.widths(rows))
    verdict = "helped" if ratio < 1 else "did not help"
    return [f"{note}: the matrix {verdict}, with {ratio:.2f} of the range of this element alone"]


def some_of(rows: Functional) -> Functional:
    return rows.at(slice(None, None, -(-len(rows) // _COMPARED)))


def span_of(ratios: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{x:.1f}" for x in (ratios.min(), ratios.max())))
