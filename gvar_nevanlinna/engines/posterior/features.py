"""The features that a density may have, and how likely each size of them is: (15).

Each turns uniform numbers [chain, number] into its values [chain, node]. Places and widths count
from the onset, so that the zero of energy hardly matters. The ranges are the prior, which
docs/method.md lists.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._support.types import Floats
from .grid_problem import GridProblem

NUMBERS = 6
"""The most that a feature uses."""
_WIDEST = 0.6
# Of the highest energy that the data locate: the onset of a light spectrum, 0.25 in lattice units.
_LIGHT = 1 / 16
# Of thresholds: the shares that are rounded, and that have a faint density below them.
_ROUNDED, _WITH_BACKGROUND = 0.4, 0.2
# In u, from the last level to the continuum; and the share of densities below each.
_GAPS, _GAP_SHARES = (0.05, 0.4, 1.5), (0, 0.55, 1)
ALONE = np.array([0, 0.2, 0.3, 0.6, 0.75, 0.85, 0.85, 0.85])
"""For each number of levels: the chance that no continuum follows them."""
# Of its energy, as widths count it: the range of a continuum that weighs as much as a level.
_SPACING = 0.4
# The log weight of a ground state over that of a level; and the share of densities below each.
_GROUND, _GROUND_SHARES = (-6, -1, 1, 4), (0, 0.2, 0.8, 1)


def between(numbers: Floats, low: float, high: float) -> Floats:
    """Map numbers from 0 to 1 onto that range, evenly in the logarithm."""
    return low * (high / low) ** numbers


def bell(offsets: Floats) -> Floats:
    return np.exp(np.maximum(-0.5 * offsets.astype(np.float32) ** 2, -80)).astype(float)


def _rise(x: Floats, power: Floats | float, reach: Floats, rounding: Floats) -> Floats:
    """A function that is 0 below x = 0, then rises as a power, and is 1 beyond `reach`."""
    x, power, reach, rounding = (np.asarray(y, np.float32) for y in (x, power, reach, rounding))
    # In place, as the sampler spends a tenth of its time here.
    work = np.abs(x) * (-0.25 / rounding)
    np.exp(np.maximum(work, -60, out=work), out=work)
    work *= 2 * rounding
    work += np.maximum(x, 0)
    work /= work + reach
    np.log(work, out=work)
    work *= power
    return np.exp(np.maximum(work, -80, out=work), out=work).astype(float)


@dataclass(frozen=True)
class Features:
    problem: GridProblem

    @cached_property
    def x(self) -> Floats:
        return self.problem.grid.x(self.problem.grid.energies)

    def _below(self, u: Any) -> Floats:
        """No feature lies where an asymptotic shape holds."""
        return np.minimum(u, self.problem.asymptotic_from)

    def _place(self, number: Floats) -> tuple[Floats, Floats]:
        """Its x, and the unit of its width: the energy, counted from just below the onset."""
        grid, low = self.problem.grid, max(-0.7, self.problem.grid.u[0])
        u = low + max(float(self._below(self.problem.top - 1)) - low, 1) * number
        below = min(grid.onset, _LIGHT * self.problem.highest) / grid.scale
        return np.sinh(u), np.maximum(np.cosh(u), np.sinh(u) + below)

    def _width(self, number: Floats) -> Floats:
        """The data seldom tell widths apart, and the narrow ones set the error. So they lead."""
        narrowest = self.problem.knowledge.narrowest or _WIDEST
        return between(number**3.5, narrowest, max(_WIDEST, narrowest))

    def threshold_x(self, number: Floats) -> Floats:
        known = self.problem.knowledge
        if known.threshold is None:
            places = self._below([-3.5, -2, 0.2, self.problem.top])
            return np.sinh(np.interp(number, [0, 0.15, 0.75, 1], places))
        offset = special.ndtri(np.clip(number, 1e-12, 1 - 1e-12))
        return self.problem.grid.x(known.threshold + known.threshold_error * offset)

    def start(self, numbers: Floats, levels: Floats) -> Floats:
        """The x at which the continuum begins. Levels take its place up to a gap above the last.

        `levels` [chain, level] are in u, and minus infinity where absent.
        """
        own, known = self.threshold_x(numbers[:, :1]), self.problem.knowledge
        last_level, count = levels.max(axis=1)[:, None], np.isfinite(levels).sum(axis=1)[:, None]
        followed = 1 - ALONE[count] * (self.problem.asymptotic is None)
        gap = np.interp(numbers[:, 5:] / followed, _GAP_SHARES, _GAPS, right=100)
        after = np.sinh(np.minimum(last_level + gap, self._below(self.problem.top + 0.5)))
        is_replaced = np.sinh(last_level) > (-np.inf if known.threshold is None else own)
        return np.where(is_replaced, after, own)

    def threshold(self, numbers: Floats, start: Floats) -> Floats:
        power, reach, rounding, below = numbers.T[1:5, :, None]
        known, local = self.problem.knowledge, np.hypot(1, np.maximum(start, 0))
        # With a short reach any power is a step, so one that is known must reach further.
        reach = local * between(reach, 0.01 if known.power is None else 0.5, 20)
        power = between(power, 0.25, 3) if known.power is None else known.power
        if known.threshold is not None:
            return _rise(self.x - start, power, reach, 1e-9 * local) * (self.x > start)
        if known.power is not None:
            return _rise(self.x - start, power, reach, 1e-4 * local) * (self.x > start)
        rounding = np.where(rounding < _ROUNDED, between(rounding / _ROUNDED, 0.005, 0.3), 1e-4)
        below = (below < _WITH_BACKGROUND) * between(below / _WITH_BACKGROUND, 1e-14, 1e-2)
        return _rise(self.x - start, power, reach, local * rounding) + below

    def resonance(self, numbers: Floats) -> Floats:
        place, width, area = numbers.T[:3, :, None]
        (centre, local), width = self._place(place), self._width(width)
        square = (local * width / 2) ** 2
        return between(area, 0.15, 5) / width * square / (square + (self.x - centre) ** 2)

    def bump(self, numbers: Floats) -> Floats:
        place, width, height = numbers.T[:3, :, None]
        centre, local = self._place(place)
        offsets = (self.x - centre) / (local * between(width, 0.06, _WIDEST))
        return between(height, 0.3, 3) * bell(offsets)

    def beside_bumps(self, numbers: Floats) -> Floats:
        """The continuum's height, if there are bumps but no levels. The bumps may be all."""
        number = numbers[:, 5:] * (1 if self.problem.asymptotic is None else 1 / 2)
        return 10 ** np.interp(number, [0, 0.6, 1], [0, -3, -9])

    def edge(self, numbers: Floats) -> Floats:
        """A channel that opens, or less often one that closes."""
        place, power, reach, level, side = numbers.T[:5, :, None]
        centre, local = self._place(place)
        x, level = np.where(side < 0.7, 1, -1) * (self.x - centre), between(level, 0.03, 1.5)
        reach = local * between(reach, 0.002, 0.5)
        return (level + _rise(x, between(power, 0.5, 1.5), reach, 0.002 * local)) / (1 + level)

    def band_top(self, numbers: Floats) -> Floats:
        place, reach, level = numbers.T[:3, :, None]
        top = self.problem.top
        lowest = [0, max(top - 1, 0)] if self.problem.asymptotic is None else [top - 0.5] * 2
        u = np.interp(place, [0, 0.4, 1], [*lowest, top + 0.5])
        local = np.cosh(u)
        falling = _rise(np.sinh(u) - self.x, 0.5, local * between(reach, 0.01, 1), 0.002 * local)
        return falling + between(level, 1e-10, 0.1)

    def dip(self, numbers: Floats) -> Floats:
        """Fano's profile, which can have a peak on one side."""
        place, width, depth, asymmetry = numbers.T[:4, :, None]
        centre, local = self._place(place)
        x, depth = 2 * (self.x - centre) / (local * self._width(width)), (1 + depth) / 2
        return 1 - depth + depth * (x + 2 * (2 * asymmetry - 1) ** 3) ** 2 / (1 + x**2)

    @cached_property
    def level_spacing(self) -> Floats:
        """At each node: the range of energy whose density a level typically stands for."""
        grid = self.problem.grid
        below = min(grid.onset, _LIGHT * self.problem.highest) / grid.scale
        return _SPACING * grid.scale * np.maximum(np.cosh(grid.u), self.x + below)

    def ground_state(self, numbers: Floats) -> Floats:
        """Its u, and its log weight over that density. It is at the onset, or somewhat below."""
        return np.c_[-(numbers[:, 0] ** 3), np.interp(numbers[:, 1], _GROUND_SHARES, _GROUND)]

    def level(self, numbers: Floats) -> Floats:
        ends = np.clip(self.problem.top - np.array([np.inf, 1.2, 0.4]), 0, self.problem.grid.u[-1])
        shares = [0, 0.88, 1]
        kept = np.interp(self.problem.asymptotic_from, ends, shares)
        return np.c_[np.interp(kept * numbers[:, 0], shares, ends), 0 * numbers[:, 0]]

    def embedded_state(self, numbers: Floats) -> Floats:
        """Above the energies that the data locate, it stands for a contact term."""
        last = self.problem.grid.u[-1]
        ends = [0, np.clip(self.problem.top - 1, 0, last), last]
        return np.c_[np.interp(numbers[:, 0], [0, 0.8, 1], ends), 8 * numbers[:, 1] - 3]
