"""The prior: which features a density has, and the random process that multiplies them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._support.types import Floats
from .features import ALONE, Features, between
from .grid_problem import GridProblem

PROCESS, THRESHOLD, TOWER = 0, 1, 2
"""The first slots. Every density fills two of them."""
IS_BOXED = 3
"""The column of `Prior.beginning` that says whether levels lie in place of a continuum."""
LEVELS, STATES = 7, 9
"""The last slots are so many states. The first of them are levels: a ground state, and others."""
# Modes of the process that are fitted. The data see no finer ones, which are only drawn.
_FITTED = 32
# The chance of each number of levels, from none. More of them cover spectra of a few states better,
# and widen the errors of continua.
_LEVEL_CHANCES = np.array([0.48, 0.005, 0.035, 0.13, 0.185, 0.1, 0.04, 0.025])
# The chance of each further state, which lies in the continuum.
_EMBEDDED = 0.02
# The chance that a continuum above levels is a tower of further ones.
_TOWER = 0.4
# Of the modes before the cosines: the level, the power of energy, and three near the cutoff.
_LEADING = np.array([25.0, 1.5, 1.5, 1.5, 4.0])
# The size and the length in u of roughness that every density has. It sets the least error.
_ROUGHNESS, _ROUGH_LENGTH = 0.09, 0.3
# Of the smooth process, and the share of densities below each. The largest make Gaussian tails.
_SIZES, _SIZE_SHARES = (0.1, 0.5, 1.5, 10), (0, 0.5, 0.9, 1)
# Of the process that places a density within a narrow range: its modes, size, and length in u.
# A size of 1 spreads it about evenly between the limits.
_RANGE_MODES, _RANGE_SIZE, _RANGE_LENGTH = 16, 1.0, 1.0
_WHERE_ABSENT = {"factor": 1, "tower": 1, "level": -np.inf, "state": -np.inf}


class Slot(NamedTuple):
    kind: str
    chance: float
    """The chance that a density has this feature."""
    values: Callable[[Floats], Floats]

    def of(self, numbers: Floats, has: NDArray[np.bool_]) -> Floats:
        """Its values [chain, ...] in the chains that have it, and in those that do not."""
        values = self.values(numbers)
        values[~has] = _WHERE_ABSENT.get(self.kind, 0)
        return values


def matern(waves: Floats, length: Floats | float) -> Floats:
    """The spectrum of a Matern-3/2 process; its integral over positive waves is pi."""
    return 4 * length / np.sqrt(3) / (1 + (waves * length) ** 2 / 3) ** 2


@dataclass(frozen=True)
class Prior:
    problem: GridProblem

    @cached_property
    def features(self) -> Features:
        return Features(self.problem)

    @cached_property
    def slots(self) -> list[Slot]:
        features = self.features
        sharp = [
            *2 * [Slot("resonance", 0.35, features.resonance)],
            *2 * [Slot("factor", 0.3, features.edge)],
            Slot("factor", 0.4, features.dip),
        ]
        return [
            Slot("process", 1.0, np.copy),
            Slot("threshold", 1.0, np.copy),
            Slot("tower", _TOWER, features.tower),
            Slot("factor", 0.5, features.band_top),
            *3 * [Slot("bump", 0.35, features.bump)],
            *(sharp if self.problem.knowledge.narrowest else []),
            Slot("level", 1.0, features.ground_state),
            *(LEVELS - 1) * [Slot("level", 0.5, features.level)],
            *(STATES - LEVELS) * [Slot("state", _EMBEDDED, features.embedded_state)],
        ]

    @cached_property
    def _kinds(self) -> list[list[int]]:
        kinds = ("resonance", "bump", "factor")
        return [[i for i, x in enumerate(self.slots) if x.kind == kind] for kind in kinds]

    def present(self, count: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Draw which features [chain, slot] there are."""
        has = rng.random((count, len(self.slots))) < [x.chance for x in self.slots]
        levels = np.cumsum(self._level_chances).searchsorted((np.arange(count) + 0.5) / count)
        ranks = np.c_[np.zeros(count), 1 + rng.random((count, LEVELS - 1)).argsort(axis=1)]
        has[:, -STATES : LEVELS - STATES] = ranks < levels[:, None]
        return has

    def log_odds(self, has: NDArray[np.bool_]) -> Floats:
        """The one tie between slots: a spectrum with one level is likely to have more."""
        levels = has[:, -STATES : LEVELS - STATES]
        count = levels.sum(axis=1)
        return np.where(levels[:, 0] | (count == 0), self._level_odds[count], -np.inf)

    @cached_property
    def _level_chances(self) -> Floats:
        """An asymptotic shape rules out the densities that have levels alone."""
        chances = _LEVEL_CHANCES * (1 - ALONE * (self.problem.asymptotic is not None))
        return chances / chances.sum()

    @cached_property
    def _level_odds(self) -> Floats:
        return np.log(self._level_chances / np.r_[1, special.comb(LEVELS - 1, np.arange(LEVELS))])

    def beginning(self, threshold: Floats, states: Floats) -> Floats:
        """The continuum's first x; whether bumps may lie below; its height beside them; IS_BOXED.

        A threshold of which something is known holds for bumps too, and so do levels.
        """
        known, levels = self.problem.knowledge, states[:, :LEVELS, 0]
        has_none = np.isinf(levels[:, :1])
        is_free = has_none & (known.threshold is None and known.power is None)
        start, is_boxed = self.features.start(threshold, levels)
        height = np.where(has_none, self.features.beside_bumps(threshold), 1)
        return np.concatenate([start, is_free, height, is_boxed], axis=1)

    def shape(self, values: list[Floats], opening: Floats, beginning: Floats) -> Floats:
        """(15), without the process, from the values of all slots and the threshold's factor."""
        resonances, bumps, factors = ([values[i] for i in slots] for slots in self._kinds)
        shape = bumps[0] + bumps[1] + bumps[2]
        _, is_free, height, is_boxed = beginning.T[:, :, None].astype(np.float32)
        continuum = opening * np.where(shape.any(axis=1, keepdims=True), height, np.float32(1))
        if resonances:
            continuum *= resonances[0] + resonances[1] + 1
        shape *= np.maximum(opening, is_free)
        shape += continuum
        for factor in factors:
            shape *= factor
        return np.multiply(shape, values[TOWER], out=shape, where=is_boxed > 0)

    def states(self, values: list[Floats]) -> Floats:
        """The u and the log weight about which each lies, and half its splitting; -inf if absent.

        The shape is [chain, state, 3].
        """
        states = np.array(values[-STATES:]).swapaxes(0, 1)
        if self.has_ceiling:
            states[~self.problem.allows_states(states[:, :, 0])] = -np.inf
        return states

    @cached_property
    def has_ceiling(self) -> bool:
        return bool(np.isfinite(self.problem.limits[1]).any())

    @cached_property
    def _span(self) -> Floats:
        """The u of the process, which is level where the data locate nothing."""
        return np.clip(self.problem.grid.u, -2.2, self.problem.top)

    @cached_property
    def waves(self) -> Floats:
        """The cosines' wave numbers. Half a unit beyond each end keeps the process stationary."""
        length = np.ptp(self._span) + 1
        count = max(int(length / self.problem.grid.step), _FITTED)
        return np.pi / length * np.arange(1, count)

    @cached_property
    def log_energy(self) -> Floats:
        """The logarithm of the energy above the onset; it is level below that."""
        return np.logaddexp(0, self.problem.grid.u)

    @cached_property
    def trend(self) -> Floats:
        """The density about which the process varies, up to a factor."""
        if (shape := self.problem.asymptotic) is None:
            return np.exp(0.3 * self.log_energy)
        below, start = self.log_energy[: -len(shape)], self.log_energy[-len(shape)]
        # Lower down it goes on as a power, of which the process may change any part.
        power = np.clip((shape[1] - shape[0]) / (self.log_energy[1 - len(shape)] - start), -1, 3)
        return np.exp(np.r_[power * (below - start), np.clip(shape, -40, 40)])

    @cached_property
    def _plain_cosines(self) -> Floats:
        return np.cos(np.outer(self.waves, self._span - self._span[0] + 0.5))

    @cached_property
    def cosines(self) -> Floats:
        """What departs from an asymptotic shape falls as the square of the energy."""
        beyond = np.maximum(self.problem.grid.u - self.problem.asymptotic_from, 0)
        return self._plain_cosines * np.exp(-2 * beyond)

    @cached_property
    def _leading(self) -> tuple[Floats, Floats]:
        """The modes before the cosines, and their variances."""
        problem, grid = self.problem, self.problem.grid
        power = self.log_energy - problem.top / 2
        if problem.asymptotic is not None:
            power = np.minimum(self.log_energy - self.log_energy[-len(problem.asymptotic)], 0)
        # How a lattice's spectrum ends must not roughen the rest of it.
        above = (grid.u - np.arcsinh(problem.highest / grid.scale)) / 0.15
        bumps = np.exp(-np.minimum((above + np.array([[3], [1]])) ** 2, 100) / 2)
        modes = np.vstack([np.ones_like(power), power, bumps, special.ndtr(above)])
        narrowness = problem.limits[0] / np.maximum(problem.limits[1], 1e-300)
        if not narrowness.any():
            return modes, _LEADING
        within = np.vstack([np.ones_like(power), self._plain_cosines[: _RANGE_MODES - 1]])
        spectrum = matern(np.r_[0, self.waves[: _RANGE_MODES - 1]], _RANGE_LENGTH)
        variances = _RANGE_SIZE**2 * 2 * self.waves[0] / np.pi * spectrum
        return np.vstack([modes, narrowness * within]), np.r_[_LEADING, variances]

    @property
    def leading(self) -> int:
        return len(self._leading[1])

    @property
    def fitted(self) -> int:
        """The number of modes that are fitted."""
        return _FITTED + self.leading - len(_LEADING)

    @cached_property
    def modes(self) -> Floats:
        """Shape [mode, node]."""
        return np.vstack([self._leading[0], self.cosines])

    def variances(self, numbers: Floats, count: int) -> Floats:
        """The variances of the first modes, shape [chain, mode]."""
        size = np.exp(np.interp(numbers[:, :1], _SIZE_SHARES, np.log(_SIZES)))
        waves, variances = self.waves[: count - self.leading], np.empty((len(numbers), count))
        # A large one is no rougher, or it would carve peaks for which Laplace's evidence fails.
        length = between(numbers[:, 1:2], 0.35, 3) * np.maximum(size / 1.5, 1)
        smooth = size**2 * matern(waves, length)
        rough = _ROUGHNESS**2 * 2 * _ROUGH_LENGTH / (1 + (waves * _ROUGH_LENGTH) ** 2)
        variances[:, : self.leading] = self._leading[1]
        variances[:, self.leading :] = (smooth + rough) * (2 * waves[0] / np.pi)
        return variances
