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
from ...data.inputs import Key, naming
from ...engines.linear.models import LinearModel, Matern, Polynomial
from ...interpolation import Interpolant
from ..estimation.integral import Estimate
from ..reconstruction.reconstruction import Reconstruction
from . import positive_limit
from .extrapolation import Extrapolation
from .fine_structure import can_be_drawn, with_fine_structure
from .linear_limit import linear_limit
from .narrow_peaks import with_narrow_peaks
from .positive import Positive
from .sampled import of_exact_data
from .smeared import Smeared, Source, first_of
from .with_knowledge import completed, of_the_rest

if TYPE_CHECKING:
    from typing_extensions import Unpack

DEFAULT_DRAWS = 2048
# A lower one misses the truth more often; a higher one has larger errors.
_DEFAULT_ORDER = 3


class _Options(TypedDict, total=False):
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
        model: "positive" is that average. "matern" is a linear fit with a random process for w,
            and "polynomial" the paper's fit. The default is "positive"; but "matern" if `length`
            or `prior` is given, for a signed weight, on the whole axis, or for an
            `Interpolant` that is not symmetric.
        threshold: The energy at which the continuum begins, as a number or a GVar. Isolated states
            may lie below it.
        threshold_power: p in w ~ (E - threshold)^p: 0.5 for two particles in an s-wave, and 1.5 in
            a p-wave.
        narrowest: The full width of the narrowest resonance or dip to allow for, over its energy.
            None assumes that there is none, and no inner edge.
        ndraw, seed: The number of densities to draw, and their seed. More also anneal for longer.
        executor, progress: As for `reconstruct`.
        length: For "matern": the correlation lengths to average over. By default 0.1 to 1.6 omega.
        order: For "polynomial": its order, 3 by default.
        prior: For both of those: GVars that replace default priors. Keys are those of `fits[i].p`;
            shapes are [parameter] or [omega, parameter].
        omega, epsilon, beta: For an `Interpolant` only: the points, and the inverse temperature.

    Returns:
        An `Extrapolation`, or a dictionary of them.
    """
    positive = Positive.checked(narrowest, threshold, threshold_power, ndraw, seed)
    runner, exact = Runner(executor, progress), _interpolants(spec)
    is_general = not all(x.symmetric for x in exact)
    is_default = model is None
    if model is None:
        model = "matern" if length is not None or prior or is_general else "positive"
    linear = _linear_model(model, length, order, prior)
    if linear is None and is_general:
        raise ValueError("model='positive' needs a symmetric Interpolant. Use model='matern'.")
    if linear is not None and (threshold is not None or threshold_power is not None):
        raise ValueError(f"A threshold and its power belong to model='positive', not {model!r}.")
    if exact:
        if omega is None or epsilon is None:
            raise TypeError("Exact data need the points: extrapolate(..., omega=..., epsilon=...).")
        smeared = Smeared.exact(exact, omega, epsilon, beta)
        if linear is not None:
            first = min(exact, key=lambda x: STATISTICS.index(x.statistics))
            return linear_limit(with_narrow_peaks(smeared, first), None, linear, prior or {})
        sampled = of_exact_data(exact, beta, positive, runner)
        return warned(positive_limit.of_exact(smeared, positive, sampled, runner))
    if any(option is not None for option in (omega, epsilon, beta)):
        raise TypeError("omega, epsilon and beta are for an Interpolant; a result has its own.")

    def limit(key: Any, each: Any) -> Extrapolation:
        with naming(key, isinstance(spec, Mapping)):
            smeared = smeared_of(each)
            if isinstance(linear, Polynomial) and len({x.peak for x in smeared.profiles}) > 1:
                raise ValueError("One polynomial cannot serve several kernels. Use the default.")
            if not can_be_drawn(each):
                require_matern(positive, is_positive_asked=linear is None and not is_default)
                smeared = with_fine_structure(smeared, each, narrowest, runner)
                return linear_limit(smeared, each, linear or Matern(), prior or {})
            if linear is None:
                return positive_limit.of_spec(smeared, each, positive, runner)[0]
            smeared = with_narrow_peaks(smeared, each)
            if isinstance(linear, Polynomial) or narrowest is None:
                return linear_limit(smeared, each, linear, prior or {})
            drawn = positive_limit.of_spec(smeared, each, positive, runner)[0]
            smeared = replace(smeared, sharp=gv.sdev(drawn.rho))
            found = linear_limit(smeared, each, linear, prior or {})
            return replace(found, unsettled=drawn.not_converged & ~drawn.no_limit)

    if isinstance(spec, Mapping):
        return {key: warned(completed(limit(key, each))) for key, each in spec.items()}
    return warned(completed(limit(None, spec)))


def smeared_of(spec: Any) -> Smeared:
    is_list = isinstance(spec, list | tuple) and {type(x) for x in spec} == {Estimate}
    if not (is_list or isinstance(spec, Reconstruction | Estimate)):
        raise TypeError(
            f"Need the result of reconstruct() or estimate(), not a {type(spec).__name__}."
        )
    return of_the_rest(Smeared.of(spec), first_of(spec))


def require_matern(model: Positive, *, is_positive_asked: bool = False) -> None:
    if is_positive_asked or model.threshold is not None or model.power is not None:
        raise ValueError(
            "A signed weight and the whole axis have the model 'matern', which takes no threshold. "
            "Leave out `model`, `threshold` and `threshold_power`; or give `emin` to reconstruct."
        )


def warned(limit: Extrapolation) -> Extrapolation:
    if count := np.sum(limit.not_converged & ~limit.no_limit):
        warn(
            f"The sampler has not converged at {count} of {len(limit.omega)} energies, which are "
            "flagged. Raise ndraw; if that does not help, check any threshold."
        )
    return limit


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
