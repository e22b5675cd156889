"""Continuous spectra for the limit, beyond the families of `gn.mock`."""

import numpy as np
from scipy import special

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


def _semicircle(rng, mass):
    """A band, and after a gap a weaker continuum."""
    radius, gap, height = rng.uniform([0.15, 0.1, 0.1], [0.4, 0.4, 0.6])

    def density(e):
        band = np.sqrt(np.maximum(1 - ((e - mass) / radius - 1) ** 2, 0))
        return band + height * _momentum(e, mass + 2 * radius + gap)

    return density


def _ripples(rng, mass):
    """Oscillations about a smooth rate, which die out."""
    depth, period, decay, phase = rng.uniform([0.2, 0.25, 0.4, 0], [0.6, 0.7, 1.5, 2 * np.pi])

    def density(e):
        above = np.maximum(e - mass, 0)
        waves = np.exp(-above / decay) * np.sin(2 * np.pi * above / period + phase)
        return _momentum(e, mass) * (1 + depth * waves)

    return density


def _cusp(rng, mass):
    """A linear rise to a point, and an exponential fall towards a level."""
    rise, fall, level = rng.uniform([0.15, 0.1, 0], [0.5, 0.4, 0.4])

    def density(e):
        tail = level + (1 - level) * np.exp(-np.abs(e - mass - rise) / fall)
        return np.where(e < mass + rise, np.maximum(e - mass, 0) / rise, tail)

    return density


def _three_peaks(rng, mass):
    """Lopsided ones, of Gumbel's shape."""
    centres = mass + np.cumsum(rng.uniform([0.08, 0.25, 0.25], [0.15, 0.4, 0.45]))
    widths, heights = rng.uniform([0.03, 0.05, 0.07], [0.06, 0.09, 0.14]), rng.uniform(0.5, 1.5, 3)

    def density(e):
        x = (np.asarray(e)[..., None] - centres) / widths
        return np.exp(1 - x - np.exp(-x)) @ heights

    return density


def _coulomb(rng, mass):
    """Two charges, which attract or repel: phase space times Sommerfeld's factor."""
    coupling = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5)

    def density(e):
        speed = _momentum(e, mass)
        return speed * (3 - speed**2) / special.exprel(-np.pi * coupling / (speed + 1e-9))

    return density


def _flatte(rng, mass):
    """A resonance close to the opening of a second channel, which cuts its far side off."""
    opening = mass + rng.uniform(0.2, 0.5)
    centre, first, second = opening * rng.uniform([0.92, 0.1, 0.2], [1.05, 0.25, 0.6])

    def density(e):
        widths = first * _momentum(e, mass) + second * np.sqrt(1 - (opening / e) ** 2 + 0j)
        return np.imag(centre * first / (centre**2 - e**2 - 1j * centre * widths))

    return lambda e: density(np.maximum(e, mass))


def _shoulder(rng, mass):
    """A log-normal hump, with a shelf on its far side that ends softly."""
    mode, spread, shelf, end, softness = rng.uniform(
        [0.1, 0.3, 0.2, 0.5, 0.02], [0.3, 0.6, 0.7, 0.9, 0.08]
    )

    def density(e):
        above = np.maximum(e - mass, 1e-9)
        hump = np.exp(-(np.log(above / mode) ** 2) / (2 * spread**2))
        return hump + shelf * special.expit((end - above) / softness) * np.tanh(above / mode) ** 4

    return density


def _d_wave(rng, mass):
    """Two particles with two units of angular momentum, and a dipole form factor."""
    cutoff = mass + rng.uniform(0.4, 1.2)
    return lambda e: 8 * _momentum(e, mass) ** 5 / (1 + (e / cutoff) ** 2) ** 2


def _three_body(rng, mass):
    """A quadratic onset, which levels off and then falls as a running coupling does."""
    reach, coupling = rng.uniform([0.15, 0.2], [0.5, 0.8])

    def density(e):
        above = np.maximum(e - mass, 0)
        return above**2 / (above**2 + reach**2) * (1 + coupling / np.log(np.e + above / reach))

    return density


def _planck(rng, mass):
    """A thermal hump, above which a faint continuum goes on."""
    temperature, level = rng.uniform([0.06, 0.05], [0.2, 0.3])

    def density(e):
        x = np.maximum(e - mass, 0) / temperature
        return x**2 / special.exprel(x) + level * _momentum(e, mass) ** 3

    return density


def _overlapping(rng, mass):
    """Two broad resonances whose amplitudes add."""
    centres = mass + np.cumsum(rng.uniform([0.15, 0.25], [0.35, 0.5]))
    poles, residues = centres * (1 - 1j * rng.uniform(0.12, 0.25, 2)), [1, rng.uniform(0.5, 1.5)]

    def density(e):
        amplitude = poles.imag / (np.asarray(e)[..., None] - poles) @ residues
        return _momentum(e, mass) * np.abs(amplitude) ** 2

    return density


def _heavy_quarks(rng, mass):
    """A free pair in the vector channel, whose threshold is rounded."""
    rounding = rng.uniform(0.01, 0.05)

    def density(e):
        speed = _momentum(mass + rounding * np.logaddexp(0, (e - mass) / rounding), mass)
        return e**2 * speed * (3 - speed**2) * (e > mass / 2)

    return density


TUNED = {
    "plateau": _plateau,
    "rho meson": _rho_meson,
    "second channel": _second_channel,
    "dip": _dip,
    "two Gaussians": _gaussians,
    "semicircle": _semicircle,
    "ripples": _ripples,
    "cusp": _cusp,
    "three peaks": _three_peaks,
    "Coulomb": _coulomb,
    "Flatte": _flatte,
    "shoulder": _shoulder,
}
MOCK = ("resonances", "threshold", "thermal", "narrow", "step")


def continuum(family, seed):
    if family in MOCK:
        return gn.mock.random_spectrum(family, seed=seed)
    rng = np.random.default_rng([seed, 31])
    return gn.mock.Spectrum.continuum((TUNED | HELD_OUT)[family](rng, rng.uniform(0.2, 0.7)))


# These were written after the model was fixed, and nothing was tuned on them.
HELD_OUT = {
    "d-wave": _d_wave,
    "three-body": _three_body,
    "Planck": _planck,
    "overlapping": _overlapping,
    "heavy quarks": _heavy_quarks,
}
