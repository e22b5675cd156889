"""The reference kernels: a fixed set that stands for any question. See docs/method.md, (4)."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._support.types import Floats
from ...problem.axis import KNEE
from ...problem.operators import Projection, Weight
from ...problem.positive_fit import ALLOWED_RISE, PositiveFit
from ...problem.problem import Problem

# In the coordinate s. Narrower ones sharpen narrow kernels, and widen all others.
_GAUSSIAN_WIDTHS, _STEP_WIDTHS, _POISSON_WIDTHS = (0.1, 0.25), (0.05, 0.3), (0.15, 0.4)
# In xi. Where the data say least a state can lie anywhere, and only narrow peaks hold it there.
# The pool of a matrix, or of a signed weight, is too small for so many.
_NARROW, _NARROW_OF_MATRIX = 0.02, 0.04
# In lattice units, of those peaks: the highest energy that is calibrated. Higher costs fits.
_NARROW_TOP = 3.0
# Between neighbours, in widths. Closer ones cost fits; wider ones leave gaps.
_SPACING = 1.2
# Of a direction of the data or an end of the spectrum, in the length of s that counts as much.
# More sharpens the sums of C(t), and widens all else.
_IMPORTANCE = 3.0
# In widths of the narrowest references. Finer slows every fit; coarser misses their tops.
_GRID_STEP = 0.85


def stretched(energies: Floats, unit: float) -> Floats:
    """xi = asinh(E / knee), for a lattice with that unit of energy."""
    return np.arcsinh(energies / (KNEE * unit))


def resolution(problem: Problem, energies: Floats) -> Floats:
    """The full width of the narrowest references there."""
    axis = problem.axis
    return 2 * _narrow(problem) * np.hypot(energies - axis.centre, KNEE * axis.unit)


def _narrow(problem: Problem) -> float:
    return _NARROW if problem.pairs == 1 and not problem.signed else _NARROW_OF_MATRIX


def on_fine_grid(fit: PositiveFit) -> PositiveFit:
    """The same fit on a grid that resolves every reference."""
    problem, design, added = fit.problem, fit.design, list[tuple[float, int]]()
    unit, origin = problem.axis.unit, problem.axis.origin
    towers = {tower for x in _weights(problem) for tower in problem.sides(x)}
    for number in (x for tower in towers for x in problem.sectors_of(tower)):
        top = max(problem.sectors[number].floor - origin, 0) + problem.axis.highest
        xi = stretched(np.clip(design.energies[design.places(number)] - origin, 0, top), unit)
        counts = np.ceil(np.diff(xi) / (_GRID_STEP * _narrow(problem))).astype(int)
        for low, high, count in zip(xi, xi[1:], counts, strict=False):
            added += [(low + (high - low) * i / count, number) for i in range(1, count)]
    xi, sectors = np.reshape(added, (-1, 2)).T
    return fit.extended(origin + KNEE * unit * np.sinh(xi), sectors.astype(np.intp))[0]


@dataclass(frozen=True)
class References:
    """The kernels on each weight in turn, then directions of the whitened data."""

    fit: PositiveFit
    weights: list[Weight]
    kernels: tuple[Floats, ...]
    directions: Floats
    importance: Floats
    is_narrow: NDArray[np.bool_]
    """Whether each is one of the narrowest peaks."""

    @classmethod
    def of(cls, fit: PositiveFit) -> "References":
        weights, count = _weights(fit.problem), len(fit.target)
        of_tower = {tower: _kernels(fit, x) for tower, x in {x.tower: x for x in weights}.items()}
        kernels, importance, is_narrow = zip(*(of_tower[x.tower] for x in weights), strict=True)
        mixed = np.random.default_rng(0).normal(size=(count, count))
        directions = np.r_[np.eye(count), mixed / np.linalg.norm(mixed, axis=1, keepdims=True)]
        importance += (np.full(len(directions), _IMPORTANCE / 2),)
        is_narrow += (np.zeros(len(directions), dtype=bool),)
        return cls(fit, weights, kernels, directions, np.hstack(importance), np.hstack(is_narrow))

    @property
    def blocks(self) -> list[slice]:
        """The references of each weight, then those of the data."""
        sizes = [0, *map(len, self.kernels), len(self.directions)]
        return [slice(*ends) for ends in pairwise(np.cumsum(sizes))]

    def values(self, amounts: Floats) -> Floats:
        """The references' values, minus those of the best fit; shape [spectrum, reference]."""
        fit, pairs = self.fit, zip(self.weights, self.kernels, strict=True)
        amounts = amounts - fit.best_amounts
        own = [fit.packed(fit.weights(amounts, x)) @ kernels.T for x, kernels in pairs]
        return np.hstack([*own, amounts @ fit.design.matrix.T @ self.directions.T])

    def scales(self, values: Floats) -> Floats:
        """The root of each one's importance, over half its range in those values."""
        half_ranges = np.ptp(values, axis=0) / 2
        half_ranges[self.blocks[-1]] = ALLOWED_RISE**0.5
        return np.sqrt(self.importance) / np.where(half_ranges > 1e-290, half_ranges, np.inf)

    def gains(self, sums: Floats) -> Floats:
        """What a unit amount of each column adds to sums [sum, reference] of references."""
        *blocks, of_data = self.blocks
        gains = sums[:, of_data] @ self.directions @ self.fit.design.matrix
        for weight, kernels, block in zip(self.weights, self.kernels, blocks, strict=True):
            if (used := sums[:, block].any(axis=1)).any():
                gains[used] += self.fit.gains(sums[used, block] @ kernels, weight)
        return gains


def _centres(s: Floats, width: float) -> Floats:
    return np.linspace(s[0], s[-1], int((s[-1] - s[0]) / (_SPACING * width)) + 2)[:, None]


def _gaussians(s: Floats, centres: Floats, width: float) -> tuple[Floats, float]:
    return np.exp(-(((s - centres) / width) ** 2) / 2), width


def _weights(problem: Problem) -> list[Weight]:
    """The weights with references: each tower, operator, and sum and difference of operators."""
    unit = np.eye(problem.operators)
    mixed = [(a + sign * b) / 2**0.5 for a, b in combinations(unit, 2) for sign in (1, -1)]
    towers = [0, problem.backward] if problem.backward and not problem.axis.is_whole else [0]
    vectors = [Projection(x, x) for x in [*unit, *mixed]]
    return [Weight(x, tower, problem.axis.is_whole) for tower in towers for x in vectors]


def _coordinate(fit: PositiveFit, weight: Weight) -> Floats:
    """s at each energy. It grows with xi, and faster where the data tell energies apart."""
    design, axis, nodes, lengths = fit.design, fit.problem.axis, [], []
    for tower, side in reversed(fit.problem.sides(weight).items()):
        places, order = design.places(tower), slice(None, None, int(side.direction))
        own = np.minimum(design.energies[places] - axis.origin, 2 * axis.highest)
        turns = np.sqrt(np.sum(np.diff(design.by_pair[..., places]) ** 2, axis=(0, 1)))
        # A known integral with a sharp edge turns the data at once.
        steps = np.hypot(np.minimum(turns, 0.5) / 2, np.diff(stretched(own, axis.unit)))
        nodes.append(side.on_axis(design.energies[places])[order])
        lengths.append(np.r_[0, steps[order]])
    return np.interp(fit.grid(weight), np.hstack(nodes), np.cumsum(np.hstack(lengths)))


def _kernels(fit: PositiveFit, weight: Weight) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Shape [reference, energy]; the length that each stands for; and which are the narrowest."""
    axis = fit.problem.axis
    s, energies = _coordinate(fit, weight), fit.grid(weight) - axis.centre
    located = np.clip(energies, *np.array([-4, 4]) * axis.highest)

    def poisson(width: float) -> Floats:
        low, middle, high = (
            np.interp(_centres(s, width) + x * width, s, located) for x in (-1, 0, 1)
        )
        return 1 / (1 + (2 * (energies - middle) / (high - low + 1e-100)) ** 2)

    unit, narrow = axis.unit, _narrow(fit.problem)
    calibrated = np.clip(energies, -_NARROW_TOP * unit * weight.is_whole, _NARROW_TOP * unit)
    centres = _centres(stretched(calibrated, unit), narrow)
    families = [_gaussians(stretched(energies, unit), centres, narrow)]
    families += [_gaussians(s, _centres(s, x), x) for x in _GAUSSIAN_WIDTHS]
    families += [(special.ndtr((_centres(s, x) - s) / x), x) for x in _STEP_WIDTHS]
    families += [(poisson(x), x) for x in _POISSON_WIDTHS]
    # Kernels such as that of a_mu are largest at one end of the spectrum.
    ends = np.exp(-np.array([s, s[-1] - s]) / _POISSON_WIDTHS[0])
    importance = [np.full(len(x), _SPACING * width) for x, width in families]
    kernels = np.vstack([*(x for x, _ in families), ends])
    is_narrow = np.arange(len(kernels)) < len(centres)
    return kernels, np.hstack([*importance, [_IMPORTANCE] * 2]), is_narrow
