"""The model of a correlator in Euclidean time."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from ..._support.errors import DataError
from ..._support.types import Floats, GVars, Integers, Statistics, Times
from ...problem.axis import HEAVIEST, LATTICE_CEILING, MOST_SLICES, Axis, Side
from ...problem.factors import Factors
from ...problem.functional import DataRows
from ...problem.kernel import capped_exp
from ...problem.operators import Weight
from ...problem.positive_fit import PositiveFit
from ...problem.sector import Sector
from ..data_model import DataModel
from ..noise.covariance import Layout
from .averaging import Averaging

# A lower floor assumes less, and lets the error at small energies grow without limit.
_FLOOR_TIMES_PERIOD = 0.5
# Of the exponent by which a state below the ground state outgrows it. Its square must fit float64.
_STEEPEST = 250.0
# In lattice units. Below this width, errors were half the peak or more.
_SMALLEST_EPSILON = 0.01
# Above this energy, they were as large as the density.
_LARGEST_OMEGA = 3.0
# Of signal to noise, at a time that still counts; and in lattice units, the scale if few do.
_CLEAR, _COARSEST = 5.0, 0.4
# Each time up to this has a unit GVar of its own; later ones would make many that are never used.
_MOST_SLOTS = 4096
# Keeps the temporaries of thousands of times small; fewer add overhead.
_ENERGIES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class TimeSlices(DataModel):
    """C(t) = sum over towers of integral dE w(E) sign(t) [exp(-E t) +- exp(-E (tp - t))].

    The towers are the normal one, any oscillating one, and with `backward` the same two again, each
    then with a single exponential. Weights are damped by the first time that sees them.
    """

    times: Times
    tp: float | None
    s: tuple[float, float] = (1.0, 0.0)
    spacing: float = 1.0
    backward: int = 0
    """The sign of a backward tower of its own, or 0."""
    averaging: Averaging | None = None
    _: KW_ONLY
    offset: float = 0.0
    """The energy at which the exponent vanishes."""
    whole_axis: bool = False
    ground: float = 0.0
    """Without a period: the energy at which the data fall, roughly."""

    variable = "t"

    @property
    def places(self) -> Times:
        return self.times

    @property
    def members(self) -> Times:
        """Every time that enters a datum."""
        return self.times if self.averaging is None else self.averaging.times

    @property
    def last_times(self) -> Times:
        """The last time that enters each datum. `times` has the first."""
        if self.averaging is None:
            return self.times
        return self.averaging.times[self.averaging.starts + self.averaging.sizes - 1]

    @property
    def step(self) -> float:
        """Between the first two times, which sets the highest energy that the data locate."""
        return 1.0 if self.oscillates else float(self.members[1] - self.members[0])

    @property
    def lattice_period(self) -> Any:
        """|tp|; without one, twice the span of the times."""
        return abs(self.tp) if self.tp else 2 * (self.members[-1] - self.times[0]).item()

    @property
    def oscillates(self) -> bool:
        return bool(self.s[1])

    @property
    def backward_tower(self) -> int:
        return (1 + self.oscillates) * bool(self.backward)

    @property
    def shift(self) -> float:
        """A tower's energy minus that in the exponent. The whole axis counts from the offset."""
        return 0.0 if self.whole_axis else self.offset

    @property
    def anchor(self) -> float:
        return self.ground if self.tp is None else self.offset

    @cached_property
    def rows(self) -> list["TimeRows"]:
        """The rows of each tower."""
        directions, kinds = range(1 + bool(self.backward)), range(1 + self.oscillates)
        return [TimeRows(self, bool(x), bool(y)) for x in directions for y in kinds]

    @cached_property
    def axis(self) -> Axis:
        factors = Factors(self.rows[0].damping, self.tp and abs(self.tp) * self.spacing)
        if self.whole_axis:
            factors = replace(factors, zero=self.offset, backward=self.rows[-1].damping)
        extent = (self.members[-1] - self.times[0] + self.step) * self.spacing
        axis = Axis(factors, float(np.pi / extent), LATTICE_CEILING / (self.step * self.spacing))
        if self.tp is None:
            return replace(axis, origin=max(0.0, self.ground - HEAVIEST * axis.unit))
        return replace(axis, origin=self.shift, lowest=self.shift)

    def seeing(self, values: GVars) -> "TimeSlices":
        """`ground`, from the first time and a middle one at which all towers have the same sign."""
        if self.tp is not None:
            return self
        later = min(2 * max(1, len(self.times) // 4), len(self.times) - 1)
        ends = values[[0, later * self.pairs]]
        first, second = np.log(np.hypot(gv.mean(ends), gv.sdev(ends)))
        elapsed = (self.times[later] - self.times[0]) * self.spacing
        return replace(self, ground=self.offset + float((first - second) / elapsed))

    def towers(self, axis: Axis) -> list[Sector]:
        found = []
        for rows in self.rows:
            direction = -1.0 if self.whole_axis and rows.is_backward else 1.0
            floor, ceiling = self._extent(axis, direction)
            side = Side(direction, self.offset, axis.factors.beta) if self.whole_axis else Side()
            # At zero energy a shifted level and its image cancel.
            seen = min(self.shift + axis.finest / 2, (axis.emin + axis.emax) / 2)
            own: dict[str, Any] = {
                "cancels_at_floor": self.backward < 0 and floor == self.shift,
                "shift_floor": seen if self.tp is not None and not self.backward else 0.0,
                "is_constrained": not rows.oscillates and (self.whole_axis or not rows.is_backward),
            }
            found.append(Sector(rows, floor, ceiling, side, **own))
        return found

    def read_as(self, tp: float | None, s: tuple[float, float], backward: int) -> "TimeSlices":
        """The same data with other towers."""
        is_whole = self.whole_axis and bool(backward)
        return replace(self, tp=tp, s=s, backward=backward, whole_axis=is_whole)

    def between(self, first: int, stop: int) -> "TimeSlices":
        averaging, times = self.averaging, self.times[first:stop]
        if averaging is not None:
            ends = np.r_[averaging.starts, len(averaging.times)]
            members = averaging.times[ends[first] : ends[first + len(times)]]
            averaging = Averaging(members, averaging.starts[first:stop] - ends[first])
        return replace(self, times=times, averaging=averaging)

    @property
    def opposed(self) -> NDArray[np.bool_]:
        """The times at which the oscillating tower has the other sign than the normal one."""
        return self.rows[0].signs(self.times) * self.rows[self.oscillates].signs(self.times) < 0

    @property
    def _towers_cancel(self) -> bool:
        """Whether high-energy weight in one tower can hide as much in the other."""
        return self.oscillates and bool(self.opposed[0] or (self.backward and self.opposed[-1]))

    @property
    def gap(self) -> float:
        is_odd = self.backward < 0 or (self.tp is not None and self.tp < 0)
        return _FLOOR_TIMES_PERIOD / (self.lattice_period * self.spacing) if is_odd else 0.0

    def unusable(self, emin: float | None, emax: float | None) -> tuple[int, int]:
        """End times at which two towers can cancel. Every valid dual is zero there."""
        if self.oscillates and len(set(self.times % 2)) < 2:
            raise DataError("These times cannot tell the towers apart. Include even and odd times.")
        ends = (emin, emax) if self.whole_axis else (emax,)
        if not self._towers_cancel or all(x is not None and np.isfinite(x) for x in ends):
            return 0, 0
        return (1, 0) if self.opposed[0] else (0, 1)

    def _possible(self, floor: float, ceiling: float) -> tuple[float, float]:
        axis = self.axis
        if self.tp is not None and not self.whole_axis:
            if ceiling <= self.offset:
                raise ValueError(f"With a period, emax must lie above the offset {self.offset:g}.")
            # Below the offset, an exponential would run the other way.
            floor = max(floor, self.offset + self.gap * bool(self.offset))
        elif ceiling > axis.origin > 0:
            floor = max(floor, min(self.ground - _STEEPEST * axis.finest / np.pi, axis.origin))
        return floor, ceiling

    def bounded(self, emin: float | None = None, emax: float | None = None) -> Axis:
        zero, is_open = self.offset, self.gap and not self.whole_axis
        if emax is None and self._towers_cancel:
            emax = self.axis.centre + LATTICE_CEILING / self.spacing
        if emin is None and self._towers_cancel and self.whole_axis:
            emin = zero - LATTICE_CEILING / self.spacing
        if emin is None and is_open:
            emin = max(zero + self.gap, 0.0)
        is_unlimited = self._towers_cancel and np.isinf([emin or 0, emax or 0]).any()
        if is_unlimited or (is_open and (emin or 0) <= zero):
            raise ValueError(
                f"With emin={emin} and emax={emax} these data allow unlimited weight. Leave the "
                "limit at its default, or use bounds(), which may be infinite."
            )
        return self.within(emin, emax)

    def frequencies(self, statistics: Statistics) -> Floats:
        """The Matsubara frequencies, with the bosonic zero mode where the data bound it."""
        period = zone = self.lattice_period
        if self.times.dtype.kind != "i" or self.averaging is not None:
            zone = min(round(period / self.step), 2 * len(self.times) + MOST_SLICES)
        first = 1 if statistics == "fermion" else 2 if self.gap or not self.tp else 0
        return np.pi * np.arange(first, int(zone) + 1, 2) / (period * self.spacing)

    @property
    def calibrated(self) -> tuple[float, float]:
        smallest = _SMALLEST_EPSILON * self.axis.unit
        if self.whole_axis:  # its families go down to the same width as data in frequency
            smallest = min(smallest, super().calibrated[0])
        return smallest, _LARGEST_OMEGA / (self.step * self.spacing)

    def described(self, statistics: Sequence[Statistics | None]) -> str | None:
        if self.whole_axis:
            return "A(omega) on the whole axis, with the backward tower at negative energies"
        if not self.backward:
            return None
        mirror = " and its mirror image" * any(statistics)
        return f"the forward tower{mirror}, not a fermion's A(omega); whole_axis=True gives that"

    def layout(self) -> Layout:
        ages = np.arange(len(self.times))
        groups = self.times.astype(np.intp) % 2 * self.oscillates
        if self.backward:
            is_late = ages >= len(ages) / 2
            groups, ages = groups + 2 * is_late, np.where(is_late, ages[::-1], ages)
        return Layout(groups, ages, self.projection.operators)

    def slots(self) -> Integers:
        if self.times.dtype.kind == "i" and self.times.max() < _MOST_SLOTS:
            return self.times
        return super().slots()[::-1]

    def neighbours(self) -> int:
        return 1 + self.oscillates

    def finest_seen(self, signals: Floats) -> float:
        last = self.last_times[signals > _CLEAR].max(initial=self.times[0])
        extent = (last - self.times[0] + self.step) * self.spacing
        return max(self.axis.finest, min(float(np.pi / extent), _COARSEST * self.axis.unit))

    def dominant_energy(self, fit: PositiveFit) -> float:
        """The energy of the state that matters most in the middle of the times."""
        best = fit.envelopes(fit.best_amounts[None], Weight(self.projection))
        energies = best.energies[best.states[0]]
        elapsed = (np.median(self.times) - self.times[0]) * self.spacing
        found = energies[np.argmax(best.weights[0] * np.exp(-energies * elapsed))]
        return float(min(found, self.axis.origin + self.axis.highest))


@dataclass(frozen=True)
class TimeRows(DataRows):
    """sign(t) exp(-E (t - t0)) and any periodic image, for one tower of some time slices."""

    slices: TimeSlices
    is_backward: bool
    oscillates: bool

    # The data could not tell further energies apart, and rounding would choose among them.
    far = (1e3,)
    # There the second time slice has fallen by exp(-40).
    reach = 10.0

    @property
    def damping(self) -> float:
        slices = self.slices
        if self.is_backward:
            return float(max(slices.lattice_period - slices.members[-1], 0) * slices.spacing)
        return float(slices.times[0] * slices.spacing)

    @property
    def order_at_zero(self) -> int:
        return int((self.slices.tp or 0) < 0 and not self.slices.offset)

    def signs(self, times: Times) -> Floats:
        slices = self.slices
        factor = np.full(len(times), slices.backward if self.is_backward else 1.0)
        factor = factor * np.exp(slices.shift * self.damping)
        return factor * slices.s[1] * (-1.0) ** times if self.oscillates else factor * slices.s[0]

    def values(self, energies: Floats) -> Floats:
        slices, averaging = self.slices, self.slices.averaging
        exponents = (energies - slices.shift) * slices.spacing
        if averaging is None:
            return self._at(slices.times, exponents)
        if (runs := averaging.even_runs) is not None and not slices.oscillates:
            halves = runs[1] * (averaging.sizes - 1) / 2
            largest = self._at(runs[0], exponents, np.outer(halves, np.abs(exponents)))
            return largest * averaging.exponential_means(exponents, runs[1])
        parts = np.array_split(exponents, 1 + len(energies) // _ENERGIES_AT_ONCE)
        sums = [np.add.reduceat(self._at(averaging.times, x), averaging.starts) for x in parts]
        return np.hstack(sums) / averaging.sizes[:, None]

    def _at(self, times: Times, energies: Floats, growth: Floats | float = 0.0) -> Floats:
        """Times exp(growth), which alone could overflow."""
        slices = self.slices
        t, (first, last) = times.astype(float)[:, None], slices.members[[0, -1]]
        if slices.tp is None or slices.backward:
            values = np.exp(energies * (t - last if self.is_backward else first - t) + growth)
        else:
            gap = abs(slices.tp) - 2 * t  # negative past the middle, for data that are not folded
            values = np.exp(energies * (first - t - np.minimum(gap, 0)) + growth)
            mirrored = energies * -np.abs(gap)
            values *= 1 + np.exp(mirrored) if slices.tp > 0 else -np.expm1(mirrored) * np.sign(gap)
        is_unit = not (self.is_backward or self.oscillates or slices.shift) and slices.s[0] == 1
        return values if is_unit else values * self.signs(times)[:, None]

    def _decays(self, energies: Floats) -> Floats:
        """The greatest exponential [time slice, energy] that enters each datum."""
        slices = self.slices
        ends, (first, last) = np.array([slices.times, slices.last_times]), slices.members[[0, -1]]
        ends, energies = ends[..., None], (energies - slices.shift) * slices.spacing
        decays = capped_exp(-energies * (last - ends if self.is_backward else ends - first)).max(0)
        if slices.tp is not None and not slices.backward:
            decays += capped_exp(-energies * (abs(slices.tp) - ends - first)).max(axis=0)
        return decays

    def moduli(self, centres: Floats, radii: Floats) -> Floats:
        """These bounds hold for every tower."""
        towers = self.slices.rows
        moduli = sum(x._decays(centres - radii) for x in towers if not x.oscillates)
        return moduli * max(np.abs(x.signs(self.slices.times)).max() for x in towers)

    def tail_range(self, top: float, power: int) -> Floats:
        at, times = np.array([top]), self.slices.times
        # Only the nearest time survives, and it approaches its limit monotonically.
        is_nearest = times == times[-self.is_backward]
        limits = self.signs(times) * np.where(is_nearest, 1, self._decays(at)[:, 0])
        return np.array([np.where(is_nearest, self.values(at)[:, 0], 0), limits])

    def repairs(self, bins: Floats) -> Floats:
        """The sums in which all towers have the same sign, made positive."""
        bins = bins[~np.any(bins[:, self.slices.opposed], axis=1)]
        if self.slices.backward < 0:
            # The two towers have opposite signs, and agree on an earlier time minus a later one.
            bins = bins[np.argsort(bins.argmax(axis=1))]
            bins, half = bins / bins.sum(axis=1, keepdims=True), len(bins) // 2
            bins = np.vstack([(bins - bins[::-1])[:half], bins[:-1] - bins[-1], bins[0] - bins[1:]])
        return np.sign(self.slices.s[0]) * bins
