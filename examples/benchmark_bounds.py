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
import tracemalloc
from dataclasses import replace

import gvar as gv
import h5py
import numpy as np
from scipy import stats

import gvar_nevanlinna as gn
import sp4
from calibration import signed
from calibration.convex import cone_maximum, matrix_maximum
from calibration.towers import matrix_design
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


def _matrix(operators, times):
    """Mock samples with two states more than operators."""
    rng, t = np.random.default_rng(0), np.arange(1, times + 1)[:, None]
    energies, overlaps = (
        0.3 * np.arange(1, operators + 3),
        rng.normal(size=(operators + 2, operators)),
    )
    exact = np.einsum("ts,sa,sb->tab", np.exp(-t * energies), overlaps, overlaps)
    noise = 0.05 * np.exp(-0.3 * t[..., None]) * rng.normal(size=(2000, *exact.shape))
    return gn.MatrixCorrelator(exact + noise, tp=None, tdata=t[:, 0])


def matrix_against_clarabel(energies):
    with h5py.File(path_of("hpqcd/etab.h5")) as file:
        data = {key: file[key][()] for key in file}
    options = {"keyfmt": "1s0.{s1}{s2}", "srcs": "lg", "tdata": range(1, 24), "tmax": 8}
    matrix, omega = gn.MatrixCorrelator(data, tp=None, **options), np.linspace(0.5, 1.1, energies)
    result, ours = timed(lambda: gn.bounds(matrix[0, 1], omega, 0.2, kernel="gaussian"))
    grid = np.r_[np.arange(0, 3, 0.01), np.geomspace(3, 15, 20)]
    solve = functools.partial(matrix_maximum, *matrix_design(matrix, grid), result.chi2_limit**0.5)
    gains = np.kron(stats.norm.pdf(grid, omega[:, None], 0.2), [0, 1, 0])
    edges, theirs = timed(lambda: [[g @ solve(s * g)[0] for g in gains] for s in (-1, 1)])
    difference = np.abs(edges - np.r_[result.lower, result.upper]) / (result.upper - result.lower)
    print(
        f"per 2 x 2 edge: bounds {ours / energies * 500:.1f} ms, Clarabel on {len(grid)} points "
        f"{theirs / energies * 500:.0f} ms, {theirs / ours:.1f} times as long; "
        f"the edges differ by at most {difference.max():.2%} of the width"
    )


def matrix_growth(sizes):
    """At 8 times. Memory is the peak of Python's allocations."""
    for size in sizes:
        element = _matrix(size, 8)[0, 1]
        tracemalloc.start()
        proven = timed(functools.partial(gn.bounds, element, 0.6, 0.2, kernel="gaussian"))[1]
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{size} x {size}: bounds {proven:.2f} s and {peak:.0f} MB")


def against_hlt_on_sp4(count, nboot):
    """The authors' Gaussian, at some of their energies, on the pseudoscalar channel."""
    omega, width = sp4.beside_hlt("g5")[0][1 : 1 + count], sp4.CHANNELS["g5"][0]
    rows = gn.read(path_of("sp4/corr_g5_fund_N40_N40.txt"))
    folded = (rows + np.roll(rows[:, ::-1], 1, axis=1))[:, :33] / 2
    kernel = gn.kernels.gaussian(positive=True)
    found, ours = timed(lambda: gn.estimate(sp4.correlator("g5"), omega, width, kernel=kernel))
    (_, error), theirs = timed(lambda: hlt(folded, omega, nboot, 64, "HALFNORMGAUSS", width))
    print(
        f"Sp(4), {count} energies: estimate {ours:.2f} s, HLT {theirs:.0f} s, {theirs / ours:.0f} "
        f"times as long; our error is {np.median(gv.sdev(found.value) / error):.2f} of HLT's"
    )


def hlt(samples, omega, nboot, period, kernel="CAUCHY", width=HLT_EPSILON, digits=50):
    """Values and total errors from lsdensities' own scan of lambda."""
    from lsdensities import InverseProblemWrapper as wrapper
    from lsdensities import abw, core, transform
    from lsdensities.utils import rhoUtils

    # Otherwise it recomputes each integral for every matrix element and every lambda.
    transform.ft_mp = abw.ft_mp = functools.cache(core.ft_mp)
    abw.A0_mp = functools.cache(core.A0_mp)
    picks = np.random.default_rng(0).integers(0, len(samples), (nboot, len(samples)))
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        rhoUtils.init_precision(digits)
        par = rhoUtils.Inputs()
        vars(par).update(time_extent=period, periodicity="COSH", kerneltype=kernel, logpath=folder)
        vars(par).update(sigma=width, num_boot=nboot, Ne=len(omega), A0cut=0.1)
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
    norm = np.pi if kernel == "CAUCHY" else 1  # its Cauchy kernel lacks the 1 / pi
    return solver.rhoResultHLT / norm, solver.rho_quadrature_err_HLT / norm


def poisson(energies, omega, epsilon):
    return epsilon / np.pi / ((energies - omega) ** 2 + epsilon**2)


def against_hlt(trials, omega, nboot, period=PERIOD, digits=50):
    """Both bound the plain Poisson kernel; HLT cannot use t = 0, which bounds() needs for that."""
    families = [name for name in gn.mock.FAMILIES if name != "staggered"]
    rows = {"bounds, cl = 0.95": [], "HLT, 2 sigma": []}
    for seed in range(trials):
        spectrum = gn.mock.random_spectrum(families[seed % len(families)], seed=seed)
        samples = gn.mock.samples(
            spectrum, range(period // 2 + 1), tp=period, noise=1e-3, seed=seed
        )
        truth = poisson(spectrum.energies, omega[:, None], HLT_EPSILON) @ spectrum.weights
        corr = gn.Correlator(samples, tp=period)
        band, ours = timed(
            functools.partial(gn.bounds, corr, omega, HLT_EPSILON, statistics=None, kernel=poisson)
        )
        (value, error), theirs = timed(
            functools.partial(hlt, samples, omega, nboot, period, digits=digits)
        )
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


def signed_against_hlt(trials, nboot, period=PERIOD, digits=50):
    """The families of the calibration at noise 1e-3 and tmin=1, with a Gaussian of width 0.2."""
    rows, count = {"estimate": [], "HLT": []}, len(signed.FAMILIES)
    for trial in range(trials):
        case = signed.SignedCase.numbered(100_000 + signed.CELLS * (trial // count) + trial % count)
        case = replace(case, tp=period, tmin=1, noise=1e-3)
        samples, omega = case.data(500), case.omega[2::2][: 1 + 3 * (trials > 1)]
        corr = case.correlator(samples, signed=True)
        values, ours = timed(functools.partial(gn.estimate, corr, omega, 0.2))
        (mean, sdev), theirs = timed(
            functools.partial(hlt, samples, omega, nboot, period, "FULLNORMGAUSS", 0.2, digits)
        )
        found = (values.value[0], ours), (gv.gvar(mean, sdev), theirs)
        for row, (value, seconds) in zip(rows.values(), found, strict=True):
            pulls = np.abs(signed.pulls(value, case.gaussians(omega, 0.2)))
            row.append(
                [np.full(len(omega), seconds / len(omega)), gv.sdev(value) / case.peak, pulls]
            )
    for name, row in rows.items():
        seconds, widths, pulls = np.hstack(row)
        print(
            f"signed, {name}: {np.median(seconds):.2f} s per energy, median error "
            f"{np.median(widths):.2f} of the peak, {np.mean(pulls < 2):.0%} of {len(pulls)} within "
            f"2 sigma, largest pull {pulls.max():.1f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check the script")
    quick = parser.parse_args().quick
    against_clarabel(1 if quick else 200)
    matrix_against_clarabel(1 if quick else 10)
    matrix_growth([2] if quick else [2, 3, 4, 6, 8])
    if not quick:
        against_hlt_on_sp4(3, 100)
    against_hlt(*((1, HLT_OMEGA[:1], 30, 8, 15) if quick else (14, HLT_OMEGA, 100)))
    signed_against_hlt(*((1, 30, 8, 15) if quick else (20, 100)))
