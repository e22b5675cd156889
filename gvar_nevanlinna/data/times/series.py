"""From the array that the user gave to checked, folded GVars."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import gvar as gv
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._support.errors import DataError
from ..._support.gvars import are_independent, sparse_combination
from ..._support.types import Floats, GVars, Integers, Times
from .. import checks
from ..chains.averages import average_of, quick_average, rough_average
from ..chains.chain import MIN_CONFIGURATIONS, Chain, varying_columns
from ..chains.diagnostics import described, tails_of, warn_of_repeats
from ..chains.ensembles import gvars_of
from ..noise.common_factor import split_normalisation
from ..noise.covariance import infer_nconfig
from .folding import Folding, Window, folding_of, mirror_pairs, single_terms
from .period import Moments, require_period

# Of their variance, the scatter that independent neighbours must show before they are averaged.
# Lower averages correlated ones too; higher thins independent ones whose errors are generous.
_INDEPENDENT_SCATTER = 0.6


class Folded(NamedTuple):
    folding: Folding
    values: GVars
    """Shape [time x pair]."""
    fluctuations: Floats | None = None
    """Of samples. The rest is about them too."""
    samples: float = np.inf
    notes: tuple[str, ...] = ()
    tails: Floats | None = None


@dataclass(frozen=True)
class Series:
    array: NDArray[Any]
    """Float samples [configuration, time, pair], or GVars [time, pair]."""
    tdata: Times
    tp: float | None
    oscillates: bool
    backward: int
    chain: Chain

    def folded(self, tmin: Any, tmax: Any) -> Folded:
        """Other times go unchecked."""
        folding, pairs = self._folding(tmin, tmax), self.array.shape[-1]
        used = np.unique(folding.matrix.indices)
        array, given, matrix = self.array.take(used, -2), self.tdata[used], folding.matrix[:, used]
        array = array.reshape(*array.shape[:-2], -1)
        labels = [f"t={t:g}" for t in np.repeat(given, pairs).tolist()]
        after = [f"t={t:g} after folding" for t in np.repeat(folding.times, pairs).tolist()]
        if array.ndim == 2:
            checks.require_finite(array, labels, "The samples")
            checks.require_variation(array, labels)
            rough, matrix = rough_average(array[:, ::pairs], self.chain), _for_pairs(matrix, pairs)
            self._require_period(Moments.of_samples(given, rough.mean, rough.fluctuations))
            rows = np.ascontiguousarray(array @ matrix.T)
            checks.require_variation(rows, after)
            average = average_of(rows, self.chain, self._stated(matrix, used))
            values = gvars_of(average, rows, self.chain, self.array.reshape(len(rows), -1))
            checks.require_errors(values, after)
            warn_of_repeats(array, self.chain)
            notes, tails = described(average, self.chain), tails_of(rows, average, self.chain)
            return Folded(folding, values, average.fluctuations, average.samples, notes, tails)
        checks.require_errors(array, labels)
        plain = split_normalisation(array)[0]
        if folding.averaging is None:
            checks.require_covariance(gv.evalcov(plain))
        self._require_period(Moments.of_gvars(given, plain[::pairs]))
        folding, matrix = self._without_false_averages(folding, matrix, given, plain[::pairs])
        matrix = _for_pairs(matrix, pairs)
        values = sparse_combination(matrix @ gv.mean(array), matrix, array)
        checks.require_errors(values, after)
        return Folded(folding, values)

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
            if np.median(bends**2) < _INDEPENDENT_SCATTER * 6 * 0.455:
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


def count_samples(
    folded: Folded, chain: Chain, nconfig: float | None, svdcut: float | None
) -> float | None:
    """How many independent samples stand behind the covariance; for GVars, what was stated."""
    if (fluctuations := folded.fluctuations) is None:
        return nconfig
    if chain.sampling != "bootstrap":
        # Repeated rows add nothing to the rank of the covariance.
        distinct = len({hash(row.tobytes()) for row in fluctuations})
        if distinct < MIN_CONFIGURATIONS:
            raise DataError(
                f"Only {distinct} rows differ. Give at least {MIN_CONFIGURATIONS} samples."
            )
        return min(nconfig or np.inf, distinct, folded.samples)
    if nconfig is None:
        return min(len(fluctuations), infer_nconfig(fluctuations.T @ fluctuations, svdcut))
    # The configurations and the finite number of resamplings both add noise.
    return max(MIN_CONFIGURATIONS, float(np.floor(1 / (1 / nconfig + 1 / len(fluctuations)))))
