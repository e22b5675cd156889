"""The mean of samples, and fluctuations whose products are its covariance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._support.errors import DataError
from ..._support.types import Floats, Integers
from .autocorrelation import Autocorrelation, autocorrelation_of
from .chain import MIN_CONFIGURATIONS, Chain, effective_count
from .echo import echo_of
from .power import Bands

# For checks of symmetry. More let autocorrelation inflate the pulls; fewer make them noisy.
_ROUGH_BINS = 30
# For diagnostics. More cost time; fewer add noise to the covariance.
_QUICK_BINS = 4096
# That a chain counts as, however short. With fewer not even a 2 x 2 matrix has a covariance.
_FEWEST_SAMPLES = 12
# Of eigenvalues. Above it, products of the fluctuations keep twelve digits.
_WELL_CONDITIONED = 1e-4


@dataclass(frozen=True)
class Average:
    mean: Floats
    fluctuations: Floats
    """Shape [bin, column]; the covariance of the mean is fluctuations.T @ fluctuations."""
    bins: Integers
    """The bin of each row."""
    lengths: tuple[int, ...]
    """The length of each replica, in bins."""
    samples: float
    """So many independent ones would give as good a covariance."""
    autocorrelation: Autocorrelation | None = None
    """What was allowed for."""
    echo: int | None = None
    """The lag at which the configurations were found to come again, and were averaged."""
    is_raised: bool = False
    """Whether the errors were raised to those of an earlier analysis."""

    @property
    def covariance(self) -> Floats:
        return self.fluctuations.T @ self.fluctuations


def binned(rows: Floats, chain: Chain, binsize: int) -> Average:
    """The average in bins of that size, which are taken as independent."""
    return _grouped(rows, chain, *chain.bins(len(rows), binsize))


def rough_average(rows: Floats, chain: Chain) -> Average:
    """The average in a few long bins, so that autocorrelation hardly matters."""
    size = 1 if chain.sampling == "bootstrap" else max(len(rows) // _ROUGH_BINS, 1)
    return binned(rows, replace(chain, replicas=None), size)


def quick_average(rows: Floats, chain: Chain, stated: Floats | None) -> Average:
    """As `average_of`, but a long chain is binned first. Only its covariance is of use."""
    size = len(rows) // _QUICK_BINS
    if chain.binsize is not None or stated is not None or size < 2:
        return average_of(rows, chain, stated)
    bins = binned(rows, chain, size)
    means = bins.mean + bins.fluctuations * np.sqrt((count := sum(bins.lengths)) * (count - 1))
    return average_of(means, Chain(replicas=bins.lengths))


def average_of(rows: Floats, chain: Chain, stated: Floats | None = None) -> Average:
    """The average in the bins that were asked for, or with the rows' own autocorrelation.

    No variance is then below that of independent rows times `stated`.
    """
    plain = binned(rows, chain, chain.binsize or 1)
    if chain.binsize is not None:
        return plain
    average, bands = plain, Bands(plain.lengths)
    if (lag := echo_of(plain.fluctuations)) is not None:
        average = replace(_grouped(rows, chain, np.arange(len(rows)) % lag, (lag,)), echo=lag)
        bands = Bands((lag,))
    fluctuations, root = average.fluctuations, average.fluctuations
    if (found := autocorrelation_of(fluctuations, bands)) is not None:
        fluctuations, root = found.filtered, found.root
        # Unequal weights thin the samples out on top of that.
        share = min(found.samples / len(fluctuations), 1)
        samples = min(max(share * average.samples, _FEWEST_SAMPLES), average.samples)
        average = replace(average, autocorrelation=found, samples=float(np.floor(samples)))
    if stated is not None:
        # Rescaling each time would turn the noise into directions where the data are precise.
        lacking = stated * np.sum(plain.fluctuations**2, axis=0) / np.sum(root**2, axis=0) - 1
        if np.any(lacking > 0):
            root = np.vstack([root, root * np.sqrt(np.maximum(lacking, 0))])
            average = replace(average, is_raised=True)
    if root is not average.fluctuations:
        fluctuations = stretched(fluctuations, root)
    if lag is not None:
        fluctuations = (fluctuations / np.sqrt(np.bincount(average.bins))[:, None])[average.bins]
    return replace(average, fluctuations=fluctuations, bins=plain.bins, lengths=plain.lengths)


def _grouped(rows: Floats, chain: Chain, bins: Integers, lengths: tuple[int, ...]) -> Average:
    count, weights = sum(lengths), chain.weights
    if count < MIN_CONFIGURATIONS:
        raise DataError(
            f"Too few samples: a covariance needs at least {MIN_CONFIGURATIONS}, but there are "
            f"{min(count, len(rows))}{' bins' if count < len(rows) else ''}. Give more, as "
            "[configuration, time]."
        )
    mean = rows.mean(axis=0) if weights is None else weights @ rows / len(rows)
    sums = rows - mean
    if chain.sampling == "bootstrap":
        return Average(mean, sums / np.sqrt(count - 1), bins, lengths, count)
    if chain.sampling == "jackknife":
        sums *= 1 - len(rows)
    if count < len(rows) or weights is not None:
        factors = np.ones(len(rows)) if weights is None else weights
        sums = sparse.csr_array((factors, (bins, np.arange(len(rows))))) @ sums
    if weights is None:
        sums /= len(rows)
        sums *= np.sqrt(count / (count - 1))
        return Average(mean, sums, bins, lengths, count)
    # The jackknife of <w C> / <w>. Linear errors are too small where a few weights dominate.
    totals = np.bincount(bins, weights).astype(float)
    shifts = sums / (len(rows) - totals[:, None])
    fluctuations = (shifts - shifts.mean(axis=0)) * np.sqrt((count - 1) / count)
    samples = max(np.floor(effective_count(totals)), MIN_CONFIGURATIONS)
    return Average(mean, fluctuations, bins, lengths, float(samples))


def stretched(fluctuations: Floats, model: Floats, sdev: Floats | None = None) -> Floats:
    """The nearest fluctuations with the covariance of `model`: one mean, with another error."""
    sdev = np.linalg.norm(model, axis=0) if sdev is None else sdev
    divisors = np.where(sdev > 0, sdev, 1)
    _, sizes, axes = np.linalg.svd(model / divisors, full_matrices=False)
    kept = np.flatnonzero(sizes > 1e-11)[: len(fluctuations)]
    sizes, axes = sizes[kept], axes[kept]
    whitener, back = (axes / divisors).T / sizes, sizes[:, None] * axes * sdev
    whitened = fluctuations @ whitener
    values, vectors = np.linalg.eigh(whitened.T @ whitened)
    if not len(kept) or values[0] < _WELL_CONDITIONED * values[-1]:
        left, _, right = np.linalg.svd(whitened * sizes**2, full_matrices=False)
        return left @ (right @ back)
    # The same from the small matrix of their products, which is much faster for a long chain.
    left, _, right = np.linalg.svd(np.sqrt(values)[:, None] * vectors.T * sizes**2)
    return whitened @ (vectors / np.sqrt(values) @ left @ right @ back)
