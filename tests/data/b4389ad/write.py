"""How the files beside this one were made. Never rewrite them.

    git archive b4389ad | tar -x -C OLD && PYTHONPATH=OLD python write.py

Each `NAME.h5` is from `gn.save`, `NAME.dump` from `gv.dump`, and `NAME.json` holds what that
release said of the same results, as floats and text.
"""

import json
import pickle
import warnings
from pathlib import Path

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn

OMEGA, EPSILON = np.array([0.5, 0.9]), np.array([0.1, 0.2, 0.4])


def gvars_of(result):
    """The GVars of any result or input, from its documented attributes."""
    if hasattr(result, "densities"):
        parts = [*result.densities.values(), result.data, *result.constraints]
    elif hasattr(result, "upper_edge"):
        parts = [result.lower_edge.gvars, result.upper_edge.gvars, result.data]
    elif isinstance(result, gn.Constraint):
        parts = [x for x in (result.real, result.imag) if x is not None]
    elif isinstance(result, gn.Correlator):
        parts = [result.data, *([result.ainv] if isinstance(result.ainv, gv.GVar) else [])]
    elif isinstance(result, gn.Matsubara):
        parts = [result.values]
    elif hasattr(result, "rho"):
        parts = [result.rho]
    elif hasattr(result, "keys"):
        parts = list(result.values())
    elif isinstance(result, tuple | list):
        parts = result
    else:
        return np.ravel(result)
    return np.hstack([gvars_of(part) for part in parts])


def summary(results):
    values = gvars_of(results)
    probes = np.random.RandomState(0).normal(size=(len(values), 4))
    return {
        "mean": gv.mean(values).tolist(),
        "sdev": gv.sdev(values).tolist(),
        "correlation": (gv.evalcorr(values) @ probes).tolist(),
        "budgets": {
            name: {tag: gvars_of(x)[1].partialsdev(source) for tag, source in x.sources.items()}
            for name, x in results.items()
            if hasattr(x, "sources")
        },
    }


def _smooth(**options):
    spectrum = gn.mock.random_spectrum("resonances", mass=0.3)
    return gn.mock.gaussian_data(spectrum, range(9), tp=16, **options)


def _analysis(corr, unit=1.0, **options):
    spec = gn.reconstruct(corr, unit * OMEGA, unit * EPSILON, nboot=24, seed=3, **options)
    return {"spec": spec, "limit": gn.extrapolate(spec)}


def plain():
    data = _smooth()
    corr = gn.Correlator(data, tp=16, tmin=1, datatag="pion/1")
    results = _analysis(corr)
    return {
        **results,
        "bounds": gn.bounds(corr, OMEGA, 0.2, statistics="boson"),
        "open bounds": gn.bounds(corr, 0.5, 0.2, statistics="fermion", damped=False),
        "polynomial": gn.extrapolate(
            results["spec"], model="polynomial", prior={"a": gv.gvar(["1(2)", "0(9)", "0(30)"])}
        ),
        "density": results["spec"].boson,
        "mine": data[3] ** 2,
    }


def staggered():
    rows = gn.mock.samples(gn.mock.random_spectrum("staggered"), range(16), tp=16, nconfig=80)
    options = {"s": (1, -1), "svdcut": 0.03, "binsize": 2, "ainv": gv.gvar("2.00(2)")}
    corr = gn.Correlator(rows, tp=16, tmin=2, **options)
    return {
        **_analysis(corr, 2.0),
        "bounds": gn.bounds(corr, 1.0, 0.4, statistics="fermion", kernel="gaussian"),
        "window": gn.bounds(corr, statistics=None, kernel=lambda e: np.exp(-3 * e), emax=9),
        "corr": corr,
    }


def spline():
    corr = gn.Correlator(_smooth(noise=1e-4), tp=16, ainv=1.5)
    return {
        **_analysis(corr, 1.5, method="spline", boson_map="sqrt", nodes={"boson": 2}),
        "fourier": corr.fourier("fermion", method="spline", nboot=24),
    }


def constraints():
    corr = gn.Correlator(_smooth(seed=1), tp=16)
    known = [gn.Constraint(z=0.6 + 0.2j, statistics="boson", imag=gv.gvar(2.5, 1.5))]
    pair = [corr.fourier(name, nboot=24) for name in ("fermion", "boson")]
    w = np.pi * np.arange(1, 12, 2) / 16
    exact = 2 * w / (w**2 + 0.25) + 2 * w / (w**2 + 1)
    given = gn.Matsubara(w, gv.gvar(exact, 1e-4 * exact), "fermion", beta=16.0, nconfig=np.inf)
    return {
        **_analysis(corr, constraints=known),
        "pair": _analysis(pair)["spec"],
        "given": _analysis(given)["spec"],
        "step": gn.bounds(given, 0.7, 0.1, statistics=None, kernel="step"),
    }


def channels():
    spectrum = gn.mock.random_spectrum("tower")
    rows = [gn.mock.samples(spectrum, range(8), tp=None, nconfig=60, seed=x) for x in (0, 1)]
    data = gn.mock.gaussian_data(spectrum, range(8), tp=-16, correlation=0.97)
    corrs = {
        "a": gn.Correlator(rows[0], tp=None, datatag="a"),
        "b": gn.Correlator(rows[0] + rows[1], tp=None, tdata=range(8), tmax=6, datatag="b"),
        "c": gn.Correlator(gv.gvar(gv.mean(data), gv.sdev(data)), tp=-16, datatag="c"),
    }
    return {
        **gn.reconstruct(corrs, OMEGA, EPSILON, nboot=24),
        "exact": gn.extrapolate(_interpolant(), omega=OMEGA, epsilon=EPSILON, length=[0.3]),
    }


def _interpolant():
    z, energies = 1j * np.pi * np.arange(1, 16, 2) / 16, np.linspace(0.3, 1.5, 40)
    return gn.Interpolant(
        z, np.mean(2 * z[:, None] / (energies**2 - z[:, None] ** 2), 1), "fermion"
    )


def parts(results):
    """What results hand out, stored on its own."""
    spec, limit = results["spec"], results["limit"]
    return {
        "samples": spec.fermion.samples,
        "edge": results["bounds"].upper_edge,
        "positivity": spec.positivity,
        "kernel": spec.kernel,
        "model": limit.model,
        "smeared": limit.smeared,
        "constraint": gn.Constraint(z=0.2j, statistics="fermion", imag=gv.gvar(1, 0.1)),
    }


def only_pickled(results):
    """What `gv.dump` took, and `save` did not."""
    spec = results["spec"]
    return {
        "interpolant": _interpolant(),
        "wertevorrat": _interpolant().wertevorrat(0.5 + 0.1j),
        "spectrum": gn.mock.Spectrum(np.array([0.5]), np.array([2.0])),
        "closure": gn.mock.closure_test(spec.data, 0.5, 0.2, trials=1, nboot=20),
        "multifitter": gn.ExtrapolationModel("x", spec, 0.5, limit="w"),
        "fit": results["limit"].fits[0],
        "error": gn.PositivityError("text"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(__file__).parent
    for make in (plain, staggered, spline, constraints, channels):
        made, name = make(), make.__name__
        gn.save(folder / f"{name}.h5", made)
        gv.dump(made, str(folder / f"{name}.dump"))
        (folder / f"{name}.json").write_text(json.dumps(summary(made)) + "\n")
        if make is plain:
            gn.save(folder / "parts.h5", parts(made))
            gv.dump({**parts(made), **only_pickled(made)}, str(folder / "parts.dump"))
            (folder / "plain.pickle").write_bytes(pickle.dumps(made))
