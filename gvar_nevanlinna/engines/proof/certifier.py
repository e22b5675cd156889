"""Proving sum_t g_t b_t(E) >= F(E) for every energy, and repairing g where it fails.

For a matrix of correlators each g_t is a quadratic form, and the difference must be positive
semidefinite.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Complexes, Floats, Integers
from ...problem.design import stretched_grid
from ...problem.kernel import HUGE
from ...problem.kernel_rows import Target
from ...problem.operators import products, quadratic_forms
from ...problem.problem import Basis
from . import chebyshev, envelopes
from .chebyshev import Pieces
from .sides import Side, Sides, known_rows, sides_of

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
    """Combinations of time slices that are not negative at any energy, in any tower.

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
    """What each piece alone would cost each dual, shape [dual, tower, piece]."""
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


def trace_of(basis: Basis) -> Floats:
    """The coefficients on the pairs that give the trace."""
    return products(np.eye(basis.projection.operators)).sum(axis=0)


def _on_projection(least: Floats, most: Floats, basis: Basis) -> Floats:
    """Forms [..., pair, coefficient] below F times the projection, for F between two series."""
    first, *others = (part.coefficients[:, None] for part in basis.projection.parts)
    return least[..., None, :] * first - sum(most[..., None, :] * other for other in others)


class Certifier:
    """Polynomial enclosures of the rows and the targets over the whole range of energies."""

    def __init__(
        self, basis: Basis, sdev: Floats, repairs: Repairs, target: Target, z: Complexes
    ) -> None:
        functions, towers = [sides_of(basis, target, z), *known_rows(basis)], range(basis.towers)
        self._repairs, self._basis, self.top = repairs, basis, top_energy(basis, functions[0])
        self._pieces = pieces = _pieces(basis, sdev, functions, self.top)
        nodes, order = pieces.nodes, envelopes.order_at_zero(basis)
        # Where all rows vanish at zero, the first piece compares functions divided by that power.
        self._divisor, self._disc_divisor = np.ones(nodes.shape), np.ones(len(nodes))
        self._divisor[0] = (nodes[0] / pieces.ends[1]) ** order
        self._disc_divisor[0] = ((chebyshev.DISC - 1) / 2) ** order
        floors, ceilings = np.transpose([basis.limits(x) for x in towers])
        is_inside = (floors[:, None] < pieces.centres) & (pieces.centres < ceilings[:, None])
        self._is_inside = np.c_[is_inside, self.top < ceilings]
        self._limits: Floats | None = None
        if (cells := basis.cells) is not None:
            # Under an upper limit the inequality may fail, at the price of the room that there is.
            self._is_inside[0] &= ~cells.covers(np.r_[pieces.centres, 2 * self.top])
            points = pieces.centres[:, None] + pieces.half_widths[:, None] * _POINTS
            sizes = cells.at(points.ravel()).reshape(2, *points.shape) * _SHARES
            self._limits = sizes * pieces.half_widths[:, None]
            self._limits[:, 0] *= (points[0] / pieces.ends[1]) ** order

        series, errors, tails = zip(*map(self._rows_of, towers), strict=True)
        self._rows, self._row_errors = np.stack(series, axis=1), np.stack(errors, axis=1)
        self._tails = np.array(tails)
        self._target, *self._known = (
            {x: self._enclosure(sides[tower], x) for tower in sides for x in basis.variants(tower)}
            for sides in functions
        )
        repaired = np.tensordot(repairs.rows, self._rows, 1)[..., None, :]
        reach = chebyshev.crude_minimum(repaired)
        reach -= np.tensordot(np.abs(repairs.rows), self._row_errors, 1)
        terms = repairs.rows[:, None, None] * self._tails
        least = terms.min(axis=2) - chebyshev.ROUNDING * np.abs(terms).max(axis=2)
        self._reach = np.dstack([reach, least.sum(axis=-1)]) + bool(basis.signed)

    def _rows_of(self, tower: int) -> tuple[Floats, Floats, Floats]:
        """Series [row, piece, coefficient], their errors, and ranges [end, row] of the tail."""
        basis, plain, found = self._basis, tower % self._basis.plain_towers, []
        for factor, pieces in _images(basis, tower, self._pieces):
            rows = envelopes.rows(basis, pieces.nodes.ravel(), plain)
            rows = factor * rows.reshape(-1, *self._divisor.shape) / self._divisor
            moduli = envelopes.row_moduli(
                basis, pieces.centres, chebyshev.DISC * pieces.half_widths
            )
            errors = abs(factor) * chebyshev.REMAINDER * moduli / self._disc_divisor
            errors += chebyshev.ROUNDING * np.abs(rows).max(axis=-1)
            tails = factor * np.array(envelopes.tail_ranges(basis, pieces.ends[-1], plain))
            found.append((chebyshev.coefficients(rows), errors, np.sort(tails, axis=0)))
        series, errors, tails = (np.sum(x, axis=0) for x in zip(*found, strict=True))
        return series, errors, tails

    def _enclosure(self, side: Side, tower: int) -> _Enclosure:
        series, tails = [], []
        for factor, pieces in _images(self._basis, tower, self._pieces):
            own, ends = (
                self._plain_enclosure(side, pieces, tower),
                slice(None, None, int(np.sign(factor))),
            )
            series.append(factor * own.series[ends])
            tails.append(factor * own.tails[ends])
        return _Enclosure(np.sum(series, axis=0), np.sum(tails, axis=0))

    def _plain_enclosure(self, side: Side, pieces: Pieces, tower: int) -> _Enclosure:
        basis = self._basis
        values = side.values(pieces.nodes.ravel()).reshape(-1, *pieces.nodes.shape)
        # A target that vanishes more slowly is only bounded on the side where dividing would help.
        if side.target.order_at_zero >= envelopes.order_at_zero(basis):
            values /= self._divisor
        remainders, sizes = side.remainders(pieces)
        errors = remainders / self._disc_divisor + chebyshev.ROUNDING * np.abs(values).max(axis=-1)
        series = np.repeat(chebyshev.coefficients(values)[None], 2, axis=0)
        series[..., 0] += np.multiply.outer([-1, 1], errors)
        if side.target.shape == "function":
            # No polynomial follows a jump or a pole, which by now sits in a tiny piece.
            rough = remainders > _ROUGH * sizes
            series[:, rough] = 0
            series[:, rough, 0] = values[rough].min(axis=-1), values[rough].max(axis=-1)
        tails: Floats = np.zeros((2, len(values)))
        if self._is_inside[tower, -1]:
            tails = side.tail_range(pieces.ends[-1], envelopes.tail_power(basis))
        return _Enclosure(series, np.clip(tails, -HUGE, HUGE))

    def verify(
        self, duals: Floats, points: Integers, signs: Floats, constants: Floats | float = 0.0
    ) -> Verdict:
        """Check duals [dual, datum], plus any constant for each, against sign F of those points."""
        own, extra = np.split(duals, [duals.shape[1] - len(self._known)], axis=1)
        own, trace = own.reshape(len(duals), len(self._rows), -1), trace_of(self._basis)
        slack = np.einsum("dtp,twkc->dwkpc", own, self._rows, optimize=True)
        middle, spread = self._tails.mean(axis=1), np.ptp(self._tails, axis=1) / 2
        in_tail = np.einsum("dtp,wt->dwp", own, middle)
        # What acts on the projection alone: any known rows, and minus the target.
        terms = [(-signs, self._target, points)]
        terms += [(g, known, 0 * points) for g, known in zip(extra.T, self._known, strict=True)]
        for tower in self._target:
            series, tails = (
                np.zeros((2, len(duals), *self._rows.shape[2:])),
                np.zeros((2, len(duals))),
            )
            for factor, enclosures, at in terms:
                ends = np.array([factor < 0, factor >= 0], dtype=np.intp)
                series += factor[:, None, None] * enclosures[tower].series[ends, at]
                tails += factor * enclosures[tower].tails[ends, at]
            slack[:, tower] += _on_projection(series[0], series[1], self._basis)
            in_tail[:, tower] += _on_projection(tails[0, :, None], tails[1, :, None], self._basis)[
                ..., 0
            ]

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


def _images(basis: Basis, tower: int, pieces: Pieces) -> list[tuple[float, Pieces]]:
    """A function of a tower is a sum of factors times that of its plain one, on these pieces."""
    return [(factor, Pieces(ends)) for factor, ends in basis.states(pieces.ends, tower)]


def top_energy(basis: Basis, sides: Sides) -> float:
    """Where the pieces end: past it, rows and targets follow their simple tails."""
    high, tops = basis.resolved_range[1], []
    for tower, side in sides.items():
        # By ten times the resolved range, the second time slice has fallen by exp(-40).
        top, z = 10 * high if len(basis.times) else 1e9 * high, side.z
        growth = max(side.target.growth, basis.first_time(tower) * bool(basis.integrals))
        if growth > 0:
            top = min(top, 150 / growth)
        past_peaks = 2 * np.abs(z.real) + 12 * z.imag + 2 * z.imag**2 * side.target.growth
        floor, ceiling = basis.limits(tower)
        tops.append(min(ceiling, max(basis.origin + top, past_peaks.max(), 2 * floor)))
    return float(max(*tops, 0 if basis.cells is None else basis.cells.ends.max()))


def _pieces(basis: Basis, sdev: Floats, functions: list[Sides], top: float) -> Pieces:
    def is_fine(pieces: Pieces) -> np.ndarray:
        centres, radii = pieces.centres, chebyshev.DISC * pieces.half_widths
        on_disc = (1 / sdev) @ np.minimum(envelopes.row_moduli(basis, centres, radii), 1e150)
        on_axis = (1 / sdev) @ envelopes.row_moduli(basis, centres, 0 * radii)
        found = chebyshev.REMAINDER * on_disc <= _ACCURACY * on_axis
        for _, image in _images(basis, basis.towers - 1, pieces):
            for tower, side in (x for sides in functions for x in sides.items()):
                remainder, size = side.remainders(image)
                is_beyond = centres > basis.limits(tower)[1]
                found &= np.all(remainder <= _ACCURACY * size, axis=0) | is_beyond
        return found

    floor, origin = envelopes.lowest(basis), basis.origin
    ends = origin + stretched_grid(floor - origin, top - origin, basis.resolved_range[0], 0.2)
    ends[[0, -1]] = floor, top
    ends = np.r_[ends, [min(basis.limits(x)[0], top) for x in range(basis.towers)]]
    if basis.cells is not None:
        ends = np.r_[ends, np.minimum(basis.cells.borders, top)]
    if envelopes.order_at_zero(basis):
        ends = np.r_[ends, ends[1] * np.geomspace(1e-3, 0.5, 10)]
    for tower, side in functions[0].items():
        ends = np.r_[ends, min(basis.limits(tower)[1], top)]
        # Nothing is known of a user's function, so the pieces start out resolving each peak.
        if (step := side.z.imag.min()) > 0:
            peaks = (
                step * (np.round(np.abs(side.z.real[:, None]) / step) + np.arange(-2, 3)).ravel()
            )
            ends = np.r_[ends, peaks[(peaks > ends[1]) & (peaks < top)]]
    return Pieces(np.unique(ends)).split_until(is_fine, _MOST_PIECES)
