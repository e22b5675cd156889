"""The Sp(4) ensemble M5 of arXiv:2405.01388: beside the authors' HLT, and its two lowest energies.

python examples/sp4.py [docs/figures/sp4.png]
"""

import sys
import warnings
from contextlib import contextmanager

import gvar as gv
import lsqfit
import numpy as np

import gvar_nevanlinna as gn
from public_data import path_of

# For each channel: the authors' smearing width, and their E0 and E1 from a GEVP.
CHANNELS = {
    "g5": (0.0775625, gv.gvar(["0.31025(63)", "0.626(14)"])),
    "gi": (0.10515, gv.gvar(["0.3513(10)", "0.649(18)"])),
}


@contextmanager
def knowingly():
    """binsize=1 ignores the autocorrelation, and the pseudoscalar has one large excursion."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Successive configurations|The samples have heavy tails")
        yield


@knowingly()
def correlator(channel, binsize=None):
    rows = gn.read(path_of(f"sp4/corr_{channel}_fund_N40_N40.txt"))
    return gn.Correlator(rows, tp=64, tmin=1, binsize=binsize, datatag=channel)


@knowingly()
def beside_hlt(channel, binsize=None):
    """The authors' energies, their values, and ours."""
    table = np.loadtxt(path_of(f"sp4/hlt_{channel}_fund_GAUSS.txt"))
    kernel, corr = gn.kernels.gaussian(positive=True), correlator(channel, binsize)
    ours = gn.estimate(corr, table[:, 0], CHANNELS[channel][0], kernel=kernel)
    return table[:, 0], gv.gvar(table[:, 2], table[:, 5]), ours.value[0]


@knowingly()
def lowest_energies(channel):
    """A fit of four states to the smeared density, with wide priors."""
    corr = correlator(channel)
    density = gn.reconstruct(corr, np.linspace(0.2, 1.1, 15), [0.1, 0.2, 0.4]).fermion
    prior = gv.BufferDict()
    prior["log(dE)"] = np.log(gv.gvar(4 * ["0.35(20)"]))
    prior["log(w)"] = np.log(corr.data[0].mean * gv.gvar(4 * ["0.5(1.0)"]))
    fit = lsqfit.nonlinear_fit(
        data=density.rho, fcn=lambda p: density.smear(np.cumsum(p["dE"]), p["w"]), prior=prior
    )
    return np.cumsum(fit.p["dE"])[:2]


def main(path):
    from matplotlib.figure import Figure

    figure, ratios = Figure(figsize=(10, 3.4), layout="constrained"), {1: [], None: []}
    for ax, (channel, (width, published)) in zip(
        figure.subplots(1, 2), CHANNELS.items(), strict=True
    ):
        print(f"{channel}: E0, E1 = {lowest_energies(channel)}; by GEVP {published}")
        print(f"  {correlator(channel).checked.notes[-1]}")
        for binsize in (1, None):
            omega, theirs, ours = beside_hlt(channel, binsize)
            ratios[binsize].append(gv.sdev(ours) / gv.sdev(theirs))
            pulls = np.abs(gv.mean(ours - theirs)) / gv.sdev(ours - theirs)
            print(
                f"  binsize={binsize}: {np.sum(pulls < 2)} of {len(pulls)} within 2 sigma of HLT, "
                f"largest pull {pulls.max():.1f}, median error {np.median(ratios[binsize][-1]):.2f}"
            )
        for shift, values, label in ((-0.005, theirs, "HLT"), (0.005, ours, "estimate")):
            ax.errorbar(omega + shift, gv.mean(values), gv.sdev(values), fmt="o", ms=3, label=label)
        ax.set(xlabel=r"$a\omega$", title=rf"{channel}, $a\epsilon$ = {width:.3g}")
        ax.legend(fontsize="small", loc="upper left")
    for binsize, both in ratios.items():
        print(f"binsize={binsize}: median error over that of HLT {np.median(both):.2f}")
    if path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
