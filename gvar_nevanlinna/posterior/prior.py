"""The prior: which features a density has, and the random process that multiplies them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._support.types import Floats, Integers
from .features import Features, between
from .problem import Problem

PROCESS, THRESHOLD = 0, 1
"""The first two slots, which every density fills."""
STATES = 5
"""The last so many slots."""
FITTED_MODES = 32
"""Of the process. The data see no finer ones, which are only drawn."""
# The log of the odds of a state above the threshold, over one below it.
_EMBEDDED = -3.0
# Of the modes before the cosines: the level, the power of energy, and three near the cutoff.
_LEADING = np.array([25.0, 1.5, 1.5, 1.5, 4.0])
# The size and the length in u of roughness that every density has. It sets the least error.
_ROUGHNESS, _ROUGH_LENGTH = 0.06, 0.3
# (16): fine structure, for a unit slope and a unit curvature of the process; and its greatest size.
# Larger covers narrow peaks and steps better, and widens the errors on broad ones.
_BY_SLOPE, _BY_CURVATURE, _STRONGEST = 0.15, 0.07, 0.6
_FINE_LENGTH = 0.17
# (16) too: the size of bands beside a peak that stands alone, and their length in u.
_BY_PEAK, _BAND_LENGTH = 1.1, 0.3
# Of the smooth process, and the share of densities below each. The largest make Gaussian tails.
_SIZES, _SIZE_SHARES = (0.1, 0.5, 1.5, 10), (0, 0.5, 0.9, 1)


class Slot(NamedTuple):
    kind: str
    chance: float
    """That a density fills it."""
    values: Callable[[Floats], Floats]

    @property
    def absent(self) -> float:
        return float(self.kind == "factor")


def _matern(waves: Floats, length: Floats | float) -> Floats:
    """The spectrum of a Matern-3/2 process; its integral over positive waves is pi."""
    return 4 * length / np.sqrt(3) / (1 + (waves * length) ** 2 / 3) ** 2


@dataclass(frozen=True)
class Prior:
    problem: Problem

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
        known, bump = self.problem.knowledge, bumps[0] + bumps[1]
        shape = values[THRESHOLD] * sum(resonances, np.float64(1))
        # A threshold of which something is known holds for everything.
        shape += (
            bump if known.threshold is None and known.power is None else bump * values[THRESHOLD]
        )
        for factor in factors:
            shape *= factor
        return shape

    def nodes(self, values: list[Floats]) -> Integers:
        """Of the isolated states [chain, state], counted from 1; or 0."""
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
    def _waves(self) -> Floats:
        """Of the cosines, down to the nodes. Half a unit beyond each end keeps them stationary."""
        length = np.ptp(self._span) + 1
        count = max(int(length / self.problem.grid.step), FITTED_MODES)
        return np.pi / length * np.arange(1, count)

    @cached_property
    def log_energy(self) -> Floats:
        """From the onset; it is level below that."""
        return np.logaddexp(0, self.problem.grid.u)

    @cached_property
    def cosines(self) -> Floats:
        return np.cos(np.outer(self._waves, self._span - self._span[0] + 0.5))

    @cached_property
    def modes(self) -> Floats:
        """Shape [mode, node]. How a lattice's spectrum ends must not roughen the rest of it."""
        grid, power = self.problem.grid, self.log_energy - self.problem.top / 2
        above = (grid.u - np.arcsinh(self.problem.highest / grid.scale)) / 0.15
        bumps = np.exp(-np.minimum((above + np.array([[3], [1]])) ** 2, 100) / 2)
        return np.vstack([np.ones_like(power), power, bumps, special.ndtr(above), self.cosines])

    def variances(self, numbers: Floats, count: int) -> Floats:
        """Of the first modes, shape [chain, mode]."""
        size = np.exp(np.interp(numbers[:, :1], _SIZE_SHARES, np.log(_SIZES)))
        waves, variances = self._waves[: count - len(_LEADING)], np.empty((len(numbers), count))
        # A large one is no rougher, or it would carve peaks for which Laplace's evidence fails.
        length = between(numbers[:, 1:2], 0.35, 3) * np.maximum(size / 1.5, 1)
        smooth = size**2 * _matern(waves, length)
        rough = _ROUGHNESS**2 * 2 * _ROUGH_LENGTH / (1 + (waves * _ROUGH_LENGTH) ** 2)
        variances[:, : len(_LEADING)] = _LEADING
        variances[:, len(_LEADING) :] = (smooth + rough) * (2 * waves[0] / np.pi)
        return variances

    @cached_property
    def _neighbourhood(self) -> Floats:
        u = self.problem.grid.u
        window = np.exp(-np.minimum(((u[:, None] - u) / _FINE_LENGTH) ** 2, 400) / 2)
        return window / window.sum(axis=0)

    def further_peaks(self, density: Floats) -> Floats:
        """(16): variances [chain, mode] to add, since where one peak is, others may be."""
        u = self.problem.grid.u
        is_located = (u > -1) & (u < max(self.problem.top - 1, 1))
        offsets = (u[is_located, None] - u) / _BAND_LENGTH
        sides = [(x > 1) & (x < 3) for x in (offsets, -offsets)]
        beside = np.maximum(*(density @ x.T / np.maximum(x.sum(axis=1), 1) for x in sides))
        own = density[:, is_located]
        sizes = _BY_PEAK * np.maximum(own - beside, 0).max(axis=1) / (own.max(axis=1) + 1e-300)
        power = np.r_[0 * _LEADING, np.exp(-np.minimum((self._waves * _BAND_LENGTH) ** 2, 400) / 2)]
        return np.outer(sizes**2, 2 * power / power.sum())

    def fine_structure(self, amplitudes: Floats, rng: np.random.Generator) -> Floats:
        """(16): a draw [chain, node] that is as strong as the process is steep or bent nearby."""
        if self.problem.knowledge.narrowest is None:
            return np.zeros((len(amplitudes), len(self._span)))
        u, cosines, own = self.problem.grid.u, self.cosines, amplitudes[:, len(_LEADING) :]
        slopes = np.gradient(own @ cosines[: len(own.T)], u, axis=1)
        squares = (_BY_SLOPE * slopes) ** 2 + (_BY_CURVATURE * np.gradient(slopes, u, axis=1)) ** 2
        sizes = _STRONGEST * np.tanh(np.sqrt(squares @ self._neighbourhood) / _STRONGEST)
        spreads = np.sqrt(2 * self._waves[0] / np.pi * _matern(self._waves, _FINE_LENGTH))
        return sizes * (rng.normal(size=(len(amplitudes), len(spreads))) * spreads @ cosines)
