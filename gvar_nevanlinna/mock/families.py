"""Positive spectra whose correlators and smeared densities are known."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import require_choice
from .._support.types import Floats

# A continuum is this comb of states, which a kernel of width 0.01 tells from it at 1e-13.
_STEP = 0.002
# Below the default ceiling of 4, so that mock spectra keep to that assumption.
_TOP = 3.8

Weight = Callable[[Floats], Floats]
Generator = np.random.Generator


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """States with weights w (amplitudes squared), in lattice units.

    `spec.fermion.smear(spectrum.energies, spectrum.weights)` is its true smeared density.
    """

    energies: Floats
    weights: Floats
    oscillating_energies: Floats = field(default_factory=_nothing)
    oscillating_weights: Floats = field(default_factory=_nothing)
    density: Weight | None = None
    """w(E), if the spectrum is a continuum: the truth for `extrapolate`."""

    @classmethod
    def continuum(cls, density: Weight) -> "Spectrum":
        """The spectrum with weight function `density` up to the lattice energy 3.8."""
        energies = np.arange(_STEP / 2, _TOP, _STEP)
        return cls(energies, density(energies) * _STEP, density=density)

    @property
    def s(self) -> tuple[float, float]:
        """The signs of the towers that `correlator` uses by default."""
        return 1.0, -1.0 if len(self.oscillating_energies) else 0.0

    def correlator(
        self, t: ArrayLike, *, tp: float | None, s: tuple[float, float] | None = None
    ) -> Floats:
        """The exact C(t)."""
        times = np.asarray(t)[:, None]
        towers = (
            (self.energies, self.weights),
            (self.oscillating_energies, self.oscillating_weights),
        )
        parts = []
        for energies, weights in towers:
            decay = np.exp(-times * np.asarray(energies))
            if tp is not None:
                decay += np.sign(tp) * np.exp(-(abs(tp) - times) * np.asarray(energies))
            parts.append(decay @ weights)
        normal, oscillating = s or self.s
        return normal * parts[0] + oscillating * np.cos(np.pi * times[:, 0]).round() * parts[1]


def _gaussian(energies: Floats, centre: float, width: float) -> Floats:
    return np.exp(-(((energies - centre) / width) ** 2) / 2)


def _phase_space(energies: Floats, threshold: float) -> Floats:
    return np.sqrt(1 - (threshold / np.maximum(energies, threshold)) ** 2)


def _with_pole(spectrum: Spectrum, energy: float, weight: float) -> Spectrum:
    return Spectrum(np.r_[energy, spectrum.energies], np.r_[weight, spectrum.weights])


def _poles(rng: Generator, mass: float) -> Spectrum:
    gaps = rng.uniform(0.2, 0.6, rng.integers(0, 4))
    return Spectrum(mass + np.cumsum(np.r_[0, gaps]), rng.uniform(0.3, 2, len(gaps) + 1))


def _degenerate(rng: Generator, mass: float) -> Spectrum:
    gaps = rng.uniform([0.005, 0.3, 0.01, 0.4], [0.06, 0.6, 0.1, 0.9])
    return Spectrum(mass + np.cumsum(np.r_[0, gaps]), rng.uniform(0.3, 2, 5))


def _tower(rng: Generator, mass: float) -> Spectrum:
    """Two particles in a box, with weights that scatter."""
    energies = np.sqrt(mass**2 + rng.uniform(0.15, 0.4) ** 2 * np.arange(60))
    return Spectrum(energies, rng.uniform(0.02, 0.2, 60))


def _resonances(rng: Generator, mass: float) -> Spectrum:
    centres = mass + rng.uniform([0.15, 0.55], [0.3, 1.0])
    widths, heights = rng.uniform([0.06, 0.1], [0.15, 0.25]), rng.uniform(0.5, 1.5, 2)
    is_gaussian = rng.random() < 0.5

    def density(energies: Floats) -> Floats:
        peaks = sum(
            height
            * (_gaussian(energies, c, w) if is_gaussian else 1 / (1 + ((energies - c) / w) ** 2))
            for c, w, height in zip(centres, widths, heights, strict=True)
        )
        return peaks * _phase_space(energies, 0.6 * mass) ** 3

    return Spectrum.continuum(density)


def _threshold(rng: Generator, mass: float) -> Spectrum:
    falloff, power = rng.uniform(0.7, 3), rng.choice([1, 3])
    return Spectrum.continuum(lambda e: _phase_space(e, mass) ** power * np.exp(-e / falloff))


def _rising(rng: Generator, mass: float) -> Spectrum:
    threshold = mass + rng.uniform(0.1, 0.5)
    continuum = Spectrum.continuum(lambda e: _phase_space(e, threshold) * e**2)
    return _with_pole(continuum, mass, rng.uniform(0.005, 0.1))


def _staggered(rng: Generator, mass: float) -> Spectrum:
    height, threshold = rng.uniform(0.3, 1), mass + rng.uniform(0.2, 0.5)
    continuum = Spectrum.continuum(lambda e: height * _phase_space(e, threshold) * (e < 3))
    normal = _with_pole(continuum, mass, 0.3) if rng.random() < 0.5 else _poles(rng, mass)
    partners = mass + np.array([0.2, 0.6, 1.2]) * rng.uniform(0.5, 1.5)
    return Spectrum(normal.energies, normal.weights, partners, rng.uniform(0.05, 0.4, 3))


def _thermal(rng: Generator, mass: float) -> Spectrum:
    """A transport peak at zero energy, under a broad bump and a continuum."""
    width, area = rng.uniform(0.02, 0.08), rng.uniform(0.01, 0.2)
    return Spectrum.continuum(
        lambda e: (
            area / width * _gaussian(e, 0, width)
            + 2 * _gaussian(e, mass + 0.3, 0.12)
            + _phase_space(e, mass + 0.5) ** 3 * np.exp(-e / 2)
        )
    )


def _background(rng: Generator, mass: float) -> Weight:
    power, slope = rng.choice([1, 3]), rng.uniform(-0.8, 0.5)
    return lambda e: _phase_space(e, 0.5 * mass) ** power * np.exp(slope * np.minimum(e, 2))


def _narrow(rng: Generator, mass: float) -> Spectrum:
    """A resonance with a full width of 5% to 25% of its mass, on a smooth background."""
    centre, background = mass + rng.uniform(0.1, 0.4), _background(rng, mass)
    half_width, height = centre * rng.uniform(0.025, 0.125), np.exp(rng.uniform(0, np.log(20)))
    return Spectrum.continuum(
        lambda e: background(e) * (1 + height / (1 + ((e - centre) / half_width) ** 2))
    )


def _step(rng: Generator, mass: float) -> Spectrum:
    """A channel that opens, or a band that ends, at once."""
    edge, background = mass + rng.uniform(0.1, 0.5), _background(rng, mass)
    lower = rng.choice([0, rng.uniform(0.1, 0.6)])
    below, above = (lower, 1) if rng.random() < 0.75 else (1, lower)
    edge = _STEP * round(edge / _STEP)  # between two teeth of the comb
    return Spectrum.continuum(lambda e: background(e) * np.where(e < edge, below, above))


_GENERATORS = {
    "poles": _poles,
    "degenerate": _degenerate,
    "tower": _tower,
    "resonances": _resonances,
    "threshold": _threshold,
    "rising": _rising,
    "staggered": _staggered,
    "thermal": _thermal,
}
FAMILIES = tuple(_GENERATORS)
# For the limit of no smearing. They come after the others, whose seeds depend on their places.
_GENERATORS |= {"narrow": _narrow, "step": _step}


def random_spectrum(family: str, *, seed: int = 0, mass: float | None = None) -> Spectrum:
    """A spectrum of one of the `FAMILIES`, starting near `mass` (by default 0.2 to 0.7).

    The further families "narrow" and "step" have the sharp features that test a limit.
    """
    require_choice("family", family, list(_GENERATORS))
    if mass is not None and not 0 < mass < 3:
        raise ValueError(f"mass must be a lattice energy between 0 and 3, not {mass!r}.")
    rng = np.random.default_rng([seed, list(_GENERATORS).index(family)])
    drawn = rng.uniform(0.2, 0.7)
    return _GENERATORS[family](rng, drawn if mass is None else mass)
