"""What like correlators share of what their data leave open. See docs/method.md, (12) and (13)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._support.types import Floats, Integers
from ..spectra.gaussian import GaussianSpectrum
from ..spectra.operators import Weight
from ..spectra.references import KNEE

# Of the open variance, between any two correlators. A half keeps 0.7 of the error of both a sum of
# like ones and a difference of unlike ones.
COMMON_SHARE = 0.5
# The same for one spectrum: the same data under other options, or ensembles that are said to have
# it. At 1 a fit could cancel it between them.
SAME_SPECTRUM_SHARE = 0.95
_FURTHER = SAME_SPECTRUM_SHARE - COMMON_SHARE
# In x. Each rung has unit GVars for each weight, so the many weights of a matrix afford fewer.
_TOP, _WIDE, _NARROW, _NARROW_OF_MATRIX = 3.6, 0.25, 0.02, 0.075
# Of a singular value of the rungs. Below it, rounding would choose the rotation.
_FAINT = 1e-3


def rungs(energies: Floats, unit: float, narrow: float) -> Floats:
    """Kernels [rung, energy] at fixed x = asinh(E / knee), for lattices with that energy unit."""
    x = np.minimum(np.arcsinh(energies / (KNEE * unit)), _TOP)

    def offsets(width: float) -> Floats:
        return (x - np.linspace(0, _TOP, _count(width))[:, None]) / width

    peaks = [np.exp(-(offsets(width) ** 2) / 2) for width in (_WIDE, narrow)]
    return np.vstack([special.ndtr(-offsets(_WIDE)), *peaks])


def rung_numbers(count: int) -> Integers:
    """For the rungs of one weight. The wide ones have the same in a matrix as elsewhere."""
    numbers = np.arange(count)
    return numbers + 1000 * count * (numbers >= 2 * _count(_WIDE))


def _count(width: float) -> int:
    return round(_TOP / width / 1.2)


@dataclass(frozen=True)
class Shares:
    """The open modes u are `own @ u1 + common @ u2 + same @ u3`, of independent unit ones."""

    own: Floats
    common: Floats
    """Shape [mode, weight x rung]."""
    same: Floats
    """Likewise, for one spectrum."""

    @classmethod
    def of(
        cls,
        gaussian: GaussianSpectrum,
        weights: Sequence[Weight],
        unit: float,
        further: Floats | float = _FURTHER,
    ) -> "Shares":
        """`further` is what each rung shares within one spectrum, beyond the common share."""
        seen = _on_rungs(gaussian, weights, unit).T
        lengths = np.linalg.norm(seen, axis=1, keepdims=True) + 1e-290
        left, sizes, right = np.linalg.svd(seen / lengths, full_matrices=False)
        rotation = right.T * (sizes / np.hypot(sizes, _FAINT)) @ left.T
        shares, modes = np.linalg.eigh(rotation * (COMMON_SHARE + further) @ rotation.T)
        own = modes * np.sqrt(1 - shares) @ modes.T
        return cls(own, rotation * COMMON_SHARE**0.5, rotation * further**0.5)


def ensemble_shares(
    members: Sequence[tuple[GaussianSpectrum, Sequence[Weight]]], unit: float
) -> list[Floats]:
    """(13): for each, on each rung. Ensembles share what even the best of them leaves open.

    Errors of different sizes with a correlation near 1 would let a fit cancel them.
    """
    latest, errors = max(x.fit.design.basis.kernel.damping for x, _ in members), []
    for gaussian, weights in members:
        later = latest - gaussian.fit.design.basis.kernel.damping
        modes = _on_rungs(gaussian, weights, unit, later)
        # Ensembles may differ in their normalisation.
        fit = gaussian.fit
        level = fit.weights(gaussian.centre, weights[0]) @ np.exp(-later * fit.energies)
        errors.append(np.linalg.norm(modes, axis=0) / (abs(level) + 1e-300) + 1e-300)
    # Data of another kind have other rungs.
    least = {len(x): np.min([y for y in errors if len(y) == len(x)], axis=0) for x in errors}
    return [_FURTHER * least[len(x)] / x for x in errors]


def _on_rungs(
    gaussian: GaussianSpectrum, weights: Sequence[Weight], unit: float, later: float = 0.0
) -> Floats:
    """The open modes [mode, weight x rung], with the weights damped by a further time."""
    fit, found = gaussian.fit, []
    narrow = _NARROW if len(weights) <= 2 else _NARROW_OF_MATRIX
    for weight in weights:
        energies = fit.design.energies[fit.places(weight.tower)]
        kernels = rungs(energies, unit, narrow) * np.exp(-later * energies)
        found.append(fit.weights(gaussian.open.T, weight) @ kernels.T)
    return np.hstack(found)
