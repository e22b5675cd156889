"""Tables whose first column is an axis: imaginary time, or Matsubara frequency."""

import gvar as gv
import numpy as np

from .._support.errors import DataError
from .._support.types import Floats, GVars, Statistics
from ..data.times.folding import as_times
from .entry import Frequencies, Options, Table, option

# Rising by chance has the probability 1 / n!. Fewer rows could be samples; more would miss axes.
_SURELY_RISING = 9
# Relative. Files print six digits or more; looser would call more numbers round by chance.
_PRINTED = 6e-6
# A number with up to this many digits was chosen by a person, and was not divided into pi.
_ROUND = 4


def is_axis(column: Floats) -> bool:
    steps = np.diff(column)
    if len(column) < 4 or np.any(steps <= 0):
        return False
    return len(column) >= _SURELY_RISING or bool(np.ptp(steps) < 1e-3 * steps[0])


def axis_tables(
    cells: Floats, names: list[str], roles: list[str], options: Options, where: str
) -> dict[str, Table]:
    axis = cells[:, 0]
    kind = options.layout if options.layout in ("time", "frequency") else roles[0] if roles else ""
    if kind not in ("time", "frequency"):
        kind = _kind(axis, cells[:, 1], where)
    if kind == "frequency":
        return {"": _frequency_table(cells, roles, options, where)}
    if axis.min() < 0:
        raise DataError(f"The times from {where} on are negative. Keep the rows from 0 on.")
    times, width = as_times(axis), cells.shape[1]
    if width > 3 and "error" not in roles and options.error is None:
        return {"": Table(cells[:, 1:].T, times, where)}  # a column for each configuration
    if roles[-1:] == ["error"] or (
        width == 3 and not any(roles[1:]) and looks_like_errors(*cells[:, 1:].T)
    ):
        if width != 3:
            raise DataError(
                f"Need the columns `tau value error`, but {where} has {width}. Keep those."
            )
        return {"": Table(with_errors(cells[:, 1], cells[:, 2], options), times, where)}
    columns = [i for i in range(1, width) if roles[i : i + 1] != ["imag"]]
    if options.is_one_configuration:
        return {names[i]: Table(cells[None, :, i], times, where) for i in columns}
    return {names[i]: Table(with_errors(cells[:, i], None, options), times, where) for i in columns}


def looks_like_errors(values: Floats, errors: Floats) -> bool:
    return bool(np.all(errors >= 0) and np.median(errors / (np.abs(values) + 1e-300)) < 0.5)


def with_errors(values: Floats, errors: Floats | None, options: Options) -> GVars:
    if errors is not None and errors.any():
        if options.error is not None:
            raise DataError("The file has errors of its own. Leave `error` (--error) out.")
        return gv.gvar(values.copy(), errors.copy())
    if options.error is None:
        raise DataError(
            f"The file gives no errors. Pass theirs, as {option('error', 1e-05)}, or relative as "
            f"{option('error', '0.1%')}."
        )
    text = str(options.error).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = np.nan
    if not 0 < size < np.inf:
        raise DataError(f"error must be a positive number or a percentage, not {options.error!r}.")
    return gv.gvar(
        values.copy(), size * (np.abs(values) / 100 if "%" in text else np.ones(len(values)))
    )


def _digits(value: float) -> int:
    return next(n for n in range(1, 9) if abs(float(f"{value:.{n}g}") / value - 1) < _PRINTED)


def _ladder(axis: Floats) -> tuple[Statistics, float] | None:
    """The statistics and the inverse temperature, if these are their frequencies."""
    sizes = np.unique(np.abs(axis))
    if len(sizes) < 2:
        return None
    lowest = sizes[sizes > 0][0]
    for statistics, unit in (("fermion", lowest), ("boson", lowest / 2)):
        multiples = sizes / unit
        whole = np.round(multiples)
        is_exact = np.abs(multiples - whole) < 2 * _PRINTED * multiples + 1e-4
        if is_exact.all() and np.all((whole % 2 == (statistics == "fermion")) | (whole > 1e4)):
            beta = float(np.pi / unit)
            beta = float(f"{beta:.{_ROUND}g}") if _digits(beta) <= _ROUND else beta
            return "fermion" if statistics == "fermion" else "boson", beta
    return None


def _kind(axis: Floats, values: Floats, where: str) -> str:
    ladder = _ladder(axis)
    end = min(_digits(x) for x in (axis[-1], 2 * axis[-1] - axis[-2], axis[-1] + axis[0]) if x)
    if ladder and _digits(ladder[1]) < min(end, _ROUND + 1):
        return "frequency"
    if axis.min() < 0:
        raise DataError(
            f"From {where} on, the first column is an axis from {axis[0]:g} to {axis[-1]:g}, as of "
            "a spectrum at real frequencies. That is no Euclidean correlator. For the plain "
            f"numbers pass {option('layout', 'rows')}."
        )
    size = np.abs(values)
    if not ladder or end <= _ROUND or size[-1] > 1.2 * size.min():
        return "time"
    raise DataError(
        f"From {where} on, the first column may hold imaginary times or Matsubara frequencies. "
        f"Pass {option('layout', 'time')} or {option('layout', 'frequency')}."
    )


def _frequency_table(cells: Floats, roles: list[str], options: Options, where: str) -> Table:
    if (ladder := _ladder(cells[:, 0])) is None:
        raise DataError(
            f"The frequencies from {where} on are no odd or even multiples of pi / beta. Read them "
            f"with {option('layout', 'rows')}, and pass them to Matsubara."
        )
    (statistics, beta), notes = ladder, []
    if np.any(cells[:, 0] < 0):
        notes.append("negative frequencies repeat the others, and are left out")
    axis, *columns = cells[cells[:, 0] >= 0].T
    is_error = (
        [role == "error" for role in roles[1:]] if "error" in roles else _error_columns(columns)
    )
    parts = [x for x, flag in zip(columns, is_error, strict=True) if not flag]
    errors = [x for x, flag in zip(columns, is_error, strict=True) if flag]
    if len(parts) not in (1, 2) or len(errors) > len(parts):
        raise DataError(
            f"Need a frequency, then a value or its real and imaginary part, and any errors, but "
            f"{where} has {cells.shape[1]} columns. Keep only those."
        )
    own = -1 if statistics == "fermion" else 0
    values, name = parts[own], "Im G" if statistics == "fermion" else "G"
    sign = 1.0 if values.sum() > 0 else -1.0
    convention = (
        "rho(E) / (E - z), as here" if sign > 0 else "rho(E) / (z - E), so the sign is turned"
    )
    notes.insert(
        0,
        f"{name} is {'positive' if sign > 0 else 'negative'} in the file: its convention is "
        f"G(z) = integral {convention}",
    )
    gvars, real = with_errors(sign * values, errors[own] if errors else None, options), None
    if len(parts) == 2 and np.abs(parts[-1 - own]).max() > 1e-6 * np.abs(values).max():
        if statistics == "boson":
            notes.append(
                "only Re G is used, which gives the mean of the spectrum and its mirror image"
            )
        else:
            # One column of errors serves both parts, and so does a percentage of Im G.
            sdev = errors[0] if errors and errors[0].any() else gv.sdev(gvars)
            real = gv.gvar(sign * parts[0], sdev.copy())
    return Table(gvars, axis, where, Frequencies(statistics, beta, tuple(notes), real))


def _error_columns(columns: list[Floats]) -> list[bool]:
    """Without names: an error is not negative, and small beside the values before it."""
    if len(columns) == 4:  # at high frequency the errors may exceed both parts
        is_paired = np.abs(columns[1]).max() < np.abs(columns[2]).max()
        if min(columns[3].min(), columns[2 - is_paired].min()) >= 0:
            return [False, is_paired, not is_paired, True]
    flags: list[bool] = []
    for column in columns:
        values = [np.abs(x) for x, flag in zip(columns, flags, strict=False) if not flag]
        # An imaginary part falls with the frequency as 1 / w; an error does not exceed the values.
        is_small = bool(values) and looks_like_errors(np.max(values, axis=0), column)
        is_small |= len(values) == 2 and column.min() >= 0
        is_last_part = len(columns) == 2 and not column.any()
        flags.append(is_small and not is_last_part and bool(column.any() or len(values) == 2))
    return flags
