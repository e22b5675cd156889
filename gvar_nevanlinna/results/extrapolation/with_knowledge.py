"""Known states and ranges in the limit, and an error of omega. See docs/knowledge.md."""

from dataclasses import replace
from typing import Any

import gvar as gv
import numpy as np

from ..._support.errors import DataError
from ..._support.types import Floats
from ...data.constraints import of_kind
from ...data.inputs import input_of
from ...data.knowledge import DensityRange, KnownStates
from ...data.noise.budget import merge_sources
from ...data.noise.unit_gvars import COMMON, keys_of
from ...data.range_cells import limits_at
from ...data.remainder import Remainder
from ...engines.ellipsoid.sharing import unit_shares
from ...problem.factors import Move
from ...problem.linear_result import LinearResult
from ..assembly import assembled, sources_of
from .extrapolation import Extrapolation
from .isolated import State
from .positive_prior import PositivePrior
from .sampled import without_states
from .smeared import Smeared, first_of

# In sigma: the half-width of a range. More narrows the limit, and a mean over energies of a truth
# on its edge would then lie beyond two sigma.
_EDGE = 1.3
# Of the ratio of the errors, in the share that the fit keeps. Lower widens it beyond the range's.
_HANDOVER = 4


def of_the_rest(smeared: Smeared, result: Any) -> Smeared:
    """Take any known states off the smeared densities, as they were taken off the data."""
    if not of_kind(KnownStates, result.constraints):
        return smeared
    prepared = without_states(input_of(result.data), result)
    rest, channel = prepared.fitted.measurement, prepared.channel
    assert isinstance(rest, Remainder)
    levels = rest.part.levels

    def kernels(move: Move) -> Floats:
        """Shape [kernel x width x energy, line]."""
        rows = [smeared.kernels(x, smeared.epsilon, move, levels.lines) for x in smeared.omega]
        return np.stack(rows, axis=1).reshape(-1, len(levels.lines))

    slopes = {x.name: (x.slope(kernels) @ levels.means)[:, None] for x in channel.errors}
    slopes["states"] = (plain := kernels(Move())) @ levels.slopes
    linear = LinearResult(plain @ levels.means, slopes).proportional()
    known = assembled(linear, sources_of(channel, rest))
    parts = zip(
        smeared.rho.items(), known.reshape(len(smeared.rho), -1, len(smeared.omega)), strict=True
    )
    return replace(smeared, rho={name: x - y for (name, x), y in parts})


def completed(limit: Extrapolation) -> Extrapolation:
    """Complete a limit that was fitted to the rest, with the states, ranges and omega's error."""
    assert limit.spec is not None
    result = first_of(limit.spec)
    for states in of_kind(KnownStates, result.constraints):
        limit = _with_states(limit, states)
    if result.omega_gvars is not None:
        places = [np.argmax(result.omega == x) for x in limit.omega]
        limit = _with_omega(
            limit,
            result.omega_gvars
            if len(places) == len(result.omega_gvars)
            else result.omega_gvars[places],
        )
    if ranges := of_kind(DensityRange, result.constraints):
        limit = _within(limit, ranges, result)
    return limit


def _with_states(limit: Extrapolation, states: KnownStates) -> Extrapolation:
    """List known states. They leave no limit, and nor do their gaps unless they are bound."""
    omega, energies = limit.omega, gv.mean(states.energies)
    threshold = getattr(limit.model, "threshold", None)
    start = energies.min() / 2 if threshold is None else gv.mean(threshold)
    no_limit = (start < omega) & (omega < gv.mean(states.below)) & (energies.max() > start)
    reach = np.maximum(limit.smeared.epsilon.min(), 3 * gv.sdev(states.energies))
    no_limit |= np.any(np.abs(omega[:, None] - energies) < reach, axis=1) & (
        omega < gv.mean(states.below)
    )
    given = [State(*x, 1.0) for x in zip(states.energies, states.weights, strict=True)]
    return replace(
        limit,
        smeared=replace(limit.smeared, near_narrow_peak=limit.no_limit | no_limit),
        states=tuple(sorted([*given, *limit.states], key=lambda x: gv.mean(x.energy))),
    )


def _with_omega(limit: Extrapolation, omega: Any) -> Extrapolation:
    """The limit follows its error along the mean of the draws."""
    if not isinstance(priors := limit.priors, PositivePrior):
        raise DataError(
            "Only model='positive' has the slope that an error of omega needs. Reconstruct at "
            "plain numbers."
        )

    def density(energies: Floats) -> Floats:
        parts = [x.rows(x.grid.interpolation(energies)) @ x.mean for x in priors.parts]
        return np.subtract.reduce(parts) * limit.smeared.factor(energies)

    step = np.maximum(gv.sdev(omega), 1e-9 * limit.omega)
    slopes = (density(limit.omega + step) - density(limit.omega - step)) / (2 * step)
    return replace(limit, rho=limit.rho + slopes * (omega - limit.omega))


def _within(limit: Extrapolation, ranges: list[DensityRange], result: Any) -> Extrapolation:
    """Where a range is narrower than the fit's error, it takes over.

    Both may be off in the same direction, so their errors are mixed linearly.
    """
    omega, owner = limit.omega, input_of(result.data).measurement.units

    def limits(energies: Floats) -> Floats:
        return np.array(limits_at(ranges, energies)) * limit.smeared.factor(energies)

    (lower, upper), mean, sdev = limits(omega), gv.mean(limit.rho), gv.sdev(limit.rho)
    is_inside = np.any([(x.ends[0] <= omega) & (omega <= x.ends[1]) for x in ranges], axis=0)
    half = np.minimum((upper - lower) / 2, _EDGE * sdev)
    kept = (half / (_EDGE * sdev)) ** _HANDOVER
    centre = kept * np.clip(mean, lower, upper) + (1 - kept) * (lower + half)
    keys = keys_of("range of the limit", omega.astype(np.float32).view(np.int32))
    units = (
        owner.keyed_units("extrapolation", keys),
        owner.keyed_units(COMMON, keys_of("range of the limit", 0 * keys)),
    )
    own, common, _ = unit_shares().values()
    moved = kept * (limit.rho - mean) + (1 - kept) * half / _EDGE * (
        own * units[0] + common * units[1]
    )
    moved *= (kept * sdev + (1 - kept) * half / _EDGE) / np.maximum(gv.sdev(moved), 1e-300)
    if (band := limit.band) is not None:
        ends = limits(band.energies)
        band = band._replace(
            quantiles=np.clip(band.quantiles, *ends), examples=np.clip(band.examples, *ends)
        )
    return replace(
        limit,
        rho=np.where(is_inside, centre + moved, limit.rho),
        sources=merge_sources(limit.sources, {"extrapolation": np.r_[units[0], units[1][:1]]}),
        band=band,
    )
