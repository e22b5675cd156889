"""The columns of a fit on a grid of energies, and the refinement of that grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Integers
from .interior import FEWEST_OPERATORS, Interior
from .kernel import Kernel, sampled
from .problem import Basis
from .solver import Solutions, best_fits

# In log(E). Finer slows every fit; coarser leaves more to the refinement.
_GRID_STEP = 0.06
_LARGEST_TURN = 8.0  # between neighbouring columns, in units of the step
# Resolves 1 / tmax on the longest lattices; more only cost time.
_COARSE_SPLITS = 8
# Halvings down to the digits of float64; a lower cap would bias precise data.
_MAX_REFINEMENTS = 40
# Energies added for the kernel of a known integral. More follow it closer, and slow every fit.
_FOLLOWED = 16
# Of chi^2, far below a significant change of 1. Smaller costs grid points.
_WORTH_REFINING = 0.02
# Of a direction of unit columns: a few digits above their rounding.
_FAINTEST = 1e-11


def stretched_grid(start: float, stop: float, scale: float, step: float) -> Floats:
    """Evenly spaced below `scale`, and geometric with ratio exp(step) above it."""
    ends = np.arcsinh(np.array([start, stop]) / scale)
    grid = scale * np.sinh(np.linspace(ends[0], ends[1], max(4, int((ends[1] - ends[0]) / step))))
    grid[[0, -1]] = start, stop
    return grid


def energy_grid(basis: Basis, tower: int, step: float = _GRID_STEP) -> Floats:
    (floor, ceiling), (scale, high), origin = (
        basis.limits(tower),
        basis.resolved_range,
        basis.origin,
    )
    top = min(ceiling, max(floor, origin) + 4 * high)
    # The last point stands for an infinite energy. Time slices get no others up there: they could
    # not tell them apart, and rounding would choose among them.
    beyond = np.minimum(top * np.array([1e3] if len(basis.times) else [1.5, 2.5, 10, 1e3]), ceiling)
    main = origin + stretched_grid(floor - origin, top - origin, scale, step)
    main[[0, -1]] = floor, top
    grid = [main, beyond]
    if basis.statistics == ("boson",):
        grid.append(np.array([1e-4 * scale]))  # the column at zero itself vanishes
    zero, direction = basis.kernel.zero, -1 if basis.whole_axis and basis.is_backward(tower) else 1
    for z in basis.off_axis_points - zero:
        # A value of G just above the real axis sees structure as fine as its height.
        grid.append(abs(z.real) + stretched_grid(-abs(z) / 2, abs(z) / 2, z.imag, 3 * step))
    for shape in basis.integrals:
        fine = origin + stretched_grid(floor - origin, top - origin, scale, _GRID_STEP / 40)
        grid.append(direction * (_following(shape, zero + direction * fine) - zero))
    energies = np.unique(np.clip(np.hstack(grid), floor, ceiling))
    return energies if tower or basis.cells is None else basis.cells.grid(energies)


def _following(shape: Kernel, fine: Floats) -> Floats:
    """Energies beside the jumps of a known integral's kernel, and those where it bends most."""
    bends = np.abs(np.diff(sampled(shape, fine, [()])[0], 2))
    most = np.argsort(-bends)[: min(_FOLLOWED, np.count_nonzero(bends > 0.01 * bends.max()))]
    return np.r_[fine[most + 1], np.outer(shape.jumps, [1 - 1e-9, 1 + 1e-9]).ravel()]


@dataclass(frozen=True)
class Design:
    """The whitened columns of a basis on a grid, sorted by tower and then by energy."""

    basis: Basis
    whitener: Floats
    energies: Floats
    towers: Integers
    matrix: Floats
    """Shape [direction, pair x energy]. The columns of each energy have unit length together."""
    lengths: Floats
    """The lengths that were divided out: weight = amount / length."""

    @classmethod
    def coarse(cls, basis: Basis, whitener: Floats, step: float = _GRID_STEP) -> "Design":
        """A grid on which neighbouring columns are alike.

        Long, precise series tell energies near their ground state apart on the scale 1 / tmax.
        """
        grids = [energy_grid(basis, tower, step) for tower in range(basis.towers)]
        towers = np.repeat(np.arange(basis.towers), [len(x) for x in grids])
        design = cls.at(basis, whitener, np.hstack(grids), towers)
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
    def at(cls, basis: Basis, whitener: Floats, energies: Floats, towers: Integers) -> "Design":
        parts = [basis.columns(energies[towers == x], x) for x in range(basis.towers)]
        if (cells := basis.cells) is not None and cells.covers(energies[towers == 0]).any():
            on_nodes = basis.columns(cells.nodes[cells.is_capped].ravel(), 0)
            means = np.sum(on_nodes.reshape(-1, *cells.shares.shape) * cells.shares, axis=-1)
            parts[0][:, cells.covers(energies[towers == 0])] = means
        columns = basis.expanded(np.concatenate(parts, axis=1))
        matrix = whitener @ columns.reshape(len(columns), -1)
        flat = matrix.reshape(len(matrix) * basis.pairs, len(energies))
        lengths = np.sqrt(np.einsum("ij,ij->j", flat, flat))
        if not lengths.all():
            lengths[lengths == 0] = lengths.max() or 1
        return cls(
            basis, whitener, energies, towers, (flat / lengths).reshape(matrix.shape), lengths
        )

    @property
    def by_pair(self) -> Floats:
        """The matrix, with the shape [direction, pair, energy]."""
        return self.matrix.reshape(len(self.matrix), self.basis.pairs, len(self.energies))

    @cached_property
    def cell_columns(self) -> Integers:
        """Those that stand for a capped cell, rather than for a state."""
        cells, own = self.basis.cells, self.energies[self.places(0)]
        return np.flatnonzero([] if cells is None else cells.covers(own))

    @cached_property
    def caps(self) -> Floats:
        """The greatest amount of each column; empty if none has one."""
        if self.basis.cells is None or not len(own := self.cell_columns):
            return np.zeros(0)
        caps = np.full(len(self.energies), np.inf)
        caps[own] = self.basis.cells.capacities * self.lengths[own]
        return caps

    def places(self, tower: int) -> slice:
        """Of that tower's energies."""
        return slice(*np.searchsorted(self.towers, [tower, tower + 1]))

    def extended(self, energies: Floats, towers: Integers) -> tuple["Design", Integers]:
        """The design with more columns, and where the old columns went."""
        if self.basis.cells is not None:
            is_free = (towers > 0) | ~self.basis.cells.covers(energies)
            energies, towers = energies[is_free], towers[is_free]
        if not len(energies):
            return self, np.arange(len(self.energies))
        order = towers.argsort(kind="stable")
        added = self.at(self.basis, self.whitener, energies[order], towers[order])
        energies = np.concatenate([self.energies, added.energies])
        towers = np.concatenate([self.towers, added.towers])
        order = np.lexsort((energies, towers))
        energies, towers, is_new = energies[order], towers[order], np.ones(len(order), dtype=bool)
        is_new[1:] = (energies[1:] != energies[:-1]) | (towers[1:] != towers[:-1])
        positions, kept = np.empty_like(order), order[is_new]
        positions[order] = is_new.cumsum() - 1
        both = np.concatenate([self.by_pair, added.by_pair], axis=2)
        matrix = both.take(kept, axis=2).reshape(len(both), -1)
        lengths = np.concatenate([self.lengths, added.lengths])[kept]
        design = Design(
            self.basis, self.whitener, energies[is_new], towers[is_new], matrix, lengths
        )
        return design, positions[: len(self.energies)]

    def refined(self, targets: Floats) -> tuple["Design", Solutions]:
        """Halve the grid around the states of each target until its chi^2 stops falling.

        A fixed grid would split one state over two neighbours, which biases precise data.
        """
        nothing = Solutions.empty(len(self.matrix), self.basis.projection.operators)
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
        operators = self.basis.projection.operators
        return Interior(self.matrix, operators, target) if operators >= FEWEST_OPERATORS else None

    def _best_fits(self, targets: Floats, starts: Solutions) -> Solutions:
        if interior := self.interior(targets[0]):
            found = [interior.best_fit(target, _WORTH_REFINING * 5) for target in targets]
            if all(x is not None for x in found):
                amounts = np.array(found).reshape(len(targets), self.basis.pairs, -1)
                starts = Solutions.leading(amounts, len(self.matrix))
        return best_fits(self.matrix, targets, starts, self.caps)

    def _bisected(self, cells: NDArray[np.bool_]) -> tuple["Design", Integers]:
        """Add the midpoints of the marked gaps between columns, but not of the one to infinity."""
        low, high, towers = self.energies[:-1], self.energies[1:], self.towers[:-1]
        split = cells & (towers == self.towers[1:])
        split &= high - low < 100 * (low + self.basis.resolved_range[0])
        return self.extended((low[split] + high[split]) / 2, towers[split])


def informative_directions(basis: Basis, whitener: Floats, signal: float) -> Floats:
    """Orthonormal rows, most important first, that span what spectra of size `signal` can do.

    All other directions of the whitened data add the same amount to the chi^2 of every spectrum.
    """
    matrix = Design.coarse(basis, whitener, _GRID_STEP / 2).matrix
    directions, singular, _ = np.linalg.svd(
        np.transpose(np.linalg.qr(matrix.T, mode="r")), full_matrices=False
    )
    least = 1e-3 / max(signal, 100)
    if basis.signed:  # weights that cancel can be far larger than the signal
        least = min(least, _FAINTEST)
    return signed(directions[:, singular > least]).T


def signed(axes: Floats) -> Floats:
    """Columns with signs that rounding does not choose."""
    return axes * np.copysign(1, np.cos(np.arange(len(axes)) ** 2) @ axes)
