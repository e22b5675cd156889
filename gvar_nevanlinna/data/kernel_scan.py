"""The axis of energy that the data of some kernel see, from how its column turns with E."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._support.errors import DataError
from .._support.types import Floats
from ..problem.axis import HEAVIEST, LATTICE_CEILING, Axis
from ..problem.factors import Factors
from ..problem.kernel import LARGEST_EXPONENT

# Of the first look, in any units: the distances from where the energies begin. The second are
# shares of a finite range.
_DISTANCES = np.geomspace(1e-9, 1e12, 2400)
_SHARES = np.union1d(np.geomspace(1e-9, 1e-3, 700), np.linspace(1e-3, 1 - 1e-9, 1000))
# In radians, by which a column of unit length turns. So much is left on each side of the energies
# that the data locate, and the second marks their finest scale. For exp(-E t) these give about the
# scales that a `Correlator` has.
_UNLOCATED, _FINEST = 0.05, 2 / 3
# In radians. A column can take very long over this last part of its turn, which then sets no scale.
_TAIL = 0.3
# In radians, in one step of the scan: a jump, which sets no scale; and a column that has settled.
_JUMP, _SETTLED = 0.1, 1e-6
# In sigma for a unit weight. Below it a row is about to underflow.
_FAINTEST = 1e-200
# Of a column, over that which is most like the data. A fainter one is no longer clearly seen.
_CLEAR = 0.05


def finite(values: Floats, energies: Floats) -> Floats:
    if not (is_finite := np.isfinite(values)).all():
        at = np.argmin(is_finite.all(axis=0))
        raise DataError(
            f"The kernel of datum {np.argmin(is_finite[:, at])} is NaN or infinite at "
            f"E={energies[at]:.4g}. Define it there, or leave that out with emin or emax."
        )
    return values


class KernelScan:
    """The rows, in units of their errors, from where the energies start towards one limit."""

    def __init__(self, rows: Callable[..., Floats], start: float, limit: float) -> None:
        self.start, self.direction = start, float(np.sign(limit - start))
        self._rows, self.is_open = rows, bool(np.isinf(limit))
        self.end, self.damping = abs(limit - start), 0.0
        if self.is_open:
            self._look(self._before_overflow())
            self._look(self.distances[self.distances <= self._before_noise()])
            self.damping, end = self._decay()
            self._look(self.distances[self.distances <= end])
            self.end = float(self.distances[-1])
        else:
            self._look(self.end * _SHARES)
        # This resolves rows that are narrow beside their energy.
        self._look(np.union1d(self.distances, np.linspace(*self.located, 4000)))
        if self.is_open and self.located[1] > 0.9 * self.end:
            raise DataError(
                f"The kernel still changes its shape at E={self.energies(self.end):.3g}, where it "
                f"can be followed no further. Give {'emax' if self.direction > 0 else 'emin'}."
            )

    def energies(self, distances: Any) -> Any:
        return self.start + self.direction * distances

    def _look(self, distances: Floats) -> None:
        values = finite(self._rows(energies := self.energies(distances)), energies)
        self.distances, self.lengths = distances, np.hypot.reduce(np.abs(values), axis=0)
        self.units = values / (self.lengths + 1e-300)
        # Where all rows vanish, the column keeps the direction that it had.
        is_seen = self.lengths > _FAINTEST
        seen = np.maximum.accumulate(np.where(is_seen, np.arange(len(is_seen)), is_seen.argmax()))
        self.steps = np.diff(self.units[:, seen])
        self.turns = np.minimum(np.linalg.norm(self.steps, axis=0), _JUMP)
        self.arc = np.r_[0, np.cumsum(self.turns)]

    def _before_overflow(self) -> Floats:
        """A ratio such as cosh / sinh is NaN far out, and wrongly zero from half as far."""
        is_finite: Any = np.isfinite(self._rows(self.energies(_DISTANCES))).all(axis=0)
        first = int(np.argmin(is_finite))
        if not is_finite[first:].any():
            try:
                self._rows(self.energies(_DISTANCES[[first]]), over="raise")
            except FloatingPointError:
                return _DISTANCES[: np.searchsorted(_DISTANCES, _DISTANCES[first] / 2)]
        return _DISTANCES

    def _before_noise(self) -> float:
        """A kernel such as log(1 + 1 / E^2) settles, and then loses its digits and zigzags."""
        turns, is_back = self.turns[1:], np.sum(self.steps[:, 1:] * self.steps[:, :-1], axis=0) < 0
        is_quiet = is_back & (turns < _SETTLED) & (self.arc[2:] > _JUMP)
        is_loud = is_back & (turns > 100 * _SETTLED) & (np.cumsum(is_quiet) > 0)
        return float(self.distances[np.argmax(is_quiet)]) if is_loud.sum() > 20 else np.inf

    def _decay(self) -> tuple[float, float]:
        """t if the slowest row falls as a power times exp(-E t), and how far it can be followed."""
        last = self.distances[self.lengths > _FAINTEST].max(initial=0)
        far = (self.start + last) * np.array([0.4, 0.6, 0.8, 1])
        if far[0] <= self.start:
            return 0.0, np.inf
        logs = np.log(np.abs(self._rows(self.direction * far)).max(axis=0) + 1e-300)
        terms = np.c_[-far / far[-1], np.log(far), np.ones(4)]
        early, late = (np.linalg.solve(terms[x], logs[x])[0] for x in (slice(3), slice(1, 4)))
        if late < 3 or abs(early / late - 1) > 1e-3:
            return 0.0, np.inf
        damping = float(f"{late / far[-1]:.10g}")
        return damping, min(last, LARGEST_EXPONENT / damping - self.start)

    @property
    def located(self) -> tuple[float, float]:
        """The distances between which the column turns."""
        first, last = np.searchsorted(self.arc, [_UNLOCATED, self.arc[-1] - _UNLOCATED])
        return float(self.distances[max(min(first, last) - 1, 0)]), float(self.distances[last])

    @property
    def finest(self) -> float:
        further = self.arc + min(_FINEST, self.arc[-1] / 2)
        stretches = np.interp(further, self.arc, self.distances) - self.distances
        return float(stretches[further <= self.arc[-1]].min())

    @property
    def inverse_spacing(self) -> float:
        """1 / a, if the column settles as exp(-E a), as that of time slices does; or else 0."""
        left = np.log(np.cumsum(self.turns[::-1]) + 1e-300)
        places = np.interp(np.log([1e-2, 1e-3, 1e-4]), left, self.distances[-2::-1])
        early, late = np.diff(places) / np.log(10)
        return float(late) if self.is_open and abs(early - late) < 0.03 * late else 0.0


def axis_of(scans: Sequence[KernelScan], signals: Floats) -> Axis:
    """The axis from one scan, or one of each side. `signals` are the data over their errors.

    Results share their errors only if their axes have the same unit. So that must not follow the
    noise: it is a spacing, or a share of a finite range, or else a power of two.
    """
    factors = Factors(scans[0].damping, None, 0.0, scans[1].damping if scans[1:] else None)
    if not (scans := [x for x in scans if x.arc[-1] > 2 * _UNLOCATED]):
        raise DataError(
            "The rows of the kernel are all but proportional, so the data tell no energies apart. "
            "Give data of different kernels, and check emin and emax."
        )
    scan = max(scans, key=lambda x: x.located[1])
    low, top = scan.located
    origin = 0.0 if factors.whole_axis else scan.start + max(low - (top - low) / 4, 0.0)
    nearest, unit = np.argmax(signals @ scan.units), scan.inverse_spacing
    if abs(top - scan.distances[nearest]) < LATTICE_CEILING * unit:
        ground = scan.start + scan.distances[nearest]
        origin = 0.0 if factors.whole_axis else max(ground - HEAVIEST * unit, 0.0)
    # Otherwise three units reach to the top, as the narrowest references do.
    elif scan.start + top - origin > 0.7 * scan.end:
        origin, unit = scan.start, scan.end / 3
    else:
        turn = scan.arc[-1]
        bulk = scan.distances[np.searchsorted(scan.arc, turn - min(_TAIL, turn / 4))]
        unit = 2.0 ** round(np.log2((scan.start + min(top, 1.5 * bulk) - origin) / 3))
    highest = float(LATTICE_CEILING * unit)
    sizes = scan.lengths * np.exp(factors.exponent(scan.energies(scan.distances)))
    is_clear = sizes > _CLEAR * sizes[nearest]
    hiding = min(origin + highest, scan.start + scan.distances[is_clear].max())
    return Axis(factors, min(x.finest for x in scans), highest, float(origin), hiding=float(hiding))
