"""One correlator's whole bootstrap, on floats alone, so that any process can run any part.

The first stage does not depend on the points asked for, and is kept with the correlator.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._support.errors import PickError
from .._support.parallel import Runner, chunks
from .._support.types import BosonMap, Complexes, Floats, Integers, Statistics
from ..interpolation.band import Batch, signed_edges
from ..interpolation.maps import Form, form_of
from ..interpolation.schur import SchurParameters
from ..spectra.allowed import neighbourhoods
from ..spectra.fit import PositiveFit, Spectra
from ..spectra.poisson import Kernel
from ..uncertainty.draws import Draws
from ..uncertainty.joint import Joint, joint_errors
from ..uncertainty.response import Response
from ..uncertainty.survey import SAMPLES_PER_TASK, Survey
from .node_values import GivenValues, NodeValues, SpectralValues, parameters_of, verified
from .resolution import Candidates, choose_count
from .spline import SplineTransform

# Of a central difference: the rounding of the lens against curvature.
_SCALE_STEP = 1e-5
# Holds a value near the middle of the Wertevorrat. At 10 the band is 5% wider; at 0, 1% narrower.
_STIFFNESS = 3.0
# Brings a single point close to its error in a grid, so that separate calls agree with one call.
# Lower is sharper, and lets a mean over separate calls fall further below that from one.
_MARGIN = 1.25
# Samples times points. A smaller task spends its time on setting up.
_LEAST_TASK = 10_000


@dataclass(frozen=True)
class SplineSamples:
    transform: SplineTransform
    correlators: Floats
    """Shape [sample, time]."""


@dataclass(frozen=True)
class Job:
    fit: PositiveFit
    draws: Draws
    survey: Survey | None
    """From an earlier call, if there was one."""
    kernel: Kernel
    is_damping_fixed: bool
    """Whether the damping time is in physical units, rather than in time slices."""
    boson_map: BosonMap
    counts: dict[Statistics, int]
    """The numbers of Matsubara nodes that the user fixed."""
    is_positive: bool
    needs_scale_slope: bool
    spline: SplineSamples | None

    def kernels(self, energies: Floats, z: Complexes, statistics: Statistics = "fermion") -> Floats:
        """The density [point, energy] of unit weights, which are damped as the fit's are."""
        kernels = self.kernel.damped(energies, z, statistics)
        kernels *= self.kernel.undamping(z.real)[:, None]
        if further := self.kernel.damping - self.fit.design.basis.kernel.damping:
            kernels *= np.exp(-energies * further)
        return kernels

    def damped(self, spectra: Spectra) -> Spectra:
        """With the kernel's damping, where that goes beyond the first time."""
        return spectra.damped(self.kernel.damping - self.fit.design.basis.kernel.damping)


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
class Prepared:
    job: Job
    survey: Survey
    interpolations: dict[Statistics, Interpolation]


@dataclass(frozen=True)
class Outcome:
    """Arrays over all points, for one statistics after the other."""

    prepared: Prepared
    joint: Joint
    half_width: Floats
    """The mean half-width of the samples' Wertevorraete."""
    scale_slopes: Floats | None
    """The derivative of the density with respect to log(ainv)."""


def run(work: Job | Prepared, z: Complexes, runner: Runner) -> Outcome:
    return _evaluate(work if isinstance(work, Prepared) else _prepare(work, runner), z, runner)


def _prepare(job: Job, runner: Runner) -> Prepared:
    survey, interpolations = job.survey or Survey.of(job.fit, job.draws, runner), {}
    for statistics in job.fit.design.basis.statistics:
        values, nodes, pick = _values_and_nodes(job, statistics, survey)
        parts = [parameters_of(x, nodes, runner, f"{statistics} interpolation") for x in values]
        offered = np.count_nonzero(job.fit.design.basis.matsubara_frequencies(statistics))
        interpolations[statistics] = Interpolation(parts, pick, int(offered))
    return Prepared(job, survey, interpolations)


def _values_and_nodes(
    job: Job, statistics: Statistics, survey: Survey
) -> tuple[list[NodeValues], Complexes, Integers | None]:
    basis, form = job.fit.design.basis, form_of(statistics, job.boson_map)
    candidates = Candidates.of(basis, statistics, beyond_zone=job.spline is None)
    available = most = len(candidates.frequencies)
    parts = [job.fit.spectra(survey.solutions, x.coefficients) for x in basis.projection.parts]
    values: list[NodeValues] = [SpectralValues.of(job.damped(x), job.kernel, form) for x in parts]
    pick = None
    if job.spline is not None:
        coefficients = job.spline.transform(job.spline.correlators, statistics)
        values = [GivenValues(coefficients[:, -available:], form)]
        pick = verified(values[0], candidates.first(available))[0].passing
        most = int(pick.min())
        if most == 0:
            raise PickError(
                f"The first {statistics} coefficient of the spline breaks Pick in some samples. "
                "Use method='spectral'."
            )
    count = job.counts.get(statistics)
    if count is None:
        pilots, extremes = job.damped(job.fit.envelopes(survey.pilots)), job.damped(survey.extremes)
        count = choose_count(basis, job.kernel, candidates, form, pilots, extremes, most)
    elif count > available:
        raise ValueError(
            f"nodes={count} is more than the {available} {statistics} nodes there are."
        )
    return values, candidates.first(count), pick


def _evaluate(prepared: Prepared, z: Complexes, runner: Runner) -> Outcome:
    job, count = prepared.job, len(prepared.survey.samples)
    undamping, shape = job.kernel.undamping(z.real), (len(prepared.interpolations), len(z))
    centres, half_width, slopes = np.empty((count, *shape)), np.zeros(shape), []
    for index, (statistics, each) in enumerate(prepared.interpolations.items()):
        form = form_of(statistics, job.boson_map)
        rows = chunks(count, max(SAMPLES_PER_TASK, _LEAST_TASK // len(z)))
        parts = [each.batches(part) for part in rows]
        bands = runner.map(
            partial(_wertevorrat, z=z, form=form), parts, f"{statistics} Wertevorrat"
        )
        for part, (middle, width_sum) in zip(rows, bands, strict=True):
            centres[part, index] = middle * undamping
            half_width[index] += width_sum * undamping / (2 * count)
        if job.needs_scale_slope:
            slopes.append(_scale_slope(prepared, z, statistics))
    response = Response.of(centres.reshape(count, -1), job.draws)
    del centres
    if job.is_positive:
        joint = _joint(prepared, z, response, half_width.ravel())
    else:
        joint = Joint.statistical(response, half_width.ravel())
    return Outcome(prepared, joint, half_width.ravel(), np.hstack(slopes) if slopes else None)


def _wertevorrat(parts: list[Batch], *, z: Complexes, form: Form) -> tuple[Floats, Floats]:
    lower, upper = signed_edges(parts, z, form)
    return (lower + upper) / 2, np.sum(upper - lower, axis=0)


def _joint(prepared: Prepared, z: Complexes, response: Response, half_width: Floats) -> Joint:
    job = prepared.job
    fit, moved = job.fit.resolving(z)
    kernels = np.concatenate([job.kernels(fit.energies, z, x) for x in prepared.interpolations])
    # Alone in its precision, a point on a constraint would pay for the width of all others.
    importance: Floats | float = 1.0
    if len(pinned := fit.design.basis.off_axis_points):
        is_pinned = np.any(np.abs(z[:, None] - pinned) < pinned.imag / 10, axis=1)
        importance = np.tile(np.where(is_pinned, 2.0 * len(kernels), 1), len(kernels) // len(z))
    return joint_errors(
        fit,
        prepared.survey.probing.moved(moved),
        kernels,
        neighbourhoods(z, len(prepared.interpolations)),
        response,
        stiffness=_STIFFNESS if job.spline is None else np.inf,
        least_open=half_width,
        margin=_MARGIN,
        importance=importance,
        tangents=prepared.survey.tangents(fit, z),
    )


def _scale_slope(prepared: Prepared, z: Complexes, statistics: Statistics) -> Floats:
    """A larger ainv puts the same physical point closer to the origin in lattice units."""
    job, kernel = prepared.job, prepared.job.kernel
    pilot = prepared.interpolations[statistics].batches(slice(SAMPLES_PER_TASK))
    smaller, larger = (
        np.mean(signed_edges(pilot, z / factor, form_of(statistics, job.boson_map)), axis=(0, 1))
        * kernel.undamping(z.real / factor)
        / factor
        for factor in (1 - _SCALE_STEP, 1 + _SCALE_STEP)
    )
    slope = (larger - smaller) / (2 * _SCALE_STEP)
    if job.is_damping_fixed:  # then it also spans more time slices
        spectra = job.damped(job.fit.spectra(prepared.survey.pilots)).compact()
        rates = kernel.damping * (z.real[:, None] - spectra.energies)
        change = spectra.integrate(rates * kernel.damped(spectra.energies, z, statistics))
        slope += change.mean(axis=0) * kernel.undamping(z.real)
    return slope
