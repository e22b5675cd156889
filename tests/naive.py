"""The paper's equations, transcribed one by one in mpmath. Slow, and independent of the package."""

from functools import cache

import mpmath as mp


def cayley(z):
    return (z - 1j) / (z + 1j)


def inverse_cayley(zeta):
    return -1j * (zeta + 1) / (zeta - 1)


def blaschke(a, zeta):
    return zeta if a == 0 else abs(a) / a * (a - zeta) / (1 - mp.conj(a) * zeta)


def factor(node, w, zeta):
    b = blaschke(node, zeta)
    return mp.matrix([[b, w], [mp.conj(w) * b, 1]]) / mp.sqrt(1 - abs(w) ** 2)


def moebius(u, x):
    return (u[0, 0] * x + u[0, 1]) / (u[1, 0] * x + u[1, 1])


class Naive:
    """Interpolates a function F of the upper half-plane into itself. Use inside mp.workdps."""

    def __init__(self, nodes, values):
        self.steps = []
        for node, value in zip(nodes, values, strict=True):
            zeta, w = cayley(mp.mpc(node)), cayley(mp.mpc(value))
            for earlier, parameter in self.steps:
                w = (w - parameter) / (1 - mp.conj(parameter) * w) / blaschke(earlier, zeta)
            self.steps.append((zeta, w))

    def coefficients(self, z):
        product = mp.eye(2)
        for node, w in self.steps:
            product = product * factor(node, w, cayley(mp.mpc(z)))
        return product[0, 0], product[0, 1], product[1, 0], product[1, 1]

    def unit_disc(self, z):
        P, Q, R, S = self.coefficients(z)
        denominator = abs(S) ** 2 - abs(R) ** 2
        return (Q * mp.conj(S) - P * mp.conj(R)) / denominator, abs(P * S - Q * R) / denominator

    def disc(self, z):
        """Centre and radius in the upper half-plane: the circle through three boundary points."""
        centre, radius = self.unit_disc(z)
        a, b, c = (inverse_cayley(centre + radius * x) for x in (1, 1j, -1))
        w = (c - a) / (b - a)
        middle = a + (b - a) * (w - abs(w) ** 2) / (2j * w.imag)
        return middle, abs(middle - a)


def green(energies, residues, z, sign):
    """G(z) for poles at the energies; sign +-1 adds their mirror images, and 0 does not."""
    energies, residues = tuple(map(float, energies)), tuple(map(float, residues))
    return _green(energies, residues, z, sign, mp.mp.prec)


@cache
def _green(energies, residues, z, sign, _precision):
    return mp.fsum(
        r * (1 / (e - z) + sign / (-e - z)) for e, r in zip(energies, residues, strict=True)
    )
