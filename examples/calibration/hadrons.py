"""Spectra of field theories, in lattice units. The prior of `Physical` made none of them."""

from itertools import pairwise

import numpy as np
from scipy import optimize, special

import gvar_nevanlinna as gn

from . import shapes

# In GeV and fm, from the Particle Data Group.
HBARC, RHO, OMEGA, PHI = 0.19733, 0.775, 0.783, 1.019
# The integral of R over each of the two narrow peaks, 9 pi Gamma_ee / (2 alpha^2), in GeV.
_OMEGA_AREA, _PHI_AREA = 0.16, 0.34
_COUPLING = 6.0
_SHELLS = np.bincount(np.sum((np.indices(3 * [61]) - 30) ** 2, axis=0).ravel())[:900]


def _with_states(spectrum, energies, weights):
    both = np.r_[energies, spectrum.energies], np.r_[weights, spectrum.weights]
    return gn.mock.Spectrum(*both, density=spectrum.density)


def _pions(energy, pion, rho):
    """R and cot(delta) of two pions, after Gounaris and Sakurai, Phys. Rev. Lett. 21, 244."""

    def momentum(e):
        return np.sqrt(np.maximum(e**2 / 4 - pion**2, 1e-18))

    def h(e):
        return 2 * momentum(e) / (np.pi * e) * np.log((e + 2 * momentum(e)) / (2 * pion))

    k, at_rho = momentum(energy), momentum(rho)
    slope = (h(rho + 1e-6) - h(rho - 1e-6)) / (4e-6 * rho)
    strength = 6 * np.pi / _COUPLING**2 + at_rho**2 * slope

    def real(square, squared_momentum, own):
        return strength * (rho**2 - square) + squared_momentum * (own - h(rho))

    inverse = real(energy**2, k**2, h(energy)) - 1j * k**3 / energy
    form = real(0, -(pion**2), 1 / np.pi) / inverse
    return (2 * k / energy) ** 3 * np.abs(form) ** 2 / 4, -inverse.real / inverse.imag


def _quarks(rng, height):
    opening, softness = rng.uniform([1.25, 0.05], [1.6, 0.15])
    return lambda e: height * special.expit((e - opening) / softness) * np.minimum(e, 1) ** 8


def vector(rng, *, is_isovector=False):
    """The rho, the omega, the phi, and a continuum that rises as the square of the energy."""
    ainv, pion = HBARC / rng.uniform(0.055, 0.1), rng.uniform(0.135, 0.22)
    quarks = _quarks(rng, 1.6 if is_isovector else 2.2)

    def density(x):
        e = np.maximum(x * ainv, 2 * pion)
        return (_pions(e, pion, RHO)[0] + quarks(e)) * x**2 * (e > 2 * pion)

    spectrum, narrow = gn.mock.Spectrum.continuum(density), np.array([OMEGA, PHI]) / ainv
    if is_isovector:
        return spectrum
    return _with_states(spectrum, narrow, np.array([_OMEGA_AREA, _PHI_AREA]) / ainv * narrow**2)


def _cot_phi(square):
    """Luescher's function of q^2, from a sum over momenta with a Gaussian cutoff."""
    cutoff, gaps = 0.03, np.arange(len(_SHELLS)) - square
    total = _SHELLS @ (np.exp(-cutoff * gaps) / gaps)
    total -= 2 * np.pi**1.5 * np.exp(cutoff * square) / np.sqrt(cutoff)
    return -total / (2 * np.pi**2 * np.sqrt(square)) - special.erfi(np.sqrt(cutoff * square))


def luescher(rng):
    """Two pions with a rho, in a box of m L from 3 to 6, with Lellouch and Luescher's weights."""
    ainv, pion = HBARC / rng.uniform(0.055, 0.1), rng.uniform(0.135, 0.3)
    step, rho = 2 * np.pi * pion / rng.uniform(3, 6), RHO + 0.4 * (pion - 0.135)
    quarks = _quarks(rng, 1.6)

    def energy(square):
        return 2 * np.sqrt(pion**2 + step**2 * square)

    def cotangents(square):
        return np.array([_pions(energy(square), pion, rho)[1], _cot_phi(square)])

    shells = np.flatnonzero(_SHELLS[:60])
    energies, weights = [], []
    for low, high in pairwise(shells[energy(shells) < 2.4]):
        root = optimize.brentq(lambda x: cotangents(x).sum(), low + 1e-9, high - 1e-9)
        turn = np.sum(np.arctan(cotangents(root - 1e-7)) - np.arctan(cotangents(root + 1e-7)))
        spacing, at = np.pi * (energy(root + 1e-7) - energy(root - 1e-7)) / turn, energy(root)
        energies.append(at / ainv)
        weights.append(_pions(at, pion, rho)[0] * at**2 * spacing / ainv**3)
    first = energies[0]
    dense = gn.mock.Spectrum.continuum(lambda x: quarks(x * ainv) * x**2 * (x > 1.6 * first))
    return gn.mock.Spectrum(np.r_[energies, dense.energies], np.r_[weights, dense.weights])


def heavy_light(rng):
    """A D or B meson, its radial excitations, and the continuum of a heavy and a light quark."""
    ainv, mass = HBARC / rng.uniform(0.05, 0.1), rng.uniform(0.6, 1.5)
    gaps = np.cumsum(rng.uniform([0.5, 0.3, 0.2], [0.75, 0.5, 0.4]))[: rng.integers(1, 4)] / ainv
    start, quark = mass + gaps[-1] + rng.uniform(0.05, 0.3) / ainv, mass - 0.45 / ainv

    def density(e):
        return (e - quark) ** 2 * np.sqrt(np.clip((e - start) * ainv / 0.2, 0, 1))

    energies = mass + np.r_[0, gaps]
    weights = (energies - quark) ** 2 * np.diff(np.r_[energies, start])
    continuum = gn.mock.Spectrum.continuum(density)
    return _with_states(continuum, energies, weights * rng.uniform(0.6, 1.6, len(weights)))


def o3_rate(rng):
    return gn.mock.Spectrum.continuum(shapes.TUNED["plateau"](rng, rng.uniform(0.12, 0.6)))


def doublets(rng):
    """Two or three pairs of states, each 2% to 20% apart, and at times a continuum above."""
    count = rng.integers(2, 4)
    lower = rng.uniform(0.25, 0.7) + np.cumsum(np.r_[0, rng.uniform(0.3, 0.6, count - 1)])
    energies = np.r_[lower, lower * (1 + np.exp(rng.uniform(np.log(0.02), np.log(0.2), count)))]
    spectrum = gn.mock.Spectrum(energies, rng.uniform(0.2, 1.5, 2 * count))
    if rng.random() < 0.6:
        return spectrum
    above = gn.mock.Spectrum.continuum(lambda e: 4 * np.sqrt(np.maximum(e - energies[-1] - 0.2, 0)))
    return gn.mock.Spectrum(np.r_[energies, above.energies], np.r_[spectrum.weights, above.weights])


def few_states(rng):
    """Three to six, of which the lowest two are 10% to 40% apart."""
    mass = rng.uniform(0.25, 0.8)
    gaps = np.r_[0, mass * rng.uniform(0.1, 0.4), rng.uniform(0.15, 0.6, rng.integers(1, 5))]
    return gn.mock.Spectrum(mass + np.cumsum(gaps), np.exp(rng.normal(0, 0.6, len(gaps))))


FAMILIES = {
    "vector": vector,
    "isovector": lambda rng: vector(rng, is_isovector=True),
    "Luescher": luescher,
    "heavy-light": heavy_light,
    "O(3)": o3_rate,
    "doublets": doublets,
    "few states": few_states,
}
WITH_STATES = ("vector", "heavy-light")
"""Their `density` is not all of their weight."""


def spectrum_of(family, seed):
    """One of these families, of `shapes`, or of `gn.mock`."""
    if family in FAMILIES:
        return FAMILIES[family](np.random.default_rng([seed, 41]))
    if family in gn.mock.FAMILIES:
        return gn.mock.random_spectrum(family, seed=seed)
    return shapes.continuum(family, seed)
