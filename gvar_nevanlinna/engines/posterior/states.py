"""The isolated states on which most draws agree."""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats
from .grid_problem import Grid

REACH = 0.3
"""How far a state reaches in u. Wider joins neighbouring levels; narrower misses noisy ones."""


class Found(NamedTuple):
    values: Floats
    """The energy and the weight [draw, state, 2], with the spread of the draws that have it."""
    chances: Floats
    """The share of the draws that have each state."""


def common_states(grid: Grid, states: Floats) -> Found:
    """Find them among energies and weights [draw, slot, 2]. An absent state has no weight."""
    energies, weights = states[:, :, 0], states[:, :, 1].copy()
    places, values, chances = np.arcsinh(grid.x(energies)), [], []
    is_near = np.abs(places - grid.u[:, None, None]) < REACH
    while (shares := (is_near & (weights > 0)).any(axis=2).mean(axis=1)).max() > 1 / 2:
        # The median keeps a range that holds one state from slipping off it.
        node = int(np.median(np.flatnonzero(shares == shares.max())))
        node = node if shares[node] == shares.max() else int(shares.argmax())
        own = weights * is_near[node]
        has = own.any(axis=1)
        totals = own[has].sum(axis=1)
        found = np.c_[(own * energies)[has].sum(axis=1) / totals, totals]
        each = np.tile(found.mean(axis=0), (len(has), 1))
        each[has] += (found - each[has]) / np.sqrt(has.mean())
        values.append(each)
        chances.append(has.mean())
        weights -= own
    order = np.argsort([x[:, 0].mean() for x in values])
    return Found(
        np.reshape(values, (-1, len(states), 2))[order].swapaxes(0, 1), np.array(chances)[order]
    )
