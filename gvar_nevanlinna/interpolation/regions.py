"""The set of values that Z(p) can take, evaluated in complex128.

Z = (a Z_N + b) / (c Z_N + d), where the free function Z_N has a positive real part. That puts Z in
a disc. For a symmetric spectrum also |arg Z_N| <= |arg p|, which cuts the disc to a lens.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support import compiled
from .._support.types import Complexes, Floats
from .schur import SchurParameters

# The error of the maximum is the square of that of its angle, so more only cost time.
_BISECTIONS = 32


@dataclass(frozen=True)
class Moebius:
    """The map from the free function to Z; every entry has shape [problem, point]."""

    a: Complexes
    b: Complexes
    c: Complexes
    d: Complexes
    determinant: Complexes
    """Carried along separately, because a d - b c cancels."""


class NodeProduct:
    """The product of the maps of all nodes, ready to be evaluated at blocks of problems and points.

    Each run of `group` nodes is multiplied out to a matrix of polynomials, which one matrix
    product evaluates. Longer runs are faster, and lose digits near the real axis.
    """

    def __init__(self, parameters: SchurParameters, group: int = 1) -> None:
        q = parameters.q
        self._runs = [slice(first, first + group) for first in range(0, q.shape[1], group)]
        self._nodes = parameters.nodes
        self._polynomials = [_multiply_out(self._nodes[run], q[:, run]) for run in self._runs]
        self._offset = parameters.offset[:, -1:] if np.iscomplexobj(q) else None

    def tabulate(self, p: Complexes) -> list[tuple[Complexes, Complexes]]:
        """What each run needs of the points alone: scaled powers, and the Blaschke product."""
        tables: list[tuple[Complexes, Complexes]] = []
        for run in self._runs:
            nodes = self._nodes[run, None]
            powers = p ** np.arange(len(nodes) + 1)[:, None] / np.prod(p + nodes.conj(), axis=0)
            tables.append((powers, np.prod((p - nodes) / (p + nodes.conj()), axis=0)))
        return tables

    def evaluate(self, tables: list[tuple[Complexes, Complexes]], rows: slice) -> Moebius:
        factors = (
            (_evaluate(coefficients[:, :, rows], powers), scale[rows, None] * blaschke)
            for (coefficients, scale), (powers, blaschke) in zip(
                self._polynomials, tables, strict=True
            )
        )
        total, determinant = next(factors)
        for factor, factor_determinant in factors:
            total = total[:, :1] * factor[0] + total[:, 1:] * factor[1]
            shrink = 1 / np.abs(total[1, 1])
            total *= shrink
            determinant = determinant * factor_determinant * shrink * shrink
        (a, b), (c, d) = total
        if self._offset is not None:
            b, d = b - 1j * self._offset[rows] * a, d - 1j * self._offset[rows] * c
        return Moebius(a, b, c, d, determinant)


def running_products(parameters: SchurParameters, p: Complexes) -> Iterator[Moebius]:
    """The map after each node in turn, for few problems and points."""
    one = np.ones((len(parameters.q), len(p)), dtype=complex)
    left, right, determinant = np.array([one, 0 * one]), np.array([0 * one, one]), one
    for node, q, offset in zip(parameters.nodes, parameters.q.T, parameters.offset.T, strict=True):
        q, u, k = q[:, None], p - 1j * node.imag, node.real
        left, right = left * q.real, right + 1j * q.imag * left
        left, right = left * u + right * k, left * k + right * u
        shrink = 1 / np.abs(right[1])
        left, right = left * shrink, right * shrink
        determinant = determinant * q.real * shrink * shrink * ((u - k) * (u + k))
        b, d = right - 1j * offset[:, None] * left
        yield Moebius(left[0], b, left[1], d, determinant)


def _multiply_out(nodes: Complexes, q: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
    """Coefficients [row, column, problem, power], and the constant in their determinant."""
    is_real = not np.iscomplexobj(q)
    # Problems come last here, since numpy is slow on short rows.
    coefficients = np.zeros((2, 2, len(nodes) + 1, len(q)), dtype=q.dtype)
    coefficients[0, 0, 0] = coefficients[1, 1, 0] = 1
    scale = np.ones(len(q))
    for degree, (node, value) in enumerate(zip(nodes, q.T, strict=True), 1):
        known = coefficients[:, :, : degree + 1]
        if not is_real:
            known[:, 1] += 1j * value.imag * known[:, 0]
        known[:, 0] *= value.real
        product = node.real * known[:, ::-1]
        product[:, :, 1:] += known[:, :, :-1]
        if not is_real:
            product -= 1j * node.imag * known
        shrink = 1 / np.abs(product[1]).max(axis=(0, 1))
        np.multiply(product, shrink, out=known)
        scale *= value.real * shrink * shrink
    return np.ascontiguousarray(coefficients.swapaxes(2, 3)), scale


def _evaluate(coefficients: NDArray[Any], powers: Complexes) -> Complexes:
    if np.iscomplexobj(coefficients):
        return coefficients @ powers
    return (coefficients @ powers.view(float)).view(complex)


def disc(m: Moebius) -> tuple[Complexes, Floats]:
    """Centre and radius of the image of the right half-plane."""
    reach = m.determinant / (2 * (m.d / m.c).real * m.c**2)
    return m.a / m.c - reach, np.abs(reach)


def lens_range(m: Moebius, p: Complexes, direction: Complexes) -> tuple[Floats, Floats]:
    """Extremes of Re(direction Z) over the lens.

    Its corners are a/c and b/d. Each side is an arc a/c + chord / (1 + t exp(i phi)), t > 0, with
    phi = arg(c/d) +- arg(p). It holds an extreme only if that of its full circle falls on it.
    """
    opening = (p.real + 1j * np.abs(p.imag)) / np.abs(p)
    if m.a.size and (quick := compiled.extension("interpolation._lens")):
        lower, upper = np.empty((2, *m.a.shape))
        arrays = (m.a, m.c, m.d, m.determinant, opening, direction)
        quick.lens_range(*(np.ascontiguousarray(x, dtype=complex) for x in arrays), lower, upper)
        return lower, upper
    over_c = direction / m.c
    over_d = 1 / m.d
    half_chord = m.determinant * over_c
    half_chord *= over_d
    half_chord *= -0.5
    middle = (m.a * over_c).real + half_chord.real
    length, across = np.abs(half_chord), half_chord.imag.copy()
    up = np.abs(half_chord.real)
    down = up.copy()
    ratio = m.c * over_d
    ratio *= 1 / np.abs(ratio)
    for turn in (ratio * opening, ratio * opening.conj()):
        cosine = turn.real.copy()
        # A side that is straight within rounding has its extremes at the corners.
        cosecant = (cosine < 1 - 1e-15) / (np.abs(turn.imag) + 1e-100)
        threshold, multiplier = cosine * length, across * cosine
        np.maximum(up, (length - multiplier) * cosecant * (threshold < across), out=up)
        across *= -1
        np.maximum(down, (length + multiplier) * cosecant * (threshold < across), out=down)
    return middle - down, middle + up


def squared_disc_range(centre: Complexes, radius: Floats) -> tuple[Floats, Floats]:
    """Extremes of Im(Z^2) over a disc. In turned axes Im(Z^2) = u^2 - v^2."""
    u = np.abs(centre.real + centre.imag) / np.sqrt(2)
    v = np.abs(centre.real - centre.imag) / np.sqrt(2)
    return -_largest_difference(v, u, radius), _largest_difference(u, v, radius)


def _largest_difference(u: Floats, v: Floats, radius: Floats) -> Floats:
    """Maximise (u + r cos t)^2 - (v - r sin t)^2. Its slope changes sign once in [0, pi/2]."""
    angle = np.full(u.shape, np.pi / 4)
    for halving in range(_BISECTIONS):
        sine, cosine = np.sin(angle), np.cos(angle)
        slope = (v - radius * sine) * cosine - (u + radius * cosine) * sine
        angle += np.copysign(np.pi / 8 / 2**halving, slope)
    return (u + radius * np.cos(angle)) ** 2 - (v - radius * np.sin(angle)) ** 2
