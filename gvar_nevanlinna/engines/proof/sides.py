"""A kernel as the proof sees it: a function of the energy in each tower that it acts on."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._support.types import Complexes, Floats
from ...problem.factors import Factors
from ...problem.kernel_rows import Function, FunctionTarget, Target
from ...problem.problem import Basis
from .chebyshev import Pieces


@dataclass(frozen=True)
class Side:
    """A target at some points, each times a factor."""

    target: Target
    z: Complexes
    factors: Floats

    def values(self, energies: Floats) -> Floats:
        return self.target.values(energies, self.z) * self.factors[:, None]

    def remainders(self, pieces: Pieces) -> Floats:
        return np.array(self.target.remainders(pieces, self.z)) * self.factors[:, None]

    def tail_range(self, top: float, power: int) -> Floats:
        return np.array(self.target.tail_range(top, power, self.z)) * self.factors


Sides = dict[int, Side]
"""By plain tower."""


def sides_of(basis: Basis, target: Target, z: Complexes) -> Sides:
    if not basis.whole_axis:
        return {0: Side(target, z, np.ones(len(z)))}
    return {tower: _turned(basis, target, z, x) for tower, x in basis.sides(basis.weight)}


def _turned(basis: Basis, target: Target, z: Complexes, direction: float) -> Side:
    """Counted from the zero of the whole axis, in one direction."""
    zero, beta = basis.kernel.zero, basis.kernel.beta if len(basis.times) else None
    kernel, first = (
        Factors(x.damping if direction > 0 else x.backward or 0.0, beta)
        for x in (target.kernel, target.first)
    )
    own = replace(target, kernel=kernel, first=first, is_occupied=True)
    if isinstance(own, FunctionTarget):
        own = replace(own, function=partial(_on_axis, own.function, zero, direction))
    elif own.shape == "step" and direction < 0:
        own = replace(own, shape="rise")
    omega = direction * (z.real - zero)
    factors = np.exp(target.kernel.exponent(z.real) - kernel.exponent(omega))
    return Side(own, omega + 1j * z.imag, factors)


def _on_axis(
    function: Function, zero: float, direction: float, x: Floats, omega: float, epsilon: float
) -> Any:
    return function(zero + direction * x, zero + direction * omega, epsilon)


def known_rows(basis: Basis) -> list[Sides]:
    """The kernels of any constraints, which the proof treats as a user's function."""
    first, plain = len(basis.times) + len(basis.matsubara.z), Factors(0.0, None)

    def row(index: int, tower: int, energies: Floats, *_: float) -> Floats:
        return basis.columns(energies, tower)[first + index]

    def side(index: int, tower: int) -> Side:
        function = partial(row, index, tower)
        target = FunctionTarget("function", None, plain, plain, False, function, False)
        return Side(target, np.zeros(1, dtype=complex), np.ones(1))

    towers = [tower for tower, _ in basis.sides(basis.weight)]
    return [{x: side(i, x) for x in towers} for i in range(basis.extra_rows)]
