"""The flattest spectrum that fits the data, by maximum entropy.

It is no estimate, and has no error. It shows where the data call for a peak or an edge.
"""

import numpy as np
from scipy import linalg

from .._support.types import Floats
from ..spectra.fit import PositiveFit

# Of chi^2 over its least. Less lets noise make peaks; more flattens real ones.
_RISE = 6.0
# By which the entropy's weight falls at each stage. Larger saves stages, and slows each.
_COOLING = 4.0
# Higher keeps energies that can hold no visible weight, and they stall Newton's method.
_EXCLUDED = 1e3
# More follow narrower bumps, and slow each step.
_ENERGIES = 200
# Caps the Newton steps. Stopping early gives a flatter spectrum.
_STEPS = 400


def flattest(fit: PositiveFit) -> tuple[Floats, Floats]:
    """Energies, and the damped density of the normal tower at them."""
    basis = fit.design.basis
    unit = basis.energy_unit
    finer = unit * np.geomspace(0.05, 2.5, _ENERGIES)
    fit, _ = fit.extended(finer[(finer > basis.emin) & (finer < basis.emax)])
    # Flat where the data locate weight, and with some room for what they do not locate.
    x = np.minimum(fit.design.energies / unit, 16)
    towers = [fit.design.towers == tower for tower in range(basis.towers)]
    is_backward = fit.design.towers > basis.oscillates
    last = (basis.lattice_period - basis.members[-1]) * basis.spacing if basis.backward else 0.0
    cells = np.hstack([np.gradient(fit.design.energies[own]) for own in towers])
    level = (
        np.minimum(cells / unit, 1)
        * np.exp(-x * unit * np.where(is_backward, last, basis.kernel.damping))
        / (1 + (x / 3) ** 4)
    )
    level += level.sum() * (1e-7 * (x > 3) + 1e-3 * (x == 16) / max(1, np.sum(x == 16)) + 1e-200)
    total = np.sum(fit.best.amounts / fit.design.lengths[fit.best.states])
    weights = _maximum_entropy(fit, level * total / level.sum()) if total else 0 * level
    return fit.grid(), (weights / cells)[towers[0]]


def _maximum_entropy(fit: PositiveFit, level: Floats) -> Floats:
    """Weights [column] of the form level exp(dual . column), which are damped as the fit's are."""
    target, result = fit.target, np.zeros(len(level))
    # Far below the first state of a long lattice, one column alone would exceed the data.
    is_open = level * fit.design.lengths < _EXCLUDED * np.linalg.norm(target)
    is_open[fit.best.states[fit.best.amounts > 1e-3 * fit.best.amounts.max()]] = True
    scale = level.sum()
    matrix = (fit.design.matrix * fit.design.lengths)[:, is_open] * scale
    level = level[is_open] / scale
    logs, dual, unit = np.log(level), np.zeros(len(target)), np.eye(len(target))
    negligible = logs - 14
    weight = float(np.sum((matrix * np.sqrt(level)) ** 2))
    best = (np.inf, level)
    for _ in range(_STEPS):
        if logs.max() > 100:  # it has run away, and the best so far must do
            break
        weights = np.exp(logs)
        residual = matrix @ weights - target
        best = min(best, (residual @ residual, weights), key=lambda x: x[0])
        if best[0] < fit.best.chi2[0] + _RISE:
            break
        root = np.linalg.qr(np.vstack([(matrix * np.sqrt(weights)).T, weight**0.5 * unit]), "r")
        step = -linalg.cho_solve((root, False), residual + weight * dual, check_finite=False)
        change = step @ matrix
        # No weight may grow by more than a factor e, unless it stays negligible.
        share = 1 / max(1, np.max(change / np.maximum(1, negligible - logs)))
        dual, logs = dual + share * step, logs + share * change
        if (
            share == 1
            and np.linalg.norm(residual + weight * (dual - step)) < np.linalg.norm(residual) / 2
        ):
            weight /= _COOLING
    result[is_open] = best[1] * scale
    return result
