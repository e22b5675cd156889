"""Configurations that come again later, as when the files of several sources are joined."""

import numpy as np
from scipy import fft

from ..._support.types import Floats
from .chain import MIN_CONFIGURATIONS

# The square of a pull, beyond what the number of lags explains. Lower finds echoes in noise.
_SIGNIFICANT = 16.0
# Leading principal components that are compared together. Sources may share few or all.
_COMPARED = (1, 4, 16)
# Multiples of a lag that count. More cost time, and add little evidence.
_MULTIPLES = 8


def echo_of(fluctuations: Floats) -> int | None:
    """The lag after which the rows are like the earlier ones again, if there is one.

    It compares the steps between rows, in which slow modes cancel.
    """
    count, steps = len(fluctuations) - 1, np.diff(fluctuations, axis=0)
    lags = np.arange(MIN_CONFIGURATIONS, 2 * count // 3)
    if not len(lags):
        return None
    steps /= np.maximum(np.linalg.norm(steps, axis=0), 1e-300)
    values, vectors = np.linalg.eigh(steps.T @ steps)
    used = np.flatnonzero(values > 1e-10 * values[-1])[::-1][: min(_COMPARED[-1], count // 8)]
    multiples = np.outer(np.arange(1, _MULTIPLES + 1), lags).clip(max=count)
    # Equally many sources make the lag a divisor of the rows, and there are few of those.
    divides = (count + 1) % lags == 0
    needed = np.sqrt(_SIGNIFICANT + 2 * np.log(np.where(divides, divides.sum(), len(lags))))
    sums, squares, best = np.zeros(count + 1), np.zeros(count + 1), (0.0, 0)
    for number, vector in enumerate(vectors.T[used], start=1):
        series = steps @ vector
        series /= np.linalg.norm(series)
        sums[:count] += _products(series)
        # Each sum is judged by its own terms: steps differ in size, by heavy tails or by a pattern.
        squares[:count] += _products(series**2)
        if number in (*_COMPARED, len(used)):
            near = sums[1:MIN_CONFIGURATIONS] / number
            # With Bartlett's factor, as neighbouring terms are not independent.
            variances = (1 + 2 * near @ near) * np.maximum(squares[multiples].sum(axis=0), 1e-12)
            # A wave comes back too: after a few rows already, or else over a range of lags.
            early = sums[2:MIN_CONFIGURATIONS].max() - 3 * np.sqrt(number / count)
            peaks = sums[multiples].sum(axis=0)
            beside = sum(
                np.roll(sums, x)[multiples].sum(0, where=multiples < count) for x in (-2, 2)
            )
            needed[sums[lags] < 2 * early] = np.inf
            excess = np.where(beside < peaks, peaks / np.sqrt(variances) - needed, 0)
            best = max(best, (excess.max(), int(lags[excess.argmax()])))
    return best[1] if best[0] > 0 else None


def _products(series: Floats) -> Floats:
    """Their sum at each lag."""
    size = fft.next_fast_len(2 * len(series), real=True)
    return fft.irfft(np.abs(fft.rfft(series, size)) ** 2, size)[: len(series)]
