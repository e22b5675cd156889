"""`gvar-nevanlinna demo`: the whole job on a mock ensemble, beside the known truth."""

import argparse

import gvar as gv
import numpy as np

from .. import mock
from .._support.report import table
from .._support.types import Floats, GVars
from ..data.correlator import Correlator
from ..results.extrapolation.extrapolate import extrapolate
from ..results.reconstruction.reconstruct import reconstruct

# The middle one: narrower has larger errors, and wider blurs the peaks.
_SHOWN_WIDTH = 3


def _two_resonances(energies: Floats) -> Floats:
    peaks = [
        np.exp(-(((energies - centre) / width) ** 2) / 2)
        for centre, width in ((0.45, 0.1), (0.95, 0.15))
    ]
    return (peaks[0] + 0.6 * peaks[1]) * (energies > 0.1)


def main(arguments: argparse.Namespace) -> None:
    if arguments.seed < 0:
        raise ValueError("--seed must not be negative.")
    spectrum = mock.Spectrum.continuum(_two_resonances)
    samples = mock.samples(
        spectrum, range(48), tp=48, nconfig=1000, noise=1e-4, growth=0.05, seed=arguments.seed
    )
    omega = np.linspace(0.25, 1.15, 10)
    corr = Correlator(samples, tp=48, datatag="mock ensemble")
    spec = reconstruct(corr, omega, np.geomspace(0.05, 0.4, 7), seed=arguments.seed)
    limit = extrapolate(spec, seed=arguments.seed)
    print("A mock ensemble: two resonances, 1000 configurations, tp=48, relative errors from 1e-4.")
    print(spec.format(8), end="\n\n")

    columns: list[tuple[str, GVars, Floats]] = [
        (
            name,
            density.rho[_SHOWN_WIDTH],
            density.smear(spectrum.energies, spectrum.weights)[_SHOWN_WIDTH],
        )
        for name, density in spec.densities.items()
    ]
    columns.append(("limit", limit.rho, _two_resonances(omega)))
    header, rows = ["omega"], [[f"{energy:.2f}"] for energy in omega]
    for name, values, truth in columns:
        header += [name, "truth", "pull"]
        for row, value, true in zip(rows, values, truth, strict=True):
            row += [str(value), f"{true:#.5g}", f"{(value.mean - true) / value.sdev:+.1f}"]
    print(f"Beside the truth, at epsilon = {spec.epsilon[_SHOWN_WIDTH]:.3f} and in the limit:")
    print(
        table(
            [*header, "flag"], [[*row, flag] for row, flag in zip(rows, limit.flags, strict=True)]
        )
    )
    mean, true = limit.rho.mean(), _two_resonances(omega).mean()
    print(f"\nThe limit averages positive densities that fit the data: Q >= {limit.Q.min():.2f}.")
    print(f"Its errors are correlated. Its mean over these energies is {mean}; truly {true:.3f}.")
    print("\nError budget on the first peak:")
    print(gv.fmt_errorbudget({name: values[2] for name, values, _ in columns}, limit.sources))
