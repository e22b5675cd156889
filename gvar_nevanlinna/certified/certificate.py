"""Proving sum_t g_t b_t(E) >= F(E) for every energy, and repairing g where it fails.

For a matrix of correlators each g_t is a quadratic form, and the difference must be positive
semidefinite.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._support.types import Complexes, Floats, Integers
from ..spectra.basis import Basis
from ..spectra.design import stretched_grid
from ..spectra.operators import products, quadratic_forms
from ..spectra.poisson import Kernel
from ..spectra.shapes import HUGE
from . import chebyshev, envelopes
from .chebyshev import Pieces
from .targets import FunctionTarget, Target

# Relative remainder of a piece. Smaller needs more pieces; larger widens precise bands.
_ACCURACY = 1e-13
# Above this remainder a piece holds a jump. Lower would give smooth pieces the crude bound too.
_ROUGH = 1e-9
# Caps time and memory; a kernel that needs more gets a wider edge.
_MOST_PIECES = 4000


@dataclass(frozen=True)
class Repairs:
    """Combinations of time slices that are not negative at any energy, in any tower."""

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


@dataclass(frozen=True)
class _Enclosure:
    series: Floats
    """Polynomials below and above a function, shape [end, point, piece, coefficient]."""
    tails: Floats
    """Its least and greatest value beyond the pieces, shape [end, point]."""


def trace_of(basis: Basis) -> Floats:
    """The coefficients on the pairs that give the trace."""
    return products(np.eye(basis.projection.operators)).sum(axis=0)


def known_rows(basis: Basis) -> list[tuple[Target, Complexes]]:
    """The kernels of any constraints, which the proof treats as a user's function."""
    first = len(basis.times) + len(basis.matsubara.z)

    def row(index: int, energies: Floats, *_: float) -> Floats:
        return basis.columns(energies, 0)[first + index]

    plain = ("function", None, Kernel(0.0, None), 0.0, False)
    return [
        (FunctionTarget(*plain, partial(row, i), False), np.zeros(1, dtype=complex))
        for i in range(basis.extra_rows)
    ]


def _on_projection(least: Floats, most: Floats, basis: Basis) -> Floats:
    """Forms [..., pair, coefficient] below F times the projection, for F between two series."""
    first, *others = (part.coefficients[:, None] for part in basis.projection.parts)
    return least[..., None, :] * first - sum(most[..., None, :] * other for other in others)


class Certifier:
    """Polynomial enclosures of the rows and the targets over the whole range of energies."""

    def __init__(
        self, basis: Basis, sdev: Floats, repairs: Repairs, target: Target, z: Complexes
    ) -> None:
        self._repairs, self._basis, self.top = repairs, basis, top_energy(basis, target, z)
        known = known_rows(basis)
        self._pieces = pieces = _pieces(basis, sdev, [(target, z), *known], self.top)
        nodes, order = pieces.nodes, envelopes.order_at_zero(basis)
        # Where all rows vanish at zero, the first piece compares functions divided by that power.
        self._divisor, self._disc_divisor = np.ones(nodes.shape), np.ones(len(nodes))
        self._divisor[0] = (nodes[0] / pieces.ends[1]) ** order
        self._disc_divisor[0] = ((chebyshev.DISC - 1) / 2) ** order

        count = len(sdev)
        rows = np.array(
            [basis.columns(nodes.ravel(), tower)[:count] for tower in range(basis.towers)]
        )
        rows = rows.reshape(*rows.shape[:2], *nodes.shape).swapaxes(0, 1) / self._divisor
        self._rows = chebyshev.coefficients(rows)
        moduli = envelopes.row_moduli(basis, pieces.centres, chebyshev.DISC * pieces.half_widths)
        self._row_errors = chebyshev.REMAINDER * moduli / self._disc_divisor
        self._row_errors += chebyshev.ROUNDING * np.abs(rows).max(axis=(1, 3))
        self._target = self._enclosure(target, z)
        self._known = [self._enclosure(*each) for each in known]

        repaired = np.tensordot(repairs.rows, self._rows, 1)[..., None, :]
        self._reach = (
            chebyshev.crude_minimum(repaired) - (np.abs(repairs.rows) @ self._row_errors)[:, None]
        )
        self._tails = None
        if self.top < basis.emax:
            self._tails = np.array(
                [envelopes.tail_ranges(basis, self.top, t) for t in range(basis.towers)]
            )
            terms = repairs.rows[:, None, None] * self._tails
            least = terms.min(axis=2) - chebyshev.ROUNDING * np.abs(terms).max(axis=2)
            self._reach = np.dstack([self._reach, least.sum(axis=-1)])

    def _enclosure(self, target: Target, z: Complexes) -> _Enclosure:
        pieces, basis = self._pieces, self._basis
        values = target.values(pieces.nodes.ravel(), z).reshape(len(z), *pieces.nodes.shape)
        # A target that vanishes more slowly is only bounded on the side where dividing would help.
        if target.order_at_zero >= envelopes.order_at_zero(basis):
            values /= self._divisor
        remainders, sizes = target.remainders(pieces, z)
        errors = remainders / self._disc_divisor + chebyshev.ROUNDING * np.abs(values).max(axis=-1)
        series = np.repeat(chebyshev.coefficients(values)[None], 2, axis=0)
        series[..., 0] += np.multiply.outer([-1, 1], errors)
        if target.shape == "function":
            # No polynomial follows a jump or a pole, which by now sits in a tiny piece.
            rough = remainders > _ROUGH * sizes
            series[:, rough] = 0
            series[:, rough, 0] = values[rough].min(axis=-1), values[rough].max(axis=-1)
        tails = np.zeros((2, len(z)))
        if self.top < basis.emax:
            tails = np.array(target.tail_range(self.top, envelopes.tail_power(basis), z))
        return _Enclosure(series, np.clip(tails, -HUGE, HUGE))

    def verify(self, duals: Floats, points: Integers, signs: Floats) -> Verdict:
        """Check duals [dual, datum] against sign F of the given points."""
        own, extra = np.split(duals, [duals.shape[1] - len(self._known)], axis=1)
        own = own.reshape(len(duals), len(self._rows), -1)
        slack = np.einsum("dtp,twkc->dwkpc", own, self._rows, optimize=True)
        # What acts on the projection alone: any known rows, and minus the target.
        terms = [(-signs, self._target, points)]
        terms += [(g, known, 0 * points) for g, known in zip(extra.T, self._known, strict=True)]
        series, tails = np.zeros((2, len(duals), *self._rows.shape[2:])), np.zeros((2, len(duals)))
        for factor, enclosure, at in terms:
            ends = np.array([factor < 0, factor >= 0], dtype=np.intp)
            series += factor[:, None, None] * enclosure.series[ends, at]
            tails += factor * enclosure.tails[ends, at]
        slack[:, 0] += _on_projection(series[0], series[1], self._basis)

        sizes = np.linalg.norm(own, axis=-1)
        errors = np.repeat((sizes @ self._row_errors)[:, None], slack.shape[1], axis=1)
        slack[..., 0] -= errors[..., None] * trace_of(self._basis)
        flat = slack.reshape(errors.size, *slack.shape[-2:])
        depth, where = chebyshev.negative_part(flat, errors.ravel())
        violation = depth.reshape(errors.shape)
        energies = self._pieces.centres + self._pieces.half_widths * where.reshape(errors.shape)
        if self._tails is not None:
            violation = np.dstack([violation, np.maximum(-self._least_in_tail(own, tails), 0)])
        amounts, costs = self._repair(violation.reshape(len(duals), -1))
        return Verdict(amounts, costs.reshape(violation.shape)[..., : energies.shape[-1]], energies)

    def _least_in_tail(self, own: Floats, projected: Floats) -> Floats:
        """Each row lies within its range, and so does the term `projected` [end, dual]."""
        assert self._tails is not None
        middle, spread = self._tails.mean(axis=1), np.ptp(self._tails, axis=1) / 2
        forms = np.einsum("dtp,wt->dwp", own, middle)
        forms[:, 0] += _on_projection(projected[0, :, None], projected[1, :, None], self._basis)[
            ..., 0
        ]
        doubt = np.linalg.norm(own, axis=-1) @ (spread + chebyshev.ROUNDING * np.abs(middle)).T
        return np.linalg.eigvalsh(quadratic_forms(forms))[..., 0] - doubt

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


def top_energy(basis: Basis, target: Target, z: Complexes) -> float:
    """Where the pieces end: past it, rows and targets follow their simple tails."""
    high = basis.resolved_range[1]
    # By ten times the resolved range, the second time slice has fallen by exp(-40).
    top = 10 * high if len(basis.times) else 1e9 * high
    growth = max(target.growth, basis.kernel.damping * bool(basis.integrals))
    if growth > 0:
        top = min(top, 150 / growth)
    past_peaks = 2 * np.abs(z.real) + 12 * z.imag + 2 * z.imag**2 * target.growth
    return float(min(basis.emax, max(top, past_peaks.max(), 2 * basis.emin)))


def _pieces(
    basis: Basis, sdev: Floats, functions: list[tuple[Target, Complexes]], top: float
) -> Pieces:
    def is_fine(pieces: Pieces) -> np.ndarray:
        centres, radii = pieces.centres, chebyshev.DISC * pieces.half_widths
        on_disc = (1 / sdev) @ np.minimum(envelopes.row_moduli(basis, centres, radii), 1e150)
        on_axis = (1 / sdev) @ envelopes.row_moduli(basis, centres, 0 * radii)
        remainder, size = np.hstack([target.remainders(pieces, z) for target, z in functions])
        return (chebyshev.REMAINDER * on_disc <= _ACCURACY * on_axis) & np.all(
            remainder <= _ACCURACY * size, axis=0
        )

    scale = basis.resolved_range[0]
    ends = stretched_grid(basis.emin, top, scale, 0.2)
    if envelopes.order_at_zero(basis):
        ends = np.r_[ends, ends[1] * np.geomspace(1e-3, 0.5, 10)]
    # Nothing is known of a user's function, so the pieces start out resolving each peak.
    z = functions[0][1]
    step = z.imag.min()
    if step > 0:
        peaks = step * (np.round(np.abs(z.real[:, None]) / step) + np.arange(-2, 3)).ravel()
        ends = np.r_[ends, peaks[(peaks > ends[1]) & (peaks < top)]]
    return Pieces(np.unique(ends)).split_until(is_fine, _MOST_PIECES)
