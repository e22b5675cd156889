"""Proving sum_t g_t b_t(E) >= F(E) for every energy, and repairing g where it fails."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Complexes, Floats, Integers
from ..spectra.basis import Basis
from ..spectra.design import stretched_grid
from . import chebyshev, envelopes
from .chebyshev import Pieces
from .targets import Target

# Relative remainder of a piece. Smaller needs more pieces; larger widens precise bands.
_ACCURACY = 1e-13
# Above this remainder a piece holds a jump. Lower would give smooth pieces the crude bound too.
_ROUGH = 1e-9
# Caps time and memory; a kernel that needs more gets a wider edge.
_MOST_PIECES = 4000


@dataclass(frozen=True)
class Repairs:
    """Combinations of data that are not negative at any energy, in either tower."""

    rows: Floats
    """Shape [repair, datum]."""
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


class Certifier:
    """Polynomial enclosures of the rows and the targets over the whole range of energies."""

    def __init__(
        self, basis: Basis, sdev: Floats, repairs: Repairs, target: Target, z: Complexes
    ) -> None:
        self._repairs, self.top = repairs, top_energy(basis, target, z)
        self._pieces = pieces = _pieces(basis, sdev, target, z, self.top)
        nodes, order = pieces.nodes, envelopes.order_at_zero(basis)
        # Where all rows vanish at zero, the first piece compares functions divided by that power.
        divisor, disc_divisor = np.ones(nodes.shape), np.ones(len(nodes))
        divisor[0] = (nodes[0] / pieces.ends[1]) ** order
        disc_divisor[0] = ((chebyshev.DISC - 1) / 2) ** order

        rows = np.array([basis.columns(nodes.ravel(), tower) for tower in range(basis.towers)])
        rows = rows.reshape(*rows.shape[:2], *nodes.shape).swapaxes(0, 1) / divisor
        self._rows = chebyshev.coefficients(rows)
        moduli = envelopes.row_moduli(basis, pieces.centres, chebyshev.DISC * pieces.half_widths)
        self._row_errors = chebyshev.REMAINDER * moduli / disc_divisor
        self._row_errors += chebyshev.ROUNDING * np.abs(rows).max(axis=(1, 3))

        values = target.values(nodes.ravel(), z).reshape(len(z), *nodes.shape)
        # A target that vanishes more slowly is only bounded on the side where dividing would help.
        if target.order_at_zero >= order:
            values /= divisor
        remainders, sizes = target.remainders(pieces, z)
        errors = remainders / disc_divisor + chebyshev.ROUNDING * np.abs(values).max(axis=-1)
        # Polynomials above -F and above F, shape [side, point, piece, coefficient].
        self._targets = np.multiply.outer([-1, 1], chebyshev.coefficients(values))
        self._targets[..., 0] += errors
        if target.shape == "function":
            # No polynomial follows a jump or a pole, which by now sits in a tiny piece.
            rough = remainders > _ROUGH * sizes
            self._targets[:, rough] = 0
            self._targets[:, rough, 0] = -values[rough].min(axis=-1), values[rough].max(axis=-1)

        repaired = np.tensordot(repairs.rows, self._rows, 1)
        self._reach = (
            chebyshev.crude_minimum(repaired) - (np.abs(repairs.rows) @ self._row_errors)[:, None]
        )
        self._tails = self._target_tails = None
        if self.top < basis.emax:
            self._tails = np.array(
                [envelopes.tail_ranges(basis, self.top, t) for t in range(basis.towers)]
            )
            self._target_tails = np.array(
                target.tail_range(self.top, envelopes.tail_power(basis), z)
            )
            self._reach = np.dstack([self._reach, self._least_in_tail(repairs.rows)])

    def verify(self, duals: Floats, points: Integers, signs: Floats) -> Verdict:
        """Check duals [dual, datum] against sign F of the given points."""
        slack = np.tensordot(duals, self._rows, 1)
        slack[:, 0] -= self._targets[(signs > 0).astype(int), points]
        errors = np.repeat((np.abs(duals) @ self._row_errors)[:, None], slack.shape[1], axis=1)
        slack[..., 0] -= errors
        depth, where = chebyshev.negative_part(slack.reshape(errors.size, -1), errors.ravel())
        violation = depth.reshape(errors.shape)
        energies = self._pieces.centres + self._pieces.half_widths * where.reshape(errors.shape)
        if self._target_tails is not None:
            tail = self._least_in_tail(duals)
            tail[:, 0] -= (signs * self._target_tails[:, points]).max(axis=0)
            violation = np.dstack([violation, np.maximum(-tail, 0)])
        amounts, costs = self._repair(violation.reshape(len(duals), -1))
        return Verdict(amounts, costs.reshape(violation.shape)[..., : energies.shape[-1]], energies)

    def _least_in_tail(self, duals: Floats) -> Floats:
        assert self._tails is not None
        terms = duals[:, None, None] * self._tails
        rounding = chebyshev.ROUNDING * np.abs(terms).max(axis=2).sum(axis=-1)
        return terms.min(axis=2).sum(axis=-1) - rounding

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
    if target.growth > 0:
        top = min(top, 150 / target.growth)
    past_peaks = 2 * np.abs(z.real) + 12 * z.imag + 2 * z.imag**2 * target.growth
    return float(min(basis.emax, max(top, past_peaks.max(), 2 * basis.emin)))


def _pieces(basis: Basis, sdev: Floats, target: Target, z: Complexes, top: float) -> Pieces:
    def is_fine(pieces: Pieces) -> np.ndarray:
        centres, radii = pieces.centres, chebyshev.DISC * pieces.half_widths
        on_disc = (1 / sdev) @ np.minimum(envelopes.row_moduli(basis, centres, radii), 1e150)
        on_axis = (1 / sdev) @ envelopes.row_moduli(basis, centres, 0 * radii)
        remainder, size = target.remainders(pieces, z)
        return (chebyshev.REMAINDER * on_disc <= _ACCURACY * on_axis) & np.all(
            remainder <= _ACCURACY * size, axis=0
        )

    scale = basis.resolved_range[0]
    ends = stretched_grid(basis.emin, top, scale, 0.2)
    if envelopes.order_at_zero(basis):
        ends = np.r_[ends, ends[1] * np.geomspace(1e-3, 0.5, 10)]
    # Nothing is known of a user's function, so the pieces start out resolving each peak.
    step = z.imag.min()
    if step > 0:
        peaks = step * (np.round(np.abs(z.real[:, None]) / step) + np.arange(-2, 3)).ravel()
        ends = np.r_[ends, peaks[(peaks > ends[1]) & (peaks < top)]]
    return Pieces(np.unique(ends)).split_until(is_fine, _MOST_PIECES)
