"""The Wertevorrat of every bootstrap sample, on floats alone, so that any process can run it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._support.errors import PickError
from ..._support.parallel import Runner, chunks
from ..._support.types import Complexes, Floats, Integers, Statistics
from ...interpolation.band import Batch, signed_edges
from ...interpolation.maps import Form
from ...interpolation.schur import SchurParameters
from ...problem.axis import Axis
from ...problem.factors import Factors
from ...problem.operators import Weight
from ...problem.positive_fit import PositiveFit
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
class Interpolation:
    parts: list[SchurParameters]
    """The parameters of a positive weight; or of two, of which the weight is the difference."""
    pick: Integers | None
    """For spline coefficients: how many of all nodes pass Pick in each sample."""

    @cached_property
    def _whole(self) -> list[Batch]:
        return [Batch(x) for x in self.parts]

    def batches(self, rows: slice) -> list[Batch]:
        if rows.stop >= len(self.parts[0].q) and not rows.start:
            return self._whole
        return [Batch(x.rows(rows)) for x in self.parts]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The samples of one correlator. What has been worked out for them is filled in, and kept."""

    fit: PositiveFit
    axis: Axis
    """The axis of the data as they were asked about."""
    factors: Factors
    draws: Floats
    """The draws of the whitened data, shape [sample, datum]."""
    candidates: dict[Statistics, Candidates]
    counts: dict[Statistics, int]
    """The numbers of Matsubara nodes that the user fixed."""
    coefficients: dict[Statistics, Floats]
    """Fourier coefficients [sample, frequency], if they come from a spline and not from fits."""
    amounts: Floats | None = None
    """The amounts of each sample's positive fit."""
    interpolations: dict[Statistics, Interpolation] | None = None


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
    if bootstrap.amounts is None and not bootstrap.coefficients:
        bootstrap = replace(bootstrap, amounts=_fitted(bootstrap.fit, bootstrap.draws, runner))
    interpolations = bootstrap.interpolations or {
        x: _interpolation(bootstrap, x, gaussian, weight, runner) for x in bootstrap.candidates
    }
    count, shape = len(bootstrap.draws), (len(interpolations), len(z))
    middles, half_width = np.empty((count, shape[0] * shape[1])), np.zeros(shape)
    undamping = bootstrap.factors.undamping(z.real)
    rows = chunks(count, max(SAMPLES_PER_TASK, _LEAST_TASK // len(z)))
    for index, (statistics, each) in enumerate(interpolations.items()):
        task = partial(_wertevorrat, z=z, form=bootstrap.candidates[statistics].form)
        bands = runner.map(task, [each.batches(x) for x in rows], f"{statistics} Wertevorrat")
        for part, (middle, width_sum) in zip(rows, bands, strict=True):
            middles.reshape(count, *shape)[part, index] = middle * undamping
            half_width[index] += width_sum * undamping / (2 * count)
    middles -= (centre := middles.mean(axis=0))
    scatter = np.sqrt(np.einsum("ij,ij->j", middles, middles) / count)
    if bootstrap.coefficients:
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
    size = SAMPLES_PER_TASK // fit.problem.operators
    tasks = [draws[rows] @ fit.rotation.T for rows in chunks(len(draws), size)]
    return np.concatenate(list(runner.map(fit.resampled, tasks, "positive fits")))


def _interpolation(
    bootstrap: Bootstrap,
    statistics: Statistics,
    gaussian: GaussianSpectrum,
    weight: Weight,
    runner: Runner,
) -> Interpolation:
    axis, factors, candidates = bootstrap.axis, bootstrap.factors, bootstrap.candidates[statistics]
    form = candidates.form
    available = most = len(candidates.frequencies)
    values: list[NodeValues] = []
    pick = None
    if bootstrap.coefficients:
        values = [GivenValues(bootstrap.coefficients[statistics][:, -available:], form)]
        pick = verified(values[0], candidates.first(available))[0].passing
        most = int(pick.min())
        if most == 0:
            raise PickError(
                f"The first {statistics} coefficient of the spline breaks Pick in some samples. "
                "Use method='spectral'."
            )
    elif bootstrap.amounts is not None:
        spectra = bootstrap.fit.poles(bootstrap.amounts, weight)
        values = [
            SpectralValues.of(x.damped(factors, axis.factors), factors, form) for x in spectra
        ]
    count = bootstrap.counts.get(statistics)
    if count is None:
        count = choose_count(axis, factors, candidates, gaussian, weight, most)
    elif count > available:
        raise ValueError(
            f"nodes={count} is more than the {available} {statistics} nodes there are."
        )
    title, nodes = f"{statistics} interpolation", candidates.first(count)
    return Interpolation([parameters_of(x, nodes, runner, title) for x in values], pick)
