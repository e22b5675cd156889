"""The average over all draws, and the Gaussian that stands for them: (18)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from ..._support.parallel import Runner
from ..._support.types import Floats
from ...problem.design import signed
from .chains import FEWEST_CHAINS, TOGETHER, log_evidence, sampled
from .chances import chances_of, has_levels_alone, typical
from .features import between
from .grid import Grid
from .grid_problem import GridProblem
from .prior import Prior
from .process import Draws, Process
from .states import as_density, common_states, spacings

POPULATIONS = 4
"""The number of populations of chains. They never meet, so their agreement shows convergence."""
FEWEST_DRAWS = POPULATIONS * FEWEST_CHAINS
# Of a datum's variance, that the draws may keep. Nearer 1, their own noise would spoil chi^2.
_MOST_KEPT = 0.95
# The chance with which a sound draw has a chi^2 that is taken for a failed fit.
_RARE = 1e-5
# Draws whose states are kept, for kernels that are finer than the grid. More cost time.
_LISTED = 256
# Of the spacing of levels: the narrowest peak that one below a continuum may stand for.
_PEAKED = 0.3
# Of the greatest variance. A mode with less is rounding.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Values are mean + factor @ u. The first of the unit variables u are those that the data fix.

    The rows are the density at each node, the states' weight there, and then the energy and the
    weight of each common state.
    """

    grid: Grid
    mean: Floats
    factor: Floats
    kept: Floats
    """For each of those first variables, the variance of the draws over that of its datum."""
    misfit: Floats
    """The mean of the draws minus that datum, in its errors."""
    chances: Floats
    """The share of the draws that have each common state."""

    @cached_property
    def sizes(self) -> Floats:
        """How much weight there may be at each node, per unit of energy."""
        sizes = np.hypot(self.mean, np.linalg.norm(self.factor, axis=1))
        density, weights = sizes[: 2 * len(self.grid.u)].reshape(2, -1)
        return density + weights / self.grid.cells

    def rows(self, continuum: Floats, states: Floats | None = None) -> Floats:
        """Pad kernels [value, node] on the density and on the states to kernels on all rows."""
        known = continuum if states is None else np.hstack([continuum, states])
        return np.hstack([known, np.zeros((len(known), len(self.mean) - known.shape[1]))])


@dataclass(frozen=True)
class Average:
    gaussian: Gaussian
    axes: Floats
    """The data of its first variables, from the likelihood's data and then any threshold."""
    densities: Floats
    """Typical draws, of equal weight; shape [draw, node]."""
    states: Floats
    """The energies and weights [draw, slot, 2] of the states in some of the draws."""
    populations: Floats
    """The mean of each one, on the rows of the Gaussian."""
    is_solved: bool
    """Whether most draws of every population fit the data."""
    evidence: float
    """Its logarithm, up to a constant that depends on the data alone."""
    has_signal: bool
    resolution: Floats
    signature: str
    """A text that is equal for equal data and options in any units, and hardly ever else."""

    @cached_property
    def listed(self) -> tuple[Floats, Any, Floats]:
        """The energies of `states`, their weights [state, draw], and those by [node, draw]."""
        draws, slots = np.nonzero(self.states[:, :, 1] > 0)
        energies, weights = self.states[draws, slots].T
        shape = len(draws), len(self.states)
        matrix = sparse.csr_array((weights, (np.arange(len(draws)), draws)), shape)
        return energies, matrix, self.gaussian.grid.lagrange(energies, energies).T @ matrix

    @classmethod
    def of(cls, problem: GridProblem, count: int, seed: int, runner: Runner) -> "Average":
        firsts = range(0, POPULATIONS, TOGETHER)
        tasks = [(problem, -(-count // POPULATIONS), (seed, i)) for i in firsts]
        found, labels = zip(*runner.map(sampled, tasks, "positive densities"), strict=True)
        draws, populations = Draws.joined(found), np.ravel(np.c_[firsts] + labels)
        is_solved = all(
            draws.is_solved[populations == i].mean() > 1 / 2 for i in range(POPULATIONS)
        )
        evidence = log_evidence(draws.log_weight)
        misfits = draws.density @ problem.continuum.T + draws.weights @ problem.states.T
        misfits -= problem.target
        # Too few for a covariance say no more than those that fit roughly, and none is to be used.
        if (is_used := draws.is_solved & _fit_like_most(misfits)).sum() >= FEWEST_DRAWS:
            populations, misfits = populations[is_used], misfits[is_used]
            draws = Draws._make(x[is_used] for x in draws)

        members = populations == np.unique(populations)[:, None]
        chances = chances_of(problem, draws, members)
        axes, known = problem.rotation, problem.knowledge
        if known.threshold is not None and known.threshold_error:
            misfits = np.c_[misfits, (draws.threshold - known.threshold) / known.threshold_error]
            axes = np.pad(axes, (0, 1))
            axes[-1, -1] = 1
        states = common_states(problem.grid, draws.states, chances)
        shares = between(np.random.default_rng(seed).random((len(misfits), 1, 1)), _PEAKED, 1)
        shares[has_levels_alone(problem, draws)] = 1
        widths = shares * spacings(grid := problem.grid, draws.states, draws.start)
        spread = as_density(grid, draws.states[:, :, 0], states.others, widths)
        spread = np.minimum(spread, np.maximum(problem.limits[1] - draws.density, 0))
        if known.threshold is not None:
            spread *= grid.energies > known.threshold
        # A level that few draws have counts as a peak or as a large volume, for the limit alone.
        weights = draws.weights - spread @ grid.as_weights
        draws = draws._replace(density=draws.density + spread, weights=weights)
        values = np.c_[draws.density, draws.weights, states.values.reshape(len(misfits), -1)]
        resolution = Process(Prior(problem)).resolution(chances @ draws.density)
        seen, rest, kept, rotation = _split(values, misfits, chances)
        factor = np.c_[seen, _open_modes(rest)]
        misfit = rotation @ (chances @ misfits)
        # A prior that pulls the draws off a datum narrows them too, or it would fail the fit.
        kept = np.minimum(kept, np.minimum(1 / (1 + misfit**2 / 2), _MOST_KEPT))
        gaussian = Gaussian(problem.grid, chances @ values, factor, kept, misfit, states.chances)

        place = None if known.threshold is None else f"{problem.grid.x(known.threshold):.3f}"
        options = count, seed, known.narrowest, known.power, place, len(grid.u)
        signature = (
            f"{np.linalg.norm(problem.target):.5g} {options} {_fingerprint(problem)}".strip()
        )
        return cls(
            gaussian,
            rotation @ axes,
            draws.density[typical(chances, len(chances))],
            draws.states[typical(chances, _LISTED)],
            special.softmax(np.where(members, draws.log_weight, -np.inf), axis=1) @ values,
            is_solved,
            evidence,
            problem.has_signal,
            resolution,
            signature,
        )


def _fit_like_most(misfits: Floats) -> Any:
    """A fit can settle where no positive weights of its levels reach the data."""
    chi2, count = np.sum(misfits**2, axis=1), len(misfits.T)
    return chi2 - np.median(chi2) <= special.chdtri(count, _RARE) - count


def _fingerprint(problem: GridProblem) -> str:
    """Of any limits and asymptotic shape, in any units."""
    finite = np.where(np.isfinite(problem.limits), problem.limits, 0)
    numbers = [*np.linalg.norm(finite @ problem.continuum.T, axis=1)] if finite.any() else []
    numbers += [] if problem.asymptotic is None else [problem.asymptotic.sum()]
    return " ".join(f"{x:.4g}" for x in numbers)


def _split(values: Floats, misfits: Floats, chances: Floats) -> tuple[Floats, ...]:
    """Modes [value, mode] that follow the data, and the rest; what is kept; the data's axes."""
    values, misfits = ((x - chances @ x) * np.sqrt(chances)[:, None] for x in (values, misfits))
    rotation = signed(np.linalg.eigh(misfits.T @ misfits)[1]).T
    fixed, root = np.linalg.qr(misfits @ rotation.T)
    fixed *= np.copysign(1, np.diag(root))
    seen = values.T @ fixed
    return seen, values.T - seen @ fixed.T, np.diag(root) ** 2, rotation


def _open_modes(rest: Floats) -> Floats:
    """The unseen modes on their principal axes, from the rest [value, draw]."""
    covariance = rest @ rest.T
    sizes = np.sqrt(np.diag(covariance))
    units = np.where(sizes > 0, sizes, 1)
    variances, axes = np.linalg.eigh(covariance / units / units[:, None])
    is_mode = variances > _ROUNDING * variances[-1]
    # Rotating the draws keeps the modes unseen, however small they are.
    rotation = rest.T @ (signed(axes[:, is_mode]) / units[:, None] / np.sqrt(variances[is_mode]))
    return rest @ rotation[:, ::-1]
