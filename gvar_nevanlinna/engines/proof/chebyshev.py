"""Rigorous lower bounds of analytic functions, from piecewise Chebyshev interpolation."""

import numpy as np
from numpy.polynomial import chebyshev

from ..._support.types import Floats
from ...problem.operators import quadratic_forms
from ...problem.pieces import DEGREE

DISC = 3.0
"""The radius, in half-widths of a piece, of the disc on which a function must be bounded."""
_RHO = DISC + np.sqrt(DISC**2 - 1)
REMAINDER = 4 * _RHO**-DEGREE / (_RHO - 1)
"""Times that bound, it limits the error of interpolation (the Bernstein ellipse argument)."""
ROUNDING = 2e-14
"""An allowance for float64, relative to the sum of the sizes of all terms."""

# Of the first look at a piece. More cost time everywhere; fewer send more pieces to a zoom.
_SAMPLES = 32
# Parts of an unsettled interval. More cost time at each zoom; fewer need more zooms.
_ZOOM = 16
# These shrink the allowance for dips by 4e9. Fewer widen precise bands; more only meet rounding.
_ZOOMS = 4
# Bounds the memory of a zoom. Stopping there is safe, and only widens the band.
_MOST_INTERVALS = 30_000


def evaluated(series: Floats, x: Floats) -> Floats:
    """The values of series [..., coefficient] at points in [-1, 1]."""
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
