"""Spectra as lists of states."""

from dataclasses import dataclass, replace

import numpy as np

from .._support.types import Complexes, Floats, Integers, Statistics
from .factors import Factors


@dataclass(frozen=True)
class Spectra:
    """A batch of discrete spectra of one weight, padded with zero weights."""

    energies: Floats
    """The grid that they share."""
    states: Integers
    """Indices into the grid, shape [spectrum, state]."""
    weights: Floats
    """Damped weights, shape [spectrum, state]."""

    @classmethod
    def listed(cls, energies: Floats, weights: Floats) -> "Spectra":
        """The spectra that have these energies and weights [spectrum, state]."""
        grid, states = np.unique(energies, return_inverse=True)
        return cls(grid, states.reshape(energies.shape), weights)

    @classmethod
    def largest(
        cls, energies: Floats, weights: Floats, sizes: Floats, most: float = np.inf
    ) -> "Spectra":
        """The spectra of weights [spectrum, energy], cut to the `most` largest sizes."""
        count = int(min(max(1, np.count_nonzero(weights, axis=1).max()), most))
        states = np.argpartition(-sizes, count - 1)[:, :count]
        kept = np.take_along_axis(weights, states, axis=1)
        return cls(energies, states * (kept != 0), kept)

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: slice) -> "Spectra":
        return Spectra(self.energies, self.states[rows], self.weights[rows])

    def compact(self) -> "Spectra":
        """The same spectra on a grid without the energies that none of them uses."""
        used, states = np.unique(self.states, return_inverse=True)
        return Spectra(self.energies[used], states.reshape(self.states.shape), self.weights)

    def damped(self, factors: Factors, first: Factors) -> "Spectra":
        """Change the damping of the weights from that of `first` to that of `factors`."""
        return replace(
            self, weights=self.weights * factors.beyond(first, self.energies)[self.states]
        )

    def range(
        self, factors: Factors, statistics: Statistics, z: Complexes
    ) -> tuple[Floats, Floats]:
        """The least and the greatest Im G / pi among the spectra."""
        spectra = self.compact()
        values = spectra.integrate(factors.damped(spectra.energies, z, statistics))
        return values.min(axis=0), values.max(axis=0)

    def integrate(self, kernel: Floats) -> Floats:
        """Apply a kernel [point, energy] to every spectrum: shape [spectrum, point]."""
        dense = np.zeros((len(self), len(self.energies)))
        np.add.at(dense, (np.arange(len(self))[:, None], self.states), self.weights)
        return dense @ kernel.T
