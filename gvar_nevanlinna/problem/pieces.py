"""Pieces of the axis of energy, with a Chebyshev polynomial on each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from .._support.types import Floats

# Brings the remainder to rounding. Lower needs more pieces; higher costs time on each.
DEGREE = 22
_NODES = chebyshev.chebpts1(DEGREE + 1)
# Locates a jump to 1e-11 of a piece. More cost time; fewer widen the band of a sharp window.
MAX_SPLITS = 36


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
        for _ in range(MAX_SPLITS):
            coarse = ~is_fine(pieces)
            if not coarse.any() or len(coarse) > most:
                break
            pieces = Pieces(np.unique(np.r_[pieces.ends, pieces.centres[coarse]]))
        return pieces


def coefficients(values: Floats) -> Floats:
    """The Chebyshev series of values at the nodes of each piece, along the last axis."""
    transform = chebyshev.chebvander(_NODES, DEGREE) * 2 / (DEGREE + 1)
    transform[:, 0] /= 2
    return values @ transform
