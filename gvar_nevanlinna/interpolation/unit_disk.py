"""The paper's own objects, on the unit disk: Nevanlinna coefficients and the Pick matrix."""

from typing import Any, NamedTuple

import gmpy2
import numpy as np

from .._support.types import BosonMap, Complexes, Floats, Multiprecision, Statistics
from .inputs import checked_data
from .maps import form_of
from .schur import multiprecision


class Coefficients(NamedTuple):
    """The interpolants are (P f + Q) / (R f + S), for any Schur function f."""

    P: Complexes
    Q: Complexes
    R: Complexes
    S: Complexes


def _to_disk(x: Multiprecision) -> Multiprecision:
    """The Cayley transform of i x."""
    return (x - 1) / (x + 1)


def _blaschke(node: Any, zeta: Multiprecision) -> Multiprecision:
    if node == 0:
        return zeta
    return abs(node) / node * (node - zeta) / (1 - node.conjugate() * zeta)


class DiskProblem:
    """The paper's recursion for nodes p and values Z, in the order given and in `bits` bits."""

    def __init__(self, p: Multiprecision, values: Multiprecision, shift: Any, bits: int) -> None:
        self._bits, self._shift = bits, shift
        self._steps = []
        with gmpy2.context(precision=bits):
            zeta, w = _to_disk(p), _to_disk(values + shift)
            while len(zeta):
                node, value, zeta, w = zeta[0], w[0], zeta[1:], w[1:]
                self._steps.append((node, value))
                w = (w - value) / (1 - value.conjugate() * w) / _blaschke(node, zeta)

    def coefficients(self, p: Complexes) -> Coefficients:
        with gmpy2.context(precision=self._bits):
            return Coefficients(*(entry.astype(complex) for entry in self._product(p)))

    def disc(self, p: Complexes) -> tuple[Complexes, Floats]:
        with gmpy2.context(precision=self._bits):
            P, Q, R, S = self._product(p)
            denominator = abs(S) ** 2 - abs(R) ** 2
            centre = (Q * S.conjugate() - P * R.conjugate()) / denominator
            return centre.astype(complex), (abs(P * S - Q * R) / denominator).astype(float)

    def value(self, p: Complexes, free: Complexes) -> Complexes:
        """Z for the given values of the free Schur function."""
        with gmpy2.context(precision=self._bits):
            zeta, f = _to_disk(multiprecision(p)), multiprecision(free)
            # f is kept as a fraction, since a quotient costs several products.
            below: Any = 1
            for node, value in reversed(self._steps):
                phase = abs(node) / node if node else -1
                f, below = f * (phase * (node - zeta)), below * (1 - node.conjugate() * zeta)
                f, below = f + value * below, below + value.conjugate() * f
            return ((below + f) / (below - f) - self._shift).astype(complex)

    def _product(self, p: Complexes) -> tuple[Multiprecision, ...]:
        zeta = _to_disk(multiprecision(p))
        P, Q, R, S = 0 * zeta + 1, 0 * zeta, 0 * zeta, 0 * zeta + 1
        for node, w in self._steps:
            norm = 1 / gmpy2.sqrt(1 - gmpy2.norm(w))
            b = _blaschke(node, zeta) * norm
            P, Q = (P + Q * w.conjugate()) * b, (P * w + Q) * norm
            R, S = (R + S * w.conjugate()) * b, (R * w + S) * norm
        return P, Q, R, S


def pick_matrix(
    nodes: Any, values: Any, statistics: Statistics, *, boson_map: BosonMap = "z"
) -> Complexes:
    """(1 - w_i conj(w_j)) / (1 - zeta_i conj(zeta_j)), also for data that break Pick."""
    return _pick_matrix(nodes, values, statistics, boson_map)[0].astype(complex)


def pick_eigenvalues(
    nodes: Any, values: Any, statistics: Statistics, *, boson_map: BosonMap = "z"
) -> Floats:
    """Eigenvalues of the Pick matrix, ascending, found with more digits than the input has."""
    import mpmath  # slow to import, and seldom needed

    matrix, bits = _pick_matrix(nodes, values, statistics, boson_map)
    context = mpmath.MPContext()
    context.prec = bits

    def convert(x: Any) -> Any:
        return context.mpf(tuple(int(part) for part in x.as_mantissa_exp()))

    entries = [[context.mpc(convert(x.real), convert(x.imag)) for x in row] for row in matrix]
    return np.array([float(x) for x in context.eigh(context.matrix(entries), eigvals_only=True)])


def _pick_matrix(
    nodes: Any, values: Any, statistics: str, boson_map: str
) -> tuple[Multiprecision, int]:
    data = checked_data(nodes, values, form_of(statistics, boson_map), None)
    with gmpy2.context(precision=data.bits):
        zeta, w = _to_disk(data.p), _to_disk(data.values)
        return (1 - np.outer(w, w.conj())) / (1 - np.outer(zeta, zeta.conj())), data.bits
