"""Continuous spectra for the limit, beyond the families of `gn.mock`."""

import numpy as np

import gvar_nevanlinna as gn


def _momentum(energies, threshold):
    """Over the energy, for two particles of equal mass."""
    return np.sqrt(1 - (threshold / np.maximum(energies, threshold)) ** 2)


def _plateau(rng, mass):
    """The two-particle rate of the O(3) model, which further channels keep nearly level."""
    further = rng.uniform(0, 0.3)

    def density(e):
        rapidity = 2 * np.arccosh(np.maximum(e / mass, 1)) + 1e-100
        form = (rapidity**2 + np.pi**2) / (rapidity**2 + 4 * np.pi**2) / rapidity**2
        pair = 3 * np.pi**3 / 8 * form * np.tanh(rapidity / 2) ** 3
        return pair + further * _momentum(e, 2 * mass) ** 9

    return density


def _rho_meson(rng, mass):
    """A p-wave resonance over two pions, and a continuum of quarks."""
    centre = mass + rng.uniform(0.1, 0.3)
    pions, width = centre * rng.uniform(0.36, 0.6), centre * rng.uniform(0.14, 0.24)
    opening = centre * rng.uniform(1.6, 2)

    def density(e):
        running = width * (_momentum(e, pions) / _momentum(centre, pions)) ** 3 * e / centre
        form = centre**4 / ((e**2 - centre**2) ** 2 + (e * running) ** 2)
        return _momentum(e, pions) ** 3 * form / 4 + 1 + np.tanh((e - opening) / (0.15 * opening))

    return lambda e: density(e) * (e > pions)


def _second_channel(rng, mass):
    opening, height = mass + rng.uniform(0.2, 0.6), rng.uniform(0.5, 3)
    first, second = rng.choice([1, 3], 2)
    return lambda e: _momentum(e, mass) ** first + height * _momentum(e, opening) ** second


def _dip(rng, mass):
    """A resonance that interferes with its background."""
    centre = mass + rng.uniform(0.2, 0.6)
    half_width = centre * rng.uniform(0.04, 0.12)
    residue = rng.uniform(0.5, 1) * np.exp(1j * rng.uniform(-0.7, 0.7))

    def density(e):
        amplitude = 1 - residue * 1j * half_width / (e - centre + 1j * half_width)
        return _momentum(e, mass) * np.abs(amplitude) ** 2

    return density


def _gaussians(rng, mass):
    centres = mass + rng.uniform([0.1, 0.5], [0.2, 0.8])
    widths, heights = rng.uniform([0.05, 0.08], [0.1, 0.16]), rng.uniform(0.5, 1.5, 2)
    return lambda e: np.exp(-(((np.asarray(e)[..., None] - centres) / widths) ** 2) / 2) @ heights


TUNED = {
    "plateau": _plateau,
    "rho meson": _rho_meson,
    "second channel": _second_channel,
    "dip": _dip,
    "two Gaussians": _gaussians,
}
MOCK = ("resonances", "threshold", "thermal", "narrow", "step")


def continuum(family, seed):
    if family in MOCK:
        return gn.mock.random_spectrum(family, seed=seed)
    rng = np.random.default_rng([seed, 31])
    return gn.mock.Spectrum.continuum(TUNED[family](rng, rng.uniform(0.2, 0.7)))


HELD_OUT = {}
