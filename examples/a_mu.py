"""The strange quark's contribution to a_mu, and a window of it, from HPQCD's vector correlator.

The data, Z, the lattice spacing and the published values are from arXiv:1403.1778 and g2tools.
"""

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn
from public_data import path_of

ALPHA, MUON_MASS = 1 / 137.035999, 0.1056584
Z, AINV, CHARGE = gv.gvar("0.9938(17)"), gv.gvar("1.6280(86)"), 1 / 3
PUBLISHED = {"a_mu": gv.gvar("5.412(57)e-9"), "up to 1.5 fm": gv.gvar("4.968(43)e-9")}
KERNELS = {"a_mu": gn.kernels.a_mu(), "up to 1.5 fm": gn.kernels.a_mu(t1=1.5)}
# Nothing in this channel is lighter than two pions; the strange vector meson is at 1.02 GeV.
ENERGIES = {"emin": 0.28, "emax": 12.0}


def correlator():
    data = gn.read(path_of("hpqcd/vector_ss_G.txt")) * (Z * CHARGE) ** 2 * AINV**3
    return gn.Correlator(data, tp=64, tmin=1, s=(1, -1), ainv=AINV)


def sum_over_times(values, ainv):
    """a_mu from the sum over time slices of C(t) in lattice units, as it was published."""
    x, weights = np.polynomial.legendre.leggauss(200)
    x, t = (x + 1) / 2, np.arange(len(values))[:, None]
    q = MUON_MASS * x / np.sqrt(1 - x) / ainv
    return values @ (
        (t**2 - 4 * np.sin(q * t / 2) ** 2 / q**2) @ (2 * ALPHA**2 * (1 - x) * weights)
    )


if __name__ == "__main__":
    corr = correlator()
    for name, found in gn.estimate(corr, kernel=KERNELS, **ENERGIES).items():
        band = gn.bounds(corr, kernel=KERNELS[name], **ENERGIES)
        edges = [edge.gvars[0, 0] for edge in (band.lower_edge, band.upper_edge)]
        print(f"{name}: published {PUBLISHED[name]}")
        print(f"estimate {found.value}, certified {edges[0]} to {edges[1]}")
        print(gv.fmt_errorbudget({name: found.value}, found.sources))
    data = gn.read(path_of("hpqcd/vector_ss_G.txt"))[:33] * (Z * CHARGE) ** 2
    print(f"sum over all time slices, at the central spacing: {sum_over_times(data, AINV.mean)}")
