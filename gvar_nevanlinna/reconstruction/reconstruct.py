"""From a correlator to smeared spectral densities."""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import require_choice, warn
from .._support.memory import require_memory
from .._support.parallel import Runner
from .._support.types import (
    BOSON_MAPS,
    METHODS,
    STATISTICS,
    BosonMap,
    Floats,
    Method,
    Statistics,
)
from ..data import channels, checks
from ..data.channels import Checked, Data, Key
from ..data.constraints import Constraint, constrained, constraints_by_key
from ..data.matrix_gain import matrix_note
from ..data.measurement import Measurement
from ..data.positivity import fit_positive, positivity_error
from ..data.validity import warn_outside_calibration
from ..interpolation.maps import form_of
from ..uncertainty.assembly import Assembled, Channel, assembled, shared_structure
from ..uncertainty.draws import opposite_pairs, paired, require_draws, whitened_draws
from ..uncertainty.survey import survey_key
from .densities import Density, Reconstruction, Samples
from .pipeline import Job, Outcome, SplineSamples, run
from .spline import SplineTransform

# The paper's. Finer costs time, and the spline's own error already dominates.
_SPLINE_REFINEMENT = 25


@overload
def reconstruct(
    corr: Data,
    omega: ArrayLike,
    epsilon: ArrayLike,
    *,
    nboot: int = ...,
    seed: int = ...,
    method: Method = ...,
    nodes: int | Mapping[Statistics, int] | None = ...,
    boson_map: BosonMap = ...,
    constraints: Sequence[Constraint] = ...,
    emin: float | None = ...,
    emax: float | None = ...,
    damping: float | None = ...,
    same_spectrum: bool = ...,
    executor: Executor | None = ...,
    progress: bool | None = ...,
) -> Reconstruction: ...
@overload
def reconstruct(
    corr: Mapping[Key, Data],
    omega: ArrayLike,
    epsilon: ArrayLike,
    *,
    nboot: int = ...,
    seed: int = ...,
    method: Method = ...,
    nodes: int | Mapping[Statistics, int] | None = ...,
    boson_map: BosonMap = ...,
    constraints: Mapping[Key, Sequence[Constraint]] = ...,
    emin: float | None = ...,
    emax: float | None = ...,
    damping: float | None = ...,
    same_spectrum: bool = ...,
    executor: Executor | None = ...,
    progress: bool | None = ...,
) -> dict[Key, Reconstruction]: ...
def reconstruct(
    corr: Data | Mapping[Key, Data],
    omega: ArrayLike,
    epsilon: ArrayLike,
    *,
    nboot: int = 500,
    seed: int = 0,
    method: Method = "spectral",
    nodes: int | Mapping[Statistics, int] | None = None,
    boson_map: BosonMap = "z",
    constraints: Sequence[Constraint] | Mapping[Key, Sequence[Constraint]] = (),
    emin: float | None = None,
    emax: float | None = None,
    damping: float | None = None,
    same_spectrum: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """Smeared spectral densities as GVars, from a Wertevorrat on every bootstrap sample.

    rho(omega) = integral dE (1 +- exp(-tp E)) w(E) exp(-(E - omega) tmin)
    [d(omega - E) +- d(omega + E)], with d(x) = epsilon / (pi (x^2 + epsilon^2)).

    Args:
        corr: A `Correlator`, a `Matsubara`, or a fermion and boson pair of them. A dictionary of
            these is resampled together, and gives a dictionary of results.
        omega, epsilon: The energies and the smearing widths.
        nboot, seed: The number of bootstrap samples, and their seed.
        method: "spectral" Fourier coefficients, or the paper's "spline".
        nodes: The number of Matsubara nodes, for both statistics or as a dictionary. By default,
            as many as the noise resolves.
        boson_map: "z" interpolates z G(z); "sqrt" is the paper's map.
        constraints: Known values of G, or of integrals; for a dictionary, a dictionary of them.
        emin, emax: Assume that there is no weight outside these energies.
        damping: The time in the damping factor, in inverse units of energy: `tmin` or later. The
            same one makes the density the same quantity on lattices of different spacing.
        same_spectrum: The entries of a dictionary measure one spectrum, on other ensembles,
            spacings or volumes, so they share what the data leave open.
        executor: Any `concurrent.futures` executor. It does not change the result.
        progress: Show a progress bar. By default, for long runs on a terminal.

    Returns:
        A `Reconstruction`, or a dictionary of them.

    Raises:
        PositivityError: If no positive spectrum fits. The message names settings that do.
    """
    require_choice("method", method, METHODS)
    require_choice("boson_map", boson_map, BOSON_MAPS)
    omega, epsilon = checks.float_vector("omega", omega), checks.smearing_widths(epsilon)
    runner, is_many = Runner(executor, progress), isinstance(corr, Mapping)
    given = channels.by_key(corr, same_spectrum=same_spectrum)
    known = constraints_by_key(constraints, given, is_many)
    require_draws(nboot, seed)
    require_memory(nboot, 2 * len(given) * len(omega) * len(epsilon))
    settings = {
        "nboot": int(nboot),
        "seed": int(seed),
        "method": method,
        "nodes": _node_counts(nodes),
        "boson_map": boson_map,
        "emin": emin,
        "emax": emax,
        "damping": damping,
    }
    measurements = [constrained(channels.measurement(x), known[key]) for key, x in given.items()]
    work, halves = [], whitened_draws(measurements, nboot, seed)
    for (key, data), measurement, half in zip(given.items(), measurements, halves, strict=True):
        with channels.naming(key, is_many):
            kept = measurement.recall("interpolation", _key(half, settings))
            job = kept.job if kept else _job(data, measurement, half, settings)
            job.kernel.undamping(omega)
            warn_outside_calibration(measurement, omega, epsilon)
            channels.warn_of_heavy_tails(data)
            work.append(kept or job)

    z = (omega + 1j * epsilon[:, None]).ravel()
    outcomes = runner.each_or_split(partial(run, z=z), work, "correlators")
    parts = [
        Channel(measurement, outcome.joint, channels.scale_deviation(data), outcome.scale_slopes)
        for data, measurement, outcome in zip(given.values(), measurements, outcomes, strict=True)
    ]
    structure = shared_structure(measurements[0]) if same_spectrum else None
    results = {}
    finished = assembled(parts, same_spectrum=same_spectrum)
    for key, measurement, half, outcome, gvars in zip(
        given, measurements, halves, outcomes, finished, strict=True
    ):
        job, basis = outcome.prepared.job, outcome.prepared.job.fit.design.basis
        # Data that failed the test are not kept, so that each call warns of them.
        if job.is_positive:
            measurement.keep("interpolation", _key(half, settings), outcome.prepared)
        measurement.keep("survey", survey_key(job.fit, job.draws), outcome.prepared.survey)
        results[key] = Reconstruction(
            omega=omega,
            epsilon=epsilon,
            densities=_densities(outcome, gvars, omega, epsilon),
            sources=gvars.sources,
            positivity=fit_positive(measurement, basis)[1],
            data=given[key],
            constraints=known[key],
            settings={**settings, "emin": basis.emin, "emax": basis.emax},
            notes=(
                *channels.covariance_notes(measurement, same_spectrum=same_spectrum),
                *matrix_note(given[key], job.fit, job.kernels, z),
            ),
            extremes=job.damped(outcome.prepared.survey.extremes),
            shared_structure=structure,
        )
    return results if is_many else results[None]


def _key(half: Floats, settings: dict[str, Any]) -> Hashable:
    return repr(settings), half.tobytes()


def _job(data: Checked, measurement: Measurement, half: Floats, settings: dict[str, Any]) -> Job:
    """What workers get: floats alone. `half` are half of the whitened draws."""
    basis = measurement.basis.bounded(settings["emin"], settings["emax"])
    kernel, is_spline = (
        basis.kernel.with_damping(settings["damping"]),
        settings["method"] == "spline",
    )
    if is_spline and kernel != basis.kernel:
        raise ValueError("The spline cannot damp beyond tmin. Raise tmin, or use 'spectral'.")
    transform = SplineTransform(basis, _SPLINE_REFINEMENT) if is_spline else None
    fit, positivity = fit_positive(measurement, basis)
    if not positivity.passed:
        error = positivity_error(measurement, basis, positivity)
        if not is_spline:
            raise error
        warn(f"The errors of this result mean nothing. {error}")
    draws, spline = paired(half, fit.rotation, settings["nboot"]), None
    if transform is not None:
        # The spline also sees the directions that no spectrum does.
        whitened = opposite_pairs(half, settings["nboot"])
        whitened += (draws.values - whitened @ fit.rotation.T) @ fit.rotation
        spline = SplineSamples(transform, measurement.mean + whitened @ measurement.displacements)
    return Job(
        fit=fit,
        draws=draws,
        survey=measurement.recall("survey", survey_key(fit, draws)),
        kernel=kernel,
        is_damping_fixed=settings["damping"] is not None,
        boson_map=settings["boson_map"],
        counts=settings["nodes"],
        is_positive=positivity.passed,
        needs_scale_slope=channels.scale_deviation(data) is not None,
        spline=spline,
    )


def _densities(
    outcome: Outcome, gvars: Assembled, omega: Floats, epsilon: Floats
) -> dict[Statistics, Density]:
    job, interpolations = outcome.prepared.job, outcome.prepared.interpolations
    shape, z = (len(interpolations), len(epsilon), len(omega)), omega + 1j * epsilon[:, None]
    rho, statistical = gvars.values.reshape(shape), gvars.statistical.reshape(shape)
    own, half_width = outcome.half_width.reshape(shape), outcome.joint.open_sdev.reshape(shape)
    middle = _band_middle(outcome, half_width.ravel()).reshape(shape)
    densities = {}
    for i, (statistics, each) in enumerate(interpolations.items()):
        form = form_of(statistics, job.boson_map)
        densities[statistics] = Density(
            statistics=statistics,
            omega=omega,
            epsilon=epsilon,
            rho=rho[i],
            lower=middle[i] - half_width[i],
            upper=middle[i] + half_width[i],
            statistical=statistical[i],
            widened=np.maximum(half_width[i] - own[i], 0) / np.maximum(half_width[i], 1e-300),
            nodes=1j * each.parts[0].nodes,
            samples=Samples(each.parts, form, z, job.kernel, each.pick, each.offered),
            kernel=job.kernel,
        )
    return densities


def _band_middle(outcome: Outcome, half_width: Floats) -> Floats:
    """Widening does not take a band across zero; it grows on the other side instead."""
    centre = outcome.joint.mean
    one_signed = np.abs(outcome.joint.response.mean) >= outcome.half_width * (1 - 1e-9)
    one_signed &= outcome.prepared.job.fit.design.basis.projection.is_positive
    return np.where(one_signed, np.copysign(np.maximum(np.abs(centre), half_width), centre), centre)


def _node_counts(nodes: int | Mapping[Statistics, int] | None) -> dict[Statistics, int]:
    if nodes is None:
        return {}
    counts = dict(nodes) if isinstance(nodes, Mapping) else dict.fromkeys(STATISTICS, nodes)
    for statistics, count in counts.items():
        require_choice("Each key of nodes", statistics, STATISTICS)
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"nodes must be a positive number of nodes, not {count!r}.")
    return counts
