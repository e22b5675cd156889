"""One Gaussian over spectra, made without knowing the question. See docs/method.md, (6) to (8)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.parallel import Runner, chunks
from ..._support.types import Floats
from ...problem.design import signed
from ...problem.positive_fit import PositiveFit
from .ellipsoid import pool_and_ellipsoid
from .references import References, on_fine_grid

# In sigma, of the farthest spectrum in the pool. It leaves room for those that were not found.
RADIUS = 3.15
# Fits of a large matrix in one task: few enough to show progress, and to spread over workers.
_FITS_PER_TASK = 16
# Of a direction of the data, in sigma. A narrower range is positivity's doing, not the noise's.
_SEEN = 0.1
# Of a gain. Larger moves the extremes; smaller is lost in the solver's tolerance.
_LEAN = 1e-4


@dataclass(frozen=True)
class GaussianSpectrum:
    """The amounts of the fit's columns are centre + response @ y + open @ u.

    y are the deviations of the data in the fit's directions, and u are independent unit variables.
    """

    fit: PositiveFit
    pool: Floats
    """Allowed spectra [spectrum, column]."""
    centre: Floats
    response: Floats
    open: Floats

    @classmethod
    def of(cls, fit: PositiveFit, runner: Runner) -> "GaussianSpectrum":
        fit = on_fine_grid(fit)
        matrix = fit.design.matrix
        # Many spectra can share an extreme, so each gain leans slightly to one of them. The lean
        # also differs between sectors, since two of them can have the same column.
        lean = np.random.default_rng(0).normal(size=len(matrix)) @ matrix - 1
        lean -= np.tile(fit.design.sectors, fit.problem.pairs)
        # The data limit positive amounts; of signed ones only the weights are limited.
        units = 1.0 if fit.total is None else fit.design.lengths

        def solved(gains: Floats) -> Floats:
            sizes = np.abs(gains * units).max(axis=1, keepdims=True)
            leaning = gains + _LEAN * sizes * lean / units
            return extremes(fit, leaning, runner, "allowed spectra")

        pool, ellipsoid, farthest = pool_and_ellipsoid(References.of(fit), solved)
        centre = ellipsoid.multipliers @ pool
        factor: Floats = (pool - centre).T @ ellipsoid.mixing * (farthest / RADIUS)
        factor, ends = spanning_the_data(factor, matrix, solved)
        response, opened = split(factor, matrix)
        return cls(fit, np.r_[pool, ends], centre, response, opened @ _gauge(opened))

    @cached_property
    def signature(self) -> str:
        """A text that is equal for equal data and options in any units, and hardly ever else."""
        fit, problem, axis = self.fit, self.fit.problem, self.fit.problem.axis
        limits = [f"{x / axis.finest:.4g}" for x in (axis.emin, axis.emax, problem.anchor)]
        kind = [f"signed {problem.signed:g}"] if problem.signed else []
        return " ".join([f"{np.linalg.norm(fit.target):.5g} {fit.chi2:.0f}", *limits, *kind])

    @cached_property
    def probes(self) -> Floats:
        """Four random weights [probe, energy of each sector] that the data all but cannot see."""
        design, problem = self.fit.design, self.fit.problem
        # At the energy that stands for infinity, equal kernels differ in how they underflow.
        is_finite = design.energies < 100 * problem.axis.highest
        sectors = enumerate(problem.sectors)
        rows = np.hstack([x.columns(design.energies[design.places(i)]) for i, x in sectors])
        rows *= is_finite
        _, sizes, seen = np.linalg.svd(rows / (np.abs(rows).max(axis=1)[:, None] + 1e-300), False)
        probes = np.random.default_rng(0).normal(size=(rows.shape[1], 4)).T * is_finite
        return probes - probes @ seen.T * (sizes**2 / (sizes**2 + 1e-11)) @ seen


def _gauge(factor: Floats) -> Floats:
    """A rotation of the modes that depends on their covariance alone, and smoothly."""
    rows = np.random.default_rng(0).normal(size=factor.shape[::-1])
    rotation, triangle = np.linalg.qr((rows @ factor).T)
    return rotation * np.copysign(1, triangle.diagonal())


def spanning_the_data(
    factor: Floats, matrix: Floats, solved: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """(7): the factor with chords that make two sigma span the data's range; and their ends."""
    axes, sizes, _ = np.linalg.svd(matrix @ factor, full_matrices=False)
    is_short = (sizes > _SEEN) & (sizes < 1)
    gains, sizes = signed(axes[:, is_short]).T @ matrix, sizes[is_short]
    ends = solved(np.r_[gains, -gains]) if len(gains) else gains
    chords = np.subtract(*np.split(ends, 2)) / 4
    missing = np.sqrt(1 - (sizes / np.maximum(np.sum(chords * gains, axis=1), sizes)) ** 2)
    return np.c_[factor, (chords * missing[:, None])[missing > 0].T], ends


def split(factor: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """(8): the response to the data and the open rest, whose covariances add to the factor's."""
    left, sizes, right = np.linalg.svd(matrix @ factor, full_matrices=False)
    followed, modes = sizes / np.maximum(sizes**2, 1), factor @ right.T
    return modes * followed @ left.T, factor - modes * (1 - np.sqrt(1 - followed**2)) @ right


def extremes(fit: PositiveFit, gains: Floats, runner: Runner, title: str) -> Floats:
    """`fit.extremes`. Those of a large matrix take long enough to be split into tasks."""
    if fit.interior is None:
        return fit.extremes(gains)
    tasks = [gains[rows] for rows in chunks(len(gains), _FITS_PER_TASK)]
    return np.concatenate(list(runner.map(fit.extremes, tasks, title)))
