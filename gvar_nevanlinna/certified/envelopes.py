"""What is known in closed form about the rows of a basis: off the real axis, and at both ends."""

import numpy as np

from .._support.types import Floats
from ..spectra.basis import Basis
from ..spectra.shapes import LARGEST_EXPONENT


def capped_exp(exponent: Floats) -> Floats:
    return np.exp(np.minimum(exponent, LARGEST_EXPONENT))


def thermal_modulus(beta: float | None, centres: Floats, radii: Floats) -> Floats:
    return np.ones(len(centres)) if beta is None else 1 + capped_exp(-beta * (centres - radii))


def _decays(basis: Basis, energies: Floats, *, is_backward: bool) -> Floats:
    """The greatest exponential [time slice, energy] that enters each datum."""
    ends = np.array([basis.times, basis.last_times])[..., None]
    first, last = basis.members[[0, -1]]
    decays = capped_exp(-energies * (last - ends if is_backward else ends - first)).max(axis=0)
    if basis.tp is not None and not basis.backward:
        decays += capped_exp(-energies * (abs(basis.tp) - ends - first)).max(axis=0)
    return decays


def row_moduli(basis: Basis, centres: Floats, radii: Floats) -> Floats:
    """Bounds [row, disc] on the modulus of the data's rows in any tower, on discs in complex E."""
    if len(basis.times):
        moduli = _decays(basis, (centres - radii) * basis.spacing, is_backward=False)
        if basis.backward:
            moduli += _decays(basis, (centres - radii) * basis.spacing, is_backward=True)
        return moduli * np.abs(basis.s).max()
    w, beta = basis.matsubara.z.imag[:, None], basis.kernel.beta
    numerator = 2 * np.where(basis.matsubara.bosonic[:, None], centres + radii, w)
    gap = np.hypot(centres, w) - radii
    moduli = np.where(gap > 0, numerator / np.maximum(gap, 1e-100) ** 2, np.inf)
    if beta is not None:
        # The zero mode 2 (1 - exp(-beta E)) / E is a mean of exponentials, and has no pole.
        moduli = np.where(w == 0, np.minimum(moduli, 2 * beta), moduli)
    return moduli * thermal_modulus(beta, centres, radii)


def order_at_zero(basis: Basis) -> int:
    """The power of E with which all rows vanish, if the energies reach down to zero."""
    if basis.emin > 0:
        return 0
    if len(basis.times):
        return int(basis.tp is not None and basis.tp < 0)
    if basis.statistics != ("boson",) or np.any(basis.matsubara.z == 0):
        return 0
    return 1 if basis.kernel.beta is None else 2


def tail_power(basis: Basis) -> int:
    """The slowest row falls as E to minus this power."""
    return 0 if len(basis.times) else 1 if "boson" in basis.statistics else 2


def tail_ranges(basis: Basis, top: float, tower: int) -> tuple[Floats, Floats]:
    """Two values for each row between which E^tail_power times the row stays for all E >= top."""
    if len(basis.times):
        at_top = basis.columns(np.array([top]), tower)[: len(basis.times), 0]
        is_backward, factor = basis.is_backward(tower), basis.signs(tower, basis.times)
        largest = _decays(basis, np.array([top * basis.spacing]), is_backward=is_backward)[:, 0]
        # Only the nearest time survives, and it approaches its limit monotonically.
        is_nearest = basis.times == basis.times[-is_backward]
        return np.where(is_nearest, at_top, 0), factor * np.where(is_nearest, 1, largest)
    w, bosonic = basis.matsubara.z.imag, basis.matsubara.bosonic
    excess = np.where(bosonic, 1, 2) - tail_power(basis)
    thermal = 0 if basis.kernel.beta is None else np.exp(-basis.kernel.beta * top)
    leading = 2 * np.where(bosonic, 1, w) / top**excess
    return leading * (excess == 0) * (1 - thermal) / (1 + (w / top) ** 2), leading * (1 + thermal)
