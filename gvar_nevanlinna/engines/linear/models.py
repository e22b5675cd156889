"""The two models of the limit that are linear in their parameters at each energy."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.types import Floats
from ...problem.kernel import Peak

# Wave numbers and lengths are in units of omega, so the model does not depend on the units.
WAVE_NUMBERS = np.r_[0, np.geomspace(0.1, 1000, 26)]
# Shorter lengths cover sharper features, and widen the errors of smooth ones.
_LENGTHS = np.geomspace(0.1, 1.6, 5)
# Over the local level. Smaller ones sharpen flat densities, and miss hidden structure more often.
_AMPLITUDES = np.array([0.25, 0.5, 1.0, 2.0])
# Structure finer than any smearing cannot be ruled out by evidence, so some always remains.
_FINEST_LENGTH, _FINEST_AMPLITUDE = 0.03, 0.05
# Of weight beyond the local model. More cost parameters; fewer leave precise data a poor fit.
_DISTANCES = np.array([1, 1.15, 1.4, 1.8, 2.5, 4, 8])
# Larger takes the local level from noisier widths; smaller, from less local ones.
_RESOLVED_ERROR = 0.2
# Over each term's natural size. Larger ones cover better, with larger errors.
_POLYNOMIAL_AMPLITUDES = np.array([1.0, 3.0, 10.0, 30.0])
# The last modes, which no smearing sees, carry the error of a sharp feature. They vary between
# energies with these wave numbers: the slow one protects means, and the fast one differences.
_SHARP_WAVES = np.array([3.0, 30.0])


@dataclass(frozen=True)
class Points:
    """The smeared densities at one energy: all widths of one statistics, then of the other."""

    omega: float
    epsilon: Floats
    sign: Floats
    """+1 for fermions, -1 for bosons, 0 without a mirror image."""
    beta: float | None
    peaks: tuple[Peak, ...] = ()
    """The profile of each kernel, whose widths follow each other. By default Poisson's."""
    sharp: float = 0.0
    """The error that a peak or an edge finer than any smearing may cause."""

    @cached_property
    def boltzmann(self) -> float:
        return 0.0 if self.beta is None else float(np.exp(-self.beta * self.omega))

    @cached_property
    def thermal(self) -> Floats:
        return 1 + self.sign * self.boltzmann

    def tails(self, distances: Floats) -> Floats:
        """The shape in epsilon of weight at the given distances from omega."""
        pairs = ((peak, np.maximum(x, 1e-30 * self.omega)) for peak, x in self._by_kernel())
        return np.vstack([np.pi * peak(distances / x) / x for peak, x in pairs])

    def transfer(self, wave_numbers: Floats) -> Floats:
        """What smearing leaves of modes with these wave numbers, in units of 1 / omega."""
        return np.vstack(
            [peak.transfer(wave_numbers * x / self.omega) for peak, x in self._by_kernel()]
        )

    def _by_kernel(self) -> Iterator[tuple[Peak, Floats]]:
        peaks = self.peaks or (Peak(1),)
        return zip(peaks, np.split(self.epsilon[:, None], len(peaks)), strict=True)


@dataclass(frozen=True)
class Matern:
    """rho = (1 +- exp(-beta omega)) sum_j a_j exp(-k_j epsilon) + terms that vanish at epsilon = 0.

    The a_j are the Fourier modes of a Matern-3/2 process, and the limit is their sum. The mirror
    image at -omega adds +- an odd function of epsilon, written as Lorentzians because its power
    series stops converging at epsilon = omega.
    """

    lengths: Floats | None = None

    def columns(self, points: Points) -> dict[str, Floats]:
        ratio = points.epsilon[:, None] / points.omega
        far = points.omega * _DISTANCES * points.tails(points.omega * _DISTANCES)
        sign = points.sign[:, None]
        return {
            "a": points.thermal[:, None] * points.transfer(WAVE_NUMBERS),
            "mirror": sign * far,
            "distant": far,
            # The thermal factor varies across the kernel, so it matters even where it is small.
            "thermal": points.boltzmann**0.3 * sign * far * ratio / _DISTANCES,
        }

    def limit_weights(self) -> Floats:
        return np.ones(len(WAVE_NUMBERS))

    def phases(self, places: Floats) -> Floats:
        """The phase [omega, mode] of each a_j, which correlates the priors of nearby energies."""
        return np.outer(places, np.r_[WAVE_NUMBERS[: -len(_SHARP_WAVES)], _SHARP_WAVES])

    def prior_widths(self, points: Points, mean: Floats, sdev: Floats) -> dict[str, Floats]:
        """Widths [hypothesis, parameter]; a single row serves all hypotheses."""
        largest, local = _largest(mean, sdev), _local_level(points, mean, sdev)
        lengths = _LENGTHS if self.lengths is None else self.lengths / points.omega
        # A positive density fluctuates by about its own level.
        process = np.multiply.outer((_AMPLITUDES * local) ** 2, [_power(x, 2) for x in lengths])
        variances = (
            process.reshape(-1, len(WAVE_NUMBERS))
            + largest**2 * (_power(1.0, 4) + (WAVE_NUMBERS == 0))
            + (_FINEST_AMPLITUDE * local) ** 2 * _power(_FINEST_LENGTH, 2)
        )
        variances[:, -len(_SHARP_WAVES) :] += points.sharp**2 / len(_SHARP_WAVES)
        far = np.full((1, len(_DISTANCES)), largest)
        return {"a": np.sqrt(variances), "mirror": far, "distant": far, "thermal": far}


@dataclass(frozen=True)
class Polynomial:
    """rho = (1 +- exp(-beta omega)) sum_n a_n epsilon^n +- an odd polynomial; the limit is a_0."""

    order: int

    def columns(self, points: Points) -> dict[str, Floats]:
        powers = points.epsilon[:, None] ** np.arange(self.order + 1)
        return {
            "a": points.thermal[:, None] * powers,
            "mirror": points.sign[:, None] * powers[:, 1::2],
        }

    def limit_weights(self) -> Floats:
        return np.eye(self.order + 1)[0]

    def phases(self, places: Floats) -> Floats:
        return np.zeros((len(places), self.order + 1))

    def prior_widths(self, points: Points, mean: Floats, sdev: Floats) -> dict[str, Floats]:
        natural = _largest(mean, sdev) / points.epsilon.max() ** np.arange(self.order + 1)
        widths = np.outer(_POLYNOMIAL_AMPLITUDES, natural)
        widths[:, 0] = widths[-1, 0]
        return {"a": widths, "mirror": widths[:, 1::2]}


LinearModel = Matern | Polynomial


def _power(length: float, exponent: int) -> Floats:
    """Each mode's share of the variance, for the spectrum (1 + k^2 l^2)^-exponent dk."""
    power = WAVE_NUMBERS / (1 + (WAVE_NUMBERS * length) ** 2) ** exponent
    return power / power.sum()


def _largest(mean: Floats, sdev: Floats) -> float:
    return float(max(np.abs(mean).max(), sdev.min()))


def _local_level(points: Points, mean: Floats, sdev: Floats) -> float:
    """The density at the smallest widths that the data still resolve."""
    size = np.hypot(mean, sdev)
    resolved = 1 / (1 + (sdev / (_RESOLVED_ERROR * np.abs(mean) + 1e-6 * size)) ** 4)
    weights = resolved * (points.sign == points.sign.max()) / points.epsilon**3
    return float(weights @ size / weights.sum())
