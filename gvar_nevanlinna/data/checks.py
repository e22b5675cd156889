"""Checks of the numbers that users pass in."""

from collections.abc import Sequence
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.types import Floats, GVars
from ..problem.total import DEFAULT_FACTOR
from .chains.chain import MIN_CONFIGURATIONS
from .noise.covariance import correlation_eigenvalues

# With fewer, the scatter of the samples means little.
MIN_NBOOT = 20


def require_finite(values: Floats, labels: Sequence[str], what: str) -> None:
    """`labels` name the entries of the last axis."""
    for bad, name in ((np.isnan(values), "NaN"), (np.isinf(values), "an infinite value")):
        if bad.any():
            *row, column = np.argwhere(bad)[0]
            place = labels[column] + (f" in row {row[0]}" if row else "")
            raise DataError(f"{what} hold {name} at {place}. Repair it, or leave it out.")


def require_errors(values: GVars, labels: Sequence[str]) -> None:
    """Every entry must be a finite GVar with a positive variance."""
    for label, value in zip(labels, values, strict=True):
        if not isinstance(value, gv.GVar):
            raise DataError(
                f"The datum at {label} is a {type(value).__name__} without errors. Pass GVars, or "
                "the samples as a 2-D array [configuration, time]. Exact frequency data go to "
                "Interpolant."
            )
    variances = gv.var(values)
    require_finite(gv.mean(values), labels, "The data")
    require_finite(variances, labels, "The errors")
    if np.any(variances < 0):
        raise DataError(
            f"The covariance is not positive: the variance at {labels[int(np.argmin(variances))]} "
            "is negative. Rebuild the GVars from a valid covariance matrix."
        )
    if np.any(variances == 0):
        raise DataError(
            f"The datum at {labels[int(np.argmin(variances))]} has zero error. Every datum needs "
            "an error: give it one, or leave it out."
        )


def require_data(array: NDArray[Any], labels: Sequence[str]) -> None:
    """GVars, or samples [configuration, datum]."""
    if array.ndim == 2:
        require_finite(array, labels, "The samples")
    else:
        require_errors(array, labels)


def float_vector(name: str, values: Any) -> Floats:
    """A finite, non-empty, one-dimensional float array; a scalar becomes one entry."""
    array = np.atleast_1d(values)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a real number, or a 1-D array of at least one.")
    if not np.all(np.isfinite(array)):
        raise ValueError(f"{name} holds NaN or infinity. Give finite numbers.")
    return array.astype(float)


def is_number(value: Any) -> bool:
    """A finite one, or such a GVar."""
    is_real = isinstance(value, gv.GVar | int | float | np.integer | np.floating)
    return is_real and bool(np.isfinite(gv.mean(value) + gv.sdev(value)))


def require_energy(name: str, value: Any) -> None:
    if not is_number(value):
        raise DataError(f"{name} must be one finite energy, a number or a GVar, not {value!r}.")


def number_vector(name: str, values: Any) -> NDArray[Any]:
    """As `float_vector`, but it keeps any GVars."""
    array = np.array(values, ndmin=1)
    if array.dtype == object and array.ndim == 1 and any(isinstance(x, gv.GVar) for x in array):
        if not all(map(is_number, array)):
            raise ValueError(f"{name} must hold finite numbers or GVars, not {values!r}.")
        return array
    return float_vector(name, array.tolist())


def smearing_widths(epsilon: Any, *, allows_zero: bool = False) -> Floats:
    widths = float_vector("epsilon", epsilon)
    if allows_zero and np.any(widths < 0):
        raise ValueError(f"epsilon must not be negative, but got {widths.min():g}.")
    if not allows_zero and np.any(widths <= 0):
        raise ValueError(
            f"epsilon must be positive, but got {widths.min():g}: without smearing the density has "
            "no bound. For the limit, use extrapolate(), or estimate with assume=gn.Physical()."
        )
    return widths


def time_value(name: str, value: Any) -> Any:
    """An integer if it is whole, or else a float; None stays."""
    if value is None:
        return None
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if isinstance(value, bool) or not is_number or not np.isfinite(value):
        raise DataError(f"{name} must be a real number, not {value!r}.")
    return float(value) if value % 1 else int(value)


def checked_nconfig(nconfig: float | None) -> float | None:
    if nconfig is not None and not nconfig >= MIN_CONFIGURATIONS:
        raise DataError(
            f"nconfig={nconfig} is too few: give at least {MIN_CONFIGURATIONS}, or math.inf for an "
            "exact covariance."
        )
    return None if nconfig is None else float(np.floor(nconfig))


def numeric_array(data: Any) -> NDArray[Any]:
    if hasattr(data, "keys"):
        raise DataError("Got a dictionary. Pass one correlator, or use Correlator.from_model.")
    try:
        array = np.asarray(data)
    except ValueError:
        raise DataError("The rows of the samples differ in length. Give every time.") from None
    if np.ma.is_masked(data):
        raise DataError("The data have masked entries. Remove the rows or times that hold them.")
    if array.dtype.kind == "c":
        raise DataError("The data are complex. Pass data.real, if the imaginary part is noise.")
    return array


def correlator_array(data: Any) -> NDArray[Any]:
    """Float samples [configuration, time], or a 1-D array that should hold GVars."""
    array = numeric_array(data)
    if array.ndim == 2 and array.dtype.kind in "iuf":
        return array.astype(float, copy=False)
    if array.ndim != 1:
        raise DataError(
            "Need a 1-D array of GVars or 2-D float samples [configuration, time], but got shape "
            f"{array.shape} of type {array.dtype}. Pick one diagonal correlator, or use "
            "MatrixCorrelator."
        )
    return array.astype(object)


def require_variation(samples: Floats, labels: Sequence[str]) -> None:
    constant = np.flatnonzero(np.all(samples == samples[:1], axis=0))
    if len(samples) > 1 and constant.size:
        raise DataError(
            f"All samples agree at {labels[constant[0]]}, so that datum has zero error. Leave it "
            "out with tmin, tmax or tdata."
        )


def require_covariance(covariance: Floats) -> None:
    if not np.all(np.isfinite(covariance)):
        raise DataError("The covariance holds NaN or an infinite value. Rebuild the GVars.")
    correlation_eigenvalues(covariance)


def gvar_vector(name: str, values: Any, labels: list[str]) -> GVars:
    array = np.array(values, dtype=object)
    if array.shape != (len(labels),):
        raise DataError(f"`{name}` must be {len(labels)} real GVars, but has shape {array.shape}.")
    require_errors(array, labels)
    return array


def require_svdcut(svdcut: float | None) -> None:
    if svdcut is not None and not abs(svdcut) < 1:
        raise ValueError(f"svdcut must lie between -1 and 1, not {svdcut!r}.")


def require_draws(nboot: int, seed: int) -> None:
    if not isinstance(nboot, int | np.integer) or nboot < MIN_NBOOT:
        raise ValueError(f"nboot must be a whole number of at least {MIN_NBOOT}, not {nboot!r}.")
    require_seed(seed)


def require_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number that is not negative, not {seed!r}.")


def signed_factor(signed: Any) -> float:
    """The factor on the least total that `signed` stands for, or 0 for a positive weight."""
    if signed is None or isinstance(signed, bool | np.bool_):
        return DEFAULT_FACTOR if signed else 0.0
    if not isinstance(signed, int | float | np.integer | np.floating) or not 1 < signed < np.inf:
        raise DataError(
            f"signed must be True, False or a factor above 1 on the least total, not {signed!r}."
        )
    return float(signed)


def checked_states(
    energies: Any, weights: Any, *, whole_axis: bool
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The states of a spectrum that the user gives, as floats or GVars."""
    energies, weights = np.atleast_1d(energies), np.atleast_1d(weights)
    if energies.ndim != 1 or energies.shape != weights.shape or weights[0] is None:
        raise ValueError("Give one weight for each energy, or a single function w(E).")
    is_negative = not whole_axis and np.any(gv.mean(energies) < 0)
    if is_negative or not np.all(np.isfinite(gv.mean([energies, weights]))):
        raise ValueError("Energies and weights must be finite, and energies not negative.")
    return energies, weights


def central_offset(offset: Any) -> float:
    if offset is not None and (isinstance(offset, bool) or not is_number(offset)):
        raise DataError(f"offset must be one energy, a number or a GVar, not {offset!r}.")
    return 0.0 if offset is None else float(gv.mean(offset))


def central_ainv(ainv: Any) -> float:
    if ainv is not None and not (is_number(ainv) and gv.mean(ainv) > 0):
        raise DataError(f"ainv must be a positive number or GVar, not {ainv!r}.")
    return 1.0 if ainv is None else float(gv.mean(ainv))
