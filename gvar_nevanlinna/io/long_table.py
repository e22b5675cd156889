"""Samples from a table with one line for each time and configuration."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.types import Integers
from ..data.times.folding import as_times
from .block import Block, Groups
from .entry import Table


def by_sample(block: Block, time: int, counters: list[int]) -> Block:
    """With the lines of each configuration and source together, in the order of their first."""
    if not counters:
        return block
    times, own = block.groups(time), Groups.joint([block.groups(i) for i in counters])
    count = len(times.sizes)
    if len(block) % count == 0:
        is_together = not np.ptp(own.codes.reshape(-1, count), axis=1).any()
        if is_together and np.all(times.codes.reshape(-1, count) == times.codes[:count]):
            return block
    _require_complete(block, own, "configuration")
    if own.sizes[0] > count:  # its sources are not told apart
        return block[own.rows_together()]
    return block[np.lexsort((times.codes, own.firsts[own.codes]))]


def sample_rows(block: Block, time: int) -> Integers:
    """The row of each [sample, time], with ascending times."""
    times, rows = block.groups(time), np.arange(len(block))
    if np.all(np.diff(times.codes) >= 0):
        _require_complete(block, times, "time")
        return rows.reshape(len(times.sizes), -1).T
    # Configurations follow each other, so a missing line would pair up the wrong ones.
    first = times.codes[: len(times.sizes)]
    wrong = np.flatnonzero(times.codes != np.resize(first, len(block)))
    if wrong.size or len(block) % len(first):
        raise _incomplete(block.lines[wrong[0] if wrong.size else -1], "configuration")
    return rows.reshape(-1, len(first))[:, np.argsort(first)]


def complex_column(block: Block, real: int, imaginary: int | None) -> NDArray[Any]:
    values = block.cells[:, real]
    return values if imaginary is None else values + 1j * block.cells[:, imaginary]


def long_table(block: Block, time: int, real: int, imaginary: int | None) -> Table:
    rows = sample_rows(block, time)
    times = as_times(block.numbers[rows[0], time])
    return Table(complex_column(block, real, imaginary)[rows], times, block.where)


def _require_complete(block: Block, groups: Groups, name: str) -> None:
    odd = np.flatnonzero(groups.sizes[groups.codes] != np.bincount(groups.sizes).argmax())
    if odd.size:
        raise _incomplete(block.lines[odd[-1]], name)


def _incomplete(line: int, name: str) -> DataError:
    return DataError(
        f"A {name} near line {line} is ragged or truncated: it lacks or repeats lines. Repair "
        "it, or leave all lines of that configuration out with skip_lines (--skip-lines)."
    )
