"""From the user's kernel of some data to a table of it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import gvar as gv
import numpy as np

from .._support.errors import DataError
from .._support.types import Floats, GVars
from ..problem.axis import Axis
from ..problem.table import Table
from .kernel_scan import KernelScan, axis_of, finite

# Over the highest energy that the data locate: where a table without `emax` ends.
_REACH = 1e6
# At most, over the located energies. More find narrower details of a row, and enlarge every file.
_FIRST_PIECES = 24
# In sigma of the data: what the table may miss of the kernel.
_MISSED = 0.01


def tabulated(
    kernel: Callable[[Floats], Any], values: GVars, emin: float, emax: float
) -> tuple[Table, Axis]:
    """The table has the damping of the axis taken out."""
    sdev = np.asarray(gv.sdev(values), dtype=float)[:, None]
    signals = gv.mean(values) / sdev[:, 0]

    def rows(energies: Floats, over: Literal["ignore", "raise"] = "ignore") -> Floats:
        with np.errstate(all="ignore", over=over):
            return _checked(kernel, energies, len(values)) / sdev

    scans = [KernelScan(rows, max(emin, 0.0), x) for x in [emax, emin][: 1 + (emin < 0)]]
    axis = replace(axis_of(scans, signals), emin=emin, emax=emax)

    def undamped(energies: Floats) -> Floats:
        return finite(rows(energies), energies) * np.exp(axis.factors.exponent(energies))

    table, errors = Table.of(undamped, np.unique(np.hstack([_first_ends(x, axis) for x in scans])))
    if errors.max() * np.abs(signals).max() > _MISSED:
        raise DataError(
            f"The kernel is too rough near E={table.ends[errors.argmax()]:.3g} for such precise "
            "data: it oscillates, or has few digits. Leave that out with emin or emax."
        )
    if not (is_seen := table.series.any(axis=(1, 2))).all():
        raise DataError(
            f"The kernel of datum {np.argmin(is_seen)} is zero at every energy that was tried. "
            "Leave that datum out, or check emin and emax."
        )
    return Table(table.ends, table.series * sdev[..., None]), axis


def _checked(kernel: Callable[[Floats], Any], energies: Floats, count: int) -> Floats:
    try:
        values = kernel(energies.copy())
    except (ValueError, OverflowError, ZeroDivisionError) as error:
        raise DataError(
            f"The kernel fails on {len(energies)} energies from {energies.min():.3g} to "
            f"{energies.max():.3g}: {error}. It must take a 1-D array, and give the shape "
            "[datum, energy]. If it has a narrower domain, give that as emin and emax."
        ) from error
    with suppress(ValueError):  # rows of different shapes
        values = np.asarray(values)
    if getattr(values, "shape", None) != (count, len(energies)):
        raise DataError(
            f"For {len(energies)} energies the kernel must have the shape [datum, energy] = "
            f"{(count, len(energies))}, but has {getattr(values, 'shape', 'rows that differ')}. "
            "Write it as lambda E: np.exp(-t[:, None] * E)."
        )
    if values.dtype.kind not in "biuf":
        raise DataError(
            "The kernel must be real, and hold no GVars. Give the real and the imaginary parts of "
            "complex data as rows of their own."
        )
    return values.astype(float)


def _first_ends(scan: KernelScan, axis: Axis) -> Floats:
    """The ends of the first pieces. They close in on the start, where rows may vanish."""
    end = min(scan.end, axis.origin + _REACH * axis.highest) if scan.is_open else scan.end
    pieces = np.geomspace(1e-6 * axis.finest, end, int(np.log(end / axis.finest) + 14))
    located = np.linspace(*scan.located, int(min(axis.highest / axis.finest, _FIRST_PIECES)))
    return scan.energies(np.r_[0, pieces, located])
