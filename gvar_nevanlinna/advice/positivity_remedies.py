"""When the positivity test fails: the settings that pass it, and whether to advise them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, product, takewhile
from typing import Any

import numpy as np

from ..data.checks import time_value
from ..data.measurement import Measurement
from ..data.noise.covariance import Noise
from ..data.positivity import Positivity
from ..data.times.folding import Window
from ..data.times.time_slices import TimeSlices
from ..problem.positive_fit import PositiveFit
from ..problem.total import DEFAULT_FACTOR

# A second tower must save more time slices than this to be proposed first.
_TOWER_PENALTY = 3
# First times to try. Each costs a fit, and a later one leaves little of the spectrum.
_MOST_SCANNED = 40
# A window that is cut short must pass with this Q, and then loses so many more times: what bends
# the last of them biases the fit before it fails. Stricter gives up more of the data.
_SAFELY, _MARGIN_OF_TMAX = 0.02, 2
# Further first times to try for that Q. More give up data to chance.
_MARGIN_OF_TMIN = 2
# Of -2 log L, for each number that an explanation of a misfit is free to choose: Akaike's.
_PER_PARAMETER = 2.0
# Of chi^2 for each datum. Errors are seldom too small by more, while a wrong model misses by more.
_MOST_UNDERSTATED = 100.0
CONTACT = 3
"""The most time slices that contact terms reach. More would take f_P for a diagonal correlator."""
TOO_SMALL = (
    "GVars from an autocorrelated chain need binning before they are averaged, so pass the samples "
    "themselves, without binsize; and declare jackknife or bootstrap samples with `sampling`"
)


@dataclass(frozen=True)
class Settings:
    """A reading of the data, with its test."""

    model: TimeSlices
    positivity: Positivity
    cost: float
    """The time slices that it gives up, and a penalty for each further assumption."""
    is_cut_short: bool = False

    @property
    def options(self) -> dict[str, Any]:
        """For `Correlator`."""
        model = self.model
        options = {"tmin": model.times[0].item(), "s": model.s, "tp": model.tp}
        options |= {"tmax": model.members[-1].item()} if self.is_cut_short else {}
        return options | ({"backward": model.backward} if model.backward else {})

    def __str__(self) -> str:
        shown = {**self.options, "s": f"({self.model.s[0]:g}, {self.model.s[1]:g})"}
        return ", ".join(f"{name}={value}" for name, value in shown.items())


def slices_of(measurement: Measurement) -> TimeSlices:
    assert isinstance(measurement.model, TimeSlices)
    return measurement.model


def doubt_of_errors(measurement: Measurement, proposals: Sequence[Settings]) -> str | None:
    """What to say if errors that are too small explain the misfit better than every proposal does.

    Any misfit passes once enough times are cut, and its errors are then as wrong as before.
    """
    if not proposals:
        return None
    model = slices_of(measurement)
    tests = list(
        scan(Window(model.times, measurement.mean, measurement.covariance), measurement, model)
    )
    chi2 = np.array([x.positivity.gaussian_chi2 for x in tests])

    def explained(misfit: Any, times: int) -> Any:
        """Each time that is cut has a variance of its own, as large as its share of chi^2."""
        data = times * model.pairs
        return data * (1 + np.log(np.maximum(misfit / max(data, 1), 1))) + _PER_PARAMETER * times

    cuts = np.r_[0, np.cumsum(explained(-np.diff(chi2), 1))]

    def cost(settings: Settings) -> float:
        own, left = settings.model, settings.positivity.gaussian_chi2
        first = min(int(np.searchsorted(model.times, own.times[0])), len(cuts) - 1)
        # Another tower or period counts as so many more times that are cut.
        others = len(model.times) - first - len(own.times)
        others += _TOWER_PENALTY * ((own.s, own.tp) != (model.s, model.tp))
        return float(cuts[first] + explained(chi2[first] - left, others) + left)

    least, found = min(map(cost, proposals)), None
    for test, cut in zip(tests, cuts, strict=True):
        # The fit takes up a few degrees of freedom, but at most half.
        freedom = max(test.positivity.dof - 3 * model.pairs, test.positivity.dof / 2)
        excess = test.positivity.gaussian_chi2 / freedom
        if not test.positivity.passed and excess < _MOST_UNDERSTATED:
            own = cut + freedom * (1 + np.log(excess)) + _PER_PARAMETER
            least, found = (own, (test, excess)) if own < least else (least, found)
    return found and (
        f"the misfit is spread over all times from t={found[0].model.times[0]:g} on, as if the "
        f"errors were {np.sqrt(found[1]):.1f} times too small. Cutting times would only hide that: "
        f"{TOO_SMALL}"
    )


def passing_settings(
    measurement: Measurement, periods: Sequence[Any] | None = None, *, may_cut: bool = True
) -> list[Settings]:
    """For each plausible reading, the widest window that passes; the best proposal first.

    `periods` are pairs of tp and backward. By default they are the data's own, and those near it.
    """
    model, step = slices_of(measurement), slices_of(measurement).step
    first = np.sign(measurement.mean[:: model.pairs][: min(8, len(model.times) // 2)])
    normal = abs(model.s[0]) * (1 if first.sum() >= 0 else -1)
    signs = dict.fromkeys([model.s, (normal, 0.0), (normal, -1.0), (normal, 1.0)])
    own, last = (model.tp, model.backward), model.members[-1].item()
    if periods is None:
        # Folded data end at the middle of their period, and others at its end or just before.
        periods = (
            [own, (2 * last, 0), (None, 0)]
            if not model.backward
            else [own, (model.tp, -model.backward)]
        )
        if model.tp is None:
            end = time_value("tp", last + step) if model.times.dtype.kind == "i" else last
            periods += [(end, 1), (end, -1)]
    found: list[Settings] = []
    for is_cut_short in (False, True)[: 1 + may_cut]:
        for (tp, backward), s in product(dict.fromkeys(periods), signs):
            if s[1] and ((tp or 0) % 2 or model.times.dtype.kind != "i" or model.averaging):
                continue
            if is_cut_short and (backward or (tp, backward) != periods[0]):
                continue
            reading = model.read_as(tp, s, backward)
            penalty = _TOWER_PENALTY * (bool(s[1]) + ((tp, backward) != periods[0]) + is_cut_short)
            # An open boundary looks like a backward tower, so a tmax is offered beside that.
            rivals = [x.cost for x in found if not (is_cut_short and x.model.backward)]
            most = min(rivals, default=np.inf) - penalty
            if best := (_cut_short if is_cut_short else _earliest)(measurement, reading, most):
                found.insert(0, replace(best, cost=best.cost + penalty))
    return sorted(found, key=lambda x: x.cost)


def as_signed(measurement: Measurement) -> Settings | None:
    """If a signed weight passes, with at most the times of contact terms left out."""
    model = slices_of(measurement)
    if model.signed or model.pairs > 1:
        return None
    return _earliest(measurement, replace(model, signed=DEFAULT_FACTOR), CONTACT + 1)


def with_offset(measurement: Measurement) -> Settings | None:
    """The same without a period, and with the energies raised by a lattice unit or more."""
    model = slices_of(measurement).read_as(None, slices_of(measurement).s, 0)
    ends = np.abs(measurement.mean[:: model.pairs][[len(model.times) // 2, -1]]) + 1e-300
    elapsed = (model.times[-1] - model.times[len(model.times) // 2]) * model.spacing
    if ends[1] <= ends[0]:
        return None
    units = np.ceil(0.5 + np.log(ends[1] / ends[0]) / elapsed / model.axis.unit)
    offset = float(f"{max(model.offset, 0) + units * model.axis.unit:.2g}")
    return _earliest(measurement, replace(model, offset=offset, ground=0.0), CONTACT + 1)


def _earliest(measurement: Measurement, model: TimeSlices, most: float) -> Settings | None:
    window = Window(model.times, measurement.mean, measurement.covariance)
    tests = takewhile(lambda x: x.cost < most, scan(window, measurement, model))
    if (first := next((x for x in tests if x.positivity.passed), None)) is None:
        return None
    # What spoils the times before it can still bias a window that only just passes.
    for each in chain([first], islice(tests, _MARGIN_OF_TMIN if first.cost else 0)):
        if each.positivity.Q > _SAFELY:
            return each
    cost = first.cost + (_MARGIN_OF_TMIN if first.cost else 0)
    return replace(first, cost=cost) if cost < most else None


def _cut_short(measurement: Measurement, model: TimeSlices, most: float) -> Settings | None:
    """With a tmax, as for open boundaries. A third of the times must pass, from an early one on."""
    window, count = Window(model.times, measurement.mean, measurement.covariance), len(model.times)
    fewest = max(count // 3, 6 + 2 * model.oscillates)
    for first in range(int(min(most, max(3, count // 8), count - fewest))):
        # The first stop that fails; all before it pass.
        stops = range(first + fewest, count)

        def fails(stop: int, first: int = first) -> bool:
            return not trial_of(window, measurement, model, first, stop).positivity.Q > _SAFELY

        if not fails(stops[0]):
            stop = stops[max(bisect_left(stops, True, key=fails) - 1 - _MARGIN_OF_TMAX, 0)]
            found = trial_of(window, measurement, model, first, stop)
            cost = first + (count - stop) / 4
            return replace(found, is_cut_short=True, cost=cost) if cost < most else None
    return None


def scan(window: Window, measurement: Measurement, model: TimeSlices) -> Iterator[Settings]:
    """The test from each first time on, while enough data remain for it to mean something."""
    count, sides = len(window.times), 1 + bool(model.backward)
    for first in range(
        int(np.clip(count // sides - (6 if model.oscillates else 4), 1, _MOST_SCANNED))
    ):
        stop = count
        if model.backward and first:  # the backward tower starts as far from its source
            stop = int(
                np.searchsorted(model.last_times, model.lattice_period - window.times[first] + 1e-9)
            )
        yield trial_of(window, measurement, model, first, stop)


def noise_between(
    window: Window, measurement: Measurement, model: TimeSlices, first: int, stop: int
) -> Noise:
    rows, own = slice(first * model.pairs, stop * model.pairs), model.between(first, stop)
    mean, covariance = window.mean[rows], window.covariance[rows, rows]
    return measurement.noise_of(own, own.bounded(), mean, covariance)


def trial_of(
    window: Window,
    measurement: Measurement,
    model: TimeSlices,
    first: int,
    stop: int,
    noise: Noise | None = None,
) -> Settings:
    noise = noise or noise_between(window, measurement, model, first, stop)
    mean, model = window.mean[first * model.pairs : stop * model.pairs], model.between(first, stop)
    fit = PositiveFit.of(model.problem(model.bounded(), mean, noise.whitener), pilots=0)
    return Settings(model, Positivity.of(fit, noise), first)
