"""Any rows integrated against a density that is linear between nodes."""

from collections.abc import Callable
from itertools import zip_longest

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import special

from ..._support.parallel import chunks
from ..._support.types import Floats
from ...problem.factors import Move
from ...problem.functional import Functional

# Lobatto's rule of seven points, on 0 to 1. It has both ends, so no jump can hide beside one.
_ROOTS = np.r_[-1, special.roots_jacobi(5, 1, 1)[0], 1]
_WEIGHTS = 1 / (42 * legendre.Legendre.basis(6)(_ROOTS) ** 2)
_POINTS = (1 + _ROOTS * (1 - 1e-9)) / 2
_HIGHEST_TERMS = np.linalg.inv(legendre.legvander(_ROOTS, 6))[-2:].T
# A piece is cut if those terms are above both: of its values, and of the row's whole integral.
_SMOOTH, _NEGLIGIBLE = 1e-3, 1e-10
# Into so many parts, and at most so often.
_PARTS, _CUTS = 4, 16
# Of a kernel that oscillates without end.
_MOST_PIECES = 30_000
# Of an edge's energy: the longest piece beside it. A narrower window could be missed.
_BESIDE_EDGE = 1e-7
# Rows that share their pieces. More waste work on each other's peaks.
_ROWS = 24

Guide = Callable[[Functional, int], Functional]


def hat_integrals(
    nodes: Floats,
    rows: Functional,
    sizes: Floats | None = None,
    move: Move = Move(),  # noqa: B008
    guide: Guide | None = None,
) -> Floats:
    """What a unit density at each node gives; shape [row, node]. No row depends on the others.

    Args:
        sizes: The typical density at the nodes, which says where accuracy matters.
        move: What has happened to the energies.
        guide: Gives wider rows for each number of cuts. They lead to peaks that are too narrow to
            be found by themselves.
    """
    sizes = np.ones(len(nodes)) if sizes is None else np.maximum(sizes, np.roll(sizes, -1))
    parts = (rows.at(x) for x in chunks(len(rows), _ROWS))
    return np.vstack([_integrated(nodes, x, sizes, move, guide) for x in parts])


def _integrated(
    nodes: Floats, rows: Functional, sizes: Floats, move: Move, guide: Guide | None
) -> Floats:
    found, gaps, marks = np.zeros((len(rows), len(nodes))), np.diff(nodes), _marks(rows, move)
    cells, starts, lengths = np.arange(len(gaps)), nodes[:-1], gaps
    is_open = np.ones((len(rows), len(cells)), dtype=bool)
    for cuts in range(_CUTS + 1):
        energies = starts[:, None] + lengths[:, None] * _POINTS
        given = [rows] if guide is None else [rows, guide(rows, cuts)]
        values = np.array([x.values(move(energies.ravel())) for x in given])
        values, weights = values.reshape(len(given), *is_open.shape, -1), lengths * sizes[cells]
        means = np.abs(values) @ _WEIGHTS
        if not cuts:
            negligible = _NEGLIGIBLE * (means[-1] @ weights)[:, None]
        terms = np.abs(values @ _HIGHEST_TERMS) @ np.ones(2)
        is_cut = np.any((terms > _SMOOTH * means) & (terms * weights > negligible), axis=0)
        is_cut = is_open & (is_cut | _is_marked(marks, starts, lengths))
        is_cut &= cuts < _CUTS and len(cells) < _MOST_PIECES

        shares = (energies - nodes[cells, None]) / gaps[cells, None]
        upper = np.einsum("rpk,pk->rp", values[0], shares * _WEIGHTS)
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        for end, part in enumerate((values[0] @ _WEIGHTS - upper, upper)):
            done = np.where(is_open & ~is_cut, part * lengths, 0)
            found[:, cells[firsts] + end] += np.add.reduceat(done, firsts, axis=1)
        if not len(kept := np.repeat(np.flatnonzero(is_cut.any(axis=0)), _PARTS)):
            break
        cells, lengths, is_open = cells[kept], lengths[kept] / _PARTS, is_cut[:, kept]
        starts = starts[kept] + lengths * (np.arange(len(kept)) % _PARTS)
    return found


def _marks(rows: Functional, move: Move) -> Floats:
    """The energy of each peak and edge, and the longest piece beside it; [2, mark, row, 1]."""
    edges = np.reshape(list(zip_longest(*rows.edges, fillvalue=np.inf)), (-1, len(rows)))
    peaks = rows.z.real, np.where(rows.z.imag > 0, 3 * rows.z.imag, np.inf)
    energies, longest = np.vstack([peaks[0], edges]), np.vstack([peaks[1], _BESIDE_EDGE * edges])
    return np.array([(energies - move.shift) / move.stretch, np.abs(longest)])[..., None]


def _is_marked(marks: Floats, starts: Floats, lengths: Floats) -> NDArray[np.bool_]:
    found = np.zeros((marks.shape[2], len(starts)), dtype=bool)
    for energies, longest in zip(*marks, strict=True):
        found |= (np.abs(energies - starts - lengths / 2) < lengths) & (lengths > longest)
    return found
