"""Edges of the Wertevorrat for Im G(z) / pi, for a batch of problems at many points."""

from collections.abc import Iterable

import numpy as np

from .._support.types import Complexes, Floats
from .maps import Form, to_green
from .regions import Moebius, NodeProduct, disc, lens_range, squared_disc_range
from .schur import SchurParameters

# Sized so that the temporaries of a block stay in the processor's cache.
_BLOCK_ENTRIES = 4096
# More points a block would leave too few samples to share its tables.
_BLOCK_POINTS = 512
# On noisy data a run of this many nodes keeps far more digits than the data have.
_BATCH_GROUP = 14


def edges(
    m: Moebius, p: Complexes, form: Form, *, lens: bool, shift: float = 0.0, margin: float = 0.0
) -> tuple[Floats, Floats]:
    """Extremes of Im G / pi, where Z + shift lies within `margin` of the region of `m`."""
    if form == "sqrt":
        centre, radius = disc(m)
        lower, upper = squared_disc_range(centre - shift, radius + margin)
        return lower / np.pi, upper / np.pi
    direction = -1j * to_green(form, p, np.ones_like(p)) / np.pi
    if lens:
        lower, upper = lens_range(m, p, direction)
    else:
        centre, radius = disc(m)
        middle, reach = (direction * centre).real, np.abs(direction) * radius
        lower, upper = middle - reach, middle + reach
    if shift or margin:
        lower = lower - shift * direction.real - margin * np.abs(direction)
        upper = upper - shift * direction.real + margin * np.abs(direction)
    return lower, upper


class Batch:
    """Problems, each on its nodes that pass Pick, ready for any points."""

    def __init__(self, parameters: SchurParameters) -> None:
        self._size, self._groups = len(parameters.q), []
        group = 1 if np.iscomplexobj(parameters.q) else _BATCH_GROUP
        for count in np.unique(parameters.passing):
            chosen = np.flatnonzero(parameters.passing == count)
            self._groups.append((chosen, NodeProduct(parameters.rows(chosen).first(count), group)))

    def edges(self, z: Complexes, form: Form) -> tuple[Floats, Floats]:
        """Shape [problem, point]."""
        lower, upper = np.empty((2, self._size, len(z)))
        for chosen, product in self._groups:
            for first_point in range(0, len(z), _BLOCK_POINTS):
                points = slice(first_point, first_point + _BLOCK_POINTS)
                p = -1j * z[points]
                tables, height = product.tabulate(p), _BLOCK_ENTRIES // len(p)
                for first_row in range(0, len(chosen), height):
                    rows = slice(first_row, first_row + height)
                    lower[chosen[rows], points], upper[chosen[rows], points] = edges(
                        product.evaluate(tables, rows), p, form, lens=form != "whole"
                    )
        return lower, upper


def signed_edges(parts: Iterable[Batch], z: Complexes, form: Form) -> tuple[Floats, Floats]:
    """Of the first function minus any second."""
    first, *others = parts
    lower, upper = first.edges(z, form)
    for other in others:
        least, most = other.edges(z, form)
        lower, upper = lower - most, upper - least
    return lower, upper
