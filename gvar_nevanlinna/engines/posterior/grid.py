"""The energies on which the sampler's densities are given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._support.types import Floats

# Nodes that interpolate a state. Fewer would show in data of seven digits.
_STENCIL = 9


@dataclass(frozen=True)
class Grid:
    """Nodes evenly spaced in u = asinh((E - onset) / scale). A density is linear between them."""

    energies: Floats
    onset: float
    scale: float

    def x(self, energies: Floats | float) -> Floats:
        return (np.asarray(energies) - self.onset) / self.scale

    def energy_at(self, u: Floats) -> Floats:
        return self.onset + self.scale * np.sinh(u)

    @cached_property
    def u(self) -> Floats:
        return np.arcsinh(self.x(self.energies))

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.u)))

    @cached_property
    def is_above(self) -> NDArray[np.bool_]:
        """Whether each node lies at the onset or above it."""
        return self.u > -self.step / 2

    @cached_property
    def cells(self) -> Floats:
        """The weight that a unit density at each node holds."""
        gaps = np.diff(self.energies)
        return (np.r_[gaps, 0] + np.r_[0, gaps]) / 2

    @cached_property
    def as_weights(self) -> Floats:
        """Weights on the nodes [node, weight] that smooth kernels take for a unit density there."""
        roots, weights = special.roots_sh_legendre((_STENCIL + 1) // 2)
        gaps, found = np.diff(self.energies)[:, None], np.zeros((len(self.u), len(self.u)))
        energies = (self.energies[:-1, None] + gaps * roots).ravel()
        spread = self.lagrange(energies, energies).reshape(len(gaps), len(roots), -1)
        found[:-1] += gaps * (weights * (1 - roots) @ spread)
        found[1:] += gaps * (weights * roots @ spread)
        return found

    def on_states(self, integrals: Floats) -> Floats:
        """A kernel at the nodes, from its `hat_integrals`. Finer detail is averaged."""
        return integrals @ self._from_integrals

    @cached_property
    def _from_integrals(self) -> Floats:
        return np.linalg.inv(self.as_weights.T)

    def lagrange(self, energies: Floats, about: Floats) -> Floats:
        """Weights [energy, node] that give a smooth kernel there, from the nodes near `about`."""
        count = len(self.energies)
        first = np.clip(np.searchsorted(self.energies, about) - _STENCIL // 2, 0, count - _STENCIL)
        near, others = first[:, None] + np.arange(_STENCIL), ~np.eye(_STENCIL, dtype=bool)
        nodes = self.energies[near]
        gaps = np.where(others, nodes[:, :, None] - nodes[:, None], 1)
        ratios = np.where(others, (energies[:, None, None] - nodes[:, None]) / gaps, 1)
        weights = np.zeros((len(energies), count))
        np.put_along_axis(weights, near, ratios.prod(axis=-1), axis=1)
        return weights

    def interpolation(self, omega: Floats) -> Floats:
        """Shape [omega, node]; zero outside the grid."""
        nodes = np.arange(len(self.energies))
        places = np.interp(omega, self.energies, nodes, left=-2, right=-2)
        return np.maximum(1 - np.abs(places[:, None] - nodes), 0)
