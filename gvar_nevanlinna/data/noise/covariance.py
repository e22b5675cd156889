"""Whitening that stays honest when the covariance is noisy, singular or ill-conditioned.

Every treatment here adds variance or averages data. None lowers an error.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special

from ..._support.errors import DataError
from ..._support.types import Floats, Integers
from ...problem.operators import pair_count
from ..chains.chain import MIN_CONFIGURATIONS

# Of a relative eigenvalue. Nearer zero refuses rounding; further, hides faults.
_NEGATIVE = -1e-9
# lsqfit's default cut. Lower trusts eigenvalues that are rounding; higher discards precision.
_SMALLEST = 1e-12
# Fits in float64 resolve no more than this ratio of signal to noise.
RELATIVE_FLOOR = 1e-10
# Those that each operator's spectrum takes up. More would lower the allowance for covariance noise.
_FITTED_DIRECTIONS = 3
_JUDGED = 100  # data enough to measure the noise of a covariance


@dataclass(frozen=True)
class Noise:
    whitener: Floats
    """Shape [direction, datum]. It gives unit variance to the data plus all additions."""
    bins: Floats
    """The combinations of data that the whitener mixes, shape [direction, datum]."""
    additions: dict[str, Floats] = field(default_factory=dict)
    """For each tag, a matrix F [datum, mode] that adds F F^T to the covariance."""
    inflation: float = 1.0
    """The factor on all variances that allows for the noise in the covariance itself."""
    nconfig: float = np.inf
    notes: tuple[str, ...] = ()

    def p_value(self, chi2: float) -> float:
        """How often the true spectrum gives a larger chi^2 than this whitened one."""
        size, count, chi2 = len(self.whitener), self.nconfig, chi2 * self.inflation
        if np.isinf(count):
            return float(special.chdtrc(size, chi2))
        return float(special.fdtrc(size, count - size, chi2 / self._hotelling_scale(size)))

    def quantile(self, probability: float, further: int = 0) -> float:
        """The whitened chi^2 that the truth stays below so often, with any `further` data."""
        size, count = len(self.whitener) + further, self.nconfig
        if size >= count:
            raise DataError(f"{count:g} samples are too few for {size} data. Give fewer states.")
        if np.isinf(count):
            return float(2 * special.gammaincinv(size / 2, probability)) / self.inflation
        ratio = special.fdtri(size, count - size, probability)
        return float(ratio * self._hotelling_scale(size)) / self.inflation

    def _hotelling_scale(self, size: int) -> float:
        """With a covariance from samples, chi^2 is this times a variable of Fisher's F."""
        return size * (self.nconfig - 1) / (self.nconfig - size)


@dataclass(frozen=True)
class Layout:
    """Which data may be averaged. Each time slice has a datum for each pair of operators."""

    groups: Integers
    """The group of each time slice. Only neighbours in one group are averaged."""
    ages: Integers
    """For each time slice, its distance from the nearest source. Bins widen with it."""
    operators: int = 1
    apart: int = 0
    """So many further data are never averaged."""

    @classmethod
    def plain(cls, count: int) -> "Layout":
        return cls(np.zeros(count, dtype=np.intp), np.arange(count))


def model_noise(
    sizes: Floats,
    covariance: Floats,
    layout: Layout,
    *,
    nconfig: float,
    svdcut: float | None,
    additions: dict[str, Floats] | None = None,
) -> Noise:
    """Whiten data whose covariance came from `nconfig` samples. `sizes` limit their precision."""
    additions, notes = dict(additions or {}), []
    sdev = np.sqrt(np.diag(covariance))
    rows = np.diag(1 / sdev)
    if svdcut:
        values, vectors = np.linalg.eigh(rows @ covariance @ rows)
        cut = values < abs(svdcut) * values[-1]
        notes.append(f"svdcut {svdcut:g} {'raises' if svdcut > 0 else 'drops'} {cut.sum()} modes")
        if svdcut > 0 and cut.any():
            raised = np.sqrt(svdcut * values[-1] - values[cut])
            additions["svdcut"] = sdev[:, None] * vectors[:, cut] * raised
        elif cut.any():
            rows, layout = vectors[:, ~cut].T[::-1] @ rows, Layout.plain(np.sum(~cut))
    pairs = pair_count(layout.operators)
    # Fewer than three bins for each kind of time slice would say nothing of the spectrum.
    count = max(affordable_size(nconfig) // pairs, 3, len(set(layout.groups)))
    if len(layout.groups) > count:
        size = int(count * pairs + layout.apart)
        if size >= nconfig - 1:
            raise DataError(
                f"{nconfig:g} samples are too few for the covariance of {size} data. Use more "
                "samples, fewer constraints, or a diagonal correlator."
            )
        notes.append(f"{len(rows)} data averaged into {size} bins, as samples are few")
        if pairs > 1:  # all pairs of a time slice get one weight, so that bins stay matrices
            own = sdev[: len(sdev) - layout.apart].reshape(-1, pairs)
            rows = np.diag(
                1 / np.r_[np.repeat(np.linalg.norm(own, axis=1), pairs), sdev[own.size :]]
            )
        bins = np.kron(_bins(layout, int(count)), np.eye(pairs))
        rows = linalg.block_diag(bins, np.eye(layout.apart)) @ rows

    def regulated() -> Floats:
        return covariance + sum(factor @ factor.T for factor in additions.values())

    whitener, floor = _whiten(rows, regulated())
    rounding = [floor] if floor.size else []
    # The first norm is the larger, and much cheaper.
    if all(np.linalg.norm(whitener * sizes, x) * RELATIVE_FLOOR > 0.1 for x in ("fro", 2)):
        rounding.append(np.diag(RELATIVE_FLOOR * np.abs(sizes)))
    if rounding:
        notes.append("errors raised to what float64 resolves")
        additions["rounding"] = np.hstack(rounding)
        whitener, _ = _whiten(rows, regulated())
    inflation = _inflation(len(whitener), nconfig, layout.operators)
    if inflation > 1:
        values, vectors = np.linalg.eigh(regulated() / sdev / sdev[:, None])
        root = sdev[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        additions["covariance noise"] = np.sqrt(inflation - 1) * root
    return Noise(whitener / np.sqrt(inflation), rows, additions, inflation, nconfig, tuple(notes))


def _whiten(rows: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The whitener of rows @ data, and what lifts its smallest modes."""
    rows = rows / np.sqrt(np.sum(rows @ covariance * rows, axis=1))[:, None]
    values, vectors = np.linalg.eigh(rows @ covariance @ rows.T)
    least = _SMALLEST * values[-1]
    low, lifted = values < 0.99 * least, np.maximum(values, least)
    whitener, sdev = (vectors / np.sqrt(lifted)) @ vectors.T @ rows, np.sqrt(np.diag(covariance))
    if not low.any():
        return whitener, np.zeros((len(sdev), 0))
    back = sdev[:, None] * np.linalg.pinv(rows * sdev) @ vectors[:, low]
    return whitener, back * np.sqrt(least - values[low])


def affordable_size(nconfig: float) -> float:
    """The number of data whose covariance this many samples estimate well."""
    return np.inf if np.isinf(nconfig) else max(nconfig // 3, min(8, nconfig // 2))


def _bins(layout: Layout, count: int) -> Floats:
    """Sums of neighbours, over widths that grow with time. They do not depend on the data."""
    order = np.lexsort((layout.ages, layout.groups))
    groups, ages = layout.groups[order].tolist(), layout.ages[order].tolist()
    edges = list(range(len(order) + 1))

    def extent(edge: int) -> float:
        """The ratio of the last time to the first, if the bins about that edge were merged."""
        first, last = edges[edge - 1], edges[edge + 1] - 1
        return (ages[last] + 2) / (ages[first] + 1) if groups[first] == groups[last] else np.inf

    extents = [extent(edge) for edge in range(1, len(order))]
    while len(edges) > count + 1:
        edge = 1 + extents.index(min(extents))
        del edges[edge], extents[edge - 1]
        for neighbour in range(max(edge - 1, 1), min(edge + 1, len(edges) - 1)):
            extents[neighbour - 1] = extent(neighbour)
    sums = np.zeros((len(edges) - 1, len(order)))
    sums[np.repeat(np.arange(len(sums)), np.diff(edges)), order] = 1
    return sums


def _inflation(size: int, nconfig: float, operators: int) -> float:
    """True over apparent variance of a fit whose weights come from the same samples.

    The last factor makes two standard deviations cover as they would for a Gaussian.
    """
    if np.isinf(nconfig):
        return 1.0
    freedom = nconfig - 1 - max(size - _FITTED_DIRECTIONS * operators, 0)
    tails = special.stdtrit(freedom, special.ndtr(2)) / 2
    return float((nconfig - 1) * (nconfig - 2) / (freedom * (freedom - 1)) * tails**2)


def correlation_eigenvalues(covariance: Floats) -> Floats:
    """The eigenvalues over the largest, ascending. Raises if they are not a covariance's."""
    sdev = np.sqrt(np.diag(covariance))
    values = np.linalg.eigvalsh(covariance / sdev / sdev[:, None])
    if values[0] < _NEGATIVE * values[-1]:
        raise DataError(
            "The covariance is not positive: its correlation matrix has the eigenvalue "
            f"{values[0]:.3g}. Pass the samples, or rebuild the GVars from all digits of a "
            "valid covariance matrix."
        )
    return values / values[-1]


def is_singular(covariance: Floats) -> bool:
    return bool(correlation_eigenvalues(covariance)[0] <= _SMALLEST)


def infer_nconfig(covariance: Floats, svdcut: float | None) -> float:
    """How many samples a covariance looks to have come from; infinite if it shows no noise."""
    values = correlation_eigenvalues(covariance)
    rank = int(np.sum(values > _SMALLEST / 100))
    if values[0] > _SMALLEST:
        return max(len(values) + 1, _nconfig_from_roughness(covariance[:_JUDGED, :_JUDGED]))
    if values[-rank] < 100 * _SMALLEST:
        return np.inf  # the eigenvalues fade out smoothly, as those of samples never do
    if rank + 1 >= MIN_CONFIGURATIONS:
        return rank + 1.0
    if svdcut:
        return np.inf
    raise DataError(
        f"The covariance is not positive definite: it has rank {rank} for {len(values)} data. Use "
        f"at least {MIN_CONFIGURATIONS} configurations, or set svdcut."
    )


def _nconfig_from_roughness(covariance: Floats) -> float:
    """Sampling gives each partial autocorrelation an independent error 1 / sqrt(n - lag - 2).

    At long lags the true ones change slowly with time, so their steps between times of equal
    parity measure n.
    Real roughness lowers the estimate, which errs on the side of caution.
    """
    size = len(covariance)
    if size < 7:
        return np.inf
    sdev = np.sqrt(np.diag(covariance))
    correlation = covariance / sdev / sdev[:, None]
    partial = _partial_autocorrelations(correlation)
    steps = np.abs(partial[2:] - partial[:-2])
    known = np.isfinite(steps) & (np.arange(size) >= size // 3)
    # The count at which each step would be the median one.
    counts = 2 * (special.ndtri(0.75) / (steps[known] + 1e-100)) ** 2 + np.nonzero(known)[1] + 2
    count = float(np.median(counts))
    return np.inf if count > 200 * size else max(round(count, 0), size + 2.0, MIN_CONFIGURATIONS)


def _partial_autocorrelations(correlation: Floats) -> Floats:
    """Fisher's transform of them, shape [first time, lag]; NaN where there is none."""
    size = len(correlation)
    partial = np.full((size, size), np.nan)
    # Rows hold the covariances of each time's forward and backward residual with all times.
    forward = backward = correlation
    for lag in range(1, size):
        forward, backward = forward[1:], backward[:-1]
        cross, late, early = np.diagonal(forward), np.diagonal(forward, lag), np.diagonal(backward)
        partial[: size - lag, lag] = -np.arctanh(cross / np.sqrt(late * early))
        forward, backward = (
            forward - (cross / early)[:, None] * backward,
            backward - (cross / late)[:, None] * forward,
        )
    return partial


def unknown_correlations(sdev: Floats, pairs: int = 1) -> Floats:
    """A slow component as large as the errors. With them it bounds any decaying correlation."""
    index = np.arange(len(sdev))
    gaps = np.abs(index - index[:, None])
    slow = np.exp(-gaps / (len(sdev) / 3)) * (gaps % pairs == 0)
    return sdev[:, None] * np.linalg.cholesky(slow)
