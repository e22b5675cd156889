"""The part of a spectrum that is known, and taken off the data. See docs/knowledge.md."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy import linalg

from .._support.types import Floats
from .cells import Cells

ORDERS = 5
"""The terms in the expansion of a state about its energy. Fewer miss what precise data see."""
OFFSETS, _CHANCES = hermite_e.hermegauss(ORDERS)
_STENCIL = hermite_e.hermevander(OFFSETS, ORDERS - 1) * (_CHANCES / _CHANCES.sum())[:, None]
_STENCIL /= np.sqrt([factorial(x) for x in range(ORDERS)])


@dataclass(frozen=True, eq=False)
class Levels:
    """Isolated states. Each is a few lines about a centre, with weights linear in its errors.

    Those errors are the coefficients of Hermite polynomials in (energy - centre) / width: first the
    error of the weight, then the weight times that ratio, and so on.
    """

    energies: Floats
    weights: Floats
    centres: Floats
    widths: Floats

    @cached_property
    def lines(self) -> Floats:
        return (self.centres[:, None] + self.widths[:, None] * OFFSETS).ravel()

    @cached_property
    def rates(self) -> Floats:
        """How each state's second error grows with a shift of its energy."""
        return self.weights / np.where(self.widths > 0, self.widths, np.inf)

    @cached_property
    def slopes(self) -> Floats:
        """How the weights of the lines follow the errors; shape [line, error]."""
        return np.kron(np.eye(len(self.energies)), _STENCIL)

    @cached_property
    def means(self) -> Floats:
        offsets = self.rates * (self.energies - self.centres)
        return self.slopes[:, ::ORDERS] @ self.weights + self.slopes[:, 1::ORDERS] @ offsets

    def shifts(self, errors: Floats) -> Floats:
        """The shifts [..., state] of the energies that errors [..., error] stand for."""
        return errors[..., 1::ORDERS] / np.where(self.rates != 0, self.rates, np.inf)

    def moved(self, errors: Floats) -> tuple[Floats, Floats]:
        """The energies and the weights that they stand for."""
        ends = self.lines[::ORDERS], self.lines[ORDERS - 1 :: ORDERS]
        energies = np.clip(self.energies + self.shifts(errors), *ends)
        return energies, self.weights + errors[..., ::ORDERS]


class Term(NamedTuple):
    """A value gains constant + through @ (whitened prediction) + slopes @ (unexplained errors)."""

    constant: Floats
    through: Floats
    slopes: Floats
    spread: Floats
    """The error that the last of these gives it."""
    roughness: Floats
    """What the nodes of any cells can miss of the constant."""


@dataclass(frozen=True, eq=False)
class KnownPart:
    """Any isolated states, and the lower limits of any cells.

    Once the states are off the data, their errors are part of the data's noise. So a spectrum's
    residual says something of them, and only the rest is unexplained.
    """

    levels: Levels
    cells: Cells | None
    damping: float
    whitened: Floats
    """The data without this part."""
    regression: Floats
    """The regression of the states' errors on those data; shape [error, whitened datum]."""
    unexplained: Floats
    """A root of the covariance that this leaves."""

    @cached_property
    def energies(self) -> Floats:
        return lines_of(self.levels, self.cells, self.damping)[0]

    @cached_property
    def _means(self) -> Floats:
        return lines_of(self.levels, self.cells, self.damping)[1]

    @cached_property
    def _slopes(self) -> Floats:
        return damped_slopes(self.levels, self.damping)

    @property
    def freedom(self) -> int:
        """The number of energies and weights that have an error."""
        sizes = np.abs(np.c_[self.regression, self.unexplained]).sum(axis=1)
        return int(np.count_nonzero(sizes[::ORDERS]) + np.count_nonzero(self.levels.widths))

    def errors(self, predictions: Floats) -> Floats:
        """The most likely ones, if the other weight gives those whitened data [..., datum]."""
        return (predictions - self.whitened) @ self.regression.T

    def weights(self, prediction: Floats) -> Floats:
        """The damped weights at its energies, if the other weight gives that prediction."""
        moved = self._slopes @ self.errors(prediction)
        return self._means + np.pad(moved, (0, len(self._means) - len(moved)))

    def of_states(self, kernels: Floats) -> Term:
        """The `term` of the states alone, without the lower limits."""
        return self.term(kernels * (np.arange(len(self.energies)) < len(self._slopes)))

    def term(self, kernels: Floats) -> Term:
        """What this part adds to the values of kernels [value, energy]."""
        slopes = kernels[:, : len(self._slopes)] @ self._slopes
        through = slopes @ self.regression
        spread = np.linalg.norm(slopes @ self.unexplained, axis=1)
        roughness: Floats = 0 * spread
        if self.cells is not None:
            roughness = self.cells.roughness(kernels[:, len(self._slopes) :])
        constant = kernels @ self._means - through @ self.whitened
        return Term(constant, through, slopes, spread, roughness)


def lines_of(levels: Levels, cells: Cells | None, damping: float) -> tuple[Floats, Floats]:
    """Energies and damped weights: the states' lines, then the nodes of the cells."""
    energies, weights = levels.lines, levels.means * np.exp(-damping * levels.lines)
    if cells is None:
        return energies, weights
    return np.r_[energies, cells.nodes.ravel()], np.r_[weights, cells.weights(cells.lower).ravel()]


def damped_slopes(levels: Levels, damping: float) -> Floats:
    return levels.slopes * np.exp(-damping * levels.lines)[:, None]


def whitened_rest(columns: Floats, explained: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
    """For data y and errors e = explained @ y + own @ u, with y and u of unit covariance.

    It gives the whitener of y - columns @ e, the regression of e on that, and a root of the rest.
    """
    errors = np.c_[explained, own]
    left, sizes, right = linalg.svd(
        np.eye(len(columns), errors.shape[1]) - columns @ errors, full_matrices=False
    )
    along = errors @ right.T
    return left / sizes @ left.T, along @ left.T, errors - along @ right
