"""The columns of a fit on a grid of energies, and the refinement of that grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Integers
from .basis import Basis
from .nnls import CHI2_TOLERANCE, Solution, solve

# In log(E). Finer slows every fit; coarser leaves more to the refinement.
_GRID_STEP = 0.06
_LARGEST_TURN = 8.0  # between neighbouring columns, in units of the step
# Resolves 1 / tmax on the longest lattices; more only cost time.
_COARSE_SPLITS = 8
# Halvings down to the digits of float64; a lower cap would bias precise data.
_MAX_REFINEMENTS = 40


def stretched_grid(start: float, stop: float, scale: float, step: float) -> Floats:
    """Evenly spaced below `scale`, and geometric with ratio exp(step) above it."""
    ends = np.arcsinh(np.array([start, stop]) / scale)
    grid = scale * np.sinh(np.linspace(ends[0], ends[1], max(4, int((ends[1] - ends[0]) / step))))
    grid[[0, -1]] = start, stop
    return grid


def energy_grid(basis: Basis, step: float = _GRID_STEP) -> Floats:
    floor, ceiling = basis.emin, basis.emax
    scale, high = basis.resolved_range
    top = min(ceiling, floor + 4 * high)
    # The last point stands for an infinite energy. Time slices get no others up there: they could
    # not tell them apart, and rounding would choose among them.
    beyond = np.minimum(top * np.array([1e3] if len(basis.times) else [1.5, 2.5, 10, 1e3]), ceiling)
    grid = [stretched_grid(floor, top, scale, step), beyond]
    if basis.statistics == ("boson",):
        grid.append(np.clip([1e-4 * scale], floor, ceiling))  # the column at zero itself vanishes
    for z in basis.off_axis_points:
        # A value of G just above the real axis sees structure as fine as its height.
        offsets = stretched_grid(-abs(z) / 2, abs(z) / 2, z.imag, 3 * step)
        grid.append(np.clip(abs(z.real) + offsets, floor, ceiling))
    return np.unique(np.hstack(grid))


@dataclass(frozen=True)
class Design:
    """The whitened columns of a basis on a grid, sorted by tower and then by energy."""

    basis: Basis
    whitener: Floats
    energies: Floats
    towers: Integers
    matrix: Floats
    """Columns of unit length."""
    lengths: Floats
    """The lengths that were divided out: weight = amount / length."""

    @classmethod
    def coarse(cls, basis: Basis, whitener: Floats, step: float = _GRID_STEP) -> "Design":
        """A grid on which neighbouring columns are alike.

        Long, precise series tell energies near their ground state apart on the scale 1 / tmax.
        """
        grid = energy_grid(basis, step)
        towers = np.repeat(np.arange(basis.towers), len(grid))
        design = cls.at(basis, whitener, np.tile(grid, basis.towers), towers)
        for _ in range(_COARSE_SPLITS):
            jumps = np.linalg.norm(np.diff(design.matrix, axis=1), axis=0) > _LARGEST_TURN * step
            finer, _ = design._bisected(jumps & design.matrix[:, :-1].any(axis=0))
            if len(finer.energies) == len(design.energies):
                break
            design = finer
        return design

    @classmethod
    def at(cls, basis: Basis, whitener: Floats, energies: Floats, towers: Integers) -> "Design":
        matrix = whitener @ np.hstack(
            [basis.columns(energies[towers == tower], tower) for tower in range(basis.towers)]
        )
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths == 0] = lengths.max()
        return cls(basis, whitener, energies, towers, matrix / lengths, lengths)

    def extended(self, energies: Floats, towers: Integers) -> tuple["Design", Integers]:
        """The design with more columns, and where the old columns went."""
        rows = np.c_[np.r_[self.towers, towers], np.r_[self.energies, energies]]
        rows, position = np.unique(rows, axis=0, return_inverse=True)
        design = self.at(self.basis, self.whitener, rows[:, 1], rows[:, 0].astype(np.intp))
        return design, position.ravel()[: len(self.energies)]

    def refined(self, targets: Floats) -> tuple["Design", list[Solution]]:
        """Halve the grid around the states of each target until its chi^2 stops falling.

        A fixed grid would split one state over two neighbours, which biases precise data.
        """
        design = self
        solutions = [solve(self.matrix, y, np.arange(len(self.energies))) for y in targets]
        history = [[np.inf, np.inf, solution.chi2] for solution in solutions]
        for _ in range(_MAX_REFINEMENTS):
            # A state that sits near a grid point gains nothing from one halving, so wait for two.
            improving = [
                i
                for i, chi2 in enumerate(history)
                if chi2[-3] - chi2[-1] > 2 * CHI2_TOLERANCE * max(1, chi2[-1] / 10)
            ]
            if not improving:
                break
            used = np.zeros(len(design.energies), dtype=bool)
            used[np.hstack([solutions[i].support for i in improving])] = True
            design, moved = design._bisected(used[:-1] | used[1:])
            solutions = [Solution(moved[s.support], s.amounts, s.chi2) for s in solutions]
            for i in improving:
                solutions[i] = solve(design.matrix, targets[i], design.around(solutions[i].support))
                history[i].append(solutions[i].chi2)
        return design, solutions

    def around(self, support: Integers) -> Integers:
        """The given columns and their neighbours: a start for a similar fit, never empty."""
        near = np.r_[0, support - 1, support, support + 1]
        return np.unique(near.clip(0, len(self.energies) - 1))

    def _bisected(self, cells: NDArray[np.bool_]) -> tuple["Design", Integers]:
        """Add the midpoints of the marked gaps between columns, but not of the one to infinity."""
        split = cells & (np.diff(self.towers) == 0)
        split &= np.diff(self.energies) < 100 * (self.energies[:-1] + self.basis.resolved_range[0])
        midpoints = (self.energies[:-1] + self.energies[1:]) / 2
        return self.extended(midpoints[split], self.towers[:-1][split])


def informative_directions(basis: Basis, whitener: Floats, signal: float) -> Floats:
    """Orthonormal rows, most important first, that span what spectra of size `signal` can do.

    All other directions of the whitened data add the same amount to the chi^2 of every spectrum.
    """
    matrix = Design.coarse(basis, whitener, _GRID_STEP / 2).matrix
    directions, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return directions[:, singular * max(signal, 100) > 1e-3].T
