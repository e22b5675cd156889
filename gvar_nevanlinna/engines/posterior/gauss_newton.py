"""The most probable process and states, and the evidence about them: (17).

`_gauss_newton.c` does the same, faster.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import compiled
from ..._support.types import Floats
from .state_table import hermite

LONGEST_STEP = 1.5
"""The longest step in the logarithm of the density. Longer ones overshoot."""
SETTLED = 0.3
"""A change of the log evidence, or a first step, that needs no further one."""
ABSENT = -1.0
"""The place of a state that a density does not have."""
# Of the log evidence: what further steps may yet gain. Smaller refuses more good proposals.
_HOPE = 4.0
# Of the variances that the process and the states give, for the rounding of each.
_RIDGE = 1e-12


class Point(NamedTuple):
    """The state of the fit, with one row for each chain."""

    amplitudes: Floats
    log_weights: Floats
    places: Floats
    progress: Floats
    """The log evidence, its last change, and the total of the continuum that the data see."""


class Linearised(NamedTuple):
    """The parameters are the amplitudes, and then each state's own log weight and place."""

    density: Floats
    rates: Floats
    """Its derivative by the process."""
    prediction: Floats
    slopes: Floats
    """Shape [chain, parameter, direction]."""
    offsets: Floats
    """How far each parameter is from its prior's mean."""
    ties: Floats
    """How the log weights follow the amplitudes; shape [chain, state, mode]."""

    def split(self, change: Floats) -> tuple[Floats, Floats]:
        """A step as that of the amplitudes, and of the states' whole terms [chain, state, 2]."""
        amplitudes, terms = np.split(change, [self.ties.shape[2]], axis=1)
        terms = terms.reshape(len(change), -1, 2)
        return amplitudes, terms + self.ties @ amplitudes[:, :, None] * [1, 0]


def limited(free: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """A density bent to stay within limits, and its derivative by the log of the free one."""
    lower, upper = limits
    if not lower.any() and np.isinf(upper).all():
        return free, free
    above, beyond = np.hypot(lower, free), np.hypot(1, free / upper)
    density = above / beyond
    return density, density * (1 - (lower / upper) ** 2) * (free / (above + 1e-300) / beyond) ** 2


def halves(places: Floats, centres: Floats) -> Floats:
    """The places [..., 2] of the two halves of states. They coincide unless it is a doublet."""
    return places[..., None] + centres[..., 3:] * [-1, 1]


def knotted(modes: Floats, stride: int) -> Floats:
    """Linear between the nodes of that stride, and level after the last. Their slopes cost less."""
    nodes = np.arange(len(modes.T))
    return np.array([np.interp(nodes, nodes[::stride], x[::stride]) for x in modes])


@dataclass(frozen=True)
class GaussNewton:
    columns: Floats
    """Shape [direction, node], for a unit of shape x exp(process)."""
    modes: Floats
    """Their number is a multiple of 16. They must be `knotted`."""
    stride: int
    """The nodes from one knot to the next."""
    seen: Floats
    """What each node adds to the total."""
    limits: Floats
    """In those units; shape [2, node]."""
    state_columns: Floats
    """A table [entry, 2, direction] for `hermite`."""
    state_spreads: Floats
    """The prior sigma of a state's log weight, and of its place."""
    longest_shift: float

    def solved(
        self,
        shape: Floats,
        variances: Floats,
        centres: Floats,
        targets: Floats,
        start: Point,
        *,
        steps: int,
        noise: float = 1.0,
        needed: Floats | None = None,
        settled: float = SETTLED,
    ) -> Point:
        """A chain stops once its evidence has settled, or cannot reach `needed`.

        `centres` [chain, state, 4] are the prior means of each state's place, and of its log weight
        over the process at some node; that node; and how far its two halves lie from its place.
        `targets` may hold only the first directions. A start with a positive total is first scaled
        to that total.
        """
        point = Point(*(x.copy() for x in start))
        needed = np.full(len(shape), -np.inf) if needed is None else needed
        extension = compiled.extension("engines.posterior._gauss_newton")
        if extension is None:
            going = np.flatnonzero(needed < np.inf)
            for step in range(steps if len(going) else 0):
                own = shape[going], variances[going], centres[going], targets[going]
                found = self._step(*own, Point(*(x[going] for x in point)), noise, not step)
                for whole, part in zip(point, found, strict=True):
                    whole[going] = part
                evidence, change, _ = found.progress.T
                hope = np.minimum(change, _HOPE) if step else _HOPE
                if not len(going := going[(change > settled) & (evidence + hope > needed[going])]):
                    break
            return point
        padded, (entries, _, rows) = self._packed[1].shape, self._packed[5].shape
        sizes = *shape.shape, *padded, rows, targets.shape[1], centres.shape[1], entries
        sizes += self.stride, steps
        numbers = noise, LONGEST_STEP, self.longest_shift, settled, _HOPE, _RIDGE
        given = shape.astype(np.float32, copy=False), variances, centres, targets, needed
        extension.solve(sizes, numbers, self._packed, [*map(np.ascontiguousarray, given)], point)
        return point

    def linearised(self, free: Floats, centres: Floats, point: Point) -> Linearised:
        """The model about a point, at which shape x exp(process) is `free`."""
        (density, rates), has = limited(free, self.limits), centres[:, :, :1] != ABSENT
        states, at = np.zeros((*point.places.shape, 2, len(self.columns))), has[:, :, 0]
        both = hermite(self.state_columns, halves(point.places[at], centres[at]))
        states[at] = (both[:, 0] + both[:, 1]) * np.exp(point.log_weights[at])[:, None, None] / 2
        ties = self.modes.T[centres[:, :, 2].astype(np.intp)] * has
        slopes = (rates @ self._by_mode).reshape(len(free), len(self.modes), -1)
        slopes += ties.swapaxes(1, 2) @ states[:, :, 0]
        own = point.log_weights - centres[:, :, 1] - (ties @ point.amplitudes[:, :, None])[:, :, 0]
        offsets = np.stack([own, point.places - centres[:, :, 0]], axis=2) * has
        return Linearised(
            density,
            rates,
            density @ self.columns.T + states[:, :, 0].sum(axis=1),
            np.hstack([slopes, states.reshape(len(free), -1, len(self.columns))]),
            np.c_[point.amplitudes, offsets.reshape(len(free), -1)],
            ties,
        )

    def spreads(self, variances: Floats, centres: Floats) -> Floats:
        """The prior sigma [chain, parameter]."""
        return np.c_[np.sqrt(variances), np.tile(self.state_spreads, centres.shape[:2])]

    @cached_property
    def _by_mode(self) -> Floats:
        """The slopes of a unit density; shape [node, mode x direction]."""
        return (self.modes.T[:, :, None] * self.columns.T[:, None]).reshape(len(self.seen), -1)

    def moved_states(self, point: Point, changes: Floats) -> tuple[Floats, Floats]:
        """The log weights and places after a step. The data are linear in a weight and a moment."""
        growth = np.maximum(1 + changes[:, :, 0], np.exp(-LONGEST_STEP))
        shifts = changes[:, :, 1] / np.maximum(growth, 1)
        places = point.places + np.clip(shifts, -self.longest_shift, self.longest_shift)
        places = np.where(shifts != 0, np.clip(places, 0, len(self.state_columns) - 1), places)
        return point.log_weights + np.log(growth), places

    def _step(
        self,
        shape: Floats,
        variances: Floats,
        centres: Floats,
        targets: Floats,
        point: Point,
        noise: float,
        is_first: bool,
    ) -> Point:
        """The evidence is that of the model which is linear about the step's start."""
        rows, (amplitudes, log_weights, places, progress) = targets.shape[1], point
        free = shape * (shape > 1e-30) * np.exp(np.minimum(amplitudes @ self.modes, 30))
        totals = free @ self.seen + 1e-200
        if is_first:
            factors = np.where((progress[:, 2] > 0) & free.any(axis=1), progress[:, 2] / totals, 1)
            amplitudes[:, 0] += np.log(factors)
            free, totals = free * factors[:, None], totals * factors
        model, spreads = self.linearised(free, centres, point), self.spreads(variances, centres)
        slopes = model.slopes[:, :, :rows]
        residual = targets - model.prediction[:, :rows] + (model.offsets[:, None] @ slopes)[:, 0]
        weighted = slopes * spreads[:, :, None] ** 2
        covariance = slopes.swapaxes(1, 2) @ weighted
        covariance += np.eye(rows) * (_RIDGE * covariance + noise**2)
        dual = np.linalg.solve(covariance, residual[:, :, None])
        evidence = -((residual[:, None] @ dual).ravel() + np.linalg.slogdet(covariance)[1]) / 2

        change, terms = model.split((weighted @ dual)[:, :, 0] - model.offsets)
        longest, moved = np.abs(change @ self.modes).max(axis=1), self.moved_states(point, terms)
        amplitudes += change * (LONGEST_STEP / np.maximum(longest, LONGEST_STEP))[:, None]
        of_step = np.c_[longest, moved[0] - log_weights, (moved[1] - places) / self.longest_shift]
        length = np.abs(of_step).max(axis=1) if is_first else np.abs(evidence - progress[:, 0])
        return Point(amplitudes, *moved, np.c_[evidence, length, totals])

    @cached_property
    def _packed(self) -> tuple[np.ndarray, ...]:
        count, rows = len(self.seen), (0, -len(self.columns) % 4)
        last_knot = count + -count % self.stride
        nodes = 0, last_knot // 16 * 16 + 16 - count
        columns = np.pad(self.columns.T, [nodes, (0, -len(self.columns) % 8)])
        modes = np.pad(self.modes.T, [nodes, (0, 0)], "edge")
        # Numbers below the range of single precision would slow the processor down.
        columns[np.abs(columns) < 1e-15] = 0
        return (
            *(np.ascontiguousarray(x, dtype=np.float32) for x in (columns, modes, modes.T)),
            np.pad(self.seen, nodes),
            np.ascontiguousarray(self.limits),
            np.pad(self.state_columns, [(0, 0), (0, 0), rows]),
            self.state_spreads,
        )
