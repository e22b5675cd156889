"""The most probable process and weights of the states, and the evidence about them: (17).

`_gauss_newton.c` does the same, faster.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import compiled
from ..._support.types import Floats, Integers

LONGEST_STEP = 1.5
"""The longest step in the logarithm of the density. Longer ones overshoot."""
SETTLED = 0.3
"""A change of the log evidence, or a first step, that needs no further one."""
# Of the log evidence: what further steps may yet gain. Smaller refuses more good proposals.
_HOPE = 4.0
# Of the variances that the process and the states give, for the rounding of each.
_RIDGE, _STATE_RIDGE = 1e-12, 1e-14


class Point(NamedTuple):
    """The state of the fit, with one row for each chain."""

    amplitudes: Floats
    log_weights: Floats
    progress: Floats
    """The log evidence, its last change, and the total of the continuum that the data see."""


@dataclass(frozen=True)
class GaussNewton:
    columns: Floats
    """Shape [direction, node], for a unit of shape x exp(process)."""
    modes: Floats
    """Their number is a multiple of 16."""
    seen: Floats
    """What each node adds to the total."""
    state_columns: Floats
    """Shape [1 + node, direction]. The first is for a state that is absent."""
    state_covariances: Floats
    """Shape [1 + node, direction, direction], from its weight and its place in the cell."""
    state_variance: float

    def solved(
        self,
        shape: Floats,
        variances: Floats,
        nodes: Integers,
        targets: Floats,
        start: Point,
        *,
        steps: int,
        noise: float = 1.0,
        needed: Floats | None = None,
        settled: float = SETTLED,
    ) -> Point:
        """A chain stops once its evidence has settled, or cannot reach `needed`.

        `targets` may hold only the first directions. A start with a positive total is first scaled
        to that total.
        """
        point = Point(*(x.copy() for x in start))
        needed = np.full(len(shape), -np.inf) if needed is None else needed
        extension = compiled.extension("engines.posterior._gauss_newton")
        if extension is None:
            going = np.arange(len(shape))
            for step in range(steps):
                own = shape[going], variances[going], nodes[going], targets[going]
                found = self._step(*own, Point(*(x[going] for x in point)), noise, not step)
                for whole, part in zip(point, found, strict=True):
                    whole[going] = part
                evidence, change, _ = found.progress.T
                hope = np.minimum(change, _HOPE) if step else _HOPE
                if not len(going := going[(change > settled) & (evidence + hope > needed[going])]):
                    break
            return point
        (padded, rows), modes = self._packed[0].shape, len(self.modes)
        sizes = *shape.shape, padded, modes, rows, targets.shape[1], nodes.shape[1], steps
        numbers = noise, self.state_variance, LONGEST_STEP, settled, _HOPE, _RIDGE
        given = shape, variances, nodes.astype(np.int64), targets, needed
        extension.solve(sizes, numbers, self._packed, [*map(np.ascontiguousarray, given)], point)
        return point

    def _step(
        self,
        shape: Floats,
        variances: Floats,
        nodes: Integers,
        targets: Floats,
        point: Point,
        noise: float,
        is_first: bool,
    ) -> Point:
        """The evidence is that of the model which is linear about the step's start."""
        (count, rows), (amplitudes, log_weights, progress) = targets.shape, point
        density = shape * (shape > 1e-30) * np.exp(np.minimum(amplitudes @ self.modes, 30))
        totals = density @ self.seen + 1e-200
        if is_first:
            factors = np.where(
                (progress[:, 2] > 0) & density.any(axis=1), progress[:, 2] / totals, 1
            )
            amplitudes[:, 0] += np.log(factors)
            density, totals = density * factors[:, None], totals * factors
        slopes = (density[:, None] * self.columns[:rows]).reshape(count * rows, -1) @ self.modes.T
        slopes, weights = slopes.reshape(count, rows, -1), np.exp(log_weights)
        columns = self.state_columns[nodes, :rows] * weights[:, :, None]
        residual = targets - slopes[:, :, 0] + np.einsum("cdm,cm->cd", slopes, amplitudes)
        residual += np.einsum("cs,csd->cd", log_weights - 1, columns)
        weighted = slopes * variances[:, None]
        covariance = weighted @ slopes.transpose(0, 2, 1)
        covariance += np.eye(rows) * (_RIDGE * covariance + noise**2)
        covariance += np.einsum("cs,csde->cde", weights**2, self._ridged[nodes, :rows, :rows])
        dual = np.linalg.solve(covariance, residual[:, :, None])[:, :, 0]
        evidence = -(np.sum(residual * dual, axis=1) + np.linalg.slogdet(covariance)[1]) / 2

        change = np.einsum("cd,cdm->cm", dual, weighted) - amplitudes
        longest = np.abs(change @ self.modes).max(axis=1)
        amplitudes += change * (LONGEST_STEP / np.maximum(longest, LONGEST_STEP))[:, None]
        # The data are linear in the weights, so their step is taken in them.
        growth = 1 + self.state_variance * np.einsum("csd,cd->cs", columns, dual) - log_weights
        growth = np.log(np.maximum(growth, np.exp(-LONGEST_STEP))) * (nodes > 0)
        length = np.maximum(longest, np.abs(growth).max(axis=1))
        moved = length if is_first else np.abs(evidence - progress[:, 0])
        return Point(amplitudes, log_weights + growth, np.c_[evidence, moved, totals])

    @cached_property
    def _ridged(self) -> Floats:
        return self.state_covariances * (1 + _STATE_RIDGE * np.eye(len(self.columns)))

    @cached_property
    def _packed(self) -> tuple[np.ndarray, ...]:
        rows, nodes = (0, -len(self.columns) % 4), (0, -len(self.seen) % 16)
        columns = np.pad(self.columns.T, [nodes, rows])
        modes = np.pad(self.modes.T, [nodes, (0, 0)])
        # Numbers below the range of single precision would slow the processor down.
        columns[np.abs(columns) < 1e-15] = 0
        return (
            *(np.ascontiguousarray(x, dtype=np.float32) for x in (columns, modes, modes.T)),
            self.seen,
            np.pad(self.state_columns, [(0, 0), rows]),
            np.pad(self._ridged, [(0, 0), rows, rows]),
        )
