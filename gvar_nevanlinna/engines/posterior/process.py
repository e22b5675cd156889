"""The process and the weights of the states, given the features: fitted, and drawn."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.types import Floats
from .gauss_newton import ABSENT, LONGEST_STEP, GaussNewton, Point, halves, knotted
from .grid_problem import lengths
from .hidden import Hidden
from .prior import IS_BOXED, PROCESS, THRESHOLD, TOWER, Prior
from .state_table import StateTable
from .states import without_tower

# The prior sigma of a state's log weight and of its u. With more freedom in u the chains mix
# faster, but their fits take more steps.
_STATE_SPREADS = np.array([0.8, 0.2])
# In u, of a state in one step; and in the last, linear one of a draw.
_LONGEST_SHIFT, _LAST_SHIFT = 0.2, 0.05
# In u, between the knots of the fitted modes. Closer ones are slower.
_KNOTS = 0.135
# Of a draw: quick steps, and then exact ones. A few that are left unsolved are given up.
_STEPS, _EXACT_STEPS = 30, 6


class Model(NamedTuple):
    """What follows from the features, with one row for each chain. A fit takes the first three."""

    shape: Floats
    variances: Floats
    centres: Floats
    beginning: Floats
    opening: Floats
    """The threshold's factor."""


class Draws(NamedTuple):
    density: Floats
    """Shape [draw, node]."""
    weights: Floats
    """The weights of the isolated states, spread over the nodes about each."""
    states: Floats
    """The energy and the weight of each: [draw, state, 2]."""
    threshold: Floats
    start: Floats
    """Where the continuum begins. Levels can take its place above the threshold."""
    is_solved: NDArray[np.bool_]
    has_levels: NDArray[np.bool_]
    log_weight: Floats

    @classmethod
    def joined(cls, parts: Iterable["Draws"]) -> "Draws":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Process:
    prior: Prior

    @cached_property
    def _hidden(self) -> Hidden:
        return Hidden(self.prior)

    @cached_property
    def _modes(self) -> Floats:
        return knotted(self.prior.modes[: self.prior.fitted], self._stride)

    @cached_property
    def _stride(self) -> int:
        return round(_KNOTS / self.prior.problem.grid.step)

    @cached_property
    def _level(self) -> Floats:
        """The density about which the process varies, at the data's size."""
        problem, trend = self.prior.problem, self.prior.trend
        size = np.linalg.norm(problem.continuum @ (trend * problem.grid.is_above))
        return trend * problem.signal / size

    @cached_property
    def _table(self) -> StateTable:
        return StateTable.of(
            self.prior.problem.grid, self._level * self.prior.features.level_spacing
        )

    @cached_property
    def solver(self) -> GaussNewton:
        problem, table = self.prior.problem, self._table
        columns = problem.continuum * self._level
        sizes = lengths(columns)
        return GaussNewton(
            columns,
            self._modes,
            self._stride,
            np.minimum(sizes, sizes[problem.grid.is_above].max()),
            np.maximum(problem.limits / self._level, np.array([[0], [1e-30]])),
            table.weights @ problem.states.T,
            _STATE_SPREADS / table.spacing ** np.arange(2),
            _LONGEST_SHIFT / table.spacing,
        )

    def centres(self, states: Floats) -> Floats:
        """The priors of `Prior.states`, as `GaussNewton` takes them."""
        u, nodes = states[:, :, 0], self.prior.problem.grid.u
        centres = np.empty((*u.shape, 4))
        is_absent = np.isinf(u)
        centres[:, :, 0] = np.where(is_absent, ABSENT, self._table.place(u))
        centres[:, :, 1] = np.where(is_absent, 0, states[:, :, 1])
        centres[:, :, 2] = nodes[:-1].searchsorted(u)
        centres[:, :, 3] = np.where(is_absent, 0, states[:, :, 2] / self._table.spacing)
        return centres

    def are_allowed(self, places: Floats, centres: Floats) -> Any:
        """For each chain: that no fit has moved a state to where the density has an upper limit."""
        if not self.prior.has_ceiling:
            return True
        is_allowed = self.prior.problem.allows_states(self._table.u(halves(places, centres)))
        return np.all(is_allowed.all(axis=2) | (centres[:, :, 0] == ABSENT), axis=1)

    def draws(
        self,
        numbers: Floats,
        has: NDArray[np.bool_],
        model: Model,
        best: Point,
        log_weights: Floats,
        rng: np.random.Generator,
    ) -> Draws:
        """Draw once from each chain: a fit with its prior and the data shifted at random.

        `numbers` [chain, slot, number] are those of its features, and `has` says which it has.
        """
        prior, problem, hidden, count = self.prior, self.prior.problem, self._hidden, len(numbers)
        variances = prior.variances(numbers[:, PROCESS], len(prior.modes))
        shape, centres = model.shape.astype(float), model.centres.copy()
        means = np.sqrt(variances) * rng.normal(size=variances.shape)
        variances, faint = variances[:, : prior.fitted], hidden.faint(count, rng)
        shape *= np.exp(
            (process := means @ prior.modes) + hidden.fine_structure(best.amplitudes, rng)
        )
        targets = problem.target + rng.normal(size=(count, len(problem.target)))
        targets -= faint @ problem.continuum.T
        is_state, spreads = centres[:, :, 0] != ABSENT, self.solver.state_spreads
        shifted = rng.normal(size=(is_state.sum(), 4)) * [spreads[1], spreads[0], 0, 0]
        shifted += centres[is_state]
        shifted[:, 0] = np.clip(shifted[:, 0], 0, len(self._table.weights) - 1)
        shifted[:, 1] += process[np.nonzero(is_state)[0], shifted[:, 2].astype(np.intp)]
        centres[is_state], given = shifted, (shape, variances, centres, targets)
        start = best._replace(
            amplitudes=best.amplitudes - means[:, : prior.fitted], progress=0 * best.progress
        )
        point = self.solver.solved(*given, start, steps=_STEPS, settled=0.03)
        density, terms, places, is_solved = self._exact(given, point)

        is_solved &= self.are_allowed(places, centres)
        places, grid = halves(places, centres), problem.grid
        states, weights = self._table.states(grid, places, terms, is_state)
        density *= self._level
        starts = grid.onset + grid.scale * model.beginning[:, 0]
        # A tower counts as levels, and for the limit as the density of a large volume.
        towers = np.flatnonzero(has[:, TOWER] & (model.beginning[:, IS_BOXED] > 0))
        counts = prior.features.levels_below(numbers[towers, TOWER])[0]
        even = without_tower(grid, density[towers], counts, starts[towers]).clip(*problem.limits)
        weights[towers] += (density[towers] - even) @ grid.as_weights
        density[towers] = even
        return Draws(
            density + faint,
            weights,
            states,
            grid.onset + grid.scale * prior.features.threshold_x(numbers[:, THRESHOLD, 0]),
            starts,
            is_solved,
            centres[:, 0, 0] != ABSENT,
            log_weights,
        )

    def _exact(
        self, given: tuple[Floats, ...], point: Point
    ) -> tuple[Floats, Floats, Floats, NDArray[np.bool_]]:
        """The densities, the terms and the places of the states, and which of them fit.

        The last step is taken linearly, so it fits exactly if it is short. Only the first one heeds
        the prior. Later ones aim at the data that it gave, since close states could swing forever.
        """
        solver, going = self.solver, np.arange(len(point.places))
        densities, terms = np.empty_like(given[0]), np.empty((*point.places.shape, 2))
        places, aims = point.places.copy(), given[3].copy()
        for step in range(_EXACT_STEPS):
            shape, variances, centres = (x[going] for x in given[:3])
            own = Point(*(x[going] for x in point))
            free = shape * np.exp(np.minimum(own.amplitudes @ self._modes, 30))
            model, spreads = (
                solver.linearised(free, centres, own),
                solver.spreads(variances, centres),
            )
            (density, rates, prediction, slopes, offsets, _), is_first = model, not step
            whole, left = _step(slopes, spreads, aims[going] - prediction, offsets * is_first)
            change, of_states = model.split(whole)
            aims[going] -= left * is_first
            fields, linear = change @ self._modes, np.add(of_states, [1, 0])
            densities[going] = np.clip(density + rates * np.clip(fields, -1 / 2, 1), *solver.limits)
            bounded = linear.copy()
            bounded[:, :, 0] = np.maximum(linear[:, :, 0], np.exp(-LONGEST_STEP))
            furthest = bounded[:, :, 0] * _LAST_SHIFT / self._table.spacing
            bounded[:, :, 1] = np.clip(linear[:, :, 1], -furthest, furthest)
            terms[going], places[going] = np.exp(own.log_weights)[:, :, None] * bounded, own.places
            misfit = (densities[going] - density - rates * fields) @ solver.columns.T
            misfit += (
                (bounded - linear).reshape(len(going), 1, -1) @ slopes[:, len(self._modes) :]
            )[:, 0]
            longest = np.maximum(np.abs(fields).max(axis=1, keepdims=True), LONGEST_STEP)
            point.amplitudes[going] += change * LONGEST_STEP / longest
            point.log_weights[going], point.places[going] = solver.moved_states(own, of_states)
            if not len(going := going[np.linalg.norm(misfit, axis=1) > 1]):
                break
        return densities, terms, places, ~np.isin(np.arange(len(places)), going)

    def resolution(self, density: Floats) -> Floats:
        """The resolution at each node, from the longest ripple that a fit mostly loses."""
        problem, modes = self.prior.problem, self.prior.modes
        grid, columns = problem.grid, problem.continuum * density
        scaled = np.sqrt(self.prior.variances(np.full((1, 2), 0.5), len(modes))).T * modes
        left, sizes, right = np.linalg.svd(columns @ scaled.T, full_matrices=False)
        waves = np.geomspace(1 / problem.highest, 20 / grid.scale, 120)
        ripples = np.exp(1j * np.outer(grid.energies, waves))
        fitted = scaled.T @ right.T * (sizes / (1 + sizes**2)) @ (left.T @ columns @ ripples)
        kept = (fitted / ripples).real
        lost = np.argmax(np.c_[kept[:, :-1] < 0.5, np.ones(len(kept), dtype=bool)], axis=1)
        return np.sqrt(2 * np.log(2)) / waves[lost]


def _step(
    slopes: Floats, spreads: Floats, residual: Floats, offsets: Floats
) -> tuple[Floats, Floats]:
    """A step of Gauss and Newton that does not square the design; and the residual after it."""
    (count, rows), scaled = residual.shape, slopes * spreads[:, :, None]
    noise = np.broadcast_to(np.eye(rows), (count, rows, rows))
    inverse = np.linalg.inv(np.linalg.qr(np.hstack([scaled, noise]), mode="r"))
    whitened = ((residual[:, None] + offsets[:, None] @ slopes) @ inverse).swapaxes(1, 2)
    return spreads * (scaled @ inverse @ whitened)[:, :, 0] - offsets, (inverse @ whitened)[:, :, 0]
