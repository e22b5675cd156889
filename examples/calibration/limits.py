"""What is measured of the limit. A case is a family, a level of noise and a seed."""

from dataclasses import replace

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn

from . import shapes
from .cases import Case
from .measure import EPSILON, pulls, quietly, reconstructed

# Even seeds have this lattice, and odd ones the random lattices of the other studies.
STANDARD = {"tp": 64, "tmin": 1, "growth": 0.0, "correlation": 0.9}
SHIFT = 1.5


def case_of(family, noise, seed, spectrum=None):
    spectrum = spectrum or shapes.continuum(family, seed)
    case = replace(Case.numbered(seed), family=family, noise=noise, spectrum=spectrum)
    return case if seed % 2 else replace(case, **STANDARD)


def _energies(case):
    """From 0.1 below the start of the spectrum to 1 above it; then on any peak or step."""
    even = case.omega[2] + np.linspace(-0.1, 1, 23)
    return np.r_[even, case.around_feature] if case.family in ("narrow", "step") else even


def _spec(case, omega, data=None):
    return reconstructed(case.correlator(data), omega, EPSILON, nboot=20)


def _summary(limit, truth):
    usable = ~limit.flagged
    runs = [x[usable[x]] for x in (np.arange(8), np.arange(8, 23), np.arange(23))]
    return {
        "pulls": pulls(limit.rho, truth)[usable],
        "means": [pulls(limit.rho[x].mean(), truth[x].mean()) for x in runs if len(x)],
        "errors": (gv.sdev(limit.rho) / truth.max())[:23][usable[:23]],
        "misses": ((gv.mean(limit.rho) - truth) / truth.max())[:23][usable[:23]],
        "flagged": limit.flagged,
        "not converged": limit.not_converged,
        "has a state": any(x.energy.mean < limit.omega.max() for x in limit.states),
    }


def continuum(cell, **options):
    """The default model, and the linear ones on the same data."""
    case = case_of(*cell)
    if (spec := _spec(case, omega := _energies(case))) is None:
        return None
    truth = case.spectrum.density(omega)
    limit = quietly(gn.extrapolate, spec, **options)
    others = {"matern": {"model": "matern"}, "polynomial": {"model": "polynomial"}}
    found = {name: quietly(gn.extrapolate, spec, **x, **options) for name, x in others.items()}
    return {
        **_summary(limit, truth),
        **{name: pulls(x.rho, truth)[~x.flagged] for name, x in found.items()},
        "matern errors": (gv.sdev(found["matern"].rho) / truth.max())[:23],
    }


def invariance(cell, **options):
    """Changes from another seed, the data's last bit, and another zero of energy."""
    case = case_of(*cell)
    omega, data, spectrum = _energies(case), case.data(), case.spectrum
    heavy = replace(case, spectrum=gn.mock.Spectrum(spectrum.energies + SHIFT, spectrum.weights))
    signs = np.random.default_rng(case.seed).choice([-np.inf, np.inf], len(data))
    rounded = gv.gvar(np.nextafter(gv.mean(data), signs), gv.evalcov(data))
    specs = _spec(case, omega, data), _spec(case, omega, rounded), _spec(heavy, omega + SHIFT)
    if None in specs:
        return None
    first, *others = (quietly(gn.extrapolate, x, **options) for x in specs)
    others.append(quietly(gn.extrapolate, specs[0], seed=1, **options))
    # Where there is no density, the error is a mere bound, far below any that matters.
    kept = ~first.flagged & (gv.sdev(first.rho) > 0.01 * spectrum.density(omega).max())
    found = {}
    for name, other in zip(("last bit", "shift", "seed"), others, strict=True):
        a, b = (x.rho[kept & ~other.flagged] for x in (first, other))
        found[f"{name} value"] = np.abs(gv.mean(a - b)) / gv.sdev(a)
        found[f"{name} error"] = np.abs(gv.sdev(b) / gv.sdev(a) - 1)
    return found


def known_threshold(cell, **options):
    """Near a threshold: knowing nothing, knowing its energy to 2%, and that and its power."""
    family, _, seed = cell
    rng = np.random.default_rng([seed, 32])
    mass = rng.uniform(0.2, 0.7)
    density = shapes.TUNED[family](rng, mass)
    case = case_of(*cell, gn.mock.Spectrum.continuum(density))
    omega = mass + np.linspace(0.01, 0.23, 23)
    if (spec := _spec(case, omega)) is None:
        return None
    power = round(2 * np.log2(density(mass + 2e-6) / density(mass + 1e-6))) / 2
    known = {
        "nothing": {},
        "a GVar": {"threshold": gv.gvar(mass * (1 + 0.02 * rng.normal()), 0.02 * mass)},
        "energy and power": {"threshold": mass, "threshold_power": power},
    }
    found = {}
    for name, given in known.items():
        summary = _summary(quietly(gn.extrapolate, spec, **given, **options), density(omega))
        found |= {name: summary["pulls"], f"{name} errors": summary["errors"][:6]}
    return found


def tower(cell, **options):
    """Two particles in a box, with the weights that tend to a smooth density."""
    rng = np.random.default_rng([cell[2], 33])
    mass, power = rng.uniform(0.1, 0.3), rng.choice([1, 3])
    step = 2 * np.pi * mass / np.exp(rng.uniform(np.log(4), np.log(20)))
    momenta = step * np.arange(rng.uniform(0.2, 1), 1.9 / step)
    energies = 2 * np.hypot(mass, momenta)

    def density(e):
        return np.maximum(1 - (2 * mass / e) ** 2, 0) ** (power / 2)

    weights = density(energies) * 4 * momenta * step / energies
    case = case_of(*cell, gn.mock.Spectrum(energies, weights))
    if (spec := _spec(case, omega := 2 * mass + np.linspace(-0.08, 1.02, 23))) is None:
        return None
    return _summary(quietly(gn.extrapolate, spec, **options), density(omega))


def bound_state(cell, **options):
    """One state below a continuum, in a staggered correlator for every other pair of seeds."""
    rng = np.random.default_rng([cell[2], 34])
    energy, weight = rng.uniform(0.2, 0.6), np.exp(rng.uniform(np.log(0.03), 0))
    start = energy + rng.uniform(0.15, 0.5)
    density = shapes.TUNED["second channel"](rng, start)
    spectrum = gn.mock.Spectrum.continuum(density)
    partners = ([energy + 0.2, energy + 0.8], [0.1, 0.3]) if cell[2] % 4 > 1 else ()
    both = (
        np.r_[energy, spectrum.energies],
        np.r_[weight, spectrum.weights],
        *map(np.array, partners),
    )
    case = case_of(*cell, gn.mock.Spectrum(*both))
    if (spec := _spec(case, omega := np.r_[start + np.linspace(0.05, 1.15, 23), energy])) is None:
        return None
    limit = quietly(gn.extrapolate, spec, **options)
    states = [x for x in limit.states if abs(x.energy.mean - energy) < 0.1]
    return {
        **_summary(limit, density(omega)),
        "flagged": limit.flagged[:-1],
        "found": bool(states) and limit.no_limit[-1],
        "state": [pulls(np.array([x.energy, x.weight]), [energy, weight]) for x in states],
    }
