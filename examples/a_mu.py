"""Certified bounds on the strange quark's contribution to a_mu, from HPQCD's vector correlator.

The data, Z, the lattice spacing and the published 5.412(57)e-9 are from arXiv:1403.1778.
"""

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn
from public_data import path_of

ALPHA, MUON_MASS = 1 / 137.035999, 0.1056584
Z, AINV, CHARGE = gv.gvar("0.9938(17)"), gv.gvar("1.6280(86)"), 1 / 3
PUBLISHED = gv.gvar("5.412(57)e-9")
# Nothing in this channel is lighter than two pions; the strange vector meson is at 1.02 GeV.
THRESHOLD = 0.28


def _momenta():
    """Q^2 in GeV^2, and weights such that a_mu = sum of weights x subtracted Pi(Q^2)."""
    x, weights = np.polynomial.legendre.leggauss(200)
    x, weights = (x + 1) / 2, weights / 2
    return MUON_MASS**2 * x**2 / (1 - x), 4 * ALPHA**2 * (1 - x) * weights


def a_mu_kernel(energies):
    """a_mu of C(t) = exp(-E |t|), with E in GeV and C in lattice units, for Z = Q = 1."""
    squares, weights = _momenta()
    energies = np.asarray(energies)[..., None]
    return AINV.mean**3 * (2 * squares / (energies**3 * (energies**2 + squares))) @ weights


def sum_over_times(correlator):
    """The same integral from the sum over time slices, as the published value has it."""
    squares, weights = _momenta()
    t, q = np.arange(len(correlator))[:, None], np.sqrt(squares) / AINV.mean
    return correlator @ ((t**2 - 4 * np.sin(q * t / 2) ** 2 / q**2) @ weights)


def a_mu_bounds(emax):
    """Both edges as GVars, with the errors of Z and of the lattice spacing."""
    corr = gn.Correlator(
        gn.read(path_of("hpqcd/vector_ss_G.txt")), tp=64, tmin=1, s=(1, -1), ainv=AINV
    )
    result = gn.bounds(corr, statistics=None, kernel=a_mu_kernel, emin=THRESHOLD, emax=emax)
    factor = (Z * CHARGE) ** 2 * (AINV / AINV.mean) ** 3
    return [edge.gvars[0, 0] * factor for edge in (result.lower_edge, result.upper_edge)]


if __name__ == "__main__":
    lower, upper = a_mu_bounds(emax=12.0)
    print(f"published:                  {PUBLISHED}")
    print(f"normal tower, certified:    {lower} to {upper}")
    data = gn.read(path_of("hpqcd/vector_ss_G.txt"))
    print(f"sum over all time slices:   {sum_over_times(data[:33]) * (Z * CHARGE) ** 2}")
