"""From a correlator to certified bounds."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import ArrayLike

from ..._support.compiled import warn_if_missing
from ..._support.memory import require_memory
from ..._support.parallel import Runner
from ..._support.parts import Parts
from ..._support.types import Statistics
from ...data.constraints import Constraints
from ...data.inputs import Data, Key, naming
from ...data.preparation import Preparation
from ..request import KernelLike, Request, require_points_in_use
from ..smeared_result import Options, prepared_by_key
from .intervals import Bounds
from .proof import proven_bounds

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Options(Options, total=False):
    statistics: Statistics | None
    cl: float
    kernel: KernelLike
    damped: bool | None


@overload
def bounds(
    corr: Data,
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    **options: "Unpack[_Options]",
) -> Bounds: ...
@overload
def bounds(
    corr: Mapping[Key, Data],
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    **options: "Unpack[_Options]",
) -> dict[Key, Bounds]: ...
def bounds(
    corr: Data | Mapping[Key, Data],
    omega: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    *,
    statistics: Statistics | None = None,
    cl: float = 0.95,
    kernel: KernelLike = "poisson",
    damped: bool | None = None,
    damping: float | None = None,
    constraints: Constraints = (),
    emin: Any = None,
    emax: Any = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """Proven bounds on a smeared density, over all positive spectra that fit the data.

    For a signed weight they hold over all spectra within the total that the report states.

    The quantity is the integral over E of (1 +- exp(-tp E)) w(E) times the kernel. With
    `statistics` and the default kernel it is that of `reconstruct`. The bounds hold at all points
    at once.

    Args:
        corr: As for `reconstruct`.
        omega, epsilon: The energies and the smearing widths. A function may do without them.
        statistics: "fermion" or "boson"; or None, for no thermal factor and no mirror image.
        cl: The confidence level.
        kernel: "poisson" or "gaussian", each with its mirror image; "step", the weight below omega
            with a Gaussian edge; one from `kernels`; or a function of an array of energies,
            `f(E, omega, epsilon)`, or `f(E)` if no points are given.
        damped: Whether the kernel has the factor exp(-(E - omega) tmin). By default only the
            Poisson kernel does, because without it and without `emax` it has no upper bound.
        damping: A later time than tmin for that factor, as for `reconstruct`.
        constraints, emin, emax, executor, progress: As for `reconstruct`.

    Returns:
        `Bounds`, or a dictionary of them. A complex kernel gives a pair, `real` and `imag`.

    Raises:
        PositivityError: If no positive spectrum lies in the confidence region.
    """
    if not 0 < cl < 1:
        raise ValueError(f"cl must lie between 0 and 1, such as 0.95, not {cl!r}.")
    request = Request.checked(kernel, omega, epsilon, statistics, damped, damping)
    require_points_in_use([request], omega, epsilon)
    require_memory(0, 2 * len(request.z))
    runner, is_many, results = Runner(executor, progress), isinstance(corr, Mapping), {}
    warn_if_missing()
    prepare = partial(Preparation.of, alone=True, every_mode=True)
    for key, prepared in prepared_by_key(corr, (constraints, emin, emax), prepare).items():
        with naming(key, is_many):
            found = [proven_bounds(prepared, x, cl, runner) for x in request.parts]
        results[key] = Parts(*found) if found[1:] else found[0]
    return results if is_many else results[None]
