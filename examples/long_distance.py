"""The long-distance part of a_mu with known two-pion levels, beside the bounding methods.

python examples/long_distance.py
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import gvar as gv
import numpy as np
from scipy import special

import gvar_nevanlinna as gn
from vector_mock import AINV, HBARC, PERIOD, PION, TIMES, exact, levels, noise_factor

ENERGIES, WEIGHTS = levels(5.5)
KNOWN, KERNEL, EMAX = 4, gn.kernels.a_mu(1.0), 12.0
TRUTH = KERNEL(ENERGIES) @ WEIGHTS
# Relative, of the levels that a GEVP finds. The next energy bounds all the others.
ENERGY_ERRORS = np.array([0.002, 0.002, 0.003, 0.005, 0.01])
WEIGHT_ERRORS = np.array([0.02, 0.012, 0.012, 0.025])
LATE = np.arange(400)


def ensemble(seed, shared):
    """C(t), five energies and four weights. They share so much of their variance with C(t)."""
    mean, rng = exact(ENERGIES, WEIGHTS), np.random.default_rng(seed)
    factor = noise_factor(mean, 4e-4)
    sizes = np.r_[ENERGY_ERRORS * ENERGIES[: KNOWN + 1], WEIGHT_ERRORS * WEIGHTS[:KNOWN]]
    # Each level follows the noise at its own time, with the sign that a fit there would give it.
    follows = np.r_[-factor[[26, 22, 18, 14, 12]], factor[[20, 16, 12, 10]]]
    follows *= np.sqrt(shared) / np.linalg.norm(follows, axis=1, keepdims=True)
    own = np.sqrt(1 - shared) * np.eye(len(sizes))
    root = np.r_[np.pad(factor, [(0, 0), (0, len(sizes))]), sizes[:, None] * np.c_[follows, own]]
    truth = np.r_[mean, ENERGIES[: KNOWN + 1], WEIGHTS[:KNOWN]]
    drawn = gv.gvar(truth + root @ rng.normal(size=len(root)), root @ root.T)
    return np.split(drawn, [len(TIMES), len(TIMES) + KNOWN + 1])


def time_kernel():
    """Times C(t), it sums to the window (Bernecker and Meyer, arXiv:1107.4388)."""
    x, shares = special.roots_sh_legendre(200)
    t, q = LATE[:, None] / AINV, 0.1056583755 * x / np.sqrt(1 - x)
    whole = (t**2 - 4 / q**2 * np.sin(q * t / 2) ** 2) @ (4 / 137.035999**2 * (1 - x) * shares)
    return whole * special.expit(2 * (LATE * HBARC / AINV - 1.0) / 0.15) / AINV


def of_states(energies, weights, times):
    return np.exp(-np.outer(times, energies) / AINV) @ weights


def subtracted(data, energies, weights):
    return data - of_states(energies, weights, TIMES) - of_states(energies, weights, PERIOD - TIMES)


def bounding(data, lowest):
    """The mean of the bounds, from the first time at which they are within a sigma of each other.

    After it, C(t) falls no faster than its effective mass, and no slower than the lowest energy.
    """
    kernel = time_kernel()
    for cut in TIMES[8:]:
        head, ratio = kernel[:cut] @ data[:cut], data[cut] / data[cut - 1]
        tail = kernel[cut:] * data[cut]
        upper = head + tail @ np.exp(-lowest / AINV * LATE[: len(tail)])
        is_falling = 0 < ratio.mean < np.exp(-gv.mean(lowest) / AINV)
        lower = head + tail @ ratio ** LATE[: len(tail)] if is_falling else head
        if abs((upper - lower).mean) < (middle := (upper + lower) / 2).sdev:
            break
    return middle


def methods(seed, shared=0.0):
    data, energies, weights = ensemble(seed, shared)
    known, below = energies[:KNOWN], energies[KNOWN]
    options = {"tp": PERIOD, "tmin": 1, "ainv": AINV, "nconfig": np.inf}
    corr, rest = gn.Correlator(data, **options), subtracted(data, known, weights)
    states = gn.KnownStates(known, weights, below=below)
    plain = gn.estimate(corr, kernel=KERNEL, emin=2 * PION, emax=EMAX)
    by_hand = gn.estimate(
        gn.Correlator(rest, **options), kernel=KERNEL, emin=below.mean - 2 * below.sdev, emax=EMAX
    )
    of_known = plain.smear(known, weights)
    found = {
        "bounding": bounding(data, energies[0]),
        "improved bounding": bounding(rest, below) + of_known,
        "positivity alone": plain.value,
        "subtracted by hand": by_hand.value + of_known,
        "KnownStates": gn.estimate(corr, kernel=KERNEL, constraints=[states], emax=EMAX).value,
    }
    return {name: (1e10 * x.mean, 1e10 * x.sdev) for name, x in found.items()}


def study(seeds, shared, each=map):
    """For each method, the means and the errors [2, ensemble], in units of 1e-10."""
    found = list(each(methods, seeds, [shared] * len(seeds)))
    return {name: np.transpose([x[name] for x in found]) for name in found[0]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ensembles", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=100_000)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.ensembles)
    print(f"truth {1e10 * TRUTH:.1f}")
    with ProcessPoolExecutor() as pool:
        for shared in (0.0, 0.5):
            print(f"\nThe levels share {shared:.0%} of their variance with C(t)")
            print(f"{'':20}median error  scatter  rms miss  within 2 sigma")
            for name, (means, errors) in study(seeds, shared, pool.map).items():
                misses = means - 1e10 * TRUTH
                sizes = np.median(errors), np.std(means), np.sqrt(np.mean(misses**2))
                covered = np.mean(np.abs(misses) < 2 * errors)
                print("{:20}{:12.2f}{:9.2f}{:10.2f}{:16.1%}".format(name, *sizes, covered))
