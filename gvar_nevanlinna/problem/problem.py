"""What every engine is given. See docs/method.md."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._support.types import Floats
from .axis import Axis, Side
from .cells import Cells
from .known_part import KnownPart
from .operators import Projection, Weight, pair_count
from .sector import Sector


@dataclass(frozen=True, eq=False)
class Problem:
    """chi^2(a) = |whitener (mean - sum over sectors of integral dx columns(x) a(x))|^2.

    The sectors say which a are allowed. Nothing here tells what kind of data the rows are.
    """

    axis: Axis
    sectors: tuple[Sector, ...]
    """One for each tower, then any further ones of a signed weight. Tower 0 is asked about."""
    mean: Floats
    """Each row of the data for every pair of operators, and then the constraints."""
    whitener: Floats
    projection: Projection = field(default_factory=Projection)
    """The weight of a matrix that is asked about, and that the constraints are on."""
    signed: float = 0.0
    """The factor on the least total of a signed weight, or 0 for a positive one."""
    backward: int = 0
    """The tower that is asked about in the reversed data, or 0 if there is none."""
    anchor: float = 0.0
    """An energy that tells these data from like ones whose spectrum is shifted."""
    known: KnownPart | None = None
    """What was taken off the mean. The whitener allows for its errors."""

    @cached_property
    def towers(self) -> tuple[Sector, ...]:
        return self.sectors[: self.sectors[-1].tower + 1]

    def sectors_of(self, tower: int) -> range:
        """The numbers of all that add to its weight."""
        return range(tower, len(self.sectors), len(self.towers))

    @property
    def cells(self) -> Cells | None:
        return self.sectors[0].cells

    @property
    def operators(self) -> int:
        return self.projection.operators

    @property
    def pairs(self) -> int:
        return pair_count(self.operators)

    @property
    def constraint_count(self) -> int:
        return sum(map(len, self.sectors[0].constraints))

    @property
    def is_positive(self) -> bool:
        return self.projection.is_positive and not self.signed

    @property
    def weight(self) -> Weight:
        """The weight that is asked about."""
        return Weight(self.projection, is_whole=self.axis.is_whole)

    def sides(self, weight: Weight | None = None) -> dict[int, Side]:
        """The towers that make up a weight. The whole axis of reversed data is the mirror image."""
        if not (weight := weight or self.weight).is_whole:
            return {weight.tower: Side()}
        _, zero, beta = self.sectors[0].side
        zero *= -1 if weight.tower else 1
        other = self.backward - weight.tower
        return {weight.tower: Side(1.0, zero, beta), other: Side(-1.0, zero, beta)}

    def expanded(self, columns: Floats) -> Floats:
        """Expand columns for one operator to the shape [datum, pair, energy]."""
        if self.pairs == 1:
            return columns[:, None]
        own, others = np.split(columns, [len(columns) - self.constraint_count])
        own = np.einsum("te,pq->tpqe", own, np.eye(self.pairs)).reshape(
            len(own) * self.pairs, self.pairs, own.shape[1]
        )
        return np.concatenate([own, others[:, None] * self.projection.coefficients[:, None]])

    def with_cells(self, cells: Cells | None) -> "Problem":
        return replace(self, sectors=(replace(self.sectors[0], cells=cells), *self.sectors[1:]))
