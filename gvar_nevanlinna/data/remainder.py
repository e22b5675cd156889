"""The data without what is known of their spectrum. See docs/knowledge.md."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support.errors import DataError
from .._support.gvars import combine
from .._support.types import Floats, GVars
from ..problem.axis import Axis
from ..problem.known_part import (
    OFFSETS,
    ORDERS,
    KnownPart,
    Levels,
    damped_slopes,
    lines_of,
    whitened_rest,
)
from ..problem.positive_fit import ALLOWED_RISE, PositiveFit
from ..problem.problem import Problem
from .channel import Channel
from .constraints import Known, of_kind
from .knowledge import DensityRange, KnownStates
from .measurement import Measurement
from .noise.budget import further_sources, merge_sources
from .noise.covariance import Noise
from .range_cells import cells_of
from .state_errors import STATES, StateErrors, require_inside, root_of, split

# In sigma of the data: a term of second order in a state's energy that is too small to matter.
_LINEAR = 0.3
# Of the lines about a state, in the error that the data leave its energy. Less misses its tails.
_WIDTH = 1.5
# In one round. Faster trusts an expansion further than it holds.
_FASTEST_NARROWING = 5.0
# These narrow a state by the digits of float64.
_MOST_ROUNDS = 25


@dataclass(frozen=True, kw_only=True, eq=False)
class Remainder(Measurement):
    """The data minus the known part. Its values hold the states' errors and all added noise."""

    whole: Measurement
    part: KnownPart
    whitener: Floats
    errors: GVars
    """The errors of the states, as `Levels` counts them."""

    @classmethod
    def of(
        cls, channel: Channel, axis: Axis, constraints: Sequence[Known], below: float
    ) -> "Remainder":
        return _remainder(channel, channel.measurement.problem(axis, below), constraints, below)

    def problem(self, axis: Axis, below: float = 0.0) -> Problem:
        return replace(super().problem(axis, below).with_cells(self.part.cells), known=self.part)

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


def _remainder(
    channel: Channel, problem: Problem, constraints: Sequence[Known], below: float
) -> Remainder:
    """Each state is expanded about its energy. That is repeated where the data know it better."""
    whole, ranges, axis = channel.measurement, of_kind(DensityRange, constraints), problem.axis
    _require_kind(problem, ranges, below)
    problem = problem.with_cells(cells_of(ranges, problem) if ranges else None)
    sources = whole.all_sources
    if not (given := of_kind(KnownStates, constraints)):
        return _without(
            whole, problem, Levels(*np.zeros((4, 0))), np.zeros(0, dtype=object), sources
        )
    require_inside(problem, states := given[0])
    errors = StateErrors.of(channel, states)
    line = further_sources(STATES, np.r_[states.energies, states.weights], sources)
    sources, widest = merge_sources(sources, line, {STATES: errors.units}), errors.levels.widths
    levels = _above_zero(errors.levels, axis)
    for _ in range(_MOST_ROUNDS):
        rest = _without(whole, problem, levels, errors.about(levels), sources)
        centres, sdev = _energies(rest.problem(axis, below))
        widths = np.clip(_WIDTH * sdev, levels.widths / _FASTEST_NARROWING, widest)
        closer = _above_zero(replace(levels, centres=centres, widths=widths), axis)
        steps = np.abs(closer.centres - levels.centres) / np.maximum(levels.widths, 1e-300)
        is_settled = (steps < 1) & (closer.widths >= levels.widths / 2)
        if np.all(is_settled | (_curvatures(rest, problem) * (1 + steps**2) < _LINEAR)):
            return rest
        levels = closer
    raise DataError(
        f"The fit of the known states has not converged: it has moved them to {centres}. They may "
        "contradict the data. Leave out those that are poorly known, and lower `below`."
    )


def _above_zero(levels: Levels, axis: Axis) -> Levels:
    lowest = axis.lowest - OFFSETS[0] * levels.widths
    return replace(levels, centres=np.maximum(levels.centres, lowest))


def _energies(problem: Problem) -> tuple[Floats, Floats]:
    """The energies of the states, with the errors that these data leave them."""
    assert problem.known is not None
    fit, part, levels = PositiveFit.of(problem), problem.known, problem.known.levels
    ends = fit.ranges(fit.gains_through(levels.shifts(part.regression.T).T))
    middle = levels.energies + ends.mean(axis=0) - levels.shifts(part.regression @ part.whitened)
    spread = np.linalg.norm(levels.shifts(part.unexplained.T), axis=0)
    return middle, np.hypot(np.ptp(ends, axis=0) / (2 * ALLOWED_RISE**0.5), spread)


def _curvatures(rest: Remainder, problem: Problem) -> Floats:
    """By how many sigma the second order of each state moves the data."""
    levels = rest.part.levels
    lines = damped_slopes(levels, problem.axis.factors.damping)[:, 2::ORDERS] * levels.weights
    return np.linalg.norm(rest.whitener @ problem.towers[0].columns(levels.lines) @ lines, axis=0)


def _without(
    whole: Measurement, problem: Problem, levels: Levels, errors: GVars, sources: dict[str, GVars]
) -> Remainder:
    cells, damping = problem.cells, problem.axis.factors.damping
    energies, weights = lines_of(levels, cells, damping)
    columns = problem.towers[0].columns(energies)
    slopes = columns[:, : len(levels.lines)] @ damped_slopes(levels, damping)
    explained, own = split(errors, whole)
    whitener, *regressed = whitened_rest(whole.noise.whitener @ slopes, explained, root_of(own))
    whitener, mean = whitener @ whole.noise.whitener, whole.mean - columns @ weights
    changed: dict[str, Any] = {
        "values": combine(np.c_[np.eye(len(mean)), -slopes], np.r_[whole.deviations, errors], mean),
        "sources": sources,
        "fluctuations": None,
    }
    return Remainder(
        **{x.name: getattr(whole, x.name) for x in fields(whole)} | changed,
        whole=whole,
        part=KnownPart(levels, cells, damping, whitener @ mean, *regressed),
        whitener=whitener,
        errors=errors,
    )


def _require_kind(problem: Problem, ranges: Sequence[DensityRange], below: float) -> None:
    if problem.axis.is_whole:
        raise DataError(
            "Known states and ranges are of one tower, not of the whole axis. Leave out "
            "whole_axis, and take the other tower from reversed()."
        )
    if problem.signed and ranges:
        raise DataError("A DensityRange is for a positive weight. Leave out it or signed=True.")
    if below >= problem.axis.emax:
        raise DataError(f"below={below:g} must lie under emax={problem.axis.emax:g}.")
