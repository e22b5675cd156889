"""What the sampler is given: a grid of energies, and what weight on it does to the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ..._support.errors import DataError
from ..._support.types import Floats
from ...problem.axis import stretched_grid
from ...problem.design import signed
from ...problem.functional import FunctionRows
from .grid import Grid
from .likelihood import Likelihood
from .quadrature import hat_integrals

# Of the grid, in u. It holds a resonance of the default narrowest width; finer is slower.
_STEP = 0.045
_FINEST_STEP = 0.015
# Of chi^2, which places the onset. Smaller follows noise down to energies that hold nothing.
_ONSET_RISE = 12.0
# Of chi^2, that the best spectrum gains over none. With less, the prior alone sets the size.
_LEAST_SIGNAL = 25.0
# The grid ends where the data would show a weight that is this much smaller than at the onset.
_FAINTEST = 1e12
# In sigma. No spectrum moves the data by more in the directions that are left out.
_UNSEEN = 0.1
# The prior follows data whose signals, in sigma, fall by the first factor with each direction, to
# the second number in that direction. A hundred time slices do so down to a noise of 1e-6.
_FALL, _LAST_SIGNAL, _FOLLOWED = 2.5, 10.0, 18
# Under a constraint. On fewer, the nodes cannot tell whether a state lies inside it.
_FEWEST_NODES = 8
# Of the highest energy that the data locate: how far above the onset an asymptotic shape sets in.
ASYMPTOTIC = 1 / 4


@dataclass(frozen=True)
class Knowledge:
    """What the user knows of the continuum."""

    narrowest: float | None = 0.05
    threshold: float | None = None
    threshold_error: float = 0.0
    power: float | None = None


@dataclass(frozen=True)
class GridProblem:
    """target = continuum @ (density at the nodes) + states @ (weights there) + unit noise."""

    grid: Grid
    knowledge: Knowledge
    highest: float
    target: Floats
    """The data in the directions that a spectrum can move, whitened for noise and other weight."""
    continuum: Floats
    """Shape [direction, node], for a unit density."""
    states: Floats
    """The same for a unit weight."""
    signals: Floats
    """By how much a spectrum may move the data in each direction; descending."""
    rotation: Floats
    """It takes the likelihood's data to those directions."""
    has_signal: bool
    limits: Floats
    """The least and the greatest density at each node; shape [2, node]."""
    asymptotic: Floats | None
    """The logarithm of the shape that the density tends to, at the nodes from where it holds."""

    @cached_property
    def signal(self) -> float:
        return max(float(np.linalg.norm(self.target)), 1)

    @cached_property
    def top(self) -> float:
        """The u of the highest energy that the data locate, but not far beyond the grid."""
        return float(min(np.arcsinh(self.highest / self.grid.scale), self.grid.u[-1] + 1))

    @cached_property
    def asymptotic_from(self) -> float:
        """The u from which an asymptotic shape holds."""
        return np.inf if self.asymptotic is None else float(self.grid.u[-len(self.asymptotic)])

    def allows_states(self, u: Floats) -> NDArray[np.bool_]:
        """A state is an infinite density, so it needs a place with no upper limit."""
        return np.interp(u, self.grid.u, np.isinf(self.limits[1])) > 0

    @classmethod
    def of(cls, likelihood: Likelihood, knowledge: Knowledge) -> "GridProblem":
        modes, spreads, _ = np.linalg.svd(likelihood.other, full_matrices=False)
        whitener = np.eye(len(modes)) + modes * (1 / np.hypot(1, spreads) - 1) @ modes.T

        def columns(energies: Floats) -> Floats:
            return whitener @ likelihood.columns(energies)

        target = whitener @ likelihood.target
        onset = _onset(likelihood, columns, target)
        grid = _grid(likelihood, knowledge, columns, likelihood.emin if onset is None else onset)
        rows = FunctionRows(columns, np.zeros(len(target), dtype=complex), likelihood.edges)
        continuum = hat_integrals(grid.energies, rows, 1 / lengths(columns(grid.energies)).clip(1))
        states = grid.on_states(continuum)
        # Far below the onset there is no room for more than a trace.
        amounts = np.where(grid.u > -1, max(float(np.linalg.norm(target)), 100) * _STEP, 10)
        axes, sizes, _ = np.linalg.svd(states * amounts / lengths(states), full_matrices=False)
        seen = signed(axes[:, sizes > _UNSEEN]).T
        return cls(
            grid,
            knowledge,
            likelihood.highest,
            seen @ target,
            seen @ continuum,
            seen @ states,
            sizes[: len(seen)],
            seen @ whitener,
            onset is not None,
            _limits(likelihood, grid),
            _asymptotic(likelihood, grid),
        )


def followable(likelihood: Likelihood, knowledge: Knowledge) -> tuple[Likelihood, GridProblem]:
    """Add noise until the data show no more directions than the prior can follow.

    A constraint that is narrower than the grid is left out. What is lost so comes back through
    smeared values.
    """
    problem = GridProblem.of(likelihood, knowledge)
    if (unused := _too_narrow(likelihood, problem.grid)).size:
        likelihood = replace(likelihood, other=np.c_[likelihood.other, unused])
        problem = GridProblem.of(likelihood, knowledge)
    signals = problem.signals
    limits = _LAST_SIGNAL * _FALL ** np.maximum(_FOLLOWED - np.arange(len(signals)), 0)
    if (excess := np.max(signals / limits, initial=0)) <= 1:
        return likelihood, problem
    noise = np.sqrt(excess**2 - 1) * np.eye(len(likelihood.target))
    likelihood = replace(likelihood, other=np.c_[likelihood.other, noise])
    return likelihood, GridProblem.of(likelihood, knowledge)


def _too_narrow(likelihood: Likelihood, grid: Grid) -> Floats:
    """The directions [datum, constraint] of those that lie on a few nodes, as further noise."""
    if not likelihood.edges:
        return np.zeros(0)
    means = (
        np.vstack([hat_integrals(grid.energies, x) for x in likelihood.constraints]) / grid.cells
    )
    has_edges = [bool(x) for rows in likelihood.constraints for x in rows.edges]
    is_narrow = np.abs(means).sum(axis=1) < _FEWEST_NODES * np.abs(means).max(axis=1)
    directions = likelihood.of_constraints[:, is_narrow & has_edges]
    return directions / lengths(directions) * 10 * np.linalg.norm(likelihood.target)


def lengths(columns: Floats) -> Floats:
    return np.hypot.reduce(columns, axis=0) + 1e-290


def _onset(
    likelihood: Likelihood, columns: Callable[[Floats], Floats], target: Floats
) -> float | None:
    """The highest energy at which a spectrum that fits the data can begin, if they show one."""
    low, start = likelihood.emin, max(likelihood.emin, likelihood.origin)
    high = min(likelihood.emax, start + 4 * likelihood.highest)
    energies = np.union1d(stretched_grid(low, high, likelihood.scale, 0.03), likelihood.states)
    matrix = columns(energies)

    def chi2(start: float) -> float:
        kept = np.c_[columns(np.array([start])), matrix[:, energies > start]]
        return float(optimize.nnls(kept / lengths(kept), target, maxiter=100_000)[1] ** 2)

    least = chi2(low)
    if (signal := float(target @ target) - least) < _LEAST_SIGNAL:
        return None
    limit = least + min(_ONSET_RISE, signal / _LEAST_SIGNAL)
    high = min(high, start + likelihood.highest)
    while high - low > 0.2 * _STEP * likelihood.scale:
        middle = (low + high) / 2
        low, high = (middle, high) if chi2(middle) < limit else (low, middle)
    return low


def _grid(
    likelihood: Likelihood, knowledge: Knowledge, columns: Callable[[Floats], Floats], onset: float
) -> Grid:
    step = float(np.clip(0.9 * (knowledge.narrowest or 1), _FINEST_STEP, _STEP))
    top, threshold = min(likelihood.emax, onset + 4 * likelihood.highest), knowledge.threshold
    if threshold is not None and threshold >= top:
        raise DataError(
            f"threshold={threshold:g} is above all energies that these data may have, which end "
            f"at {top:.3g}. Give it in the units of omega."
        )
    scale = min(likelihood.scale, (top - likelihood.emin) / 8)
    first, last = np.arcsinh((np.array([likelihood.emin, top]) - onset) / scale) / step
    energies = onset + scale * np.sinh(step * np.arange(round(first), round(last) + 1))
    energies[[0, -1]] = likelihood.emin, top
    fixed = [0, len(energies) - 1]
    for energy in [*([] if threshold is None else [threshold]), *sorted(likelihood.borders)]:
        node, distances = int((gaps := np.abs(energies - energy)).argmin()), gaps[fixed]
        # Nodes that are much closer than others would spoil the weights of a state.
        if node not in fixed and distances.min() > (energies[node + 1] - energies[node - 1]) / 4:
            energies[node] = energy
            fixed.append(node)
    sizes = lengths(columns(energies))
    is_seen = (sizes < _FAINTEST * np.interp(onset, energies, sizes)) | (energies > onset)
    is_seen &= (sizes > 1e-100 * np.interp(onset, energies, sizes)) | (energies <= onset)
    return Grid(energies[is_seen], onset, scale)


def _limits(likelihood: Likelihood, grid: Grid) -> Floats:
    """A density is linear between the nodes, so a range cannot be narrower than its bends."""
    if likelihood.limits is None:
        return np.outer([0, np.inf], np.ones(len(grid.u)))
    lower, upper = likelihood.limits(grid.energies)
    is_inside = np.convolve(lower > 0, np.ones(3), "same") == 3
    bends = np.pad(np.abs(np.diff(lower, 2)), 1) * is_inside
    bends = np.maximum(bends, np.maximum(np.roll(bends, 1), np.roll(bends, -1)))
    missing = np.maximum(bends / 4 - (upper - lower) / 2, 0)
    return np.array([np.maximum(lower - missing, 0), upper + missing])


def _asymptotic(likelihood: Likelihood, grid: Grid) -> Floats | None:
    if likelihood.asymptotic is None:
        return None
    energies = grid.energies[grid.energies >= grid.onset + ASYMPTOTIC * likelihood.highest]
    logarithms = np.log(likelihood.asymptotic(grid.energies[-max(len(energies), 2) :]))
    # The chains would tell a stored function, or another factor, by its last digits.
    return np.round(logarithms - logarithms[0], 4)
