"""From a correlator to any integral of its spectrum."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from ..._support.errors import DataError
from ..._support.memory import require_memory
from ..._support.parallel import Runner
from ..._support.parts import Parts
from ..._support.types import Statistics
from ...data import checks, inputs
from ...data.constraints import Constraints, Known, constraints_by_key
from ...data.inputs import Checked, Data, Key
from ...data.limits import ends_by_key
from ...data.preparation import Entry, Options
from ...engines.ellipsoid.values import Quantity
from ...engines.proof.edges import open_ends
from ...problem.kernel_rows import Target
from ...problem.positive_fit import ALLOWED_RISE
from ..driver import Answer, Question, answers
from ..request import KernelLike, Request, require_points_in_use
from .integral import Estimate

if TYPE_CHECKING:
    from typing_extensions import Unpack

_Name = TypeVar("_Name")


class _Options(Options, total=False):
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
    constraints: Constraints = (),
    emin: Any = None,
    emax: Any = None,
    same_spectrum: bool = False,
    nboot: int = 500,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """The integral over E of w(E) times a kernel, as GVars with their joint covariance.

    The kernel is applied to the correlator's one Gaussian spectrum, which holds all positive
    spectra whose chi^2 is within 4 of the least. So results of separate calls add up.

    Args:
        corr, constraints, same_spectrum, executor, progress: As for `reconstruct`.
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
    given = inputs.by_key(corr, same_spectrum=same_spectrum)
    checks.require_draws(nboot, seed)
    require_memory(0, len(given) * sum(len(request.z) for request in requests))

    known, entries, questions = constraints_by_key(constraints, given, is_many), {}, {}
    ends = ends_by_key(emin, emax, given, is_many)
    for key, data in given.items():
        with inputs.naming(key, is_many):
            entries[key], questions[key] = _posed(data, known[key], requests, *ends[key])
    results: dict[Any, Any] = {}
    for key, answer in zip(
        given, answers([*questions.values()], runner, same_spectrum=same_spectrum), strict=True
    ):
        settings = {"nboot": int(nboot), "seed": int(seed)}
        each = iter(_estimates(requests, questions[key], entries[key], answer, settings))
        found = [Parts(next(each), next(each)) if x[1:] else next(each) for x in by_name.values()]
        if isinstance(kernel, Mapping):
            results[key] = dict(zip(named, found, strict=True))
        else:
            results[key] = found if is_listed else found[0]
    return results if is_many else results[None]


def _posed(
    data: Checked,
    constraints: tuple[Known, ...],
    requests: list[Request],
    emin: Any,
    emax: Any,
) -> tuple[Entry, Question]:
    given = inputs.measurement(data).basis
    if emin is None and given.backward < 0 and not given.whole_axis:  # the towers cancel at zero
        emin = given.bounded(None, None).emin
    entry = Entry.of(data, constraints, emin, emax, is_bounded=False)
    basis = entry.basis
    targets = [x.target(data, given.kernel, basis.kernel) for x in requests]
    if not entry.positivity.passed:
        raise entry.failure()
    for request, target in zip(requests, targets, strict=True):
        if ends := open_ends(basis, target, request.z):
            places, options = (" and ".join(words) for words in zip(*ends, strict=True))
            raise DataError(
                f"The data give {request.shape} no finite range: they do not limit what weight "
                f"{places} adds to it. Set {options}, or use bounds(), which may be infinite."
            )
    pointed = [x for x in requests if x.shape.has_points]
    entry.warn(*((pointed[0].omega, pointed[0].epsilon) if pointed else ()))
    quantities = []
    for request, target in zip(requests, targets, strict=True):
        varied = request.variations(target, data, given.kernel)
        quantity = Quantity(target, request.z, variations=[x for x, _ in varied])
        quantities.append((quantity, [x for _, x in varied]))
    return entry, entry.question(quantities, [line for x in requests for line in x.lines])


def _estimates(
    requests: list[Request],
    question: Question,
    entry: Entry,
    answer: Answer,
    settings: dict[str, Any],
) -> list[Estimate]:
    found, first, gvars, basis = [], 0, answer.gvars, entry.basis
    targets = [x.kernels for x in question.quantities if isinstance(x.kernels, Target)]
    allowed = answer.values.allowed
    if (known := entry.fit.known) is not None:
        spread = np.linalg.norm(answer.values.of_states @ known.unexplained, axis=1)
        middle, half = allowed.mean(axis=0), np.ptp(allowed, axis=0) / 2
        allowed = middle + np.outer([-1, 1], np.hypot(half, ALLOWED_RISE**0.5 * spread))
    common = entry.described(answer, targets[0].values, requests[0].z)
    for request, target in zip(requests, targets, strict=True):
        has_points, rows = request.shape.has_points, slice(first, first + len(request.z))
        shape = (len(request.epsilon), len(request.omega)) if has_points else ()
        value, statistical, lower, upper = (
            array[rows].reshape(shape)[()] for array in (gvars.values, gvars.statistical, *allowed)
        )
        own = {
            "kernel": request.shape,
            "statistics": request.statistics,
            "damped": request.damped,
            "damping": request.damping,
            "emin": basis.emin,
            "emax": basis.emax,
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
                extremes_damping=basis.kernel.damping,
                known=entry.known(target.values, request.z),
                **request.points.fields(
                    answer.values.changes[rows], question.parameters.units[rows]
                ),
                **common,
            )
        )
        first += len(request.z)
    return found
