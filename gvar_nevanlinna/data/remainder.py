"""The data without what is known of their spectrum. See docs/knowledge.md."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support.errors import DataError
from .._support.gvars import combine
from .._support.types import Floats, GVars
from ..problem.known_part import (
    OFFSETS,
    ORDERS,
    KnownPart,
    Levels,
    damped_slopes,
    lines_of,
    whitened_rest,
)
from ..problem.positive_fit import ALLOWED_RISE
from ..problem.problem import Basis
from .channel import Channel
from .constraints import Constraint, Known, constrained, has_knowledge, of_kind
from .knowledge import DensityRange, KnownStates
from .measurement import VARIANTS, Measurement
from .noise.budget import further_sources, merge_sources
from .noise.covariance import Noise
from .positivity import fit_positive
from .range_cells import cells_of
from .state_errors import STATES, StateErrors, lowest_energy, require_inside, root_of, split

# In sigma of the data: a term of second order in a state's energy that is too small to matter.
_LINEAR = 0.3
# Of the lines about a state, in the error that the data leave its energy. Less misses its tails.
_WIDTH = 1.5
# In one round. Faster trusts an expansion further than it holds.
_FASTEST_NARROWING = 5.0
# These narrow a state by the digits of float64.
_MOST_ROUNDS = 25


@dataclass(frozen=True, kw_only=True)
class Remainder(Measurement):
    """Its values hold every addition to the covariance, and the errors of the states."""

    whole: Measurement
    part: KnownPart
    whitener: Floats
    errors: GVars
    """Of the states, as `Levels` counts them."""

    @property
    def known(self) -> KnownPart:
        return self.part

    @cached_property
    def noise(self) -> Noise:
        return replace(self.whole.noise, whitener=self.whitener, additions={})

    @cached_property
    def unexplained(self) -> GVars:
        """What these data do not tell of those errors."""
        if not len(self.errors):
            return self.errors
        matrix = np.c_[np.eye(len(self.errors)), -self.part.regression @ self.whitener]
        return combine(matrix, np.r_[self.errors, self.deviations], np.zeros(len(matrix)))


def informed(
    channel: Channel, basis: Basis, constraints: Sequence[Known], below: float
) -> tuple[Measurement, Basis]:
    """The channel's data with the constraints, and their basis between the same energies."""
    whole = constrained(channel.measurement, of_kind(Constraint, constraints))
    basis = replace(whole.basis, emin=basis.emin, emax=basis.emax, below=below)
    whole = whole.resolvable(basis)
    if not has_knowledge(constraints):
        return whole, basis
    # A kept one holds its constraints, so that their ids cannot be used again.
    key = *map(id, constraints), basis.emin, basis.emax, below
    if (kept := whole.recall("remainder", key)) is None:
        kept = _remainder(replace(channel, measurement=whole), basis, constraints), (*constraints,)
        whole.keep("remainder", key, kept, 2 * VARIANTS)
    return kept[0], replace(basis, cells=kept[0].basis.cells)


def _remainder(channel: Channel, basis: Basis, constraints: Sequence[Known]) -> Remainder:
    """Where the data know an energy far better than its GVar does, its lines close in on it."""
    whole, ranges = channel.measurement, of_kind(DensityRange, constraints)
    _require_kind(basis, ranges)
    basis, sources = (
        replace(basis, cells=cells_of(ranges, basis) if ranges else None),
        whole.all_sources,
    )
    if not (given := of_kind(KnownStates, constraints)):
        return _without(whole, basis, Levels(*np.zeros((4, 0))), np.zeros(0, dtype=object), sources)
    require_inside(basis, states := given[0])
    errors = StateErrors.of(channel, states)
    line = further_sources(STATES, np.r_[states.energies, states.weights], sources)
    sources, widest = merge_sources(sources, line, {STATES: errors.units}), errors.levels.widths
    levels = _above_zero(errors.levels, basis)
    for _ in range(_MOST_ROUNDS):
        rest = _without(whole, basis, levels, errors.about(levels), sources)
        centres, sdev = _energies(rest, basis)
        widths = np.clip(_WIDTH * sdev, levels.widths / _FASTEST_NARROWING, widest)
        closer = _above_zero(replace(levels, centres=centres, widths=widths), basis)
        steps = np.abs(closer.centres - levels.centres) / np.maximum(levels.widths, 1e-300)
        is_settled = (steps < 1) & (closer.widths >= levels.widths / 2)
        if np.all(is_settled | (_curvatures(rest, basis) * (1 + steps**2) < _LINEAR)):
            return rest
        levels = closer
    raise DataError(
        f"The fit of the known states has not converged: it has moved them to {centres}. They may "
        "contradict the data. Leave out those that are poorly known, and lower `below`."
    )


def _above_zero(levels: Levels, basis: Basis) -> Levels:
    lowest = lowest_energy(basis) - OFFSETS[0] * levels.widths
    return replace(levels, centres=np.maximum(levels.centres, lowest))


def _energies(rest: Remainder, basis: Basis) -> tuple[Floats, Floats]:
    """Of the states, with the errors that these data leave them."""
    fit, part, levels = fit_positive(rest, basis)[0], rest.part, rest.part.levels
    ends = fit.ranges(fit.gains_through(levels.shifts(part.regression.T).T))
    middle = levels.energies + ends.mean(axis=0) - levels.shifts(part.regression @ part.whitened)
    spread = np.linalg.norm(levels.shifts(part.unexplained.T), axis=0)
    return middle, np.hypot(np.ptp(ends, axis=0) / (2 * ALLOWED_RISE**0.5), spread)


def _curvatures(rest: Remainder, basis: Basis) -> Floats:
    """By how many sigma the second order of each state moves the data."""
    levels = rest.part.levels
    lines = damped_slopes(levels, basis.kernel.damping)[:, 2::ORDERS] * levels.weights
    return np.linalg.norm(rest.whitener @ basis.columns(levels.lines, 0) @ lines, axis=0)


def _without(
    whole: Measurement, basis: Basis, levels: Levels, errors: GVars, sources: dict[str, GVars]
) -> Remainder:
    cells, damping = basis.cells, basis.kernel.damping
    energies, weights = lines_of(levels, cells, damping)
    columns = basis.columns(energies, 0)
    slopes = columns[:, : len(levels.lines)] @ damped_slopes(levels, damping)
    explained, own = split(errors, whole)
    whitener, *regressed = whitened_rest(whole.noise.whitener @ slopes, explained, root_of(own))
    whitener, mean = whitener @ whole.noise.whitener, whole.mean - columns @ weights
    changed: dict[str, Any] = {
        "values": combine(np.c_[np.eye(len(mean)), -slopes], np.r_[whole.deviations, errors], mean),
        "sources": sources,
        "basis": replace(whole.basis, below=basis.below, cells=cells),
        "fluctuations": None,
    }
    return Remainder(
        **{x.name: getattr(whole, x.name) for x in fields(whole)} | changed,
        whole=whole,
        part=KnownPart(levels, cells, damping, whitener @ mean, *regressed),
        whitener=whitener,
        errors=errors,
    )


def _require_kind(basis: Basis, ranges: Sequence[DensityRange]) -> None:
    if basis.whole_axis:
        raise DataError(
            "Known states and ranges are of one tower, not of the whole axis. Leave out "
            "whole_axis, and take the other tower from reversed()."
        )
    if basis.signed and ranges:
        raise DataError("A DensityRange is for a positive weight. Leave out it or signed=True.")
    if basis.below >= basis.emax:
        raise DataError(f"below={basis.below:g} must lie under emax={basis.emax:g}.")
