"""Rigorous lower bounds of analytic functions, from piecewise Chebyshev interpolation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..._support.types import Floats
from ...problem.operators import quadratic_forms

# Brings the remainder to rounding. Lower needs more pieces; higher costs time on each.
DEGREE = 22
DISC = 3.0
"""The radius, in half-widths of a piece, of the disc on which a function must be bounded."""
_RHO = DISC + np.sqrt(DISC**2 - 1)
REMAINDER = 4 * _RHO**-DEGREE / (_RHO - 1)
"""Times that bound, it limits the error of interpolation (the Bernstein ellipse argument)."""
ROUNDING = 2e-14
"""An allowance for float64, relative to the sum of the sizes of all terms."""

_NODES = chebyshev.chebpts1(DEGREE + 1)
# Of the first look at a piece. More cost time everywhere; fewer send more pieces to a zoom.
_SAMPLES = 32
# Parts of an unsettled interval. More cost time at each zoom; fewer need more zooms.
_ZOOM = 16
# These shrink the allowance for dips by 4e9. Fewer widen precise bands; more only meet rounding.
_ZOOMS = 4
# Bounds the memory of a zoom. Stopping there is safe, and only widens the band.
_MOST_INTERVALS = 30_000
# Locates a jump to 1e-11 of a piece. More cost time; fewer widen the band of a sharp window.
_MAX_SPLITS = 36


@dataclass(frozen=True)
class Pieces:
    ends: Floats

    @property
    def centres(self) -> Floats:
        return (self.ends[1:] + self.ends[:-1]) / 2

    @property
    def half_widths(self) -> Floats:
        return np.diff(self.ends) / 2

    @property
    def nodes(self) -> Floats:
        """Shape [piece, node]."""
        return self.centres[:, None] + self.half_widths[:, None] * _NODES

    def split_until(self, is_fine: Callable[["Pieces"], NDArray[np.bool_]], most: int) -> "Pieces":
        """Stopping early is safe: coarse pieces only have larger remainders."""
        pieces = self
        for _ in range(_MAX_SPLITS):
            coarse = ~is_fine(pieces)
            if not coarse.any() or len(coarse) > most:
                break
            pieces = Pieces(np.unique(np.r_[pieces.ends, pieces.centres[coarse]]))
        return pieces


def coefficients(values: Floats) -> Floats:
    """From values at the nodes of each piece, along the last axis."""
    transform = chebyshev.chebvander(_NODES, DEGREE) * 2 / (DEGREE + 1)
    transform[:, 0] /= 2
    return values @ transform


def evaluated(series: Floats, x: Floats) -> Floats:
    """Of series [..., coefficient], at points in [-1, 1]."""
    return series @ chebyshev.chebvander(x, DEGREE).T


def crude_minimum(series: Floats) -> Floats:
    """For series [..., pair, coefficient]: a lower bound on [-1, 1], good where it is not near 0.

    The pairs are those of a quadratic form, and the bound is on its least eigenvalue. Along a chord
    that is concave, so what holds for a polynomial between its samples holds for it too.
    """
    grid = np.linspace(-1, 1, _SAMPLES + 1)
    values = _least(series @ chebyshev.chebvander(grid, DEGREE).T)
    return values.min(axis=-1) - _curvature(series) * (2 / _SAMPLES) ** 2 / 8


def _least(values: Floats) -> Floats:
    """The least eigenvalue of forms [..., pair, sample]."""
    if values.shape[-2] == 1:
        return values[..., 0, :]
    if values.shape[-2] == 3:
        a, b, c = np.moveaxis(values, -2, 0)
        return (a + c - np.hypot(a - c, b)) / 2
    return np.linalg.eigvalsh(quadratic_forms(np.swapaxes(values, -1, -2)))[..., 0]


def negative_part(series: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
    """For series [any, pair, coefficient]: a bound on how far each falls below zero, and where.

    Between two samples a polynomial dips at most curvature x step^2 / 8 below their chord. The
    intervals where that matters by more than `tolerance` are sampled more finely.
    """
    bound, where = np.zeros((2, len(series)))
    curvature, seen = _curvature(series), np.zeros(len(series))
    owner = np.flatnonzero(crude_minimum(series) < 0)
    left, step, parts = np.full(len(owner), -1.0), 2 / _SAMPLES, _SAMPLES
    for zoom in range(_ZOOMS + 1):
        x = left[:, None] + step * np.arange(parts + 1)
        values = _least(series[owner] @ np.swapaxes(chebyshev.chebvander(x, DEGREE), 1, 2))
        lowest = values.min(axis=1)
        np.minimum.at(seen, owner, lowest)
        record = lowest <= seen[owner]
        where[owner[record]] = x[record, values[record].argmin(axis=1)]
        floor = (
            np.minimum(values[:, 1:], values[:, :-1]) - (curvature[owner] * step**2 / 8)[:, None]
        )
        unsettled = floor < (1.05 * seen - tolerance)[owner, None]
        if zoom == _ZOOMS or np.count_nonzero(unsettled) > _MOST_INTERVALS:
            unsettled[:] = False
        np.minimum.at(bound, owner, np.where(unsettled, 0, floor).min(axis=1))
        rows, columns = np.nonzero(unsettled)
        owner, left, step, parts = owner[rows], x[rows, columns], step / _ZOOM, _ZOOM
        if not owner.size:
            break
    return -bound, where


def _curvature(series: Floats) -> Floats:
    """Markov's bound on the second derivative."""
    squares = np.arange(DEGREE + 1) ** 2
    return np.linalg.norm(np.abs(series) @ (squares * (squares - 1) / 3), axis=-1)
