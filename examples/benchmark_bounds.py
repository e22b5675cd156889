"""Certified bounds beside a cold cone solver, and beside the HLT method of lsdensities.

pip install ".[benchmark]" && python examples/benchmark_bounds.py
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import contextlib
import functools
import io
import tempfile
import time

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn
from calibration.convex import cone_maximum
from public_data import path_of

PERIOD, HLT_EPSILON, HLT_OMEGA = 32, 0.2, np.array([0.4, 0.7, 1.0])


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def against_clarabel(energies):
    corr = gn.Correlator(gn.read(path_of("hpqcd/etas.data")), tp=64, tmin=2)
    omega, epsilon = np.linspace(0.2, 1.2, energies), 0.1
    gn.bounds(corr, omega[:2], epsilon, statistics="fermion")
    result, ours = timed(
        lambda: gn.bounds(corr, omega, epsilon, statistics="fermion", progress=False)
    )

    grid, t = np.r_[np.linspace(0, 3, 800), np.geomspace(3.02, 60, 70)], corr.times[:, None]
    root = np.linalg.cholesky(gv.evalcov(corr.data))
    matrix = np.linalg.solve(root, np.exp(-grid * (t - 2)) + np.exp(-grid * (62 - t)))
    lengths, target = np.linalg.norm(matrix, axis=0), np.linalg.solve(root, gv.mean(corr.data))
    gains = result.kernel.damped(grid, omega + 1j * epsilon, "fermion") * np.exp(2 * omega)[:, None]
    solve = functools.partial(
        cone_maximum, matrix / lengths, target, result.chi2_limit**0.5, tolerance=1e-8
    )
    edges, theirs = timed(lambda: [[s * solve(s * g / lengths)[0] for g in gains] for s in (-1, 1)])
    difference = np.abs(edges - np.vstack([result.lower, result.upper])) / (
        result.upper - result.lower
    )
    print(
        f"per edge: bounds {ours / energies * 500:.1f} ms, Clarabel on {len(grid)} points "
        f"{theirs / energies * 500:.0f} ms, {theirs / ours:.0f} times as long; "
        f"the edges differ by {np.median(difference):.2%} of the width in the median"
    )


def hlt(samples, omega, nboot):
    """Values and total errors from lsdensities' own scan of lambda."""
    from lsdensities import InverseProblemWrapper as wrapper
    from lsdensities import abw, core, transform
    from lsdensities.utils import rhoUtils

    # Otherwise it recomputes each integral for every matrix element and every lambda.
    transform.ft_mp = abw.ft_mp = functools.cache(core.ft_mp)
    abw.A0_mp = functools.cache(core.A0_mp)
    picks = np.random.default_rng(0).integers(0, len(samples), (nboot, len(samples)))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        rhoUtils.init_precision(50)
        par = rhoUtils.Inputs()
        vars(par).update(
            time_extent=PERIOD, periodicity="COSH", kerneltype="CAUCHY", logpath=folder
        )
        vars(par).update(sigma=HLT_EPSILON, num_boot=nboot, Ne=len(omega), A0cut=0.1)
        par.assign_values()
        data = rhoUtils.Obs(samples.shape[1], par.tmax, nboot, is_resampled=True)
        data.sample = samples[picks].mean(axis=1)
        data.evaluate()
        data.evaluate_covmatrix()
        data.fill_mp_sample()
        # Its default rules for the plateau, with a scan that covers the decades where it lies.
        scan = wrapper.AlgorithmParameters(lambdaMax=1e4, lambdaStep=2.5e3, lambdaMin=1e-3)
        bundle = rhoUtils.MatrixBundle(data.mpcov, data.mpcentral[0] ** 2)
        solver = wrapper.InverseProblemWrapper(par, scan, bundle, data, omega)
        solver.prepareHLT()
        solver.run()
    # Its Cauchy kernel lacks the 1 / pi.
    return solver.rhoResultHLT / np.pi, solver.rho_quadrature_err_HLT / np.pi


def poisson(energies, omega, epsilon):
    return epsilon / np.pi / ((energies - omega) ** 2 + epsilon**2)


def against_hlt(trials, omega, nboot):
    """Both bound the plain Poisson kernel; HLT cannot use t = 0, which bounds() needs for that."""
    families = [name for name in gn.mock.FAMILIES if name != "staggered"]
    rows = {"bounds, cl = 0.95": [], "HLT, 2 sigma": []}
    for seed in range(trials):
        spectrum = gn.mock.random_spectrum(families[seed % len(families)], seed=seed)
        samples = gn.mock.samples(
            spectrum, range(PERIOD // 2 + 1), tp=PERIOD, noise=1e-3, seed=seed
        )
        truth = poisson(spectrum.energies, omega[:, None], HLT_EPSILON) @ spectrum.weights
        corr = gn.Correlator(samples, tp=PERIOD)
        band, ours = timed(
            functools.partial(gn.bounds, corr, omega, HLT_EPSILON, statistics=None, kernel=poisson)
        )
        (value, error), theirs = timed(functools.partial(hlt, samples, omega, nboot))
        found = [
            (band.lower[0], band.upper[0], ours),
            (value - 2 * error, value + 2 * error, theirs),
        ]
        for row, (lower, upper, seconds) in zip(rows.values(), found, strict=True):
            covered = (lower <= truth) & (truth <= upper)
            row.append(
                [np.full(len(omega), seconds / len(omega)), (upper - lower) / truth, covered]
            )
    for name, row in rows.items():
        seconds, widths, covered = np.hstack(row)
        print(
            f"{name}: {np.median(seconds) * 1e3:.0f} ms per energy, median width "
            f"{np.median(widths):.0%} of the truth, covers {covered.sum():.0f} of {len(covered)}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check the script")
    quick = parser.parse_args().quick
    against_clarabel(2 if quick else 200)
    against_hlt(*((1, HLT_OMEGA[:1], 30) if quick else (14, HLT_OMEGA, 100)))
