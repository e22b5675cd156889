"""Known states in the limit, and an error of omega. See docs/knowledge.md."""

from dataclasses import replace
from typing import Any

import gvar as gv
import numpy as np

from ..._support.errors import DataError
from ..._support.types import Floats
from ...data.constraints import of_kind
from ...data.knowledge import KnownStates
from ...data.remainder import Remainder
from ...problem.factors import Move
from ...problem.linear_result import LinearResult
from ..assembly import assembled, sources_of
from ..physical.isolated import State, is_near_known
from ..physical.positive_prior import PositivePrior
from ..physical.sampled import setting_of
from .extrapolation import Extrapolation
from .positive_limit import reach_of_states
from .smeared import Smeared, first_of


def of_the_rest(smeared: Smeared, result: Any) -> Smeared:
    """Take any known states off the smeared densities, as they were taken off the data."""
    if result.assume is not None or not of_kind(KnownStates, result.constraints):
        return smeared
    prepared = setting_of(result).without_ranges()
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
    """Complete a limit that was fitted to the rest, with the states and omega's error."""
    assert limit.spec is not None
    result = first_of(limit.spec)
    for states in of_kind(KnownStates, result.constraints):
        limit = _with_states(limit, states)
    if result.omega_gvars is not None and limit.smeared.has_peaks:
        places = [np.argmax(result.omega == x) for x in limit.omega]
        limit = _with_omega(
            limit,
            result.omega_gvars
            if len(places) == len(result.omega_gvars)
            else result.omega_gvars[places],
        )
    return limit


def _with_states(limit: Extrapolation, states: KnownStates) -> Extrapolation:
    """List known states. They leave no limit, and nor do their gaps unless they are bound."""
    threshold = getattr(limit.model, "threshold", None)
    no_limit = is_near_known(states, limit.omega, threshold, reach_of_states(limit))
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
