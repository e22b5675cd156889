"""Peaks of a user's function that are so narrow that they could lie between a grid's energies."""

import numpy as np

from .._support.types import Floats, Integers
from .axis import Axis

STEP = 4e-4
"""The step of the scan in log(E). Finer finds narrower windows, and every function costs more."""
# In those steps: half of what the grids resolve. They find a wider peak by themselves.
_HALF_WIDTH = 20
# The same two beyond the energies that the data locate, where a grid has almost no points.
_FAR_STEP, _FAR_HALF_WIDTH = 0.01, 700
# Over the depth at twice that distance. It is 1 for a spike, 1/2 at a kink and 1/4 at a smooth top.
_SHARP = 0.75
# Of the value, and of the largest value: changes that are noise in the user's arithmetic.
_NOISE, _CANCELLED = 1e-7, 1e-12


def scan_energies(low: float, high: float, step: float = STEP) -> Floats:
    """Between two positive energies. They are the same for all data, and so is what they find."""
    return np.exp(step * np.arange(np.ceil(np.log(low) / step), np.log(high) / step))


def scans_of(axis: Axis) -> list[tuple[Floats, int]]:
    """The energies of each that those data need, and the half-width of a spike in it."""
    top = 4 * axis.highest + max(axis.emin - axis.centre, 0)
    near, far = scan_energies(axis.finest / 30, top), scan_energies(top, 1e3 * top, _FAR_STEP)
    scans = [
        (np.r_[-near[::-1], near], _HALF_WIDTH),
        *((x * far, _FAR_HALF_WIDTH) for x in (1, -1)),
    ]
    scans = [(axis.centre + x, width) for x, width in scans]
    return [(x[(axis.emin <= x) & (x <= axis.emax)], width) for x, width in scans]


def spikes_in(values: Floats, half_width: int = _HALF_WIDTH) -> Integers:
    """The places of such peaks and dips, in a scan of one function."""
    steps, sizes = np.diff(values), np.abs(values)
    moving = np.flatnonzero(np.abs(steps) > _NOISE * sizes[1:] + _CANCELLED * sizes.max(initial=0))
    turns = np.flatnonzero(np.diff(np.sign(steps[moving])))
    tops = (moving[turns] + 1 + moving[turns + 1]) // 2
    near, far = (
        np.abs(2 * values[tops] - sum(values.take(tops + y, mode="clip") for y in (x, -x)))
        for x in (half_width, 2 * half_width)
    )
    return tops[near > _SHARP * far]
