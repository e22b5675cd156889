"""Linear functionals of a density. Data, constraints and questions are all of this type."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._support.types import Complexes, Floats
from .axis import Side
from .factors import Move
from .kernel import HUGE, LARGEST_EXPONENT

# How far a tail is looked at. Further finds slower growth, and overflows more functions.
_TAIL_REACH = 1e4
# Energies that a grid gets for a known integral. More follow its kernel closer, and slow every fit.
_FOLLOWED = 16


class Functional(ABC):
    """F_i = integral dE f_i(E) a(E), for each row i. a is the weight with the fit's damping.

    Only the values of f are needed. A subclass that knows f in closed form gives `moduli` and an
    exact `tail_range` too, and then `bounds` are proven rather than estimated from samples.
    """

    z: Complexes
    """For each row, the centre + i times the width of its peak; 0 if it has none."""

    @abstractmethod
    def values(self, energies: Floats) -> Floats:
        """f, with the shape [row, energy]."""

    def __len__(self) -> int:
        return len(self.z)

    def at(self, rows: Any) -> "Functional":
        """A functional with only those rows."""
        return FunctionRows(lambda energies: self.values(energies)[rows], self.z[rows])

    def moved(self, move: Move) -> "Functional":
        """The same functional after an error of the scale or offset has moved the energies."""
        return self

    @property
    def edges(self) -> Sequence[tuple[float, ...]]:
        """For each row, the energies at which it jumps or has a peak that no grid would see."""
        return [()] * len(self)

    @property
    def all_edges(self) -> Floats:
        return np.unique(np.hstack([[], *self.edges]))

    def landmarks(self, side: Side, fine: Floats, step: float) -> Floats:
        """Energies of a tower that its grid needs for this constraint. `fine` is a dense grid."""
        bends = np.abs(np.diff(self.values(side.on_axis(fine)), 2)).max(axis=0)
        most = np.argsort(-bends)[: min(_FOLLOWED, np.count_nonzero(bends > 0.01 * bends.max()))]
        return np.r_[fine[most + 1], side.in_tower(beside(self.all_edges))]

    @property
    def is_analytic(self) -> bool:
        return type(self).moduli is not Functional.moduli

    def moduli(self, centres: Floats, radii: Floats) -> Floats:
        """Bounds [row, disc] on |f| on discs in complex E, if it `is_analytic`."""
        raise TypeError("Only the values of this functional are known.")

    @property
    def order_at_zero(self) -> int:
        """The power of E with which f is known to vanish."""
        return 0

    @property
    def growth(self) -> float:
        """f has the factor exp(growth E), which undoes the fit's damping."""
        return 0.0

    def never_above_zero(self) -> NDArray[np.bool_]:
        """Whether that is known of -f and of f; shape [row, sign]."""
        return np.zeros((len(self), 2), dtype=bool)

    def tail_range(self, top: float, power: int) -> Floats:
        """The least and the greatest E^power f(E) for E >= top; shape [2, row]."""
        ceiling = LARGEST_EXPONENT / self.growth if self.growth > 0 else np.inf
        energies = top * min(_TAIL_REACH, max(ceiling / top, 1)) ** np.linspace(0, 1, 41)
        values = self.values(energies) * energies**power
        size, last = np.abs(values), values[:, -1]
        grows = (size[:, -1] > 1.01 * size[:, :-10].max(axis=1)) | (size.max(axis=1) >= HUGE)
        # A row that has settled may go on as far as it moved over the last quarter of the samples.
        drift = last - values[:, -11]
        limit = np.where(np.abs(drift) < 0.01 * size[:, -1], last + drift, 0)
        largest = values[np.arange(len(values)), size.argmax(axis=1)]
        limit = np.where(grows, np.copysign(np.inf, largest), limit)
        return np.array([np.minimum(values.min(1), limit), np.maximum(values.max(1), limit)])


@dataclass(frozen=True)
class FunctionRows(Functional):
    """Rows that one function of the energies gives."""

    function: Callable[[Floats], Floats]
    z: Complexes
    shared_edges: tuple[float, ...] = ()

    @property
    def edges(self) -> Sequence[tuple[float, ...]]:
        return [self.shared_edges] * len(self)

    def at(self, rows: Any) -> "FunctionRows":
        return FunctionRows(lambda x: self.function(x)[rows], self.z[rows], self.shared_edges)

    def values(self, energies: Floats) -> Floats:
        return np.clip(self.function(energies), -HUGE, HUGE)


class DataRows(Functional):
    """The data's rows in one tower, with what grids and proofs must know of them."""

    far: ClassVar[tuple[float, ...]] = (1.5, 2.5, 10, 1e3)
    """Over the top of a grid: its last energies. The very last stands for infinity."""
    reach: ClassVar[float] = 1e9
    """Over the highest energy that the data locate: where the rows have their simple tails."""

    @property
    def damping(self) -> float:
        """The weights of this tower have the factor exp(-E damping)."""
        return 0.0

    @property
    def tail_power(self) -> int:
        """The slowest row falls as E to minus this power."""
        return 0

    @property
    def known_up_to(self) -> float:
        """Beyond this energy the rows are taken to stay as they are."""
        return np.inf

    def reduced(self, energies: Floats) -> Floats:
        """The rows as a proof takes them. For `admissible` duals they give the same sum."""
        return self.values(energies)

    def admissible(self, duals: Floats) -> Floats:
        """The duals [dual, datum], changed so that they stay finite at infinite energy."""
        return duals

    def repairs(self, bins: Floats) -> Floats:
        """Combine sums [sum, row] of the rows into ones that are nowhere negative."""
        return bins


def beside(edges: Any) -> Floats:
    """Energies just below and just above each."""
    return np.outer(edges, [1 - 1e-9, 1 + 1e-9]).ravel()
