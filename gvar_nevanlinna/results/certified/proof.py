"""The certified bounds of one correlator: from its data to edges as GVars."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._support.errors import PositivityError
from ..._support.gvars import combine
from ..._support.parallel import Runner, chunks
from ..._support.types import Floats
from ...advice.assumptions import total_note
from ...advice.knowledge_notes import Steps
from ...advice.matrix_gain import matrix_note
from ...advice.positivity_causes import positivity_error
from ...data import inputs
from ...data.channel import Channel
from ...data.constraints import Known
from ...data.inputs import Checked
from ...data.limits import Limits, Narrowed
from ...data.matrix import in_operators
from ...data.positivity import fit_positive
from ...data.remainder import Remainder, informed
from ...engines.proof.edges import SIGNS, Edges, Region, certify_block
from ...problem.problem import Basis
from ..parameters import Parameters, Variation
from ..request import Request
from .intervals import Bounds, Edge

# More share the cost of a proof's setup; fewer spread better over workers.
_POINTS_PER_TASK = 25
_REASONS = (
    "the data allow unlimited weight at high energy, where the kernel is not damped enough. Set "
    "emax (on the whole axis emin too), use the damped kernel, or with an oscillating tower change "
    "tmin by one",
    "the data allow unlimited weight near zero energy, or the kernel diverges there. Set emin",
    "the dual inequality could not be verified in float64. Set emin and emax closer together",
)


def proven_bounds(
    data: Checked,
    constraints: tuple[Known, ...],
    request: Request,
    cl: float,
    limits: Limits,
    narrowed: list[Narrowed],
    runner: Runner,
) -> Bounds:
    """The proof is for the widened limits. Their errors move the edges' GVars."""
    found = _bounds(data, constraints, request, cl, limits, runner)
    inputs.warn_of_heavy_tails(data)
    edges, notes = [found.lower_edge, found.upper_edge], []
    for each in narrowed:
        try:
            other = _bounds(data, constraints, request, cl, each.limits, runner)
        except PositivityError:
            notes.append(each.note(is_allowed=False))
            continue
        notes.append(each.note(is_allowed=True))
        for i, value in enumerate((other.lower, other.upper)):
            is_finite = np.isfinite([value, edges[i].value]).all(axis=0)
            step = np.subtract(value, edges[i].value, np.zeros(value.shape), where=is_finite)
            edges[i] = replace(edges[i], gvars=edges[i].gvars + step * each.unit)
    return replace(
        found,
        lower_edge=edges[0],
        upper_edge=edges[1],
        sources=Parameters.of([(0, [])], narrowed, request.lines).sources(found.sources),
        known=(*found.known, *notes),
    )


def _bounds(
    data: Checked,
    constraints: tuple[Known, ...],
    request: Request,
    cl: float,
    limits: Limits,
    runner: Runner,
) -> Bounds:
    data, of_matrix = inputs.without_matrix(data, constraints)
    given, channel = inputs.measurement(data), inputs.channel(data)
    measurement, notes = given.usable(*limits[:2])
    if measurement.svdcut is not None and measurement.svdcut < 0:
        measurement = replace(measurement, svdcut=-measurement.svdcut)
        notes.append(
            "the proof needs every mode, so those below the negative svdcut are raised to it"
        )
    alone = Channel.alone(measurement, channel.ainv, channel.offset)
    basis = measurement.basis.within(*limits[:2])
    measurement, basis = informed(alone, basis, constraints, limits.below)
    (fit, positivity), steps = fit_positive(measurement, basis), Steps.of(alone, basis, constraints)
    noise = measurement.noise
    limit = noise.quantile(cl, fit.known.freedom if fit.known else 0)
    if not positivity.passed:
        raise (
            steps.failure()
            if steps
            else positivity_error(measurement if constraints else given, basis, positivity)
        )
    if fit.chi2 >= limit:
        raise PositivityError(
            f"No positive spectrum lies in the region of cl={cl:g}: the best one has "
            f"{positivity}. Valid data do this with a probability below 1 - cl. Raise cl or tmin."
        )
    sdev = np.sqrt(np.diag(measurement.covariance))
    region = Region(
        fit, noise.whitener, measurement.mean, sdev, np.sqrt(limit), _repair_rows(basis, noise.bins)
    )
    target = request.target(data, given.basis.kernel, basis.kernel)
    varied = request.variations(target, data, given.basis.kernel)
    task = partial(certify_block, region=region, target=target, errors=list(channel.errors))
    found = _in_blocks(task, request, [x for x, _ in varied], runner)
    units = [*channel.errors.values(), *(x for _, x in varied)]
    unused = ~np.isin(given.basis.times, basis.times)
    places = np.repeat(np.searchsorted(basis.times, given.basis.times[unused]), basis.pairs)
    edges, shape = [], (len(request.epsilon), len(request.omega))
    for side, sign in enumerate(SIGNS):
        value, coefficients = sign * found.certified[:, side] + 0.0, sign * found.duals[:, side]
        gvars = combine(coefficients, measurement.deviations) + value
        if isinstance(measurement, Remainder) and len(measurement.errors):
            gvars = gvars + combine(
                found.of_states[:, side], measurement.errors, np.zeros(len(value))
            )
        for i, unit in enumerate(units):
            gvars = gvars + found.slopes[:, side, i] * unit
        if measurement.normalisation is not None:
            gvars = gvars + np.where(np.isfinite(value), value, 0) * measurement.normalisation
        padded = np.insert(coefficients, places * basis.pairs, 0, axis=-1).reshape(*shape, -1)
        value, gvars, attained = (x.reshape(shape) for x in (value, gvars, found.attained[:, side]))
        edges.append(Edge(value, gvars, in_operators(data, padded), sign * attained))
    finite, rise = request.z[np.isfinite(found.certified).all(axis=-1)], limit - fit.chi2
    return Bounds(
        omega=request.omega,
        epsilon=request.epsilon,
        statistics=request.statistics,
        cl=float(cl),
        lower_edge=edges[0],
        upper_edge=edges[1],
        reasons=tuple(_REASONS[x] for x in np.unique(found.causes[np.isinf(found.certified)])),
        sources=measurement.all_sources,
        shape=request.shape.proven or request.shape.name,
        kernel=target.kernel,
        emin=basis.emin,
        emax=basis.emax,
        chi2_limit=limit * noise.inflation,
        positivity=positivity,
        data=data,
        notes=(
            *inputs.covariance_notes(measurement, inflated=False),
            *notes,
            *of_matrix,
            *matrix_note(data, basis, fit, basis.weight, target.values, request.z),
        ),
        constraints=constraints,
        assumed=total_note(fit, basis.weight, target.values, finite, rise),
        known=steps.notes(target.values, finite, rise) if steps else (),
    )


def _in_blocks(
    task: Callable[[Any], Edges], request: Request, variations: list[Variation], runner: Runner
) -> Edges:
    """Neighbouring energies share a proof. The result is in the order of the points."""
    order, z = np.argsort(request.omega), request.z
    places = [
        first + order[part]
        for first in range(0, len(z), len(order))
        for part in chunks(len(order), _POINTS_PER_TASK)
    ]
    blocks = [(z[at], [x.at(at) for x in variations]) for at in places]
    parts = [vars(x).values() for x in runner.map(task, blocks, "bounds")]
    back = np.argsort(np.hstack(places))
    return Edges(*(np.concatenate(x)[back] for x in zip(*parts, strict=True)))


def _repair_rows(basis: Basis, bins: Floats) -> Floats:
    """The time slices, or bins of them, in which all towers have the same sign; made positive."""
    bins = bins[:, : bins.shape[1] - basis.extra_rows]
    if basis.pairs > 1:
        bins = bins[:, :: basis.pairs]
    bins = bins[bins.any(axis=1)]
    if basis.whole_axis and not len(basis.times):
        bins = bins[~np.any(bins[:, ~basis.matsubara.imaginary], axis=1)]
    if basis.oscillates:
        bins = bins[~np.any(bins[:, basis.opposed], axis=1)]
    if basis.backward < 0:
        # The two towers have opposite signs, and agree on an earlier time minus a later one.
        bins = bins[np.argsort(bins.argmax(axis=1))]
        bins = bins / bins.sum(axis=1, keepdims=True)
        half = len(bins) // 2
        bins = np.vstack(
            [bins[:half] - bins[::-1][:half], bins[:-1] - bins[-1], bins[0] - bins[1:]]
        )
    return np.sign(basis.s[0]) * bins
