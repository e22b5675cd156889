"""Spectra, formulas and helpers that many tests use. The formulas are written out afresh."""

import importlib.util
import os
import warnings
from pathlib import Path

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
import public_data

ROOT = Path(__file__).resolve().parent.parent
SHARED = public_data.FOLDER
OMEGA = np.linspace(0.3, 1.2, 10)
EPSILON = np.geomspace(0.05, 0.4, 5)
SIGNS = {"fermion": 1, "boson": -1}


def two_peaks(energy):
    return np.exp(-((energy - 0.5) ** 2) / 0.03) + 0.7 * np.exp(-((energy - 1.1) ** 2) / 0.1)


TWO_PEAKS = gn.mock.Spectrum.continuum(two_peaks)


def known_miss(parameter, reason):
    """A case that is known to miss its target. It still runs, and its miss is reported."""
    return pytest.param(parameter, marks=pytest.mark.xfail(reason=reason, raises=AssertionError))


def skip_unless(condition, reason):
    """CI has everything, so there a skip is a failure."""
    if not condition:
        (pytest.fail if os.environ.get("GVAR_NEVANLINNA_NO_SKIPS") else pytest.skip)(reason)


def require_module(name):
    skip_unless(importlib.util.find_spec(name), f"{name} is not installed")


def smeared(energies, weights, omega, epsilon, statistics, *, tp, tmin):
    """The defining formula; shape [epsilon, omega]. GVars are allowed."""
    sign, energy = SIGNS[statistics], np.asarray(energies)
    omega, epsilon = np.asarray(omega)[:, None], np.asarray(epsilon)[:, None, None]
    thermal = 1 if tp is None else 1 + sign * np.exp(-abs(tp) * energy)
    near, far = (epsilon / np.pi / ((omega + x) ** 2 + epsilon**2) for x in (-energy, energy))
    return thermal * np.exp(-(energy - omega) * tmin) * (near + sign * far) @ np.asarray(weights)


def true_density(spectrum, spec, statistics):
    corr = spec.data
    arguments = (spectrum.energies, spectrum.weights, spec.omega, spec.epsilon, statistics)
    return smeared(*arguments, tp=corr.tp, tmin=corr.tmin)


def green(energies, residues, z, statistics):
    """G(z) of a symmetric spectrum."""
    z = np.asarray(z)[..., None]
    return (1 / (energies - z) + SIGNS[statistics] / (-energies - z)) @ residues


def matsubara_frequencies(beta, count, statistics):
    return np.pi * (2 * np.arange(count) + (1 if statistics == "fermion" else 2)) / beta


def pulls(values, truth):
    difference = np.asarray(values) - truth
    return np.abs(gv.mean(difference)) / gv.sdev(difference)


def largest_pull(spectrum, spec):
    return max(
        pulls(density.rho, true_density(spectrum, spec, name)).max()
        for name, density in spec.densities.items()
    )


def budget_total(value, sources):
    return np.sqrt(sum(value.partialvar(source) for source in sources.values()))


def shifted(gvars, shift):
    return gv.gvar(gv.mean(gvars) + shift, gv.evalcov(gvars))


def quick_limit(spec, **options):
    """From so few draws that they may not converge."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The sampler has not converged")
        return gn.extrapolate(spec, ndraw=256, **options)


def assert_same(values, others, tolerance=1e-6):
    """The very same GVars, to that fraction of their errors."""
    difference = np.asarray(values) - others
    assert np.all(np.abs(gv.mean(difference)) + gv.sdev(difference) <= tolerance * gv.sdev(others))
