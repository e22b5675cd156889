"""A closure test on true Monte Carlo data: the anharmonic oscillator on a lattice.

S = sum_t (x[t+1] - x[t])^2 / 2 + V(x[t]). The transfer matrix gives the exact spectrum of the
operator x^3, and Metropolis chains give data with autocorrelation and heavy tails.
"""

import argparse
import warnings

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn

PERIOD = 32
OMEGA, EPSILON = np.linspace(0.2, 2.0, 10), np.array([0.05, 0.1, 0.2, 0.4])


def potential(x):
    square = x * x
    return square * (0.05 + 0.025 * square)


def exact_spectrum():
    """Every transition between levels, with the thermal weight of the lower one."""
    x, step = np.linspace(-8, 8, 321, retstep=True)
    transfer = step * np.exp(-((x - x[:, None]) ** 2 + potential(x) + potential(x)[:, None]) / 2)
    values, vectors = (array[..., ::-1][..., :30] for array in np.linalg.eigh(transfer))
    levels, elements = np.log(values[0] / values), vectors.T @ (x[:, None] ** 3 * vectors)
    occupation = np.exp(-PERIOD * levels) / np.exp(-PERIOD * levels).sum()
    lower, upper = np.triu_indices(len(levels), 1)
    return gn.mock.Spectrum(
        levels[upper] - levels[lower], occupation[lower] * elements[lower, upper] ** 2
    )


def simulate(chains, length, seed):
    """Correlators [chain, configuration, time], one configuration for every two sweeps."""
    rng, halves = np.random.default_rng(seed), np.zeros((2, chains, PERIOD // 2))
    paths = np.empty((chains, length, PERIOD))
    # Of the other half, the neighbour that has not the same index.
    others = np.roll(np.arange(PERIOD // 2), 1), np.roll(np.arange(PERIOD // 2), -1)
    for number in range(-300, length):
        for parity in (0, 1, 0, 1):
            old, other = halves[parity], halves[1 - parity]
            neighbours = other + other.take(others[parity], axis=1)
            new = old + rng.uniform(-1.8, 1.8, old.shape)
            rise = (new - old) * (new + old - neighbours) + potential(new) - potential(old)
            np.copyto(old, new, where=rng.exponential(size=old.shape) > rise)
        if number >= 0:
            paths[:, number, ::2], paths[:, number, 1::2] = halves
    powers = (np.abs(np.fft.rfft(x * x * x)) ** 2 for x in paths)
    return np.array([np.fft.irfft(x)[:, : PERIOD // 2 + 1] / PERIOD for x in powers])


def closure(ensembles, binsize):
    """Pulls [ensemble, statistics, epsilon, omega], and how many were warned of or refused."""
    spectrum, pulls, warned = exact_spectrum(), [], 0
    for samples in ensembles:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            corr = gn.Correlator(samples, tp=PERIOD, binsize=binsize)
        warned += bool(caught)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The samples have heavy tails")
                spec = gn.reconstruct(corr, OMEGA, EPSILON, nboot=128, progress=False)
        except gn.PositivityError:
            continue
        misses = [
            x.rho - x.smear(spectrum.energies, spectrum.weights) for x in spec.densities.values()
        ]
        pulls.append(gv.mean(misses) / gv.sdev(misses))
    return np.array(pulls), warned, len(ensembles) - len(pulls)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=100)
    parser.add_argument("--length", type=int, default=20_000)
    arguments = parser.parse_args()
    ensembles = simulate(arguments.chains, arguments.length, seed=1)
    for binsize in (None, 1):
        pulls, warned, refused = closure(ensembles, binsize)
        print(
            f"binsize={binsize}: {np.mean(np.abs(pulls) < 2):.1%} within 2 sigma, largest pull "
            f"{np.abs(pulls).max():.1f}; of {len(ensembles)} ensembles {warned} warned, "
            f"{refused} refused"
        )
