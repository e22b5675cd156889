"""The average over all draws, and the Gaussian that stands for them: (18)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..._support.parallel import Runner
from ..._support.types import Floats
from ...problem.design import signed
from .chains import FEWEST_CHAINS, sampled
from .displacement import displaced
from .grid_problem import Grid, GridProblem
from .prior import Prior
from .process import Draws, Process
from .states import common_states

POPULATIONS = 4
"""The number of populations of chains. They never meet, so their agreement shows convergence."""
FEWEST_DRAWS = POPULATIONS * FEWEST_CHAINS
# Of a datum's variance, that the draws may keep. Nearer 1, their own noise would spoil chi^2.
_MOST_KEPT = 0.95
# Of the variance at an energy, between populations. Lower flags more results that are sound.
_DISAGREEMENT = 0.4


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

    def rows(self, continuum: Floats, states: Floats | None = None) -> Floats:
        """Pad kernels [value, node] on the density and on the states to kernels on all rows."""
        known = continuum if states is None else np.hstack([continuum, states])
        return np.pad(known, [(0, 0), (0, len(self.mean) - known.shape[1])])


@dataclass(frozen=True)
class Average:
    gaussian: Gaussian
    axes: Floats
    """The data of its first variables, from the likelihood's data and then any threshold."""
    densities: Floats
    """Shape [draw, node]."""
    is_unsettled: NDArray[np.bool_]
    """At each node: whether the populations disagree, or most draws did not fit the data."""
    has_signal: bool
    resolution: Floats
    signature: str
    """A text that is equal for equal data and options in any units, and hardly ever else."""

    @classmethod
    def of(cls, problem: GridProblem, count: int, seed: int, runner: Runner) -> "Average":
        tasks = [(problem, -(-count // POPULATIONS), (seed, i)) for i in range(POPULATIONS)]
        found = list(runner.map(sampled, tasks, "positive densities"))
        draws = Draws.joined(found)
        populations = np.repeat(np.arange(POPULATIONS), len(found[0].density))
        is_solved = all(x.is_solved.mean() > 1 / 2 for x in found)
        # Too few for a covariance say no more than those that fit roughly, and none is to be used.
        if draws.is_solved.sum() >= FEWEST_DRAWS:
            populations = populations[draws.is_solved]
            draws = Draws._make(x[draws.is_solved] for x in draws)

        misfits = draws.density @ problem.continuum.T + draws.weights @ problem.states.T
        misfits, axes, known = misfits - problem.target, problem.rotation, problem.knowledge
        if known.threshold is not None and known.threshold_error:
            misfits = np.c_[misfits, (draws.threshold - known.threshold) / known.threshold_error]
            axes = np.pad(axes, (0, 1))
            axes[-1, -1] = 1
        states = common_states(problem.grid, draws.states)
        values = np.c_[draws.density, draws.weights, states.values.reshape(len(misfits), -1)]
        resolution = Process(Prior(problem)).resolution(draws.density.mean(axis=0))
        seen, rest, kept, rotation = _split(values, misfits)
        factor = np.c_[seen, _open_modes(problem, rest, resolution)]
        misfit = rotation @ misfits.mean(axis=0)
        # A prior that pulls the draws off a datum narrows them too, or it would fail the fit.
        kept = np.minimum(kept, np.minimum(1 / (1 + misfit**2 / 2), _MOST_KEPT))
        gaussian = Gaussian(problem.grid, values.mean(axis=0), factor, kept, misfit, states.chances)

        means = [draws.density[populations == i].mean(axis=0) for i in np.unique(populations)]
        variances = np.sum(factor[: len(resolution)] ** 2, axis=1)
        is_unsettled = np.var(means, axis=0) > _DISAGREEMENT * variances
        place = None if known.threshold is None else f"{problem.grid.x(known.threshold):.3f}"
        options = count, seed, known.narrowest, known.power, place, len(problem.grid.energies)
        signature = f"{np.linalg.norm(problem.target):.5g} {options}"
        is_unsettled |= not is_solved
        return cls(
            gaussian,
            rotation @ axes,
            draws.density,
            is_unsettled,
            problem.has_signal,
            resolution,
            signature,
        )


def _split(values: Floats, misfits: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Modes [value, mode] that follow the data, and the rest; what is kept; the data's axes."""
    values, misfits = ((x - x.mean(axis=0)) / np.sqrt(len(x)) for x in (values, misfits))
    rotation = signed(np.linalg.eigh(misfits.T @ misfits)[1]).T
    fixed, root = np.linalg.qr(misfits @ rotation.T)
    fixed *= np.copysign(1, np.diag(root))
    seen = values.T @ fixed
    return seen, values.T - seen @ fixed.T, np.diag(root) ** 2, rotation


def _open_modes(problem: GridProblem, rest: Floats, resolution: Floats) -> Floats:
    """The unseen modes on their principal axes. What goes with a common state is not displaced."""
    count = 2 * len(problem.grid.energies)
    axes = np.linalg.qr(rest[count:].T)[0]
    with_states = rest @ axes
    free = displaced(problem, (rest - with_states @ axes.T)[:count], resolution)
    modes = np.c_[with_states, np.pad(free, [(0, len(rest) - count), (0, 0)])]
    sizes = np.hypot.reduce(modes, axis=1)[:, None]
    units = modes / np.where(sizes > 0, sizes, 1)
    try:
        axes, singular, _ = np.linalg.svd(units, full_matrices=False)
    except np.linalg.LinAlgError:  # LAPACK's fast method can fail on many equal singular values
        axes, singular, _ = linalg.svd(units, full_matrices=False, lapack_driver="gesvd")
    return sizes * (signed(axes) * singular)[:, singular > 1e-10]
