"""Which rows are one configuration, and which replica each belongs to."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..data.chains.chain import MIN_CONFIGURATIONS
from ..data.chains.labels import Labels, run_lengths
from .entry import Table

# What stands before the number of a source in a file's name; and what may, but may not.
_SOURCE = re.compile(r"(src[a-z]?|source|(?<![a-z])hit)[-_.=]?$", re.IGNORECASE)
_POSITION = re.compile(r"(?<![a-z])(ts|[xyzt])[-_.=]?$", re.IGNORECASE)


@dataclass(frozen=True)
class Places:
    """Of each row: its replica, and its configuration's number in that."""

    replicas: Sequence[Hashable]
    numbers: Sequence[int]

    @cached_property
    def count(self) -> int:
        return len(set(zip(self.replicas, self.numbers, strict=True)))

    @property
    def is_plausible(self) -> bool:
        """Few numbers with many rows each are more likely those of sources, or of nothing."""
        return self.count >= min(MIN_CONFIGURATIONS, len(self.numbers) / self.count)

    def averaged(self, table: Table) -> Table:
        """With one row for each configuration, the mean of its sources; and labels."""
        names = {name: i for i, name in enumerate(dict.fromkeys(self.replicas))}
        places = np.c_[[names[x] for x in self.replicas], self.numbers]
        values, notes = table.values, []
        if self.count < len(places):
            places, rows, counts = np.unique(
                places, axis=0, return_inverse=True, return_counts=True
            )
            sums = np.add.reduceat(
                values[np.argsort(rows.ravel(), kind="stable")], np.cumsum(counts) - counts
            )
            values = (sums.T / counts).T
            sources = " to ".join(map(str, sorted({int(counts.min()), int(counts.max())})))
            notes.append(f"{sources} sources are averaged on each of {len(places)} configurations")
        lengths = run_lengths(places[:, 0])
        labels = Labels(places[:, 1], lengths if len(lengths) == len(names) else None, tuple(notes))
        return replace(table, values=values, labels=labels)


def numbered(table: Table, column: np.ndarray) -> Table:
    """By a column of configuration numbers. Where they start again, so does a replica."""
    if np.any(column % 1) or np.abs(column).max() > 2**53:
        return table
    numbers = column.astype(np.int64)
    restarts = np.cumsum(np.diff(numbers, prepend=numbers[0]) < 0)
    places = Places(restarts.tolist(), numbers.tolist())
    if restarts[-1] * MIN_CONFIGURATIONS > places.count:
        return replace(table, labels=Labels(numbers))  # they are in no order
    return places.averaged(table) if places.is_plausible else table


def places_of(paths: Sequence[Path]) -> Places | None:
    """From what differs between the names of files. None if no number does."""
    words = [re.split(r"([0-9]{1,18})", str(x)) for x in paths]
    if len({len(x) for x in words}) > 1:
        return None
    kinds = {i: len({x[i] for x in words}) for i in range(len(words[0]))}
    varying = [i for i, count in kinds.items() if count > 1]
    for patterns in ((_SOURCE, _POSITION), (_SOURCE,), ()):
        sources = [i for i in varying if i % 2 and any(x.search(words[0][i - 1]) for x in patterns)]
        if counters := [i for i in varying if i % 2 and i not in sources]:
            at = max(counters, key=lambda i: (kinds[i], i))
            others = [i for i in varying if i != at and i not in sources]
            places = Places(
                [tuple(x[i] for i in others) for x in words], [int(x[at]) for x in words]
            )
            if _POSITION not in patterns or places.is_plausible:
                return places
    return None
