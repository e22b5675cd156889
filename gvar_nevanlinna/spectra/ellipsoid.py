"""The ellipsoid of least trace that holds a cloud of points, on top of a covariance that is given.

With a weight l_k for each point y_k, the optimum of S = given + R has R = (R S^-1 M S^-1 R)^1/2,
where M = sum l_k y_k y_k^T, and l_k vanishes for the points inside. Both are iterated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._support.types import Floats

# Of the squared distance, what the axes left out may add. Less keeps more axes, and enlarges GVars.
_LEFT_OUT = 0.03
# Bounds time and the size of a GVar. Beyond it the independent error grows instead.
_MOST_AXES = 160
# Of eigenvalues before their root is taken. Lower lets rounding grow; higher widens thin axes.
_FLOOR = 1e-9
# Of the given covariance, kept in the free part. With less, an axis that died early cannot regrow.
_SEED = 3e-3
# Each halves the range of a factor between 1e-12 and 1e12; these reach the digits of float64.
_BISECTIONS = 56


@dataclass(frozen=True)
class Ellipsoid:
    """S = axes (given + free) axes^T + grain^2, about the centre axes @ shift."""

    axes: Floats
    """Orthonormal, shape [coordinate, axis]."""
    given: Floats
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
        axes, along, left_out = _principal_axes(np.vstack([points, given.T]), grain)
        grain = max(grain, float(np.sqrt(left_out.max() / _LEFT_OUT)))
        y, unit = along[: len(points)], np.eye(axes.shape[1])
        fixed = along[len(points) :].T @ along[len(points) :]
        weights = weights / weights.sum()
        shift = weights @ y * np.isfinite(stiffness)
        offsets = y - shift
        free = _root(offsets.T * weights @ offsets) + 1e-6 * unit
        weights, free = weights * np.trace(free) ** 2, free * np.trace(free)
        for _ in range(iterations):
            total = fixed + free + grain**2 * unit
            if np.isfinite(stiffness):
                shift = np.linalg.solve(weights.sum() * unit + stiffness * total, weights @ y)
                offsets = y - shift
            pulls = offsets @ np.linalg.inv(total)
            weights = weights * np.einsum("ij,ij->i", pulls, offsets) + 1e-100
            rest = pulls @ free
            free = _root(rest.T * weights @ rest) + _SEED * (fixed + grain**2 * unit)
        outside = left_out[: len(y)] / grain**2
        return cls(axes, fixed, free, grain, shift, offsets, outside, weights)

    @property
    def precision(self) -> Floats:
        """S^-1 along the axes."""
        return np.linalg.inv(self.given + self.free + self.grain**2 * np.eye(len(self.free)))

    @property
    def factor(self) -> Floats:
        """Of the free part, shape [coordinate, mode]."""
        sizes, modes = np.linalg.eigh(self.free)
        return self.axes @ (modes * np.sqrt(np.maximum(sizes, 0)))

    def factors_that_hold(self, radii: Floats) -> Floats:
        """For each radius, the least factor on `free` that brings all points within it."""
        sizes, modes = linalg.eigh(self.free, self.given + self.grain**2 * np.eye(len(self.free)))
        squares, sizes = (self.points @ modes) ** 2, np.maximum(sizes, 0)[:, None]
        factors = np.ones(len(radii))
        for halving in range(1, _BISECTIONS):
            distances = squares @ (1 / (1 + factors * sizes)) + self.outside[:, None]
            factors *= 1e12 ** (np.where(distances.max(axis=0) > radii**2, 1, -1) / 2**halving)
        return factors


def _principal_axes(rows: Floats, grain: float) -> tuple[Floats, Floats, Floats]:
    """As few axes as leave little out; the rows along them; and the square of what is left."""
    if rows.shape[1] <= len(rows):
        axes = np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, :_MOST_AXES]
    else:
        values, vectors = np.linalg.eigh(rows @ rows.T)
        count = np.clip(np.sum(values > 1e-3 * _LEFT_OUT * grain**2), 1, _MOST_AXES)
        axes = rows.T @ (vectors[:, ::-1][:, :count] / np.sqrt(values[::-1][:count] + 1e-300))
    along = rows @ axes
    left = np.maximum(np.einsum("ij,ij->i", rows, rows)[:, None] - np.cumsum(along**2, axis=1), 0)
    count = min(axes.shape[1], 1 + np.sum(left.max(axis=0) > _LEFT_OUT * grain**2))
    return axes[:, :count], along[:, :count], left[:, count - 1]


def _root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0) + _FLOOR * values[-1]) @ vectors.T
