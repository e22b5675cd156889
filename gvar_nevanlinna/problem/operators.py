"""Symmetric matrices between operators, as vectors over their pairs a <= b."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Integers


def pair_count(operators: int) -> int:
    return operators * (operators + 1) // 2


@cache
def _pairs(operators: int) -> tuple[Integers, ...]:
    return np.triu_indices(operators)


def products(vectors: Floats) -> Floats:
    """v_a v_b for each pair, along the last axis: the weight of one state."""
    if vectors.shape[-1] == 1:
        return vectors**2
    a, b = _pairs(vectors.shape[-1])
    return vectors[..., a] * vectors[..., b]


def entries(pairs: NDArray[Any]) -> NDArray[Any]:
    """The symmetric matrices [..., a, b] that have these entries."""
    size = isqrt(2 * pairs.shape[-1])
    a, b = _pairs(size)
    places = np.zeros((size, size), dtype=np.intp)
    places[a, b] = places[b, a] = np.arange(len(a))
    return pairs[..., places]


def quadratic_forms(coefficients: Floats) -> Floats:
    """The symmetric M with v.M.v = coefficients . products(v)."""
    matrices = entries(coefficients)
    return matrices * (1 + np.eye(matrices.shape[-1])) / 2


def bilinear(left: Floats, right: Floats) -> Floats:
    """The coefficients on the pairs of left.W.right, for a symmetric W."""
    a, b = _pairs(left.shape[-1])
    return (left[..., a] * right[..., b] + left[..., b] * right[..., a]) / (1 + (a == b))


@dataclass(frozen=True)
class Projection:
    """The weight left.W(E).right that is asked for. One operator makes it the scalar weight."""

    left: Floats = field(default_factory=lambda: np.ones(1))
    right: Floats = field(default_factory=lambda: np.ones(1))

    @property
    def operators(self) -> int:
        return len(self.left)

    @property
    def is_positive(self) -> bool:
        return np.array_equal(self.left, self.right)

    @cached_property
    def coefficients(self) -> Floats:
        return bilinear(self.left, self.right)

    @property
    def parts(self) -> list["Projection"]:
        """Positive weights: itself, or two of which it is the first minus the second."""
        if self.is_positive:
            return [self]
        balance = np.sqrt(np.linalg.norm(self.left) / np.linalg.norm(self.right))
        vectors = [(self.left / balance + sign * self.right * balance) / 2 for sign in (1, -1)]
        return [Projection(vector, vector) for vector in vectors]


@dataclass(frozen=True)
class Weight:
    """One of the functions w(E) that the data hold: a projection of a tower."""

    projection: Projection = field(default_factory=Projection)
    tower: int = 0
    is_whole: bool = False
    """Whether the tower that runs the other way stands beside it, at negative energies."""
