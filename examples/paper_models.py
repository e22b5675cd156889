"""The spectra of the paper's examples, their exact Matsubara data, and the common plot."""

import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import gmpy2
import mpmath
import numpy as np
from matplotlib.figure import Figure

import gvar_nevanlinna as gn

DIGITS = 200
SIGNS = {"fermion": 1, "boson": -1}
PION_MASS = 0.13957
# C, M, Gamma in GeV: Bernecker and Meyer, arXiv:1107.4388, as transcribed in chizeta0/hvpqedk.
RESONANCES = [
    (655.5, 0.7819, 0.0358),
    (8.5, 0.7650, 0.130),
    (11.5, 0.7820, 0.00829),
    (50.0, 1.0195, 0.00426),
]
# In GeV. It puts the rho at 0.25 in lattice units, as in the paper.
INVERSE_SPACING = 3.08


@dataclass(frozen=True, eq=False)
class Model:
    """States at zero temperature, seen at the first `beta` Matsubara frequencies of period beta."""

    energies: np.ndarray
    weights: np.ndarray
    beta: int

    def interpolant(self, statistics, boson_map="z", symmetric=None):
        return _interpolant(self, statistics, boson_map, symmetric)

    def smeared(self, z, statistics):
        z = np.asarray(z)[..., None]
        poles = 1 / (self.energies - z) + SIGNS[statistics] / (-self.energies - z)
        return (poles @ self.weights).imag / np.pi


@cache
def _interpolant(model, statistics, boson_map, symmetric):
    data = _matsubara_data(model, statistics)
    return gn.Interpolant(*data, statistics, boson_map=boson_map, symmetric=symmetric)


@cache
def _matsubara_data(model, statistics):
    """The sums are in gmpy2, which is several times faster than mpmath."""
    first, nodes, values = 1 if statistics == "fermion" else 2, [], []
    with gmpy2.context(precision=4 * DIGITS), mpmath.workdps(DIGITS):
        energies, weights = ([gmpy2.mpfr(x) for x in xs] for xs in (model.energies, model.weights))
        squares = np.array(energies) ** 2
        residues = 2 * np.array(weights) * (1 if first == 1 else np.array(energies))
        for n in range(model.beta):
            frequency = gmpy2.const_pi() * (2 * n + first) / model.beta
            total = np.sum(residues / (squares + frequency**2))
            nodes.append(1j * mpmath.mpf(str(frequency)))
            values.append(mpmath.mpf(str(total)) * (nodes[-1] if first == 1 else 1))
    return nodes, values


def _continuum(density, top, step, beta):
    energies = np.arange(step / 2, top, step)
    return Model(energies, density(energies) * step, beta)


def gaussians(energy):
    return sum(np.exp(-((energy - mean) ** 2) / 0.02) for mean in (0.25, 0.75)) / np.sqrt(
        0.02 * np.pi
    )


def r_ratio(root_s):
    f = [c * width**2 / (4 * (root_s - mass) ** 2 + width**2) for c, mass, width in RESONANCES]
    pions = np.clip(1 - (2 * PION_MASS / root_s) ** 2, 0, None) ** 1.5 * (0.6473 + f[0]) / 4
    return f[3] + np.select(
        [root_s < 4.4 * PION_MASS, root_s < RESONANCES[3][1]], [pions, f[1] + f[2]], 2
    )


THREE_POLES = Model(np.array([0.2, 0.5, 0.8]), np.ones(3), 64)
GAUSSIANS = _continuum(gaussians, 1.5, 0.002, 48)
R_RATIO = _continuum(lambda energy: r_ratio(INVERSE_SPACING * energy), 1.0, 0.0005, 96)


def band_figure(model, omega, widths):
    """The Wertevorrat of fermions, bosons, and bosons with the paper's map, around the truth."""
    figure = Figure(figsize=(7, 8), layout="constrained")
    panels = [
        ("fermion", "z", "fermion"),
        ("boson", "z", "boson, z G(z)"),
        ("boson", "sqrt", "boson, the paper's map"),
    ]
    axes = figure.subplots(3, sharex=True, sharey=True)
    for ax, (statistics, boson_map, title) in zip(axes, panels, strict=True):
        interpolant = model.interpolant(statistics, boson_map=boson_map)
        for number, epsilon in enumerate(widths):
            band = interpolant.wertevorrat(omega + 1j * epsilon)
            colour, label = f"C{number}", rf"$\epsilon$ = {epsilon}"
            ax.fill_between(omega, band.lower, band.upper, color=colour, alpha=0.4, label=label)
            ax.plot(omega, model.smeared(omega + 1j * epsilon, statistics), "k:", lw=1)
        ax.set(title=title, ylabel=r"$\rho_\epsilon(\omega)$")
    highest = model.smeared(omega + 1j * min(widths), "fermion").max()
    axes[0].plot([], [], "k:", lw=1, label="exact")
    axes[0].legend(fontsize="small", ncols=4, loc="upper right")
    axes[-1].set(xlabel=r"$\omega$", ylim=(0, 1.4 * highest))
    return figure


def write(figure, name):
    """To the path on the command line, or to the docs."""
    path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs/figures" / name
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")
