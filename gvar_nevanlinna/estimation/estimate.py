"""From a correlator to any integral of its spectrum."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import DataError
from .._support.memory import require_memory
from .._support.parallel import Runner
from .._support.types import Complexes, Floats, Statistics
from ..certified.certificate import top_energy
from ..certified.edges import unbounded_sides
from ..certified.request import KernelLike, Request, require_points_in_use, usable
from ..certified.targets import Target
from ..data import channels
from ..data.channels import Checked, Data, Key
from ..data.constraints import Constraints, constrained, constraints_by_key
from ..data.matrix_gain import matrix_note
from ..data.measurement import Measurement
from ..data.positivity import fit_positive, positivity_error
from ..data.validity import warn_outside_calibration
from ..spectra.basis import Basis
from ..uncertainty.assembly import Assembled, Channel, assembled, shared_structure
from ..uncertainty.draws import paired, require_draws, whitened_draws
from ..uncertainty.survey import survey_key
from .integrals import Integrals, Task, integrate
from .quantity import Estimate

if TYPE_CHECKING:
    from typing_extensions import Unpack

_Name = TypeVar("_Name")
# Of ainv, over which its effect is taken. Smaller misses sharp edges; larger bends.
_SCALE_STEPS = (0.002, 0.02)


class _Options(TypedDict, total=False):
    statistics: Statistics | None
    damped: bool | None
    damping: float | None
    constraints: Constraints
    emin: float | None
    emax: float | None
    same_spectrum: bool
    nboot: int
    seed: int
    executor: Executor | None
    progress: bool | None


@overload
def estimate(
    corr: Data,
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    kernel: KernelLike = ...,
    **options: "Unpack[_Options]",
) -> Estimate: ...
@overload
def estimate(
    corr: Data,
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    kernel: list[Any] | tuple[Any, ...],
    **options: "Unpack[_Options]",
) -> list[Estimate]: ...
@overload
def estimate(
    corr: Data,
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    kernel: Mapping[_Name, KernelLike],
    **options: "Unpack[_Options]",
) -> dict[_Name, Estimate]: ...
@overload
def estimate(
    corr: Mapping[Key, Data],
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    kernel: KernelLike = ...,
    **options: "Unpack[_Options]",
) -> dict[Key, Estimate]: ...
@overload
def estimate(
    corr: Mapping[Key, Data],
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    kernel: list[Any] | tuple[Any, ...],
    **options: "Unpack[_Options]",
) -> dict[Key, list[Estimate]]: ...
@overload
def estimate(
    corr: Mapping[Key, Data],
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    kernel: Mapping[_Name, KernelLike],
    **options: "Unpack[_Options]",
) -> dict[Key, dict[_Name, Estimate]]: ...
def estimate(
    corr: Data | Mapping[Key, Data],
    omega: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    *,
    kernel: Any = "gaussian",
    statistics: Statistics | None = None,
    damped: bool | None = None,
    damping: float | None = None,
    constraints: Constraints = (),
    emin: float | None = None,
    emax: float | None = None,
    same_spectrum: bool = False,
    nboot: int = 500,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """The integral over E of w(E) times a kernel, as GVars with their joint covariance.

    The value is the middle of what the allowed spectra give: the positive ones whose chi^2 is
    within 4 of the least. It is correlated with the input, and with all other results from it.

    Args:
        corr, constraints, same_spectrum, nboot, seed, executor, progress: As for `reconstruct`.
        omega, epsilon, statistics, damped, damping, emin, emax: As for `bounds`.
        kernel: As for `bounds`. A list or dictionary of kernels is estimated together, and gives a
            list or dictionary of results.

    Returns:
        An `Estimate`; or as `corr` and then `kernel` are nested, containers of them.

    Raises:
        DataError: If the data leave the quantity unbounded. It says whether to set emin or emax.
        PositivityError: If no positive spectrum fits.
    """
    is_listed = isinstance(kernel, list | tuple)
    named = (
        kernel
        if isinstance(kernel, Mapping)
        else dict(enumerate(kernel if is_listed else [kernel]))
    )
    if not named:
        raise ValueError("There is no kernel. Give at least one.")
    requests = [
        Request.checked(each, omega, epsilon, statistics, damped, damping)
        for each in named.values()
    ]
    require_points_in_use(requests, omega, epsilon)
    runner, is_many = Runner(executor, progress), isinstance(corr, Mapping)
    given = channels.by_key(corr, same_spectrum=same_spectrum)
    require_draws(nboot, seed)
    require_memory(nboot, len(given) * sum(len(request.z) for request in requests))

    used = [usable(channels.measurement(data), emax) for data in given.values()]
    known = constraints_by_key(constraints, given, is_many)
    measurements = [constrained(x, known[key]) for key, (x, _) in zip(given, used, strict=True)]
    tasks, halves = [], whitened_draws(measurements, nboot, seed)
    for (key, data), measurement, half in zip(given.items(), measurements, halves, strict=True):
        with channels.naming(key, is_many):
            tasks.append(_task(data, measurement, half, requests, nboot, emin, emax))
    outcomes = runner.each_or_split(integrate, tasks, "correlators")
    parts = [
        Channel(measurement, outcome.joint, channels.scale_deviation(data), outcome.scale_slopes)
        for data, measurement, outcome in zip(given.values(), measurements, outcomes, strict=True)
    ]

    results: dict[Any, Any] = {}
    for i, gvars in enumerate(assembled(parts, same_spectrum=same_spectrum)):
        (key, data), measurement, task = list(given.items())[i], measurements[i], tasks[i]
        target, z = task.quantities[0]
        notes = [*used[i][1], *matrix_note(data, task.fit, target.values, z)]
        basis, survey = task.fit.design.basis, outcomes[i].survey
        measurement.keep("survey", survey_key(task.fit, task.draws), survey)
        common = {
            "sources": gvars.sources,
            "positivity": fit_positive(measurement, basis)[1],
            "data": data,
            "constraints": known[key],
            "notes": (*channels.covariance_notes(measurement, same_spectrum=same_spectrum), *notes),
            "extremes": survey.extremes,
            "extremes_damping": basis.kernel.damping,
            "shared_structure": shared_structure(measurements[0]) if same_spectrum else None,
        }
        settings = {"emin": basis.emin, "emax": basis.emax, "nboot": int(nboot), "seed": int(seed)}
        found = _estimates(requests, task, outcomes[i], gvars, settings, common)
        by_name = dict(zip(named, found, strict=True))
        results[key] = by_name if isinstance(kernel, Mapping) else found if is_listed else found[0]
    return results if is_many else results[None]


def _task(
    data: Checked,
    measurement: Measurement,
    half: Floats,
    requests: list[Request],
    nboot: int,
    emin: float | None,
    emax: float | None,
) -> Task:
    if emin is None and measurement.basis.backward < 0:  # a baryon's towers cancel at zero energy
        emin = measurement.basis.bounded(None, None).emin
    basis, given = measurement.basis.within(emin, emax), channels.measurement(data)
    quantities = [(x.target(data, given.basis.kernel, basis.kernel.damping), x.z) for x in requests]
    fit, positivity = fit_positive(measurement, basis)
    if not positivity.passed:
        raise positivity_error(measurement if basis.extra_rows else given, basis, positivity)
    for request, (target, z) in zip(requests, quantities, strict=True):
        high, low = unbounded_sides(basis, target, z)
        ends = [("near zero energy", "emin")] * bool(low.any())
        ends += [("at high energy", "emax")] * bool(high.any() and not _is_held(basis, target, z))
        if ends:
            places, options = (" and ".join(words) for words in zip(*ends, strict=True))
            raise DataError(
                f"The data give {request.shape} no finite range: they do not limit what weight "
                f"{places} adds to it. Set {options}, or use bounds(), which may be infinite."
            )
    pointed = [x for x in requests if x.shape.has_points]
    points = (pointed[0].omega, pointed[0].epsilon) if pointed else ()
    warn_outside_calibration(measurement, *points)
    channels.warn_of_heavy_tails(data)
    draws, scale = paired(half, fit.rotation, nboot), channels.scale_deviation(data)
    step = None if scale is None else float(np.clip(scale.sdev, *_SCALE_STEPS))
    return Task(fit, draws, measurement.recall("survey", survey_key(fit, draws)), quantities, step)


def _is_held(basis: Basis, target: Target, z: Complexes) -> bool:
    """Whether a known integral, such as a sum rule, limits what high energies add."""
    energies = top_energy(basis, target, z) * np.array([1.0, 2.0, 4.0])
    rows = basis.columns(energies, 0)[len(basis.times) + len(basis.matsubara.z) :]
    with np.errstate(all="ignore"):
        ratios = np.abs(target.values(energies, z)[:, None] / rows)
    is_held = np.any(
        np.all(ratios[..., 1:] <= 1.01 * ratios[..., :1], axis=-1) & rows.all(axis=-1), axis=1
    )
    return bool(is_held.all() and basis.projection.is_positive)


def _estimates(
    requests: list[Request],
    task: Task,
    outcome: Integrals,
    gvars: Assembled,
    settings: dict[str, Any],
    common: dict[str, Any],
) -> list[Estimate]:
    found, first = [], 0
    for request, (target, z) in zip(requests, task.quantities, strict=True):
        has_points = request.shape.has_points
        shape = (len(request.epsilon), len(request.omega)) if has_points else ()
        value, statistical, lower, upper = (
            array[first : first + len(z)].reshape(shape)[()]
            for array in (gvars.values, gvars.statistical, *outcome.joint.allowed)
        )
        own = {
            "kernel": request.shape,
            "statistics": request.statistics,
            "damped": request.damped,
            "damping": request.damping,
        }
        found.append(
            Estimate(
                value=value,
                lower=lower,
                upper=upper,
                statistical=statistical,
                omega=request.omega if has_points else None,
                epsilon=request.epsilon if has_points else None,
                kernel=target.kernel,
                settings={**own, **settings},
                **common,
            )
        )
        first += len(z)
    return found
