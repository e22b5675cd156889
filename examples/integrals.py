"""Coverage of `Integrals`, on five kernels that are not exp(-E t).

    python examples/integrals.py --cases 40

Each case is a spectrum that the estimators were not tuned on: resonances on a continuum, or a few
states. The truth is a plain sum over its states.
"""

import argparse
import warnings

import gvar as gv
import numpy as np
from scipy import stats

import gvar_nevanlinna as gn

CENTRES, MOMENTA = np.linspace(0.2, 2.4, 16)[:, None], np.geomspace(0.1, 4, 14)[:, None]
ORDERS, IOFFE = np.arange(13)[:, None], np.arange(0.0, 11)[:, None]
# For each: the kernel, the options of `Integrals`, and the energies that the spectrum fills.
KERNELS = {
    "Lorentz transform": (lambda e: 1 / ((e - CENTRES) ** 2 + 0.3**2), {}, (0.3, 2.5)),
    "propagator": (lambda e: 1 / (MOMENTA**2 + e**2), {"emin": 0.2}, (0.3, 2.5)),
    "Chebyshev moments": (
        lambda x: np.cos(ORDERS * np.arccos(x)),
        {"emin": -1, "emax": 1},
        (-0.9, 0.9),
    ),
    "Ioffe time": (
        lambda x: np.r_[np.cos(IOFFE * x), np.sin(IOFFE[1:] * x)],
        {"emax": 1},
        (0.01, 0.95),
    ),
    "Gaussian smearing": (lambda e: stats.norm.pdf(e, CENTRES, 0.3), {"emax": 3}, (0.3, 2.5)),
}


def spectrum(rng, low, high, is_discrete):
    """Energies, weights, and for a continuum its density."""
    if is_discrete:
        count = rng.integers(3, 9)
        return rng.uniform(low, high, count), rng.lognormal(-1, 0.7, count), None
    centres, widths, heights = rng.uniform((0.1, 0.05, 0.3), (0.8, 0.2, 2), (2, 3)).T
    power = rng.uniform(0.5, 2)

    def density(energies):
        x = np.clip((energies - low) / (high - low), 0, 1)
        peaks = heights @ (1 / (1 + ((x - centres[:, None]) / widths[:, None]) ** 2))
        return np.sqrt(x) * (1 - x) ** power * (1 + 3 * peaks)

    energies = low + (high - low) * (np.arange(3000) + 0.5) / 3000
    return energies, density(energies) * (high - low) / 3000, density


def case(name, seed, limit=False):
    """Pulls and relative errors: of Gaussians, of their sums and differences, and so on."""
    rng, (kernel, options, (low, high)) = np.random.default_rng(seed), KERNELS[name]
    energies, weights, density = spectrum(rng, low, high, is_discrete=seed % 2 and not limit)
    exact, size = kernel(energies) @ weights, np.abs(kernel(energies)) @ weights
    index, noise = np.arange(len(exact)), 10 ** rng.uniform(-4, -2) * size
    root = noise[:, None] * np.linalg.cholesky(0.7 ** np.abs(index - index[:, None]))
    rows = exact + 20 * rng.normal(size=(400, len(exact))) @ root.T
    data = gn.Integrals(rows, kernel, **options)

    omega, widths = np.linspace(low, high, 9)[1:-1], (high - low) * np.array([0.04, 0.08, 0.16])
    spec = gn.reconstruct(data, omega, widths, nboot=40)
    if limit:
        found = gn.extrapolate(spec, ndraw=1024)
        usable = ~found.flagged
        return {"limit": (found.rho[usable], density(omega)[usable])}
    values = gn.estimate(data, omega, widths).value
    truth = stats.norm.pdf(energies, omega[:, None], widths[:, None, None]) @ weights
    return {
        "Gaussians": (values, truth),
        "their sums": (values.sum(axis=1), truth.sum(axis=1)),
        "differences": (np.diff(values), np.diff(truth)),
        "reconstruct": (spec.fermion.rho, spec.fermion.smear(energies, weights)),
    }


def study(name, cases, limits):
    """For each quantity: its pulls, and its errors over the largest true value."""
    pulls, errors = {}, {}
    for seed, limit in [*((x, False) for x in range(cases)), *((x, True) for x in range(limits))]:
        gv.switch_gvar()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gn.ReliabilityWarning)
            found = case(name, seed, limit)
        for quantity, (values, truth) in found.items():
            pulls.setdefault(quantity, []).extend(
                np.ravel(gv.mean(values - truth) / gv.sdev(values))
            )
            scale = np.abs(truth).max(initial=0)
            errors.setdefault(quantity, []).extend(np.ravel(gv.sdev(values)) / scale)
        gv.restore_gvar()
    return {x: (np.abs(pulls[x]), np.array(errors[x])) for x in pulls}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--limits", type=int, default=12, help="cases that are extrapolated")
    parser.add_argument("--kernels", nargs="*", default=list(KERNELS), choices=list(KERNELS))
    arguments = parser.parse_args()
    print("| Kernel | Quantity | Values | Within 2 sigma | rms pull | Worst | Median error |")
    print("|---|---|---|---|---|---|---|")
    for name in arguments.kernels:
        for quantity, (pulls, errors) in study(name, arguments.cases, arguments.limits).items():
            print(
                f"| {name} | {quantity} | {len(pulls)} | {np.mean(pulls < 2):.0%} | "
                f"{np.sqrt(np.mean(pulls**2)):.2f} | {pulls.max():.1f} | {np.median(errors):.1%} |"
            )


if __name__ == "__main__":
    main()
