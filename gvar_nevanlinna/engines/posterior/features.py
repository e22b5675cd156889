"""The features that a density may have, and how likely each size of them is: (15).

Each turns uniform numbers [chain, number] into its values [chain, node]. Places and widths count
from the onset, so that the zero of energy hardly matters. The ranges are the prior, which
docs/method.md lists.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._support.types import Floats
from .grid_problem import GridProblem

NUMBERS = 5
"""The most that a feature uses."""
_WIDEST = 0.6
# Of the highest energy that the data locate: the onset of a light spectrum, 0.25 in lattice units.
_LIGHT = 1 / 16
# Of thresholds: the shares that are rounded, and that have a faint density below them.
_ROUNDED, _WITH_BACKGROUND = 0.4, 0.2


def between(numbers: Floats, low: float, high: float) -> Floats:
    """Map numbers from 0 to 1 onto that range, evenly in the logarithm."""
    return low * (high / low) ** numbers


def bell(offsets: Floats) -> Floats:
    return np.exp(-np.minimum(offsets**2, 400) / 2)


def _rise(x: Floats, power: Floats | float, reach: Floats, rounding: Floats) -> Floats:
    """A function that is 0 below x = 0, then rises as a power, and is 1 beyond `reach`."""
    above = np.maximum(x, 0) + 2 * rounding * np.exp(-np.minimum(np.abs(x) / (4 * rounding), 200))
    return np.exp(power * np.log(above / (above + reach)))


@dataclass(frozen=True)
class Features:
    problem: GridProblem

    @cached_property
    def x(self) -> Floats:
        return self.problem.grid.x(self.problem.grid.energies)

    def _place(self, number: Floats) -> tuple[Floats, Floats]:
        """Its x, and the unit of its width: the energy, counted from just below the onset."""
        grid, low = self.problem.grid, max(-0.7, self.problem.grid.u[0])
        u = low + max(self.problem.top - 1 - low, 1) * number
        below = min(grid.onset, _LIGHT * self.problem.highest) / grid.scale
        return np.sinh(u), np.maximum(np.cosh(u), np.sinh(u) + below)

    def _width(self, number: Floats) -> Floats:
        """The data seldom tell widths apart, and the narrow ones set the error. So they lead."""
        narrowest = self.problem.knowledge.narrowest or _WIDEST
        return between(number**3.5, narrowest, max(_WIDEST, narrowest))

    def threshold_x(self, number: Floats) -> Floats:
        known = self.problem.knowledge
        if known.threshold is None:
            return np.sinh(np.interp(number, [0, 0.15, 0.75, 1], [-3.5, -2, 0.2, self.problem.top]))
        offset = special.ndtri(np.clip(number, 1e-12, 1 - 1e-12))
        return self.problem.grid.x(known.threshold + known.threshold_error * offset)

    def threshold(self, numbers: Floats) -> Floats:
        place, power, reach, rounding, below = numbers.T[:, :, None]
        known, start = self.problem.knowledge, self.threshold_x(place)
        local = np.hypot(1, np.maximum(start, 0))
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
        return between(area, 0.15, 5) / width / (1 + (2 * (self.x - centre) / (local * width)) ** 2)

    def bump(self, numbers: Floats) -> Floats:
        place, width, height = numbers.T[:3, :, None]
        centre, local = self._place(place)
        offsets = (self.x - centre) / (local * between(width, 0.06, _WIDEST))
        return between(height, 0.3, 1e4) * bell(offsets)

    def edge(self, numbers: Floats) -> Floats:
        """A channel that opens, or less often one that closes."""
        place, power, reach, level, side = numbers.T[:, :, None]
        centre, local = self._place(place)
        x, level = np.where(side < 0.7, 1, -1) * (self.x - centre), between(level, 0.03, 1.5)
        reach = local * between(reach, 0.002, 0.5)
        return (level + _rise(x, between(power, 0.5, 1.5), reach, 0.002 * local)) / (1 + level)

    def band_top(self, numbers: Floats) -> Floats:
        place, reach, level = numbers.T[:3, :, None]
        top = self.problem.top
        u = np.interp(place, [0, 0.4, 1], [0, max(top - 1, 0), top + 0.5])
        local = np.cosh(u)
        falling = _rise(np.sinh(u) - self.x, 0.5, local * between(reach, 0.01, 1), 0.002 * local)
        return falling + between(level, 1e-10, 0.1)

    def dip(self, numbers: Floats) -> Floats:
        """Fano's profile, which can have a peak on one side."""
        place, width, depth, asymmetry = numbers.T[:4, :, None]
        centre, local = self._place(place)
        x, depth = 2 * (self.x - centre) / (local * self._width(width)), (1 + depth) / 2
        return 1 - depth + depth * (x + 2 * (2 * asymmetry - 1) ** 3) ** 2 / (1 + x**2)

    def ground_state(self, numbers: Floats) -> Floats:
        """Its node, counted from 1. It is at the onset, or with noisy data somewhat below."""
        return self._node(-(numbers[:, :1] ** 3))

    def state(self, numbers: Floats) -> Floats:
        """Above the energies that the data locate, it stands for a contact term."""
        last = self.problem.grid.u[-1]
        ends = [0, np.clip(self.problem.top - 1, 0, last), last]
        return self._node(np.interp(numbers[:, :1], [0, 0.8, 1], ends))

    def _node(self, u: Floats) -> Floats:
        nodes = self.problem.grid.u
        return 1.0 + np.searchsorted((nodes[1:] + nodes[:-1]) / 2, u)
