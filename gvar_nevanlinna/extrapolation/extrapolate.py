"""From smeared densities to their limit."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

import gvar as gv
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._support.errors import require_choice, warn
from .._support.gvars import Deviations, primaries_at, summed, unit_gvars
from .._support.types import GVars
from ..data import channels, checks
from ..data.channels import Key
from ..data.origin import COMMON, keys_of
from ..data.sources import merge_sources
from ..estimation.quantity import Estimate
from ..interpolation import Interpolant
from ..reconstruction.densities import Reconstruction
from ..uncertainty.sharing import unit_shares
from .energy_fit import EnergyFit, UserPrior, fit_energy
from .limit import Extrapolation, Priors
from .models import Matern, Model, Polynomial
from .sharpness import require_narrowest
from .smeared import Smeared, Source

# A lower one misses the truth more often; a higher one has larger errors.
_DEFAULT_ORDER = 3


@overload
def extrapolate(
    spec: Source | Interpolant | Sequence[Interpolant],
    *,
    model: Literal["matern", "polynomial"] = ...,
    length: ArrayLike | None = ...,
    order: int | None = ...,
    prior: Mapping[str, Any] | None = ...,
    narrowest: float | None = ...,
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    beta: float | None = ...,
) -> Extrapolation: ...
@overload
def extrapolate(
    spec: Mapping[Key, Source],
    *,
    model: Literal["matern", "polynomial"] = ...,
    length: ArrayLike | None = ...,
    order: int | None = ...,
    prior: Mapping[str, Any] | None = ...,
    narrowest: float | None = ...,
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    beta: float | None = ...,
) -> dict[Key, Extrapolation]: ...
def extrapolate(
    spec: Source | Mapping[Any, Source] | Interpolant | Sequence[Interpolant],
    *,
    model: Literal["matern", "polynomial"] = "matern",
    length: ArrayLike | None = None,
    order: int | None = None,
    prior: Mapping[str, Any] | None = None,
    narrowest: float | None = 0.05,
    omega: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    beta: float | None = None,
) -> Any:
    """The weight w(omega): the joint limit epsilon -> 0 of both statistics.

    The limit needs an assumption of smoothness, which the priors state. It does not exist on an
    isolated state; `flagged` marks such energies, and those where the fit is poor.

    Args:
        spec: The result of `reconstruct` or `estimate`; a list of estimates with different kernels,
            for one fit; or a dictionary of these. For exact data, an
            `Interpolant`, or a fermion and boson pair of them.
        model: "matern" treats w as a random process; "polynomial" is the paper's fit.
        length: For "matern": the correlation lengths to average over. By default 0.1 to 1.6 omega.
        order: For "polynomial": its order, 3 by default.
        prior: GVars that replace default priors. Keys are those of `fits[i].p`; shapes are
            [parameter] or [omega, parameter].
        narrowest: For "matern" on noisy data: the full width, over its mass, of the narrowest
            resonance to allow for. Errors grow where the data hint at a peak or an edge. None
            assumes that there is neither.
        omega, epsilon, beta: For an `Interpolant` only: the points, and the inverse temperature.

    Returns:
        An `Extrapolation`, or a dictionary of them.
    """
    require_narrowest(narrowest)
    chosen = _model(model, length, order, prior)
    if isinstance(spec, Interpolant):
        spec = [spec]
    if isinstance(spec, list | tuple) and spec and all(isinstance(x, Interpolant) for x in spec):
        if omega is None or epsilon is None:
            raise TypeError("Exact data need the points: extrapolate(..., omega=..., epsilon=...).")
        return _extrapolate(Smeared.exact(spec, omega, epsilon, beta), None, chosen, prior or {})
    if any(option is not None for option in (omega, epsilon, beta)):
        raise TypeError("omega, epsilon and beta are for an Interpolant; a result has its own.")

    def limit(each: Any) -> Extrapolation:
        is_list = isinstance(each, list | tuple) and {type(x) for x in each} == {Estimate}
        if not (is_list or isinstance(each, Reconstruction | Estimate)):
            raise TypeError(
                f"Need the result of reconstruct() or estimate(), not a {type(each).__name__}."
            )
        smeared = Smeared.of(each, narrowest if model == "matern" else None)
        if model == "polynomial" and len({x.peak for x in smeared.profiles}) > 1:
            raise ValueError("One polynomial cannot serve several kernels. Use model='matern'.")
        return _extrapolate(smeared, each, chosen, prior or {})

    return {k: limit(x) for k, x in spec.items()} if isinstance(spec, Mapping) else limit(spec)


def _model(name: str, length: Any, order: int | None, prior: Mapping[str, Any] | None) -> Model:
    require_choice("model", name, ("matern", "polynomial"))
    if (order if name == "matern" else length) is not None:
        raise ValueError("`length` belongs to model='matern', and `order` to model='polynomial'.")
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
        "2 sigma far more often than 5% of the time. Prefer model='matern'."
    )
    return Polynomial(int(order))


def _extrapolate(
    smeared: Smeared, spec: Source | None, model: Model, prior: Mapping[str, Any]
) -> Extrapolation:
    given, omega = _checked_prior(prior, model, smeared), smeared.omega
    data, fits = [smeared.at(index) for index in range(len(omega))], fitted(smeared, model, given)
    widths = {key: np.array([fit.widths[key] for fit in fits]) for key in fits[0].widths}
    sizes = {key: x.shape[1] for key, x in model.columns(smeared.points(0)).items()}
    priors = Priors(
        widths,
        {key: model.phases(omega) if key == "a" else 0 * widths[key] for key in widths},
        {key: x for key, x in _prior_units(spec, sizes).items() if key in widths},
        given,
    )
    sources = {
        "extrapolation": [units.ravel() for units in priors.units.values()],
        "prior": [np.ravel(gv.gvar(each)) for each in prior.values()],
    }
    chi2 = np.array([fit.chi2 for fit in fits])
    return Extrapolation(
        omega=omega,
        rho=_limits(fits, data, priors),
        sources=merge_sources(smeared.sources, {t: np.hstack(x) for t, x in sources.items() if x}),
        chi2=chi2,
        Q=special.chdtrc(len(data[0]), chi2),
        model=model,
        smeared=smeared,
        spec=spec,
        resolution=np.array([fit.resolution for fit in fits]),
        priors=priors,
    )


def fitted(smeared: Smeared, model: Model, given: dict[str, GVars]) -> list[EnergyFit]:
    data = map(smeared.at, range(len(smeared.omega)))
    return [
        fit_energy(model, smeared.points(i), gv.mean(y), gv.evalcov(y), _user_prior(given, i))
        for i, y in enumerate(data)
    ]


def _prior_units(spec: Source | None, sizes: dict[str, int]) -> dict[str, GVars]:
    """Two unit GVars for each parameter. They are shared as the open modes are."""
    ends = np.cumsum([0, *sizes.values()]) * 2
    if spec is None:
        units = unit_gvars(ends[-1])
    else:
        spec = spec[0] if isinstance(spec, Sequence) else spec
        origin, structure = channels.measurement(spec.data).origin, spec.shared_structure
        mine = origin.units("extrapolation", ends[-1])
        keys = keys_of("priors of the limit", np.arange(len(mine)))
        everyones = primaries_at(origin.keyed(COMMON, keys), mine[0])
        own, common, _ = unit_shares(is_same_spectrum=False)
        units = own * mine + common * everyones
        if structure is not None:
            own, common, same = unit_shares(is_same_spectrum=True)
            first = slice(min(len(structure), len(mine)))
            units[first] = own * mine[first] + common * everyones[first] + same * structure[first]
    return {key: units[ends[i] : ends[i + 1]].reshape(2, -1) for i, key in enumerate(sizes)}


def _limits(fits: list[EnergyFit], data: list[GVars], priors: Priors) -> GVars:
    units = {key: Deviations.of(x.ravel()) for key, x in priors.units.items()}
    limits = []
    for index, (fit, values) in enumerate(zip(fits, data, strict=True)):
        terms = [(fit.data_weights[None], Deviations.of(values))]
        terms += [
            (fit.prior_weights[key][None], Deviations.of(prior[index]))
            for key, prior in priors.given.items()
        ]
        mean = np.sum([weights @ gv.mean(x.gvars) for weights, x in terms], axis=0)
        terms += [
            ((fit.prior_weights[key] * priors.loadings(key, index)).reshape(1, -1), x)
            for key, x in units.items()
        ]
        limits.append(summed(terms, mean))
    return np.concatenate(limits)


def _checked_prior(prior: Mapping[str, Any], model: Model, smeared: Smeared) -> dict[str, GVars]:
    sizes = {key: x.shape[1] for key, x in model.columns(smeared.points(0)).items()}
    checked = {}
    for key, values in prior.items():
        require_choice("Each key of prior", key, list(sizes))
        values, shape = np.asarray(values, dtype=object), (len(smeared.omega), sizes[key])
        if values.shape not in (shape, shape[1:]):
            raise ValueError(
                f"prior[{key!r}] needs shape {shape[1:]} or {shape}, not {values.shape}."
            )
        checks.require_errors(values.ravel(), [f"prior[{key!r}]"] * values.size)
        checked[key] = np.array(np.broadcast_to(values, shape))
    return checked


def _user_prior(given: dict[str, GVars], index: int) -> UserPrior | None:
    if not given:
        return None
    values = np.hstack([prior[index] for prior in given.values()])
    return UserPrior(tuple(given), gv.mean(values), gv.evalcov(values))
