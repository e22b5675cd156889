"""The pool of allowed spectra, and the ellipsoid that holds it. See docs/method.md, (5) and (6)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._support.types import Floats, Integers
from ...problem.design import signed
from .references import References

# g in (6). Lower blows up kernels that are finer than the references; higher lets spectra escape.
_SOFTENING = 0.07
# In the units of (5): what the grain holds, so that the ellipsoid need not.
_GRAIN_VARIANCE = 1e-3
# Of a moment: what is this far below the grain moves no multiplier, and saves time if left out.
_UNSEEN = _SOFTENING**4 / 100
# For the search, and for the result. More cost time, and change little.
_ROUGH_ITERATIONS, _ITERATIONS = 4, 12
# Of a moment. Those that are lower are rounding; a higher cut lets spectra escape on dense grids.
_ROUNDING = 1e-11
# The power of the distances in each step. Higher converges sooner, until the centre swings.
_PACE = 1.25
# Of each round, and as many at random. Fewer miss corners of the allowed set.
_FARTHEST = 48


@dataclass(frozen=True)
class Effort:
    """More finds allowed spectra that lie farther out, and costs fits."""

    peaks: int
    """At most so many of the narrow references get their greatest value."""
    others: int
    """At most so many of the rest get both of their extremes."""
    rounds: int
    climbs: int

    @classmethod
    def for_operators(cls, operators: int) -> "Effort":
        """A matrix's spectra are extreme in many weights at once, and take far longer to find."""
        if operators == 1:
            return cls(600, 100, 3, 1)
        return cls(max(80, 2000 // operators**2), 40, 1, 0)


@dataclass(frozen=True)
class Ellipsoid:
    """Its centre is `multipliers @ pool`, and its modes are `mixing.T @ (pool - centre)`."""

    multipliers: Floats
    mixing: Floats
    offsets: Floats
    """The offsets of the points from the centre."""

    @classmethod
    def around(
        cls, points: Floats, multipliers: Floats, whole: Floats | None = None
    ) -> "Ellipsoid":
        """The ellipsoid of least trace about points [spectrum, coordinate], from a first guess.

        It is rough, unless it gets the points with the `whole` set of references.
        """
        along = points
        if 2 * points.shape[1] > len(points):  # the points span far fewer axes than there are
            axes, squares = _principal(points - points.mean(axis=0), len(points) * _UNSEEN)
            along = axes * np.sqrt(squares)
        for _ in range(_ROUGH_ITERATIONS if whole is None else _ITERATIONS):
            multipliers = multipliers / multipliers.sum()
            offsets = along - multipliers @ along
            weighted = np.sqrt(multipliers)[:, None] * offsets
            squares, modes = np.linalg.eigh(weighted.T @ weighted)
            variances = np.maximum(squares, 0) / np.sqrt(squares + _SOFTENING**4) + _GRAIN_VARIANCE
            # Limits of the density can leave a single spectrum.
            distances = _length(offsets @ (modes / np.sqrt(variances))) ** 2 + 1e-300
            multipliers = multipliers * (distances / distances.max()) ** _PACE + 1e-12
        multipliers = multipliers / multipliers.sum()
        whole, roots = along if whole is None else whole, np.sqrt(multipliers)[:, None]
        axes, moments = _principal(roots * (whole - multipliers @ whole), _ROUNDING)
        offsets = points - multipliers @ points
        return cls(multipliers, roots * axes * (moments + _SOFTENING**4) ** -0.25, offsets)

    def whitener(self, view: slice) -> Floats:
        """The whitener of the ellipsoid's covariance in those coordinates."""
        factor = self.offsets[:, view].T @ self.mixing
        root = np.linalg.cholesky(factor @ factor.T + _GRAIN_VARIANCE * np.eye(len(factor)))
        return linalg.lapack.dtrtri(root, lower=True)[0]


def pool_and_ellipsoid(
    references: References, extremes: Callable[[Floats], Floats]
) -> tuple[Floats, Ellipsoid, float]:
    """Amounts [spectrum, column], their ellipsoid, and how far the farthest lies in it.

    `extremes` gives the allowed spectrum with the greatest of each gain.
    """
    effort = Effort.for_operators(references.fit.problem.operators)
    rng, views, count = np.random.default_rng(0), references.blocks[:-1], len(references.importance)
    peaks = _some(np.flatnonzero(references.is_narrow), effort.peaks)
    others = _some(np.flatnonzero(~references.is_narrow), effort.others)
    if references.fit.total is not None:  # a signed peak is as extreme downwards
        peaks, others = peaks[:0], np.r_[others, peaks]
    gains = references.gains(1.0 * (np.r_[others, peaks][:, None] == np.arange(count)))
    pool = extremes(np.r_[-gains[: len(others)], gains])
    values, multipliers = references.values(pool), np.ones(len(pool))
    # A spectrum can be extreme in all its weights at once, so each is held as a view of its own.
    axes: Any = sparse.identity(count)
    if len(views) == 1:
        # The references of one weight span far fewer axes than their number.
        axes = _principal((values * references.scales(values)).T, len(pool) * _UNSEEN)[0]
        views = [slice(None)]
    for _ in range(effort.rounds):
        scales = references.scales(values)
        points = values * scales @ axes
        rough = Ellipsoid.around(points, multipliers)
        centre, whiteners = rough.multipliers @ points, [rough.whitener(view) for view in views]
        pulls = [rough.offsets[:, x] @ w.T for x, w in zip(views, whiteners, strict=True)]
        which, farthest = np.divmod(_farthest(np.hstack([_length(x) for x in pulls])), len(pool))
        which = np.r_[which, rng.integers(len(views), size=_FARTHEST)]
        offsets = np.r_[rough.offsets[farthest], rng.normal(size=(_FARTHEST, count)) @ axes]
        for climb in range(1 + effort.climbs):
            outwards = np.zeros(offsets.shape)
            for i, (view, whitener) in enumerate(zip(views, whiteners, strict=True)):
                is_spectrum = (np.arange(len(which)) < len(farthest)) | bool(climb)
                own = offsets[which == i, view]
                own = np.where(is_spectrum[which == i, None], own @ whitener.T, own)
                outwards[which == i, view] = own @ whitener
            found = extremes(references.gains(outwards @ axes.T * scales))
            theirs = references.values(found)
            offsets = theirs * scales @ axes - centre
        pool, values, mean = np.r_[pool, found], np.r_[values, theirs], rough.multipliers.mean()
        multipliers = np.r_[rough.multipliers + mean / 10, np.full(len(found), mean)]
    values *= references.scales(values)
    held = Ellipsoid.around(values @ axes, multipliers, values)
    reaches = (_length(held.offsets[:, x] @ held.whitener(x).T).max() for x in views)
    return pool, held, float(max(reaches))


def _some(places: Integers, most: int) -> Integers:
    """At most so many of the places, evenly spread."""
    return places[np.linspace(0, len(places) - 1, min(len(places), most)).round().astype(int)]


def _length(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _farthest(distances: Floats) -> Integers:
    """The places of the largest distances. Equal spectra are equally far, and one is enough."""
    order = np.argsort(-distances)
    return order[np.diff(distances[order], prepend=np.inf) < -1e-4 * distances.max()][:_FARTHEST]


def _principal(rows: Floats, least: float) -> tuple[Floats, Floats]:
    """The left singular vectors, and the squared singular values above `least`; at least one."""
    is_tall = len(rows) > rows.shape[1]
    squares, axes = np.linalg.eigh(rows.T @ rows if is_tall else rows @ rows.T)
    kept = squares >= min(least, squares[-1])
    squares, axes = np.maximum(squares[kept], 1e-300), axes[:, kept]
    return signed(rows @ axes / np.sqrt(squares) if is_tall else axes), squares
