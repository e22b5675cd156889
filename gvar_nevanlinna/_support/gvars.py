"""Linear algebra on GVars, through their sparse derivatives.

gvar's own sums cost a merge for each term, or grow with the number of primary GVars that the
process has ever made. Every new GVar lives in the covariance store of those it is made from, so
`gvar.switch_gvar` cannot come between them.
"""

from collections.abc import Sequence
from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse

from .types import Floats, GVars, Integers


def unit_gvars(count: int, like: Any = None) -> GVars:
    """New independent ones, in the store of the GVar `like` or else the current one."""
    make = gv.gvar if like is None else gv.gvar_factory(like.cov)
    return np.asarray(make(np.zeros(count), np.ones(count)) if count else [], dtype=object)


def primary_indices(gvars: Any) -> Integers:
    """Where in their store the primaries are on which any of these depend; ascending."""
    return np.unique(np.hstack([np.zeros(0, np.intp), *(_sparse(x).indices() for x in gvars)]))


def primaries_at(indices: Integers, like: Any) -> GVars:
    """Those primary GVars, with zero means."""
    count = len(indices)
    return _made(np.zeros(count), np.ones(count), indices, np.arange(count + 1), like)


def jacobian_of(values: Sequence[Any] | GVars) -> tuple[sparse.csr_array, GVars]:
    """The derivatives [value, primary GVar], and those primaries. Plain numbers have none."""
    jacobian, indices = _derivatives(values)
    like = next((x for x in values if isinstance(x, gv.GVar)), None)
    return jacobian, np.zeros(0, dtype=object) if like is None else primaries_at(indices, like)


def combine(matrix: Floats, gvars: GVars, means: Floats | None = None) -> GVars:
    """matrix @ gvars, or with other `means` in place of the results' own."""
    jacobian, indices = _derivatives(gvars)
    slopes = np.ascontiguousarray((jacobian.T @ matrix.T).T)
    means = matrix @ gv.mean(gvars) if means is None else means
    kind, store = type(_sparse(gvars[0])), gvars[0].cov
    result = np.empty(len(slopes), dtype=object)
    for row, (mean, slope) in enumerate(zip(means.tolist(), slopes, strict=True)):
        derivative = kind(len(indices))
        derivative._assign(slope, indices)
        result[row] = gv.GVar(mean, derivative, store)
    return result


def sparse_combination(means: Floats, matrix: sparse.csr_array, gvars: GVars) -> GVars:
    """means + matrix @ (gvars - their means)."""
    if not len(gvars):
        return np.array([gv.gvar(mean, 0) for mean in means], dtype=object)
    jacobian, indices = _derivatives(gvars)
    slopes = sparse.csr_array(matrix @ jacobian)
    slopes.sort_indices()
    return _made(means, slopes.data, indices[slopes.indices], slopes.indptr, gvars[0])


def _derivatives(values: Sequence[Any] | GVars) -> tuple[sparse.csr_array, Integers]:
    own = [_sparse(x) if isinstance(x, gv.GVar) else None for x in values]
    places = [np.asarray(x.indices()) for x in own if x is not None]
    indices, columns = np.unique(np.hstack([np.zeros(0, np.intp), *places]), return_inverse=True)
    slopes = np.hstack([[], *(x.values() for x in own if x is not None)])
    starts = np.cumsum([0, *(0 if x is None else x.size for x in own)])
    return sparse.csr_array((slopes, columns, starts), shape=(len(own), len(indices))), indices


def _made(means: Floats, slopes: Floats, indices: Integers, starts: Any, like: Any) -> GVars:
    kind, result = type(_sparse(like)), np.empty(len(means), dtype=object)
    ends = starts.tolist()
    for row, mean in enumerate(means.tolist()):
        span = slice(ends[row], ends[row + 1])
        derivative = kind(span.stop - span.start)
        derivative._assign(slopes[span], indices[span])
        result[row] = gv.GVar(mean, derivative, like.cov)
    return result


def _sparse(x: gv.GVar) -> Any:
    """`x.der` would be as long as the list of all primary GVars ever made."""
    return x.internaldata[1]
