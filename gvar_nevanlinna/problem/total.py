"""The total of a signed weight, which takes the place of positivity. See docs/signed.md."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Floats
from .design import Design
from .problem import Problem
from .solver import Solutions, best_fits, maxima

DEFAULT_FACTOR = 1.5
"""The factor on the least total. Larger covers more that cancels, and widens every error."""
# Of chi^2, that a total must gain to be e times as large. Less lets it grow to fit the noise.
_PRICE = 3.0
# Of chi^2, between the fits that are compared, and how far past one for each direction they go.
_STEP, _REACH = 1.0, 24.0
# In sigma, of the weight that may hide in the noise.
_HIDDEN = 2.0
# Of the total: the error with which the solver is given it. Smaller costs digits.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Total:
    """The sum of the sizes of all damped weights is at most `factor` times `least`."""

    least: float
    factor: float

    @property
    def most(self) -> float:
        return self.factor * self.least

    @property
    def error(self) -> float:
        return _TOLERANCE * self.most

    def as_datum(self, design: Design, targets: Floats) -> tuple[Floats, Floats]:
        """The matrix and targets with one more row. Opposite weights take up what is not used."""
        matrix = np.vstack([design.matrix, 1 / (design.lengths * self.error)])
        return matrix, np.c_[targets, np.full(len(targets), 1 / _TOLERANCE)]


def _hidden(problem: Problem) -> float:
    """The weight of a state at the highest energy that would not show in any single datum."""
    axis, whitener = problem.axis, problem.whitener
    highest = np.array([axis.hiding or axis.origin + axis.highest])
    used = whitener.any(axis=0)
    scales = np.linalg.norm(whitener[:, used], axis=0)
    sdev = np.linalg.norm(np.linalg.pinv(whitener[:, used] / scales), axis=1) / scales
    pulls = [np.abs(problem.towers[x].columns(highest)[used, 0]) / sdev for x in problem.sides()]
    return _HIDDEN / min(map(np.max, pulls))


def least_total(design: Design, target: Floats) -> float:
    """The least that fits, without shifts; and what the noise may hide.

    A smaller total always fits worse, so the fits are weighted by chi^2 and the price of a total.
    """
    has_states = design.sectors < 2 * len(design.problem.towers)
    matrix, costs = design.matrix[:, has_states], 1 / design.lengths[has_states]
    hidden = _hidden(design.problem)

    found = best_fits(matrix, target[None], Solutions.empty(len(matrix)))
    levels, totals = found.chi2[0] + np.arange(_STEP, len(matrix) + _REACH, _STEP), []
    for level in levels:
        found = maxima(matrix, target, -costs[None], level, found)
        totals.append(hidden + found.values(costs[None])[0])
    merits = levels + _PRICE * np.log(totals)
    return float(np.exp(np.average(np.log(totals), weights=np.exp((merits.min() - merits) / 2))))
