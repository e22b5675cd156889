"""The joint covariance of one correlator's results, on floats.

It is the statistical covariance, plus the least that takes all allowed spectra into one ellipsoid.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Integers
from ..spectra.allowed import PROBES, searched
from ..spectra.ellipsoid import Cloud, Ellipsoid
from ..spectra.fit import PositiveFit
from ..spectra.solver import Solutions
from .response import Response

# The allowed spectra are held at the first of these sigmas if that keeps two sigma below _WIDE
# half-ranges in the median, and never beyond the second, which leaves room for those not found.
_RADII = np.array([2.0, 2.65])
_WIDE = 1.3
# Tangents may take that median up to the first of these, or else raise it by the second factor.
_WIDEST, _LEAST_GROWTH = 1.43, 1.02
# The independent error of each of 100 points, in half-ranges. Smaller needs more axes; larger blurs
# the differences between neighbours.
_GRAIN = 0.02
# Beside the probes' pattern. Less lets a mean over separate calls fall below that from one call;
# more does so for their differences.
_COMMON = 1.1
# Of an ellipsoid made for the larger radius. More spares making a second, but in the wrong shape.
_MOST_GROWTH = 1.25
# Brings the trace within about 1% of its least.
_ITERATIONS = 24
# Beyond this they cost much, and half as many must do. The points are held either way.
_MANY_VALUES = 1000


@dataclass(frozen=True)
class Joint:
    """Values and the parts of their error. Each factor F [value, mode] stands for F F^T."""

    mean: Floats
    response: Response
    open: Floats
    """The factor of what the data leave open."""
    independent: Floats
    """A further error of each value alone, with the sign of that value."""
    scale: Floats
    """Half the range of each value over the allowed spectra."""
    reference: Floats
    """How the probing spectra move each value: the pattern that ties separate calls together."""
    allowed: Floats
    """The least and the greatest of each value, shape [2, value]."""

    @classmethod
    def statistical(cls, response: Response, independent: Floats) -> "Joint":
        """For data that allow no spectrum."""
        nothing, scale = np.zeros((len(independent), 1)), response.sdev + independent + 1e-300
        return cls(response.mean, response, nothing, independent, scale, nothing, nothing[:0])

    @cached_property
    def open_sdev(self) -> Floats:
        return np.hypot(np.linalg.norm(self.open, axis=1), self.independent)


def joint_errors(
    fit: PositiveFit,
    probing: Solutions,
    kernels: Floats,
    labels: Integers,
    response: Response,
    *,
    stiffness: float,
    least_open: Floats | float = 0.0,
    tangents: Floats | None = None,
    margin: float = 1.0,
    is_middle: NDArray[np.bool_] | None = None,
    importance: Floats | float = 1.0,
) -> Joint:
    """For the integrals of kernels [value, energy] over the spectrum.

    The values may leave the response's mean for the middle of the ellipsoid, against `stiffness`.
    `labels` mark alike values. `least_open` is a floor on the error that is not statistical,
    and so is `margin` times what two sigma need of it to span the range. `importance` weights
    each value's variance in what is minimised. `is_middle` marks values that are middles of
    their ranges, and respond as those do.
    """
    gains = fit.gains(kernels)
    pool = searched(fit, probing, gains, labels, response.factor)
    offsets = pool.offsets(gains, fit)
    offsets += fit.best_amounts @ gains.T - response.mean
    lowest, highest = offsets.min(axis=0), offsets.max(axis=0)
    half_range = (highest - lowest) / 2
    if is_middle is not None:
        # The middle of a range follows the data less closely than the best fit may.
        steepest = np.where(
            is_middle,
            np.minimum(pool.slope_shares(fit)[np.unique(labels, return_inverse=True)[1]], 1),
            margin,
        )
        excess = 2 * response.sdev / np.maximum(steepest * half_range, 1e-300)
        response = replace(response, slopes=response.slopes / np.maximum(excess, 1)[:, None])
    scale = np.maximum(np.maximum(half_range, response.sdev), np.abs(highest + lowest) / 4)
    scale = scale / np.sqrt(importance)
    is_exact = scale <= 1e-14 * np.abs(response.mean)
    unit = np.where(is_exact, np.inf, scale)
    offsets /= unit
    reference = offsets[: 2 * PROBES] - offsets[: 2 * PROBES].mean(axis=0)
    # One end of the probes is the least telling; its place goes to a mode common to all values.
    signs = np.where(response.mean < 0, -1.0, 1.0)
    reference[-2] = _COMMON * signs * np.linalg.norm(reference, axis=0)

    given, statistical = response.factor / unit[:, None], (response.sdev / unit) ** 2
    ranges = (half_range / unit / 2) ** 2
    factor, shift, grain = _holding(offsets, pool.weights, given, ranges, stiffness)
    if is_middle is not None:
        # As a common factor, the margin leaves sums and differences of values their small errors.
        wanted = _affordable(margin**2 * (ranges - statistical), np.sum(factor**2, axis=1))
        factor *= np.sqrt(np.clip(wanted, 1, margin**2))
    if tangents is not None and len(tangents):
        slides = tangents @ gains.T / unit
        factor = _with_tangents(factor, given, slides, grain, ranges, statistical + grain**2)

    shift *= scale
    reach = np.maximum(highest - shift, shift - lowest)
    needed = np.maximum((reach / unit / 2) ** 2 - statistical, (least_open / unit) ** 2)
    needed = np.maximum(needed, margin**2 * (ranges - statistical))
    independent = scale * np.sqrt(np.maximum(needed - np.sum(factor**2, axis=1), grain**2))
    return Joint(
        response.mean + shift,
        response,
        scale[:, None] * factor,
        signs * independent,
        np.where(scale > 0, scale, 1),
        reference.T,
        response.mean + np.array([lowest, highest]),
    )


def _holding(
    offsets: Floats, weights: Floats, given: Floats, ranges: Floats, stiffness: float
) -> tuple[Floats, Floats, float]:
    """The factor, centre and independent error of the ellipsoid, as tight as the width allows.

    It overwrites the offsets.
    """
    grain = _GRAIN * (len(ranges) / 100) ** 0.25
    if len(ranges) == 1 and stiffness == 0:
        variance = max(float(np.ptp(offsets) ** 2 / 16 - np.sum(given**2)), 0)
        return (
            np.full((1, 1), variance**0.5),
            (offsets.max(axis=0) + offsets.min(axis=0)) / 2,
            grain,
        )
    room = _WIDE**2 * ranges - np.sum(given**2, axis=1) - grain**2
    offsets /= _RADII[0]
    cloud = Cloud.of(offsets, given, grain)
    iterations = _ITERATIONS // (1 if len(ranges) <= _MANY_VALUES else 2)
    for radius in _RADII[::-1]:
        shape = Ellipsoid.holding(cloud.scaled(_RADII[0] / radius), stiffness, iterations, weights)
        tight, loose = shape.factors_that_hold(_RADII / radius)
        growth = min(max(_affordable(room, shape.variances), loose), tight)
        if growth <= max(loose, _MOST_GROWTH):
            break
        weights = shape.weights + shape.weights.mean() / 10
    growth = min(growth, max(loose, _MOST_GROWTH))
    return growth**0.5 * shape.factor, radius * shape.axes @ shape.shift, shape.grain


def _affordable(room: Floats, variance: Floats) -> float:
    """The factor on `variance` with which half of the values fill their room."""
    return float(np.sort(room / np.maximum(variance, 1e-100))[(len(room) - 1) // 2])


def _with_tangents(
    factor: Floats, given: Floats, slides: Floats, grain: float, ranges: Floats, floor: Floats
) -> Floats:
    """The factor, enlarged to hold the tangents within one sigma as far as the width allows."""
    held, weights = np.hstack([given, factor]), np.ones(len(slides))
    extra = Ellipsoid.around(slides, held, grain, np.inf, _ITERATIONS // 2, weights).factor
    variance = floor + np.sum(factor**2, axis=1)
    widest = max(_WIDEST**2, _LEAST_GROWTH**2 * _affordable(variance, ranges))
    share = np.clip(_affordable(widest * ranges - variance, np.sum(extra**2, axis=1)), 0, 1)
    both = np.hstack([factor, np.sqrt(share) * extra])
    sizes, modes = np.linalg.eigh(both.T @ both)
    return both @ modes[:, sizes >= min(sizes[-1], 0.01 * grain**2)]
