"""`assume=Physical()` beside the Gaussian processes of fredipy, on the same mock correlators.

    pip install ".[benchmark]" && python examples/benchmark_fredipy.py

fredipy gets whitened data, and the Matern-3/2 process of the most likely size and length.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse

import gvar as gv
import numpy as np
from fredipy import constraints, integrators, kernels, models, operators
from scipy import optimize

import gvar_nevanlinna as gn
from calibration import physical
from calibration.measure import quietly
from calibration.report import coverage, rms, table

FAMILIES = ("resonances", "threshold", "O(3)", "isovector", "Flatte", "Luescher")
WIDTHS = (0.1, 0.0)
# The mock spectra end below this energy.
_TOP, _NODES = 5.0, 400


def gaussian_process(corr, omega):
    """Its means and errors, each with the shape [width, omega]."""
    times, rule = corr.times[:, None], integrators.Riemann_1D(0, _TOP, _NODES)
    nodes, whitener = rule.w.ravel(), np.linalg.inv(np.linalg.cholesky(gv.evalcov(corr.data)))
    decays = np.exp(-times * nodes) + np.exp((times - corr.tp) * nodes)
    # On its principal axes, or rounding would spoil the Cholesky factor for precise data.
    whitener = np.linalg.svd(whitener @ decays, full_matrices=False)[0].T @ whitener

    data = {"x": corr.times, "y": whitener @ gv.mean(corr.data), "cov_y": 1.0}
    given = [
        constraints.LinearEquality(operators.Integral(lambda *_: whitener @ decays, rule), data)
    ]

    def process(logarithms):
        return models.GaussianProcess(kernels.Matern32(*np.exp(logarithms).tolist()), given)

    def cost(logarithms):
        try:
            return -process(logarithms).log_likelihood()
        except np.linalg.LinAlgError:
            return 1e100

    start = min(([x, y] for x in range(-2, 5) for y in (-2.5, -1, 0.5)), key=cost)
    best = process(optimize.minimize(cost, start, method="Nelder-Mead", tol=0.05).x)
    found = []
    mean, covariance = best.predict(np.r_[nodes, omega], full_cov=True)
    smearing = gn.kernels.gaussian()(nodes, omega[:, None], WIDTHS[0]) * rule.dw
    for rows in (np.pad(smearing, [(0, 0), (0, len(omega))]), np.eye(len(mean))[_NODES:]):
        found.append([rows @ mean.ravel(), np.sqrt(np.sum(rows @ covariance * rows, axis=1))])
    return np.swapaxes(found, 0, 1)


def compared(cell, ndraw):
    """Errors and misses over the peak, for each method and width."""
    case, corr, start = physical.prepared(cell)
    omega, spectrum = start + np.linspace(0, 1, 11), case.spectrum
    ours = quietly(gn.estimate, corr, omega, WIDTHS, assume=gn.Physical(ndraw=ndraw))
    smeared = gn.kernels.gaussian()(spectrum.energies, omega[:, None], WIDTHS[0]) @ spectrum.weights
    truths = [smeared] if spectrum.density is None else [smeared, spectrum.density(omega)]
    methods = {"Physical": (gv.mean(ours.value), gv.sdev(ours.value))}
    methods["fredipy"] = gaussian_process(corr, omega)
    return {
        (name, WIDTHS[i]): np.array([errors[i], means[i] - truth])[:, ~ours.flagged[i]]
        / truth.max()
        for name, (means, errors) in methods.items()
        for i, truth in enumerate(truths)
    }


def summary(results, key):
    if not (own := [x[key] for x in results if key in x]):
        return "-"
    errors, misses = np.hstack(own)
    return f"{rms(100 * errors, '.1f')} / {rms(100 * misses, '.1f')} / {coverage(misses / errors)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check the script")
    families, count, ndraw = (
        (FAMILIES[:1], 1, 256) if parser.parse_args().quick else (FAMILIES, 5, 2048)
    )
    keys = [(name, width) for width in WIDTHS for name in ("Physical", "fredipy")]
    for noise in (1e-3, 1e-5):
        # Even seeds have the standard lattice.
        found = {
            family: [
                compared((family, noise, 100_000 + 100 * i + 2 * j), ndraw) for j in range(count)
            ]
            for i, family in enumerate(families)
        }
        found["all"] = [x for each in found.values() for x in each]
        rows = [[family, *(summary(x, key) for key in keys)] for family, x in found.items()]
        title = f"Noise {noise:g}: rms error / rms miss, in percent of the peak / within 2 sigma"
        table(title, ["family", *(f"{name}, width {width:g}" for name, width in keys)], rows)


if __name__ == "__main__":
    main()
