"""Conformal maps, and the function Z(p) with a positive real part that stands for G(z)."""

from typing import Any, Literal

import gmpy2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.errors import require_choice
from .._support.types import BOSON_MAPS, STATISTICS, Complexes

Form = Literal["fermion", "whole", "z", "sqrt"]
"""With p = -i z: Z = -i G for fermions; for bosons Z = -i z G, or the paper's Z = sqrt(G).

"whole" is that of fermions, for a spectrum that is not symmetric.
"""


def cayley(z: ArrayLike) -> Complexes:
    """(z - i) / (z + i): the upper half-plane onto the unit disk."""
    z = np.asarray(z, dtype=complex)
    return (z - 1j) / (z + 1j)


def inverse_cayley(zeta: ArrayLike) -> Complexes:
    """-i (zeta + 1) / (zeta - 1): the unit disk onto the upper half-plane."""
    zeta = np.asarray(zeta, dtype=complex)
    return -1j * (zeta + 1) / (zeta - 1)


def sqrt_cayley(z: ArrayLike) -> Complexes:
    """(sqrt(z) - 1) / (sqrt(z) + 1): the plane, cut along the negative axis, onto the disk."""
    return cayley(1j * np.sqrt(np.asarray(z, dtype=complex)))


def inverse_sqrt_cayley(zeta: ArrayLike) -> Complexes:
    """((1 + zeta) / (1 - zeta))^2: the unit disk onto the cut plane."""
    return -(inverse_cayley(zeta) ** 2)


def form_of(statistics: str, boson_map: str) -> Form:
    require_choice("statistics", statistics, STATISTICS)
    require_choice("boson_map", boson_map, BOSON_MAPS)
    if statistics == "fermion":
        return "fermion"
    return "z" if boson_map == "z" else "sqrt"


def from_green(form: Form, p: NDArray[Any], green: NDArray[Any]) -> NDArray[Any]:
    """Z from G, for gmpy2 numbers."""
    if form == "sqrt":
        return np.asarray(np.frompyfunc(gmpy2.sqrt, 1, 1)(green), dtype=object)
    return green * (-1j if form == "fermion" else p)


def to_green(form: Form, p: Complexes, value: Complexes) -> Complexes:
    """G from Z."""
    if form == "sqrt":
        return value * value
    return 1j * value if form in ("fermion", "whole") else value / p
