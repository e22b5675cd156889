"""Choosing time slices, and folding them about the middle of the period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._support.errors import DataError
from ..._support.types import Floats, Integers, Times
from ..checks import time_value
from .averaging import Averaging

# Each time is a GVar and a row of every kernel. More cost memory; real data have fewer.
MOST_TIMES = 20_000
# A covariance costs the cube of its size in time, so longer series are averaged in runs. Those of
# whole times are the lattice's own, and are kept apart for longer.
_MOST_APART, _MOST_WHOLE_APART = 300, 2048
# Of a run, over its distance from the nearest source. Longer loses resolution; shorter costs time.
_RUN_LENGTH = 0.08
# Of the usual step: times this close are the same. Files print times with few digits.
_SAME_TIME = 2e-3


@dataclass(frozen=True)
class Window:
    """Folded data as floats."""

    times: Times
    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class Folding:
    times: Times
    """The first time of each datum."""
    matrix: sparse.csr_array
    """Shape [datum, time given]. It averages t with |tp| - t, and closely spaced times."""
    averaging: Averaging | None


def require_few_times(length: int) -> None:
    if length > MOST_TIMES:
        raise DataError(
            f"The data have {length} times, and the limit is {MOST_TIMES}. Samples must have the "
            "shape [configuration, time]; thin out a longer series and pass its tdata."
        )


def as_times(values: Any) -> Times:
    times = np.asarray(values, dtype=float)
    return times if np.any(times % 1) or np.any(np.abs(times) > 2**52) else times.astype(np.intp)


def checked_times(tdata: Any, length: int, tp: float | None) -> Times:
    require_few_times(length)
    if tdata is None:
        times = np.arange(length)
    else:
        times = as_times(
            [time_value("Each entry of tdata", np.nan if t is None else t) for t in tdata]
        )
    if len(times) != length:
        raise DataError(
            f"tdata has {len(times)} times but the data have {length}. Give one time for each "
            "column; samples have the shape [configuration, time]."
        )
    if length and (times.min() < 0 or len(set(times.tolist())) < length):
        raise DataError("tdata must hold distinct times that are not negative.")
    if tp is not None and length and times.max() > abs(tp) + tolerance_of(times):
        raise DataError(
            f"tp={tp} does not fit the data, which run to t={times.max()}. Set tp to the time "
            "extent of the lattice; samples have the shape [configuration, time]."
        )
    return times


def tolerance_of(times: Times) -> float:
    gaps = np.diff(np.sort(times))
    return _SAME_TIME * float(gaps.min()) if len(gaps) else 0.0


def mirror_pairs(tdata: Times, period: float) -> tuple[Integers, Integers]:
    """The places of each early time t, and of its later partner at period - t."""
    order, tolerance = np.argsort(tdata), tolerance_of(tdata)
    found = np.searchsorted(tdata[order], period - tdata - tolerance).clip(max=len(tdata) - 1)
    partners = order[found]
    early = (np.abs(tdata + tdata[partners] - period) <= tolerance) & (tdata < tdata[partners])
    return np.flatnonzero(early), partners[early]


def folding_of(
    tdata: Times,
    tp: float | None,
    tmin: float | None,
    tmax: float | None,
    *,
    oscillates: bool,
    backward: int,
) -> Folding:
    folded, tolerance = tdata, tolerance_of(tdata)
    if tp is not None and not backward and len(tdata):
        folded, (early, late) = np.clip(abs(tp) - tdata, 0, tdata), mirror_pairs(tdata, abs(tp))
        folded[late] = tdata[early]
    if len(tdata) and tmin is not None and tmin < folded.min() - tolerance:
        raise DataError(
            f"tmin={tmin} is before the first time given, t={folded.min()}. Raise it, or set tdata."
        )
    if len(tdata) and tmax is not None and tmax > max(tdata.max(), folded.max()) + tolerance:
        raise DataError(f"tmax={tmax} is past the last time given, t={tdata.max()}. Lower it.")
    if oscillates and (folded.dtype.kind != "i" or (tp or 0) % 2):
        raise DataError(
            f"An oscillating tower needs whole times and an even period, and tp={tp}. Check tp, "
            "tdata and s."
        )
    if tmax is None and backward and tp is not None:
        tmax = tp - (tmin or 0)  # the backward tower starts as far from its source
    times = np.unique(folded)
    times = times[times >= (tmin or 0) - tolerance]
    times = times[times <= (np.inf if tmax is None else tmax) + tolerance]
    if tp is not None and tp < 0:
        times = times[np.abs(2 * times + tp) > tolerance]  # every spectrum gives zero there
    if len(times) < (fewest := (3 + oscillates) * (1 + bool(backward))):
        raise DataError(
            f"Too few times: {len(times)} lie between tmin and tmax after folding, and at least "
            f"{fewest} are needed. Lower tmin, raise tmax, or give more data."
        )
    columns = np.flatnonzero(np.isin(folded, times))
    rows = np.searchsorted(times, folded[columns])
    weights = np.where(tdata == folded, 1.0, np.sign(tp or 1))[columns] / np.bincount(rows)[rows]
    averaging, is_lattice = None, tdata.dtype.kind == "i" and len(tdata) <= _MOST_WHOLE_APART
    if len(times) > _MOST_APART and not is_lattice and not oscillates:
        averaging = Averaging(times, _runs(times, backward))
        rows = np.searchsorted(averaging.starts, rows, side="right") - 1
        times, weights = times[averaging.starts], weights / averaging.sizes[rows]
    shape = (len(times), len(tdata))
    return Folding(
        as_times(times), sparse.csr_array((weights, (rows, columns)), shape=shape), averaging
    )


def _runs(times: Times, backward: int) -> Integers:
    """Where each begins. They are single at the sources, and grow with the distance from them."""
    distances = times - times[0]
    if backward:
        distances = np.minimum(distances, times[-1] - times)
    levels = np.floor(np.log(np.maximum(distances / distances.max(), 1e-300)) / _RUN_LENGTH - 1e-6)
    return np.flatnonzero(np.diff(levels, prepend=np.inf))


def single_terms(matrix: sparse.csr_array) -> sparse.csr_array:
    """Only the first time of each datum, with its sign."""
    first = matrix.indptr[:-1]
    parts = np.sign(matrix.data[first]), matrix.indices[first], np.arange(len(first) + 1)
    return sparse.csr_array(parts, shape=matrix.shape)
