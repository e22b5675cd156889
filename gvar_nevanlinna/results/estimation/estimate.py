"""From a correlator to any integral of its spectrum."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeVar, overload

from numpy.typing import ArrayLike

from ..._support.memory import require_memory
from ..._support.parallel import Runner
from ..._support.parts import Parts
from ..._support.types import Statistics
from ...data import checks
from ...data.constraints import Constraints, Known
from ...data.input import Input
from ...data.inputs import Data, Key, naming
from ...data.preparation import Preparation
from ..driver import answers
from ..physical.assumption import Physical, checked_assumption
from ..physical.beside import drawn_by_key
from ..request import KernelLike, Request, require_points_in_use
from ..rerun import NOT_GIVEN, restored
from ..smeared_result import (
    SampledOptions,
    prepared_by_key,
)
from .integral import Estimate
from .plan import Plan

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
    assume: Physical | None = None,
) -> Any:
    """The integral over E of w(E) times a kernel, as GVars with their joint covariance.

    The kernel is applied to the correlator's one Gaussian spectrum, which holds all positive
    spectra whose chi^2 is within 4 of the least. So results of separate calls add up. With
    `assume` it is applied to the physical spectra among them, and `epsilon=0` gives its limit.

    Args:
        corr, constraints, same_spectrum, executor, progress, rerun, assume: As for `reconstruct`.
        nboot, seed: They have no effect, as nothing is resampled.
        omega, epsilon, statistics, damped, damping, emin, emax: As for `bounds`.
        kernel: As for `bounds`. A list or dictionary of kernels is estimated together, and gives a
            list or dictionary of results.

    Returns:
        An `Estimate`; or as `corr` and then `kernel` are nested, containers of them. A complex
        kernel gives a pair of them, with the names `real` and `imag`.

    Raises:
        DataError: If the data leave the quantity unbounded. It says whether to set emin or emax.
            Also if they contradict `assume`.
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
    allows_zero = checked_assumption(assume) is not None
    options = omega, epsilon, statistics, damped, damping
    by_name = {
        name: Request.checked(each, *options, allows_zero=allows_zero).parts
        for name, each in named.items()
    }
    requests = [x for parts in by_name.values() for x in parts]
    require_points_in_use(requests, omega, epsilon, allows_zero=allows_zero)
    runner, is_many = Runner(executor, progress), isinstance(corr, Mapping)
    checks.require_draws(nboot, seed)
    count = len(corr) if isinstance(corr, Mapping) else 1
    require_memory(0, count * sum(len(request.z) for request in requests))

    stated = restored(rerun, corr, constraints, emin, emax)
    entries = prepared_by_key(corr, stated, _prepared, same_spectrum=same_spectrum)
    settings: dict[str, Any] = {"nboot": int(nboot), "seed": int(seed)}
    drawn, plans = {}, {}
    if assume is not None:
        settings["assume"] = assume
        drawn = drawn_by_key(entries, assume, runner, is_many=is_many, same_spectrum=same_spectrum)
    for key, prepared in entries.items():
        with naming(key, is_many):
            plans[key] = Plan.of(prepared, requests, drawn.get(key))
    results: dict[Any, Any] = {}
    answered = answers([x.job for x in plans.values()], runner, same_spectrum=same_spectrum)
    for (key, plan), answer in zip(plans.items(), answered, strict=True):
        each = iter(plan.estimates(answer, settings))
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
