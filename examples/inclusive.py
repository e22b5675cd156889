"""The rate of an inclusive semileptonic decay, from a tensor of correlators at t <= 14.

python examples/inclusive.py
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import gvar as gv
import numpy as np
from scipy import special

import gvar_nevanlinna as gn

AINV, MASS, LIGHTEST, CONFIGURATIONS = 1.785, 5.367, 1.968, 400
TIMES = np.arange(1, 15)
# In GeV: the masses of the final states. The last are a continuum.
MASSES = np.r_[LIGHTEST, 2.112, 2.32, 2.46, 2.54, np.arange(2.6, 6, 0.02)]


def momenta(count):
    """Gauss's nodes in |q|, and the weights of the integral of |q| X(q) over q^2."""
    nodes, weights = special.roots_sh_legendre(count)
    largest = (MASS**2 - LIGHTEST**2) / (2 * MASS)
    return largest * nodes, 2 * largest**3 * nodes**2 * weights


def spectrum(q):
    """Energies; the weights of the temporal and longitudinal currents; and of a transverse one."""
    energies = np.hypot(MASSES, q)
    speed, form = q / energies, (MASSES / energies) ** 2
    continuum = 0.004 * np.sqrt(MASSES[5:] - 2.58) * np.exp(-(MASSES[5:] - 2.58) / 1.5)
    sizes = form * np.r_[1.0, 0.9, 0.04, 0.06, 0.05, continuum]
    # A spinless state couples along its velocity, and a vector across it. A continuum does both.
    scalar = np.r_[1, 0, 1, 0, 0, 0.3 + 0 * continuum]
    along, across = np.array([1 + 0 * speed, speed]), np.array([speed, 1 + 0 * speed])
    matrix = scalar * along[:, None] * along + (1 - scalar) * across[:, None] * across
    return energies, sizes * matrix, sizes * (1 - scalar)


def ensemble(seed, count):
    """For each momentum, samples of the matrix [configuration, t, 2, 2] and of the transverse one.

    Half of the noise is common to all. It is 0.3% at first, and grows with time and momentum.
    """
    rng, root = np.random.default_rng(seed), np.linalg.cholesky(0.9 ** abs(TIMES - TIMES[:, None]))

    def noise(*shape):
        return np.moveaxis(rng.normal(size=(CONFIGURATIONS, *shape, len(TIMES))) @ root.T, -1, 1)

    common, found = noise(), []
    for q in momenta(count)[0]:
        energies, matrix, transverse = spectrum(q)
        decays = np.exp(-np.outer(TIMES, energies) / AINV)
        level = 0.003 * np.sqrt(CONFIGURATIONS / 2) * np.exp((0.1 + 0.05 * q) * TIMES)
        mean, own = np.einsum("te,abe->tab", decays, matrix), noise(2, 2)
        sizes = np.sqrt(np.einsum("taa->ta", mean))
        own = (own + own.swapaxes(2, 3)) / 2 * sizes[:, :, None] * sizes[:, None]
        rows = mean + level[:, None, None] * (common[..., None, None] * mean + own)
        found.append((rows, decays @ transverse * (1 + level * (common + noise()))))
    return found


def kernels(q, mass, smoothing=0.0):
    """Of the elements 00, 01 and 11, and of the transverse one, for massless leptons."""
    step, linear, square = (
        gn.kernels.inclusive(mass - q, n, smoothing=smoothing) for n in range(3)
    )
    return [
        lambda e: q**2 * step(e),
        lambda e: -2 * q * (linear(e) + q * step(e)),
        lambda e: square(e) + 2 * q * linear(e) + q**2 * step(e),
        lambda e: 2 * (square(e) + 2 * q * linear(e)),
    ]


def true_integrand(q):
    """Written out from the leptonic tensor, without the kernels above."""
    energies, w, transverse = spectrum(q)
    q0 = MASS - energies
    terms = (
        q**2 * w[0, 0] - 2 * q0 * q * w[0, 1] + q0**2 * w[1, 1] + 2 * (q0**2 - q**2) * transverse
    )
    return terms[q0 > q].sum()


def integrands(seed, count=5, mass=MASS, assume=None):
    options = {"tp": None, "tdata": TIMES, "ainv": AINV, "ensemble": f"mock {seed}"}
    found = []
    for q, (rows, transverse) in zip(momenta(count)[0], ensemble(seed, count), strict=True):
        matrix = gn.MatrixCorrelator(rows, **options)
        elements = matrix[0, 0], matrix[0, 1], matrix[1, 1], gn.Correlator(transverse, **options)
        pairs, floor = zip(elements, kernels(q, mass), strict=True), 0.95 * np.hypot(LIGHTEST, q)
        found.append(
            sum(gn.estimate(x, kernel=y, emin=floor, assume=assume).value for x, y in pairs)
        )
    return np.array(found)


def measured(seed, count, assume):
    """The means and errors of the integrands, then of the rate."""
    gv.switch_gvar()
    try:
        values = np.r_[found := integrands(seed, count, assume=assume), momenta(count)[1] @ found]
        return gv.mean(values), gv.sdev(values)
    finally:
        gv.restore_gvar()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ensembles", type=int, default=40)
    parser.add_argument("--momenta", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--assume", action="store_true", help="use gn.Physical()")
    given = parser.parse_args()
    seeds = given.first_seed + np.arange(given.ensembles)
    each = partial(measured, count=given.momenta, assume=gn.Physical() if given.assume else None)
    with ProcessPoolExecutor(given.workers) as pool:
        found = list((map if given.workers == 1 else pool.map)(each, seeds))
    (means, errors), (qs, weights) = np.moveaxis(found, 1, 0), momenta(given.momenta)
    truth = np.r_[exact := [true_integrand(q) for q in qs], weights @ exact]
    covered = np.mean(np.abs(means - truth) < 2 * errors, axis=0)
    print("|q|      truth  median error  scatter  within 2 sigma")
    names = [*(f"{q:.2f}" for q in qs), "rate"]
    for row in zip(names, truth, np.median(errors, 0), means.std(0), covered, strict=True):
        print("{:5}{:9.3f}{:14.3f}{:9.3f}{:16.1%}".format(*row))
