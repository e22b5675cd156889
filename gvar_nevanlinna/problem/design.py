"""The columns of a fit on a grid of energies, and the refinement of that grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Integers
from .axis import Axis
from .interior import FEWEST_OPERATORS, Interior
from .problem import Problem
from .sector import Sector
from .solver import Solutions, best_fits

# In log(E). Finer slows every fit; coarser leaves more to the refinement.
_GRID_STEP = 0.06
_LARGEST_TURN = 8.0  # between neighbouring columns, in units of the step
# Resolves 1 / tmax on the longest lattices; more only cost time.
_COARSE_SPLITS = 8
# Halvings down to the digits of float64; a lower cap would bias precise data.
_MAX_REFINEMENTS = 40
# Of chi^2, far below a significant change of 1. Smaller costs grid points.
_WORTH_REFINING = 0.02
# Of a direction of unit columns: a few digits above their rounding.
_FAINTEST = 1e-11


def energy_grid(axis: Axis, sector: Sector, step: float = _GRID_STEP) -> Floats:
    floor, ceiling = sector.floor, sector.ceiling
    top = min(ceiling, max(floor, axis.origin) + 4 * axis.highest)
    grids = [axis.grid(floor, top, step), top * np.array(sector.rows.far), sector.landmarks]
    for rows in sector.constraints:
        grids.append(rows.landmarks(sector.side, axis.grid(floor, top, _GRID_STEP / 40), step))
    energies = np.unique(np.clip(np.hstack(grids), floor, ceiling))
    return energies if sector.cells is None else sector.cells.grid(energies)


@dataclass(frozen=True)
class Design:
    """The whitened columns of a problem on a grid, sorted by sector and then by energy."""

    problem: Problem
    whitener: Floats
    energies: Floats
    sectors: Integers
    matrix: Floats
    """Shape [direction, pair x energy]. The columns of each energy have unit length together."""
    lengths: Floats
    """The lengths that were divided out: weight = amount / length."""

    @classmethod
    def coarse(cls, problem: Problem, whitener: Floats, step: float = _GRID_STEP) -> "Design":
        """A grid on which neighbouring columns are alike.

        Long, precise series tell energies near their ground state apart on the scale 1 / tmax.
        """
        grids = [energy_grid(problem.axis, x, step) for x in problem.sectors]
        sectors = np.repeat(np.arange(len(grids)), [len(x) for x in grids])
        design = cls.at(problem, whitener, np.hstack(grids), sectors)
        for _ in range(_COARSE_SPLITS):
            flat = design.matrix.reshape(-1, len(design.energies))
            turns = flat[:, 1:] - flat[:, :-1]
            jumps = np.einsum("ij,ij->j", turns, turns) > (_LARGEST_TURN * step) ** 2
            if not jumps.any():
                break
            finer, _ = design._bisected(jumps & flat[:, :-1].any(axis=0))
            if len(finer.energies) == len(design.energies):
                break
            design = finer
        return design

    @classmethod
    def at(
        cls, problem: Problem, whitener: Floats, energies: Floats, sectors: Integers
    ) -> "Design":
        parts = [x.columns(energies[sectors == i]) for i, x in enumerate(problem.sectors)]
        if (cells := problem.cells) is not None and cells.covers(energies[sectors == 0]).any():
            on_nodes = problem.sectors[0].columns(cells.nodes[cells.is_capped].ravel())
            means = np.sum(on_nodes.reshape(-1, *cells.shares.shape) * cells.shares, axis=-1)
            parts[0][:, cells.covers(energies[sectors == 0])] = means
        columns = problem.expanded(np.concatenate(parts, axis=1))
        matrix = whitener @ columns.reshape(len(columns), -1)
        flat = matrix.reshape(len(matrix) * problem.pairs, len(energies))
        lengths = np.sqrt(np.einsum("ij,ij->j", flat, flat))
        if not lengths.all():
            lengths[lengths == 0] = lengths.max() or 1
        return cls(
            problem, whitener, energies, sectors, (flat / lengths).reshape(matrix.shape), lengths
        )

    @property
    def by_pair(self) -> Floats:
        """The matrix, with the shape [direction, pair, energy]."""
        return self.matrix.reshape(len(self.matrix), self.problem.pairs, len(self.energies))

    @cached_property
    def cell_columns(self) -> Integers:
        """The columns that stand for a capped cell, rather than for a state."""
        cells, own = self.problem.cells, self.energies[self.places(0)]
        return np.flatnonzero([] if cells is None else cells.covers(own))

    @cached_property
    def caps(self) -> Floats:
        """The greatest amount of each column; empty if none has one."""
        if self.problem.cells is None or not len(own := self.cell_columns):
            return np.zeros(0)
        caps = np.full(len(self.energies), np.inf)
        caps[own] = self.problem.cells.capacities * self.lengths[own]
        return caps

    def places(self, sector: int) -> slice:
        """Where that sector's energies are among all."""
        return slice(*np.searchsorted(self.sectors, [sector, sector + 1]))

    def extended(self, energies: Floats, sectors: Integers) -> tuple["Design", Integers]:
        """The design with more columns, and where the old columns went."""
        if self.problem.cells is not None:
            is_free = (sectors > 0) | ~self.problem.cells.covers(energies)
            energies, sectors = energies[is_free], sectors[is_free]
        if not len(energies):
            return self, np.arange(len(self.energies))
        order = sectors.argsort(kind="stable")
        added = self.at(self.problem, self.whitener, energies[order], sectors[order])
        energies = np.concatenate([self.energies, added.energies])
        sectors = np.concatenate([self.sectors, added.sectors])
        order = np.lexsort((energies, sectors))
        energies, sectors, is_new = energies[order], sectors[order], np.ones(len(order), dtype=bool)
        is_new[1:] = (energies[1:] != energies[:-1]) | (sectors[1:] != sectors[:-1])
        positions, kept = np.empty_like(order), order[is_new]
        positions[order] = is_new.cumsum() - 1
        both = np.concatenate([self.by_pair, added.by_pair], axis=2)
        matrix = both.take(kept, axis=2).reshape(len(both), -1)
        lengths = np.concatenate([self.lengths, added.lengths])[kept]
        design = Design(
            self.problem, self.whitener, energies[is_new], sectors[is_new], matrix, lengths
        )
        return design, positions[: len(self.energies)]

    def refined(self, targets: Floats) -> tuple["Design", Solutions]:
        """Halve the grid around the states of each target until its chi^2 stops falling.

        A fixed grid would split one state over two neighbours, which biases precise data.
        """
        nothing = Solutions.empty(len(self.matrix), self.problem.operators)
        design, solutions = self, self._best_fits(targets, nothing)
        history = [np.inf * np.ones(len(targets))] * 2 + [solutions.chi2]
        for _ in range(_MAX_REFINEMENTS):
            # A state that sits near a grid point gains nothing from one halving, so wait for two.
            improving = history[-3] - history[-1] > _WORTH_REFINING * np.maximum(
                1, history[-1] / 10
            )
            if not improving.any():
                break
            used = np.zeros(len(design.energies), dtype=bool)
            used[solutions.states[(solutions.amounts > 0) & improving[:, None]]] = True
            design, moved = design._bisected(used[:-1] | used[1:])
            solutions = design._best_fits(targets, solutions.moved(moved))
            history.append(solutions.chi2)
        return design, solutions

    def interior(self, target: Floats) -> Interior | None:
        """The solver for a large matrix, or None where the active set is the quicker."""
        operators = self.problem.operators
        return Interior(self.matrix, operators, target) if operators >= FEWEST_OPERATORS else None

    def _best_fits(self, targets: Floats, starts: Solutions) -> Solutions:
        if interior := self.interior(targets[0]):
            found = [interior.best_fit(target, _WORTH_REFINING * 5) for target in targets]
            if all(x is not None for x in found):
                amounts = np.array(found).reshape(len(targets), self.problem.pairs, -1)
                starts = Solutions.leading(amounts, len(self.matrix))
        return best_fits(self.matrix, targets, starts, self.caps)

    def _bisected(self, cells: NDArray[np.bool_]) -> tuple["Design", Integers]:
        """Add the midpoints of the marked gaps between columns, but not of the one to infinity."""
        low, high, sectors = self.energies[:-1], self.energies[1:], self.sectors[:-1]
        split = cells & (sectors == self.sectors[1:])
        split &= high - low < 100 * (low + self.problem.axis.finest)
        return self.extended((low[split] + high[split]) / 2, sectors[split])


def informative_directions(problem: Problem, signal: float) -> Floats:
    """Orthonormal rows, most important first, that span what spectra of size `signal` can do.

    All other directions of the whitened data add the same amount to the chi^2 of every spectrum.
    """
    matrix = Design.coarse(problem, problem.whitener, _GRID_STEP / 2).matrix
    directions, singular, _ = np.linalg.svd(
        np.transpose(np.linalg.qr(matrix.T, mode="r")), full_matrices=False
    )
    least = 1e-3 / max(signal, 100)
    if problem.signed:  # weights that cancel can be far larger than the signal
        least = min(least, _FAINTEST)
    return signed(directions[:, singular > least]).T


def signed(axes: Floats) -> Floats:
    """Singular vectors come with arbitrary signs. These are fixed by a rule, not by rounding."""
    return axes * np.copysign(1, np.cos(np.arange(len(axes)) ** 2) @ axes)
