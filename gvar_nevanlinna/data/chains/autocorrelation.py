"""The covariance of the mean of a Markov chain.

Combinations of the data that are slower than the rest are taken out one by one, and each gets an
autocorrelation of its own. The rest share one. docs/monte-carlo.md has the method.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._support.types import Floats
from .power import Bands, Power

# Of -2 log L, for an excess at low frequency. Lower widens the errors of more independent samples;
# higher misses more slow modes.
_SIGNIFICANT = 10.0
# Of -2 log L for each dimension: a direction that is fitted to noise gains up to about 2.
_COST_OF_FITTING = 2.5
# Principal components that are searched, at most and for each row. More cost time, and in a short
# chain they would fit any series.
_MOST_SEARCHED, _SEARCHED_PER_ROW = 64, 0.2
# Of a principal component's variance, over the first's. Below it lies rounding.
_RESOLVED = 1e-11
# Each fits the common power, and then whitens with it. It settles within three or four.
_ROUNDS = 5
# Products of a series decay twice as fast as it does. More let fits cancel a slow mode by chance.
_SAMPLES_PER_SPAN = 2


@dataclass(frozen=True)
class Autocorrelation:
    root: Floats
    """The covariance of the mean is root.T @ root."""
    filtered: Floats
    """Fluctuations with each frequency weighted as it bears on the mean, to relate it to others."""
    tau: Floats
    """tau_int of each column, as measured."""
    degrees: Floats
    """The degrees of freedom of each tau_int."""
    slowest: float
    """tau_int of the slowest combination."""
    spans: float
    """The independent samples of that combination, as far as they are known."""
    sure_spans: float
    """The same for what independent rows would practically never show; infinite if nothing."""

    @property
    def samples(self) -> float:
        """So many independent ones would give as good a covariance."""
        return _SAMPLES_PER_SPAN * self.spans


class _Slow(NamedTuple):
    vector: Floats
    """Makes its series from the principal components."""
    weights: Floats
    """The weight of each band in the regression of the data on that series."""
    power: Power
    evidence: float


class _Part(NamedTuple):
    root: Floats
    """A root of the covariance of its modes, each divided by the power."""
    power: Power
    tau: float
    spans: float
    evidence: float


def autocorrelation_of(fluctuations: Floats, bands: Bands) -> Autocorrelation | None:
    """None if the rows look independent, and fluctuations.T @ fluctuations is the covariance."""
    if len(bands.counts) < 2:
        return None
    sdev = np.linalg.norm(fluctuations, axis=0)
    modes = bands.transformed(fluctuations / np.where(sdev > 0, sdev, 1))
    axes, loads = _principal(modes, bands)
    components = modes @ axes
    slow, common, evidence = _separated(bands, bands.moments(components), loads)
    if not slow and evidence < _SIGNIFICANT:
        return None
    count, band = float(bands.counts.sum()), bands.of_mode
    series = components @ np.reshape([x.vector for x in slow], (-1, len(loads))).T
    weighted = series * np.reshape([x.weights for x in slow], (-1, len(bands.counts))).T[band]
    # Each regression is of what the earlier ones have left.
    slopes = np.linalg.solve(np.tril(weighted.T @ series), weighted.T @ modes)
    modes -= series @ slopes
    gains = np.array([_gains(bands, x) for x in (common, *(x.power for x in slow))]).T[band]
    filtered, parts = modes * gains[:, :1], []
    filtered += (series * gains[:, 1:]) @ slopes
    filtered *= sdev
    for (_, weights, power, gain), own, slope in zip(slow, series.T, slopes, strict=True):
        squares = np.bincount(band, own**2)
        level = np.sum(squares / power.levels)
        # The noise of the slopes is what a fit would mistake for a handle on the slow mode.
        noise = squares @ (weights**2 * common.levels / common.at_zero) / (squares @ weights) ** 2
        variance = power.at_zero * level
        tau, spans = variance / squares.sum() / 2, float(count / (variance * noise))
        parts.append(_Part(np.sqrt(level) * slope[None], power, tau, spans, gain))
    modes /= np.sqrt(common.levels[band, None])
    values, axes = np.linalg.eigh(modes.T @ modes)
    flat = np.sqrt(np.maximum(values, 0))[:, None] * axes.T
    tau = float(common.at_zero * count / (bands.counts @ common.levels) / 2)
    # What rests on the lowest band, as an offset between replicas does, has only its few modes.
    spans = min(count / tau / 2, float(bands.counts[0] / common.shares[0] ** 2))
    parts.append(_Part(flat, common, tau, spans, evidence))
    variances = np.array([x.power.at_zero * np.sum(x.root**2, axis=0) for x in parts])
    degrees = np.minimum([x.power.degrees for x in parts], count)
    return Autocorrelation(
        root=np.vstack([np.sqrt(x.power.allowed) * x.root for x in parts]) * sdev,
        filtered=bands.transformed(filtered, back=True),
        tau=variances.sum(axis=0) / 2,
        degrees=variances.sum(axis=0) ** 2 / np.maximum(1 / degrees @ variances**2, 1e-300),
        slowest=max(x.tau for x in parts),
        spans=min(x.spans for x in parts),
        sure_spans=min((x.spans for x in parts if x.evidence > 2 * _SIGNIFICANT), default=np.inf),
    )


def _gains(bands: Bands, power: Power) -> Floats:
    return np.sqrt(power.allowed * power.shares * bands.counts.sum() / bands.counts / power.levels)


def _principal(modes: Floats, bands: Bands) -> tuple[Floats, Floats]:
    """From columns to the leading principal components, and the way back.

    All bands count alike. Otherwise those that happen to be slow would lead.
    """
    levels = np.bincount(bands.of_mode, np.einsum("ij,ij->i", modes, modes)) / bands.counts
    modes = modes / np.sqrt(np.maximum(levels, 1e-6 * levels.max()))[bands.of_mode, None]
    if modes.shape[1] > len(modes):
        _, sizes, axes = np.linalg.svd(modes, full_matrices=False)
    else:
        values, vectors = np.linalg.eigh(modes.T @ modes)
        sizes, axes = np.sqrt(np.abs(values[::-1])), vectors.T[::-1]
    resolved = int(np.sum(sizes**2 > _RESOLVED * sizes[0] ** 2))
    count = min(resolved, _MOST_SEARCHED, int(_SEARCHED_PER_ROW * len(modes)))
    return axes[:count].T / sizes[:count], sizes[:count, None] * axes[:count]


def _separated(bands: Bands, moments: Floats, loads: Floats) -> tuple[list[_Slow], Power, float]:
    """The slow combinations, the power that the rest have in common, and its evidence."""
    found: list[_Slow] = []
    vectors = np.eye(len(loads))
    while True:
        common, whitener, evidence = _common(bands, moments)
        moments, vectors = whitener.T @ moments @ whitener, vectors @ whitener
        loads = np.linalg.solve(whitener, loads)
        below = np.cumsum(moments / common.levels[:, None, None], axis=0)
        gain, vector, edge = _slowest(bands, below, loads)
        if len(loads) == 1 or gain < _SIGNIFICANT:
            return found, common, evidence
        power = Power.fitted(bands, moments @ vector @ vector / bands.counts, 1)
        weights = (np.arange(len(moments)) <= edge) / common.levels
        found.append(_Slow(vectors @ vector, weights, power, gain))
        slopes, others = below[edge] @ vector, linalg.null_space(vector[None])
        rest = others - np.outer(vector, slopes @ others) / (slopes @ vector)
        moments, vectors, loads = rest.T @ moments @ rest, vectors @ rest, others.T @ loads


def _common(bands: Bands, moments: Floats) -> tuple[Power, Floats, float]:
    """The power that all directions share; the whitener of their modes over it; its evidence."""
    size, power = moments.shape[1], Power.white(bands)

    def whitened() -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(np.tensordot(1 / power.levels, moments, 1))
        whitener = vectors / np.sqrt(values)
        return whitener, np.sum(moments @ whitener * whitener, axis=(1, 2)) / size

    whitener, sums = whitened()
    evidence = size * float(_excess(bands, np.cumsum(sums)[:, None]).max())
    for _ in range(_ROUNDS if evidence >= _SIGNIFICANT else 0):
        power = Power.fitted(bands, sums / bands.counts * bands.counts.sum(), size)
        whitener, sums = whitened()
    return power, whitener, evidence


def _slowest(bands: Bands, below: Floats, loads: Floats) -> tuple[float, Floats, int]:
    """The direction with the clearest excess up to some band: its evidence, itself and that band.

    Principal components, columns and the slowest direction of each band are tried. Each pays for
    the number of others like it, among which chance could have picked it.
    """
    size, sizes = len(loads), np.linalg.norm(loads, axis=0)
    columns = loads[:, sizes > 0] / sizes[sizes > 0]
    fixed = np.c_[np.linalg.svd(loads, full_matrices=False)[0], columns]
    costs = np.r_[
        4 * np.log(1 + np.arange(size)), np.full(columns.shape[1], 2 * np.log(len(sizes)))
    ]
    values, vectors = np.linalg.eigh(below)
    shares, means = np.sum(below @ fixed * fixed, axis=1), values.mean(axis=1, keepdims=True)
    # Against the others: the common power may have taken up most of one strong direction.
    others = (size * means - shares) / max(size - 1, 1)
    apart = _step(bands, shares) + (size - 1) * _step(bands, others) - size * _step(bands, means)
    apart *= (shares > others)[: len(apart)]
    gains = np.c_[apart - costs, _excess(bands, values[:, -1:]) - _COST_OF_FITTING * size]
    edge, which = np.unravel_index(np.argmax(gains), gains.shape)
    return float(gains[edge, which]), np.c_[fixed, vectors[edge, :, -1]][:, which], int(edge)


def _excess(bands: Bands, shares: Floats) -> Floats:
    """As `_step`, where it is a step down."""
    return _step(bands, np.maximum(shares, np.cumsum(bands.counts)[:, None] / bands.counts.sum()))


def _step(bands: Bands, shares: Floats) -> Floats:
    """2 log L of one level up to each band and another above, over a single level.

    `shares` of the power up to that band are [band, series]. The upper half is left out.
    """
    total = bands.counts.sum()
    even = np.cumsum(bands.counts)[:, None] / total
    even = even[: max(1, np.count_nonzero(even <= 1 / 2))]
    shares = np.clip(shares[: len(even)], 1e-15, 1 - 1e-15)
    return total * (even * np.log(even / shares) + (1 - even) * np.log((1 - even) / (1 - shares)))
