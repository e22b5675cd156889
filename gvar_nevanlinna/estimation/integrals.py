"""One correlator's estimates, on floats alone, so that any process can run them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._support.parallel import Runner
from .._support.types import Complexes, Floats
from ..certified.targets import FunctionTarget, Target
from ..spectra.allowed import neighbourhoods
from ..spectra.fit import PositiveFit
from ..uncertainty.draws import Draws
from ..uncertainty.joint import Joint, joint_errors
from ..uncertainty.response import Response
from ..uncertainty.survey import Survey

# On the error that is not statistical. At 1, spectra on the boundary of positivity sit at 2 sigma.
_MARGIN = 1.13
# Higher ties more kernels to their sum of the data, and gives up more of what positivity adds.
_NEARLY_AS_SHARP = 1.4
# Of a function, from the chord over a cell of the grid. Less misses less of its extremes, and slows
# every search.
_BENDING = 0.02
# Below this share of its largest gain, a function cannot matter; lower refines its far tails.
_NEGLIGIBLE = 1e-5
# These locate a jump to 1e-4 of a cell; more only cost time.
_HALVINGS = 14
# A function that needs more is resolved less finely, so that time and memory stay bounded.
_MOST_ENERGIES = 3000
# Points at which a function is examined. More find features that only some points have.
_EXAMINED = 64


@dataclass(frozen=True)
class Task:
    fit: PositiveFit
    draws: Draws
    survey: Survey | None
    """From an earlier call, if there was one."""
    quantities: list[tuple[Target, Complexes]]
    scale_step: float | None
    """The relative change of ainv over which its effect is taken, if it has an error."""


@dataclass(frozen=True)
class Integrals:
    """Arrays over the points of one kernel after the other."""

    survey: Survey
    joint: Joint
    scale_slopes: Floats | None


def integrate(task: Task, runner: Runner) -> Integrals:
    survey = task.survey or Survey.of(task.fit, task.draws, runner)
    fit, probing = task.fit, survey.probing
    for target, z in task.quantities:
        fit, moved = fit.resolving(z)
        probing = probing.moved(moved)
        if isinstance(target, FunctionTarget):
            fit, moved = fit.extended(_energies_for(fit, target, z))
            probing = probing.moved(moved)
    kernels = np.vstack([target.values(fit.energies, z) for target, z in task.quantities])
    labels = np.zeros(0, dtype=np.intp)
    for _, z in task.quantities:
        labels = np.r_[labels, labels.max(initial=-1) + 1 + neighbourhoods(z, 1)]

    # The response is linear in the kernel, so that of the weights serves every point.
    samples, draws = survey.samples.compact(), task.draws
    weights = samples.integrate(np.eye(len(samples.energies)))
    mean, at_states = (
        weights.mean(axis=0),
        kernels[:, np.searchsorted(fit.energies, samples.energies)],
    )
    slopes = (weights - mean).T @ draws.values[:, : len(draws.matched)] / len(weights)
    slopes, is_measured = _directly_measured(fit, kernels, at_states @ slopes)
    response = Response.linear(at_states @ mean, slopes, draws.matched)
    peaks = np.hstack([z for _, z in task.quantities])
    joint = joint_errors(
        fit,
        probing,
        kernels,
        labels,
        response,
        stiffness=0.0,
        margin=_MARGIN,
        tangents=survey.tangents(fit, peaks[peaks.imag > 0]),
        is_middle=~is_measured,
    )
    if task.scale_step is None:
        return Integrals(survey, joint, None)
    smaller, larger = (
        np.vstack([x.stretched(f).values(samples.energies * f, z) for x, z in task.quantities])
        @ mean
        for f in (1 - task.scale_step, 1 + task.scale_step)
    )
    return Integrals(survey, joint, (larger - smaller) / (2 * task.scale_step))


def _directly_measured(
    fit: PositiveFit, kernels: Floats, slopes: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """A sum of the data's own exponentials responds as that sum of the data does. And which do."""
    gains, matrix = fit.gains(kernels), fit.design.matrix
    exact = gains @ np.linalg.pinv(matrix, 1e-14)
    sdev = np.linalg.norm(exact, axis=1)
    bias = np.abs(exact @ matrix - gains).max(axis=1) * np.linalg.norm(fit.target)
    is_measured = (bias < 0.1 * sdev) & (sdev < _NEARLY_AS_SHARP * np.linalg.norm(slopes, axis=1))
    return np.where(is_measured[:, None], exact[:, : slopes.shape[1]], slopes), is_measured


def _energies_for(fit: PositiveFit, target: FunctionTarget, z: Complexes) -> Floats:
    """Where the grid must be finer to follow a function of which nothing is known."""
    basis, known = fit.design.basis, fit.energies
    z = z[np.unique(np.linspace(0, len(z) - 1, _EXAMINED).astype(int))]
    beside_jumps = np.outer(target.jumps, [1 - 1e-9, 1 + 1e-9]).ravel()
    added = np.r_[beside_jumps, np.geomspace(known[-2], known[-1], 6)[1:-1]]
    grid = np.union1d(known, added[(added > basis.emin) & (added < known[-1])])
    values = target.values(grid, z)
    for _ in range(_HALVINGS):
        middles = (grid[1:] + grid[:-1]) / 2
        between = target.values(middles, z)
        size = np.max(np.abs([values[:, 1:], values[:, :-1], between]), axis=0)
        gain = size / np.interp(middles, known, fit.design.lengths[: len(known)])
        bends = np.abs(between - (values[:, 1:] + values[:, :-1]) / 2) > _BENDING * size
        matters = gain > _NEGLIGIBLE * gain.max(axis=1, keepdims=True)
        split = np.any(bends & matters, axis=0) & (np.diff(grid) > 1e-8 * middles)
        if not split.any() or len(grid) > _MOST_ENERGIES:
            break
        places = np.flatnonzero(split) + 1
        grid, values = (
            np.insert(grid, places, middles[split]),
            np.insert(values, places, between[:, split], axis=1),
        )
    return np.setdiff1d(grid, known)
