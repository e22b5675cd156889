"""The correlators of a table whose columns have their roles."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.types import Integers
from ..data.chains.labels import Labels
from ..data.times.folding import as_times
from .block import Block, Groups
from .configurations import Places, numbered
from .entry import Entry, Options, Table, option
from .long_table import by_sample, complex_column, sample_rows
from .roles import AXES, COUNTER, Columns, numbers_in, role_of
from .value_columns import is_clear, sampling_of


class _Value(NamedTuple):
    """A column of values, with those that belong to it."""

    real: int
    imaginary: int | None
    errors: list[int]


def entries_of(
    block: Block, columns: Columns, options: Options
) -> Iterator[tuple[list[str], Entry]]:
    """Each with the parts of its key: its labels, then its column if there are several."""
    _require_usable(block, columns)
    values = _values(block, columns)
    is_one = columns.having("samples") or not columns.having(*AXES, "error")
    for labels, own in _labelled(block, columns, options):
        if is_one:
            yield labels, Entry.trying(partial(_samples_table, own, columns, values))
            continue
        for value in values:
            entry = Entry.trying(partial(_column_table, own, columns, value, options))
            names = columns.name(value.real), f"column{value.real + 1}"
            aliases = tuple("/".join([*labels, x]) for x in names)
            yield [*labels, *names[: len(values) > 1]], replace(entry, aliases=aliases)


def _require_usable(block: Block, columns: Columns) -> None:
    data = columns.having("value", "imaginary", "error", "samples")
    if len(columns.having(*AXES)) > 1 or len(columns.having("configuration")) > 1 or not data:
        raise DataError(
            f"The columns are {columns}, but a table has values, and at most one axis and one "
            "configuration. Give their roles with `columns` (--columns)."
        )
    # In a row of times, a column that is left out would shift all later ones.
    inner = range(data[0], data[-1]) if not columns.having(*AXES, "error") else ()
    for i in block.words:
        if i in (*data, *columns.having(*AXES)) or (i in inner and not columns.names):
            raise DataError(
                f"Cannot read {block.where}: {block.text(0, i)[:40]!r} in column {i + 1} is not a "
                "number. Repair it, or check `columns` (--columns)."
            )
    used = block.numbers
    if ignored := columns.having("ignored"):
        used = np.delete(used, ignored, axis=1)
    if not np.isfinite(used).all():
        line = block.lines[int(np.argmin(np.isfinite(used).all(axis=1)))]
        raise DataError(
            f"Found NaN or an infinite value at line {line}. Repair it, or leave it out with "
            f"{option('skip_lines', [line])}."
        )
    if block.has_gvars.any() and not (has_errors := block.has_gvars[:, data].all(axis=1)).all():
        line = block.lines[int(np.argmin(has_errors))]
        raise DataError(f"A number at line {line} has no error, as the others do. Give it one.")


def _values(block: Block, columns: Columns) -> list[_Value]:
    """An imaginary part or an error belongs to the value before it, or else to the first."""
    reals = columns.having("value") or columns.having("imaginary")
    found = []
    for start, real, stop in zip([0, *reals[1:]], reals, [*reals[1:], block.width], strict=False):
        parts, errors = (
            [i for i in columns.having(x) if start <= i < stop and i != real]
            for x in ("imaginary", "error")
        )
        if len(parts) > 1 or len(errors) > 1 + len(parts):
            raise DataError(
                f"The columns are {columns}, which gives one value too many imaginary parts or "
                "errors. Mark some as ignored with `columns` (--columns)."
            )
        imaginary = parts[0] if parts else None
        found.append(_Value(real, imaginary, errors[:: -1 if parts and parts[0] < real else 1]))
    return found


def _labelled(
    block: Block, columns: Columns, options: Options
) -> Iterator[tuple[list[str], Block]]:
    """One file of many keeps even labels that it has only one of, as the others may differ."""
    labels = columns.having("label")
    groups = Groups.joint([block.groups(i) for i in labels]) if labels else None
    if groups is None or (len(groups.sizes) == 1 and not options.is_one_configuration):
        yield [], block
        return
    parts = np.split(np.argsort(groups.codes, kind="stable"), np.cumsum(groups.sizes)[:-1])
    for rows in sorted(parts, key=lambda x: x[0]):
        yield [f"{columns.name(i)}={block.text(rows[0], i)}" for i in labels], block[rows]


def _times(block: Block, columns: Columns) -> tuple[Integers, Any]:
    """The order of the rows of a table with one for each time, and any times."""
    if not (axes := columns.having(*AXES)):
        return np.arange(len(block)), None
    if len((groups := block.groups(axes[0])).sizes) < len(block):
        raise DataError(
            f"Column {axes[0] + 1}, from {block.where} on, must hold distinct times. Check "
            "`layout`; or with `columns` (--columns), mark what tells its rows apart as a label."
        )
    return groups.firsts, _axis(block, columns, groups.firsts)


def _axis(block: Block, columns: Columns, rows: Integers) -> Any:
    """None for a counter from 1, such as "index": its first row may be at any time."""
    values = block.numbers[rows, axis := columns.having(*AXES)[0]]
    if columns.roles[axis] == "frequency":
        return values
    if columns.is_axis and values.min() < 0:
        raise DataError(f"The times from {block.where} on are negative. Keep the rows from 0 on.")
    is_counter = columns.names and role_of(columns.names[axis]) == COUNTER
    return (
        None
        if is_counter and np.array_equal(values, 1 + np.arange(len(rows)))
        else as_times(values)
    )


def _table(block: Block, columns: Columns, values: NDArray[Any], times: Any, **more: Any) -> Table:
    """Columns that are ignored though they never change may still tell one file from another."""
    fixed = [
        i
        for i in columns.having("ignored")
        if not columns.names and not np.ptp(block.numbers[:, i])
    ]
    return Table(
        values,
        times,
        block.where,
        is_oriented=columns.is_oriented,
        is_frequency="frequency" in columns.roles,
        constants={i: block.text(0, i) for i in fixed},
        **more,
    )


def _column_table(block: Block, columns: Columns, value: _Value, options: Options) -> Table:
    """Means, or one sample after the other."""
    axes, counters = columns.having(*AXES), columns.having("configuration", "source")
    is_long = axes and (counters or len(block.groups(axes[0]).sizes) < len(block))
    if is_long and (counters or not (value.errors or block.has_gvars.any())):
        if block.has_gvars.any():
            raise DataError("Configurations have no errors. Mark their column as a label.")
        block = by_sample(block, axes[0], counters)
        rows = sample_rows(block, axes[0])
        samples = complex_column(block, *value[:2])[rows]
        table = _table(block, columns, samples, _axis(block, columns, rows[0]))
        return _averaged(table, block[rows[:, 0]], columns, options.is_one_configuration)
    rows, times = _times(block, columns)
    means = complex_column(block, *value[:2])[rows]
    if not (value.errors or columns.is_axis or block.has_gvars.any()):
        return _table(block, columns, means[None], times, rows=rows)
    errors = block.numbers[rows][:, value.errors].T
    if np.any(errors < 0):
        line = block.lines[rows[np.argmin(errors.min(axis=0))]]
        raise DataError(f"The error at line {line} is negative. Repair it, or check `layout`.")
    return _table(block, columns, means, times, errors=errors, rows=rows)


def _samples_table(block: Block, columns: Columns, values: list[_Value]) -> Table:
    """With a column for each sample, or a row."""
    if own := columns.having("samples"):
        rows, times = _times(block, columns)
        samples, labels = block.cells[rows][:, own], Labels()
        if errors := columns.having("error"):
            labels = _as_the_errors_show(block.numbers[rows, errors[0]], samples)
        return replace(_table(block, columns, samples.T, times, labels=labels), is_oriented=True)
    cells = np.transpose([complex_column(block, *x[:2]) for x in values])
    if block.has_gvars.any():
        if min(cells.shape) > 1:
            raise DataError(
                f"From {block.where} on there are several rows of means with errors. Give them a "
                "column of times, or a tag each."
            )
        return Table(cells.ravel(), None, block.where)
    times = None
    # Numbered names such as C0, C1 set the order of the columns; bare numbers are their times.
    if columns.names and (found := numbers_in([columns.names[x.real] for x in values])):
        order = np.argsort(found[1], kind="stable")
        cells, times = cells[:, order], None if found[0] else np.array(found[1])[order]
    if len(values) == 1 and (counters := columns.having("configuration", "source")):
        groups = Groups.joint([block.groups(i) for i in counters])
        if groups.sizes.min() == groups.sizes.max() > 1:  # each has its times one below the other
            rows = groups.rows_together().reshape(len(groups.sizes), -1)
            cells, block = cells[rows, 0], block[rows[:, 0]]
    return _averaged(_table(block, columns, cells, times), block, columns, is_one=False)


def _as_the_errors_show(errors: NDArray[Any], samples: NDArray[Any]) -> Labels:
    sampling, ratio = sampling_of(errors, samples)
    kind = "configurations" if sampling == "configurations" else f"{sampling} samples"
    if not is_clear(ratio):
        doubt = (
            f"the samples are taken as {kind}, but the file's errors are {ratio:.2g} times theirs. "
            "If they are of another kind, give `sampling` (--sampling)"
        )
        return Labels(sampling=sampling, notes=(doubt,), doubts=(doubt,))
    return Labels(sampling=sampling, notes=(f"the file's errors show that these are {kind}",))


def _averaged(table: Table, firsts: Block, columns: Columns, is_one: bool) -> Table:
    """Over the sources of each configuration. `firsts` has one row of each sample."""
    sources, numbers = columns.having("source"), None
    for i in columns.having("configuration"):
        numbers = firsts.numbers[:, i]
        if i in firsts.words:
            digits = [re.findall(r"[0-9]{1,15}", x) for x in firsts.words[i]]
            own = np.array([int(x[-1]) if x else -1 for x in digits])[numbers.astype(int)]
            numbers = own if len(set(own)) == len(set(numbers)) else numbers
    if not sources:
        return table if numbers is None else numbered(table, numbers)
    of_source = Groups.joint([firsts.groups(i) for i in sources])
    turns = _turns(of_source if numbers is None else Groups.joint([of_source, Groups.of(numbers)]))
    if numbers is None:  # each source comes once on every configuration
        return Places([0] * len(turns), (turns * (not is_one)).tolist()).averaged(table)
    # A pair that comes again is of another replica.
    return Places(turns.tolist(), numbers.astype(np.int64).tolist()).averaged(table)


def _turns(groups: Groups) -> Integers:
    """For each row, how many of its group came before it."""
    turns, starts = np.empty_like(groups.codes), np.cumsum(groups.sizes) - groups.sizes
    turns[np.argsort(groups.codes, kind="stable")] = np.arange(len(turns)) - starts.repeat(
        groups.sizes
    )
    return turns
