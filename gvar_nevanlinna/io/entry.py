"""What the readers have in common."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.types import Floats, GVars, Integers, Statistics, Times
from ..data.chains.labels import LabelledSamples, Labels

SIZE_LIMIT = 2**30
"""Bytes of text, or of one array. 10,000 configurations of 512 times take 4% of it."""

LAYOUTS = ("rows", "indexed", "long", "mean_error", "tagged", "time", "frequency", "numbers")


@dataclass(frozen=True)
class Options:
    index: Any = None
    layout: str | None = None
    transpose: bool | None = None
    part: str | None = None
    decimal: str | None = None
    skip_lines: Collection[int] = ()
    error: Any = None
    """A number, a percentage, or the numbers of a second file."""
    columns: Any = None
    ntimes: int | None = None
    is_one_configuration: bool = False
    """Whether the file is one of many that are stacked."""


@dataclass(frozen=True)
class Frequencies:
    """What a table in frequency says about itself."""

    statistics: Statistics
    beta: float
    notes: tuple[str, ...]
    real: GVars | None = None
    """Of a fermion's G, if they show that its spectrum is not symmetric."""
    nconfig: int | None = None
    """If they were averaged from samples."""


@dataclass(frozen=True)
class Table:
    values: NDArray[Any]
    """Real or complex samples, or 1-D means."""
    times: Times | None = None
    """The times or frequencies that the file itself gives."""
    where: str = ""
    """The line at which the data begin, for messages."""
    frequencies: Frequencies | None = None
    labels: Labels = field(default_factory=Labels)
    """Of the rows."""
    errors: Floats | None = None
    """For means that are not GVars yet: the file's columns of errors, if it has any."""
    rows: Integers | None = None
    """The place of each time in the file, if they were sorted."""
    is_frequency: bool = False
    has_our_sign: bool = False
    """Otherwise the sign convention of values in frequency is found from them."""
    is_oriented: bool = False
    """Whether the file shows which axis is the time."""
    constants: Mapping[int, str] = field(default_factory=dict)
    """Of the columns without a name or a role."""

    @property
    def labelled(self) -> NDArray[Any]:
        """The values, with whatever is known of their rows."""
        labels = self.labels
        is_known = labels.configurations is not None or labels.notes or labels.unlike_ends
        return (
            LabelledSamples.of(self.values, labels)
            if is_known and self.values.dtype != object
            else self.values
        )


@dataclass(frozen=True)
class Entry:
    """One correlator of a file, not yet loaded."""

    shape: tuple[int, ...]
    load: Callable[[tuple[int | slice, ...]], Table]
    """Takes an index for every axis."""
    unlike_ends: Callable[[], str | None] = lambda: None
    """How the file's own notes on it show that source and sink differ."""
    about: Callable[[], list[str]] = list
    """What `inspect` says of it."""
    aliases: tuple[str, ...] = ()
    """Other keys for it."""
    is_listed: bool = True
    """Otherwise it is part of another entry, and read only by its own key."""

    @classmethod
    def of(cls, table: Table) -> "Entry":
        return cls(table.values.shape, lambda at: replace(table, values=table.values[at]))

    @classmethod
    def trying(cls, make: Callable[..., Table]) -> "Entry":
        try:
            return cls.of(make())
        except DataError as error:
            return cls.failing(error)

    @classmethod
    def failing(cls, error: DataError) -> "Entry":
        """A fault in one correlator must not hide the others of its file."""

        def load(_: Any) -> Table:
            raise error

        return cls((), load)


def option(name: str, value: Any) -> str:
    """An option as Python and the command line spell it."""
    flag = "--" + name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} ({flag if value else '--no-' + flag[2:]})"
    shown = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
    return f"{name}={value!r} ({flag} {shown})"


def stored_text(value: Any) -> str:
    """HDF5 gives text as bytes or as a string."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def require_size(size: int, what: str) -> None:
    if size > SIZE_LIMIT:
        raise DataError(
            f"{what} is too large: {size / 2**30:.3g} GiB or more, and the size limit is "
            f"{SIZE_LIMIT / 2**30:g} GiB. Put the correlator you need in a file of its own."
        )


def require_array_size(shape: tuple[int, ...], dtype: np.dtype[Any], what: str) -> None:
    require_size(prod(shape) * max(8, dtype.itemsize), f"{what} of shape {shape}")
