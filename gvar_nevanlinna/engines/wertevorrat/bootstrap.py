"""The Wertevorrat of every bootstrap sample, on floats alone, so that any process can run it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._support.errors import PickError
from ..._support.parallel import Runner, chunks
from ..._support.types import BosonMap, Complexes, Floats, Integers, Statistics
from ...data.times.spline import SplineTransform
from ...interpolation.band import Batch, signed_edges
from ...interpolation.maps import Form, form_of
from ...interpolation.schur import SchurParameters
from ...problem.factors import Factors, Move
from ...problem.operators import Weight
from ...problem.positive_fit import PositiveFit
from ...problem.problem import Basis
from ..ellipsoid.gaussian_spectrum import GaussianSpectrum
from ..ellipsoid.values import Values
from .node_values import (
    SAMPLES_PER_TASK,
    GivenValues,
    NodeValues,
    SpectralValues,
    parameters_of,
    verified,
)
from .nodes import Candidates, choose_count

# Samples times points. A smaller task spends its time on setting up.
_LEAST_TASK = 10_000


@dataclass(frozen=True)
class Densities:
    """The kernels of one statistics' smeared density."""

    kernel: Factors
    statistics: Statistics
    first: Factors
    """That of the fit, whose weights are damped by the first time."""
    is_damping_fixed: bool
    """Whether the damping time is in physical units, rather than in time slices."""
    jumps: tuple[float, ...] = ()

    def values(self, energies: Floats, z: Complexes) -> Floats:
        kernels = self.kernel.damped(energies, z, self.statistics)
        kernels *= self.kernel.undamping(z.real)[:, None]
        if self.kernel != self.first:
            kernels *= self.kernel.beyond(self.first, energies)
        return kernels

    def moved(self, move: Move) -> "Densities":
        kernel = self.kernel.moved(move, self.is_damping_fixed)
        return replace(self, kernel=kernel, first=self.first.moved(move))


@dataclass(frozen=True)
class Interpolation:
    parts: list[SchurParameters]
    """Of a positive weight; or of two, of which the weight is the first minus the second."""
    pick: Integers | None
    """For spline coefficients: how many of all nodes pass Pick in each sample."""
    offered: int
    """The number of Matsubara frequencies, other than zero."""

    @cached_property
    def _whole(self) -> list[Batch]:
        return [Batch(x) for x in self.parts]

    def batches(self, rows: slice) -> list[Batch]:
        if rows.stop >= len(self.parts[0].q) and not rows.start:
            return self._whole
        return [Batch(x.rows(rows)) for x in self.parts]


@dataclass(frozen=True)
class Bootstrap:
    """The samples of one correlator. What has been worked out for them is filled in, and kept."""

    fit: PositiveFit
    basis: Basis
    """Of the data as they were asked about."""
    kernel: Factors
    draws: Floats
    """Of the whitened data, shape [sample, datum]."""
    boson_map: BosonMap
    counts: dict[Statistics, int]
    """The numbers of Matsubara nodes that the user fixed."""
    spline: tuple[SplineTransform, Floats] | None
    """With the correlators [sample, time]."""
    amounts: Floats | None = None
    """Of each sample's positive fit."""
    interpolations: dict[Statistics, Interpolation] | None = None

    def form(self, statistics: Statistics) -> Form:
        return "whole" if self.basis.whole_axis else form_of(statistics, self.boson_map)


@dataclass(frozen=True)
class Outcome:
    """Arrays over all points, for one statistics after the other."""

    bootstrap: Bootstrap
    centre: Floats
    """The mean of the middles of the samples' Wertevorraete."""
    scatter: Floats
    half_width: Floats
    """Their mean half-width."""


def with_wertevorrat(
    bootstrap: Bootstrap,
    z: Complexes,
    gaussian: GaussianSpectrum,
    weight: Weight,
    values: Values,
    runner: Runner,
) -> tuple[Values, Outcome]:
    """The values, with errors that are no smaller than the samples show."""
    if bootstrap.amounts is None and bootstrap.spline is None:
        bootstrap = replace(bootstrap, amounts=_fitted(bootstrap.fit, bootstrap.draws, runner))
    interpolations = bootstrap.interpolations or {
        x: _interpolation(bootstrap, x, gaussian, weight, runner)
        for x in bootstrap.basis.statistics
    }
    count, shape = len(bootstrap.draws), (len(interpolations), len(z))
    middles, half_width = np.empty((count, shape[0] * shape[1])), np.zeros(shape)
    undamping = bootstrap.kernel.undamping(z.real)
    rows = chunks(count, max(SAMPLES_PER_TASK, _LEAST_TASK // len(z)))
    for index, (statistics, each) in enumerate(interpolations.items()):
        task = partial(_wertevorrat, z=z, form=bootstrap.form(statistics))
        bands = runner.map(task, [each.batches(x) for x in rows], f"{statistics} Wertevorrat")
        for part, (middle, width_sum) in zip(rows, bands, strict=True):
            middles.reshape(count, *shape)[part, index] = middle * undamping
            half_width[index] += width_sum * undamping / (2 * count)
    middles -= (centre := middles.mean(axis=0))
    scatter = np.sqrt(np.einsum("ij,ij->j", middles, middles) / count)
    if bootstrap.spline is not None:
        # For Gaussian draws, these slopes are the derivatives of the mean (Stein's lemma).
        rotation = bootstrap.fit.rotation[: count // 4]
        values = values.moved(centre, middles.T @ (bootstrap.draws @ rotation.T) @ rotation / count)
    done = replace(bootstrap, interpolations=interpolations)
    outcome = Outcome(done, centre, scatter, half_width.ravel())
    return values.topped_up(scatter, outcome.half_width), outcome


def _wertevorrat(parts: list[Batch], *, z: Complexes, form: Form) -> tuple[Floats, Floats]:
    lower, upper = signed_edges(parts, z, form)
    return (lower + upper) / 2, np.sum(upper - lower, axis=0)


def _fitted(fit: PositiveFit, draws: Floats, runner: Runner) -> Floats:
    size = SAMPLES_PER_TASK // fit.design.basis.projection.operators
    tasks = [draws[rows] @ fit.rotation.T for rows in chunks(len(draws), size)]
    return np.concatenate(list(runner.map(fit.resampled, tasks, "positive fits")))


def _interpolation(
    bootstrap: Bootstrap,
    statistics: Statistics,
    gaussian: GaussianSpectrum,
    weight: Weight,
    runner: Runner,
) -> Interpolation:
    basis, kernel, fit = bootstrap.basis, bootstrap.kernel, bootstrap.fit
    form = bootstrap.form(statistics)
    candidates = Candidates.of(basis, statistics, beyond_zone=bootstrap.spline is None)
    available = most = len(candidates.frequencies)
    values: list[NodeValues] = []
    pick = None
    if bootstrap.spline is not None:
        transform, correlators = bootstrap.spline
        values = [GivenValues(transform(correlators, statistics)[:, -available:], form)]
        pick = verified(values[0], candidates.first(available))[0].passing
        most = int(pick.min())
        if most == 0:
            raise PickError(
                f"The first {statistics} coefficient of the spline breaks Pick in some samples. "
                "Use method='spectral'."
            )
    elif bootstrap.amounts is not None:
        spectra = fit.poles(bootstrap.amounts, weight)
        values = [SpectralValues.of(x.damped(kernel, basis.kernel), kernel, form) for x in spectra]
    count = bootstrap.counts.get(statistics)
    if count is None:
        count = choose_count(basis, kernel, candidates, form, gaussian, weight, most)
    elif count > available:
        raise ValueError(
            f"nodes={count} is more than the {available} {statistics} nodes there are."
        )
    title, nodes = f"{statistics} interpolation", candidates.first(count)
    offered = int(np.count_nonzero(basis.matsubara_frequencies(statistics)))
    return Interpolation([parameters_of(x, nodes, runner, title) for x in values], pick, offered)
