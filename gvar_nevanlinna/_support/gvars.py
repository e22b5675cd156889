"""Linear algebra on GVars, through their sparse derivatives.

gvar's own sums cost a merge for each term, or grow with the number of primary GVars that the
process has ever made. Every new GVar lives in the covariance store of those it is made from, so
`gvar.switch_gvar` cannot come between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import RLock
from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse

from .types import Floats, GVars, Integers

# Below this, making a sparse matrix costs more than multiplying by a dense one.
_DENSE_ENTRIES = 200_000
# Of a singular value of the errors. A direction below it is rounding in their covariance.
_RANK = 1e-6

# The private method of gvar's sparse vectors that fills one without sorting it.
_ASSIGN = "_assign"

STORE_LOCK = RLock()
"""Held while primary GVars are made or recorded, so that threads cannot make the same twice."""


def unit_gvars(count: int, like: Any = None) -> GVars:
    """New independent ones, in the store of the GVar `like` or else the current one."""
    make = gv.gvar if like is None else gv.gvar_factory(like.cov)
    with STORE_LOCK:
        return np.asarray(make(np.zeros(count), np.ones(count)) if count else [], dtype=object)


def correlated_gvars(means: Floats, covariance: Floats, earlier: GVars, cross: Floats) -> GVars:
    """New primary GVars, with the covariance `cross` [earlier, new] with earlier primary ones."""
    with STORE_LOCK:
        if not cross.any():
            return gv.gvar(means, covariance)
        return gv.gvar_factory(earlier[0].cov)(means, covariance, earlier, cross)


def primary_indices(gvars: Any) -> Integers:
    """Where in their store the primaries are on which any of these depend; ascending."""
    return _distinct(_places(gvars))


def each_index(primaries: GVars) -> list[int]:
    """Where in their store these primary GVars are, in their own order."""
    return [int(primary_indices([x])[0]) for x in primaries]


def dependants(gvars: GVars) -> Integers:
    """For each of their primaries, how many of these depend on it."""
    return np.unique(_places(gvars), return_counts=True)[1]


def _distinct(places: Integers) -> Integers:
    """`np.unique` hashes, which is far slower on runs that are sorted already."""
    ordered = np.sort(places, kind="stable")
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _places(values: Any) -> Integers:
    own = (_sparse(x).indices() for x in values if isinstance(x, gv.GVar))
    return np.concatenate([np.zeros(0, np.intp), *own])


def primaries_at(indices: Integers, like: Any) -> GVars:
    """Those primary GVars, with zero means."""
    count = len(indices)
    return _made(np.zeros(count), np.ones(count), indices, np.arange(count + 1), like)


def jacobian_of(values: Sequence[Any] | GVars) -> tuple[sparse.csr_array, GVars]:
    """The derivatives [value, primary GVar], and those primaries. Plain numbers have none."""
    jacobian, indices = _derivatives(values)
    like = next((x for x in values if isinstance(x, gv.GVar)), None)
    return jacobian, np.zeros(0, dtype=object) if like is None else primaries_at(indices, like)


def sparse_covariance(primaries: GVars) -> sparse.csr_array:
    rows, columns, values = [], [], []
    if len(primaries):
        (alone, sdev), *blocks = gv.evalcov_blocks(primaries, compress=True)
        rows, columns, values = [alone], [alone], [np.square(sdev)]
        for members, block in blocks:
            rows.append(np.repeat(members, len(members)))
            columns.append(np.tile(members, len(members)))
            values.append(block.ravel())
    index = tuple(np.hstack([[], *part]).astype(int) for part in (rows, columns))
    return sparse.csr_array((np.hstack([[], *values]), index), shape=(len(primaries),) * 2)


def covariances_among(values: GVars) -> Callable[["Deviations"], Floats]:
    """`gvar.evalcov` for many small sets of these. It looks up their primaries only once."""
    indices = primary_indices(values)
    whole = sparse_covariance(primaries_at(indices, values[0]))
    variances, tied = whole.diagonal(), np.flatnonzero(np.diff(whole.indptr) > 1)
    # Most primaries are unit GVars, and indexing a sparse matrix is slow.
    between = whole[tied][:, tied].toarray() - np.diag(variances[tied])

    def covariance(some: Deviations) -> Floats:
        at, slopes = np.searchsorted(indices, some.indices), some.jacobian
        slopes = slopes.toarray() if sparse.issparse(slopes) else slopes
        _, own, places = np.intersect1d(at, tied, assume_unique=True, return_indices=True)
        of_tied = slopes[:, own] @ between[np.ix_(places, places)] @ slopes[:, own].T
        return slopes * variances[at] @ slopes.T + of_tied

    return covariance


def are_independent(values: GVars) -> bool:
    # Most data fail on the first two, at a fraction of the cost.
    if len(values) > 1 and gv.cov(values[0], values[1]):
        return False
    return len(gv.evalcov_blocks(values, compress=True)[0][0]) == len(values)


def combine(matrix: Floats, gvars: GVars, means: Floats | None = None) -> GVars:
    """matrix @ gvars, or with other `means` in place of the results' own."""
    means = matrix @ gv.mean(gvars) if means is None else means
    return summed([(matrix, Deviations.of(gvars))], means)


@dataclass(frozen=True)
class Deviations:
    """GVars minus their means, in the form that sums of them need."""

    gvars: GVars
    indices: Integers
    """The places in gvar's store of the primaries on which they depend."""
    jacobian: Any = None
    """Shape [GVar, primary]; None if they are those primaries themselves."""

    @classmethod
    def of(cls, gvars: GVars) -> "Deviations":
        slopes, columns, starts, indices = _entries(gvars)
        shape = (len(gvars), len(indices))
        if shape[0] * shape[1] > _DENSE_ENTRIES:
            return cls(gvars, indices, sparse.csr_array((slopes, columns, starts), shape=shape))
        jacobian = np.zeros(shape)
        jacobian[np.repeat(np.arange(len(gvars)), np.diff(starts)), columns] = slopes
        return cls(gvars, indices, jacobian)

    def __reduce__(self) -> tuple[Any, ...]:
        """Indices mean nothing in another process."""
        return Deviations.of, (self.gvars,)


def summed(
    terms: Sequence[tuple[Floats, Deviations]],
    means: Floats,
    alone: Sequence[tuple[Floats, Integers]] = (),
) -> GVars:
    """means + the sum of matrix @ deviations.

    `alone` adds a few further primaries to each: their slopes and indices [value, primary].
    """
    terms = sorted(terms, key=lambda term: term[1].indices[:1].tolist())  # often spares a sort
    parts = [matrix if x.jacobian is None else matrix @ x.jacobian for matrix, x in terms]
    indices = np.concatenate([x.indices for _, x in terms])
    slopes = np.concatenate(parts, axis=1)
    if np.any(np.diff(indices) < 0):
        order = indices.argsort(kind="stable")
        indices, slopes = indices[order], slopes.take(order, axis=1)
    if (is_repeat := indices[1:] == indices[:-1]).any():
        firsts = np.flatnonzero(np.r_[True, ~is_repeat])
        indices, slopes = indices[firsts], np.add.reduceat(slopes, firsts, axis=1)
    like = terms[0][1].gvars[0]
    make, result = _maker(like), np.empty(len(slopes), dtype=object)
    for row, (mean, slope) in enumerate(zip(means.tolist(), slopes, strict=True)):
        result[row] = make(mean, slope, indices)
    if alone:
        slopes, indices = (np.hstack(x) for x in zip(*alone, strict=True))
        rows = np.nonzero(slopes)
        few = sparse.csr_array(
            (slopes[rows], (rows[0], indices[rows])), (len(means), len(like.cov))
        )
        result += _made(0 * means, few.data, few.indices.astype(np.intp), few.indptr, like)
    return result


def sparse_combination(means: Floats, matrix: sparse.csr_array, gvars: GVars) -> GVars:
    """means + matrix @ (gvars - their means)."""
    if not len(gvars):
        return np.array([gv.gvar(mean, 0) for mean in means], dtype=object)
    jacobian, indices = _derivatives(gvars)
    slopes = sparse.csr_array(matrix @ jacobian)
    slopes.sort_indices()
    return _made(means, slopes.data, indices[slopes.indices], slopes.indptr, gvars[0])


@dataclass(frozen=True)
class Direction:
    """One sigma of a unit GVar."""

    unit: Any
    primaries: GVars
    shifts: Floats
    """How far it moves each of those primaries."""

    def moved(self, values: Any, sigmas: float) -> Any:
        """The means of GVars of any shape, after so many of it."""
        jacobian, indices = _derivatives(np.ravel(values))
        own = dict(zip(each_index(self.primaries), self.shifts, strict=True))
        if not own.keys() >= set(indices):
            raise ValueError("A kernel must not make GVars of its own. Make them outside it.")
        shifts = jacobian @ np.array([own[x] for x in indices])
        return (gv.mean(values) + sigmas * shifts.reshape(np.shape(values)))[()]


def directions_of(values: GVars) -> list[Direction]:
    """Independent ones, as few as make up the errors of these GVars."""
    jacobian, indices = _derivatives(values := values[[x.sdev > 0 for x in values]])
    if not len(values):
        return []
    primaries = primaries_at(indices, values[0])
    sdev = np.maximum(gv.sdev(primaries), 1e-300)
    squares, axes = np.linalg.eigh(gv.evalcov(primaries) / sdev / sdev[:, None])
    root, scales = sdev[:, None] * axes * np.sqrt(np.maximum(squares, 0)), gv.sdev(values)[:, None]
    left, sizes, right = np.linalg.svd(jacobian @ root / scales, full_matrices=False)
    kept = sizes > _RANK * sizes[0]
    units = combine((left[:, kept] / scales / sizes[kept]).T, values, np.zeros(kept.sum()))
    return [Direction(x, primaries, root @ y) for x, y in zip(units, right[kept], strict=True)]


def _derivatives(values: Sequence[Any] | GVars) -> tuple[sparse.csr_array, Integers]:
    *parts, indices = _entries(values)
    return sparse.csr_array(tuple(parts), shape=(len(values), len(indices))), indices


def _entries(values: Sequence[Any] | GVars) -> tuple[Floats, Integers, Integers, Integers]:
    """The three arrays of a sparse Jacobian, and the primary of each of its columns."""
    own = [_sparse(x) if isinstance(x, gv.GVar) else None for x in values]
    places = _places(values)
    slopes = np.concatenate([[], *(x.values() for x in own if x is not None)])
    starts, indices = np.cumsum([0, *(0 if x is None else x.size for x in own)]), _distinct(places)
    return slopes, np.searchsorted(indices, places), starts, indices


def _made(means: Floats, slopes: Floats, indices: Integers, starts: Any, like: Any) -> GVars:
    make, result = _maker(like), np.empty(len(means), dtype=object)
    ends = starts.tolist()
    for row, mean in enumerate(means.tolist()):
        span = slice(ends[row], ends[row + 1])
        result[row] = make(mean, slopes[span], indices[span])
    return result


def _maker(like: gv.GVar) -> Callable[[float, Floats, Integers], gv.GVar]:
    """A function that makes a GVar from its slopes at ascending places in the store of `like`."""
    kind, store = type(_sparse(like)), like.cov

    def quickly(mean: float, slopes: Floats, indices: Integers) -> gv.GVar:
        derivative = kind(len(indices))
        getattr(derivative, _ASSIGN)(slopes, indices)
        return gv.GVar(mean, derivative, store)

    def publicly(mean: float, slopes: Floats, indices: Integers) -> gv.GVar:
        return gv.gvar(mean, (slopes, indices), store) if len(indices) else 0 * like + mean

    return quickly if hasattr(kind, _ASSIGN) else publicly


def _sparse(x: gv.GVar) -> Any:
    """`x.der` would be as long as the list of all primary GVars ever made."""
    return x.internaldata[1]
