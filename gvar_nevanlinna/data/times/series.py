"""From the array that the user gave to checked, folded GVars."""

from dataclasses import dataclass
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._support.gvars import are_independent, sparse_combination
from ..._support.types import Floats, GVars, Integers, Times
from .. import checks
from ..chains.averages import quick_average, rough_average
from ..chains.chain import Chain, varying_columns
from ..noise.common_factor import split_normalisation
from ..observed import Observed
from ..repeats import INDEPENDENT_SCATTER
from .folding import Folding, Window, folding_of, mirror_pairs, single_terms
from .period import Moments, require_period


@dataclass(frozen=True)
class Series:
    array: NDArray[Any]
    """Float samples [configuration, time, pair], or GVars [time, pair]."""
    tdata: Times
    tp: float | None
    oscillates: bool
    backward: int
    chain: Chain

    def folded(self, tmin: Any, tmax: Any) -> tuple[Folding, Observed]:
        """Other times go unchecked."""
        folding, pairs = self._folding(tmin, tmax), self.array.shape[-1]
        used = np.unique(folding.matrix.indices)
        array, given, matrix = self.array.take(used, -2), self.tdata[used], folding.matrix[:, used]
        array = array.reshape(*array.shape[:-2], -1)
        labels = [f"t={t:g}" for t in np.repeat(given, pairs).tolist()]
        after = [f"t={t:g} after folding" for t in np.repeat(folding.times, pairs).tolist()]
        checks.require_data(array, labels)
        if array.ndim == 2:
            checks.require_variation(array, labels)
            rough, matrix = rough_average(array[:, ::pairs], self.chain), _for_pairs(matrix, pairs)
            self._require_period(Moments.of_samples(given, rough.mean, rough.fluctuations))
            known = self._stated(matrix, used), self.array.reshape(len(array), -1)
            return folding, Observed.of_samples(array, matrix, after, self.chain, *known)
        plain = split_normalisation(array)[0]
        if folding.averaging is None:
            checks.require_covariance(gv.evalcov(plain))
        self._require_period(Moments.of_gvars(given, plain[::pairs]))
        folding, matrix = self._without_false_averages(folding, matrix, given, plain[::pairs])
        matrix = _for_pairs(matrix, pairs)
        values = sparse_combination(matrix @ gv.mean(array), matrix, array)
        checks.require_errors(values, after)
        return folding, Observed(values)

    def _stated(self, matrix: sparse.csr_array, used: Integers) -> Floats | None:
        """2 tau_int of each folded datum by an earlier analysis: the mean of that of its terms."""
        if (stated := self.chain.labels.stated) is None:
            return None
        return abs(matrix) @ stated[used].ravel() / abs(matrix).sum(axis=1)

    def from_earliest_time(self, tmin: float, tmax: float) -> Window:
        """Of one correlator: the folded data from as far before `tmin` as they have errors."""
        folding, array = self._folding(None, tmax), self.array[..., 0]
        if array.ndim == 2:
            usable = varying_columns(array)
        else:
            usable = np.array(
                [
                    isinstance(x, gv.GVar) and np.isfinite(x.mean) and 0 < x.var < np.inf
                    for x in array
                ]
            )
        spoilt = (abs(folding.matrix) @ ~usable > 0) & (folding.times < tmin)
        first, used = np.max(np.flatnonzero(spoilt), initial=-1) + 1, np.flatnonzero(usable)
        matrix, array = folding.matrix[first:][:, used], array.take(used, -1)
        if array.ndim == 2:
            average = quick_average(array @ matrix.T, self.chain, self._stated(matrix, used))
            mean, covariance = average.mean, average.covariance
        else:
            plain = split_normalisation(array)[0]
            _, matrix = self._without_false_averages(folding, matrix, self.tdata[used], plain)
            mean, covariance = matrix @ gv.mean(plain), matrix @ (matrix @ gv.evalcov(plain)).T
        return Window(folding.times[first:], mean, covariance)

    def _folding(self, tmin: Any, tmax: Any) -> Folding:
        kinds: dict[str, Any] = {"oscillates": self.oscillates, "backward": self.backward}
        return folding_of(self.tdata, self.tp, tmin, tmax, **kinds)

    def _require_period(self, moments: Moments) -> None:
        if not self.backward:
            require_period(moments, self.tp)

    def _without_false_averages(
        self, folding: Folding, matrix: sparse.csr_array, times: Times, values: GVars
    ) -> tuple[Folding, sparse.csr_array]:
        """GVars without correlations may repeat each other, and a mean would shrink their errors.

        A second half may be a copy of the first, and close times smoother than their errors.
        """
        if not are_independent(values):
            return folding, matrix
        order = np.argsort(times)
        mean, sdev = (np.asarray(f(values), dtype=float) for f in (gv.mean, gv.sdev))
        if folding.averaging is not None:
            bends = np.diff(mean[order], 2) / sdev[order][1:-1]
            # For independent ones the median of its square is 6 times that of a unit Gaussian.
            if np.median(bends**2) < INDEPENDENT_SCATTER * 6 * 0.455:
                return Folding(folding.times, matrix, None), _earliest_terms(matrix, times, self)
        if self.tp is not None and not self.backward:
            early, late = mirror_pairs(times, abs(self.tp))
            if early.size and np.array_equal(mean[early], np.sign(self.tp) * mean[late]):
                factors = np.ones(len(times))
                factors[early], factors[late] = 2, 0
                return folding, sparse.csr_array(matrix.multiply(factors))
        return folding, matrix


def _earliest_terms(matrix: sparse.csr_array, times: Times, series: Series) -> sparse.csr_array:
    """Of each datum, only the time that is first after folding."""
    if series.tp is not None and not series.backward:
        times = np.minimum(times, abs(series.tp) - times + 1e-9 * abs(series.tp))
    order = np.argsort(times)
    ordered = sparse.csr_array(matrix[:, order])
    ordered.sort_indices()
    return single_terms(ordered)[:, np.argsort(order)]


def _for_pairs(matrix: sparse.csr_array, pairs: int) -> sparse.csr_array:
    if pairs == 1:
        return matrix
    return sparse.csr_array(sparse.kron(matrix, sparse.identity(pairs), format="csr"))
