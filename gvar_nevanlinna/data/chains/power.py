"""The power of a Markov chain at each frequency, and its limit at zero: the variance of the mean.

A reversible chain has an autocorrelation that is a positive sum of exponentials, so its power is a
positive sum of Lorentzians. docs/monte-carlo.md has the method.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, optimize, special

from ..._support.types import Floats, Integers

# Between the edges of bands, and between decay times. Finer costs time; coarser blurs a slow mode.
_STEP = np.sqrt(2)
# Of -2 log L, that slower decays must gain. Lower fits the noise of the few slowest modes.
_NEEDED = 3.0
# High bands are left out while the fit is less likely than this, as for a chain that oscillates.
_POOR_FIT = 1e-3
# Of Student's t. Its factor grows without limit below, where a warning says more.
_FEWEST_DEGREES = 4.0


@dataclass(frozen=True)
class Bands:
    """The cosine modes of replicas of these lengths, in bands of rising frequency."""

    lengths: tuple[int, ...]

    def transformed(self, rows: Floats, *, back: bool = False) -> Floats:
        """From [row, column] to [mode, column], or back. It is a rotation, in place."""
        function = fft.idct if back else fft.dct
        parts = np.split(rows, np.cumsum(self.lengths)[:-1])
        for part in parts:
            part[:] = function(part, norm="ortho", axis=0, overwrite_x=True)
        return rows

    @cached_property
    def _frequencies(self) -> Floats:
        return np.hstack([np.pi * np.arange(x) / x for x in self.lengths])

    @cached_property
    def of_mode(self) -> Integers:
        """Band 0 holds the offsets of the replicas. A single chain has none, and starts there."""
        halves = np.maximum(self._frequencies * sum(self.lengths) / np.pi / 2, 1)
        bands = np.ceil(np.log(halves) / np.log(_STEP) - 1e-9)
        if len(self.lengths) > 1:
            bands[self._frequencies == 0] = -1
        return np.unique(bands, return_inverse=True)[1]

    @cached_property
    def counts(self) -> Floats:
        """Of independent modes. The mean of all rows takes one."""
        counts = np.bincount(self.of_mode).astype(float)
        counts[0] -= 1
        return counts

    @cached_property
    def decays(self) -> Floats:
        """The autocorrelation at lag 1 of each exponential: none, and then ever slower ones."""
        # Only offsets between replicas can show a decay that is slower than the chain is long.
        longest = sum(self.lengths) / 2 if len(self.lengths) == 1 else 8 * max(self.lengths)
        times = _STEP ** np.arange(-3, np.log(longest) / np.log(_STEP))
        return np.r_[0, np.exp(-1 / times)]

    @cached_property
    def at_zero(self) -> Floats:
        """2 tau_int of each exponential, in chains that are only so long."""
        r, lengths = self.decays, np.array(self.lengths)[:, None]
        ends = 2 * r * np.sum(1 - r**lengths, axis=0) / (1 - r) ** 2 / lengths.sum()
        return (1 + r) / (1 - r) - ends

    @cached_property
    def shapes(self) -> Floats:
        """The mean power [band, exponential], for unit variance."""
        sines, is_moving = np.sin(self._frequencies / 2) ** 2, self._frequencies > 0
        sums = [
            np.bincount(self.of_mode, is_moving * (1 - r * r) / ((1 - r) ** 2 + 4 * r * sines))
            for r in self.decays
        ]
        shapes = np.transpose(sums)
        shapes[0] += (len(self.lengths) - 1) * self.at_zero
        return shapes / self.counts[:, None]

    def moments(self, modes: Floats) -> Floats:
        """Sums of products, shape [band, column, column]."""
        parts = (modes[self.of_mode == band] for band in range(len(self.counts)))
        return np.array([x.T @ x for x in parts])


@dataclass(frozen=True)
class Power:
    """The power spectrum that some series share, up to a factor."""

    levels: Floats
    """The power in each band."""
    at_zero: float
    degrees: float
    """The degrees of freedom of `at_zero`, as of a variance from so many samples."""
    shares: Floats
    """The share of `at_zero` that each band stands for."""

    @classmethod
    def white(cls, bands: Bands) -> "Power":
        return cls(np.ones(len(bands.counts)), 1.0, np.inf, bands.counts / bands.counts.sum())

    @classmethod
    def fitted(cls, bands: Bands, measured: Floats, series: int) -> "Power":
        """To the mean power in each band, of that many independent series."""
        counts, stop = bands.counts * series, len(measured)
        measured = np.maximum(measured, 1e-12 * measured.max())

        def fit(decays: int) -> tuple[Floats, float]:
            return _likeliest(bands.shapes[:stop, :decays], measured[:stop], counts[:stop])

        while (best := fit(len(bands.decays))[1]) > special.chdtri(stop, _POOR_FIT):
            if stop <= len(measured) / 2:
                break
            stop -= 1
        choices = range(1, len(bands.decays))
        enough = 1 + bisect_left(choices, True, key=lambda x: fit(x)[1] < best + _NEEDED)
        # As the window of the Gamma method does, it reaches beyond what the data just need.
        amounts = fit(enough + 2)[0]
        used = np.flatnonzero(amounts)
        shapes, at_zero, amounts = bands.shapes[:, used], bands.at_zero[used], amounts[used]
        levels = np.r_[shapes[:stop] @ amounts, measured[stop:]]
        slopes = shapes[:stop] * (np.sqrt(counts) / levels)[:stop, None]
        total = float(at_zero @ amounts)
        spread = np.linalg.lstsq(slopes.T, at_zero / total, rcond=None)[0]
        # Each exponential is seen where it is strong, and there other data share it.
        seen = bands.counts[:, None] * shapes**2
        shares = seen / seen.sum(axis=0) @ (at_zero * amounts) / total
        # A chain that oscillates gets no smaller error than independent samples would.
        total = max(total, float(np.average(levels, weights=counts)))
        return cls(levels, total, float(1 / np.sum(spread**2)), shares)

    @property
    def allowed(self) -> float:
        """`at_zero`, raised so that two sigma cover although it was measured."""
        degrees = min(max(self.degrees, _FEWEST_DEGREES), 1e9)
        return float(self.at_zero * (special.stdtrit(degrees, special.ndtr(2)) / 2) ** 2)


def _likeliest(shapes: Floats, measured: Floats, counts: Floats) -> tuple[Floats, float]:
    """Positive amounts of the shapes, by Fisher's scoring of Whittle's likelihood; and -2 log L."""

    def step(levels: Floats) -> Floats:
        weights = np.sqrt(counts) / levels
        design = shapes * weights[:, None]
        sizes = np.linalg.norm(design, axis=0)
        return optimize.nnls(design / sizes, measured * weights, maxiter=1000)[0] / sizes

    def deviance(amounts: Floats) -> float:
        ratios = measured / (shapes @ amounts)
        return float(counts @ (ratios - 1 - np.log(ratios)))

    # The power does not rise with frequency, so no band starts with the weight of a chance low.
    amounts = step(np.maximum.accumulate(measured[::-1])[::-1])
    least = deviance(amounts)
    while True:
        aim = step(shapes @ amounts)
        trials = [aim, (aim + amounts) / 2, (aim + 3 * amounts) / 4]
        deviances = [deviance(x) for x in trials]
        if not min(deviances) < least - 0.01:
            return amounts, least
        amounts, least = trials[int(np.argmin(deviances))], min(deviances)
