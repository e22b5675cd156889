"""Choosing time slices, and folding them about the middle of the period."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.errors import DataError
from .._support.types import Floats, Integers
from .checks import whole_number

# Wide, because autocorrelation and heavy tails inflate pulls, while a wrong period gives hundreds.
_ASYMMETRY_SIGMAS = 10.0
# A covariance costs the square of this in memory, and the cube in time.
_MOST_TIMES = 2048


@dataclass(frozen=True)
class Window:
    """Folded data as floats."""

    times: Integers
    mean: Floats
    covariance: Floats

    def from_position(self, first: int) -> "Window":
        return Window(self.times[first:], self.mean[first:], self.covariance[first:, first:])


def checked_times(tdata: Any, length: int, tp: int | None) -> Integers:
    if length > _MOST_TIMES:
        raise DataError(
            f"The data have {length} times, and the limit is {_MOST_TIMES}. Samples must have the "
            "shape [configuration, time]; thin out a longer series and pass its tdata."
        )
    if tdata is None:
        times = np.arange(length)
    else:
        times = np.array([whole_number("Each entry of tdata", t) for t in tdata], dtype=np.intp)
    if len(times) != length:
        raise DataError(
            f"tdata has {len(times)} times but the data have {length}. Give one time for each "
            "column; samples have the shape [configuration, time]."
        )
    if length and (times.min() < 0 or len(set(times)) < length):
        raise DataError("tdata must hold distinct times that are not negative.")
    if tp is not None and length and times.max() > abs(tp):
        raise DataError(
            f"tp={tp} does not fit the data, which run to t={times.max()}. Set tp to the time "
            "extent of the lattice; samples have the shape [configuration, time]."
        )
    return times


def folding_matrix(
    tdata: Integers, tp: int | None, tmin: int | None, tmax: int | None, towers: int
) -> tuple[Integers, Floats]:
    """The times of the fit, and the matrix that averages t with |tp| - t."""
    folded = tdata if tp is None else np.minimum(tdata, abs(tp) - tdata)
    if len(tdata) and tmin is not None and tmin < folded.min():
        raise DataError(
            f"tmin={tmin} is before the first time given, t={folded.min()}. Raise it, or set tdata."
        )
    if len(tdata) and tmax is not None and tmax > max(tdata.max(), folded.max()):
        raise DataError(f"tmax={tmax} is past the last time given, t={tdata.max()}. Lower it.")
    if tp is not None and tp % 2 and towers == 2:
        raise DataError(f"An oscillating tower needs an even period, not tp={tp}. Check tp and s.")
    times = np.unique(folded)
    times = times[(times >= (tmin or 0)) & (times <= (np.inf if tmax is None else tmax))]
    if tp is not None and tp < 0:
        times = times[2 * times != -tp]  # every spectrum gives zero there
    if len(times) < 2 + towers:
        raise DataError(
            f"Too few times: {len(times)} lie between tmin and tmax after folding, and at least "
            f"{2 + towers} are needed. Lower tmin, raise tmax, or give more data."
        )
    matrix = (times[:, None] == folded) * np.where(tdata == folded, 1.0, np.sign(tp or 1))
    return times, matrix / np.abs(matrix).sum(axis=1, keepdims=True)


def largest_asymmetry(
    tdata: Integers, mean: Floats, covariance: Floats, tp: int
) -> tuple[float, int]:
    """The largest pull between C(t) and +-C(|tp| - t), and its t; NaN where no times pair up."""
    early, late = np.nonzero((tdata[:, None] + tdata == abs(tp)) & (tdata[:, None] < tdata))
    if not early.size:
        return np.nan, 0
    sign = np.sign(tp)
    variance = (
        covariance[early, early] + covariance[late, late] - 2 * sign * covariance[early, late]
    )
    rounding = 1e-12 * (np.abs(mean[early]) + np.sqrt(covariance[early, early]))
    pulls = np.abs(mean[early] - sign * mean[late]) / (np.sqrt(np.abs(variance)) + rounding)
    return float(pulls.max()), int(tdata[early[np.argmax(pulls)]])


def detect_period(tdata: Integers, mean: Floats, covariance: Floats) -> int | None:
    """The signed period about whose middle unfolded data are mirror images, if there is one."""
    if len(tdata) < 6:
        return None
    middle, late = np.argsort(tdata)[[len(tdata) // 2, -2]]
    spread = np.sqrt(covariance[middle, middle]) + np.sqrt(covariance[late, late])
    # A tail that is flat or lost in noise mirrors anything, so it must clearly rise again.
    if abs(mean[late]) - abs(mean[middle]) < _ASYMMETRY_SIGMAS / 2 * spread:
        return None
    ends = int(tdata.min() + tdata.max())
    pulls = {
        sign * period: largest_asymmetry(tdata, mean, covariance, sign * period)[0]
        for period in (ends + 1, ends, ends - 1)
        for sign in (1, -1)
    }
    fitting = sorted((pull, tp) for tp, pull in pulls.items() if pull < _ASYMMETRY_SIGMAS)
    return fitting[0][1] if fitting else None


def require_period(tdata: Integers, mean: Floats, covariance: Floats, tp: int | None) -> None:
    """Refuse a `tp` that the symmetry of the data contradicts."""
    pull, time = (np.nan, 0) if tp is None else largest_asymmetry(tdata, mean, covariance, tp)
    if pull <= _ASYMMETRY_SIGMAS:
        return
    found = detect_period(tdata, mean, covariance)
    if found is not None and found != tp:
        raise DataError(f"tp={tp} does not fit the data, which have the symmetry of tp={found}.")
    if tp is not None and pull > _ASYMMETRY_SIGMAS:
        raise DataError(
            f"tp={tp} does not fit the data: C({time}) and {'-' * (tp < 0)}C({abs(tp) - time}) "
            f"differ by {pull:.3g} sigma. Check tp, its sign and tdata; use tp=None for data that "
            "are not periodic. Jackknife or bootstrap samples must be declared with `sampling`."
        )


def without_copied_half(folding: Floats, mean: Floats, covariance: Floats) -> Floats:
    """If uncorrelated GVars only repeat their first half in the second, use the first.

    They were typed in from symmetrised data, and folding would average their errors down.
    """
    if np.count_nonzero(covariance) > len(mean):
        return folding
    terms = folding * mean
    paired = np.count_nonzero(folding, axis=1) == 2
    halves = terms[paired][folding[paired] != 0].reshape(-1, 2)
    if not paired.any() or np.any(halves[:, 0] != halves[:, 1]):
        return folding
    return np.sign(folding) * (np.cumsum(folding != 0, axis=1) == 1)
