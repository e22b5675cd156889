"""The search for allowed spectra: those whose chi^2 is within 4 of the least."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._support.types import Complexes, Floats, Integers
from .basis import Basis
from .ellipsoid import Ellipsoid
from .fit import PositiveFit
from .solver import Solutions

# A fixed number, so that each probe keeps its unit GVars. More cost time, and enlarge every GVar.
PROBES = 32
# Of a probe, over its energy. Narrower ones leave gaps between them; wider ones find less.
_PROBE_WIDTH = 0.12
# Probes about a constraint, in units of its height. More cost two fits each.
_AROUND = np.array([-4, -2, -0.8, 0, 0.8, 2, 4])
# Up to this many points, each gets its own two extremes. More cost time, and find little more.
_ALL_SEARCHED = 150
# Of the points searched in a larger grid: their distance in units of epsilon, and ratio of widths.
_OMEGA_STEP, _WIDTH_STEP = 0.7, 1.9
# Each round brings the pool closer to the farthest allowed spectrum, and costs a hundred fits.
_ROUNDS = 3
# New directions in a round, of each kind. Fewer miss corners of the allowed set.
_DIRECTIONS = 48
# Steps uphill from each new direction. Without them, a tenth of the farthest distance is missed.
_CLIMBS = 2
# Directions for two values, which need no search. These miss 2% of a circle; more cost a fit each.
_FAN = 16
# The search needs only a rough ellipsoid.
_ROUGH_ITERATIONS = 8
# Halving the width doubles the height of a pole. This is the factor for a half-width of epsilon.
_NARROW_GROWTH = 4 / 3

Range = Callable[[Complexes], tuple[Floats, Floats]]
"""The least and greatest density that the data allow at some points."""


def probe_points(basis: Basis, count: int, height: float, reach: float) -> Complexes:
    """Points that depend on the data's resolution alone, never on the grid asked for.

    They run up to `reach` times the highest resolved energy, at `height` times their energy.
    """
    scale, high = basis.resolved_range
    ends = np.arcsinh(np.array([basis.emin, min(basis.emax, basis.emin + reach * high)]) / scale)
    omega = scale * np.sinh(np.linspace(ends[0], ends[1], count))
    return omega + 1j * height * np.hypot(omega, scale)


def probing_spectra(fit: PositiveFit) -> Solutions:
    """The least and the most weight near each of `PROBES` energies, then near any constraint."""
    basis = fit.design.basis
    pinned = basis.off_axis_points[:, None]
    around = np.abs(pinned.real + pinned.imag * _AROUND) + 1j * pinned.imag
    probes = np.r_[probe_points(basis, PROBES, _PROBE_WIDTH, 1.0), around.ravel()]
    return fit.extremes(basis.kernel.damped(fit.energies, probes, basis.statistics[0]))


def is_narrow_peak(allowed: Range, omega: Floats, width: float) -> NDArray[np.bool_]:
    """Where every allowed spectrum has a peak narrower than `width`."""
    return allowed(omega + 0.5j * width)[0] > _NARROW_GROWTH * allowed(omega + 1j * width)[1]


def neighbourhoods(z: Complexes, kinds: int) -> Integers:
    """A label for each of `kinds` copies of the points; alike points may share one."""
    if kinds * len(z) <= _ALL_SEARCHED or z.imag.min() == 0:
        return np.arange(kinds * len(z))
    level = np.floor(np.log(z.imag / z.imag.min()) / np.log(_WIDTH_STEP) + 1e-6)
    step = _OMEGA_STEP * z.imag.min() * _WIDTH_STEP**level
    cells = level + 1j * np.floor((z.real - z.real.min()) / step + 1e-6)
    labels = np.unique(cells, return_inverse=True)[1]
    return (labels + (labels.max() + 1) * np.arange(kinds)[:, None]).ravel()


@dataclass(frozen=True)
class Pool:
    """Allowed spectra, with weights that say which of them shape the ellipsoid."""

    solutions: Solutions
    weights: Floats
    extremes: Solutions
    """The least of each label, then the greatest."""
    gains: Floats
    """Of the point that stands for each label."""

    def offsets(self, gains: Floats, fit: PositiveFit) -> Floats:
        """From the best fit, shape [spectrum, point]."""
        return _offsets(self.solutions, gains, fit)

    def slope_shares(self, fit: PositiveFit) -> Floats:
        """For each label: two sigma of the middle of its range, over half that range.

        An extreme follows the data as its change of the prediction over its tilt.
        """
        changes, tilt = self.extremes.dense(self.gains.shape[1]), self.extremes.tilt
        changes -= fit.best_amounts
        duals = changes @ fit.design.matrix.T / np.where(tilt > 0, tilt, np.inf)[:, None]
        (lower, upper), (least, most) = np.split(duals, 2), np.split(changes, 2)
        ranges = np.sum((most - least) * self.gains, axis=1)
        return 2 * np.linalg.norm(upper - lower, axis=1) / np.maximum(ranges, 1e-300)


def _offsets(solutions: Solutions, gains: Floats, fit: PositiveFit) -> Floats:
    changes = solutions.dense(gains.shape[1])
    changes -= fit.best_amounts
    return changes @ gains.T


def searched(
    fit: PositiveFit, probing: Solutions, gains: Floats, labels: Integers, given: Floats
) -> Pool:
    """The extremes of points, then those that stick out most from the ellipsoid of the others.

    `given` is a factor [point, mode] of the statistical covariance.
    """
    _, chosen, counts = np.unique(labels, return_index=True, return_counts=True)
    gains, given = gains[chosen], given[chosen]
    # Each search starts from the known spectrum that is farthest along its direction.
    known = _offsets(probing, gains, fit)
    starts = probing[np.concatenate([known.argmin(axis=0), known.argmax(axis=0)])]
    own = fit.greatest(np.concatenate([-gains, gains]), starts)
    pool = Pool(Solutions.joined([probing, own]), np.ones(len(probing) + len(own)), own, gains)
    if len(chosen) == 1:
        return pool
    offsets = np.concatenate([known, _offsets(own, gains, fit)])
    scale = np.maximum(offsets.max(axis=0) - offsets.min(axis=0), np.linalg.norm(given, axis=1))
    # A point counts for all that it stands for.
    weight = np.sqrt(counts)[:, None] / np.where(scale > 0, scale, 1)[:, None]
    gains, given = gains * weight, given * weight
    offsets, grain = offsets * weight.T / 2, 0.01 * (len(labels) / len(chosen)) ** 0.5
    widened = _along_a_fan if len(chosen) == 2 else _in_rounds
    return widened(fit, pool, gains, offsets, given, grain)


def _along_a_fan(
    fit: PositiveFit, pool: Pool, gains: Floats, offsets: Floats, given: Floats, grain: float
) -> Pool:
    """All round a plane, evenly spaced where the pool and `given` look round."""
    centred = offsets - offsets.sum(axis=0) / len(offsets)
    (a, b), (_, c) = (2 * centred.T @ centred / len(centred) + given @ given.T).tolist()
    a, c, angles = a + grain**2, c + grain**2, np.arange(_FAN) * (2 * np.pi / _FAN)
    whitener = [[(a * c - b * b) ** 0.5, 0], [-b, a]]
    directions = np.array([np.cos(angles), np.sin(angles)]).T @ whitener
    starts = pool.solutions[(offsets @ directions.T).argmax(axis=0)]
    solutions = Solutions.joined([pool.solutions, fit.greatest(directions @ gains, starts)])
    return Pool(solutions, np.ones(len(solutions)), pool.extremes, pool.gains)


def _in_rounds(
    fit: PositiveFit, pool: Pool, gains: Floats, offsets: Floats, given: Floats, grain: float
) -> Pool:
    rng = np.random.default_rng(0)
    for number in range(min(_ROUNDS, len(gains) - 1)):
        if number:
            latest = _offsets(pool.solutions[len(offsets) :], gains, fit)
            offsets = np.concatenate([offsets, latest / 2])
        rough = Ellipsoid.around(offsets, given, grain, 0.0, _ROUGH_ITERATIONS, pool.weights)
        count, precision = min(_DIRECTIONS, 3 * len(gains)), rough.precision
        outwards = rough.points @ precision
        distances = np.einsum("ij,ij->i", outwards, rough.points)
        # Equal spectra are equally far; one of them is enough.
        farthest = np.unique(-distances.astype(np.float32), return_index=True)[1][:count]
        sizes, modes = np.linalg.eigh(precision)
        random = rng.normal(size=(count, len(gains))) @ rough.axes @ (modes * sizes**0.5 @ modes.T)
        along = rough.axes.T @ gains
        directions = np.concatenate([outwards[farthest], random])
        starts = pool.solutions[np.argmax(rough.points @ directions.T, axis=0)]
        found = fit.greatest(directions @ along, starts)
        for _ in range(_CLIMBS):
            outwards = (_offsets(found, along, fit) / 2 - rough.shift) @ precision
            found = fit.greatest(outwards @ along, found)
        mean = rough.weights.mean()
        weights = np.concatenate([rough.weights + mean / 10, np.full(len(found), mean)])
        pool = replace(pool, solutions=Solutions.joined([pool.solutions, found]), weights=weights)
    return pool
