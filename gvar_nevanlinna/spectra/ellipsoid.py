"""The ellipsoid of least trace that holds a cloud of points, on top of a covariance that is given.

With a weight l_k for each point y_k, the optimum of S = given + R has R = (R S^-1 M S^-1 R)^1/2,
where M = sum l_k y_k y_k^T, and l_k vanishes for the points inside. Both are iterated.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._support import compiled
from .._support.types import Floats

# Of the squared distance, what the axes left out may add. Less keeps more axes, and enlarges GVars.
_LEFT_OUT = 0.03
# Bounds time and the size of a GVar. Beyond it the independent error grows instead.
_MOST_AXES = 160
# Of eigenvalues before their root is taken. Lower lets rounding grow; higher widens thin axes.
_FLOOR = 1e-9
# Of the given covariance, kept in the free part. With less, an axis that died early cannot regrow.
_SEED = 3e-3
# Of the first guess, so that no axis starts at zero.
_LEAST_START = 1e-6
# Up to this many, the compiled loops are the quicker.
_FEW_AXES, _FEW_ENTRIES = 80, 4000
# Stands for no factor being enough, and its inverse for none being needed.
_LARGEST_FACTOR = 1e12
# A guard; about four are needed.
_NEWTON_STEPS = 200


@dataclass(frozen=True)
class Cloud:
    """Points and a given covariance, along their principal axes."""

    axes: Floats
    points: Floats
    given: Floats
    left_out: Floats
    """For each point, the square of what the axes miss."""
    grain: float

    @classmethod
    def of(cls, points: Floats, given: Floats, grain: float) -> "Cloud":
        """On as few axes as leave little out."""
        if points.shape[1] <= len(points) + given.shape[1]:
            axes, along, squares = _from_many_rows(points, given.T)
        else:
            axes, along, squares = _from_few_rows(points, given.T, 0.1 * _LEFT_OUT * grain**2)
        left = np.maximum(squares[:, None] - (along * along).cumsum(axis=1), 0)
        count = min(axes.shape[1], 1 + np.count_nonzero(left.max(axis=0) > _LEFT_OUT * grain**2))
        own, modes = along[: len(points), :count], along[len(points) :, :count]
        missed, rest = left[: len(points), count - 1], left[len(points) :, count - 1]
        grain = max(grain, math.sqrt(rest.max(initial=0) / _LEFT_OUT))
        return cls(axes[:, :count], own, modes.T @ modes, missed, grain)

    def scaled(self, factor: float) -> "Cloud":
        points, left_out = factor * self.points, factor**2 * self.left_out
        return Cloud(self.axes, points, self.given, left_out, self.grain)


@dataclass(frozen=True)
class Ellipsoid:
    """About the centre axes @ shift, S is fixed + free along the axes, and grain^2 across them."""

    axes: Floats
    """Orthonormal, shape [coordinate, axis]."""
    fixed: Floats
    """The given covariance, plus grain^2."""
    free: Floats
    grain: float
    """An independent error of each coordinate, which covers the directions too thin for an axis."""
    shift: Floats
    points: Floats
    """Along the axes, from the centre."""
    outside: Floats
    """What the rest of each point adds to its squared distance."""
    weights: Floats

    @classmethod
    def around(
        cls,
        points: Floats,
        given: Floats,
        grain: float,
        stiffness: float,
        iterations: int,
        weights: Floats,
    ) -> "Ellipsoid":
        """For points [point, coordinate] and a factor [coordinate, mode] of the given covariance.

        Moving the centre from zero costs `stiffness` times its square, beside the trace.
        """
        return cls.holding(Cloud.of(points, given, grain), stiffness, iterations, weights)

    @classmethod
    def holding(
        cls, cloud: "Cloud", stiffness: float, iterations: int, weights: Floats
    ) -> "Ellipsoid":
        grain = max(cloud.grain, math.sqrt(cloud.left_out.max() / _LEFT_OUT))
        fixed = cloud.given + grain**2 * np.eye(len(cloud.given))
        free, shift, weights = _iterated(cloud.points, fixed, stiffness, iterations, weights)
        offsets, outside = cloud.points - shift, cloud.left_out / grain**2
        return cls(cloud.axes, fixed, free, grain, shift, offsets, outside, weights)

    @property
    def precision(self) -> Floats:
        """S^-1 along the axes."""
        return np.linalg.inv(self.fixed + self.free)

    @property
    def factor(self) -> Floats:
        """Of the free part, shape [coordinate, mode]."""
        sizes, modes = np.linalg.eigh(self.free)
        return self.axes @ (modes * np.sqrt(np.maximum(sizes, 0)))

    @property
    def variances(self) -> Floats:
        """Of the free part, for each coordinate."""
        return (self.axes @ self.free * self.axes).sum(axis=1)

    def factors_that_hold(self, radii: Floats) -> list[float]:
        """For each radius, the least factor on `free` that brings all points within it."""
        sizes, modes, failure = linalg.lapack.dsygvd(self.free, self.fixed)
        if failure:
            raise np.linalg.LinAlgError("The joint covariance has no principal axes.")
        squares, sizes = np.square(self.points @ modes, order="C"), np.maximum(sizes, 0)
        return [_least_factor(squares, sizes, x * x - self.outside) for x in radii.tolist()]


def _iterated(
    points: Floats, fixed: Floats, stiffness: float, iterations: int, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The free part, the centre and the weights."""
    if len(fixed) <= _FEW_AXES and (quick := compiled.extension("spectra._ellipsoid")):
        found = np.empty(fixed.shape), np.empty(len(fixed)), weights.astype(float)
        given = points.copy(), fixed.copy(), stiffness, iterations
        quick.iterate(*given, *found, _FLOOR, _SEED, _LEAST_START)
        return found
    unit, points, weights = np.eye(len(fixed)), points.T.copy(), weights / weights.sum()
    shift = points @ weights * np.isfinite(stiffness)
    offsets = points - shift[:, None]
    free = _root(offsets * weights @ offsets.T) + _LEAST_START * unit
    weights, free = weights * np.trace(free) ** 2, free * np.trace(free)
    for _ in range(iterations):
        total = fixed + free
        if np.isfinite(stiffness):
            shift = np.linalg.solve(weights.sum() * unit + stiffness * total, points @ weights)
        offsets = points - shift[:, None]
        pulls = np.linalg.inv(total) @ offsets
        weights = weights * np.einsum("ij,ij->j", pulls, offsets) + 1e-100
        pulls *= np.sqrt(weights)
        free = _root(free @ (pulls @ pulls.T) @ free) + _SEED * fixed
    return free, shift, weights


def _least_factor(squares: Floats, sizes: Floats, room: Floats) -> float:
    """For which squares @ (1 / (1 + factor sizes)) <= room.

    The inverse of the left side is concave, so from its first step on Newton's method only rises.
    """
    factor = 1.0
    for _ in range(_NEWTON_STEPS):
        before, factor = factor, factor + _newton_step(squares, sizes, room, factor)
        factor = min(max(factor, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
        if abs(factor / before - 1) < 1e-7:  # the error is the square of that
            break
    return factor


def _newton_step(squares: Floats, sizes: Floats, room: Floats, factor: float) -> float:
    if squares.size <= _FEW_ENTRIES and (quick := compiled.extension("spectra._ellipsoid")):
        return quick.newton_step(squares, sizes, room, factor)
    shares = 1 / (1 + factor * sizes)
    distances, slopes = squares @ shares + 1e-100, squares @ (sizes * shares**2) + 1e-200
    return float(np.max((distances / room - 1) * distances / slopes))


def _from_many_rows(points: Floats, modes: Floats) -> tuple[Floats, Floats, Floats]:
    """The principal axes, the rows of both arrays along them, and their squared lengths."""
    rows = np.concatenate([points, modes])
    axes = np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, :_MOST_AXES]
    return axes, rows @ axes, (rows * rows).sum(axis=1)


def _from_few_rows(
    points: Floats, modes: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """A pivoted Cholesky factor picks rows that span the others, at a fraction of eigh's cost."""
    across = modes @ points.T
    gram = np.block([[points @ points.T, across.T], [across, modes @ modes.T]])
    squares = gram.diagonal().copy()
    factor, order, rank, _ = linalg.lapack.dpstrf(gram.T, tolerance, True, overwrite_a=True)
    if not rank:
        return np.eye(points.shape[1], 1), np.r_[points[:, :1], modes[:, :1]], squares
    factor = np.tril(factor[:, :rank])
    turn = np.linalg.eigh(factor.T @ factor)[1][:, ::-1][:, :_MOST_AXES]
    mixing = linalg.solve_triangular(factor[:rank], turn, trans="T", lower=True)
    rows = [*points, *modes]
    picked = np.array([rows[i - 1] for i in order[:rank]])
    return picked.T @ mixing, (factor @ turn)[np.argsort(order)], squares


def _root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0) + _FLOOR * values[-1]) @ vectors.T
