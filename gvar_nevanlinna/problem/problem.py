"""How a unit of spectral weight at each energy shows in the data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.types import STATISTICS, Complexes, Floats, Statistics, Times
from .cells import Cells
from .factors import Factors
from .green_rows import Averaging, GreenRows
from .kernel import Kernel, damped_values
from .operators import Projection, Weight, pair_count

# Two free staggered quarks reach a lattice energy of about 3.
_LATTICE_CEILING = 4.0
# A lower floor assumes less, and lets the error at small energies grow without limit.
_FLOOR_TIMES_PERIOD = 0.5
# Longer series count as finer lattices of this length. More would call all their widths too small.
_MOST_SLICES = 128
# Keeps the temporaries of thousands of times small; fewer add overhead.
_ENERGIES_AT_ONCE = 256
KNEE = 0.4
"""In lattice units: within it of the origin, what the data resolve does not grow with energy."""
# In lattice units: the heaviest ground state that is calibrated. A heavier one moves the origin.
_HEAVIEST = 1.2
# Of the exponent by which a state below the ground state outgrows it. Its square must fit float64.
_STEEPEST = 250.0
# Of the energy beyond the knee: opposite weights that are closer count as a shifted level. Longer
# covers shifted levels better, and widens the errors of narrow kernels.
_SHIFT_LENGTH = 0.14
# That length over the shift of such a column. Larger follows a derivative closer, and widens the
# errors of sharp edges.
SHIFT_RATIO = 16.0


@dataclass(frozen=True)
class Basis:
    """The rows of a fit: time slices or Matsubara data, then values of G, then known integrals.

    Weights are damped: a state of weight w has the amount w exp(-E kernel.damping). In a matrix of
    correlators each time slice has a row for each pair of operators.

    On the whole axis, the energies of a tower are distances from `kernel.zero`.
    """

    kernel: Factors
    times: Times = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    tp: float | None = None
    s: tuple[float, float] = (1.0, 0.0)
    spacing: float = 1.0
    backward: int = 0
    """The sign of a backward tower of its own, or 0."""
    averaging: Averaging | None = None
    projection: Projection = field(default_factory=Projection)
    matsubara: GreenRows = field(default_factory=GreenRows)
    constraints: GreenRows = field(default_factory=GreenRows)
    integrals: tuple[Kernel, ...] = ()
    emin: float = 0.0
    emax: float = np.inf
    offset: float = 0.0
    """A tower's energy minus that in the exponent."""
    ground: float = 0.0
    """Without a period: the energy at which the data fall, roughly."""
    signed: float = 0.0
    """The factor on the least total of a signed weight, or 0 for a positive one."""
    below: float = 0.0
    """All weight of tower 0 below this energy is known, and has been taken off the data."""
    cells: Cells | None = None

    @classmethod
    def in_time(
        cls,
        times: Times,
        tp: float | None,
        s: tuple[float, float],
        spacing: float = 1.0,
        backward: int = 0,
        averaging: Averaging | None = None,
        *,
        offset: float = 0.0,
        whole_axis: bool = False,
        signed: float = 0.0,
    ) -> "Basis":
        kernel = Factors(0.0, None if tp is None else abs(tp) * spacing)
        if whole_axis:
            kernel, offset = replace(kernel, zero=offset, backward=0.0), 0.0
        given = times, tp, s, spacing, backward, averaging
        return cls(kernel, *given, offset=offset, signed=signed)._damped_from_its_times()

    def read_as(self, tp: float | None, s: tuple[float, float], backward: int) -> "Basis":
        """The same data with other towers."""
        kinds: dict[str, Any] = {"whole_axis": self.whole_axis and bool(backward)}
        kinds |= {"offset": self.reported_offset, "signed": self.signed}
        other = self.in_time(self.times, tp, s, self.spacing, backward, self.averaging, **kinds)
        return replace(other, projection=self.projection, ground=self.ground)

    def _damped_from_its_times(self) -> "Basis":
        backward = self.first_time(self.backward_tower) if self.whole_axis else None
        damping = float(self.times[0] * self.spacing)
        return replace(self, kernel=replace(self.kernel, damping=damping, backward=backward))

    def between(self, first: int, stop: int) -> "Basis":
        """Only those time slices."""
        averaging, times = self.averaging, self.times[first:stop]
        if averaging is not None:
            ends = np.r_[averaging.starts, len(averaging.times)]
            members = averaging.times[ends[first] : ends[first + len(times)]]
            averaging = Averaging(members, averaging.starts[first:stop] - ends[first])
        return replace(self, times=times, averaging=averaging)._damped_from_its_times()

    @property
    def whole_axis(self) -> bool:
        return self.kernel.whole_axis

    @property
    def reported_offset(self) -> float:
        """The energy at which the exponent vanishes."""
        return self.kernel.zero + self.offset

    @property
    def weight(self) -> Weight:
        """That which these data are asked about."""
        return Weight(self.projection, is_whole=self.whole_axis)

    @property
    def is_positive(self) -> bool:
        return self.projection.is_positive and not self.signed

    @property
    def oscillates(self) -> bool:
        return bool(self.s[1])

    @property
    def plain_towers(self) -> int:
        """Tower 0 is reconstructed. Then come any oscillating one, and any backward ones."""
        return (1 + self.oscillates) * (1 + bool(self.backward))

    @property
    def towers(self) -> int:
        """A signed weight has the plain ones, their negatives, and shifts of them up and down."""
        return self.plain_towers * (4 if self.signed else 1)

    def variants(self, tower: int) -> range:
        """All towers that add to the weight of a plain one."""
        return range(tower, self.towers, self.plain_towers)

    def terms(self, tower: int) -> list[tuple[float, float, float]]:
        """A unit at the energy x is weights c at a x + b in its plain tower; each as (c, a, b)."""
        is_shift, is_negative = divmod(tower // self.plain_towers, 2)
        sign = -1.0 if is_negative else 1.0
        if not is_shift:
            return [(sign, 1.0, 0.0)]
        # For a heavy spectrum the length grows more slowly, as if its energy began at the origin.
        start, unit = self.offset * (self.tp is not None), self.energy_unit
        rate, size = unit / (unit + self.origin - start), _SHIFT_LENGTH / SHIFT_RATIO
        moved = 1 + size * rate, size * (KNEE * unit - rate * start)
        return [(sign * SHIFT_RATIO, *moved), (-sign * SHIFT_RATIO, 1.0, 0.0)]

    def states(self, energies: Floats, tower: int) -> list[tuple[float, Floats]]:
        """Those weights and their energies."""
        return [(c, a * energies + b) for c, a, b in self.terms(tower)]

    def sides(self, weight: Weight) -> list[tuple[int, float]]:
        """The plain towers of that weight, each with the direction in which its energies run."""
        if not weight.is_whole:
            return [(weight.tower, 1.0)]
        return [(weight.tower, 1.0), (self.backward_tower - weight.tower, -1.0)]

    def zero_of(self, weight: Weight) -> float:
        """Where they start from. The whole axis of the reversed data is the mirror image."""
        return weight.is_whole * self.kernel.zero * (-1 if weight.tower else 1)

    def occupancy(self, energies: Floats) -> Floats:
        """On the whole axis: the density over the weight in a tower."""
        if not len(self.times) or self.kernel.beta is None:
            return np.ones(len(energies))
        return 1 + np.exp(-self.kernel.beta * energies)

    @property
    def backward_tower(self) -> int:
        """The one that runs forward in the reversed data."""
        return 1 + self.oscillates

    def first_time(self, tower: int) -> float:
        """The time by which that tower's weights are damped."""
        if not self.is_backward(tower):
            return self.kernel.damping
        if not len(self.times):
            return self.kernel.backward or 0.0
        return float(max(self.lattice_period - self.members[-1], 0) * self.spacing)

    def is_backward(self, tower: int) -> bool:
        return tower % self.plain_towers > self.oscillates

    def signs(self, tower: int, times: Times) -> Floats:
        """The factor of that tower at each time."""
        factor = np.full(len(times), self.backward if self.is_backward(tower) else 1.0)
        factor = factor * np.exp(self.offset * self.first_time(tower))
        if self.oscillates and tower % 2:
            return factor * self.s[1] * (-1.0) ** times
        return factor * self.s[0]

    @property
    def opposed(self) -> NDArray[np.bool_]:
        """The times at which the oscillating tower has the other sign than the normal one."""
        return self.signs(0, self.times) * self.signs(int(self.oscillates), self.times) < 0

    @property
    def towers_cancel(self) -> bool:
        """Whether high-energy weight in one tower can hide as much in the other."""
        return self.oscillates and bool(self.opposed[0] or (self.backward and self.opposed[-1]))

    @property
    def hides_zero_energy(self) -> bool:
        return self.backward < 0 or (self.tp is not None and self.tp < 0)

    @property
    def pairs(self) -> int:
        return pair_count(self.projection.operators)

    @property
    def extra_rows(self) -> int:
        """The number of values of G and known integrals."""
        return len(self.constraints.z) + len(self.integrals)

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
    def statistics(self) -> tuple[Statistics, ...]:
        """The densities that these data determine."""
        if self.whole_axis:
            return ("fermion",)
        return tuple(x for x in STATISTICS if len(self.times) or len(self.matsubara.points(x)))

    @cached_property
    def resolved_range(self) -> tuple[float, float]:
        """The finest energy scale of the data, and the highest energy that they locate."""
        if len(self.times):
            extent = (self.members[-1] - self.times[0] + self.step) * self.spacing
            return float(np.pi / extent), _LATTICE_CEILING / (self.step * self.spacing)
        frequencies = self.matsubara.z.imag[self.matsubara.z.imag > 0]
        return float(frequencies.min()), float(max(frequencies.max(), 20 * frequencies.min()))

    @property
    def energy_unit(self) -> float:
        """The inverse lattice spacing, or for closely spaced times that of a lattice like them."""
        scale, high = self.resolved_range
        return min(high / _LATTICE_CEILING, _MOST_SLICES * scale / np.pi)

    @cached_property
    def origin(self) -> float:
        """The energy of a tower from which its grids are laid out."""
        if self.tp is not None or not len(self.times):
            return self.offset
        return max(0.0, self.ground - _HEAVIEST * self.energy_unit)

    def located(self, reach: float = 1.0) -> tuple[float, float]:
        """The ends of the energies that the data locate, or of so many times that range."""
        span, zero = reach * self.resolved_range[1], self.kernel.zero
        if self.whole_axis:
            return max(self.emin, zero - span), min(self.emax, zero + span)
        start = min(max(self.emin, self.origin), self.emax)
        return start, min(self.emax, start + span)

    @property
    def centre(self) -> float:
        """The origin, on the axis that results are on."""
        return self.kernel.zero + self.origin

    def limits(self, tower: int) -> tuple[float, float]:
        """The least and the greatest energy of that tower."""
        if not self.whole_axis:
            is_shift = tower >= 2 * self.plain_towers
            floor = self.emin if tower % self.plain_towers else max(self.emin, self.below)
            if is_shift and self.tp is not None and not self.backward:
                # At zero energy a shift and its image cancel, and would hide from the data.
                lowest = min(self.offset + self.resolved_range[0] / 2, (self.emin + self.emax) / 2)
                return max(floor, lowest), self.emax
            return floor, self.emax
        zero = self.kernel.zero
        return self.gap, zero - self.emin if self.is_backward(tower) else self.emax - zero

    @property
    def gap(self) -> float:
        """Beside zero energy, where weight could hide from the data and is assumed absent."""
        if not self.hides_zero_energy:
            return 0.0
        return _FLOOR_TIMES_PERIOD / (self.lattice_period * self.spacing)

    @cached_property
    def off_axis_points(self) -> Complexes:
        return np.unique(self.constraints.z[self.constraints.z.real != 0])

    def columns(self, energies: Floats, tower: int) -> Floats:
        """Shape [row, energy], for one operator. Only time slices see the other towers."""
        if not self.signed:
            return self._plain_columns(energies, tower)
        plain = tower % self.plain_towers
        return np.sum(
            [c * self._plain_columns(x, plain) for c, x in self.states(energies, tower)], 0
        )

    def _plain_columns(self, energies: Floats, tower: int) -> Floats:
        in_time = self._time_columns(energies, tower)
        if not (self.extra_rows or len(self.matsubara.z)):
            return in_time
        direction = dict(self.sides(self.weight)).get(tower, 0.0)
        factor = abs(direction) * (self.occupancy(energies) if self.whole_axis else 1)
        energies = self.kernel.zero + (direction or 1) * energies
        others = [(self.matsubara + self.constraints).columns(self.kernel, energies)]
        others += [damped_values(x, energies, self.kernel) for x in self.integrals]
        return np.vstack([in_time, np.vstack(others) * factor])

    def expanded(self, columns: Floats) -> Floats:
        """From columns for one operator to [datum, pair, energy]."""
        if self.pairs == 1:
            return columns[:, None]
        own, others = np.split(columns, [len(self.times)])
        own = np.einsum("te,pq->tpqe", own, np.eye(self.pairs)).reshape(
            len(own) * self.pairs, self.pairs, own.shape[1]
        )
        return np.concatenate([own, others[:, None] * self.projection.coefficients[:, None]])

    def matsubara_frequencies(self, statistics: Statistics) -> Floats:
        """Ascending, from the bosonic zero mode where the data bound it."""
        if not len(self.times):
            return np.unique(self.matsubara.points(statistics).imag)
        period = zone = self.lattice_period
        if self.times.dtype.kind != "i" or self.averaging is not None:
            zone = min(round(period / self.step), 2 * len(self.times) + _MOST_SLICES)
        first = 1 if statistics == "fermion" else 2 if self.hides_zero_energy or not self.tp else 0
        return np.pi * np.arange(first, int(zone) + 1, 2) / (period * self.spacing)

    @property
    def lattice_period(self) -> Any:
        """|tp|; without one, twice the span of the times."""
        return abs(self.tp) if self.tp else 2 * (self.members[-1] - self.times[0]).item()

    def within(self, emin: float | None, emax: float | None) -> "Basis":
        """The same rows for spectra between two energies; None leaves a side open."""
        floor, ceiling = emin or 0.0, np.inf if emax is None else emax
        if self.whole_axis:
            floor, zero = -np.inf if emin is None else emin, self.kernel.zero
            if not floor < zero - self.gap <= zero + self.gap < ceiling:
                raise ValueError(
                    f"On the whole axis, emin must lie below {zero - self.gap:g} and emax above "
                    f"{zero + self.gap:g}, but got emin={emin} and emax={emax}."
                )
            return replace(self, emin=float(floor), emax=float(ceiling))
        if not 0 <= floor < ceiling:
            raise ValueError(f"Need 0 <= emin < emax, but got emin={emin} and emax={emax}.")
        if self.tp is not None:
            if ceiling <= self.offset:
                raise ValueError(f"With a period, emax must lie above the offset {self.offset:g}.")
            # Below the offset, an exponential would run the other way.
            floor = max(floor, self.offset + self.gap * bool(self.offset))
        elif ceiling > self.origin > 0:
            lowest = self.ground - _STEEPEST * self.resolved_range[0] / np.pi
            floor = max(floor, min(lowest, self.origin))
        if self.kernel.beta is None and np.any(self.matsubara.z == 0):
            floor = max(floor, 1e-6 * self.resolved_range[0])  # the zero mode diverges at E = 0
        return replace(self, emin=float(floor), emax=float(ceiling))

    def bounded(self, emin: float | None, emax: float | None) -> "Basis":
        """As `within`, but close a side by assumption where the data bound no density."""
        zero, is_open = self.reported_offset, self.hides_zero_energy and not self.whole_axis
        if emax is None and self.towers_cancel:
            emax = self.centre + _LATTICE_CEILING / self.spacing
        if emin is None and self.towers_cancel and self.whole_axis:
            emin = zero - _LATTICE_CEILING / self.spacing
        if emin is None and is_open:
            emin = max(zero + self.gap, 0.0)
        is_unlimited = self.towers_cancel and np.isinf([emin or 0, emax or 0]).any()
        if is_unlimited or (is_open and (emin or 0) <= zero):
            raise ValueError(
                f"With emin={emin} and emax={emax} these data allow unlimited weight. Leave the "
                "limit at its default, or use bounds(), which may be infinite."
            )
        return self.within(emin, emax)

    def _time_columns(self, energies: Floats, tower: int) -> Floats:
        if not len(self.times):
            return np.zeros((0, len(energies)))
        exponents = (energies - self.offset) * self.spacing
        if self.averaging is None:
            return self._at_times(self.times, exponents, tower)
        if (runs := self.averaging.even_runs) is not None and not self.oscillates:
            halves = runs[1] * (self.averaging.sizes - 1) / 2
            largest = self._at_times(runs[0], exponents, tower, np.outer(halves, np.abs(exponents)))
            return largest * self.averaging.exponential_means(exponents, runs[1])
        parts = np.array_split(exponents, 1 + len(energies) // _ENERGIES_AT_ONCE)
        starts, members = self.averaging.starts, self.averaging.times
        sums = [np.add.reduceat(self._at_times(members, part, tower), starts) for part in parts]
        return np.hstack(sums) / self.averaging.sizes[:, None]

    def _at_times(
        self, times: Times, energies: Floats, tower: int, growth: Floats | float = 0.0
    ) -> Floats:
        """Times exp(growth), which alone could overflow."""
        t, (first, last) = times.astype(float)[:, None], self.members[[0, -1]]
        if self.tp is None or self.backward:
            values = np.exp(
                energies * (t - last if self.is_backward(tower) else first - t) + growth
            )
        else:
            gap = abs(self.tp) - 2 * t  # negative past the middle, for data that are not folded
            values = np.exp(energies * (first - t - np.minimum(gap, 0)) + growth)
            mirrored = energies * -np.abs(gap)
            values *= 1 + np.exp(mirrored) if self.tp > 0 else -np.expm1(mirrored) * np.sign(gap)
        is_unit = not tower and self.s[0] == 1 and not self.offset
        return values if is_unit else values * self.signs(tower, times)[:, None]
