"""One correlator's whole bootstrap, on floats alone, so that any process can run any part."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._support.errors import PickError
from .._support.parallel import Runner, chunks
from .._support.types import BosonMap, Complexes, Floats, Integers, Statistics
from ..interpolation.band import batch_edges
from ..interpolation.maps import Form, form_of
from ..interpolation.schur import SchurParameters
from ..spectra.fit import PositiveFit, Spectra
from ..spectra.solver import Solutions
from ..uncertainty.draws import Draws
from ..uncertainty.response import Response
from .node_values import GivenValues, NodeValues, SpectralValues, at_precision, verified
from .reach import Extremes, reaching
from .resolution import PILOT_SAMPLES, Candidates, choose_count, probe_points
from .spline import SplineTransform

# More save overhead; fewer spread better over workers.
_SAMPLES_PER_TASK = 100
# Likewise.
_PROBES_PER_TASK = 8
# Of a central difference: the rounding of the lens against curvature.
_SCALE_STEP = 1e-5
# Probes about a constraint, in units of its height.
_AROUND = np.array([-4, -2, -0.8, 0, 0.8, 2, 4])


@dataclass(frozen=True)
class SplineSamples:
    transform: SplineTransform
    correlators: Floats
    """Shape [sample, time]."""


@dataclass(frozen=True)
class Job:
    fit: PositiveFit
    draws: Draws
    z: Complexes
    boson_map: BosonMap
    counts: dict[Statistics, int]
    """The numbers of Matsubara nodes that the user fixed."""
    is_positive: bool
    needs_scale_slope: bool
    spline: SplineSamples | None


@dataclass(frozen=True)
class Band:
    """One statistics' Wertevorrat over the samples, at every point."""

    parameters: SchurParameters
    half_width: Floats
    """The mean half-width of the samples' Wertevorraete."""
    widening: Floats
    """Added to it in quadrature, so that two sigma reach the extreme spectra."""
    scale_slope: Floats
    """The derivative of the density with respect to log(ainv)."""
    pick: Integers | None
    """For spline coefficients: how many of all nodes pass Pick in each sample."""


@dataclass(frozen=True)
class Outcome:
    bands: dict[Statistics, Band]
    response: Response
    """Of the Wertevorrat's centres; the statistics follow each other."""
    extremes: Extremes


def run(job: Job, runner: Runner) -> Outcome:
    fit, basis = job.fit, job.fit.design.basis
    spectra = resampled_spectra(fit, job.draws, runner)
    extremes = _extremes(fit, runner)

    points, undamping = len(job.z), basis.kernel.undamping(job.z.real)
    centres = np.empty((len(spectra), len(basis.statistics), points))
    bands = {}
    for index, statistics in enumerate(basis.statistics):
        form, centre = form_of(statistics, job.boson_map), centres[:, index]
        values, nodes, pick = _values_and_nodes(job, statistics, spectra, extremes)
        _, bits = verified(values[: PILOT_SAMPLES // 4], nodes)
        rows = chunks(len(spectra), _SAMPLES_PER_TASK)
        task = partial(_wertevorrat, nodes=nodes, bits=bits, z=job.z, form=form)
        batches, half_width = [], np.zeros(points)
        results = runner.map(task, [values[part] for part in rows], f"{statistics} Wertevorrat")
        for part, (batch, middle, width_sum) in zip(rows, results, strict=True):
            batches.append(batch)
            centre[part] = middle * undamping
            half_width += width_sum * undamping / (2 * len(spectra))
        parameters = SchurParameters.joined(batches)
        widening: Floats = np.zeros(points)
        if job.is_positive:
            reached = extremes.reach(basis.kernel, job.z, statistics)
            sdev = np.hypot(centre.std(axis=0), half_width)
            widening = reaching(sdev, centre.mean(axis=0), reached * undamping)
        slope = _scale_slope(job, parameters, form) if job.needs_scale_slope else np.zeros(0)
        bands[statistics] = Band(parameters, half_width, widening, slope, pick)
    return Outcome(bands, Response.of(centres.reshape(len(spectra), -1), job.draws), extremes)


def resampled_spectra(fit: PositiveFit, draws: Draws, runner: Runner) -> Spectra:
    parts = [draws.values[rows] for rows in chunks(len(draws.values), _SAMPLES_PER_TASK)]
    return fit.spectra(Solutions.joined(list(runner.map(fit.resampled, parts, "positive fits"))))


def extreme_spectra(fit: PositiveFit, kernels: Floats, runner: Runner) -> Spectra:
    return fit.spectra(fit.extremes(kernels))


def _extremes(fit: PositiveFit, runner: Runner) -> Extremes:
    """Narrow kernels find the spectra with the most and the least weight near each energy."""
    basis = fit.design.basis
    pinned = basis.off_axis_points[:, None]
    around = np.abs(pinned.real + pinned.imag * _AROUND) + 1j * pinned.imag
    probes = np.unique(
        np.r_[probe_points(basis, step=0.17, height=0.12, reach=1.0), around.ravel()]
    )
    kernels = basis.kernel.damped(fit.energies, probes, basis.statistics[0])
    return Extremes.of(
        extreme_spectra(fit, kernels, runner), probes.real, np.abs(pinned.real[:, 0])
    )


def _values_and_nodes(
    job: Job, statistics: Statistics, spectra: Spectra, extremes: Extremes
) -> tuple[NodeValues, Complexes, Integers | None]:
    basis, form = job.fit.design.basis, form_of(statistics, job.boson_map)
    candidates = Candidates.of(basis, statistics, beyond_zone=job.spline is None)
    available = most = len(candidates.frequencies)
    values: NodeValues = SpectralValues.of(spectra, basis.kernel, form)
    pick = None
    if job.spline is not None:
        coefficients = job.spline.transform(job.spline.correlators, statistics)
        values = GivenValues(coefficients[:, -available:], form)
        pick = verified(values, candidates.first(available))[0].passing
        most = int(pick.min())
        if most == 0:
            raise PickError(
                f"The first {statistics} coefficient of the spline breaks Pick in some samples. "
                "Use method='spectral'."
            )
    count = job.counts.get(statistics)
    if count is None:
        probes = probe_points(basis, step=0.25, height=0.25, reach=0.5)[1:]
        kernels, pilot = (
            basis.kernel.damped(spectra.energies, probes, statistics),
            slice(PILOT_SAMPLES),
        )
        at_probes = (
            spectra[pilot].integrate(kernels),
            extremes.reach(basis.kernel, probes, statistics),
        )
        count = choose_count(values[pilot], candidates, form, probes, *at_probes, most)
    elif count > available:
        raise ValueError(
            f"nodes={count} is more than the {available} {statistics} nodes there are."
        )
    return values, candidates.first(count), pick


def _wertevorrat(
    values: NodeValues, *, nodes: Complexes, bits: int, z: Complexes, form: Form
) -> tuple[SchurParameters, Floats, Floats]:
    parameters = at_precision(values, nodes, bits)
    lower, upper = batch_edges(parameters, z, form)
    return parameters, (lower + upper) / 2, np.sum(upper - lower, axis=0)


def _scale_slope(job: Job, parameters: SchurParameters, form: Form) -> Floats:
    """A larger ainv puts the same physical point closer to the origin in lattice units."""
    kernel, pilot = job.fit.design.basis.kernel, parameters.rows(slice(PILOT_SAMPLES))
    smaller, larger = (
        np.mean(batch_edges(pilot, job.z / factor, form), axis=(0, 1))
        * kernel.undamping(job.z.real / factor)
        / factor
        for factor in (1 - _SCALE_STEP, 1 + _SCALE_STEP)
    )
    return (larger - smaller) / (2 * _SCALE_STEP)
