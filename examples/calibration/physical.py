"""What is measured of `assume=Physical()`. A case is a family, a level of noise and a seed."""

from dataclasses import replace

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn

from . import hadrons
from .limits import case_of
from .measure import pulls, quietly

WIDTHS = (0.08, 0.2)
# Above the start of the spectrum, in lattice units.
_ENERGIES = np.linspace(-0.1, 1, 12)
_ENDPOINTS = (0.25, 0.5, 0.75, 1.0)
# Of the greatest true value. Smaller errors are of values that are zero for any purpose.
_NEGLIGIBLE = 1e-7


def prepared(cell):
    """The case, its correlator, and where its spectrum starts."""
    family, _, seed = cell
    case = case_of(*cell, hadrons.spectrum_of(family, seed))
    energies, weights = case.spectrum.energies, case.spectrum.weights
    # A weight that rises as E^2 starts where it shows in the correlator at a moderate time.
    shown = weights * np.exp(-4 * energies)
    order = np.argsort(energies)
    start = energies[order][np.argmax(np.cumsum(shown[order]) > 0.01 * shown.sum())]
    return case, case.correlator(), max(start, 0.15)


def _integrals(start):
    ends = start + np.array(_ENDPOINTS)
    return {
        "inclusive": [
            gn.kernels.inclusive(x, power, smoothing=smoothing)
            for x in ends
            for power, smoothing in ((0, 0.05), (2, 0.0))
        ],
        "sharp": [
            *(gn.kernels.inclusive(x, 1) for x in ends),
            *(gn.kernels.window(high=x) for x in ends),
        ],
    }


def _amplitude(values, truth):
    """The factor on the true shape, by a correlated fit."""
    weights = np.linalg.solve(gv.evalcov(values), truth)
    return weights @ values / (weights @ truth)


def _further_steps(values, truth):
    """What a user makes of the narrow Gaussians next."""
    thirds = np.split(np.arange(len(truth)), 3)
    fitted = [slice(1, None, 2), slice(2, None, 3), slice(1, 6)]
    return {
        "differences": pulls(np.diff(values), np.diff(truth)),
        "sums": np.array([pulls(values[x].sum(), truth[x].sum()) for x in (*thirds, slice(None))]),
        "fits": np.array([pulls(_amplitude(values[x], truth[x]), 1) for x in fitted]),
    }


def smeared(cell, **options):
    """Pulls, and the errors over the default's. Flagged values count too."""
    (case, corr, start), assume = prepared(cell), gn.Physical(**options)
    omega, states = start + _ENERGIES, (case.spectrum.energies, case.spectrum.weights)
    try:
        peaks = quietly(gn.estimate, corr, omega, WIDTHS, assume=assume)
    except gn.PositivityError:
        return None
    except gn.DataError:
        return {"contradicted": True}
    truth = peaks.smear(*states)
    found = {"contradicted": False, "flagged": peaks.flagged}
    for row, width in enumerate(WIDTHS):
        values, name = peaks.value[row], f"Gaussian {width}"
        is_kept = gv.sdev(values) > _NEGLIGIBLE * truth[row].max()
        found[name] = pulls(values, truth[row])[is_kept]
        found[f"{name} ratio"] = gv.sdev(values) / peaks.default_error[row]
    for name, kernels in _integrals(start).items():
        each = quietly(gn.estimate, corr, kernel=kernels, assume=assume)
        found[name] = np.array([pulls(x.value, x.smear(*states)) for x in each])
        found[f"{name} ratio"] = np.array([x.value.sdev / x.default_error for x in each])
    return found | _further_steps(peaks.value[0], truth[0]) | _limit(case, corr, omega, assume)


def _limit(case, corr, omega, assume):
    """Its points, a Gaussian that is summed over them, and a dispersion integral."""
    spectrum, dense = case.spectrum, np.arange(0.01, omega[-1] + 0.5, 0.01)
    if spectrum.density is None:
        return {}
    limit = quietly(gn.estimate, corr, dense, 0, assume=assume)
    values, is_usable, found = limit.value[0], ~limit.flagged[0], {}
    if is_usable.all():
        rows = gn.kernels.gaussian()(dense, omega[:, None], 0.1) * 0.01
        truth = gn.kernels.gaussian()(spectrum.energies, omega[:, None], 0.1) @ spectrum.weights
        found["sum over the limit"] = pulls(rows @ values, truth)[1:]
    if case.family in hadrons.WITH_STATES:
        return found
    is_usable &= (omega[0] <= dense) & (dense <= omega[-1]) & (np.arange(len(dense)) % 5 == 0)
    truth = spectrum.density(dense)
    inside = omega[2:]
    real = quietly(gn.estimate, corr, inside, 0, kernel=_dispersive, assume=assume)
    return found | {
        "limit": pulls(values, truth)[is_usable],
        "limit error": gv.sdev(values[is_usable]) / truth[dense <= omega[-1]].max(),
        "dispersion": pulls(real.value, _principal_value(spectrum, inside))[~real.flagged],
    }


def _dispersive(energies, omega, epsilon):
    return (np.exp(-((energies - omega) ** 2)) / (energies - omega - 1j * epsilon)).real


def _principal_value(spectrum, omega):
    offsets = (np.arange(20_000) + 0.5) * 2e-4
    above, below = (np.maximum(omega[:, None] + x, 1e-9) for x in (offsets, -offsets))
    odd = spectrum.density(above) * (above < spectrum.energies.max()) - spectrum.density(below)
    return odd @ (np.exp(-(offsets**2)) / offsets * 2e-4)


def another_seed(cell, **options):
    """How far errors and values move."""
    _, corr, start = prepared(cell)
    points = start + _ENERGIES[1:], (0, *WIDTHS)
    try:
        first, second = (
            quietly(gn.estimate, corr, *points, assume=gn.Physical(seed=x, **options))
            for x in (0, 1)
        )
    except gn.PositivityError:
        return None
    # Where there is no density, the error is a mere bound, far below any that matters.
    is_usable = gv.sdev(first.value) > 0.01 * gv.sdev(first.value).max(axis=1, keepdims=True)
    is_usable, found = is_usable & ~(first.flagged | second.flagged), {}
    for name, rows in (("limit", slice(1)), ("smeared", slice(1, None))):
        a, b = (x.value[rows][is_usable[rows]] for x in (first, second))
        found[f"{name} error"] = np.abs(gv.sdev(b) / gv.sdev(a) - 1)
        found[f"{name} value"] = np.abs(gv.mean(b - a)) / gv.sdev(a)
    return found


def averaged(cell, **options):
    """The mean of six ensembles of one spectrum, from separate calls and with `same_spectrum`."""
    (case, _, start), assume = prepared(cell), gn.Physical(**options)
    each = {i: replace(case, seed=case.seed + 10**6 * i).correlator() for i in range(6)}
    points, found = (start + _ENERGIES[1:], WIDTHS), {}
    for name, is_same in (("separate calls", False), ("same_spectrum", True)):
        try:
            results = quietly(gn.estimate, each, *points, assume=assume, same_spectrum=is_same)
        except gn.PositivityError:
            return None
        values = np.array([x.value for x in results.values()])
        truth = results[0].smear(case.spectrum.energies, case.spectrum.weights)
        found[f"{name}, mean"] = pulls(values.mean(axis=0), truth)
        found[f"{name}, difference"] = pulls(values[0] - values[1], 0)
    return found


def with_asymptotic(cell, **options):
    """Channels whose weight ends as the square of the energy, with that shape and without."""
    (case, corr, start), found = prepared(cell), {}
    for name, shape in (("without", None), ("with", np.square)):
        assume = gn.Physical(asymptotic=shape, **options)
        try:
            peaks = quietly(gn.estimate, corr, start + 2 * _ENERGIES[2:], WIDTHS, assume=assume)
        except gn.PositivityError:
            return None
        except gn.DataError:
            return {"contradicted": True}
        found[name] = peaks.value
    truth = peaks.smear(case.spectrum.energies, case.spectrum.weights)
    ratio = gv.sdev(found["with"]) / gv.sdev(found["without"])
    return {"contradicted": False, "pulls": pulls(found["with"], truth), "ratio": ratio}
