"""The README's example, beside the truth."""

import sys

import gvar as gv
import numpy as np
from matplotlib.figure import Figure

import gvar_nevanlinna as gn

if __name__ == "__main__":
    truth = gn.mock.random_spectrum("resonances", mass=0.3)
    samples = gn.mock.samples(truth, range(64), tp=64, nconfig=1000, noise=1e-4)
    omega = np.linspace(0.2, 1.4, 49)
    corr = gn.Correlator(samples, tp=64)
    spec = gn.reconstruct(corr, omega, np.geomspace(0.05, 0.4, 7))
    physical = gn.estimate(corr, omega, [0.1, 0], assume=gn.Physical())

    figure = Figure(figsize=(13, 3.5), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    smeared = spec.fermion.smear(truth.energies, truth.weights)
    for row in (2, 4, 6):
        mean, sdev = gv.mean(spec.fermion.rho[row]), gv.sdev(spec.fermion.rho[row])
        label = rf"$\epsilon$ = {spec.epsilon[row]:.2g}, $\pm 1\sigma$"
        left.fill_between(omega, mean - sdev, mean + sdev, alpha=0.5, label=label)
        left.plot(omega, smeared[row], "k--", lw=1, label="truth" if row == 6 else None)
    left.set(
        xlabel=r"$\omega$", ylabel=r"fermion $\rho_\epsilon(\omega)$", title="positivity alone"
    )
    gn.plot.estimate(physical, ax=middle, epsilon=0.1).set_title("Physical: a Gaussian")
    middle.plot(omega, physical.smear(truth.energies, truth.weights)[0], "k--", lw=1, label="truth")
    gn.plot.limit(gn.extrapolate(physical), ax=right).set_title("Physical: no smearing")
    right.plot(omega, truth.density(omega), "k--", lw=1, label="truth")
    left.legend(fontsize="small")
    for ax in (middle, right):
        ax.legend(fontsize="small", ncols=3, loc="upper center")
        ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    path = sys.argv[1] if len(sys.argv) > 1 else "docs/figures/readme.png"
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")
