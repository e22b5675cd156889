"""The paper's Fourier coefficients against the refinement, for beta = 96 and m = 0.25."""

import gvar as gv
import numpy as np
from matplotlib.figure import Figure

import gvar_nevanlinna as gn
from paper_models import write

BETA, MASS = 96, 0.25

if __name__ == "__main__":
    t = np.arange(BETA)
    values = np.exp(-MASS * t) + np.exp(-MASS * (BETA - t))
    corr = gn.Correlator(gv.gvar(values, 1e-8 * values), tp=BETA)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    for refinement, marker in zip((1, 2, 5, 25), "osv*", strict=True):
        result = corr.fourier("boson", method="spline", refinement=refinement)
        w, found = result.frequencies, gv.mean(result.values)
        exact = 2 * MASS * (1 - np.exp(-BETA * MASS)) / (MASS**2 + w**2)
        left.semilogy(w[::3], found[::3], marker, ms=5, label=f"refinement {refinement}")
        right.semilogy(w[::3], np.abs(found / exact - 1)[::3], marker, ms=5)
        print(
            f"refinement {refinement}: largest relative error {np.abs(found / exact - 1).max():.2%}"
        )
    left.semilogy(w, exact, "k-", lw=1, label="exact")
    left.set(xlabel=r"$\omega_\ell$", ylabel=r"$G(i\omega_\ell)$")
    left.legend(fontsize="small")
    right.set(xlabel=r"$\omega_\ell$", ylabel="relative error")
    write(figure, "fourier.png")
