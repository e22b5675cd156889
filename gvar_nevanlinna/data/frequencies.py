"""The model of values of G on the imaginary axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Floats, Statistics
from ..problem.axis import Axis, Side
from ..problem.functional import DataRows
from ..problem.green_rows import GreenRows
from ..problem.proven_rows import thermal_modulus
from ..problem.sector import Sector
from .data_model import DataModel
from .noise.covariance import Layout


@dataclass(frozen=True, eq=False)
class Frequencies(DataModel):
    """The data are the real or imaginary parts of G(iw), as `Factors.green` defines it."""

    green: GreenRows

    variable = "w"
    conventions = (
        "`statistics`, the errors, and the sign convention: Im G(iw) > 0 for fermions and "
        "G(iw) > 0 for bosons"
    )

    @property
    def places(self) -> Floats:
        return self.green.z.imag

    @cached_property
    def axis(self) -> Axis:
        w = self.places[self.places > 0]
        return Axis(self.green.factors, float(w.min()), float(max(w.max(), 20 * w.min())))

    def towers(self, axis: Axis) -> list[Sector]:
        is_open = axis.is_whole and np.inf in (-axis.emin, axis.emax) and not self.signed
        # For bosons the column at zero itself vanishes.
        landmarks = (1e-4 * axis.finest,) * (self.statistics == ("boson",))
        return [
            Sector(
                FrequencyRows(self.green, x, is_open),
                *self._extent(axis, x.direction),
                x,
                landmarks,
            )
            for x in axis.sides
        ]

    def frequencies(self, statistics: Statistics) -> Floats:
        return np.unique(self.green.points(statistics).imag)

    @property
    def statistics(self) -> tuple[Statistics, ...]:
        return tuple(x for x in super().statistics if len(self.green.points(x)))

    @property
    def has_more_frequencies(self) -> bool:
        return False

    def described(self, statistics: Sequence[Statistics | None]) -> str | None:
        if self.axis.is_whole or self.statistics != ("fermion",):
            return super().described(statistics)
        return "the mean of A(omega) and A(-omega); whole_axis=True, with Re G, gives A itself"

    def layout(self) -> Layout:
        return Layout((~self.green.imaginary).astype(np.intp), np.arange(len(self.green)))

    def _possible(self, floor: float, ceiling: float) -> tuple[float, float]:
        diverges = self.green.factors.beta is None and np.any(self.green.z == 0)
        return max(floor, 1e-6 * self.axis.finest) if diverges else floor, ceiling


@dataclass(frozen=True)
class FrequencyRows(DataRows):
    """The parts of G(iw) that are data, for a unit weight in one tower."""

    green: GreenRows
    side: Side
    is_subtracted: bool
    """On an open whole axis, weight at infinite energies adds any constant to Re G. So a proof
    takes the last value off all others."""

    @property
    def damping(self) -> float:
        factors = self.green.factors
        return factors.damping if self.side.direction > 0 else factors.backward or 0.0

    @property
    def tail_power(self) -> int:
        return 1 if self.green.bosonic.any() else 2

    @property
    def order_at_zero(self) -> int:
        if not self.green.bosonic.all() or np.any(self.green.z == 0):
            return 0
        return 1 if self.green.factors.beta is None else 2

    def values(self, energies: Floats) -> Floats:
        return self.green.values(self.side.on_axis(energies))

    def reduced(self, energies: Floats) -> Floats:
        found = self.values(energies)
        if self.is_subtracted:
            squares, is_real = self.green.z.imag[:, None] ** 2, ~self.green.imaginary
            found[is_real] *= (squares[-1] - squares[is_real]) / (energies**2 + squares[-1])
        return found

    def admissible(self, duals: Floats) -> Floats:
        if self.is_subtracted:
            duals, count = duals.copy(), len(self.green)
            duals[:, count - 1] -= duals[:, :count] @ ~self.green.imaginary
        return duals

    def repairs(self, bins: Floats) -> Floats:
        """On the whole axis, Re G has either sign."""
        is_odd = ~self.green.imaginary & self.green.factors.whole_axis
        return bins[~np.any(bins[:, is_odd], axis=1)]

    def moduli(self, centres: Floats, radii: Floats) -> Floats:
        green = self.green
        w, beta = green.z.imag[:, None], green.factors.beta
        gap = np.hypot(centres, w) - radii
        if green.factors.whole_axis:
            is_real, gap = ~green.imaginary, np.maximum(gap, 1e-50)
            moduli = np.where(is_real[:, None], centres + radii, w) / gap**2
            if self.is_subtracted:
                moduli[is_real] *= (w[-1] ** 2 - w[is_real] ** 2) / gap[-1] ** 2
            return moduli
        numerator = 2 * np.where(green.bosonic[:, None], centres + radii, w)
        moduli = np.where(gap > 0, numerator / np.maximum(gap, 1e-100) ** 2, np.inf)
        if beta is not None:
            # The zero mode 2 (1 - exp(-beta E)) / E is a mean of exponentials, and has no pole.
            moduli = np.where(w == 0, np.minimum(moduli, 2 * beta), moduli)
        return moduli * thermal_modulus(beta, centres, radii)

    def tail_range(self, top: float, power: int) -> Floats:
        green = self.green
        w, beta = green.z.imag, green.factors.beta
        if green.factors.whole_axis:
            # Far above all frequencies a row falls, or with that power rises to its frequency.
            at_top = self.reduced(np.array([top]))[:, 0] * top**power
            return np.array([at_top, w * green.imaginary * bool(power)])
        excess = np.where(green.bosonic, 1, 2) - power
        thermal = 0 if beta is None else np.exp(-beta * top)
        leading = 2 * np.where(green.bosonic, 1, w) / top**excess
        least = leading * (excess == 0) * (1 - thermal) / (1 + (w / top) ** 2)
        return np.array([least, leading * (1 + thermal)])
