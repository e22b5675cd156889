"""What a density may have beyond its features, since the data would not have shown it: (16)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.types import Floats
from .features import bell, between
from .grid_problem import lengths
from .prior import LEADING, Prior, matern

# Of fine structure: its size for a unit slope and a unit curvature of the process, the greatest
# size, and its length in u. Larger covers steps better, and widens the errors on broad peaks.
_BY_SLOPE, _BY_CURVATURE, _STRONGEST, _FINE_LENGTH = 0.15, 0.07, 0.6, 0.17
# Of bands beside a peak that stands alone: their size, and their length in u.
_BY_PEAK, _BAND_LENGTH = 1.1, 0.3
# Of further peaks: their number, their sigma in u, their height over the density near them, how
# near that is in u, and by how many sigma they may show. Larger ones widen all errors.
_PEAKS, _PEAK_WIDTHS, _HEIGHT, _NEAR, _SHOWN = 3, (0.03, 0.2), 2.0, 1.5, 0.8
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
        prior, u, own = self.prior, self.prior.problem.grid.u, amplitudes[:, len(LEADING) :]
        if prior.problem.knowledge.narrowest is None:
            return np.zeros((len(amplitudes), len(u)))
        slopes = np.gradient(own @ prior.cosines[: len(own.T)], u, axis=1)
        squares = (_BY_SLOPE * slopes) ** 2 + (_BY_CURVATURE * np.gradient(slopes, u, axis=1)) ** 2
        sizes = _STRONGEST * np.tanh(np.sqrt(squares @ self._neighbourhood) / _STRONGEST)
        spreads = np.sqrt(2 * prior.waves[0] / np.pi * matern(prior.waves, _FINE_LENGTH))
        return sizes * (rng.normal(size=(len(own), len(spreads))) * spreads @ prior.cosines)

    def bands(self, density: Floats) -> Floats:
        """Variances [chain, mode] to add to the process, since where one peak is, others may be."""
        u, is_located = self.prior.problem.grid.u, self.prior.problem.is_located
        offsets = (u[is_located, None] - u) / _BAND_LENGTH
        sides = [(x > 1) & (x < 3) for x in (offsets, -offsets)]
        beside = np.maximum(*(density @ x.T / np.maximum(x.sum(axis=1), 1) for x in sides))
        own = density[:, is_located]
        sizes = _BY_PEAK * np.maximum(own - beside, 0).max(axis=1) / (own.max(axis=1) + 1e-300)
        power = np.r_[0 * LEADING, bell(self.prior.waves * _BAND_LENGTH)]
        return np.outer(sizes**2, 2 * power / power.sum())

    def peaks(
        self, density: Floats, threshold: Floats, variances: Floats, rng: np.random.Generator
    ) -> Floats:
        """A density to add. A process with these variances nearly hides it from the data."""
        problem, modes = self.prior.problem, self.prior.modes[: len(variances.T)]
        u, known, rows = problem.grid.u, problem.knowledge, len(problem.target)
        low, high = max(u[0], -2), max(problem.top - 0.7, 1)
        places, widths = rng.random((2, len(density), _PEAKS, 1))
        offsets = u - low - (high - low) * (np.arange(_PEAKS)[:, None] + places) / _PEAKS
        narrowest = np.clip(0.6 * (known.narrowest or 1), *_PEAK_WIDTHS)
        near = (density @ self._neighbourhood * (u < high))[:, None] * bell(offsets / _NEAR)
        peaks = bell(offsets / between(widths, narrowest, _PEAK_WIDTHS[1]))
        peaks *= _HEIGHT * near.max(axis=2, keepdims=True) * self.prior.room(threshold)[:, None]

        slopes = (
            modes @ (density[:, :, None] * problem.continuum.T) * np.sqrt(variances)[:, :, None]
        )
        noise = np.broadcast_to(np.eye(rows), (len(density), rows, rows))
        root = np.asarray(np.linalg.qr(np.concatenate([slopes, noise], axis=1), mode="r"))
        shown = np.linalg.solve(root.swapaxes(1, 2), problem.continuum @ peaks.swapaxes(1, 2))
        return np.einsum(
            "cpn,cp->cn", peaks, 1 / np.hypot(1, np.linalg.norm(shown, axis=1) / _SHOWN)
        )

    def faint(self, count: int, rng: np.random.Generator) -> Floats:
        """A density that is too faint for the data to show, even without the process."""
        problem = self.prior.problem
        grid, threshold = problem.grid, problem.knowledge.threshold
        sizes = lengths(problem.continuum) / grid.step
        most = _FAINT / np.maximum(sizes, sizes[grid.is_above].max())
        waves = rng.normal(size=(count, 12)) @ self.prior.cosines[:12] / np.sqrt(6)
        return most * waves**2 * (threshold is None or grid.energies > threshold)
