"""The limit of the default model, as GVars."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gvar as gv
import numpy as np
from scipy import special

from ..._support.parallel import Runner
from ..._support.types import Floats, GVars
from ...data.channel import Channel
from ...data.inputs import input_of
from ...data.noise.budget import further_sources, merge_sources
from ...data.noise.unit_gvars import COMMON, UnitGVars, keys_of
from ...engines.ellipsoid.sharing import rotation_onto
from ...engines.posterior.average import Gaussian
from ..smeared_result import STRUCTURE_UNITS
from .extrapolation import Band, Extrapolation
from .isolated import is_discrete, states_of
from .positive import Positive
from .positive_prior import PositivePrior
from .sampled import Sampled, of_result
from .smeared import Smeared, Source, first_of

# In log(E), between the rungs on which like correlators share their open modes. They wrap around.
_RUNG = 0.02
_QUANTILES = special.ndtr(np.array([-2, -1, 0, 1, 2]))
_EXAMPLES = 6


def of_spec(
    smeared: Smeared, spec: Source, model: Positive, runner: Runner, *, shares_all: bool = False
) -> tuple[Extrapolation, list[Floats]]:
    """With `shares_all`, all limits are taken to be of one spectrum."""
    result = first_of(spec)
    measurement, channel = (data := input_of(result.data)).measurement, data.channel
    factors = {error.name: x for error, x in channel.errors.items()}
    parts = list(of_result(result, _on_the_lattice(model, channel), runner))
    units = _units(measurement.units, result.shared_structure, parts, smeared.omega, shares_all)
    if measurement.normalisation is not None:
        factors["normalisation"] = measurement.normalisation
    return _limit(smeared, spec, model, parts, factors, units, runner)


def of_exact(smeared: Smeared, model: Positive, part: Sampled, runner: Runner) -> Extrapolation:
    units = _units(UnitGVars(part.units[0]), None, [part], smeared.omega, False)
    return _limit(smeared, None, model, [part], {}, units, runner)[0]


def _units(
    owner: UnitGVars, same: GVars | None, parts: list[Sampled], omega: Floats, shares_all: bool
) -> dict[str, GVars]:
    """Found by what they stand for, so that a further call gets the same."""
    rungs = keys_of("rungs of the limit", np.arange(STRUCTURE_UNITS))
    modes = np.arange(sum(len(x.average.gaussian.factor.T) for x in parts))
    energies = keys_of("grain of the limit", omega.astype(np.float32).view(np.int32))
    if shares_all:
        same = owner.keyed_units(COMMON, keys_of("one spectrum", rungs))
    name = " ".join(x.average.signature for x in parts)
    return {
        "own": owner.keyed_units("extrapolation", keys_of(name, modes)),
        "common": owner.keyed_units(COMMON, rungs),
        "same": owner.keyed_units("extrapolation", rungs) if same is None else same,
        "grain": owner.keyed_units("extrapolation", energies),
        "common grain": owner.keyed_units(COMMON, energies),
    }


def _on_the_lattice(model: Positive, channel: Channel) -> Positive:
    """The data know the threshold in lattice units, with the errors of the scale and offset too."""
    if model.threshold is None or not channel.errors:
        return model
    return replace(model, threshold=gv.mean(model.threshold) + channel.on_lattice(model.threshold))


def _limit(
    smeared: Smeared,
    spec: Source | None,
    model: Positive,
    parts: list[Sampled],
    factors: dict[str, Any],
    units: dict[str, GVars],
    runner: Runner,
) -> tuple[Extrapolation, list[Floats]]:
    """And how it follows the smeared densities at each energy."""
    averages, omega = [x.average for x in parts], smeared.omega
    gaussians = tuple(x.gaussian for x in averages)
    deviations = np.hstack([x.deviations for x in parts])
    prior = PositivePrior(gaussians, deviations, factors, _rotation(gaussians), units)
    fits = list(prior.fitted(smeared, runner.counted(range(len(omega)), "limits")))
    chi2 = np.array([x.chi2 for x in fits])

    period = smeared.period or smeared.kernel.beta
    nodes = [(x, x.gaussian.grid.energies) for x in averages]
    no_limit = (omega > min(x[-1] for _, x in nodes)) | (not any(x.has_signal for x in averages))
    unsettled, resolution = np.zeros(len(omega), dtype=bool), np.zeros(len(omega))
    for average, energies in nodes:
        no_limit |= is_discrete(average, omega, model.knowledge.threshold, period)
        unsettled |= np.interp(omega, energies, average.is_unsettled) > 1 / 2
        np.maximum(resolution, np.interp(omega, energies, average.resolution), out=resolution)
    limit = Extrapolation(
        omega=omega,
        rho=np.hstack([x.values for x in fits]) + prior.grain(smeared) * prior.grain_units,
        sources=_sources(smeared, model, parts, units),
        chi2=chi2,
        Q=special.chdtrc(len(smeared.at(0)) + len(deviations), chi2),
        model=model,
        smeared=replace(smeared, near_narrow_peak=no_limit),
        spec=spec,
        resolution=resolution,
        priors=prior,
        states=states_of(prior),
        unsettled=unsettled,
        band=_band(smeared, parts),
    )
    return limit, [x.weights[0] for x in fits]


def _sources(
    smeared: Smeared, model: Positive, parts: list[Sampled], units: dict[str, GVars]
) -> dict[str, GVars]:
    own = {"extrapolation": np.hstack([*units.values(), *(x.units for x in parts)])}
    sources = merge_sources(smeared.sources, *(x.sources for x in parts), own)
    if not isinstance(model.threshold, gv.GVar):
        return sources
    # These two lines have a unit GVar for every point, and would make the search slow.
    others = {tag: x for tag, x in sources.items() if tag not in ("Wertevorrat", "bootstrap")}
    return merge_sources(sources, further_sources("threshold", np.array([model.threshold]), others))


def _rotation(parts: Sequence[Gaussian]) -> Floats:
    """Rotate the modes onto rungs at fixed energies, so that like spectra get like errors."""
    seen = []
    for sign, part in zip((1, -1), parts, strict=False):
        grid = part.grid
        # Up to half the highest energy that the data locate. Beyond it, lattices are not alike.
        low = max(grid.energies[0], grid.scale / 4)
        high = max(low, grid.onset + (grid.energies[-1] - grid.onset) / 8)
        numbers = np.arange(np.ceil(np.log(low) / _RUNG), np.log(high * 1.1) / _RUNG)
        modes = grid.interpolation(np.exp(_RUNG * numbers)) @ part.factor[: len(grid.energies)]
        sizes = np.hypot.reduce(modes, axis=1)
        weights = 1 / (sizes + sizes.mean() + 1e-300)
        wrapped = np.arange(STRUCTURE_UNITS)[:, None] == numbers % STRUCTURE_UNITS
        seen.append(sign * wrapped * weights @ modes)
    return rotation_onto(np.hstack(seen))


def _band(smeared: Smeared, parts: list[Sampled]) -> Band:
    omega, nodes = smeared.omega, parts[0].average.gaussian.grid.energies
    energies = np.union1d(
        omega[[omega.argmin(), omega.argmax()]], np.clip(nodes, omega.min(), omega.max())
    )
    count = min(len(x.average.densities) for x in parts)
    draws = [
        x.average.densities[:count] @ x.average.gaussian.grid.interpolation(energies).T
        for x in parts
    ]
    values = np.subtract.reduce(draws) * smeared.factor(energies)
    return Band(
        energies, np.quantile(values, _QUANTILES, axis=0), values[:: -(-count // _EXAMPLES)]
    )
