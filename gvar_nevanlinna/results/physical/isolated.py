"""Isolated states: their energies and weights, and the energies at which they leave no limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from ..._support.types import Floats
from ...data.knowledge import KnownStates
from ...engines.posterior.average import Average, Gaussian
from ...engines.posterior.states import REACH
from ...engines.posterior.values import BESIDE
from ...problem.factors import Move
from .positive_prior import PositivePrior

# A continuum is missing where it is below this share of a state's weight, spread as far as there.
_MISSING = 0.1
# Of the geometric mean of two peaks: a valley this low between them parts two levels of a tower.
_LIKE_A_GAP = 1 / 3


@dataclass(frozen=True)
class State:
    """A delta function in w(E)."""

    energy: Any
    weight: Any
    probability: float
    """The share of the draws that have it. The others have a peak of the continuum there."""

    def __str__(self) -> str:
        return f"energy {self.energy}, weight {self.weight}, in {self.probability:.0%} of the draws"


def _levels(part: Gaussian) -> Floats:
    """The energy and the weight of each state, shape [state, 2]."""
    return part.mean[2 * len(part.grid.energies) :].reshape(-1, 2)


def states_of(prior: PositivePrior) -> tuple[State, ...]:
    found = []
    for members in _matched(prior.parts):
        values = prior.linear(partial(_rows, prior.parts[0], members))
        values.factors[0] *= [name != "normalisation" for name in prior.factors]
        energy, weight = prior.solved(values, prior.own_fit).values
        found.append(State(energy, weight, float(max(x.chances[i] for x, i in members.items()))))
    return tuple(sorted(found, key=lambda x: gv.mean(x.energy)))


def _rows(first: Gaussian, members: dict[Gaussian, int], part: Gaussian, move: Move) -> Floats:
    """Kernels for a state's energy and weight. Two parts' weights subtract; energies average."""
    rows = np.zeros((2, len(part.mean)))
    if part in members:
        total = sum(_levels(x)[i, 1] for x, i in members.items())
        at, sign = 2 * (len(part.grid.energies) + members[part]), 1 if part is first else -1
        rows[0, at], rows[1, at + 1] = sign * move.stretch * part.mean[at + 1] / total, 1
        rows[0, at + 1] = sign * move.shift / total
    return rows


def _matched(parts: Sequence[Gaussian]) -> list[dict[Gaussian, int]]:
    """For each state, its number in each part that has it."""
    first = parts[0]
    groups = [{first: i} for i in range(len(first.chances))]
    for part in parts[1:]:
        known, own = (np.arcsinh(first.grid.x(_levels(x)[:, 0])) for x in (first, part))
        for i, place in enumerate(own):
            near = [
                j for j, x in enumerate(known) if abs(x - place) < REACH and part not in groups[j]
            ]
            if near:
                groups[near[0]][part] = i
            else:
                groups.append({part: i})
    return groups


def is_discrete(
    average: Average, omega: Floats, threshold: float | None, period: float | None
) -> NDArray[np.bool_]:
    """Whether each energy is beside a state, or where a larger volume could hold a continuum."""
    grid, found = average.gaussian.grid, np.zeros(len(omega), dtype=bool)
    for energy, weight in _levels(average.gaussian):
        found |= np.abs(np.arcsinh(grid.x(omega)) - np.arcsinh(grid.x(energy))) < BESIDE
        # Below the first Matsubara frequency it is a transport peak, and no level of a box.
        is_transport = period is not None and energy * period < np.pi
        if not is_transport and (threshold is None or energy > threshold):
            # In a box with m L >= 4, the first level is below twice the threshold.
            start = energy / 2 if threshold is None else threshold
            found |= (start < omega) & (omega < _end_of_gap(average, energy, weight))
    return found


def is_near_known(
    states: KnownStates, omega: Floats, threshold: Any, reach: float
) -> NDArray[np.bool_]:
    """Known states leave no limit within that reach, nor in their gaps unless they are bound."""
    energies, is_below = gv.mean(states.energies), omega < gv.mean(states.below)
    start = energies.min() / 2 if threshold is None else gv.mean(threshold)
    is_near = np.abs(omega[:, None] - energies) < np.maximum(reach, 3 * gv.sdev(states.energies))
    return is_below & (is_near.any(axis=1) | ((start < omega) & (energies.max() > start)))


def _end_of_gap(average: Average, energy: float, weight: float) -> float:
    """Where the gap above a state ends, past any levels that the draws have as narrow peaks."""
    grid = average.gaussian.grid
    energies, typical = grid.energies, np.median(average.densities, axis=0)
    distances = energies - energy
    if not (is_filled := typical * distances > _MISSING * weight).any():
        return np.inf
    gap = distances[is_filled][0]
    # The foot of the next level is still too low for a continuum that has the state's weight.
    above = typical[(distances >= gap) & (distances <= 2 * gap)].max()
    end = energies[(distances >= gap) & (typical >= min(2 * weight / gap, above / 2))][0]
    is_rising = np.diff(typical, prepend=0, append=0) > 0
    for left, right in pairwise(
        np.flatnonzero(is_rising[:-1] & ~is_rising[1:] & (energies >= end))
    ):
        valley = left + np.argmin(typical[left:right])
        is_deep = typical[valley] < _LIKE_A_GAP * np.sqrt(typical[left] * typical[right])
        # A level peaks soon after its foot. A later top is the continuum's, as at the cutoff.
        if not is_deep or energies[left] - end > end - energy:
            break
        energy = energies[left]
        end = energies[valley + np.argmax(typical[valley:] > typical[right] / 2)]
    return float(end)
