"""The limit of the linear models, as GVars."""

from collections.abc import Mapping
from typing import Any

import gvar as gv
import numpy as np
from scipy import special

from ..._support.errors import require_choice
from ..._support.gvars import Deviations, unit_gvars
from ..._support.types import GVars
from ...data import checks
from ...data.inputs import input_of
from ...data.noise.budget import merge_sources
from ...data.noise.unit_gvars import COMMON, keys_of
from ...engines.ellipsoid.sharing import unit_shares
from ...engines.linear.energy_fit import EnergyFit, UserPrior, fit_energy
from ...engines.linear.models import LinearModel
from ...problem.linear_result import LinearResult
from ..assembly import assembled
from .extrapolation import Extrapolation, Priors
from .smeared import Smeared, Source, first_of


def linear_limit(
    smeared: Smeared,
    spec: Source | None,
    model: LinearModel,
    prior: Mapping[str, Any],
    *,
    shares_all: bool = False,
) -> Extrapolation:
    """With `shares_all`, all limits are taken to be of one spectrum."""
    given, omega = _checked_prior(prior, model, smeared), smeared.omega
    data, fits = [smeared.at(index) for index in range(len(omega))], fitted(smeared, model, given)
    widths = {key: np.array([fit.widths[key] for fit in fits]) for key in fits[0].widths}
    sizes = {key: x.shape[1] for key, x in model.columns(smeared.points(0)).items()}
    priors = Priors(
        widths,
        {key: model.phases(smeared.places) if key == "a" else 0 * widths[key] for key in widths},
        {key: x for key, x in _prior_units(spec, sizes, shares_all).items() if key in widths},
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


def fitted(smeared: Smeared, model: LinearModel, given: dict[str, GVars]) -> list[EnergyFit]:
    data = map(smeared.at, range(len(smeared.omega)))
    return [
        fit_energy(model, smeared.points(i), gv.mean(y), gv.evalcov(y), _user_prior(given, i))
        for i, y in enumerate(data)
    ]


def _prior_units(spec: Source | None, sizes: dict[str, int], shares_all: bool) -> dict[str, GVars]:
    """Two unit GVars for each parameter. They are shared as the open modes are."""
    ends = np.cumsum([0, *sizes.values()]) * 2
    if spec is None:
        units = unit_gvars(ends[-1])
    else:
        spec = first_of(spec)
        owner, structure = input_of(spec.data).measurement.units, spec.shared_structure
        mine = owner.listed("extrapolation", ends[-1])
        keys = keys_of("priors of the limit", np.arange(len(mine)))
        everyones = owner.keyed_units(COMMON, keys)
        own, common, _ = unit_shares().values()
        units = own * mine + common * everyones
        if shares_all:
            structure = owner.keyed_units(COMMON, keys_of("one spectrum", keys))
        if structure is not None:
            own, common, same = unit_shares(is_same_spectrum=True).values()
            first = slice(min(len(structure), len(mine)))
            units[first] = own * mine[first] + common * everyones[first] + same * structure[first]
    return {key: units[ends[i] : ends[i + 1]].reshape(2, -1) for i, key in enumerate(sizes)}


def _limits(fits: list[EnergyFit], data: list[GVars], priors: Priors) -> GVars:
    units = {key: Deviations.of(x.ravel()) for key, x in priors.units.items()}
    limits = []
    for index, (fit, values) in enumerate(zip(fits, data, strict=True)):
        given = {"data": values} | {key: prior[index] for key, prior in priors.given.items()}
        weights = {"data": fit.data_weights, **fit.prior_weights}
        mean = sum(weights[key] @ gv.mean(x) for key, x in given.items())
        weights |= {key: weights[key] * priors.loadings(key, index) for key in units}
        slopes = {key: x.reshape(1, -1) for key, x in weights.items()}
        limits.append(assembled(LinearResult(np.array([mean]), slopes), given | units))
    return np.concatenate(limits)


def _checked_prior(
    prior: Mapping[str, Any], model: LinearModel, smeared: Smeared
) -> dict[str, GVars]:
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
