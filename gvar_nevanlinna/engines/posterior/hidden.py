"""What a density may have beyond its features, since the data would not have shown it: (16)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.types import Floats
from .features import bell
from .grid_problem import lengths
from .prior import Prior, matern

# Of fine structure: its size for a unit slope and a unit curvature of the process, the greatest
# size, and its length in u. Larger covers steps better, and widens the errors on broad peaks.
_BY_SLOPE, _BY_CURVATURE, _STRONGEST, _FINE_LENGTH = 0.15, 0.07, 0.6, 0.17
# In sigma, of a density that may lie anywhere, however far below the onset.
_FAINT = 0.3


@dataclass(frozen=True)
class Hidden:
    """Each method takes one fit for each chain."""

    prior: Prior

    @cached_property
    def _neighbourhood(self) -> Floats:
        u = self.prior.problem.grid.u
        window = bell((u[:, None] - u) / _FINE_LENGTH)
        return window / window.sum(axis=0)

    def fine_structure(self, amplitudes: Floats, rng: np.random.Generator) -> Floats:
        """A draw [chain, node] that is as strong as the process is steep or bent nearby."""
        prior, u = self.prior, self.prior.problem.grid.u
        own = amplitudes[:, prior.leading :]
        if prior.problem.knowledge.narrowest is None:
            return np.zeros((len(amplitudes), len(u)))
        slopes = np.gradient(own @ prior.cosines[: len(own.T)], u, axis=1)
        squares = (_BY_SLOPE * slopes) ** 2 + (_BY_CURVATURE * np.gradient(slopes, u, axis=1)) ** 2
        sizes = _STRONGEST * np.tanh(np.sqrt(squares @ self._neighbourhood) / _STRONGEST)
        spreads = np.sqrt(2 * prior.waves[0] / np.pi * matern(prior.waves, _FINE_LENGTH))
        return sizes * (rng.normal(size=(len(own), len(spreads))) * spreads @ prior.cosines)

    def faint(self, count: int, rng: np.random.Generator) -> Floats:
        """A density that is too faint for the data to show, even without the process."""
        problem = self.prior.problem
        grid, threshold = problem.grid, problem.knowledge.threshold
        sizes = lengths(problem.continuum) / grid.step
        most = _FAINT / np.maximum(sizes, sizes[grid.is_above].max())
        waves = rng.normal(size=(count, 12)) @ self.prior.cosines[:12] / np.sqrt(6)
        most *= np.isinf(problem.limits[1]) & (threshold is None or grid.energies > threshold)
        return most * waves**2
