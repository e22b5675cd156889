"""Monte Carlo samples: undoing resampling, binning, and the checks that only samples allow."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from ..._support.errors import DataError, require_choice, warn
from ..._support.types import Floats, Integers

Sampling = Literal["configurations", "jackknife", "bootstrap"]
SAMPLINGS = get_args(Sampling)

# With fewer, the allowance for a noisy covariance exceeds the error itself.
MIN_CONFIGURATIONS = 10
# Lower warns of noise in one of the many time slices; higher misses autocorrelation.
_AUTOCORRELATION_SIGMAS = 4.0
# That a proposed binsize leaves: the fewest at which the errors were calibrated.
_FEWEST_BINS = 25
# The skewness of a mean. Lower also warns where errors cover; higher misses some that don't.
_HARMFUL_SKEWNESS = 0.2
# Of the samples' skewness. Lower warns of Gaussian data; higher misses the tails of short chains.
_SKEWNESS_SIGMAS = 4.8


@dataclass(frozen=True)
class Ensemble:
    mean: Floats
    fluctuations: Floats
    """Shape [row, time]; the covariance of the mean is fluctuations.T @ fluctuations."""


def ensemble_of(rows: Floats, sampling: Sampling, binsize: int) -> Ensemble:
    require_choice("sampling", sampling, SAMPLINGS)
    if not isinstance(binsize, int | np.integer) or binsize < 1:
        raise ValueError(f"binsize must be a positive whole number, not {binsize!r}.")
    if sampling == "bootstrap" and binsize > 1:
        raise DataError("Bootstrap samples cannot be binned. Bin the configurations before them.")
    count = len(rows) // binsize
    if count < MIN_CONFIGURATIONS:
        raise DataError(
            f"Too few samples: a covariance needs at least {MIN_CONFIGURATIONS}, but there are "
            f"{count}{' bins' if binsize > 1 else ''}. Give more, as [configuration, time]."
        )
    mean = rows.mean(axis=0)
    deviations = rows - mean
    if sampling == "bootstrap":
        return Ensemble(mean, deviations / np.sqrt(count - 1))
    if sampling == "jackknife":
        deviations *= 1 - len(rows)
    # Leftover rows go into slightly larger bins, so that none is dropped.
    bins, (size, larger) = np.arange(count), divmod(len(rows), count)
    sums = np.add.reduceat(deviations, size * bins + np.minimum(bins, larger))
    return Ensemble(mean, sums / len(rows) * np.sqrt(count / (count - 1)))


def warn_of_repeats(rows: Floats) -> None:
    seen: dict[int, int] = {}
    original = np.array([seen.setdefault(hash(row.tobytes()), i) for i, row in enumerate(rows)])
    repeats = np.flatnonzero(original != np.arange(len(rows)))
    if repeats.size:
        warn(
            f"{repeats.size} of the {len(rows)} rows are repeated (row {repeats[0]} equals row "
            f"{original[repeats[0]]}), which makes the errors too small. Remove the copies."
        )


def warn_of_autocorrelation(fluctuations: Floats, binsize: int) -> None:
    """Look at every time slice, and at their sum, which has the slowest modes."""
    series = fluctuations / np.linalg.norm(fluctuations, axis=0)
    series = np.c_[series, series.sum(axis=1)]
    lag_one = np.sum(series[1:] * series[:-1], axis=0) / (np.sum(series**2, axis=0) + 1e-300)
    worst = float(lag_one.max())
    if worst * np.sqrt(len(series)) > _AUTOCORRELATION_SIGMAS:
        growth, rows = (1 + worst) / (1 - worst), len(series) * binsize
        longest = rows // _FEWEST_BINS
        remedy = f"Try binsize={min(binsize * int(np.ceil(4 * growth)), longest)}."
        if longest < max(2, growth) * binsize:
            remedy = (
                f"The chain is too short to bin that away: {_FEWEST_BINS} bins would need "
                f"{_FEWEST_BINS * binsize * int(np.ceil(max(2, growth)))} configurations."
            )
        warn(
            f"Successive {'bins' if binsize > 1 else 'configurations'} are correlated "
            f"(autocorrelation {worst:.2f}), so errors may be {np.sqrt(growth):.1f} times too "
            f"small. {remedy}"
        )


def warn_of_heavy_tails(fluctuations: Floats, times: Integers, *, is_resampled: bool) -> None:
    """A skewed mean is too low just when its error is too small, for lack of rare large samples."""
    count = len(fluctuations)
    skewness = np.abs(np.sum((fluctuations / np.linalg.norm(fluctuations, axis=0)) ** 3, axis=0))
    chance = np.sqrt(6 * (count - 2) / ((count + 1) * (count + 3)) / count)
    if is_resampled:  # each row is itself a mean
        skewness, chance = skewness * np.sqrt(count), chance * np.sqrt(count)
    heavy = skewness > max(_HARMFUL_SKEWNESS, _SKEWNESS_SIGMAS * chance)
    if heavy.any():
        warn(
            f"The samples have heavy tails, first at t={times[heavy][0]}: the skewness of their "
            f"mean reaches {skewness.max():.2f}, so it is not Gaussian, and errors may be too "
            f"small. Use more configurations, or a tmax below {times[heavy][0]}."
        )
