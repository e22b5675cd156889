"""Whether the other operators of a matrix made an element sharper."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.types import Complexes, Floats
from ..data.matrix import Element
from ..data.positivity import fit_positive
from ..engines.ellipsoid.references import on_fine_grid
from ..problem.operators import Weight
from ..problem.positive_fit import ALLOWED_RISE, PositiveFit
from ..problem.problem import Basis

# Points that are compared. Each costs four fits, and steadies the median.
_COMPARED = 5

Kernels = Callable[[Floats, Complexes], Floats]


def matrix_note(
    data: Any, asked: Basis, fit: PositiveFit, weight: Weight, kernels: Kernels, z: Complexes
) -> list[str]:
    """For the report: the allowed range at some points, over that from the element alone."""
    if not isinstance(data, Element):
        return []
    basis, given = data.measurement.basis, len(data.matrix.srcs)
    note = f"of a matrix of {given} operators"
    if basis.projection.operators < given:
        note += f", of which the samples afford {basis.projection.operators}"
    if not basis.projection.is_positive:
        return [f"{note}; the matrix is what bounds an element of either sign"]
    if basis.pairs == 1:
        return [f"{note}: the matrix did not help, as only this element is used"]
    z = some_points(z)
    own = data.alone.measurement
    own = own if len(fit.design.basis.times) == len(basis.times) else own.usable(None, None)[0]
    alone = on_fine_grid(fit_positive(own, own.basis.within(asked.emin, asked.emax))[0])
    ratio = np.median(widths(fit, weight, kernels, z) / widths(alone, own.basis.weight, kernels, z))
    verdict = "helped" if ratio < 1 else "did not help"
    return [f"{note}: the matrix {verdict}, with {ratio:.2f} of the range of this element alone"]


def some_points(z: Complexes) -> Complexes:
    return z[:: -(-len(z) // _COMPARED)]


def widths(
    fit: PositiveFit, weight: Weight, kernels: Kernels, z: Complexes, rise: float = ALLOWED_RISE
) -> Floats:
    """Of the range that the spectra within `rise` of the least chi^2 give each point."""
    gains = fit.gains(kernels(fit.grid(weight), z), weight)
    if fit.known is None:
        return np.ptp(fit.ranges(gains, rise), axis=0) + 1e-300
    term = fit.known.term(kernels(fit.known.energies, z))
    ranges = fit.ranges(gains + fit.gains_through(term.through), rise)
    return np.hypot(np.ptp(ranges, axis=0), 2 * rise**0.5 * term.spread) + 1e-300
