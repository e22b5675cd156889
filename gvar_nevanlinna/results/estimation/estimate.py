"""From a correlator to any integral of its spectrum."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from ..._support.memory import require_memory
from ..._support.parallel import Runner
from ..._support.parts import Parts
from ..._support.types import Statistics
from ...advice.stages import Stages
from ...data import checks
from ...data.constraints import Constraints, Known
from ...data.input import Input
from ...data.inputs import Data, Key, naming
from ...data.preparation import Preparation
from ...problem.positive_fit import ALLOWED_RISE
from ..driver import Answer, Job, answers
from ..request import KernelLike, Request, require_points_in_use
from ..rerun import NOT_GIVEN, restored
from ..smeared_result import (
    SampledOptions,
    common_fields,
    known_notes,
    prepared_by_key,
    require_bounded,
    warn_of,
)
from .integral import Estimate

if TYPE_CHECKING:
    from typing_extensions import Unpack

_Name = TypeVar("_Name")


class _Options(SampledOptions, total=False):
    statistics: Statistics | None
    damped: bool | None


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
    constraints: Constraints = NOT_GIVEN,
    emin: Any = None,
    emax: Any = None,
    same_spectrum: bool = False,
    nboot: int = 500,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
    rerun: dict[str, Any] | None = None,
) -> Any:
    """The integral over E of w(E) times a kernel, as GVars with their joint covariance.

    The kernel is applied to the correlator's one Gaussian spectrum, which holds all positive
    spectra whose chi^2 is within 4 of the least. So results of separate calls add up.

    Args:
        corr, constraints, same_spectrum, executor, progress, rerun: As for `reconstruct`.
        nboot, seed: They have no effect, as nothing is resampled.
        omega, epsilon, statistics, damped, damping, emin, emax: As for `bounds`.
        kernel: As for `bounds`. A list or dictionary of kernels is estimated together, and gives a
            list or dictionary of results.

    Returns:
        An `Estimate`; or as `corr` and then `kernel` are nested, containers of them. A complex
        kernel gives a pair of them, with the names `real` and `imag`.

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
    by_name = {
        name: Request.checked(each, omega, epsilon, statistics, damped, damping).parts
        for name, each in named.items()
    }
    requests = [x for parts in by_name.values() for x in parts]
    require_points_in_use(requests, omega, epsilon)
    runner, is_many = Runner(executor, progress), isinstance(corr, Mapping)
    checks.require_draws(nboot, seed)
    count = len(corr) if isinstance(corr, Mapping) else 1
    require_memory(0, count * sum(len(request.z) for request in requests))

    assumed = restored(rerun, corr, constraints, emin, emax)
    entries = prepared_by_key(corr, assumed, _prepared, same_spectrum=same_spectrum)
    jobs, settings = [], {"nboot": int(nboot), "seed": int(seed)}
    for key, prepared in entries.items():
        with naming(key, is_many):
            jobs.append(_job(prepared, requests))
    results: dict[Any, Any] = {}
    answered = answers(jobs, runner, same_spectrum=same_spectrum)
    for key, job, answer in zip(entries, jobs, answered, strict=True):
        each = iter(_estimates(requests, job, answer, settings))
        found = [Parts(next(each), next(each)) if x[1:] else next(each) for x in by_name.values()]
        if isinstance(kernel, Mapping):
            results[key] = dict(zip(named, found, strict=True))
        else:
            results[key] = found if is_listed else found[0]
    return results if is_many else results[None]


def _prepared(data: Input, constraints: tuple[Known, ...], emin: Any, emax: Any) -> Preparation:
    model = data.measurement.model
    if emin is None and model.backward_tower and model.gap and not model.axis.is_whole:
        emin = model.bounded().emin  # the towers cancel at zero
    return Preparation.of(data, constraints, emin, emax)


def _job(prepared: Preparation, requests: list[Request]) -> Job:
    asked = [x.asked(prepared.data, prepared.axis) for x in requests]
    if not prepared.fitted.positivity.passed:
        raise Stages(prepared).failure()
    for request, each in zip(requests, asked, strict=True):
        require_bounded(prepared, each.question.rows, str(request.kernel))
    pointed = [x for x in requests if x.kernel.has_points]
    warn_of(prepared, *((pointed[0].omega, pointed[0].epsilon) if pointed else ()))
    return Job(prepared, asked)


def _estimates(
    requests: list[Request], job: Job, answer: Answer, settings: dict[str, Any]
) -> list[Estimate]:
    found, first, prepared, allowed = [], 0, job.prepared, answer.values.allowed
    targets, axis = [x.question.rows for x in job.asked], prepared.axis
    if (known := prepared.fitted.problem.known) is not None:
        spread = np.linalg.norm(answer.values.of_states @ known.unexplained, axis=1)
        middle, half = allowed.mean(axis=0), np.ptp(allowed, axis=0) / 2
        allowed = middle + np.outer([-1, 1], np.hypot(half, ALLOWED_RISE**0.5 * spread))
    common = common_fields(prepared, answer, targets[0])
    for request, target in zip(requests, targets, strict=True):
        has_points, rows = request.kernel.has_points, slice(first, first + len(request.z))
        shape = (len(request.epsilon), len(request.omega)) if has_points else ()
        value, statistical, lower, upper = (
            array[rows].reshape(shape)[()] for array in (answer.gvars, answer.statistical, *allowed)
        )
        own = {
            "kernel": request.frozen_kernel,
            "statistics": request.statistics,
            "damped": request.damped,
            "damping": request.damping,
            "emin": axis.emin,
            "emax": axis.emax,
        }
        found.append(
            Estimate(
                value=value,
                lower=lower,
                upper=upper,
                statistical=statistical,
                omega=request.omega if has_points else None,
                epsilon=request.epsilon if has_points else None,
                kernel=target.factors,
                settings={**own, **settings},
                extremes_damping=axis.factors.damping,
                known=known_notes(prepared, target),
                **request.points.fields(answer.values.changes[rows], answer.parameters.units[rows]),
                **common,
            )
        )
        first += len(request.z)
    return found
