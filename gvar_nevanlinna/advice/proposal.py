"""The settings that data support: their period, first times and towers.

Where the data cannot decide, nothing is picked.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError, ReliabilityWarning
from .._support.types import Times
from ..data.chains.averages import rough_average
from ..data.chains.chain import Chain, varying_columns
from ..data.chains.labels import Labels, labels_of
from ..data.checks import time_value
from ..data.correlator import Correlator
from ..data.data_fit import DataFit
from ..data.measurement import Measurement
from ..data.noise.common_factor import split_normalisation
from ..data.noise.covariance import Noise
from ..data.positivity import Positivity
from ..data.times.folding import Window, as_times, require_few_times, tolerance_of
from ..data.times.period import Moments
from .positivity_remedies import (
    CONTACT,
    Settings,
    doubt_of_errors,
    noise_between,
    passing_settings,
    slices_of,
    trial_of,
    with_offset,
)

# Of chi^2 over the best period's. Lower decides more often, and then more often wrongly.
_EXCLUDED = 12.0
# No period is proposed only if none is better by this. Higher hides a period that is just visible.
_NO_BETTER = 4.0
# Periods of the first look, for each sign. More cost a fit each; fewer leave more to the search.
_COARSE = 10
# Later first times to try, when one that passed with a more flexible reading does not.
_RETRIES = 3
# More would bury the question.
_MOST_LISTED = 8
_RISING = "the data rise at first, as those of different operators at source and sink do"

UNKNOWN = "unknown"


@dataclass(frozen=True)
class Proposal:
    options: dict[str, Any]
    """For `Correlator`: tp, tmin, s, and any tmax, backward, whole_axis and signed."""
    positivity: Positivity
    tstart: int | None
    """The time of the first column, if it was found not to be 0."""
    doubts: tuple[str, ...]
    correlator: Correlator
    cut: int
    """The number of first times that the test made it give up."""


class UndecidedError(DataError):
    """Several readings fit. Each is a dictionary of tp, tstart, backward and the like."""

    def __init__(self, question: str, readings: list[dict[str, Any]]) -> None:
        super().__init__(question)
        self.readings = readings

    def __reduce__(self) -> tuple[Any, ...]:
        return UndecidedError, (str(self), self.readings)


class _NotPositiveError(DataError):
    """A signed weight may fit."""


def propose(
    values: NDArray[Any], times: Times | None, *, tp: Any = UNKNOWN, **options: Any
) -> Proposal:
    """Without `times` the columns are whole times from an unknown one on.

    `options` go to `Correlator`. The proposal starts at any `tmin` among them or later.
    """
    if options.get("signed") is not None:
        return _proposal(values, times, tp, options)
    if unlike := options.pop("unlike_ends", None) or labels_of(values).unlike_ends:
        return _signed(values, times, tp, options, f"source and sink seem to differ: {unlike}")
    try:
        positive = _proposal(values, times, tp, options)
    except _NotPositiveError as failure:
        try:
            return _signed(values, times, tp, options, str(failure).rstrip("."))
        except _NotPositiveError:
            raise failure from None
    if positive.cut > CONTACT:
        reason = f"it is positive only without {positive.cut} times, more than contact terms spoil"
        with suppress(DataError):
            if (signed := _signed(values, times, tp, options, reason)).cut <= CONTACT:
                return signed
    return positive


def _signed(
    values: NDArray[Any], times: Times | None, tp: Any, options: dict[str, Any], reason: str
) -> Proposal:
    try:
        found = _proposal(values, times, tp, {**options, "signed": True})
    except UndecidedError as error:
        readings = [{**x, "signed": True} for x in error.readings]
        raise UndecidedError(f"{reason}, so it is taken as signed. {error}", readings) from None
    doubt = f"{reason}. So it is taken as signed; if you know that it is positive, give --no-signed"
    return replace(found, options={**found.options, "signed": True}, doubts=(doubt, *found.doubts))


def _proposal(
    values: NDArray[Any], times: Times | None, tp: Any, options: dict[str, Any]
) -> Proposal:
    options = {name: x for name, x in options.items() if name != "unlike_ends"}
    whole_axis = options.pop("whole_axis", None)
    require_few_times(values.shape[-1])
    doubts: list[str] = []
    tstart, backward = None, options.pop("backward", None)
    given = np.arange(values.shape[-1]) if times is None else times
    used = _usable_columns(values)
    if tp == UNKNOWN:
        moments = _moments(values[..., used], given[used], options)
        if mirroring := [] if backward else moments.mirroring_periods():
            tp = _only(mirroring, "The data mirror about several periods.")
            if times is None:
                tstart, tp = _first_time(tp, len(given))
        else:
            tp, backward, doubts = _by_fit(
                values[..., used], given[used], moments, backward, options
            )
            end = _end_of(given)
            tp = end if backward else tp
    if times is None:
        doubts.append(
            f"the file gives no times, and its first column is taken as t={tstart or 0}. If it is "
            "not, the result is wrong: give --tstart"
        )
    given = given + (tstart or 0)
    kept = _window(given, used, tp, backward, options)
    options["whole_axis"] = bool(backward) if whole_axis is None else whole_axis
    proposed, positivity, corr = _verified(values, given, tp, backward, {**options, **kept}, doubts)
    proposed |= {"whole_axis": True} if options["whole_axis"] else {}
    early = np.flatnonzero((given >= kept["tmin"]) & (given < proposed["tmin"]))
    if len(early) > CONTACT and not corr.signed:
        first, second = np.abs(np.atleast_2d(gv.mean(values[..., early[:2]])).mean(axis=0))
        if second > first and not proposed["s"][1] and options.get("signed") is None:
            raise _off_diagonal()
        doubts.append(
            f"{len(early)} times are cut, more than contact terms spoil. A signed weight passes so "
            "too, with wrong results: if source and sink differ, give --signed"
        )
    if len(corr.measurement.noise.whitener) < len(corr.times) and proposed["tmin"] < 2:
        doubts.append(
            "the samples are too few to test the first times. If your action or operator has "
            "contact terms, give a later --tmin"
        )
    return Proposal(proposed, positivity, tstart, tuple(doubts), corr, len(early))


def _off_diagonal() -> DataError:
    return _NotPositiveError(f"from the first time on it is no positive spectrum: {_RISING}.")


def _usable_columns(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Not padding, and not a time slice that was normalised."""
    if values.ndim == 2:
        usable = varying_columns(values) if len(values) > 1 else np.isfinite(values).all(axis=0)
    else:
        usable = np.isfinite(gv.mean(values)) & (gv.sdev(values) > 0)
    if usable.sum() < 3:
        found = "No time has" if not usable.any() else "Fewer than 3 times have"
        raise DataError(f"{found} both a value and an error. Check the file and its key.")
    return usable


def _window(
    times: Times, usable: NDArray[np.bool_], tp: Any, backward: Any, options: dict[str, Any]
) -> dict[str, Any]:
    """tmin and any tmax, for the longest run of folded times that are all usable."""
    folded = times if tp is None or backward else np.minimum(times, abs(tp) - times)
    tolerance, tmin, tmax = tolerance_of(times), options.get("tmin"), options.get("tmax")
    inside = (folded >= (tmin or 0) - tolerance) & (folded <= (np.inf if tmax is None else tmax))
    gaps = np.unique(np.r_[-np.inf, folded[~usable], np.inf])
    clear = inside & usable & (np.abs(folded[:, None] - gaps).min(axis=1) > tolerance)
    if not clear.any():
        raise DataError("No time lies between tmin and tmax. Check them.")
    runs = np.searchsorted(gaps, folded[clear])
    longest = folded[clear][runs == np.bincount(runs).argmax()]
    is_cut = np.any(folded[~usable] > longest.max())
    return {
        "tmin": time_value("tmin", longest.min()),
        "tmax": time_value("tmax", longest.max()) if is_cut else tmax,
    }


def _moments(values: NDArray[Any], times: Times, options: dict[str, Any]) -> Moments:
    if values.ndim == 1:
        return Moments.of_gvars(times, split_normalisation(values)[0])
    stated = {name: options[name] for name in ("sampling", "weights") if name in options}
    rough = rough_average(
        np.asarray(values),
        Chain.checked(len(values), Labels(sampling=labels_of(values).sampling), **stated),
    )
    return Moments.of_samples(times, rough.mean, rough.fluctuations)


def _only(periods: list[Any], question: str) -> Any:
    if len(periods) > 1:
        ordered = sorted(periods, key=lambda tp: (tp is None, abs(tp or 0)))
        raise UndecidedError(f"{question} Which is yours?", [{"tp": tp} for tp in ordered])
    return periods[0]


def _first_time(mirrored: int, columns: int) -> tuple[int | None, int]:
    """From the period that the columns have if the first is t=0: the true first time and period."""
    missing, sign = columns - abs(mirrored), int(np.sign(mirrored))
    if missing <= 0:
        return None, mirrored
    if missing == 2:  # from t=1 to the period itself
        return 1, sign * columns
    readings = [{"tstart": x, "tp": sign * (abs(mirrored) + 2 * x)} for x in (missing - 1, missing)]
    listed = " and ".join(
        f"t={x['tstart']}..{x['tstart'] + columns - 1} of {x['tp']}" for x in readings
    )
    raise UndecidedError(
        f"The file gives no times, and {listed} look alike. Which is it?", readings
    )


def _end_of(times: Times) -> Any:
    """The time extent, of data that end on it or one step before it."""
    last, before = np.sort(times)[[-1, -2]]
    if times.dtype.kind == "i":
        return int(last + last % 2)
    ends = [float(f"{x:.7g}") for x in (last, 2 * last - before)]
    return time_value("tp", min(ends, key=lambda x: len(f"{x:.7g}".strip("0."))))


def _by_fit(
    values: NDArray[Any], times: Times, moments: Moments, backward: Any, options: dict[str, Any]
) -> tuple[Any, Any, list[str]]:
    """For data that show no mirror symmetry: tp, backward, and doubts."""
    beyond = {**options, "tp": 4 * _end_of(times), "backward": 1, "tdata": times}
    beyond["tmin"] = max(options.get("tmin") or 0, times.min())
    if len(times) < 6:
        beyond |= {"tp": None, "backward": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        measurement = Correlator(values, **beyond).measurement
    period = slices_of(measurement).tp
    if not backward and options.get("offset") is None and times.dtype.kind == "i":
        _require_positive_energies(measurement)
    # A free backward tower covers every period, so it finds the first time and the towers.
    readings = (
        [(period, backward)] if backward else [(period, 1), (period, -1)] if period else [(None, 0)]
    )
    flexible = passing_settings(measurement, readings, may_cut=False)
    if flexible and not backward:
        for retry in range(_RETRIES):
            try:
                if found := _fitting_periods(measurement, flexible[0], retry):
                    return found
            except UndecidedError:
                # No period is worth asking for, if the data are not diagonal.
                size = np.pad(np.abs(measurement.mean), (0, 1), "edge")
                # An oscillating tower can rise too, but it does not bend down three times running.
                bends = np.all(size[1:4] ** 2 > size[:3] * size[2:5])
                if size[1] > size[0] and bends and options.get("signed") is None:
                    raise _off_diagonal() from None
                raise
    falls = moments.lowest > 1
    has_tower = backward or moments.rises_again
    if not (flexible and falls) or (not has_tower and passing_settings(measurement, [(None, 0)])):
        return None, None, ["no period fits, as for open boundaries or a GEVP's eigenvalues"]
    doubt = (
        f"a backward tower fits, which does not fix the period; {_end_of(times)} is taken from the "
        "last time. If it is another, give --tp"
    )
    return None, flexible[0].model.backward, [doubt]


def _require_positive_energies(measurement: Measurement) -> None:
    """A backward tower is the same as negative energies, but seldom takes over so early."""
    sizes = np.hypot(measurement.mean, np.sqrt(np.diag(measurement.covariance)))
    if np.argmin(sizes) < len(sizes) / 3 and (raised := with_offset(measurement)):
        raise UndecidedError(
            "The data rise over most of their times. If that is a negative energy, as in NRQCD, "
            "give your own offset in place of this one. Or is it a backward tower?",
            [{"tp": None, "offset": raised.model.offset}, {"backward": 1}],
        )


def _fitting_periods(
    measurement: Measurement, flexible: Settings, retry: int
) -> tuple[Any, None, list[str]] | None:
    own = slices_of(measurement)
    window = Window(slices_of(measurement).times, measurement.mean, measurement.covariance)
    first = int(np.searchsorted(own.times, flexible.model.times[0])) + retry
    if len(own.times) - first < 4:
        return None
    step = 2 if flexible.model.oscillates else 1 if own.times.dtype.kind == "i" else own.step

    @cache
    def noise(stop: int) -> Noise | None:
        """Without correlations it needs a fit, which must not be that of a wrong period."""
        if np.count_nonzero(measurement.covariance) > len(own.times):
            return None
        towers = own.read_as(flexible.model.tp, flexible.model.s, flexible.model.backward)
        return noise_between(window, measurement, towers, first, stop)

    @cache
    def test(steps: int) -> Positivity:
        tp = None if not steps else time_value("tp", steps * step)
        model = own.read_as(tp, flexible.model.s, 0)
        stop = len(own.times) - (tp is not None and tp < 0 and 2 * own.times[-1] == -tp)
        return trial_of(window, measurement, model, first, stop, noise(stop)).positivity

    def chi2(steps: int) -> float:
        return test(steps).chi2

    last = own.members[-1]
    shortest = int(np.ceil((last + own.times[first]) / step - 1e-9))
    coarse = np.unique(
        np.r_[np.geomspace(shortest, 6 * last / step, _COARSE), 2 * last / step].round().astype(int)
    )
    minima = [_least(chi2, [sign * int(x) for x in coarse if x >= shortest]) for sign in (1, -1)]
    best = min([0, *minima], key=chi2)
    if not test(best).passed:
        return None
    # Noise can bend a tail down as an antiperiodic lattice does, and those are rare.
    if test(0).passed and chi2(0) < min(chi2(minima[0]) + _NO_BETTER, chi2(minima[1]) + _EXCLUDED):
        doubt = (
            "the data show no period: they fit with none, and with any that is long enough. This "
            "command assumes none. If your lattice is periodic, give --tp"
        )
        return None, None, [doubt]
    fitting = {0} if chi2(0) < chi2(best) + _EXCLUDED else set()
    for steps in minima:
        for direction in (1, -1):
            for each in range(steps, steps + direction * _COARSE, direction):
                if abs(each) < shortest or chi2(each) >= chi2(best) + _EXCLUDED:
                    break
                fitting.add(each)
    listed = sorted(fitting, key=lambda x: (bool(x), chi2(x)))[:_MOST_LISTED]
    periods = [time_value("tp", x * step) if x else None for x in listed]
    tp = _only(periods, "The data do not decide their period: these fit best, and others may.")
    if tp is not None and tp < 0:
        raise UndecidedError(
            "The data fall off at their end, as antiperiodic ones and baryons do. Which are yours?",
            [{"tp": tp}, {"backward": -1}],
        )
    return tp, None, ["the period is from the fit alone, as the data do not mirror. Check it"]


def _least(function: Callable[[int], float], coarse: list[int]) -> int:
    """The whole number with the least value, near the best of the coarse ones."""
    at = int(np.argmin([function(x) for x in coarse]))
    low, high = sorted((coarse[max(at - 1, 0)], coarse[min(at + 1, len(coarse) - 1)]))
    best = coarse[at]
    while high - low > 2:
        other = (best + high) // 2 if high - best > best - low else (low + best + 1) // 2
        if function(other) < function(best):
            low, high, best = (best, high, other) if other > best else (low, best, other)
        else:
            low, high = (low, other) if other > best else (other, high)
    return min((low, best, high), key=function)


def _verified(
    values: NDArray[Any],
    times: Times,
    tp: Any,
    backward: Any,
    options: dict[str, Any],
    doubts: list[str],
) -> tuple[dict[str, Any], Positivity, Correlator]:
    """The widest window that passes, tried as it will be run. It may add to the doubts."""
    options = {**options, "tdata": as_times(times), "tp": tp, "backward": backward}
    for _ in range(_RETRIES):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReliabilityWarning)
            measurement = Correlator(values, **options).measurement
        if not (found := passing_settings(measurement, [(tp, backward or 0)])):
            break
        proposed = found[0].options
        proposed |= (
            {"tmax": options["tmax"]}
            if options["tmax"] is not None and "tmax" not in proposed
            else {}
        )
        corr = Correlator(values, **{**options, **proposed})
        positivity = DataFit.plain(corr.measurement).positivity
        if positivity.passed:
            if found[0].cost and (doubt := doubt_of_errors(measurement, found)):
                doubts.append(doubt)
            return proposed, positivity, corr
        options["tmin"] = corr.times[1].item()
    kind = "signed" if options.get("signed") else "positive"
    raise _NotPositiveError(
        f"no tmin, s or tp makes it a {kind} spectrum, "
        "and no tmax or backward tower does. Its energies may be negative (see --offset), or its "
        "errors too small (see --binsize and --sampling)."
    )
