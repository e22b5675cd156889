"""The process and the weights of the states, given the features: fitted, and drawn."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.types import Floats, Integers
from .gauss_newton import LONGEST_STEP, GaussNewton, Point
from .grid_problem import lengths
from .hidden import Hidden
from .prior import FITTED_MODES, PROCESS, THRESHOLD, Prior

# Of a state's log weight: its mean, from one that alone has the size of the data; and its spread.
_LOG_WEIGHT, _LOG_WEIGHT_SPREAD = -2.0, 2.5
# In cells. A state is the sum of itself and of small amounts of its moves to these places.
_SHIFTS, _SHIFT_SPREAD = np.array([-0.75, -0.5, -0.25, 0.25, 0.5, 0.75]), 0.4
# Nodes that interpolate it there. Fewer would show in data of seven digits.
_STENCIL = 9
# Of a draw: quick steps, and then exact ones. A few that are left unsolved are given up.
_STEPS, _EXACT_STEPS = 30, 6


class Draws(NamedTuple):
    density: Floats
    """Shape [draw, node]."""
    weights: Floats
    """The weights of the isolated states, spread over the nodes about each."""
    states: Floats
    """The energy and the weight of each: [draw, state, 2]."""
    threshold: Floats
    is_solved: NDArray[np.bool_]

    @classmethod
    def joined(cls, parts: Iterable["Draws"]) -> "Draws":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class _Correction(NamedTuple):
    amplitudes: Floats
    terms: Floats
    """The relative change of each state's weight, and its shifts; [draw, state, term]."""


@dataclass(frozen=True)
class Process:
    prior: Prior

    @cached_property
    def _hidden(self) -> Hidden:
        return Hidden(self.prior)

    @cached_property
    def _modes(self) -> Floats:
        return self.prior.modes[:FITTED_MODES]

    @cached_property
    def _signal(self) -> float:
        return max(float(np.linalg.norm(self.prior.problem.target)), 1)

    @cached_property
    def _level(self) -> Floats:
        """The density about which the process varies. It rises slowly, and has the data's size."""
        problem, trend = self.prior.problem, np.exp(0.3 * self.prior.log_energy)
        size = np.linalg.norm(problem.continuum @ (trend * problem.grid.is_above))
        return trend * self._signal / size

    @cached_property
    def _spreads(self) -> Floats:
        """A state as weights on nodes [1 + its node, term, node]: itself, and then its shifts."""
        problem = self.prior.problem
        energies, count = problem.grid.energies, len(problem.grid.energies)
        first = np.clip(np.arange(count) - _STENCIL // 2, 0, count - _STENCIL)
        near = first[:, None] + np.arange(_STENCIL)
        at = np.clip(energies[:, None] + _SHIFTS * problem.grid.cells[:, None], *energies[[0, -1]])
        others = ~np.eye(_STENCIL, dtype=bool)
        gaps = np.where(others, energies[near][:, :, None] - energies[near][:, None], 1)
        offsets = at[:, :, None, None] - energies[near][:, None, None]
        lagrange = np.prod(np.where(others, offsets / gaps[:, None], 1), axis=-1)
        spreads = np.zeros((1 + count, 1 + len(_SHIFTS), count))
        np.put_along_axis(spreads[1:, 1:], near[:, None], lagrange, axis=2)
        spreads[1:, 0] = np.eye(count)
        spreads[1:, 1:] -= spreads[1:, :1]
        # Bosonic data do not see a state at zero energy, only its shifts.
        sizes = lengths(problem.states)
        sizes = np.where(problem.states.any(axis=0), sizes, sizes[near].max(axis=1))
        spreads[1:] *= (np.exp(_LOG_WEIGHT) * self._signal / sizes)[:, None, None]
        return spreads

    @cached_property
    def _state_columns(self) -> Floats:
        """Shape [1 + node, term, direction]."""
        return self._spreads @ self.prior.problem.states.T

    @cached_property
    def _term_spreads(self) -> Floats:
        return np.r_[_LOG_WEIGHT_SPREAD, np.full(len(_SHIFTS), _SHIFT_SPREAD)]

    @cached_property
    def solver(self) -> GaussNewton:
        problem, states = self.prior.problem, self._state_columns * self._term_spreads[:, None]
        columns = problem.continuum * self._level
        sizes = lengths(columns)
        return GaussNewton(
            columns,
            self._modes,
            np.minimum(sizes, sizes[problem.grid.is_above].max()),
            self._state_columns[:, 0],
            states.transpose(0, 2, 1) @ states,
            _LOG_WEIGHT_SPREAD**2,
        )

    def draws(
        self, shape: Floats, numbers: Floats, nodes: Integers, best: Point, rng: np.random.Generator
    ) -> Draws:
        """Draw once from each chain: a fit with its prior and the data shifted at random."""
        prior, problem, hidden, count = self.prior, self.prior.problem, self._hidden, len(shape)
        variances = prior.variances(numbers[:, PROCESS], len(prior.modes))
        field = np.exp(np.clip(best.amplitudes @ self._modes, -30, 30)) * self._level
        fitted, threshold = shape * field, prior.features.threshold(numbers[:, THRESHOLD])
        variances += hidden.bands(fitted)
        centres = np.sqrt(variances) * rng.normal(size=variances.shape)
        variances, faint = variances[:, :FITTED_MODES], hidden.faint(count, rng)
        shape = shape + hidden.peaks(fitted, threshold, variances, rng) / field
        shape *= np.exp(centres @ prior.modes + hidden.fine_structure(best.amplitudes, rng))
        targets = problem.target + rng.normal(size=(count, len(problem.target)))
        targets -= faint @ problem.continuum.T
        start = Point(
            best.amplitudes - centres[:, :FITTED_MODES], best.log_weights, 0 * best.progress
        )
        amplitudes, log_weights, _ = self.solver.solved(
            shape, variances, nodes, targets, start, steps=_STEPS, settled=0.01
        )
        shifts = rng.normal(size=(*nodes.shape, len(_SHIFTS))) * _SHIFT_SPREAD

        densities, terms = np.empty_like(shape), np.empty((*nodes.shape, 1 + len(_SHIFTS)))
        going = np.arange(count)
        for _ in range(_EXACT_STEPS):
            density = shape[going] * np.exp(np.minimum(amplitudes[going] @ self._modes, 30))
            given = (x[going] for x in (variances, nodes, targets, amplitudes, log_weights, shifts))
            change = self._correction(density, *given)
            # The step is taken linearly, so it fits exactly if the density stays positive.
            fields, growth = change.amplitudes @ self._modes, 1 + change.terms[:, :, :1]
            bounded = np.clip(fields, -1 / 2, 1)
            densities[going] = density * (1 + bounded) * self._level
            growth = np.maximum(growth, np.exp(-LONGEST_STEP))
            terms[going] = (
                np.exp(log_weights[going, :, None]) * np.c_[growth, change.terms[:, :, 1:]]
            )
            is_off = (
                np.linalg.norm(density * (bounded - fields) @ self.solver.columns.T, axis=1) > 1
            )
            is_off |= np.any(
                (growth[:, :, 0] > 1 + change.terms[:, :, 0]) & (nodes[going] > 0), axis=1
            )
            longest = np.abs(fields).max(axis=1, keepdims=True)
            amplitudes[going] += (
                change.amplitudes * LONGEST_STEP / np.maximum(longest, LONGEST_STEP)
            )
            log_weights[going] += np.log(growth[:, :, 0])
            if not len(going := going[is_off]):
                break

        each, has = np.zeros((*nodes.shape, len(self._level))), nodes > 0
        each[has] = (terms[has][:, None] @ self._spreads[nodes[has]])[:, 0]
        totals, grid = each.sum(axis=2), problem.grid
        return Draws(
            densities + faint,
            each.sum(axis=1),
            np.stack([each @ grid.energies / (totals + ~has), totals], axis=2),
            grid.onset + grid.scale * prior.features.threshold_x(numbers[:, THRESHOLD, 0]),
            ~np.isin(np.arange(count), going),
        )

    def _correction(self, density: Floats, *given: Any) -> _Correction:
        """A step of Gauss and Newton in double precision, which does not square the design."""
        variances, nodes, targets, amplitudes, log_weights, shifts = given
        count, rows = targets.shape
        slopes = (density[:, None] * self.solver.columns).reshape(count * rows, -1) @ self._modes.T
        slopes = slopes.reshape(count, rows, -1).transpose(0, 2, 1)
        columns = self._state_columns[nodes] * np.exp(log_weights)[:, :, None, None]
        residual = targets - slopes[:, 0] - columns[:, :, 0].sum(axis=1)
        slopes = np.concatenate([slopes, columns.reshape(count, -1, rows)], axis=1)
        change = np.c_[-amplitudes, np.c_[-log_weights[:, :, None], shifts].reshape(count, -1)]
        residual -= (change[:, None] @ slopes)[:, 0]
        spreads = np.c_[np.sqrt(variances), np.tile(self._term_spreads, (count, nodes.shape[1]))]
        noise = np.broadcast_to(np.eye(rows), (count, rows, rows))
        axes, root = np.linalg.qr(np.concatenate([slopes * spreads[:, :, None], noise], axis=1))
        least = axes @ np.linalg.solve(root.transpose(0, 2, 1), residual[:, :, None])
        change += spreads * least[:, :-rows, 0]
        return _Correction(
            change[:, :FITTED_MODES], change[:, FITTED_MODES:].reshape(*nodes.shape, -1)
        )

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
