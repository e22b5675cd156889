"""What is known in closed form about the rows of a basis: off the real axis, and at both ends."""

import numpy as np

from ..._support.types import Floats
from ...problem.kernel import LARGEST_EXPONENT
from ...problem.problem import Basis


def capped_exp(exponent: Floats) -> Floats:
    return np.exp(np.minimum(exponent, LARGEST_EXPONENT))


def thermal_modulus(beta: float | None, centres: Floats, radii: Floats) -> Floats:
    return np.ones(len(centres)) if beta is None else 1 + capped_exp(-beta * (centres - radii))


def _decays(basis: Basis, energies: Floats, *, is_backward: bool) -> Floats:
    """The greatest exponential [time slice, energy] that enters each datum."""
    ends = np.array([basis.times, basis.last_times])[..., None]
    (first, last), energies = basis.members[[0, -1]], (energies - basis.offset) * basis.spacing
    decays = capped_exp(-energies * (last - ends if is_backward else ends - first)).max(axis=0)
    if basis.tp is not None and not basis.backward:
        decays += capped_exp(-energies * (abs(basis.tp) - ends - first)).max(axis=0)
    return decays


def subtracted_row(basis: Basis) -> int | None:
    """On an open whole axis: the value of Re G that the proof takes off all others.

    Weight at infinite energies adds any constant to them, so a dual must not see their sum.
    """
    is_open = np.isinf([basis.emin, basis.emax]).any() and not basis.signed
    return (
        len(basis.matsubara.z) - 1
        if basis.whole_axis and is_open and not len(basis.times)
        else None
    )


def rows(basis: Basis, energies: Floats, tower: int) -> Floats:
    """Those of the data in a plain tower; shape [row, energy]."""
    found = basis.columns(energies, tower)[: len(basis.times) + len(basis.matsubara.z)]
    if (last := subtracted_row(basis)) is not None:
        squares, is_real = basis.matsubara.z.imag[:, None] ** 2, ~basis.matsubara.imaginary
        found[is_real] *= (squares[last] - squares[is_real]) / (energies**2 + squares[last])
    return found


def row_moduli(basis: Basis, centres: Floats, radii: Floats) -> Floats:
    """Bounds [row, disc] on the modulus of those rows in any tower, on discs in complex E."""
    if len(basis.times):
        moduli = _decays(basis, centres - radii, is_backward=False)
        if basis.backward:
            moduli += _decays(basis, centres - radii, is_backward=True)
        towers = range(basis.plain_towers)
        return moduli * max(np.abs(basis.signs(x, basis.times)).max() for x in towers)
    w, beta = basis.matsubara.z.imag[:, None], basis.kernel.beta
    if basis.whole_axis:
        is_real, gap = ~basis.matsubara.imaginary, np.maximum(np.hypot(centres, w) - radii, 1e-50)
        moduli = np.where(is_real[:, None], centres + radii, w) / gap**2
        if (last := subtracted_row(basis)) is not None:
            moduli[is_real] *= (w[last] ** 2 - w[is_real] ** 2) / gap[last] ** 2
        return moduli
    numerator = 2 * np.where(basis.matsubara.bosonic[:, None], centres + radii, w)
    gap = np.hypot(centres, w) - radii
    moduli = np.where(gap > 0, numerator / np.maximum(gap, 1e-100) ** 2, np.inf)
    if beta is not None:
        # The zero mode 2 (1 - exp(-beta E)) / E is a mean of exponentials, and has no pole.
        moduli = np.where(w == 0, np.minimum(moduli, 2 * beta), moduli)
    return moduli * thermal_modulus(beta, centres, radii)


def lowest(basis: Basis) -> float:
    """The least energy of any tower."""
    return min(basis.limits(x)[0] for x in range(basis.plain_towers))


def order_at_zero(basis: Basis) -> int:
    """The power of E with which all rows vanish, if the energies reach down to zero."""
    if lowest(basis) or basis.offset or basis.whole_axis or basis.signed:
        return 0
    if len(basis.times):
        return int(basis.tp is not None and basis.tp < 0)
    if basis.statistics != ("boson",) or np.any(basis.matsubara.z == 0):
        return 0
    return 1 if basis.kernel.beta is None else 2


def tail_power(basis: Basis) -> int:
    """The slowest row falls as E to minus this power. A total does not fall."""
    return 0 if len(basis.times) or basis.signed else 1 if "boson" in basis.statistics else 2


def tail_ranges(basis: Basis, top: float, tower: int) -> tuple[Floats, Floats]:
    """Two values for each row between which E^tail_power times the row stays for all E >= top."""
    if len(basis.times):
        at_top = basis.columns(np.array([top]), tower)[: len(basis.times), 0]
        is_backward, factor = basis.is_backward(tower), basis.signs(tower, basis.times)
        largest = _decays(basis, np.array([top]), is_backward=is_backward)[:, 0]
        # Only the nearest time survives, and it approaches its limit monotonically.
        is_nearest = basis.times == basis.times[-is_backward]
        return np.where(is_nearest, at_top, 0), factor * np.where(is_nearest, 1, largest)
    w, bosonic = basis.matsubara.z.imag, basis.matsubara.bosonic
    if basis.whole_axis:
        at_top = rows(basis, np.array([top]), tower)[:, 0] * top ** tail_power(basis)
        # Far above all frequencies a row falls, or with that power rises to its frequency.
        return at_top, w * basis.matsubara.imaginary * bool(tail_power(basis))
    excess = np.where(bosonic, 1, 2) - tail_power(basis)
    thermal = 0 if basis.kernel.beta is None else np.exp(-basis.kernel.beta * top)
    leading = 2 * np.where(bosonic, 1, w) / top**excess
    return leading * (excess == 0) * (1 - thermal) / (1 + (w / top) ** 2), leading * (1 + thermal)
