"""Every kind of input, with every kind of knowledge, through every verb. Only public names.

    python tests/reference/cases.py

writes numbers.json. Do that only for a change that is meant to move results, and say which moved.
"""

import json
import sys
import warnings
from pathlib import Path

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn

NUMBERS = Path(__file__).with_name("numbers.json")
OMEGA, EPSILON = np.array([0.5, 0.9]), np.array([0.1, 0.2, 0.4])
# A state, then a continuum of height 2 from 0.7 to 1.7.
ENERGIES = np.r_[0.4, np.linspace(0.7025, 1.6975, 200)]
WEIGHTS = np.r_[1.0, np.full(200, 0.01)]
PERIOD = 24


def decays(times, weights=WEIGHTS, shift=0.0):
    return np.exp(-np.outer(times, ENERGIES + shift)) @ weights


def periodic(times, sign=1, **options):
    return decays(times, **options) + sign * decays(PERIOD - times, **options)


def noisy(exact, size=None, seed=0):
    index, sdev = np.arange(len(exact)), 1e-3 * np.abs(exact if size is None else size)
    covariance = 0.6 ** np.abs(index - index[:, None]) * np.outer(sdev, sdev)
    noise = np.linalg.cholesky(covariance) @ np.random.RandomState(seed).normal(size=len(exact))
    return gv.gvar(exact + noise, covariance)


def sampled(exact, size, count=120):
    return exact + 0.01 * size * np.random.RandomState(1).normal(size=(count, *exact.shape))


def scaled():
    data = noisy(decays(np.arange(12))) * gv.gvar("1.00(2)")
    return gn.Correlator(data, tp=None, tmin=1, ainv=gv.gvar("1.00(1)"))


def staggered():
    t = np.arange(13)
    exact = periodic(t) - 0.3 * (-1.0) ** t * periodic(t, shift=0.3)
    return gn.Correlator(noisy(exact, periodic(t)), tp=PERIOD, tmin=2, s=(1, -1))


def towers(sign, order=1, **options):
    t = np.arange(1, PERIOD)
    parts = decays(t)[::order], 0.7 * decays(PERIOD - t, shift=0.1)[::order]
    data = noisy(parts[0] + sign * parts[1], sum(parts))
    return gn.Correlator(data, tp=PERIOD, tdata=t, backward=sign, **options)


def dense():
    t = np.linspace(0, PERIOD / 2, 700)
    exact = periodic(t)
    data = gv.gvar(exact * np.random.RandomState(2).normal(1, 3e-3, len(t)), 3e-3 * exact)
    return gn.Correlator(data, tp=float(PERIOD), tdata=t)


def matrix():
    t, overlaps = np.arange(1, 9), np.c_[np.ones(len(ENERGIES)), np.cos(3 * ENERGIES - 1)]
    exact = np.einsum("ts,sa,sb->tab", np.exp(-np.outer(t, ENERGIES)) * WEIGHTS, overlaps, overlaps)
    return gn.MatrixCorrelator(sampled(exact, decays(t)[:, None, None], 200), tp=None, tdata=t)


def matsubara(statistics, seed=0):
    sign = 1 if statistics == "fermion" else -1
    w = np.pi * np.arange(sign > 0, 20, 2)[:, None] / PERIOD
    residues = 2 * (w if sign > 0 else ENERGIES) * (1 + sign * np.exp(-PERIOD * ENERGIES))
    values = noisy(residues / (w**2 + ENERGIES**2) @ WEIGHTS, seed=seed)
    return gn.Matsubara(w[:, 0], values, statistics, beta=PERIOD)


def whole_matsubara():
    w = np.pi * np.arange(1, 16, 2) / PERIOD
    green = 1 / (np.r_[ENERGIES, -ENERGIES] - 1j * w[:, None]) @ np.r_[WEIGHTS, WEIGHTS / 2]
    parts = [noisy(x, np.abs(green), seed) for seed, x in enumerate((green.real, green.imag))]
    return gn.Matsubara(w, parts, "fermion", beta=PERIOD, whole_axis=True)


HALF = np.arange(13)
INPUTS = {
    "periodic": lambda: gn.Correlator(noisy(periodic(HALF)), tp=PERIOD),
    "scaled": scaled,
    "antiperiodic": lambda: gn.Correlator(noisy(periodic(HALF[:-1], -1)), tp=-PERIOD, tmin=1),
    "samples": lambda: gn.Correlator(
        sampled(periodic(HALF), periodic(HALF), 30), tp=PERIOD, tmin=1, svdcut=-0.1, binsize=1
    ),
    "offset": lambda: gn.Correlator(
        noisy(decays(HALF, shift=-0.5)), tp=None, tmin=1, offset=gv.gvar("0.500(5)")
    ),
    "dense": dense,
    "staggered": staggered,
    "baryon": lambda: towers(-1),
    "reversed": lambda: towers(1, -1).reversed(),
    "whole axis": lambda: towers(1, whole_axis=True),
    "signed": lambda: gn.Correlator(noisy(periodic(HALF)), tp=PERIOD, tmin=1, signed=True),
    "diagonal": lambda: matrix()[0, 0],
    "off-diagonal": lambda: matrix()[0, 1],
    "boson": lambda: matsubara("boson"),
    "pair": lambda: [matsubara("fermion"), matsubara("boson", 1)],
    "whole matsubara": whole_matsubara,
}
KNOWLEDGE = {
    "none": lambda: {},
    "limits": lambda: {"emin": gv.gvar("0.30(1)"), "emax": 2.5},
    "integral": lambda: {
        "constraints": [
            gn.Constraint(kernel=gn.kernels.window(0.2, 0.6), value=gv.gvar(0.9, 0.2)),
            gn.Constraint(kernel=lambda e: np.exp(-3 * e * e), value=gv.gvar(0.8, 0.4)),
        ]
    },
    "green": lambda: {
        "constraints": [gn.Constraint(z=0.9 + 0.2j, statistics="fermion", imag=gv.gvar(3, 2))]
    },
    "states": lambda: {
        "constraints": [gn.KnownStates([gv.gvar(0.4, 0.005)], [gv.gvar(1, 0.05)], below=0.6)]
    },
    "range": lambda: {
        "constraints": [gn.DensityRange(0, lambda e: 2 + e, start=0.8)],
    },
}


def _reconstruct(data, options):
    spec = gn.reconstruct(data, OMEGA, EPSILON, nboot=24, **options)
    values = np.hstack([x.rho[1] for x in spec.densities.values()])
    return values, spec.sources, [x.upper[1] for x in spec.densities.values()]


def _estimate(data, options):
    kernels = ["gaussian", gn.kernels.window(0.3, 1.0), lambda e: np.exp(-4 * e * e)]
    found = gn.estimate(data, OMEGA, 0.2, kernel=kernels, **options)
    values = np.hstack([np.ravel(x.value) for x in found])
    return values, found[0].sources, [np.ravel(x.lower) for x in found]


def _bounds(data, options):
    found = gn.bounds(data, OMEGA, 0.2, statistics="fermion", **options)
    edges = np.r_[found.lower_edge.gvars[0], found.upper_edge.gvars[0]]
    return edges[np.isfinite(gv.mean(edges))], found.sources, [found.chi2_limit]


def _extrapolate(data, options):
    spec = gn.reconstruct(data, OMEGA, EPSILON, nboot=24, **options)
    limit = gn.extrapolate(spec, ndraw=256)
    return limit.rho, limit.sources, [limit.flagged]


def _fourier(data, options):
    if options or not isinstance(data, gn.Correlator):
        raise ValueError("fourier takes a correlator alone")
    found = data.fourier("fermion")
    return found.values[:3], found.sources, [found.frequencies[:3]]


VERBS = {
    "reconstruct": _reconstruct,
    "estimate": _estimate,
    "bounds": _bounds,
    "fourier": _fourier,
    "extrapolate": _extrapolate,
}


def numbers(kind, knowledge, verbs=tuple(VERBS)):
    """For each verb; with the correlations of its values with those of the first call."""
    data, options, found, first = INPUTS[kind](), KNOWLEDGE[knowledge](), {}, None
    if "emin" in options and kind.startswith("whole"):
        options["emin"] -= 2.8
    for verb in verbs:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", gn.ReliabilityWarning)
                values, sources, floats = VERBS[verb](data, options)
        except ValueError as error:
            found[verb] = type(error).__name__
            continue
        first = values[:2] if first is None else first
        sdev = np.maximum(gv.sdev(values), 1e-300)
        covariance = gv.evalcov(np.r_[values, first])[: len(values), len(values) :]
        found[verb] = {
            "mean": gv.mean(values).tolist(),
            "sdev": sdev.tolist(),
            "correlation": (covariance / np.outer(sdev, gv.sdev(first))).ravel().tolist(),
            "budget": {tag: values[-1].partialsdev(x) / sdev[-1] for tag, x in sources.items()},
            "floats": np.hstack(floats).astype(float).tolist(),
        }
    return found


def across_correlators():
    """Correlations between like correlators, and between ensembles of one spectrum."""
    data = {
        x: gn.Correlator(noisy(periodic(HALF), x * periodic(HALF), x), tp=PERIOD) for x in (1, 9)
    }
    return {
        str(same): gv.evalcorr(
            np.hstack(
                [x.value[0] for x in gn.estimate(data, OMEGA, 0.2, same_spectrum=same).values()]
            )
        )[:2, 2:].tolist()
        for same in (False, True)
    }


if __name__ == "__main__":
    written = {"across correlators": across_correlators()}
    for name in INPUTS:
        for known in KNOWLEDGE:
            gv.switch_gvar()
            written[f"{name}, {known}"] = numbers(name, known)
    rounded = json.loads(json.dumps(written), parse_float=lambda x: float(f"{float(x):.8g}"))
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(x)}" for key, x in rounded.items())
    Path(sys.argv[1] if sys.argv[1:] else NUMBERS).write_text(f"{{\n{lines}\n}}\n")
