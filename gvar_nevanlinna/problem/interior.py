"""The two problems of `solver` for a large matrix, by a primal-dual interior-point method.

The active set turns the vector of each state by ever shorter chords, which takes thousands of steps
for five operators. Newton's method (the HKM direction, with Mehrotra's corrector) takes ten on

    S = A^T (A X - y) - multiplier gain,    X S = mu -> 0,    X and S positive at each energy.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._support.types import Floats
from . import blocks
from .operators import entries, pair_count

# With fewer, the active set is the quicker.
FEWEST_OPERATORS = 3
# The sum of X S from which each problem starts. Lower ones jam; higher ones take more steps.
_STARTING_GAP = 30.0
# What an extreme may miss: of its distance from the start, and of chi^2. Half costs about a step.
_OF_DISTANCE, _OF_CHI2 = 0.03, 0.25
# Of the way to the boundary. Longer steps jam.
_STEP = 0.9
# Twice what a problem needs, unless rounding stops it.
_MOST_STEPS = 80
# Above the number of functions of the energy that float64 tells apart in any data.
_MOST_FUNCTIONS = 128
# How well the data are taken to fix what they do not see. It only damps the steps.
_FAINTEST = 1e-6

Point = tuple[Floats, Floats]


class Interior:
    """For a matrix [direction, pair x energy]. Each method gives None if it does not converge."""

    def __init__(self, matrix: Floats, operators: int, target: Floats) -> None:
        pairs, rows = pair_count(operators), len(matrix)
        self._operators, self._target, self._energies = operators, target, matrix.shape[1] // pairs
        # Copies of the last energy fill up the last four.
        self._padded = np.minimum(np.arange(-(-self._energies // 4) * 4), self._energies - 1)
        columns = matrix.reshape(rows * pairs, -1)[:, self._padded]
        # Every pair has the same few functions of the energy. Newton's system is solved for their
        # integrals, in which it is the sum of a fixed covariance and one short product.
        sketch = np.random.default_rng(0).normal(size=(_MOST_FUNCTIONS, len(columns))) @ columns
        _, sizes, functions = np.linalg.svd(sketch, full_matrices=False)
        self._functions = functions[sizes > 1e-12 * sizes[0]]
        count = len(self._functions)
        self._mixing = (columns @ self._functions.T).reshape(rows, pairs * count)
        left, sizes, right = np.linalg.svd(self._mixing)
        seen = np.count_nonzero(sizes > _FAINTEST)
        errors = right.T / np.r_[sizes[:seen], np.full(len(right) - seen, _FAINTEST)]
        self._covariance, self._unmixing = errors @ errors.T, errors[:, :seen] @ left.T[:seen]
        self._products = np.prod(self._functions[np.array(np.triu_indices(count))], axis=0).T.copy()
        of_pairs, of_functions = (entries(np.arange(pair_count(x))) for x in (pairs, count))
        places = of_pairs[:, None, :, None] * pair_count(count) + of_functions[:, None]
        self._places = places.reshape(pairs * count, -1)
        self._upper, self._pair_of = np.triu_indices(operators), entries(np.arange(pairs))
        self._halves = (1 + np.eye(operators)[..., None]) / 2

    def best_fit(self, target: Floats, tolerance: float) -> Floats | None:
        """Amounts whose chi^2 is within `tolerance` of the least."""
        return self._amounts(self._start and self._solve(*self._start, target, tolerance))

    def maximum(self, gain: Floats, limit: float) -> Floats | None:
        """Amounts with the greatest gain at a chi^2 up to `limit`."""
        if not gain.any():
            return None
        pull = self._form(gain.reshape(-1, self._energies)[:, self._padded] / np.abs(gain).max())
        return self._amounts(self._start and self._solve(*self._start, self._target, limit, pull))

    @cached_property
    def _start(self) -> Point | None:
        signal, count = max(float(np.linalg.norm(self._target)), 1.0), len(self._padded)
        unit = np.eye(self._operators)[..., None].repeat(count, axis=2)
        return self._solve(unit * signal / count, unit * signal, self._target, None)

    def _amounts(self, point: Point | None) -> Floats | None:
        if point is None:
            return None
        return np.add.reduceat(point[0][self._upper], np.arange(self._energies), axis=1).ravel()

    def _integrals(self, x: Floats) -> Floats:
        return (x[self._upper] @ self._functions.T).ravel()

    def _form(self, slopes: Floats) -> Floats:
        return slopes[self._pair_of] * self._halves

    def _solve(
        self, x: Floats, s: Floats, target: Floats, goal: float | None, pull: Floats | None = None
    ) -> Point | None:
        """`goal` is the limit on chi^2 for a pull; else the gap, or None for the starting point."""
        start, multiplier, unmet, order = x, 0.0, 1.0, x[0].size
        least_gap, gap = _STARTING_GAP * (goal is None), np.vdot(x, s)
        residual = self._mixing @ self._integrals(x) - target
        for _ in range(_MOST_STEPS):
            inverse = blocks.inverse(s)
            if (root := self._factor(x, inverse)) is None:
                return None
            misfit = self._unmixing @ residual
            if pull is not None and goal is not None:
                turn = lapack.dpotrs(root, self._integrals(blocks.product(x, pull, inverse)), 1)[0]
                room = goal - np.sum((residual - self._mixing @ misfit) ** 2)
            aim, next_gap, next_tilt = 0 * x, 0.0, multiplier
            for is_corrector in (False, True):
                slopes = lapack.dpotrs(root, self._integrals(aim) + misfit, 1)[0]
                ds = -s
                if pull is not None:
                    line = np.array([slopes, turn]) @ self._unmixing
                    next_tilt = _next_tilt(multiplier or next_tilt, line, room + next_gap / 2)
                    slopes, ds = slopes + next_tilt * turn, ds - next_tilt * pull
                ds += self._form(slopes.reshape(-1, len(self._functions)) @ self._functions)
                dx = aim - x - blocks.product(x, ds, inverse)
                primal = _STEP * blocks.longest_step(x, dx, 1 / _STEP)
                dual = _STEP * blocks.longest_step(s, ds, 1 / _STEP)
                if not is_corrector:
                    step = min(primal, dual)
                    fall = min(float(np.vdot(x + step * dx, s + step * ds) / gap), 1)
                    next_gap = max(gap * fall**2, least_gap)
                    bend = blocks.product(dx, ds, inverse) * step * (next_gap > least_gap)
                    aim = next_gap / order * inverse - bend
            x = x + primal * dx
            s = s + dual * ds
            multiplier = multiplier + dual * (next_tilt - multiplier)
            residual = self._mixing @ self._integrals(x) - target
            gap, unmet = np.vdot(x, s), unmet * (1 - min(primal, dual))
            if goal is None:
                is_done = next_gap == least_gap and unmet < 1e-9
            elif pull is None:
                is_done = 2 * gap < goal
            else:
                # Twice the multiplier is what a unit of the quantity is worth in chi^2.
                distance = multiplier * abs(np.vdot(pull, x - start))
                excess = residual @ residual - goal
                is_done = excess < _OF_CHI2 and gap + max(-excess, 0) / 2 < _OF_DISTANCE * distance
            if is_done and unmet < _OF_DISTANCE:
                return x, s
        return None

    def _factor(self, x: Floats, inverse: Floats) -> Floats | None:
        system = (blocks.kronecker(x, inverse) @ self._products).take(self._places)
        system += self._covariance
        system.ravel()[:: len(system) + 1] *= 1 + 1e-14  # against rounding, in precise data
        root, failure = lapack.dpotrf(system.T, 1, 0, 1)
        return None if failure else root


def _next_tilt(multiplier: float, line: Floats, limit: float) -> float:
    """Towards that at which the residual line[0] + multiplier line[1] has that chi^2.

    Whole steps would swing, as the line holds only near the present multiplier.
    """
    (chi2, cross), (_, square) = (line @ line.T).tolist()
    found = max((max(cross**2 - square * (chi2 - limit), 0) ** 0.5 - cross) / (square + 1e-300), 0)
    return multiplier * min(max((found / multiplier) ** 0.7, 1 / 2), 3) if multiplier else found
