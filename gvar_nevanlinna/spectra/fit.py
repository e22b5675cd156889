"""The best positive spectrum for the data, for resampled data, and at the limits of the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.types import Complexes, Floats, Integers, Statistics
from .basis import Basis
from .design import Design, informative_directions
from .operators import products
from .poisson import Kernel
from .solver import Solutions, best_fits, maxima

# More place the grid for more of the samples' states, and enlarge it.
_PILOTS = 8
# Of chi^2 over its least value. It defines the allowed spectra, and is not tuned.
_TWO_SIGMA_RISE = 4.0
# Grid points in a smearing width. These miss 2% of a peak at most; more slow every search.
_STEPS_PER_WIDTH = 8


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

    def damped(self, time: float) -> "Spectra":
        """With a further factor exp(-E time)."""
        return replace(self, weights=self.weights * np.exp(-time * self.energies)[self.states])

    def range(self, kernel: Kernel, statistics: Statistics, z: Complexes) -> tuple[Floats, Floats]:
        """The least and the greatest Im G / pi among the spectra."""
        spectra = self.compact()
        values = spectra.integrate(kernel.damped(spectra.energies, z, statistics))
        return values.min(axis=0), values.max(axis=0)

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
    pilots: Solutions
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
        chi2 = float(solutions.chi2[0] + unexplained @ unexplained)
        return cls(design, rotation, target, solutions, chi2)

    @cached_property
    def best(self) -> Solutions:
        return self.pilots[:1]

    @cached_property
    def best_amounts(self) -> Floats:
        """Of every column."""
        return self.best.dense(self.design.matrix.shape[1])[0]

    @cached_property
    def energies(self) -> Floats:
        """The grid of the normal tower."""
        return self.design.energies[self.design.towers == 0]

    def extended(
        self, energies: Floats, towers: Integers | None = None
    ) -> tuple["PositiveFit", Integers]:
        """On a grid with more energies, by default of the normal tower; and where the old went."""
        if not len(energies):
            return self, np.arange(len(self.design.energies))
        towers = np.zeros(len(energies), dtype=np.intp) if towers is None else towers
        design, moved = self.design.extended(energies, towers)
        return replace(self, design=design, pilots=self.pilots.moved(moved)), moved

    def resolving(self, z: Complexes) -> tuple["PositiveFit", Integers]:
        """As `extended`, with energies that resolve a peak of width Im z at each Re z."""
        basis, grid, added = self.design.basis, self.energies, [np.zeros(0)]
        for width in set(z.imag[z.imag > 0].tolist()):
            # Steps from one ladder, so that the energies of different widths coincide.
            step = (
                z.imag.min()
                / _STEPS_PER_WIDTH
                * 2 ** np.floor(np.log2(width / z.imag.min()) + 1e-6)
            )
            offsets = np.arange(-2 * _STEPS_PER_WIDTH, 2 * _STEPS_PER_WIDTH + 1)
            centres = np.floor(np.abs(z.real[z.imag == width, None]) / step + 0.501)
            near = step * (centres + offsets).ravel()
            near = near[(near > basis.emin) & (near < min(basis.emax, grid[-1]))]
            after = np.searchsorted(grid, near)
            added.append(near[grid[after] - grid[after - 1] > step])
        return self.extended(np.unique(np.concatenate(added)))

    def prediction(self) -> Floats:
        """The data that the best spectrum gives."""
        design, basis = self.design, self.design.basis
        weights = self.best_amounts.reshape(basis.pairs, -1) / design.lengths
        towers = [weights.any(axis=0) & (design.towers == tower) for tower in range(basis.towers)]
        columns = [
            basis.expanded(basis.columns(design.energies[x], i)) for i, x in enumerate(towers)
        ]
        return np.sum(
            [np.tensordot(c, weights[:, x]) for c, x in zip(columns, towers, strict=True)], axis=0
        )

    def dominant_energy(self) -> float:
        """The energy of the state that matters most in the middle of the times."""
        best, basis = self.envelopes(self.best), self.design.basis
        energies = best.energies[best.states[0]]
        elapsed = (np.median(basis.times) - basis.times[0]) * basis.spacing
        return float(
            min(
                energies[np.argmax(best.weights[0] * np.exp(-energies * elapsed))],
                basis.resolved_range[1],
            )
        )

    def resampled(self, draws: Floats) -> Solutions:
        """Fit the mean plus each row of `draws`, which are in the informative directions."""
        return best_fits(self.design.matrix, self.target + draws, self.best)

    def gains(self, kernels: Floats, coefficients: Floats | None = None) -> Floats:
        """What a unit amount of each column adds to kernels [point, normal energy].

        They act on the weight that is asked for, or on these coefficients of the pairs.
        """
        design, count = self.design, kernels.shape[1]
        own = design.basis.projection.coefficients if coefficients is None else coefficients
        gains = np.zeros((len(kernels), len(own), len(design.energies)))
        np.multiply(kernels[:, None], own[:, None] / design.lengths[:count], gains[..., :count])
        return gains.reshape(len(kernels), -1)

    def greatest(
        self,
        gains: Floats,
        starts: Solutions | None = None,
        rise: float = _TWO_SIGMA_RISE,
        *,
        is_exact: bool = False,
    ) -> Solutions:
        """For each gain, the spectrum that makes it greatest within `rise` of the least chi^2."""
        starts, limit = self.best if starts is None else starts, self.best.chi2[0] + rise
        return maxima(self.design.matrix, self.target, gains, limit, starts, is_exact=is_exact)

    def extremes(self, kernels: Floats) -> Solutions:
        """For each kernel, the allowed spectra that make it least and greatest, in turn."""
        gains = self.gains(kernels)
        return self.greatest(np.stack([-gains, gains], axis=1).reshape(-1, gains.shape[1]))

    def spectra(self, solutions: Solutions, coefficients: Floats | None = None) -> Spectra:
        """Of the weight that is asked for, or of these coefficients of the pairs."""
        energies, basis = self.energies, self.design.basis
        own = basis.projection.coefficients if coefficients is None else coefficients
        used = (solutions.amounts > 0) & (solutions.states < len(energies))
        slots = np.argsort(~used, axis=1, kind="stable")[:, : max(1, used.sum(axis=1).max())]
        shares = solutions.amounts * used * (products(solutions.vectors) @ own)
        states = np.take_along_axis(solutions.states * used, slots, axis=1)
        amounts = np.take_along_axis(shares, slots, axis=1)
        return Spectra(energies, states, amounts / self.design.lengths[states])

    def envelopes(self, solutions: Solutions) -> Spectra:
        """As `spectra`; but for a weight of either sign, a positive one that bounds it."""
        return self.spectra(solutions, self.design.basis.projection.envelope)
