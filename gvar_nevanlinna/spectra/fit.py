"""The best positive spectrum for the data, for resampled data, and at the limits of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support.types import Floats, Integers
from .basis import Basis
from .design import Design, informative_directions
from .extremes import maximise
from .nnls import Solution, solve

# More place the grid for more of the samples' states, and enlarge it.
_PILOTS = 8
# Of chi^2 over its least value. It defines the allowed spectra, and is not tuned.
_TWO_SIGMA_RISE = 4.0
# Relative; it moves an extreme by about 1%. Tighter costs more fits.
_RISE_TOLERANCE = 0.04


@dataclass(frozen=True)
class Spectra:
    """A batch of discrete spectra of the normal tower, padded with zero weights."""

    energies: Floats
    """The grid that they share."""
    states: Integers
    """Indices into the grid, shape [spectrum, state]."""
    weights: Floats
    """Damped weights, shape [spectrum, state]."""

    @classmethod
    def listed(cls, energies: Floats, weights: Floats) -> "Spectra":
        """From the energy and weight [spectrum, state] of every state."""
        grid, states = np.unique(energies, return_inverse=True)
        return cls(grid, states.reshape(energies.shape), weights)

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: slice) -> "Spectra":
        return Spectra(self.energies, self.states[rows], self.weights[rows])

    def compact(self) -> "Spectra":
        """Without the energies that no spectrum uses."""
        used, states = np.unique(self.states, return_inverse=True)
        return Spectra(self.energies[used], states.reshape(self.states.shape), self.weights)

    def integrate(self, kernel: Floats) -> Floats:
        """Apply a kernel [point, energy] to every spectrum: shape [spectrum, point]."""
        dense = np.zeros((len(self), len(self.energies)))
        np.add.at(dense, (np.arange(len(self))[:, None], self.states), self.weights)
        return dense @ kernel.T


@dataclass(frozen=True)
class PositiveFit:
    """The fit to the mean, on a grid refined for it and for data within its errors."""

    design: Design
    rotation: Floats
    """From the whitened data to the informative directions, in which `design` lives."""
    target: Floats
    pilots: list[Solution]
    """The solution for the mean, then those for a few copies of the data."""
    chi2: float

    @classmethod
    def of(
        cls, basis: Basis, whitener: Floats, mean: Floats, pilots: int = _PILOTS
    ) -> "PositiveFit":
        whitened = whitener @ mean
        rotation = informative_directions(basis, whitener, float(np.linalg.norm(whitened)))
        target = rotation @ whitened
        # These copies only place the grid, so they do not follow the caller's seed.
        copies = np.random.default_rng(0).normal(size=(pilots, len(whitened))) @ rotation.T
        design = Design.coarse(basis, rotation @ whitener)
        design, solutions = design.refined(np.vstack([target, target + copies]))
        unexplained = whitened - rotation.T @ target
        return cls(
            design,
            rotation,
            target,
            solutions,
            solutions[0].chi2 + float(unexplained @ unexplained),
        )

    @property
    def start(self) -> Integers:
        return np.unique(np.hstack([0, *(pilot.support for pilot in self.pilots)]))

    def prediction(self) -> Floats:
        """The data that the best spectrum gives."""
        design, best = self.design, self.pilots[0]
        weights = best.amounts / design.lengths[best.support]
        return np.sum(
            [
                design.basis.columns(design.energies[best.support], tower)
                @ (weights * (design.towers[best.support] == tower))
                for tower in range(design.basis.towers)
            ],
            axis=0,
        )

    def dominant_energy(self) -> float:
        """The energy of the state that matters most in the middle of the times."""
        best, basis = self.spectra(self.pilots[:1]), self.design.basis
        energies = best.energies[best.states[0]]
        elapsed = (np.median(basis.times) - basis.times[0]) * basis.spacing
        return float(
            min(
                energies[np.argmax(best.weights[0] * np.exp(-energies * elapsed))],
                basis.resolved_range[1],
            )
        )

    def resampled(self, draws: Floats) -> list[Solution]:
        """Fit the mean plus each row of `draws`, which are in the informative directions."""
        start = self.start
        return [solve(self.design.matrix, self.target + draw, start) for draw in draws]

    def extremes(self, kernels: Floats) -> list[Solution]:
        """For each kernel [normal energy], the spectra that make it least and most at 2 sigma."""
        design, best, start = self.design, self.pilots[0], self.start
        found: list[Solution] = []
        for kernel in kernels:
            gain = np.zeros(len(design.energies))
            gain[: len(kernel)] = kernel
            gain /= design.lengths
            spread = np.std([gain[pilot.support] @ pilot.amounts for pilot in self.pilots])
            tilt = 2 / (spread + np.median(np.abs(gain[: len(kernel)])) + 1e-300)
            found += [
                maximise(
                    design.matrix,
                    self.target,
                    sign * gain,
                    best,
                    rise=_TWO_SIGMA_RISE * np.exp(-_RISE_TOLERANCE),
                    tolerance=_RISE_TOLERANCE,
                    tilt=tilt,
                    start=start,
                )
                for sign in (-1, 1)
            ]
        return found

    @property
    def energies(self) -> Floats:
        """The grid of the normal tower."""
        return self.design.energies[self.design.towers == 0]

    def spectra(self, solutions: Sequence[Solution]) -> Spectra:
        energies = self.energies
        normal = [int(np.searchsorted(s.support, len(energies))) for s in solutions]
        states = np.zeros((len(solutions), max(1, *normal)), dtype=np.intp)
        amounts = np.zeros(states.shape)
        for row, (solution, count) in enumerate(zip(solutions, normal, strict=True)):
            states[row, :count] = solution.support[:count]
            amounts[row, :count] = solution.amounts[:count]
        return Spectra(energies, states, amounts / self.design.lengths[states])
