"""What the columns of a text table mean."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.types import Floats, Integers, Times
from ..data.times.folding import as_times
from .axes import axis_tables, is_axis
from .cells import Row
from .configurations import numbered
from .entry import Options, Table, option

_NAMES = {
    "time": {"t", "time", "tau", "nt", "t/a", "timeslice", "x0", "tau/beta", "taut"},
    "frequency": {
        "w",
        "wn",
        "iw",
        "iwn",
        "omega",
        "omegan",
        "iomega",
        "iomegan",
        "freq",
        "frequency",
        "nu",
        "nun",
    },
    "index": {
        "",
        "bin",
        "cfg",
        "conf",
        "config",
        "configuration",
        "traj",
        "trajectory",
        "id",
        "index",
        "n",
        "sample",
    },
    "error": {
        "err",
        "error",
        "errors",
        "sdev",
        "sigma",
        "std",
        "stderr",
        "uncertainty",
        "dg",
        "dc",
        "errre",
        "errim",
    },
    "imag": {"im", "imag", "imaginary", "img", "imagg"},
}
# Named columns may come in any order; this is the one that the layouts expect.
_PLACES = {"index": 0, "time": 1, "frequency": 1, "": 2, "imag": 3, "error": 4}


@dataclass(frozen=True)
class Block:
    """Rows of equal length, with the line of each."""

    cells: NDArray[Any]
    lines: Sequence[int]

    @classmethod
    def of(cls, rows: list[Row]) -> "Block":
        return cls(_require_equal_lengths(rows), [row.line for row in rows])

    @property
    def where(self) -> str:
        return f"line {self.lines[0]}"


def tables_of(block: Block, header: list[str], options: Options) -> dict[str, Table]:
    """The correlators in rows with the same tag: usually one, or one for each named column."""
    cells, lines, where = block.cells, block.lines, block.where
    if cells.ndim > 2:
        return {"": Table(cells, where=where)}
    roles = [
        next((role for role, names in _NAMES.items() if _plain(x) in names), "") for x in header
    ]
    if len(header) > cells.shape[1] and sum(map(bool, roles)) >= len(header) / 2:
        raise DataError(
            f"The column {header[cells.shape[1]]!r} is named in the header, but is empty or "
            f"missing from {where} on. Fill it in, or take its name out of the header."
        )
    if len(header) != cells.shape[1]:
        header, roles = [], []
    order = np.argsort([_PLACES[role] for role in roles], kind="stable")
    if np.any(np.diff(order) < 0):
        cells, header, roles = (
            cells[:, order],
            [header[i] for i in order],
            [roles[i] for i in order],
        )
    if cells.dtype == object:
        return _gvar_tables(lines, cells, header)
    if not np.isfinite(cells).all():
        line = lines[int(np.argmin(np.isfinite(cells).all(axis=1)))]
        raise DataError(
            f"Found NaN or an infinite value at line {line}. Repair it, or leave it out with "
            f"{option('skip_lines', [line])}."
        )
    layout = options.layout if options.layout != "tagged" else None
    first = cells[:, 0]
    is_real_axis = (
        cells.shape[1] > 1
        and not _is_whole(first)
        and (
            is_axis(first)
            or (is_axis(first[::-1]) and _is_even(first))
            or (roles[:1] == ["time"] and len(np.unique(first)) == len(first))
        )
    )
    if layout in ("time", "frequency") or (
        not layout and (is_real_axis or roles[:1] == ["frequency"])
    ):
        cells = cells[_time_order(lines, first)[0]]
        return axis_tables(cells, _column_names(header, cells.shape[1]), roles, options, where)
    layout = layout or _detect_layout(lines, cells, header, roles)
    if layout == "rows":
        return {"": _row_table(cells, header, where)}
    if layout == "indexed":
        if options.transpose or (options.transpose is None and roles[:1] == ["time"]):
            order, times = _time_order(lines, cells[:, 0])
            samples = cells[order, 1:]
            return {"": Table(samples if options.transpose else samples.T, times, where)}
        return {"": numbered(_row_table(cells[:, 1:], header[1:], where), cells[:, 0])}
    if layout == "mean_error":
        return {"": _mean_error_table(lines, cells, roles)}
    return _long_tables(lines, cells, header, roles)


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


def _plain(name: str) -> str:
    return re.sub(r"[ _()\[\]]", "", name.lower())


def _is_even(column: Floats) -> bool:
    return bool(np.allclose(np.diff(column), column[1] - column[0], rtol=1e-3, atol=0))


def _is_whole(column: Floats) -> bool:
    return bool(
        np.all(np.rint(column) == column) and -(2**31) < column.min() <= column.max() < 2**31
    )


def _row_table(cells: Floats, header: list[str], where: str) -> Table:
    """Numbered names such as C0, C1 set the order of the columns; bare numbers are their times."""
    names = [match for name in header if (match := re.fullmatch(r"(\D*)([0-9]{1,9})\)?", name))]
    if not header or len(names) < len(header) or len({name[1] for name in names}) > 1:
        return Table(cells, None, where)
    numbers = np.array([int(name[2]) for name in names])
    order = np.argsort(numbers, kind="stable")
    return Table(cells[:, order], None if names[0][1] else numbers[order], where)


def _detect_layout(lines: Sequence[int], cells: Floats, header: list[str], roles: list[str]) -> str:
    count, width = cells.shape
    first = cells[:, 0]
    if "error" in roles:
        return "mean_error"
    has_counter = width > 1 and count > 1 and _is_whole(first)
    if has_counter and _is_whole(cells[:, -1]) and _is_whole(cells):
        has_counter = bool(np.all(np.diff(first) > 0))
    elif has_counter and np.ptp(first) == 0:
        has_counter = width <= 4 and _is_whole(cells[:, 1])  # else a normalised first time
    if not has_counter:
        if width != 2 or count < 3 or np.ptp(first) < np.abs(first).max() / 2:
            return "rows"
        if np.all(cells[:, 1] > 0) and np.median(cells[:, 1] / (np.abs(first) + 1e-300)) < 0.5:
            return "mean_error"
        raise DataError(
            f"The two columns from line {lines[0]} on are neither clearly samples nor means "
            f"and errors. Pass {option('layout', 'rows')} or {option('layout', 'mean_error')}."
        )
    repeats = len(np.unique(first)) < count
    # Names such as C0, C1 are those of times. Any others, after two counters, are correlators.
    is_named = roles[:2] == ["index"] * 2 and not all(re.search(r"\d", x) for x in header[2:])
    if width == 2 or "imag" in roles or (repeats and (width <= 4 or "time" in roles or is_named)):
        return "long"
    if width == 3 and not repeats and roles[:1] != ["index"]:
        if (
            np.all(cells[:, 2] > 0)
            and np.median(cells[:, 2] / (np.abs(cells[:, 1]) + 1e-300)) < 0.5
        ):
            return "mean_error"
    elif roles[:1] in (["index"], ["time"]):
        return "indexed"
    raise DataError(
        f"From line {lines[0]} on, the first column looks like an index ({first[0]:g}, "
        f"{first[1]:g}, ...). If it numbers configurations, pass {option('layout', 'indexed')}; "
        f"if it holds the times, add {option('transpose', True)}; if it is data, pass "
        f"{option('layout', 'rows')}. Columns `t mean error` and `t real imag` are the layouts "
        "'mean_error' and 'long'."
    )


def _time_order(lines: Sequence[int], column: Floats) -> tuple[Integers, Times]:
    if len(np.unique(column)) < len(column):
        raise DataError(
            f"The first column, from line {lines[0]} on, must hold distinct times. Check `layout`."
        )
    order = np.argsort(column)
    return order, as_times(column[order])


def _mean_error_table(lines: Sequence[int], cells: Floats, roles: list[str]) -> Table:
    if cells.shape[1] not in (2, 3) or "error" in roles[:-1]:
        raise DataError(
            f"Means and errors need the columns `mean error` or `t mean error`, but line "
            f"{lines[0]} has others. Keep only those, or check `layout`."
        )
    if np.any(cells[:, -1] < 0):
        line = lines[int(np.argmin(cells[:, -1]))]
        raise DataError(f"The error at line {line} is negative. Repair it, or check `layout`.")
    values = gv.gvar(cells[:, -2].copy(), cells[:, -1].copy())
    if cells.shape[1] == 2:
        return Table(values)
    order, times = _time_order(lines, cells[:, 0])
    return Table(values[order], times)


def _gvar_tables(lines: Sequence[int], cells: NDArray[Any], header: list[str]) -> dict[str, Table]:
    is_gvar = np.vectorize(lambda x: isinstance(x, gv.GVar))(cells)
    has_times = not is_gvar[:, 0].any()
    if not is_gvar[:, has_times:].all():
        line = lines[int(np.argmin(is_gvar[:, has_times:].all(axis=1)))]
        raise DataError(f"A number at line {line} has no error, as the others do. Give it one.")
    if len(lines) == 1:
        return {"": Table(cells[0, has_times:])}
    order, times = (
        _time_order(lines, cells[:, 0].astype(float)) if has_times else (slice(None), None)
    )
    names = _column_names(header, cells.shape[1])
    return {names[i]: Table(cells[order, i], times) for i in range(has_times, len(names))}


def _column_names(header: list[str], width: int) -> list[str]:
    return header if len(set(header)) == width else [f"column{i + 1}" for i in range(width)]


def _long_tables(
    lines: Sequence[int], cells: Floats, header: list[str], roles: list[str]
) -> dict[str, Table]:
    width = cells.shape[1]
    counters = 2 if width > 2 and _is_whole(cells[:, 1]) and np.ptp(cells[:, 1]) > 0 else 1
    counters = 2 if roles[:2] == ["index", "time"] else counters
    if "time" in roles[:counters]:
        time = roles.index("time")
    else:
        # Unnamed, the time is the counter that changes from line to line.
        time = int(np.argmax(np.count_nonzero(np.diff(cells[:, :counters], axis=0), axis=0)))
    if counters == 2:
        # The first appearance of each configuration sets their order, whatever the order of lines.
        numbers = cells[:, 1 - time]
        times = np.unique(cells[:, time])
        is_whole = (
            len(cells) % len(times) == 0
            and not np.ptp(numbers.reshape(-1, len(times)), axis=1).any()
        )
        if not is_whole:
            _, first, which = np.unique(numbers, return_index=True, return_inverse=True)
            _require_complete(lines, first[which], "configuration")
            order = np.argsort(first[which], kind="stable")
            lines, cells = _Reordered(lines, order), cells[order]
    values = list(range(counters, width))

    def table(columns: list[int]) -> Table:
        found = long_table(lines, cells, time, columns)
        if counters == 1:
            return found
        return numbered(found, cells[cells[:, time] == cells[0, time], 1 - time])

    if len(values) == 1 or (len(values) == 2 and (not header or "imag" in roles)):
        return {"": table(values)}
    names = _column_names(header, width)
    if not values:
        raise DataError(f"The long layout needs `t value`, but line {lines[0]} has one column.")
    return {names[i]: table([i]) for i in values}


def long_table(lines: Sequence[int], cells: Floats, time: int, values: list[int]) -> Table:
    """Samples from one line for each time and configuration; two value columns are complex."""
    column, where = cells[:, time], f"line {lines[0]}"
    times = np.unique(column)
    if np.any(np.diff(column) < 0):
        # Configurations follow each other, so a missing line would pair up the wrong ones.
        expected = np.resize(column[: len(times)], len(column))
        wrong = np.flatnonzero(column != expected)
        if wrong.size or len(column) % len(times):
            raise _incomplete(lines[wrong[0] if wrong.size else -1], "configuration")
        order = np.argsort(column[: len(times)])
        return Table(
            _numbers(cells, values).reshape(-1, len(times))[:, order], as_times(times), where
        )
    _require_complete(lines, column, "time")
    return Table(_numbers(cells, values).reshape(len(times), -1).T, as_times(times), where)


def _numbers(cells: Floats, values: list[int]) -> NDArray[Any]:
    return (
        cells[:, values[0]] if len(values) == 1 else cells[:, values[0]] + 1j * cells[:, values[1]]
    )


class _Reordered(Sequence[int]):
    def __init__(self, lines: Sequence[int], order: Integers) -> None:
        self._lines, self._order = lines, order

    def __len__(self) -> int:
        return len(self._order)

    def __getitem__(self, row: Any) -> Any:
        return self._lines[self._order[row]]


def _require_complete(lines: Sequence[int], groups: NDArray[Any], name: str) -> None:
    _, which, counts = np.unique(groups, return_inverse=True, return_counts=True)
    odd = np.flatnonzero(counts[which] != np.bincount(counts).argmax())
    if odd.size:
        raise _incomplete(lines[odd[-1]], name)


def _incomplete(line: int, name: str) -> DataError:
    return DataError(
        f"A {name} near line {line} is ragged or truncated: it lacks or repeats lines. Repair "
        "it, or leave all lines of that configuration out with skip_lines (--skip-lines)."
    )
