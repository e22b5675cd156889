"""What each kind of input must say of itself, so that a `Problem` can be made of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._support.types import STATISTICS, Floats, GVars, Integers, Statistics
from ..problem.axis import Axis
from ..problem.functional import Functional
from ..problem.operators import Projection, pair_count
from ..problem.problem import Problem
from ..problem.sector import Sector
from .noise.covariance import Layout


@dataclass(frozen=True, kw_only=True, eq=False)
class DataModel(ABC):
    """How the data depend on the spectrum: their rows in each tower, and the energies they see."""

    signed: float = 0.0
    """The factor on the least total of a signed weight, or 0 for a positive one."""
    projection: Projection = field(default_factory=Projection)

    variable: ClassVar[str]
    """The name of what labels the data."""
    conventions: ClassVar[str] = "the errors"
    """What to check if no spectrum fits."""

    @property
    @abstractmethod
    def places(self) -> NDArray[Any]:
        """The value of that at each row."""

    @property
    @abstractmethod
    def axis(self) -> Axis:
        """The energies that the data see, before any limits."""

    @abstractmethod
    def towers(self, axis: Axis) -> list[Sector]:
        """The one that is asked about comes first."""

    @abstractmethod
    def frequencies(self, statistics: Statistics) -> Floats:
        """The frequencies at which G is interpolated, ascending."""

    @property
    def statistics(self) -> tuple[Statistics, ...]:
        """The densities that these data determine."""
        return ("fermion",) if self.axis.is_whole else STATISTICS

    @property
    def has_more_frequencies(self) -> bool:
        """Whether `frequencies` are evenly spaced, and higher ones may serve as well."""
        return True

    @property
    def pairs(self) -> int:
        return pair_count(self.projection.operators)

    @property
    def is_positive(self) -> bool:
        return self.projection.is_positive and not self.signed

    @property
    def backward_tower(self) -> int:
        """The one that is asked about in the reversed data, or 0 if there is none."""
        return int(self.axis.is_whole)

    @property
    def anchor(self) -> float:
        """See `Problem`."""
        return 0.0

    @property
    def gap(self) -> float:
        """The distance from zero energy within which weight could hide, and is assumed absent."""
        return 0.0

    @property
    def calibrated(self) -> tuple[float, float]:
        """The least width, and the greatest distance from the centre, at which errors were."""
        return self.axis.finest / 10, self.axis.highest

    def described(self, statistics: Sequence[Statistics | None]) -> str | None:
        """What a result is of, where that could be mistaken."""
        return "A(omega) on the whole axis" if self.axis.is_whole else None

    def seeing(self, values: GVars) -> "DataModel":
        """The model completed by anything that it takes from the data themselves."""
        return self

    def layout(self) -> Layout:
        return Layout.plain(len(self.places))

    def slots(self) -> Integers:
        """A distinct number for each row, which it keeps whichever other rows are in use."""
        return np.arange(len(self.places))

    def neighbours(self) -> int:
        """How far apart two rows are that lie on one smooth curve."""
        return 1

    def unusable(self, emin: float | None, emax: float | None) -> tuple[int, int]:
        """How many of the first and of the last rows say nothing within those limits."""
        return 0, 0

    def between(self, first: int, stop: int) -> "DataModel":
        """The model of only those rows."""
        raise TypeError(f"A {type(self).__name__} has no rows to leave out.")

    def finest_seen(self, signals: Floats) -> float:
        """The finest scale of energy that rows with those ratios of signal to noise resolve."""
        return self.axis.finest

    def within(self, emin: float | None = None, emax: float | None = None) -> Axis:
        """The axis for spectra between two energies. None leaves a side open."""
        floor, ceiling, axis = emin or 0.0, np.inf if emax is None else emax, self.axis
        if axis.is_whole:
            floor, zero = -np.inf if emin is None else emin, axis.factors.zero
            if not floor < zero - self.gap <= zero + self.gap < ceiling:
                raise ValueError(
                    f"On the whole axis, emin must lie below {zero - self.gap:g} and emax above "
                    f"{zero + self.gap:g}, but got emin={emin} and emax={emax}."
                )
        elif not 0 <= floor < ceiling:
            raise ValueError(f"Need 0 <= emin < emax, but got emin={emin} and emax={emax}.")
        floor, ceiling = self._possible(floor, ceiling)
        return replace(axis, emin=float(floor), emax=float(ceiling))

    def _possible(self, floor: float, ceiling: float) -> tuple[float, float]:
        """Those limits, without energies at which the rows have no meaning."""
        return floor, ceiling

    def bounded(self, emin: float | None = None, emax: float | None = None) -> Axis:
        """As `within`, but a side is closed by assumption where the data bound no density."""
        return self.within(emin, emax)

    def problem(
        self,
        axis: Axis,
        mean: Floats,
        whitener: Floats,
        constraints: tuple[Functional, ...] = (),
        below: float = 0.0,
    ) -> Problem:
        """All weight `below` that energy is known, and has been taken off the mean."""
        towers = [
            replace(x, tower=i, constraints=constraints) for i, x in enumerate(self.towers(axis))
        ]
        if below > towers[0].floor:
            towers[0] = replace(
                towers[0], floor=below, complete_below=below, cancels_at_floor=False
            )
        if self.signed:
            towers = [
                x
                for four in zip(*(x.of_either_sign(axis) for x in towers), strict=True)
                for x in four
            ]
        kind = self.projection, self.signed, self.backward_tower, self.anchor
        return Problem(axis, tuple(towers), mean, whitener, *kind)

    def _extent(self, axis: Axis, direction: float) -> tuple[float, float]:
        """The floor and the ceiling of a tower that runs in that direction."""
        if not axis.is_whole:
            return axis.emin, axis.emax
        zero = axis.factors.zero
        return self.gap, axis.emax - zero if direction > 0 else zero - axis.emin
