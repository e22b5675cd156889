"""Batches of the two problems over positive spectra: the best fit, and the most extreme one."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from scipy import linalg

from .._support import compiled
from .._support.types import Floats, Integers
from .operators import entries, pair_count, products

# Of chi^2. Nearly exact, so that results do not depend on the path; looser saves little time.
_TOLERANCE = 1e-6
# The vectors of a matrix converge without end. Tighter costs time; looser stops short of extremes.
_MATRIX_TOLERANCE = 3e-3
_NONE = np.zeros(0)


@dataclass(frozen=True)
class Solutions:
    """Arrays [solution, slot] of the states in use and their amounts, padded with zero amounts.

    A state is an energy with a unit vector v over the operators. It adds its amount times v_a v_b
    to the column of each pair; the columns of one pair follow each other.
    """

    states: Integers
    amounts: Floats
    vectors: Floats
    chi2: Floats
    multiplier: Floats
    """Lagrange's: an extreme minimises chi^2 - 2 multiplier (gain . amounts). Zero if not bound."""

    @classmethod
    def empty(cls, rows: int, operators: int = 1) -> "Solutions":
        states, vectors = np.zeros((1, rows), np.intp), np.ones((1, rows, operators))
        return cls(states, np.zeros((1, rows)), vectors, np.zeros(1), np.zeros(1))

    @classmethod
    def leading(cls, amounts: Floats, rows: int) -> "Solutions":
        """The largest states of amounts [solution, pair, energy], to start a solver from."""
        sizes, vectors = np.linalg.eigh(entries(amounts.swapaxes(1, 2)))
        operators, own = sizes.shape[-1], np.arange(len(amounts))[:, None]
        energies, which = np.divmod(np.argsort(-sizes.reshape(len(own), -1))[:, :rows], operators)
        found = sizes[own, energies, which], vectors[own, energies, :, which]
        return cls(energies, *found, *np.zeros((2, len(own))))

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Any) -> "Solutions":
        return Solutions(*(array[rows] for array in vars(self).values()))

    def padded(self, slots: int) -> "Solutions":
        """The same solutions with at least so many slots."""
        if (more := slots - self.states.shape[1]) <= 0:
            return self
        states = np.pad(self.states, [(0, 0), (0, more)])
        amounts = np.pad(self.amounts, [(0, 0), (0, more)])
        vectors = np.pad(self.vectors, [(0, 0), (0, more), (0, 0)], constant_values=1)
        return Solutions(states, amounts, vectors, self.chi2, self.multiplier)

    def moved(self, positions: Integers) -> "Solutions":
        """The same solutions for a matrix that has the old columns at these positions."""
        return Solutions(
            positions[self.states], self.amounts, self.vectors, self.chi2, self.multiplier
        )

    def dense(self, columns: int) -> Floats:
        """Amounts [solution, column]."""
        count, shares = len(self.states), self.amounts[..., None] * products(self.vectors)
        starts = np.arange(0, count * columns, columns // shares.shape[-1])
        places = self.states[..., None] + starts.reshape(count, 1, shares.shape[-1])
        flat = np.bincount(places.ravel(), shares.ravel(), count * columns)
        return flat.reshape(count, columns).astype(float, copy=False)

    def values(self, gains: Floats) -> Floats:
        """Each solution's own gain . amounts, for gains [solution, column]."""
        return np.einsum("ij,ij->i", self.dense(gains.shape[1]), gains)

    def of_states(self, rows: Floats) -> Floats:
        """For one solution: what a unit of each state in use gives in rows [..., column]."""
        shares, used = products(self.vectors[self.amounts > 0]), self.states[self.amounts > 0]
        by_pair = rows.reshape(*rows.shape[:-1], shares.shape[-1], -1)
        return np.einsum("...ps,sp->...s", by_pair[..., used], shares)


def best_fits(
    matrix: Floats, targets: Floats, starts: Solutions, caps: Floats = _NONE
) -> Solutions:
    """For each target, the amounts x >= 0 with the least |matrix x - target|^2.

    Columns have unit length, and neighbouring ones belong to neighbouring energies. There is one
    start for all, or one for each. Any `caps` are the greatest amount of each column.
    """
    return _solved(matrix, targets, _NONE, caps, 0.0, starts, False)


def maxima(
    matrix: Floats,
    target: Floats,
    gains: Floats,
    limit: float,
    starts: Solutions,
    caps: Floats = _NONE,
    *,
    is_exact: bool = False,
) -> Solutions:
    """For each gain, the greatest gain . x at a chi^2 up to `limit`, which the starts must keep."""
    sizes = np.maximum(np.abs(gains).max(axis=1, initial=0), 1e-300)
    targets = target[None].repeat(len(gains), axis=0)
    found = _solved(matrix, targets, gains / sizes[:, None], caps, limit, starts, is_exact)
    found.multiplier[:] /= sizes
    return found


def maxima_with_noise(
    matrix: Floats,
    target: Floats,
    gains: Floats,
    spreads: Floats,
    limit: float,
    starts: Solutions,
    caps: Floats,
) -> Solutions:
    """As `maxima`, where each value also has an error of its own, whose square counts in chi^2.

    That adds multiplier x spread^2 to the value.
    """
    noise = matrix.shape[1]
    wider, caps = linalg.block_diag(matrix, 1.0), np.r_[caps, [np.inf] * bool(caps.size)]
    found = maxima(wider, np.r_[target, 0], np.c_[gains, spreads], limit, starts, caps)
    is_noise = found.states == noise
    found.states[is_noise], found.amounts[is_noise] = 0, 0
    return found


def _solved(
    matrix: Floats,
    targets: Floats,
    gains: Floats,
    caps: Floats,
    limit: float,
    starts: Solutions,
    is_exact: bool,
) -> Solutions:
    copies = len(targets) if len(starts) == 1 else 1
    starts = starts.padded(len(matrix) + int(np.sum(caps < np.inf)))
    states = starts.states.repeat(copies, axis=0)
    amounts, vectors = starts.amounts.repeat(copies, axis=0), starts.vectors.repeat(copies, axis=0)
    outcomes, operators = np.empty((len(targets), 2)), vectors.shape[-1]
    sizes = len(matrix), matrix.shape[1] // pair_count(operators), operators, *states.shape
    arrays = (np.ascontiguousarray(x, dtype=float) for x in (matrix, targets, gains, caps))
    tolerance = _TOLERANCE if operators == 1 or is_exact else _MATRIX_TOLERANCE
    backend().solve(*sizes, *arrays, limit, tolerance, states, amounts, vectors, outcomes)
    return Solutions(states, amounts, vectors, outcomes[:, 0], outcomes[:, 1])


def backend() -> Any:
    """The compiled solver, or the portable one if pip found no compiler."""
    return compiled.extension("problem._active_set") or import_module(".portable", __package__)
