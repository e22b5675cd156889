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
from .likelihood import Likelihood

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
# Narrower kernels have errors as large as their values.
_MOST_PARTS = 64
_GAUSS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Knowledge:
    """What the user knows of the continuum."""

    narrowest: float | None = 0.05
    threshold: float | None = None
    threshold_error: float = 0.0
    power: float | None = None


@dataclass(frozen=True)
class Grid:
    """Nodes evenly spaced in u = asinh((E - onset) / scale). A density is linear between them."""

    energies: Floats
    onset: float
    scale: float

    def x(self, energies: Floats | float) -> Floats:
        return (np.asarray(energies) - self.onset) / self.scale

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

    def integrals(self, kernels: Callable[[Floats], Floats], parts: int = 1) -> Floats:
        """What a unit density at each node gives; each cell is integrated in so many parts."""
        roots, weights = _GAUSS
        t = (np.arange(parts)[:, None] + (roots + 1) / 2).ravel() / parts
        gaps = np.diff(self.energies)[:, None]
        values = kernels((self.energies[:-1, None] + t * gaps).ravel()).reshape(-1, len(t))
        ends = values @ (np.c_[1 - t, t] * np.tile(weights, parts)[:, None] / (2 * parts))
        ends, total = ends.reshape(-1, len(gaps), 2) * gaps, np.zeros((len(ends) // len(gaps), 1))
        return np.c_[ends[:, :, 0], total] + np.c_[total, ends[:, :, 1]]

    def parts_for(self, omega: float, width: float) -> int:
        """Into how many parts a cell must be cut to resolve a kernel of this width."""
        return int(min(1 + 2 * np.interp(omega, self.energies, self.cells) / width, _MOST_PARTS))

    def interpolation(self, omega: Floats) -> Floats:
        """Shape [omega, node]; zero outside the grid."""
        nodes = np.arange(len(self.energies))
        places = np.interp(omega, self.energies, nodes, left=-2, right=-2)
        return np.maximum(1 - np.abs(places[:, None] - nodes), 0)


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

    @cached_property
    def top(self) -> float:
        """The u of the highest energy that the data locate, but not far beyond the grid."""
        return float(min(np.arcsinh(self.highest / self.grid.scale), self.grid.u[-1] + 1))

    @cached_property
    def is_located(self) -> NDArray[np.bool_]:
        """The nodes from just below the onset to where the data stop telling energies apart."""
        return (self.grid.u > -1) & (self.grid.u < max(self.top - 1, 1))

    @classmethod
    def of(cls, likelihood: Likelihood, knowledge: Knowledge) -> "GridProblem":
        modes, spreads, _ = np.linalg.svd(likelihood.other, full_matrices=False)
        whitener = np.eye(len(modes)) + modes * (1 / np.hypot(1, spreads) - 1) @ modes.T

        def columns(energies: Floats) -> Floats:
            return whitener @ likelihood.columns(energies)

        target = whitener @ likelihood.target
        onset = _onset(likelihood, columns, target)
        grid = _grid(likelihood, knowledge, columns, likelihood.emin if onset is None else onset)
        continuum, states = grid.integrals(columns), columns(grid.energies)
        # Far below the onset there is no room for more than a trace.
        amounts = np.where(grid.u > -1, max(float(np.linalg.norm(target)), 100) * _STEP, 10)
        axes, sizes, _ = np.linalg.svd(states * amounts / lengths(states), full_matrices=False)
        rows = signed(axes[:, sizes > _UNSEEN]).T
        return cls(
            grid,
            knowledge,
            likelihood.highest,
            rows @ target,
            rows @ continuum,
            rows @ states,
            sizes[: len(rows)],
            rows @ whitener,
            onset is not None,
        )


def followable(likelihood: Likelihood, knowledge: Knowledge) -> Likelihood:
    """Add noise until the data show no more directions than the prior can follow.

    The smeared values still bring their whole precision into the limit.
    """
    signals = GridProblem.of(likelihood, knowledge).signals
    limits = _LAST_SIGNAL * _FALL ** np.maximum(_FOLLOWED - np.arange(len(signals)), 0)
    if (excess := np.max(signals / limits, initial=0)) <= 1:
        return likelihood
    noise = np.sqrt(excess**2 - 1) * np.eye(len(likelihood.target))
    return replace(likelihood, other=np.c_[likelihood.other, noise])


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
    if threshold is not None and (node := np.abs(energies - threshold).argmin()):
        energies[node] = threshold
    sizes = lengths(columns(energies))
    is_seen = (sizes < _FAINTEST * np.interp(onset, energies, sizes)) | (energies > onset)
    is_seen &= (sizes > 1e-100 * np.interp(onset, energies, sizes)) | (energies <= onset)
    return Grid(energies[is_seen], onset, scale)
