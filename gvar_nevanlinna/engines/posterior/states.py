"""The isolated states on which most draws agree."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.types import Floats
from .grid import Grid

REACH = 0.3
"""How far a state reaches in u. Wider joins neighbouring levels; narrower misses noisy ones."""
# Of the draws, that must have a state. With less, levels that mimic a broad peak are listed.
_COMMON = 0.9


class Found(NamedTuple):
    values: Floats
    """The energy and the weight [draw, state, 2], with the spread of the draws that have it."""
    chances: Floats
    """The share of the draws that have each state."""
    others: Floats
    """The weights [draw, slot] of the states that are none of those."""


def common_states(grid: Grid, states: Floats, chances: Floats) -> Found:
    """Find them among energies and weights [draw, slot, 2]. An absent state has no weight."""
    energies, weights = states[:, :, 0], states[:, :, 1].copy()
    places, values, found_in = np.arcsinh(grid.x(energies)), [], []
    while (shares := _shares(grid, np.where(weights > 0, places, np.inf), chances)).max() > _COMMON:
        # The median keeps a range that holds one state from slipping off it.
        node = int(np.median(np.flatnonzero(shares == shares.max())))
        node = node if shares[node] == shares.max() else int(shares.argmax())
        own = weights * (np.abs(places - grid.u[node]) < REACH)
        has = own.any(axis=1)
        totals, share = own[has].sum(axis=1), chances[has].sum()
        found = np.c_[(own * energies)[has].sum(axis=1) / totals, totals]
        each = np.tile(chances[has] @ found / share, (len(has), 1))
        each[has] += (found - each[has]) / np.sqrt(share)
        values.append(each)
        found_in.append(min(share, 1.0))
        weights -= own
    order = np.argsort([x[:, 0].mean() for x in values])
    listed = np.reshape(values, (-1, len(states), 2))[order].swapaxes(0, 1)
    return Found(listed, np.array(found_in)[order], weights)


def _shares(grid: Grid, places: Floats, chances: Floats) -> Floats:
    """At each node, the share of the draws that have a state within reach."""
    places = np.sort(places, axis=1)
    stops = np.searchsorted(grid.u, places + REACH)
    starts = np.searchsorted(grid.u, places - REACH, side="right")
    starts[:, 1:] = np.maximum(starts[:, 1:], stops[:, :-1])
    each = np.repeat(chances, len(places.T))
    counts = [np.bincount(x.ravel(), each, len(grid.u) + 1) for x in (starts, stops)]
    return np.cumsum(np.subtract(*counts))[:-1].round(9)


def as_density(grid: Grid, energies: Floats, weights: Floats, widths: Floats) -> Floats:
    """The density [draw, node] that levels [draw, slot] tend to in a large volume.

    Each is spread from the level below it to the one above. `widths` are those two distances.
    """
    draws, slots = np.nonzero(weights > 0)
    offsets, reach = grid.energies - energies[draws, slots, None], widths[draws, slots]
    reach = np.maximum(
        reach, 2 * np.interp(energies[draws, slots], grid.energies, grid.cells)[:, None]
    )
    shapes = np.maximum(1 - np.maximum(-offsets / reach[:, :1], offsets / reach[:, 1:]), 0)
    shapes *= (weights[draws, slots] / (shapes @ grid.cells + 1e-300))[:, None]
    return (
        sparse.csr_array(
            (np.ones(len(draws)), (draws, np.arange(len(draws)))), (len(weights), len(draws))
        )
        @ shapes
    )


def without_tower(grid: Grid, densities: Floats, counts: Floats, starts: Floats) -> Floats:
    """Densities [draw, node] averaged over one spacing of their levels, from where they start.

    `counts` are the numbers of levels below each node.
    """
    energies, found, sides = grid.energies, densities.copy(), np.array([[-0.5], [0.5]])
    steps = np.diff(energies) * (densities[:, 1:] + densities[:, :-1]) / 2
    totals = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])
    for row, total, count, start in zip(found, totals, counts.astype(float), starts, strict=True):
        ends = np.maximum(np.interp(count + sides, count, energies), start)
        is_wide = (energies > start) & (ends[1] - ends[0] > 2 * grid.cells)
        weights = np.interp(ends[:, is_wide], energies, total)
        row[is_wide] = (weights[1] - weights[0]) / (ends[1] - ends[0])[is_wide]
    return found


def spacings(grid: Grid, states: Floats, starts: Floats) -> Floats:
    """The distances [draw, slot, 2] from each state to the next below and above it.

    The continuum counts as a level twice as far away as its start. A state in it has no width.
    """
    energies = np.where(states[:, :, 1] > 0, states[:, :, 0], np.inf)
    with np.errstate(invalid="ignore"):
        offsets = energies[:, None] - energies[:, :, None]
    below, above = (np.where(x > 0, x, np.inf).min(axis=2) for x in (-offsets, offsets))
    own = np.hypot(grid.scale, states[:, :, 0] - grid.onset)
    above = np.minimum(np.minimum(above, 2 * (starts[:, None] - states[:, :, 0])), 2 * own)
    below = np.where(np.isinf(below), np.minimum(above, own) / 2, below)
    return np.maximum(
        np.stack([np.where(above > 0, below, 0), above], axis=2), 0.2 * own[:, :, None]
    )
