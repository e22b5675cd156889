"""Whether the other operators of a matrix made an element sharper."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.types import Complexes, Floats
from ..spectra.fit import PositiveFit
from .matrix import Element
from .positivity import fit_positive

# Points that are compared. Each costs four fits, and steadies the median.
_COMPARED = 5

Kernels = Callable[[Floats, Complexes], Floats]


def matrix_note(data: Any, fit: PositiveFit, kernels: Kernels, z: Complexes) -> list[str]:
    """For the report: the allowed range at some points, over that from the element alone."""
    if not isinstance(data, Element):
        return []
    basis, given = fit.design.basis, len(data.matrix.srcs)
    note = f"of a matrix of {given} operators"
    if basis.projection.operators < given:
        note += f", of which the samples afford {basis.projection.operators}"
    if not basis.projection.is_positive:
        return [f"{note}; the matrix is what bounds an element of either sign"]
    if basis.pairs == 1:
        return [f"{note}: the matrix did not help, as only this element is used"]
    own = data.alone.measurement
    first, stop = np.searchsorted(own.basis.times, basis.times[[0, -1]]) + np.arange(2)
    own = own.between(int(first), int(stop))
    alone, z = (
        fit_positive(own, own.basis.within(basis.emin, basis.emax))[0],
        z[:: -(-len(z) // _COMPARED)],
    )
    ratio = np.median(_ranges(fit, kernels, z) / _ranges(alone, kernels, z))
    verdict = "helped" if ratio < 1 else "did not help"
    return [f"{note}: the matrix {verdict}, with {ratio:.2f} of the range of this element alone"]


def _ranges(fit: PositiveFit, kernels: Kernels, z: Complexes) -> Floats:
    fit, _ = fit.resolving(z)
    values = kernels(fit.energies, z)
    found = fit.extremes(values).values(np.repeat(fit.gains(values), 2, axis=0))
    return found[1::2] - found[::2] + 1e-300
