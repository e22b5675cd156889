"""An axis of a table: imaginary time, or Matsubara frequency."""

import gvar as gv
import numpy as np

from .._support.errors import DataError
from .._support.types import Floats, GVars, Statistics
from ..data.chains.averages import binned
from ..data.chains.chain import MIN_CONFIGURATIONS, Chain
from .entry import Frequencies, Options, Table, option
from .given_errors import with_errors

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


def kind_of_axis(axis: Floats, values: Floats, where: str) -> str:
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


def frequency_table(table: Table, options: Options) -> Table:
    """From means or samples of G in any convention, to GVars in ours."""
    assert table.times is not None
    if (ladder := _ladder(table.times)) is None:
        raise DataError(
            f"The frequencies{table.where and f' from {table.where} on'} are no odd or even "
            f"multiples of pi / beta. Read them with {option('layout', 'rows')}, and pass them to "
            "Matsubara."
        )
    (statistics, beta), (parts, nconfig) = ladder, _parts(table, options, ladder[0])
    parts, own = parts[:, table.times >= 0], -1 if statistics == "fermion" else 0
    means, name = gv.mean(parts), "Im G" if statistics == "fermion" else "G"
    sign, real = 1.0 if table.has_our_sign or means[own].sum() > 0 else -1.0, None
    convention = (
        "rho(E) / (E - z), as here" if sign > 0 else "rho(E) / (z - E), so the sign is turned"
    )
    notes = [
        f"{name} is {'positive' if sign > 0 else 'negative'} in the file: its convention is "
        f"G(z) = integral {convention}"
    ]
    notes *= not table.has_our_sign
    if np.any(table.times < 0):
        notes.append("negative frequencies repeat the others, and are left out")
    if len(parts) == 2 and np.abs(means[-1 - own]).max() > 1e-6 * np.abs(means[own]).max():
        if statistics == "boson":
            notes.append(
                "only Re G is used, which gives the mean of the spectrum and its mirror image"
            )
        else:
            real = sign * parts[0]
    about = Frequencies(statistics, beta, (*notes, *table.labels.notes), real, nconfig)
    return Table(sign * parts[own], table.times[table.times >= 0], table.where, about)


def _parts(table: Table, options: Options, statistics: Statistics) -> tuple[GVars, int | None]:
    """Shape [part, frequency]; and the number of any samples."""
    values = table.values
    if values.dtype == object:
        return values[None], None
    parts = np.array([values.real, values.imag] if np.iscomplexobj(values) else [values])
    if values.ndim == 1 or len(values) == 1:
        own = -1 if statistics == "fermion" else 0
        return with_errors(parts.reshape(len(parts), -1), table, options, own), None
    if len(values) < MIN_CONFIGURATIONS or options.error is not None:
        raise DataError(
            f"These are {len(values)} samples in frequency. Their errors need at least "
            f"{MIN_CONFIGURATIONS}, and no `error` (--error)."
        )
    rows = parts.swapaxes(0, 1).reshape(len(values), -1)
    average = binned(rows, Chain(table.labels.sampling or "configurations"), 1)
    return gv.gvar(average.mean, average.covariance).reshape(len(parts), -1), len(rows)
