"""What an engine is asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._support.types import Floats, Integers
from .factors import EnergyError, Move
from .functional import Functional

Rows = TypeVar("Rows", bound=Functional, covariant=True)


class Variation(NamedTuple):
    """A question with one of its GVars a sigma up, and a sigma down."""

    up: Functional
    down: Functional

    def change(self, energies: Floats, weights: Floats) -> Floats:
        """How the values change with one sigma, for a spectrum of those damped weights."""
        return (self.up.values(energies) - self.down.values(energies)) @ weights / 2


@dataclass(frozen=True)
class Question(Generic[Rows]):
    """The value of some rows, and how it moves with each GVar among their parameters."""

    rows: Rows
    variations: Sequence[Variation] = ()
    is_like_references: bool = False
    """Whether they are peaks whose ranges the pool holds, if the grid resolves them."""

    def at(self, rows: Any) -> "Question[Any]":
        varied = [Variation(x.up.at(rows), x.down.at(rows)) for x in self.variations]
        return Question(self.rows.at(rows), varied, self.is_like_references)

    @property
    def labels(self) -> Integers:
        """A number for each row's point and edges. Numbers hash alike in every process."""
        points = self.rows.z.astype(np.complex64).tolist()
        labels = np.fromiter(map(hash, zip(points, strict=True)), np.int64)
        for row, edges in enumerate(self.rows.edges):
            if edges:
                labels[row] = hash((points[row], *np.array(edges, dtype=np.float32).tolist()))
        return labels

    def slope(self, energies: Floats, weights: Floats, error: EnergyError, floor: float) -> Floats:
        """How one spectrum's values follow an error of all energies. None goes below `floor`."""

        def value(move: Move) -> Floats:
            moved = np.maximum(move(energies), floor * move.stretch)
            return self.rows.moved(move).values(moved) @ weights

        return error.slope(value)
