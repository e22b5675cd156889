"""Errors for means: the file's own, one number for all, or those of a second file."""

import gvar as gv
import numpy as np

from .._support.errors import DataError
from .._support.types import Floats, GVars, Integers
from .entry import Options, Table, option

# Relative: two files may print the same times or errors with few digits.
_SAME_AXIS, _SAME_ERRORS = 1e-4, 0.06


def size_of(error: float | str) -> float | None:
    """Of a number or a percentage. Anything else may name a file."""
    try:
        return float(str(error).strip().removesuffix("%"))
    except ValueError:
        return None


def with_errors(parts: Floats, table: Table, options: Options, main: int = 0) -> GVars:
    """For means [part, time]. One column of errors serves all, as a percentage of `main` does."""
    own = table.errors if table.errors is not None and table.errors.any() else None
    if options.error is None and own is None:
        raise DataError(
            f"The file gives no errors. Pass theirs, as {option('error', 1e-05)}, or relative as "
            f"{option('error', '0.1%')}, or the name of a file with them or their covariance."
        )
    sdev = own
    if isinstance(options.error, np.ndarray):
        sdev, covariance = _of_second_file(options.error, table, parts.shape[1])
        if covariance is not None:
            covariance = _scaled(
                covariance, None if own is None else own[main if len(own) > 1 else 0]
            )
            return np.array([gv.gvar(x.copy(), covariance) for x in parts])
    elif options.error is not None:
        if not 0 < (size := size_of(options.error) or 0.0) < np.inf:
            raise DataError(
                f"error must be a positive number or a percentage, not {options.error!r}."
            )
        is_relative = "%" in str(options.error)
        sdev = size * (np.abs(parts[[main]]) / 100 if is_relative else np.ones_like(parts[:1]))
    if own is not None and options.error is not None:
        raise DataError("The file has errors of its own. Leave `error` (--error) out.")
    assert sdev is not None
    filled = [x if x.any() else sdev[main if len(sdev) > 1 else 0] for x in sdev]
    return gv.gvar(parts.copy(), np.array((filled * len(parts))[: len(parts)]))


def _scaled(covariance: Floats, errors: Floats | None) -> Floats:
    """The file's own errors turn correlations into a covariance, or must agree with one."""
    sdev = np.sqrt(np.diag(covariance))
    if np.allclose(sdev, 1, _SAME_AXIS) and (errors is None or not np.allclose(errors, 1)):
        if errors is None:
            raise DataError(
                "The second file holds correlations, and the first no errors. Give the covariance."
            )
        return covariance * errors * errors[:, None]
    if errors is not None and not np.allclose(errors, sdev, _SAME_ERRORS, 0):
        raise DataError(
            f"The file's errors are {np.median(errors / np.maximum(sdev, 1e-300)):.3g} times "
            "those of the covariance. It must be that of the means, not of the samples."
        )
    return covariance


def _of_second_file(
    numbers: Floats, table: Table, count: int
) -> tuple[Floats | None, Floats | None]:
    """Errors [column, time], or else a covariance."""
    rows = np.arange(count) if table.rows is None else table.rows
    if min(numbers.shape) == 1:
        numbers = numbers.reshape(count if numbers.size == count**2 else numbers.size, -1)
    if numbers.shape[1] == 3 and len(numbers) in (count**2, count * (count + 1) // 2):
        numbers, rows = _of_pairs(numbers, table, count)
    elif len(numbers) == count and numbers.shape[1] not in (1, count):
        if (places := _places(numbers[:, 0], table, count)) is not None:
            numbers, rows = numbers[:, 1:], np.argsort(places)
        elif (
            np.all(np.diff(numbers[:, 0]) > 0)
            and numbers[-1, 0] > np.abs(gv.mean(table.values)).max()
        ):
            raise DataError("The second file has other times than the first. Give the same.")
    if numbers.shape == (count, count):
        covariance, variances = numbers[np.ix_(rows, rows)], np.diag(numbers)[rows]
        scales = np.sqrt(np.abs(np.outer(variances, variances)))
        if variances.min() < 0 or np.any(np.abs(covariance - covariance.T) > _SAME_AXIS * scales):
            raise DataError("The second file is no covariance: it is not symmetric and positive.")
        return None, (covariance + covariance.T) / 2
    if len(numbers) != count or numbers.shape[1] > 1 + table.is_frequency or numbers.min() < 0:
        raise DataError(
            f"The second file has numbers of the shape {numbers.shape} for {count} values. It must "
            "hold their errors, which are not negative, or their covariance: as a matrix, or as "
            "lines `i j value`. A column of the times may come first."
        )
    return numbers[rows].T, None


def _places(column: Floats, table: Table, count: int) -> Integers | None:
    """Among the sorted values, if that column holds their times or numbers their rows."""
    distinct, codes = np.unique(column, return_inverse=True)
    if len(distinct) != count:
        return None
    if table.times is not None and np.allclose(distinct, table.times, _SAME_AXIS, 0):
        return codes
    if distinct[0] in (0, 1) and np.all(np.diff(distinct) == 1):
        return codes if table.rows is None else np.argsort(table.rows)[codes]
    return None


def _of_pairs(lines: Floats, table: Table, count: int) -> tuple[Floats, Integers]:
    """From lines `i j value`, of the whole matrix or of a triangle."""
    matrix, (i, j) = (
        np.full((count, count), np.nan),
        (_places(x, table, count) for x in lines.T[:2]),
    )
    if i is not None and j is not None:
        matrix[j, i] = lines[:, 2]
        matrix[i, j] = lines[:, 2]
    if np.isnan(matrix).any():
        raise DataError("The lines `i j value` of the second file lack some pairs of the times.")
    return matrix, np.arange(count)
