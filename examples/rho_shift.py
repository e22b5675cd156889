"""A shift of the rho mass by 1 MeV, in the R-ratio of a difference on shared configurations.

python examples/rho_shift.py
"""

import argparse

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn

AINV, PERIOD, CONFIGURATIONS, THRESHOLD = 2.0, 64, 500, 0.279
OMEGA, WIDTH = np.array([0.5, 0.6, 0.7, 0.9, 1.0]), 0.25
ENERGIES = np.arange(THRESHOLD + 0.001, 6, 0.002)
TIMES = np.arange(1, PERIOD // 2 + 1)


def r_ratio(mass):
    """A rho of width 0.149 GeV, and the continuum of the light quarks."""
    opening = (1 - (THRESHOLD / ENERGIES) ** 2) ** 1.5
    peak = 8.5 / (1 + ((ENERGIES - mass) / 0.0745) ** 2)
    return opening * (peak + 1.7 / (1 + np.exp((1.3 - ENERGIES) / 0.15)))


def correlator(mass):
    weights = ENERGIES**2 * r_ratio(mass) / (12 * np.pi**2) * 0.002
    return gn.mock.Spectrum(ENERGIES / AINV, weights).correlator(TIMES, tp=PERIOD)


def difference(seed):
    """The two share a noise of 0.1%, and their difference has 1% of its own. Both grow."""
    root = np.linalg.cholesky(0.9 ** np.abs(TIMES - TIMES[:, None]))
    common, own = np.random.default_rng(seed).normal(size=(2, CONFIGURATIONS, len(TIMES))) @ root.T
    scale = 1e-3 * np.sqrt(CONFIGURATIONS) * np.exp(0.1 * TIMES)
    before, after = correlator(0.775), correlator(0.776)
    first = before * (1 + scale * common)
    return after * (1 + scale * common) + 10 * (after - before) * scale * own - first


def shift(seed):
    corr = gn.Correlator(difference(seed), tp=PERIOD, tdata=TIMES, ainv=AINV, signed=True)
    return gn.estimate(corr, OMEGA, WIDTH, kernel=gn.kernels.r_ratio(), emin=THRESHOLD).value[0]


def true_shift():
    gaussians = np.exp(-(((ENERGIES - OMEGA[:, None]) / WIDTH) ** 2) / 2)
    return gaussians @ (r_ratio(0.776) - r_ratio(0.775)) * 0.002 / (WIDTH * np.sqrt(2 * np.pi))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ensembles", type=int, default=40)
    found = np.array([shift(100_000 + i) for i in range(parser.parse_args().ensembles)])
    sigmas = np.abs(gv.mean(found)) / gv.sdev(found)
    pulls = np.abs(gv.mean(found) - true_shift()) / gv.sdev(found)
    print("GeV      truth  first ensemble  median sigmas from zero")
    for row in zip(OMEGA, true_shift(), found[0], np.median(sigmas, axis=0), strict=True):
        print("{:3}  {:9.5f}  {!s:>14}  {:4.1f}".format(*row))
    print(f"seen at {sigmas.max(axis=1).min():.1f} sigma or more in every ensemble")
    print(f"{np.mean(pulls < 2):.0%} within 2 sigma of the truth")
