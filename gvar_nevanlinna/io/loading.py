"""From an entry of a file to real samples [configuration, time], or to GVars."""

from dataclasses import replace
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._support.errors import DataError, warn
from .._support.types import Floats
from ..data.chains.labels import Labels
from .axes import frequency_table
from .entry import Entry, Options, Table, option
from .given_errors import with_errors

# For each time. Higher refuses plain noise; lower drops a faint imaginary signal.
_IMAGINARY_CHANCE = 1e-6
# Below this fraction of the real part, an imaginary part is the rounding of a solver.
_IMAGINARY_ROUNDING = 1e-6
# Lower questions drifting chains; higher lets flat transposed data pass.
_TRANSPOSED_RATIO = 3.0
# Rows and columns on which that is judged. More only cost time and memory.
_JUDGED = 2000
# Of the variance of one long column, that its period must explain. Lower would question weights.
_PERIODIC = 0.8
# Fewer turns could be the two halves of one correlator.
_FEWEST_TURNS = 5


def loaded(entry: Entry, options: Options) -> Table:
    index = full_index(entry.shape, options.index) if entry.shape else ()
    table = entry.load(index)
    if table.is_frequency:
        return frequency_table(table, options)
    if table.values.dtype == object:
        if options.error is None:
            return table
        table = replace(table, values=gv.mean(table.values), errors=gv.sdev(table.values)[None])
    values: Any = np.atleast_2d(table.values)
    if not values.size:
        raise DataError(f"The array is empty: its shape is {values.shape}.")
    is_turned = bool(options.transpose) and not table.is_oriented and table.errors is None
    is_one_line = values.ndim == 2 and min(values.shape) == 1 and table.times is None
    if options.ntimes is not None:
        values = _in_rows(values, options.ntimes, is_one_line=is_one_line, is_turned=is_turned)
    elif is_one_line and options.error is not None:
        values = values.reshape(1, -1)
    elif is_one_line and all(x is None for x in (options.layout, options.transpose, table.errors)):
        _require_no_period(values.ravel())
    elif is_turned:
        values = values.swapaxes(0, 1)
    flat = values.reshape(len(values), -1)
    _require_numbers(flat)
    values = np.ascontiguousarray(_real(flat, options.part, table.where)).reshape(values.shape)
    is_open = options.transpose is None and not table.is_oriented
    if is_open and values.ndim == 2 and _looks_transposed(values):
        raise DataError(
            f"The axes look transposed: {table.where and 'from ' + table.where + ' on, '}"
            f"the {values.shape} numbers vary like a correlator down the columns. Pass "
            f"{option('transpose', True)}, or {option('transpose', False)} if each row is a "
            "configuration."
        )
    times = table.times if table.times is not None and len(table.times) == values.shape[1] else None
    if options.error is not None or table.errors is not None:
        if values.shape != (1, values.size):
            raise DataError("Samples have errors of their own. Leave `error` (--error) out.")
        if table.errors is not None and len(table.errors) > 1:
            table = replace(table, errors=table.errors[[-1 if options.part == "imag" else 0]])
        return Table(with_errors(values, table, options)[0], times)
    keeps_rows = index[:1] == (slice(None),) and not is_turned and options.ntimes is None
    return Table(values, times, labels=table.labels if keeps_rows else Labels())


def _in_rows(
    values: NDArray[Any], count: int, *, is_one_line: bool, is_turned: bool
) -> NDArray[Any]:
    if (
        not isinstance(count, int | np.integer)
        or count < 1
        or not is_one_line
        or values.size % count
    ):
        raise DataError(
            f"ntimes={count!r} must divide a single column or row of numbers, but these have the "
            f"shape {values.shape}. Correct it, or leave it out."
        )
    return values.reshape(count, -1).T if is_turned else values.reshape(-1, count)


def _require_no_period(values: NDArray[Any]) -> None:
    """Configurations that follow each other in one column."""
    logs = np.log(np.abs(values[: _JUDGED**2]) + 1e-300)
    if not np.isfinite(logs).all() or not logs.var():
        return
    periods = np.arange(3, min(len(logs) // _FEWEST_TURNS, _JUDGED) + 1)
    for count in periods[len(values) % periods == 0]:
        rows = logs[: len(logs) // count * count].reshape(-1, count)
        if rows.mean(axis=0).var() > _PERIODIC * logs.var():
            raise DataError(
                f"These {len(values)} numbers stand in one line, and seem to start again after "
                f"every {count}. Give the number of times of a configuration, as "
                f"{option('ntimes', int(count))}; or {option('transpose', False)} for the plain "
                "numbers."
            )


def full_index(shape: tuple[int, ...], index: Any) -> tuple[int | slice, ...]:
    whole = (slice(None),) * min(2, len(shape))
    if index is None:
        if all(size == 1 for size in shape[2:]):
            return whole + (0,) * len(shape[2:])
        raise DataError(
            f"The data have extra axes: their shape is {shape}. Pick one correlator with, say, "
            f"{option('index', (0,) * len(shape[2:]))}. If configurations and times are not the "
            "first two axes, index every axis and mark those two with slice(None) (a colon). For "
            "a whole matrix, mark all four."
        )
    given = tuple(index) if isinstance(index, list | tuple) else (index,)
    full = given if slice(None) in given else whole + given
    is_valid = len(full) == len(shape) and full.count(slice(None)) in (len(whole), 4)
    if not is_valid or not all(
        at == slice(None) or (isinstance(at, int | np.integer) and -size <= at < size)
        for at, size in zip(full, shape, strict=True)
    ):
        raise DataError(
            f"index={index!r} does not leave [configuration, time] of the shape {shape}."
        )
    return tuple(at if isinstance(at, slice) else int(at) for at in full)


def _require_numbers(values: NDArray[Any]) -> None:
    padded = np.isnan(values).all(axis=0)
    bad = ~np.isfinite(values) & (~padded | padded.all())
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise DataError(f"Found NaN or an infinite value in row {row}, column {column}. Repair it.")
    if padded.any():
        warn(
            f"The columns {np.flatnonzero(padded).tolist()} hold only NaN. Leave them out of the "
            "Correlator with tmin and tmax."
        )


def _real(values: NDArray[Any], part: str | None, where: str) -> Floats:
    if not np.iscomplexobj(values):
        if part == "imag":
            raise DataError("The data are real, so they have no part='imag'.")
        return values
    if part is None:
        count, imag = len(values), values.imag
        rounding = _IMAGINARY_ROUNDING * np.abs(values.real).mean(axis=0)
        # A few configurations cannot tell signal from noise, unless it exceeds the real part.
        noise = np.nanmax(np.abs(values.real))
        if count > 1:
            error = imag.std(axis=0, ddof=1) / count**0.5
            noise = np.minimum(noise, -special.stdtrit(count - 1, _IMAGINARY_CHANCE) * error)
        significant = np.abs(imag.mean(axis=0)) > noise + rounding
        if significant.any():
            raise DataError(
                f"The imaginary part is significant, first at column {np.argmax(significant)}"
                f"{' of the data from ' + where if where else ''}. Choose {option('part', 'real')} "
                f"or {option('part', 'imag')}."
            )
    return values.imag if part == "imag" else values.real


def _looks_transposed(values: Floats) -> bool:
    """A correlator falls by factors with time, and changes little between configurations."""
    if min(values.shape) < 3 or np.isnan(values).any():
        return False
    size = np.log(np.abs(values[:, :: 1 + values.shape[1] // _JUDGED]) + 1e-300)
    size = size[:_JUDGED]
    down, along = np.median(size, axis=1), np.median(size, axis=0)
    scatter = np.median(np.abs(size - down[:, None]))
    fall = down[0] - down.min()
    return bool(fall > max(0.5, _TRANSPOSED_RATIO * np.ptp(along), 10 * scatter))
