"""Batches of the two problems over positive spectra: the best fit, and the most extreme one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from .._support.types import Floats, Integers

# Of chi^2. Nearly exact, so that results do not depend on the path; looser saves little time.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Solutions:
    """Arrays [solution, slot] of the columns in use and their amounts, padded with zero amounts."""

    states: Integers
    amounts: Floats
    chi2: Floats
    tilt: Floats
    """An extreme one minimises chi^2 - 2 tilt (gain . amounts). Zero if the data do not bind it."""

    @classmethod
    def empty(cls, rows: int) -> "Solutions":
        return cls(np.zeros((1, rows), np.intp), np.zeros((1, rows)), np.zeros(1), np.zeros(1))

    @classmethod
    def joined(cls, parts: Sequence["Solutions"]) -> "Solutions":
        return cls(*(np.concatenate([vars(x)[name] for x in parts]) for name in vars(parts[0])))

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Any) -> "Solutions":
        return Solutions(*(array[rows] for array in vars(self).values()))

    def moved(self, positions: Integers) -> "Solutions":
        """On a matrix that has the old columns at these positions."""
        return replace(self, states=positions[self.states])

    def dense(self, columns: int) -> Floats:
        """Amounts [solution, column]."""
        places = self.states + columns * np.arange(len(self))[:, None]
        flat = np.bincount(places.ravel(), self.amounts.ravel(), len(self) * columns)
        return flat.reshape(len(self), columns).astype(float, copy=False)

    def values(self, gains: Floats) -> Floats:
        """Each solution's own gain . amounts, for gains [solution, column]."""
        return np.sum(np.take_along_axis(gains, self.states, axis=1) * self.amounts, axis=1)


def best_fits(matrix: Floats, targets: Floats, starts: Solutions) -> Solutions:
    """For each target, the amounts x >= 0 with the least |matrix x - target|^2.

    Columns have unit length, and neighbouring ones belong to neighbouring energies. There is one
    start for all, or one for each.
    """
    return _solved(matrix, targets, np.zeros(0), 0.0, starts)


def maxima(
    matrix: Floats, target: Floats, gains: Floats, limit: float, starts: Solutions
) -> Solutions:
    """For each gain, the greatest gain . x at a chi^2 up to `limit`, which the starts must keep."""
    sizes = np.maximum(np.abs(gains).max(axis=1, initial=0), 1e-300)
    targets = np.broadcast_to(target, (len(gains), len(target)))
    found = _solved(matrix, targets, gains / sizes[:, None], limit, starts)
    return replace(found, tilt=found.tilt / sizes)


def _solved(
    matrix: Floats, targets: Floats, gains: Floats, limit: float, starts: Solutions
) -> Solutions:
    states, amounts = (
        np.array(np.broadcast_to(x, targets.shape), order="C")
        for x in (starts.states, starts.amounts)
    )
    outcomes = np.empty((len(targets), 2))
    arrays = (np.ascontiguousarray(x, dtype=float) for x in (matrix, targets, gains))
    backend().solve(
        *matrix.shape, len(targets), *arrays, limit, _TOLERANCE, states, amounts, outcomes
    )
    return Solutions(states, amounts, outcomes[:, 0], outcomes[:, 1])


def backend() -> Any:
    """The compiled solver, or the portable one if pip found no compiler."""
    try:
        return import_module("._active_set", __package__)
    except ImportError:
        return import_module(".portable", __package__)
