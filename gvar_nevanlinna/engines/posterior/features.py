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
# The logarithm of the least value of a shape.
_FAINTEST = -65
# Of the highest energy that the data locate: the onset of a light spectrum, 0.25 in lattice units.
_LIGHT = 1 / 16
# Of thresholds: the shares that are rounded, and that have a faint density below them.
_ROUNDED, _WITH_BACKGROUND = 0.4, 0.2
# In u, from the last level to the continuum; and the share of densities below each.
_GAPS, _GAP_SHARES = (0.05, 0.4, 1.5), (0, 0.55, 1)
ALONE = np.array([0, 0.2, 0.45, 0.8, 0.87, 0.9, 0.9, 0.9])
"""For each number of levels: the chance that no continuum follows them."""
# Of its energy, as widths count it: the range of a continuum that weighs as much as a level.
_SPACING = 0.4
# The log weight of a ground state over that of a level; and the share of densities below each.
_GROUND, _GROUND_SHARES = (-6, -1, 1, 4), (0, 0.2, 0.8, 1)
# The share of levels that are doublets; and half their splitting in u.
_DOUBLETS, _SPLITS = 0.5, (0.01, 0.3)
# Of a tower: the power of energy with which its levels crowd in u. They have the next number as
# their spacing somewhere above the last, both in u.
_CROWDING, _TOWER_SPACING, _TOWER_LOW = (0.2, 1.5), 0.5, 1.0
# Of its mean density: what lies between its levels.
_FILLED = 1e-3


def between(numbers: Floats, low: float, high: float) -> Floats:
    """Map numbers from 0 to 1 onto that range, evenly in the logarithm."""
    return low * (high / low) ** numbers


def bell(offsets: Floats) -> Floats:
    return _faded_exp(-0.5 * offsets.astype(np.float32, copy=False) ** 2)


def _faded_exp(exponents: Floats) -> Floats:
    """In place. Numbers near the end of single precision would slow the processor down."""
    is_kept = exponents > _FAINTEST
    np.exp(np.maximum(exponents, _FAINTEST, out=exponents), out=exponents)
    return np.multiply(exponents, is_kept, out=exponents)


def _single(*arrays: Any) -> list[Floats]:
    """Shapes have single precision, for speed. Their parameters are rounded to it only at the end,
    since machines differ in the last bit of a power."""
    return [np.asarray(x, np.float32) for x in arrays]


def _split(number: Floats) -> Floats:
    """Half the splitting of a level in u, or zero if it is no doublet."""
    return (number < _DOUBLETS) * between(number / _DOUBLETS, *_SPLITS)


def _rise(x: Floats, power: Floats | float, reach: Floats, rounding: Floats) -> Floats:
    """A function that is 0 below x = 0, then rises as a power, and is 1 beyond `reach`."""
    x, power, reach, rounding = _single(x, power, reach, rounding)
    work = np.abs(x) * (-0.25 / rounding)
    np.exp(np.maximum(work, -60, out=work), out=work)
    work *= 2 * rounding
    work += np.maximum(x, 0)
    work /= work + reach
    np.log(work, out=work)
    work *= power
    return _faded_exp(work)


@dataclass(frozen=True)
class Features:
    problem: GridProblem

    @cached_property
    def x(self) -> Floats:
        return self.problem.grid.x(self.problem.grid.energies).astype(np.float32)

    def _below(self, u: Any) -> Floats:
        """No feature lies where an asymptotic shape holds."""
        return np.minimum(u, self.problem.asymptotic_from)

    def _place(self, number: Floats) -> tuple[Floats, Floats]:
        """The x above it at each node; and the unit of its width, the energy as widths count it."""
        low = max(-0.7, self.problem.grid.u[0])
        u = low + max(float(self._below(self.problem.top - 1)) - low, 1) * number
        return self._above(np.sinh(u)), np.maximum(np.cosh(u), np.sinh(u) + self._light_onset)

    def _above(self, x: Floats) -> Floats:
        return self.x - x.astype(np.float32)

    @cached_property
    def _light_onset(self) -> float:
        """Widths count the energy from so far below the onset, in x."""
        return min(self.problem.grid.onset, _LIGHT * self.problem.highest) / self.problem.grid.scale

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

    def start(self, numbers: Floats, levels: Floats) -> tuple[Floats, Any]:
        """The x at which the continuum begins; and whether levels, and a gap, lie in its place.

        `levels` [chain, level] are in u, and minus infinity where absent.
        """
        own, known = self.threshold_x(numbers[:, :1]), self.problem.knowledge
        last_level, count = levels.max(axis=1)[:, None], np.isfinite(levels).sum(axis=1)[:, None]
        followed = 1 - ALONE[count] * (self.problem.asymptotic is None)
        gap = np.interp(numbers[:, 5:] / followed, _GAP_SHARES, _GAPS, right=100)
        after = np.sinh(np.minimum(last_level + gap, self._below(self.problem.top + 0.5)))
        is_replaced = np.sinh(last_level) > (-np.inf if known.threshold is None else own)
        return np.where(is_replaced, after, own), is_replaced

    def threshold(self, numbers: Floats, start: Floats) -> Floats:
        power, reach, rounding, below = numbers.T[1:5, :, None]
        known, local = self.problem.knowledge, np.hypot(1, np.maximum(start, 0))
        # With a short reach any power is a step, so one that is known must reach further.
        x, reach = (
            self._above(start),
            local * between(reach, 0.01 if known.power is None else 0.5, 20),
        )
        power = between(power, 0.25, 3) if known.power is None else known.power
        if known.threshold is not None:
            return _rise(x, power, reach, 1e-9 * local) * (x > 0)
        if known.power is not None:
            return _rise(x, power, reach, 1e-4 * local) * (x > 0)
        rounding = np.where(rounding < _ROUNDED, between(rounding / _ROUNDED, 0.005, 0.3), 1e-4)
        below = (below < _WITH_BACKGROUND) * between(below / _WITH_BACKGROUND, 1e-14, 1e-2)
        return _rise(x, power, reach, local * rounding) + below.astype(np.float32)

    def resonance(self, numbers: Floats) -> Floats:
        place, width, area = numbers.T[:3, :, None]
        (x, local), width = self._place(place), self._width(width)
        square, height = _single((local * width / 2) ** 2, between(area, 0.05, 5) / width)
        return height * square / (square + x**2)

    def bump(self, numbers: Floats) -> Floats:
        place, width, height = numbers.T[:3, :, None]
        x, local = self._place(place)
        width, height = _single(local * between(width, 0.06, _WIDEST), between(height, 0.3, 3))
        return height * bell(x / width)

    def beside_bumps(self, numbers: Floats) -> Floats:
        """The continuum's height, if there are bumps but no levels. The bumps may be all."""
        number = numbers[:, 5:] * (1 if self.problem.asymptotic is None else 1 / 2)
        return 10 ** np.interp(number, [0, 0.6, 1], [0, -3, -9])

    def edge(self, numbers: Floats) -> Floats:
        """A channel that opens, or less often one that closes."""
        place, power, reach, level, side = numbers.T[:5, :, None]
        x, local = self._place(place)
        side, level = _single(np.sign(0.7 - side), between(level, 0.03, 1.5))
        power, reach = between(power, 0.5, 1.5), local * between(reach, 0.002, 0.5)
        return (level + _rise(side * x, power, reach, 0.002 * local)) / (1 + level)

    def band_top(self, numbers: Floats) -> Floats:
        place, reach, level = numbers.T[:3, :, None]
        top = self.problem.top
        lowest = [0, max(top - 1, 0)] if self.problem.asymptotic is None else [top - 0.5] * 2
        u = np.interp(place, [0, 0.4, 1], [*lowest, top + 0.5])
        local, x = np.cosh(u), self._above(np.sinh(u))
        falling = _rise(-x, 0.5, local * between(reach, 0.01, 1), 0.002 * local)
        return falling + between(level, 1e-10, 0.1).astype(np.float32)

    def dip(self, numbers: Floats) -> Floats:
        """Fano's profile, which can have a peak on one side."""
        place, width, depth, asymmetry = numbers.T[:4, :, None]
        x, local = self._place(place)
        width, skew = local * self._width(width) / 2, 2 * (2 * asymmetry - 1) ** 3
        width, depth, skew = _single(width, (1 + depth) / 2, skew)
        x /= width
        return 1 - depth + depth * (x + skew) ** 2 / (1 + x**2)

    def levels_below(self, numbers: Floats) -> tuple[Floats, Floats]:
        """Of a tower: their number at each node, and its slope in u. They crowd as it rises."""
        place, crowding, phase = numbers.T[:3, :, None]
        place = _TOWER_LOW + place * (self.problem.top - _TOWER_LOW)
        crowding = between(crowding, *_CROWDING)
        u, place, crowding, phase = _single(self.problem.grid.u, place, crowding, phase)
        per_u = np.exp(crowding * (u - place)) / _TOWER_SPACING
        return phase + per_u / crowding, per_u

    def tower(self, numbers: Floats) -> Floats:
        """Regular levels in place of the continuum: a factor whose mean over each is 1."""
        (count, per_u), grid = self.levels_below(numbers), self.problem.grid
        offsets, widths = count - np.rint(count), per_u * grid.step
        # Gaussians as wide as the grid's step: the nearest, or else the first harmonic of all.
        nearest = bell(offsets / widths) / (widths * (2 * np.pi) ** 0.5)
        ripple = 1 + 2 * bell(2 * np.pi * widths) * np.cos(2 * np.pi * offsets)
        peaks = np.where(widths < 0.25, nearest, ripple)
        peaks[:, np.isfinite(self.problem.limits[1])] = 1
        return _FILLED + (1 - _FILLED) * peaks

    @cached_property
    def level_spacing(self) -> Floats:
        """At each node: the range of energy whose density a level typically stands for."""
        grid = self.problem.grid
        return _SPACING * grid.scale * np.maximum(np.cosh(grid.u), self.x + self._light_onset)

    def ground_state(self, numbers: Floats) -> Floats:
        """Its u, its log weight over that density, and its `_split`. It is about at the onset."""
        weight = np.interp(numbers[:, 1], _GROUND_SHARES, _GROUND)
        return np.c_[-(numbers[:, 0] ** 3), weight, _split(numbers[:, 2])]

    def level(self, numbers: Floats) -> Floats:
        ends = np.clip(self.problem.top - np.array([np.inf, 1.2, 0.4]), 0, self.problem.grid.u[-1])
        shares = [0, 0.85, 1]
        kept = np.interp(self.problem.asymptotic_from, ends, shares)
        u = np.interp(kept * numbers[:, 0], shares, ends)
        return np.c_[u, 0 * u, _split(numbers[:, 2])]

    def embedded_state(self, numbers: Floats) -> Floats:
        """Above the energies that the data locate, it stands for a contact term."""
        last = self.problem.grid.u[-1]
        ends = [0, np.clip(self.problem.top - 1, 0, last), last]
        return np.c_[
            np.interp(numbers[:, 0], [0, 0.8, 1], ends), 8 * numbers[:, 1] - 3, 0 * numbers[:, 1]
        ]
