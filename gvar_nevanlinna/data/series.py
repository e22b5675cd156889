"""From the array that the user gave to checked, folded GVars."""

from dataclasses import dataclass
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.gvars import combine
from .._support.types import Floats, GVars, Integers
from . import checks
from .covariance import infer_nconfig
from .ensembles import averaged, digests
from .folding import Window, folding_matrix, require_period, without_copied_half
from .normalisation import split_normalisation
from .samples import (
    MIN_CONFIGURATIONS,
    Sampling,
    ensemble_of,
    warn_of_autocorrelation,
    warn_of_repeats,
)


@dataclass(frozen=True)
class Series:
    array: NDArray[Any]
    """Float samples [configuration, time], or GVars [time]."""
    tdata: Integers
    tp: int | None
    sampling: Sampling
    binsize: int

    def folded(
        self, tmin: int | None, tmax: int | None, towers: int
    ) -> tuple[Integers, GVars, Floats | None]:
        """The times, their GVars, and any samples' deviations. Other times go unchecked."""
        times, folding = folding_matrix(self.tdata, self.tp, tmin, tmax, towers)
        used = folding.any(axis=0)
        array, given, folding = self.array[..., used], self.tdata[used], folding[:, used]
        labels, fluctuations = [f"t={t}" for t in given], None
        if array.ndim == 2:
            checks.require_finite(array, labels, "The samples")
            checks.require_variation(array, labels)
            ensemble = ensemble_of(array, self.sampling, self.binsize)
            covariance = ensemble.fluctuations.T @ ensemble.fluctuations
            require_period(given, ensemble.mean, covariance, self.tp)
            fluctuations = ensemble.fluctuations @ folding.T
            values = averaged(
                [(mark, self.sampling) for mark in digests(array)],
                folding @ ensemble.mean,
                self.binsize,
                lambda size: ensemble_of(array, self.sampling, size).fluctuations @ folding.T,
            )
        else:
            if self.binsize != 1 or self.sampling != "configurations":
                raise DataError(
                    "binsize and sampling apply to samples, not to GVars. Pass samples."
                )
            checks.require_errors(array, labels)
            mean, covariance = gv.mean(array), gv.evalcov(split_normalisation(array)[0])
            checks.require_covariance(covariance)
            require_period(given, mean, covariance, self.tp)
            values = combine(without_copied_half(folding, mean, covariance), array)
        checks.require_errors(values, [f"t={t} after folding" for t in times])
        if fluctuations is not None:
            warn_of_repeats(array)
            if self.sampling != "bootstrap":
                warn_of_autocorrelation(fluctuations, self.binsize)
        return times, values, fluctuations

    def from_earliest_time(self, tmin: int, tmax: int | None, towers: int) -> Window:
        """The folded data from as far before `tmin` as they are numbers with errors."""
        times, folding = folding_matrix(self.tdata, self.tp, None, tmax, towers)
        if self.array.ndim == 2:
            usable = np.isfinite(self.array).all(axis=0) & (self.array != self.array[0]).any(axis=0)
        else:
            usable = np.array(
                [
                    isinstance(x, gv.GVar) and np.isfinite(x.mean) and 0 < x.var < np.inf
                    for x in self.array
                ]
            )
        first = (
            np.max(np.flatnonzero(folding[:, ~usable].any(axis=1) & (times < tmin)), initial=-1) + 1
        )
        times, folding, array = times[first:], folding[first:, usable], self.array[..., usable]
        if array.ndim == 2:
            ensemble = ensemble_of(array @ folding.T, self.sampling, self.binsize)
            return Window(times, ensemble.mean, ensemble.fluctuations.T @ ensemble.fluctuations)
        mean, covariance = gv.mean(array), gv.evalcov(split_normalisation(array)[0])
        folding = without_copied_half(folding, mean, covariance)
        return Window(times, folding @ mean, folding @ covariance @ folding.T)


def count_samples(
    fluctuations: Floats, sampling: Sampling, nconfig: float | None, svdcut: float | None
) -> float:
    """How many independent samples stand behind the covariance of these rows."""
    if sampling != "bootstrap":
        # Repeated rows add nothing to the rank of the covariance.
        distinct = len(np.unique(fluctuations, axis=0))
        if distinct < MIN_CONFIGURATIONS:
            raise DataError(
                f"Only {distinct} rows differ. Give at least {MIN_CONFIGURATIONS} samples."
            )
        return min(nconfig or np.inf, distinct)
    if nconfig is None:
        return min(len(fluctuations), infer_nconfig(fluctuations.T @ fluctuations, svdcut))
    # The configurations and the finite number of resamplings both add noise.
    return max(MIN_CONFIGURATIONS, float(np.floor(1 / (1 / nconfig + 1 / len(fluctuations)))))
