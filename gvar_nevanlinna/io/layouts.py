"""What the columns of a text table mean."""

import re
from collections import Counter
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.types import Floats, Integers
from .cells import Row
from .entry import Options, Table, option

_NAMES = {
    "time": {"t", "time", "tau", "nt", "t/a", "timeslice", "x0"},
    "index": {
        "",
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
    "error": {"err", "error", "errors", "sdev", "sigma", "std", "stderr", "uncertainty"},
    "imag": {"im", "imag", "imaginary"},
}
# Named columns may come in any order; this is the one that the layouts expect.
_PLACES = {"index": 0, "time": 1, "": 2, "imag": 3, "error": 3}


def tables_of(rows: list[Row], header: list[str], options: Options) -> dict[str, Table]:
    """The correlators in rows with the same tag: usually one, or one for each named column."""
    cells, where = require_equal_lengths(rows), f"line {rows[0].line}"
    if cells.ndim > 2:
        return {"": Table(cells, where=where)}
    header = header if len(header) == cells.shape[1] else []
    roles = [
        next((role for role, names in _NAMES.items() if x.lower() in names), "") for x in header
    ]
    if roles:
        order = np.argsort([_PLACES[role] for role in roles], kind="stable")
        cells, header, roles = (
            cells[:, order],
            [header[i] for i in order],
            [roles[i] for i in order],
        )
    if cells.dtype == object:
        return _gvar_tables(rows, cells, header)
    if not np.isfinite(cells).all():
        line = rows[int(np.argmin(np.isfinite(cells).all(axis=1)))].line
        raise DataError(
            f"Found NaN or an infinite value at line {line}. Repair it, or leave it out with "
            f"{option('skip_lines', [line])}."
        )
    layout = options.layout or _detect_layout(rows, cells, roles)
    if layout == "rows":
        return {"": _row_table(cells, header, where)}
    if layout == "indexed":
        if options.transpose or (options.transpose is None and roles[:1] == ["time"]):
            order, times = _time_order(rows, cells[:, 0])
            samples = cells[order, 1:]
            return {"": Table(samples if options.transpose else samples.T, times, where)}
        return {"": _row_table(cells[:, 1:], header[1:], where)}
    if layout == "mean_error":
        return {"": _mean_error_table(rows, cells, roles)}
    return _long_tables(rows, cells, header, roles)


def require_equal_lengths(rows: list[Row]) -> NDArray[Any]:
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


def _is_whole(column: Floats) -> bool:
    return bool(np.all(column % 1 == 0) and np.all(np.abs(column) < 2**31))


def _row_table(cells: Floats, header: list[str], where: str) -> Table:
    """Numbered names such as C0, C1 set the order of the columns; bare numbers are their times."""
    names = [match for name in header if (match := re.fullmatch(r"(\D*)([0-9]{1,9})\)?", name))]
    if not header or len(names) < len(header) or len({name[1] for name in names}) > 1:
        return Table(cells, None, where)
    numbers = np.array([int(name[2]) for name in names])
    order = np.argsort(numbers, kind="stable")
    return Table(cells[:, order], None if names[0][1] else numbers[order], where)


def _detect_layout(rows: list[Row], cells: Floats, roles: list[str]) -> str:
    count, width = cells.shape
    first = cells[:, 0]
    if "error" in roles:
        return "mean_error"
    has_counter = width > 1 and count > 1 and _is_whole(first)
    if has_counter and _is_whole(cells):
        has_counter = bool(np.all(np.diff(first) > 0))
    elif has_counter and np.ptp(first) == 0:
        has_counter = width <= 4 and _is_whole(cells[:, 1])  # else a normalised first time
    if not has_counter:
        if width != 2 or count < 3 or np.ptp(first) < np.abs(first).max() / 2:
            return "rows"
        if np.allclose(np.diff(first), first[1] - first[0], rtol=1e-3, atol=0):
            return "rows"  # a function on an even grid; no correlator falls like that
        if np.all(cells[:, 1] > 0) and np.median(cells[:, 1] / (np.abs(first) + 1e-300)) < 0.5:
            return "mean_error"
        raise DataError(
            f"The two columns from line {rows[0].line} on are neither clearly samples nor means "
            f"and errors. Pass {option('layout', 'rows')} or {option('layout', 'mean_error')}."
        )
    repeats = len(set(first)) < count
    if width == 2 or "imag" in roles or (repeats and (width <= 4 or "time" in roles)):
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
        f"From line {rows[0].line} on, the first column looks like an index ({first[0]:g}, "
        f"{first[1]:g}, ...). If it numbers configurations, pass {option('layout', 'indexed')}; "
        f"if it holds the times, add {option('transpose', True)}; if it is data, pass "
        f"{option('layout', 'rows')}. Columns `t mean error` and `t real imag` are the layouts "
        "'mean_error' and 'long'."
    )


def _time_order(rows: list[Row], column: Floats) -> tuple[Integers, Integers]:
    if not _is_whole(column) or len(set(column)) < len(column):
        raise DataError(
            f"The first column, from line {rows[0].line} on, must hold distinct whole times. "
            "Check `layout`."
        )
    order = np.argsort(column)
    return order, column[order].astype(np.intp)


def _mean_error_table(rows: list[Row], cells: Floats, roles: list[str]) -> Table:
    if cells.shape[1] not in (2, 3) or "error" in roles[:-1]:
        raise DataError(
            f"Means and errors need the columns `mean error` or `t mean error`, but line "
            f"{rows[0].line} has others. Keep only those, or check `layout`."
        )
    if np.any(cells[:, -1] < 0):
        line = rows[int(np.argmin(cells[:, -1]))].line
        raise DataError(f"The error at line {line} is negative. Repair it, or check `layout`.")
    values = gv.gvar(cells[:, -2].copy(), cells[:, -1].copy())
    if cells.shape[1] == 2:
        return Table(values)
    order, times = _time_order(rows, cells[:, 0])
    return Table(values[order], times)


def _gvar_tables(rows: list[Row], cells: NDArray[Any], header: list[str]) -> dict[str, Table]:
    is_gvar = np.vectorize(lambda x: isinstance(x, gv.GVar))(cells)
    has_times = not is_gvar[:, 0].any()
    if not is_gvar[:, has_times:].all():
        line = rows[int(np.argmin(is_gvar[:, has_times:].all(axis=1)))].line
        raise DataError(f"A number at line {line} has no error, as the others do. Give it one.")
    if len(rows) == 1:
        return {"": Table(cells[0, has_times:])}
    order, times = (
        _time_order(rows, cells[:, 0].astype(float)) if has_times else (slice(None), None)
    )
    names = _column_names(header, cells.shape[1])
    return {names[i]: Table(cells[order, i], times) for i in range(has_times, len(names))}


def _column_names(header: list[str], width: int) -> list[str]:
    return header if len(set(header)) == width else [f"column{i + 1}" for i in range(width)]


def _long_tables(
    rows: list[Row], cells: Floats, header: list[str], roles: list[str]
) -> dict[str, Table]:
    width = cells.shape[1]
    counters = 2 if width > 2 and _is_whole(cells[:, 1]) and np.ptp(cells[:, 1]) > 0 else 1
    if "time" in roles[:counters]:
        time = roles.index("time")
    else:
        # Unnamed, the time is the counter that changes from line to line.
        time = int(np.argmax(np.count_nonzero(np.diff(cells[:, :counters], axis=0), axis=0)))
    if counters == 2:
        # The first appearance of each configuration sets their order, whatever the order of lines.
        _, first, which = np.unique(cells[:, 1 - time], return_index=True, return_inverse=True)
        _require_complete(rows, first[which], "configuration")
        order = np.argsort(first[which], kind="stable")
        rows, cells = [rows[i] for i in order], cells[order]
    values = list(range(counters, width))
    if len(values) == 1 or (len(values) == 2 and (not header or "imag" in roles)):
        return {"": long_table(rows, cells, time, values)}
    names = _column_names(header, width)
    if not values:
        raise DataError(f"The long layout needs `t value`, but line {rows[0].line} has one column.")
    return {names[i]: long_table(rows, cells, time, [i]) for i in values}


def long_table(rows: list[Row], cells: Floats, time: int, values: list[int]) -> Table:
    """Samples from one line for each time and configuration; two value columns are complex."""
    if not _is_whole(cells[:, time]):
        raise DataError(f"The times from line {rows[0].line} on are not whole. Check `layout`.")
    column = cells[:, time].astype(np.intp)
    times = np.unique(column)
    if np.any(np.diff(column) < 0):
        # Configurations follow each other, so a missing line would pair up the wrong ones.
        expected = np.resize(column[: len(times)], len(column))
        wrong = np.flatnonzero(column != expected)
        if wrong.size or len(column) % len(times):
            raise _incomplete(rows[wrong[0] if wrong.size else -1].line, "configuration")
    _require_complete(rows, column, "time")
    numbers = cells[:, values[0]] if len(values) == 1 else cells[:, values] @ np.array([1, 1j])
    samples = numbers[np.argsort(column, kind="stable")].reshape(len(times), -1).T
    return Table(samples, times, f"line {rows[0].line}")


def _require_complete(rows: list[Row], groups: Integers, name: str) -> None:
    _, which, counts = np.unique(groups, return_inverse=True, return_counts=True)
    odd = np.flatnonzero(counts[which] != np.bincount(counts).argmax())
    if odd.size:
        raise _incomplete(rows[odd[-1]].line, name)


def _incomplete(line: int, name: str) -> DataError:
    return DataError(
        f"A {name} near line {line} is ragged or truncated: it lacks or repeats lines. Repair "
        "it, or leave all lines of that configuration out with skip_lines (--skip-lines)."
    )
