"""Rows of a text table, and what each of its columns holds."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.types import Floats, Integers
from .cells import Row
from .entry import option


class Groups(NamedTuple):
    """The rows that have the same value in some columns."""

    codes: Integers
    """Of each row, in the order of those values."""
    sizes: Integers

    @classmethod
    def of(cls, column: NDArray[Any]) -> "Groups":
        if is_whole(column) and np.ptp(column) <= 4 * len(column):  # counting beats sorting
            shifted = (column - column.min()).astype(np.intp)
            sizes = np.bincount(shifted)
            return cls((np.cumsum(sizes > 0) - 1)[shifted], sizes[sizes > 0])
        return cls(*np.unique(column, return_inverse=True, return_counts=True)[1:])

    @classmethod
    def joint(cls, parts: Sequence["Groups"]) -> "Groups":
        found = parts[0]
        for part in parts[1:]:
            found = cls.of(found.codes * len(part.sizes) + part.codes)
        return found

    @property
    def firsts(self) -> Integers:
        """The first row of each."""
        rows = np.empty(len(self.sizes), dtype=np.intp)
        rows[self.codes[::-1]] = np.arange(len(self.codes))[::-1]
        return rows

    def rows_together(self) -> Integers:
        """All rows, group by group in the order of their first."""
        return np.argsort(self.firsts[self.codes], kind="stable")

    def fixes(self, other: "Groups") -> bool:
        """Whether the other is a function of this."""
        return np.array_equal(other.codes[self.firsts][self.codes], other.codes)


@dataclass(frozen=True)
class Block:
    """Rows of equal length, with the line of each."""

    cells: NDArray[Any]
    lines: Sequence[int]
    words: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """For each column of text, the words that its numbers stand for."""

    @classmethod
    def of(cls, rows: list[Row], words: Mapping[int, Sequence[str]] | None = None) -> "Block":
        return cls(_require_equal_lengths(rows), [row.line for row in rows], words or {})

    def __getitem__(self, rows: Integers) -> "Block":
        return Block(self.cells[rows], _Picked(self.lines, rows), self.words)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    @property
    def where(self) -> str:
        return f"line {self.lines[0]}"

    @cached_property
    def has_gvars(self) -> NDArray[np.bool_]:
        """For each cell."""
        if self.cells.dtype != object:
            return np.zeros((1, self.width), dtype=bool)
        return np.vectorize(lambda x: isinstance(x, gv.GVar))(self.cells)

    @cached_property
    def numbers(self) -> Floats:
        """The cells, or their means."""
        return self.cells if self.cells.dtype != object else np.asarray(gv.mean(self.cells), float)

    @cached_property
    def _groups(self) -> dict[int, Groups]:
        return {}

    def groups(self, column: int) -> Groups:
        if column not in self._groups:
            self._groups[column] = Groups.of(self.numbers[:, column])
        return self._groups[column]

    def text(self, row: int, column: int) -> str:
        value = self.numbers[row, column]
        return self.words[column][int(value)] if column in self.words else f"{value + 0:.10g}"


class _Picked(Sequence[int]):
    def __init__(self, lines: Sequence[int], rows: Integers) -> None:
        self._lines, self._rows = lines, rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, row: Any) -> Any:
        return self._lines[self._rows[row]]


def is_whole(column: NDArray[Any]) -> bool:
    # The first few settle it for most data.
    is_round = all(np.all(np.rint(x) == x) for x in (column[:8], column))
    return bool(is_round and -(2**31) < column.min() <= column.max() < 2**31)


def is_evenly_spaced(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.allclose(steps, steps[0], 1e-3, 0))


def _require_equal_lengths(rows: list[Row]) -> NDArray[Any]:
    usual = Counter(row.values.shape for row in rows).most_common(1)[0][0]
    for row in rows:
        if row.values.shape != usual:
            fault = (
                "truncated" if row is rows[-1] and row.values.size < np.prod(usual) else "ragged"
            )
            raise DataError(
                f"The row at line {row.line} is {fault}: it has {row.values.size} numbers, and the "
                f"others have {np.prod(usual)}. Repair it, or leave it out with "
                f"{option('skip_lines', [row.line])}."
            )
    return np.array([row.values for row in rows])
