"""What like correlators share of what their data leave open. See docs/method.md, (12) to (14)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._support.types import Floats, Integers
from ...problem.operators import Weight
from .gaussian_spectrum import GaussianSpectrum
from .references import stretched

# Of the open variance, between any two correlators. A half keeps 0.7 of the error of both a sum of
# like ones and a difference of unlike ones.
COMMON_SHARE = 0.5
# The same for one spectrum: the same data under other options, or ensembles that are said to have
# it. At 1 a fit could cancel it between them.
SAME_SPECTRUM_SHARE = 0.95
_FURTHER = SAME_SPECTRUM_SHARE - COMMON_SHARE
# In lattice units, of the effective mass in (12). Later is noisier; earlier sees excited states.
_MASS_TIME = 6.0
# In lattice units, b in (12). Smaller crowds the rungs at the mass; larger leaves none near zero.
_BEND = 0.2
# In v. Each rung has unit GVars for each weight, so the many weights of a matrix afford fewer.
_ENDS, _WIDE, _NARROW, _NARROW_OF_MATRIX = (-0.8, 3.2), 0.25, 0.024, 0.09
# Of a singular value of the rungs. Below it, rounding would choose the rotation.
_FAINT = 1e-3


@dataclass(frozen=True)
class Rungs:
    """Peaks and steps at fixed invariant masses above the lowest, so alike at any momentum."""

    unit: float
    """The inverse lattice spacing."""
    masses: dict[int, float]
    """The effective mass of each tower."""

    @classmethod
    def of(cls, gaussian: GaussianSpectrum, weights: Sequence[Weight]) -> "Rungs":
        """The first weight of each tower is a positive one."""
        fit, axis, masses = gaussian.fit, gaussian.fit.problem.axis, {}
        later = max(_MASS_TIME / axis.unit - axis.factors.damping, 1 / axis.unit)
        for weight in reversed(weights):
            energies, sizes = fit.whole(gaussian.centre, weight)
            terms = np.abs(sizes) * np.exp(later * (energies.min() - energies))
            masses[weight.tower] = float(terms @ energies / (terms.sum() + 1e-300))
        return cls(axis.unit, masses)

    def kernels(self, energies: Floats, tower: int, narrow: float) -> Floats:
        """(12); shape [rung, energy]."""
        excess = energies**2 - self.masses.get(tower, self.masses[0]) ** 2
        momenta = excess / np.sqrt(np.hypot(excess, (_BEND * self.unit) ** 2))
        v = np.clip(stretched(momenta, self.unit), *_ENDS)

        def offsets(width: float) -> Floats:
            return (v - np.linspace(*_ENDS, _count(width))[:, None]) / width

        peaks = [np.exp(-(offsets(width) ** 2) / 2) for width in (_WIDE, narrow)]
        return np.vstack([special.ndtr(-offsets(_WIDE)), *peaks])

    def seen(
        self, gaussian: GaussianSpectrum, weights: Sequence[Weight], later: float = 0.0
    ) -> tuple[Floats, Floats]:
        """The open modes [weight x rung, mode] with further damping; and each rung's height."""
        fit, found, heights = gaussian.fit, [], []
        narrow = _NARROW if len(weights) <= 2 else _NARROW_OF_MATRIX
        for weight in weights:
            energies = fit.grid(weight)
            kernels = self.kernels(energies, weight.tower, narrow)
            found.append(
                kernels * np.exp(-later * energies) @ fit.weights(gaussian.open.T, weight).T
            )
            heights.append(kernels.max(axis=1))
        return np.vstack(found), np.hstack(heights)


def rung_numbers(count: int) -> Integers:
    """Number the rungs of one weight. Wide ones get the same numbers in a matrix as elsewhere."""
    numbers = np.arange(count)
    return numbers + 1000 * count * (numbers >= 2 * _count(_WIDE))


def _count(width: float) -> int:
    return round((_ENDS[1] - _ENDS[0]) / width / 1.2)


@dataclass(frozen=True)
class Shares:
    """(13): the open modes u are `own @ u1 + rotation @ (sqrt(alpha) u2 + sqrt(further) u3)`."""

    own: Floats
    rotation: Floats
    """Shape [mode, weight x rung]."""
    further: Floats | float
    """What each rung shares within one spectrum, beyond the common share."""

    @classmethod
    def of(
        cls,
        gaussian: GaussianSpectrum,
        weights: Sequence[Weight],
        rungs: Rungs,
        further: Floats | float = _FURTHER,
    ) -> "Shares":
        seen, heights = rungs.seen(gaussian, weights)
        # A rung that lies beyond the energies fades out. Its far tail would be all rounding.
        scales = heights / (np.hypot.reduce(seen, axis=1) + 1e-290)
        return cls.along(rotation_onto(seen * scales[:, None]), further)

    @classmethod
    def along(cls, rotation: Floats, further: Floats | float = _FURTHER) -> "Shares":
        shares, modes = np.linalg.eigh(rotation * (COMMON_SHARE + further) @ rotation.T)
        return cls(modes * np.sqrt(1 - shares) @ modes.T, rotation, further)

    def split(self, opened: Floats) -> dict[str, Floats]:
        """Split slopes [value, mode] among the own, the common and the same-spectrum units."""
        shared = opened @ self.rotation
        common, same = shared * COMMON_SHARE**0.5, shared * self.further**0.5
        return {"own": opened @ self.own, "common": common, "same": same}


def rotation_onto(seen: Floats) -> Floats:
    """The rotation [mode, rung] that is nearest to how the modes show on rungs [rung, mode]."""
    left, sizes, right = np.linalg.svd(seen, full_matrices=False)
    return right.T * (sizes / np.hypot(sizes, _FAINT)) @ left.T


def unit_shares(*, is_same_spectrum: bool = False) -> dict[str, float]:
    """The slopes of `Shares.split` for a single unit GVar that other correlators have too."""
    further = _FURTHER * is_same_spectrum
    shares = {"own": 1 - COMMON_SHARE - further, "common": COMMON_SHARE, "same": further}
    return {name: x**0.5 for name, x in shares.items()}


def ensemble_shares(
    members: Sequence[tuple[GaussianSpectrum, Sequence[Weight]]], rungs: Rungs
) -> list[Floats]:
    """(14): for each, on each rung. Ensembles share what even the best of them leaves open.

    Errors of different sizes with a correlation near 1 would let a fit cancel them.
    """
    latest, errors = max(x.fit.problem.axis.factors.damping for x, _ in members), []
    for gaussian, weights in members:
        later = latest - gaussian.fit.problem.axis.factors.damping
        modes = rungs.seen(gaussian, weights, later)[0]
        # Ensembles may differ in their normalisation.
        energies, sizes = gaussian.fit.whole(gaussian.centre, weights[0])
        level = np.abs(sizes) @ np.exp(-later * energies)
        errors.append(np.linalg.norm(modes, axis=1) / (level + 1e-300) + 1e-300)
    # Data of another kind have other rungs.
    least = {len(x): np.min([y for y in errors if len(y) == len(x)], axis=0) for x in errors}
    return [_FURTHER * least[len(x)] / x for x in errors]
