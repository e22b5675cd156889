"""The best positive spectrum for the data, for resampled data, and at the limits of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._support.types import Floats, Integers
from .design import Design, informative_directions
from .functional import Functional
from .interior import FEWEST_OPERATORS, Interior
from .known_part import KnownPart
from .operators import Weight
from .placement import Placement, in_sectors
from .problem import Problem
from .solver import Solutions, best_fits, maxima, maxima_with_noise
from .spectra import Spectra
from .total import Total, least_total

# More place the grid for more of the samples' states, and enlarge it. A large matrix has many.
_PILOTS, _PILOTS_OF_MATRIX = 8, 1
# Of chi^2 over its least value. It defines the allowed spectra, and is not tuned.
ALLOWED_RISE = 4.0
# What a sample of a large matrix may miss of its least chi^2, which is some tens above the mean's.
_SAMPLE_TOLERANCE = 1.0
# Of an interior solution, which is nowhere quite zero. The recursion takes their square in time.
_MOST_STATES = 64


@dataclass(frozen=True)
class PositiveFit:
    """The amounts x >= 0 with the least |design x - target|^2, and those within reach of it.

    The grid is refined for the mean, and for data within its errors.
    """

    design: Design
    rotation: Floats
    """It takes the whitened data to the informative directions, in which `design` lives."""
    target: Floats
    best: Solutions
    chi2: float
    total: Total | None = None
    """The limit on the total, if the weight is signed."""

    @classmethod
    def of(cls, problem: Problem, pilots: int = _PILOTS) -> "PositiveFit":
        whitened = (whitener := problem.whitener) @ problem.mean
        rotation = informative_directions(problem, float(np.linalg.norm(whitened)))
        target = rotation @ whitened
        unexplained = whitened - rotation.T @ target
        design, rest = Design.coarse(problem, rotation @ whitener), float(unexplained @ unexplained)
        if problem.signed:
            # Weights of both signs make up a state between the energies, so no grid is too coarse.
            total = Total(least_total(design, target), problem.signed)
            return cls(design, rotation, target, Solutions.empty(0), rest).within(total)
        if problem.operators >= FEWEST_OPERATORS:
            pilots = min(pilots, _PILOTS_OF_MATRIX)
        # These copies only place the grid, so they do not follow the caller's seed.
        copies = np.random.default_rng(0).normal(size=(pilots, len(whitened))) @ rotation.T
        design, solutions = design.refined(np.vstack([target, target + copies]))
        return cls(design, rotation, target, solutions[:1], float(solutions.chi2[0]) + rest)

    def within(self, total: Total) -> "PositiveFit":
        """The fit of a signed weight with that total."""
        matrix, target = total.as_datum(self.design, self.target[None])
        best = best_fits(matrix, target, Solutions.empty(len(matrix)))
        chi2 = float(self.chi2 - self.best.chi2[0] + best.chi2[0])
        return replace(self, best=best, chi2=chi2, total=total)

    @cached_property
    def solved(self) -> tuple[Floats, Floats]:
        """The matrix and the target, as the solver gets them."""
        if self.total is None:
            return self.design.matrix, self.target
        matrix, targets = self.total.as_datum(self.design, self.target[None])
        return matrix, targets[0]

    @cached_property
    def best_amounts(self) -> Floats:
        """The best fit's amount of every column."""
        return self.best.dense(self.design.matrix.shape[1])[0]

    @cached_property
    def interior(self) -> Interior | None:
        return self.design.interior(self.target)

    @property
    def problem(self) -> Problem:
        return self.design.problem

    @property
    def known(self) -> KnownPart | None:
        return self.problem.known

    @cached_property
    def _placements(self) -> dict[tuple[int, bool], Placement]:
        return {}

    def placement(self, weight: Weight | None = None) -> Placement:
        weight = weight or self.problem.weight
        if (key := (weight.tower, weight.is_whole)) not in self._placements:
            self._placements[key] = Placement.of(self.design, weight)
        return self._placements[key]

    def grid(self, weight: Weight | None = None) -> Floats:
        return self.placement(weight).energies

    def resolving(self, energies: Floats, weight: Weight | None = None) -> "PositiveFit":
        """The same fit on a grid that also has these energies of that weight."""
        return self.extended(*in_sectors(self.problem, energies, weight))[0]

    def extended(self, energies: Floats, sectors: Integers) -> tuple["PositiveFit", Integers]:
        """The same fit with more energies in those sectors; and where the old ones went."""
        design, moved = self.design.extended(energies, sectors)
        if design is self.design:
            return self, moved
        return replace(self, design=design, best=self.best.moved(moved)), moved

    def prediction(self) -> Floats:
        """The data that the best spectrum gives."""
        design, problem = self.design, self.problem
        weights = self.best_amounts.reshape(problem.pairs, -1) / design.lengths
        used = [weights.any(axis=0) & (design.sectors == i) for i in range(len(problem.sectors))]
        terms = [
            np.tensordot(problem.expanded(sector.columns(design.energies[x])), weights[:, x])
            for sector, x in zip(problem.sectors, used, strict=True)
        ]
        return np.sum(terms, axis=0)

    def resampled(self, draws: Floats) -> Floats:
        """Amounts that fit the mean plus each draw, which is in the informative directions."""
        matrix = self.design.matrix
        targets: Floats = self.target + draws
        if self.total is not None:  # with more than the least, a sample would fit its noise
            matrix, targets = Total(self.total.least, 1.0).as_datum(self.design, targets)
        return self._amounts(
            lambda interior: [interior.best_fit(x, _SAMPLE_TOLERANCE) for x in targets],
            lambda rows: best_fits(matrix, targets[rows], self.best, self.design.caps),
        )

    def extremes(self, gains: Floats, rise: float = ALLOWED_RISE) -> Floats:
        """For each gain, the amounts of the allowed spectrum that makes it greatest."""
        limit = self.best.chi2[0] + rise
        return self._amounts(
            lambda interior: [interior.maximum(gain, limit) for gain in gains],
            lambda rows: self.greatest(gains[rows], rise=rise),
        )

    def ranges(self, gains: Floats, rise: float = ALLOWED_RISE) -> Floats:
        """The least and the greatest of each gain over the allowed spectra; shape [2, gain]."""
        return np.array([np.sum(self.extremes(x * gains, rise) * gains, axis=1) for x in (-1, 1)])

    def widths(
        self, question: Functional, weight: Weight | None = None, rise: float = ALLOWED_RISE
    ) -> Floats:
        """The width of the range that spectra within `rise` of the least chi^2 give each row."""
        gains = self.gains(question.values(self.grid(weight)), weight)
        if self.known is None:
            return np.ptp(self.ranges(gains, rise), axis=0) + 1e-300
        term = self.known.term(question.values(self.known.energies))
        ranges = self.ranges(gains + self.gains_through(term.through), rise)
        return np.hypot(np.ptp(ranges, axis=0), 2 * rise**0.5 * term.spread) + 1e-300

    def _amounts(
        self,
        by_interior: Callable[[Interior], list[Floats | None]],
        by_active_set: Callable[[Any], Solutions],
    ) -> Floats:
        """Shape [problem, column]. The active set takes over what has not converged."""
        columns = self.design.matrix.shape[1]
        if self.interior is None:
            return by_active_set(slice(None)).dense(columns)
        found = by_interior(self.interior)
        return np.array(
            [by_active_set([i]).dense(columns)[0] if x is None else x for i, x in enumerate(found)]
        )

    def gains(self, kernels: Floats, weight: Weight | None = None) -> Floats:
        """What a unit amount of each column adds to kernels [point, energy] on that weight."""
        design, weight = self.design, weight or self.problem.weight
        own, placement = weight.projection.coefficients, self.placement(weight)
        gains, places = np.zeros((len(kernels), len(own), len(design.energies))), placement.columns
        seen = placement.on_columns(kernels)[:, None]
        np.multiply(seen, own[:, None] / design.lengths[places], gains[..., places])
        return gains.reshape(len(kernels), -1)

    def weights(self, amounts: Floats, weight: Weight) -> Floats:
        """Turn amounts [..., column] into damped weights [..., energy]."""
        own, placement = weight.projection.coefficients, self.placement(weight)
        by_pair = amounts.reshape(*amounts.shape[:-1], len(own), -1)[..., placement.columns]
        lengths = self.design.lengths[placement.columns]
        return placement.on_energies(np.einsum("...pe,p->...e", by_pair, own) / lengths)

    def whitened(self, amounts: Floats) -> Floats:
        """The whitened data [..., datum] that they give."""
        return amounts @ self.design.matrix.T @ self.rotation

    def whole(self, amounts: Floats, weight: Weight) -> tuple[Floats, Floats]:
        """The energies and damped weights of one spectrum, with the known part."""
        energies, weights = self.grid(weight), self.weights(amounts, weight)
        if self.known is None or weight.tower:
            return energies, weights
        known = self.known.weights(self.whitened(amounts))
        return np.r_[energies, self.known.energies], np.r_[weights, known]

    def gains_through(self, through: Floats) -> Floats:
        """What a unit amount of each column adds to combinations of the whitened data."""
        return through @ self.rotation.T @ self.design.matrix

    def poles(self, amounts: Floats, weight: Weight) -> list[Spectra]:
        """The `parts` as lists of states, with the known part. A cell counts as one state."""
        if (known := self.known) is None:
            return [self.as_states(x, weight) for x in self.parts(amounts, weight)]
        energies, weights = known.levels.moved(known.errors(self.whitened(amounts)))
        found = [(energies, weights * np.exp(-known.damping * energies))]
        if (cells := known.cells) is None:
            rest = self.as_states(self.weights(amounts, weight), weight)
        else:
            own, filled = self.design.places(0), self.design.cell_columns
            weights = amounts[:, own] / self.design.lengths[own]
            in_cells = np.tile(cells.weights(cells.lower).sum(axis=1), (len(amounts), 1))
            in_cells[:, cells.is_capped] += weights[:, filled]
            weights[:, filled] = 0
            found.append((np.broadcast_to(cells.centres, in_cells.shape), in_cells))
            rest = Spectra.largest(self.design.energies[own], weights, np.abs(weights))
        found.append((rest.energies[rest.states], rest.weights))
        energies, weights = map(np.hstack, zip(*found, strict=True))
        signs = (1,) if self.total is None else (1, -1)
        return [Spectra.listed(energies, np.maximum(x * weights, 0)) for x in signs]

    def parts(self, amounts: Floats, weight: Weight) -> list[Floats]:
        """Positive weights: that one, or two of which it is the first minus the second."""
        if self.total is not None:
            weights = self.weights(amounts, weight)
            return [np.maximum(weights, 0), np.maximum(-weights, 0)]
        parts = weight.projection.parts
        return [self.weights(amounts, replace(weight, projection=x)) for x in parts]

    def packed(self, weights: Floats) -> Any:
        """Weights of fitted spectra, made sparse for products unless they are filled in."""
        return weights if self.interior or self.design.caps.size else sparse.csr_array(weights)

    def greatest(
        self,
        gains: Floats,
        starts: Solutions | None = None,
        rise: float = ALLOWED_RISE,
        *,
        is_exact: bool = False,
    ) -> Solutions:
        """For each gain, the spectrum that makes it greatest within `rise` of the least chi^2."""
        starts, limit = self.best if starts is None else starts, self.best.chi2[0] + rise
        return maxima(*self.solved, gains, limit, starts, self.design.caps, is_exact=is_exact)

    def greatest_with_noise(
        self, gains: Floats, spreads: Floats, starts: Solutions, rise: float
    ) -> Solutions:
        """As `greatest`, for values with a further error of their own."""
        limit = self.best.chi2[0] + rise
        return maxima_with_noise(*self.solved, gains, spreads, limit, starts, self.design.caps)

    def spectra(self, amounts: Floats, weight: Weight | None = None) -> Spectra:
        weight = weight or self.problem.weight
        return self.as_states(self.weights(amounts, weight), weight)

    def envelopes(self, amounts: Floats, weight: Weight) -> Spectra:
        """The `spectra`; but for a weight of either sign, a positive one that bounds it."""
        return self.as_states(np.sum(self.parts(amounts, weight), axis=0), weight)

    def as_states(self, weights: Floats, weight: Weight) -> Spectra:
        """Turn damped weights [spectrum, energy] into lists of states."""
        placement, sizes = self.placement(weight), np.abs(weights)
        if self.interior is None:
            return Spectra.largest(placement.energies, weights, sizes)
        sizes = sizes * placement.on_energies(self.design.lengths[placement.columns])
        return Spectra.largest(placement.energies, weights, sizes, _MOST_STATES)
