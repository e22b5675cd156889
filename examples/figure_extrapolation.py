"""The joint limit of both statistics at the peaks of the paper's two Gaussians."""

import numpy as np
from matplotlib.figure import Figure

import gvar_nevanlinna as gn
from paper_models import GAUSSIANS, SIGNS, gaussians, write

PEAKS, WIDTHS = np.array([0.25, 0.75]), np.geomspace(0.02, 0.4, 24)


def limit_at_the_peaks():
    return gn.extrapolate(
        [GAUSSIANS.interpolant(name) for name in SIGNS], omega=PEAKS, epsilon=WIDTHS, model="matern"
    )


if __name__ == "__main__":
    limit, figure = limit_at_the_peaks(), Figure(figsize=(9, 3.6), layout="constrained")
    for ax, omega in zip(figure.subplots(1, 2), PEAKS, strict=True):
        gn.plot.extrapolation(limit, omega, ax=ax)
        ax.plot(0, gaussians(omega), "r*", ms=9, zorder=5, label=f"exact {gaussians(omega):.3f}")
        ax.legend(fontsize="small")
    print(limit)
    write(figure, "extrapolation.png")
