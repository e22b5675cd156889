"""From smeared densities to their limit."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypedDict, overload

import gvar as gv
import numpy as np
from numpy.typing import ArrayLike

from ..._support.errors import require_choice, warn
from ..._support.parallel import Runner
from ..._support.types import STATISTICS
from ...data import checks
from ...data.inputs import Key, input_of, naming
from ...engines.linear.models import LinearModel, Matern, Polynomial
from ...interpolation import Interpolant
from ..estimation.integral import Estimate
from ..flags import warn_if_not_converged
from ..physical.assumption import DEFAULT_DRAWS, Physical, can_be_drawn, require_drawable
from ..physical.drawn import Drawn
from ..physical.sampled import Part
from ..reconstruction.reconstruction import Reconstruction
from . import positive_limit
from .extrapolation import Extrapolation
from .fine_structure import with_fine_structure
from .linear_limit import linear_limit
from .narrow_peaks import with_narrow_peaks
from .smeared import Smeared, Source, first_of
from .stated import Stated
from .with_knowledge import completed, of_the_rest

if TYPE_CHECKING:
    from typing_extensions import Unpack

# A lower one misses the truth more often; a higher one has larger errors.
_DEFAULT_ORDER = 3


class _Options(TypedDict, total=False):
    assume: Physical | None
    model: Literal["positive", "matern", "polynomial"] | None
    threshold: Any
    threshold_power: float | None
    narrowest: float | None
    ndraw: int
    seed: int
    executor: Executor | None
    progress: bool | None
    length: ArrayLike | None
    order: int | None
    prior: Mapping[str, Any] | None
    omega: ArrayLike | None
    epsilon: ArrayLike | None
    beta: float | None


@overload
def extrapolate(
    spec: Source | Interpolant | Sequence[Interpolant], **options: "Unpack[_Options]"
) -> Extrapolation: ...
@overload
def extrapolate(
    spec: Mapping[Key, Source], **options: "Unpack[_Options]"
) -> dict[Key, Extrapolation]: ...
def extrapolate(
    spec: Source | Mapping[Any, Source] | Interpolant | Sequence[Interpolant],
    *,
    assume: Physical | None = None,
    model: Literal["positive", "matern", "polynomial"] | None = None,
    threshold: Any = None,
    threshold_power: float | None = None,
    narrowest: float | None = 0.05,
    ndraw: int = DEFAULT_DRAWS,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
    length: ArrayLike | None = None,
    order: int | None = None,
    prior: Mapping[str, Any] | None = None,
    omega: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    beta: float | None = None,
) -> Any:
    """The weight w(omega): the joint limit epsilon -> 0 of both statistics.

    Euclidean data do not bound it, so it is an average over positive, physical densities that fit
    them. Isolated states are fitted too, and listed in `states`. `flagged` marks the energies near
    them, and those where the fit is poor or the sampler has not converged.

    Args:
        spec: The result of `reconstruct` or `estimate`; a list of estimates with different kernels,
            for one fit; or a dictionary of these. For exact data, an `Interpolant`, or a fermion
            and boson pair of them.
        assume: `Physical(...)` says which densities are averaged. By default it is that of `spec`.
            If `spec` has one, the limit is its value at epsilon=0, for any kernel.
        model: "positive" is that average. "matern" is a linear fit with a random process for w,
            and "polynomial" the paper's fit. The default is "positive"; but "matern" if `length`
            or `prior` is given, for a signed weight, on the whole axis, or for an
            `Interpolant` that is not symmetric.
        threshold, threshold_power, narrowest, ndraw, seed: The options of `Physical`, in place of
            `assume`.
        executor, progress: As for `reconstruct`.
        length: For "matern": the correlation lengths to average over. By default 0.1 to 1.6 omega.
        order: For "polynomial": its order, 3 by default.
        prior: For both of those: GVars that replace default priors. Keys are those of `fits[i].p`;
            shapes are [parameter] or [omega, parameter].
        omega, epsilon, beta: For an `Interpolant` only: the points, and the inverse temperature.

    Returns:
        An `Extrapolation`, or a dictionary of them.
    """
    keywords = Physical(
        threshold=threshold,
        threshold_power=threshold_power,
        narrowest=narrowest,
        ndraw=ndraw,
        seed=seed,
    )
    stated, runner, exact = (
        Stated.of(assume, keywords),
        Runner(executor, progress),
        _interpolants(spec),
    )
    is_general = not all(x.symmetric for x in exact)
    is_asked = model == "positive" or assume is not None
    if model is None:
        model = (
            "matern" if length is not None or prior or (is_general and not assume) else "positive"
        )
    linear = _linear_model(model, length, order, prior)
    if linear is None and is_general:
        raise ValueError("model='positive' needs a symmetric Interpolant. Use model='matern'.")
    if linear is not None and (threshold is not None or threshold_power is not None):
        raise ValueError(f"A threshold and its power belong to model='positive', not {model!r}.")
    if linear is not None and assume is not None:
        raise ValueError(f"`assume` states the model, and model={model!r} another. Give one.")
    if exact:
        if omega is None or epsilon is None:
            raise TypeError("Exact data need the points: extrapolate(..., omega=..., epsilon=...).")
        smeared = Smeared.exact(exact, omega, epsilon, beta)
        if linear is not None:
            first = min(exact, key=lambda x: STATISTICS.index(x.statistics))
            return linear_limit(with_narrow_peaks(smeared, first), None, linear, prior or {})
        drawn = Drawn.of_exact_data(
            Part.of_exact_data(exact, beta, stated.model, runner), stated.model
        )
        return warned(stated.limit(smeared, None, drawn, runner)[0])
    if any(option is not None for option in (omega, epsilon, beta)):
        raise TypeError("omega, epsilon and beta are for an Interpolant; a result has its own.")

    def limit(key: Any, each: Any) -> Extrapolation:
        with naming(key, isinstance(spec, Mapping)):
            own = stated.about(result := checked_source(each))
            if linear is not None and result.assume is not None:
                raise ValueError(
                    f"model={model!r} would take values that an assumption gave for data. Leave "
                    "out the model, or extrapolate a result without `assume`."
                )
            if own.is_whole and (other := _of_another_kernel(each)) is not None:
                require_drawable(input_of(result.data))
                drawn = positive_limit.drawn_for(other, own.model, runner).complete(runner)
                drawn.require_consistent()
                return positive_limit.of_any_kernel(other, drawn)
            smeared = smeared_of(each)
            if isinstance(linear, Polynomial) and len({x.peak for x in smeared.profiles}) > 1:
                raise ValueError("One polynomial cannot serve several kernels. Use the default.")
            if not can_be_drawn(input_of(result.data)):
                own.require_matern(result, is_positive_asked=is_asked)
                smeared = with_fine_structure(smeared, each, narrowest, runner)
                return linear_limit(smeared, each, linear or Matern(), prior or {})
            if linear is not None:
                smeared = with_narrow_peaks(smeared, each)
                if isinstance(linear, Polynomial) or narrowest is None:
                    return linear_limit(smeared, each, linear, prior or {})
            drawn = positive_limit.drawn_for(each, own.model, runner)
            physical = own.limit(smeared, each, drawn, runner)[0]
            if linear is None:
                return physical
            smeared = replace(smeared, sharp=gv.sdev(physical.rho))
            found = linear_limit(smeared, each, linear, prior or {})
            return replace(found, unsettled=physical.not_converged & ~physical.no_limit)

    if isinstance(spec, Mapping):
        return {key: warned(completed(limit(key, each))) for key, each in spec.items()}
    return warned(completed(limit(None, spec)))


def checked_source(spec: Any) -> Reconstruction | Estimate:
    """Its first result."""
    is_list = isinstance(spec, list | tuple) and {type(x) for x in spec} == {Estimate}
    if not (is_list or isinstance(spec, Reconstruction | Estimate)):
        raise TypeError(
            f"Need the result of reconstruct() or estimate(), not a {type(spec).__name__}."
        )
    return first_of(spec)


def smeared_of(spec: Source) -> Smeared:
    return of_the_rest(Smeared.of(spec), first_of(spec))


def warned(limit: Extrapolation) -> Extrapolation:
    if limit.smeared.has_peaks:  # others have warned as an estimate does
        warn_if_not_converged(limit.not_converged & ~limit.no_limit, "energies")
    return limit


def _of_another_kernel(spec: Source) -> Estimate | None:
    """A single estimate that has a width, and is not known to tend to a delta function."""
    first = first_of(spec)
    if not isinstance(first, Estimate) or (isinstance(spec, Sequence) and len(spec) > 1):
        return None
    return first if first.shape.peak is None and first.shape.has_points else None


def _interpolants(spec: Any) -> Sequence[Interpolant]:
    given = spec if isinstance(spec, list | tuple) else [spec]
    return given if all(isinstance(x, Interpolant) for x in given) else []


def _linear_model(
    name: str, length: Any, order: int | None, prior: Mapping[str, Any] | None
) -> LinearModel | None:
    require_choice("model", name, ("positive", "matern", "polynomial"))
    if (length is not None and name != "matern") or (order is not None and name != "polynomial"):
        raise ValueError("`length` belongs to model='matern', and `order` to model='polynomial'.")
    if name == "positive":
        if prior:
            raise ValueError("`prior` belongs to model='matern' and model='polynomial'.")
        return None
    if name == "matern":
        lengths = None if length is None else checks.float_vector("length", length)
        if lengths is not None and lengths.min() <= 0:
            raise ValueError(f"length must be positive, not {length!r}.")
        return Matern(lengths)
    if order is None:
        order = (
            np.shape(prior["a"])[-1] - 1 if prior and np.ndim(prior.get("a", 0)) else _DEFAULT_ORDER
        )
    if not isinstance(order, int | np.integer) or order < 1:
        raise ValueError(f"order must be a whole number of at least 1, not {order!r}.")
    warn(
        "In closure tests the polynomial's errors are too small: it misses the truth by more than "
        "2 sigma far more often than 5% of the time. Prefer the default model."
    )
    return Polynomial(int(order))
