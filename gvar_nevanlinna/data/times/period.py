"""Whether data mirror about the middle of a period."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gvar as gv
import numpy as np

from ..._support.errors import DataError
from ..._support.types import Floats, GVars, Integers, Times
from ..checks import time_value
from .folding import mirror_pairs

# Wide, because autocorrelation and heavy tails inflate pulls, while a wrong period gives hundreds.
ASYMMETRY_SIGMAS = 10.0
# Of the mean squared pull. Higher takes a baryon for a meson; lower, autocorrelation for a baryon.
_SYMMETRIC = 12.0
# Over the best period's. Lower picks among periods that the data hardly tell apart.
_AS_SYMMETRIC = 4.0
# About twice the time of the minimum. More cost time; fewer miss it where the middle is noisy.
_PERIODS_TRIED = 64


@dataclass(frozen=True)
class Moments:
    """Unfolded data, with those entries of their covariance that are asked for."""

    times: Times
    mean: Floats
    sdev: Floats
    covariances: Callable[[Integers, Integers], Any]

    @classmethod
    def of_samples(cls, times: Times, mean: Floats, fluctuations: Floats) -> "Moments":
        sdev = np.linalg.norm(fluctuations, axis=0)
        return cls(
            times, mean, sdev, lambda i, j: np.sum(fluctuations[:, i] * fluctuations[:, j], 0)
        )

    @classmethod
    def of_gvars(cls, times: Times, values: GVars) -> "Moments":
        def covariances(first: Integers, second: Integers) -> Floats:
            return (
                np.array([x.var for x in values[first] + values[second]]) / 2
                - (sdev[first] ** 2 + sdev[second] ** 2) / 2
            )

        sdev = np.asarray(gv.sdev(values), dtype=float)
        return cls(times, np.asarray(gv.mean(values), dtype=float), sdev, covariances)

    def asymmetries(self, tp: float) -> tuple[Floats, Integers]:
        """The pulls between C(t) and +-C(|tp| - t), and the place of each t."""
        early, late = mirror_pairs(self.times, abs(tp))
        if not early.size:
            return np.zeros(0), early
        mean, sdev, sign = self.mean, self.sdev, np.sign(tp)
        variance = sdev[early] ** 2 + sdev[late] ** 2 - 2 * sign * self.covariances(early, late)
        rounding = 1e-12 * np.abs(mean[early]) + 1e-7 * sdev[early]
        return np.abs(mean[early] - sign * mean[late]) / (
            np.sqrt(np.abs(variance)) + rounding
        ), early

    @property
    def lowest(self) -> int:
        """The place in time of the smallest datum; two towers dip only at every other time."""
        size = np.hypot(self.mean, self.sdev)[np.argsort(self.times)]
        return int(np.argmin(np.maximum(size, np.r_[size[1:], size[-2]])))

    @property
    def rises_again(self) -> bool:
        """A tail that is flat or lost in noise mirrors anything."""
        order, lowest = np.argsort(self.times), self.lowest
        size, sdev = np.abs(self.mean[order]), self.sdev[order]
        floor = np.max((size + ASYMMETRY_SIGMAS / 2 * sdev)[lowest : lowest + 2])
        return bool(np.any((size - ASYMMETRY_SIGMAS / 2 * sdev)[lowest + 2 :] > floor))

    def mirroring_periods(self) -> list[Any]:
        """The signed periods about whose middle the data are mirror images; the best first."""
        if len(self.times) < 6 or not self.rises_again:
            return []
        times = np.sort(self.times)
        # The mirror image of the last time is one of the earlier ones, or the other way round.
        sums = np.unique(np.r_[times[:-3] + times[-1], times[0] + times[3:]])
        sums = sums[sums >= times[-1]]
        nearest = sums[np.argsort(np.abs(sums - 2 * times[self.lowest]))[:_PERIODS_TRIED]]
        fitting = []
        for tp in (sign * time_value("tp", x) for x in nearest for sign in (1, -1)):
            pulls, _ = self.asymmetries(tp)
            if len(pulls) > 1 and pulls.max() < ASYMMETRY_SIGMAS:
                fitting.append((float(np.mean(pulls**2)), tp))
        most = min(min(fitting, default=(0,))[0] + _AS_SYMMETRIC, _SYMMETRIC)
        return [tp for square, tp in sorted(fitting) if square < most]


def require_period(data: Moments, tp: float | None) -> None:
    """Refuse a `tp` that the symmetry of the data contradicts."""
    pulls, places = (
        (np.zeros(0), np.zeros(0, dtype=np.intp)) if tp is None else data.asymmetries(tp)
    )
    if len(pulls) and pulls.max() <= ASYMMETRY_SIGMAS:
        return
    if (found := data.mirroring_periods()) and tp not in found:
        raise DataError(f"tp={tp} does not fit the data, which have the symmetry of tp={found[0]}.")
    if tp is not None and len(pulls):
        time, order = data.times[places[np.argmax(pulls)]], np.argsort(data.times)
        sign = 1 if data.mean[order[:2]].sum() * data.mean[order[-2:]].sum() > 0 else -1
        raise DataError(
            f"tp={tp} does not fit the data: C({time:g}) and {'-' * (tp < 0)}C({abs(tp) - time:g}) "
            f"differ by {pulls.max():.3g} sigma. Check tp, its sign and tdata. A baryon, or a "
            f"fermion's G(tau), has a backward tower of its own: pass tp={abs(tp)}, "
            f"backward={sign}. Use tp=None for data that are not periodic. Jackknife or bootstrap "
            "samples must be declared with `sampling`."
        )
