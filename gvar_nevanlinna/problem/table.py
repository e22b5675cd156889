"""A user's function as numbers, which can be stored and can never change."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._support.parallel import chunks
from .._support.types import Floats
from .kernel import HUGE
from .pieces import DEGREE, MAX_SPLITS, Pieces, coefficients

# Of the size of the function on a piece: a few digits above rounding.
_ACCURACY = 1e-13
# Below this, coefficients that have stopped falling are noise in the user's arithmetic.
_NOISE = 1e-8
# Of the energy: the least width of a piece. In a smaller one, the rounding of E shows.
_TINY = 1e-8
# Caps the time and the size of a file. `errors` shows what was left unresolved.
_MOST_PIECES = 4000
# Rows times energies that are evaluated at once, so that the temporaries stay small.
_MOST_ENTRIES = 2**14


@dataclass(frozen=True, eq=False)
class Table:
    """f_i(E) = sum over k of series[i, piece, k] T_k(x), where x is E's place in its piece.

    Beyond the first and the last end it is constant. It is NaN where the function was.
    """

    ends: Floats
    series: Floats

    @classmethod
    def of(cls, function: Callable[[Floats], Floats], ends: Floats) -> tuple["Table", Floats]:
        """Tabulate rows that have like units. It also gives each piece's relative error.

        The pieces between those ends are halved until the polynomials follow the function.
        """
        pending, done, count = np.c_[ends[:-1], ends[1:]], [], len(ends)
        for split in range(MAX_SPLITS + 1):
            series, errors, is_fine = _fitted(function, pending)
            # What is left in so small a piece is a jump or a root, and it has been located.
            is_tiny = np.diff(pending)[:, 0] < _TINY * np.abs(pending).max(axis=1)
            is_tiny = (is_tiny | (split == MAX_SPLITS)) & ~is_fine
            errors[is_tiny], is_fine = 0, is_fine | is_tiny
            count += int(np.count_nonzero(~is_fine))
            is_fine |= count > _MOST_PIECES
            done.append((pending[is_fine, 0], series[:, is_fine], errors[is_fine]))
            if not len(pending := pending[~is_fine]):
                break
            middles = pending.mean(axis=1)
            pending = np.r_[np.c_[pending[:, 0], middles], np.c_[middles, pending[:, 1]]]
        starts, parts, left = zip(*done, strict=True)
        order = np.argsort(np.hstack(starts))
        table = cls(np.r_[np.hstack(starts)[order], ends[-1]], np.hstack(parts)[:, order])
        return table, np.hstack(left)[order]

    def __call__(self, energies: Floats) -> Floats:
        """Shape [row, energy]."""
        energies, pieces = np.clip(energies, self.ends[0], self.ends[-1]), Pieces(self.ends)
        at = np.searchsorted(self.ends[1:-1], energies, side="right")
        x = (energies - pieces.centres[at]) / pieces.half_widths[at]
        powers, values = chebyshev.chebvander(x, DEGREE), np.empty((len(self.series), len(x)))
        for some in chunks(len(x), _MOST_ENTRIES // len(self.series) + 1):
            values[:, some] = np.einsum("rek,ek->re", self.series[:, at[some]], powers[some])
        return values


def _fitted(function: Callable[[Floats], Floats], ends: Floats) -> tuple[Floats, Floats, Any]:
    """The series and errors of pieces [piece, 2], and whether each may be left whole."""
    nodes = Pieces(ends.ravel()).nodes[::2]
    # A jump could hide beyond the last node. Many functions lose their digits beside zero.
    beside = np.where(ends == 0, nodes[:, [0, -1]], ends + 1e-9 * np.diff(ends) * [1, -1])
    values = function(np.c_[nodes, beside].ravel()).reshape(-1, len(ends), DEGREE + 3)
    x = (beside - ends.mean(axis=1, keepdims=True)) / (np.diff(ends) / 2)
    series, sizes = coefficients(values[..., :-2]), np.abs(values).max(axis=(0, 2)) + 1e-290
    missed = np.einsum("rpk,pek->rpe", series, chebyshev.chebvander(x, DEGREE)) - values[..., -2:]
    middle, last = (
        np.abs(series[..., k]).max(axis=(0, 2)) for k in (slice(-12, -8), slice(-4, None))
    )
    errors = np.maximum(last, np.abs(missed).max(axis=(0, 2)) / DEGREE) / sizes
    is_noise = (errors < _NOISE) & (last > middle / 10)
    is_lost = (np.isnan(values) | (np.abs(values) == HUGE)).all(axis=(0, 2))
    return series, errors, (errors < _ACCURACY) | is_noise | is_lost
