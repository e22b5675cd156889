"""The prior: which features a density has, and the random process that multiplies them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.types import Floats, Integers
from .features import Features, between
from .grid_problem import GridProblem

PROCESS, THRESHOLD = 0, 1
"""The first two slots, which every density fills."""
STATES = 5
"""The last so many slots."""
FITTED_MODES = 32
"""The modes of the process that are fitted. The data see no finer ones, which are only drawn."""
# The log of the odds of a state above the threshold, over one below it.
_EMBEDDED = -3.0
# Of the modes before the cosines: the level, the power of energy, and three near the cutoff.
LEADING = np.array([25.0, 1.5, 1.5, 1.5, 4.0])
# The size and the length in u of roughness that every density has. It sets the least error.
_ROUGHNESS, _ROUGH_LENGTH = 0.06, 0.3
# Of the smooth process, and the share of densities below each. The largest make Gaussian tails.
_SIZES, _SIZE_SHARES = (0.1, 0.5, 1.5, 10), (0, 0.5, 0.9, 1)


class Slot(NamedTuple):
    kind: str
    chance: float
    """The chance that a density has this feature."""
    values: Callable[[Floats], Floats]

    @property
    def absent(self) -> float:
        return float(self.kind == "factor")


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
            *2 * [Slot("resonance", 0.45, features.resonance)],
            *2 * [Slot("factor", 0.3, features.edge)],
            Slot("factor", 0.3, features.dip),
        ]
        return [
            Slot("process", 1.0, partial(self.variances, count=FITTED_MODES)),
            Slot("threshold", 1.0, features.threshold),
            Slot("factor", 0.5, features.band_top),
            *2 * [Slot("bump", 0.3, features.bump)],
            *(sharp if self.problem.knowledge.narrowest else []),
            Slot("state", 0.2, features.ground_state),
            *(STATES - 1) * [Slot("state", 0.07, features.state)],
        ]

    @cached_property
    def _kinds(self) -> list[list[int]]:
        kinds = ("resonance", "bump", "factor")
        return [[i for i, x in enumerate(self.slots) if x.kind == kind] for kind in kinds]

    def shape(self, values: list[Floats]) -> Floats:
        """(15), without the process, from the values of all slots."""
        resonances, bumps, factors = ([values[i] for i in slots] for slots in self._kinds)
        shape = values[THRESHOLD] * sum(resonances, np.float64(1))
        shape += (bumps[0] + bumps[1]) * self.room(values[THRESHOLD])
        for factor in factors:
            shape *= factor
        return shape

    def room(self, threshold: Floats) -> Floats:
        """The factor on what is added. A threshold of which something is known holds for it too."""
        known = self.problem.knowledge
        return np.ones((1, 1)) if known.threshold is None and known.power is None else threshold

    def nodes(self, values: list[Floats]) -> Integers:
        """The nodes [chain, state] of the isolated states, counted from 1; 0 for none."""
        return np.concatenate(values[-STATES:], axis=1).astype(np.intp)

    def log_odds(self, nodes: Integers, numbers: Floats) -> Floats:
        """The one tie between slots: an isolated state is seldom above the threshold."""
        start = self.features.threshold_x(numbers[:, THRESHOLD, :1])
        return _EMBEDDED * (nodes - 1 > np.searchsorted(self.features.x, start)).sum(axis=1)

    @cached_property
    def _span(self) -> Floats:
        """The u of the process, which is level where the data locate nothing."""
        return np.clip(self.problem.grid.u, -2.2, self.problem.top)

    @cached_property
    def waves(self) -> Floats:
        """The cosines' wave numbers. Half a unit beyond each end keeps the process stationary."""
        length = np.ptp(self._span) + 1
        count = max(int(length / self.problem.grid.step), FITTED_MODES)
        return np.pi / length * np.arange(1, count)

    @cached_property
    def log_energy(self) -> Floats:
        """The logarithm of the energy above the onset; it is level below that."""
        return np.logaddexp(0, self.problem.grid.u)

    @cached_property
    def cosines(self) -> Floats:
        return np.cos(np.outer(self.waves, self._span - self._span[0] + 0.5))

    @cached_property
    def modes(self) -> Floats:
        """Shape [mode, node]. How a lattice's spectrum ends must not roughen the rest of it."""
        grid, power = self.problem.grid, self.log_energy - self.problem.top / 2
        above = (grid.u - np.arcsinh(self.problem.highest / grid.scale)) / 0.15
        bumps = np.exp(-np.minimum((above + np.array([[3], [1]])) ** 2, 100) / 2)
        return np.vstack([np.ones_like(power), power, bumps, special.ndtr(above), self.cosines])

    def variances(self, numbers: Floats, count: int) -> Floats:
        """The variances of the first modes, shape [chain, mode]."""
        size = np.exp(np.interp(numbers[:, :1], _SIZE_SHARES, np.log(_SIZES)))
        waves, variances = self.waves[: count - len(LEADING)], np.empty((len(numbers), count))
        # A large one is no rougher, or it would carve peaks for which Laplace's evidence fails.
        length = between(numbers[:, 1:2], 0.35, 3) * np.maximum(size / 1.5, 1)
        smooth = size**2 * matern(waves, length)
        rough = _ROUGHNESS**2 * 2 * _ROUGH_LENGTH / (1 + (waves * _ROUGH_LENGTH) ** 2)
        variances[:, : len(LEADING)] = LEADING
        variances[:, len(LEADING) :] = (smooth + rough) * (2 * waves[0] / np.pi)
        return variances
