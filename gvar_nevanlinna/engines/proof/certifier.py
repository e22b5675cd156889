"""Proving sum_t g_t b_t(E) >= F(E) for every energy, and repairing g where it fails.

For a matrix of correlators each g_t is a quadratic form, and the difference must be positive
semidefinite.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Floats, Integers
from ...problem.functional import Functional, FunctionRows
from ...problem.kernel import HUGE
from ...problem.operators import products, quadratic_forms
from ...problem.pieces import Pieces, coefficients
from ...problem.problem import Problem
from ...problem.sector import Sector
from . import chebyshev
from .open_ends import Sides, order_at_zero, tail_power, top_energy

# Relative remainder of a piece. Smaller needs more pieces; larger widens precise bands.
_ACCURACY = 1e-13
# Above this remainder a piece holds a jump. Lower would give smooth pieces the crude bound too.
_ROUGH = 1e-9
# Caps time and memory; a kernel that needs more gets a wider edge.
_MOST_PIECES = 4000
# Of the integral over a piece, where the density has limits. Fewer miss the kinks of a violation.
_POINTS, _SHARES = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True)
class Repairs:
    """Combinations of the data's rows that are not negative at any energy, in any tower.

    A signed weight has none. Its one repair is a constant, which costs the total.
    """

    rows: Floats
    """Shape [repair, row]. In a matrix each stands for its trace."""
    costs: Floats
    """The upper bound of each, which is what adding it to g adds to an edge."""


@dataclass(frozen=True)
class Verdict:
    amounts: Floats
    """How much of each repair each dual needs, shape [dual, repair]; infinite if none helps."""
    costs: Floats
    """What each piece alone would cost each dual, shape [dual, sector, piece]."""
    energies: Floats
    """Where in each piece the inequality fails most."""
    of_range: Floats
    """What the weight within the limits of any cells can add to each edge."""


@dataclass(frozen=True)
class _Enclosure:
    series: Floats
    """Polynomials below and above a function, shape [end, point, piece, coefficient]."""
    tails: Floats
    """Its least and greatest value beyond the pieces, shape [end, point]."""


def trace_of(problem: Problem) -> Floats:
    """The coefficients on the pairs that give the trace."""
    return products(np.eye(problem.operators)).sum(axis=0)


def _on_projection(least: Floats, most: Floats, problem: Problem) -> Floats:
    """Forms [..., pair, coefficient] below F times the projection, for F between two series."""
    first, *others = (part.coefficients[:, None] for part in problem.projection.parts)
    return least[..., None, :] * first - sum(most[..., None, :] * other for other in others)


class Certifier:
    """Polynomial enclosures of the rows and the targets over the whole range of energies."""

    def __init__(self, problem: Problem, sdev: Floats, repairs: Repairs, target: Sides) -> None:
        functions, sectors = [target, *known_rows(problem)], problem.sectors
        self._repairs, self._problem, self.top = repairs, problem, top_energy(problem, target)
        self._pieces = pieces = _pieces(problem, sdev, functions, self.top)
        nodes, order = pieces.nodes, order_at_zero(problem)
        # Where all rows vanish at zero, the first piece compares functions divided by that power.
        self._divisor, self._disc_divisor = np.ones(nodes.shape), np.ones(len(nodes))
        self._divisor[0] = (nodes[0] / pieces.ends[1]) ** order
        self._disc_divisor[0] = ((chebyshev.DISC - 1) / 2) ** order
        floors, ceilings = np.transpose([(x.floor, x.ceiling) for x in sectors])
        is_inside = (floors[:, None] < pieces.centres) & (pieces.centres < ceilings[:, None])
        self._is_inside = np.c_[is_inside, self.top < ceilings]
        self._limits: Floats | None = None
        if (cells := problem.cells) is not None:
            # Under an upper limit the inequality may fail, at the price of the room that there is.
            self._is_inside[0] &= ~cells.covers(np.r_[pieces.centres, 2 * self.top])
            points = pieces.centres[:, None] + pieces.half_widths[:, None] * _POINTS
            sizes = cells.at(points.ravel()).reshape(2, *points.shape) * _SHARES
            self._limits = sizes * pieces.half_widths[:, None]
            self._limits[:, 0] *= (points[0] / pieces.ends[1]) ** order

        series, errors, tails = zip(*map(self._rows_of, sectors), strict=True)
        self._rows, self._row_errors = np.stack(series, axis=1), np.stack(errors, axis=1)
        self._tails = np.array(tails)
        self._target, *self._known = (
            {
                x: self._enclosure(sides[tower], x)
                for tower in sides
                for x in problem.sectors_of(tower)
            }
            for sides in functions
        )
        repaired = np.tensordot(repairs.rows, self._rows, 1)[..., None, :]
        reach = chebyshev.crude_minimum(repaired)
        reach -= np.tensordot(np.abs(repairs.rows), self._row_errors, 1)
        terms = repairs.rows[:, None, None] * self._tails
        least = terms.min(axis=2) - chebyshev.ROUNDING * np.abs(terms).max(axis=2)
        self._reach = np.dstack([reach, least.sum(axis=-1)]) + bool(problem.signed)

    def _rows_of(self, sector: Sector) -> tuple[Floats, Floats, Floats]:
        """Series [row, piece, coefficient], their errors, and ranges [end, row] of the tail."""
        found = []
        for factor, pieces in _images(sector, self._pieces):
            rows = sector.rows.reduced(pieces.nodes.ravel())
            rows = factor * rows.reshape(-1, *self._divisor.shape) / self._divisor
            moduli = sector.rows.moduli(pieces.centres, chebyshev.DISC * pieces.half_widths)
            errors = abs(factor) * chebyshev.REMAINDER * moduli / self._disc_divisor
            errors += chebyshev.ROUNDING * np.abs(rows).max(axis=-1)
            tails = factor * sector.rows.tail_range(pieces.ends[-1], tail_power(self._problem))
            found.append((coefficients(rows), errors, np.sort(tails, axis=0)))
        series, errors, tails = (np.sum(x, axis=0) for x in zip(*found, strict=True))
        return series, errors, tails

    def _enclosure(self, side: Functional, tower: int) -> _Enclosure:
        series, tails = [], []
        for factor, pieces in _images(self._problem.sectors[tower], self._pieces):
            own = self._plain_enclosure(side, pieces, tower)
            ends = slice(None, None, int(np.sign(factor)))
            series.append(factor * own.series[ends])
            tails.append(factor * own.tails[ends])
        return _Enclosure(np.sum(series, axis=0), np.sum(tails, axis=0))

    def _plain_enclosure(self, side: Functional, pieces: Pieces, tower: int) -> _Enclosure:
        values = side.values(pieces.nodes.ravel()).reshape(-1, *pieces.nodes.shape)
        # A target that vanishes more slowly is only bounded on the side where dividing would help.
        if side.order_at_zero >= order_at_zero(self._problem):
            values /= self._divisor
        remainders, sizes = _remainders(side, pieces)
        errors = remainders / self._disc_divisor + chebyshev.ROUNDING * np.abs(values).max(axis=-1)
        series = np.repeat(coefficients(values)[None], 2, axis=0)
        series[..., 0] += np.multiply.outer([-1, 1], errors)
        if not side.is_analytic:
            # No polynomial follows a jump or a pole, which by now sits in a tiny piece.
            rough = remainders > _ROUGH * sizes
            series[:, rough] = 0
            series[:, rough, 0] = values[rough].min(axis=-1), values[rough].max(axis=-1)
        tails: Floats = np.zeros((2, len(values)))
        if self._is_inside[tower, -1]:
            tails = side.tail_range(pieces.ends[-1], tail_power(self._problem))
        return _Enclosure(series, np.clip(tails, -HUGE, HUGE))

    def verify(
        self, duals: Floats, points: Integers, signs: Floats, constants: Floats | float = 0.0
    ) -> Verdict:
        """Check duals [dual, datum], plus any constant for each, against sign F of those points."""
        own, extra = np.split(duals, [duals.shape[1] - len(self._known)], axis=1)
        own, trace = own.reshape(len(duals), len(self._rows), -1), trace_of(self._problem)
        slack = np.einsum("dtp,twkc->dwkpc", own, self._rows, optimize=True)
        middle, spread = self._tails.mean(axis=1), np.ptp(self._tails, axis=1) / 2
        in_tail = np.einsum("dtp,wt->dwp", own, middle)
        # What acts on the projection alone: any known rows, and minus the target.
        terms = [(-signs, self._target, points)]
        terms += [(g, known, 0 * points) for g, known in zip(extra.T, self._known, strict=True)]
        for tower in self._target:
            series = np.zeros((2, len(duals), *self._rows.shape[2:]))
            tails = np.zeros((2, len(duals)))
            for factor, enclosures, at in terms:
                ends = np.array([factor < 0, factor >= 0], dtype=np.intp)
                series += factor[:, None, None] * enclosures[tower].series[ends, at]
                tails += factor * enclosures[tower].tails[ends, at]
            slack[:, tower] += _on_projection(series[0], series[1], self._problem)
            in_tail[:, tower] += _on_projection(
                tails[0, :, None], tails[1, :, None], self._problem
            )[..., 0]

        sizes, constants = np.linalg.norm(own, axis=-1), np.reshape(constants, (-1, 1))
        errors = np.tensordot(sizes, self._row_errors, 1)
        slack[..., 0] += (constants[..., None] - errors)[..., None] * trace
        of_range = self._of_range(slack[:, 0, :, 0], points, signs)
        slack[:, ~self._is_inside[:, :-1]] = 0
        flat = slack.reshape(errors.size, *slack.shape[-2:])
        depth, where = chebyshev.negative_part(flat, errors.ravel())
        energies = self._pieces.centres + self._pieces.half_widths * where.reshape(errors.shape)
        # In the tail, each row lies within its range.
        doubt = sizes @ (spread + chebyshev.ROUNDING * np.abs(middle)).T
        short = doubt - constants - np.linalg.eigvalsh(quadratic_forms(in_tail))[..., 0]
        short = np.where(self._is_inside[:, -1], np.maximum(short, 0), 0)
        violation = np.dstack([depth.reshape(errors.shape), short])
        amounts, costs = self._repair(violation.reshape(len(duals), -1))
        return Verdict(amounts, costs.reshape(violation.shape)[..., :-1], energies, of_range)

    def _of_range(self, slack: Floats, points: Integers, signs: Floats) -> Floats:
        """The lower limit's own part of the quantity, and the room times any violation."""
        if self._limits is None:
            return np.zeros(len(slack))
        (lower, room), ends = self._limits, (signs > 0).astype(np.intp)
        target = chebyshev.evaluated(self._target[0].series[ends, points], _POINTS)
        violation = np.maximum(-chebyshev.evaluated(slack, _POINTS), 0)
        return np.sum(signs[:, None, None] * target * lower + violation * room, axis=(1, 2))

    def _repair(self, violation: Floats) -> tuple[Floats, Floats]:
        """Cover the dearest violation with its cheapest repair, which also covers many others."""
        reach = np.maximum(self._reach.reshape(len(self._repairs.rows), -1), 0)
        prices = self._repairs.costs[:, None] / np.maximum(reach, 1e-250)
        cheapest, price = prices.argmin(axis=0), prices.min(axis=0)
        best_reach = reach[cheapest, np.arange(len(price))]
        amounts = np.zeros((len(violation), len(reach)))
        hopeless = np.any((violation > 0) & (best_reach < 1e-200), axis=1) | ~np.all(
            np.isfinite(violation), axis=1
        )
        left = np.where(hopeless[:, None], 0, violation)
        costs, duals = left * price, np.arange(len(violation))
        while np.any(left > 0):
            worst = np.argmax(np.where(left > 0, left * price, -1), axis=1)
            needed = np.maximum(left[duals, worst], 0) / np.maximum(best_reach[worst], 1e-200)
            needed *= 1 + 1e-9
            amounts[duals, cheapest[worst]] += needed
            left = left - needed[:, None] * reach[cheapest[worst]]
            left[duals, worst] = 0
        amounts[hopeless] = np.inf
        return amounts, costs


def known_rows(problem: Problem) -> list[Sides]:
    """The rows of any constraints. Their envelopes are estimated, as for a user's function."""

    def row(index: int, tower: int) -> Functional:
        sector = problem.towers[tower]
        return FunctionRows(lambda x: sector.constrained(x)[[index]], np.zeros(1, dtype=complex))

    return [{x: row(i, x) for x in problem.sides()} for i in range(problem.constraint_count)]


def _images(sector: Sector, pieces: Pieces) -> list[tuple[float, Pieces]]:
    """A function in a sector is a sum of factors times that in its tower, on these pieces."""
    return [(factor, Pieces(ends)) for factor, ends in sector.states(pieces.ends)]


def _remainders(rows: Functional, pieces: Pieces) -> tuple[Floats, Floats]:
    """Bounds [row, piece] on the error of interpolation, and the size of each row there."""
    if rows.is_analytic:
        centres, radii = pieces.centres, chebyshev.DISC * pieces.half_widths
        peaks = np.diag(rows.moduli(np.abs(rows.z.real), np.zeros(len(rows))))
        sizes = rows.moduli(centres, 0 * radii) + peaks[:, None]
        return chebyshev.REMAINDER * rows.moduli(centres, radii), sizes
    values = rows.values(pieces.nodes.ravel()).reshape(len(rows), *pieces.nodes.shape)
    series, sizes = coefficients(values), np.abs(values).max(axis=-1)
    # The nodes stop short of the ends of a piece, where a jump could hide.
    at_ends = rows.values(np.maximum(pieces.ends, 1e-9 * pieces.ends[1]))
    signs = (-1.0) ** np.arange(series.shape[-1])
    mismatch = np.abs(series @ signs - at_ends[:, :-1]) + np.abs(series.sum(-1) - at_ends[:, 1:])
    remainder = 4 * np.abs(series[..., -4:]).sum(axis=-1) + mismatch
    # Noise in the user's arithmetic must not drive the splitting.
    return remainder, 1e3 * (sizes + np.median(sizes, axis=1, keepdims=True))


def _pieces(problem: Problem, sdev: Floats, functions: list[Sides], top: float) -> Pieces:
    def is_fine(pieces: Pieces) -> np.ndarray:
        centres, radii = pieces.centres, chebyshev.DISC * pieces.half_widths
        moduli = problem.towers[0].rows.moduli
        on_disc = (1 / sdev) @ np.minimum(moduli(centres, radii), 1e150)
        found = chebyshev.REMAINDER * on_disc <= _ACCURACY * (
            (1 / sdev) @ moduli(centres, 0 * radii)
        )
        for _, image in _images(problem.sectors[-1], pieces):
            for tower, side in (x for sides in functions for x in sides.items()):
                remainder, size = _remainders(side, image)
                is_beyond = centres > problem.towers[tower].ceiling
                found &= np.all(remainder <= _ACCURACY * size, axis=0) | is_beyond
        return found

    ends = problem.axis.grid(min(x.floor for x in problem.towers), top, 0.2)
    ends = np.r_[ends, [min(x.floor, top) for x in problem.sectors]]
    if problem.cells is not None:
        ends = np.r_[ends, np.minimum(problem.cells.borders, top)]
    if order_at_zero(problem):
        ends = np.r_[ends, ends[1] * np.geomspace(1e-3, 0.5, 10)]
    for tower, side in functions[0].items():
        sector = problem.towers[tower]
        edges = np.hstack(
            [side.all_edges, *(sector.side.in_tower(x.all_edges) for x in sector.constraints)]
        )
        ends = np.r_[ends, np.clip(edges, ends.min(), top), min(sector.ceiling, top)]
        # Nothing is known of a user's function, so the pieces start out resolving each peak.
        if (step := side.z.imag.min()) > 0:
            peaks = (
                step * (np.round(np.abs(side.z.real[:, None]) / step) + np.arange(-2, 3)).ravel()
            )
            ends = np.r_[ends, peaks[(peaks > ends[1]) & (peaks < top)]]
    return Pieces(np.unique(ends)).split_until(is_fine, _MOST_PIECES)
