"""A vector correlator of light quarks, in GeV: a rho meson and a continuum, or a box's levels."""

import numpy as np

import gvar_nevanlinna as gn

PION, HBARC, AINV, PERIOD = 0.14, 0.19733, 1.73, 96
TIMES = np.arange(PERIOD // 2 + 1)
FINE = np.arange(2 * PION + 0.0005, 12, 0.001)


def perturbative(energy):
    """w(E) for R = 1.7."""
    return 1.7 * energy**2 / (12 * np.pi**2)


def weight(energy):
    opening = np.maximum(1 - (2 * PION / energy) ** 2, 0) ** 1.5
    rho = 0.3 * 0.775**4 / ((energy**2 - 0.775**2) ** 2 + (0.775 * 0.15) ** 2)
    return perturbative(energy) * opening * (rho / 1.7 + 1 / (1 + np.exp((1.3 - energy) / 0.12)))


def levels(box):
    """The energies of two free pions in a box of so many fm. Each takes the weight near it."""
    free = 2 * np.sqrt(PION**2 + (2 * np.pi * HBARC / box) ** 2 * np.arange(1, 800))
    cell = np.searchsorted((free[1:] + free[:-1]) / 2, FINE)
    weights = np.bincount(cell, weight(FINE))
    return np.bincount(cell, weight(FINE) * FINE) / weights, 0.001 * weights


def exact(energies, weights):
    return gn.mock.Spectrum(energies / AINV, weights).correlator(TIMES, tp=PERIOD)


def noise_factor(mean, relative):
    """Early times have that relative error. Later it falls only as two pions' square root does."""
    sdev = relative * (mean + mean[8] * np.exp(-PION / AINV * (TIMES - 8)))
    correlation = 0.98 * 0.9 ** np.abs(TIMES - TIMES[:, None]) + 0.02 * np.eye(len(TIMES))
    return sdev[:, None] * np.linalg.cholesky(correlation)
