"""Linear combinations of GVars.

They go through `gvar_function`, whose cost follows the number of terms. That of `wsum_gvar` grows
with the number of primary GVars that the process has ever made.
"""

from collections.abc import Sequence
from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse

from .types import Floats, GVars


def unit_gvars(count: int) -> GVars:
    return np.asarray(gv.gvar(np.zeros(count), np.ones(count)), dtype=object)


def combine(matrix: Floats, gvars: GVars) -> GVars:
    """matrix @ gvars."""
    means = matrix @ gv.mean(gvars)
    return np.array(
        [gv.gvar_function(gvars, mean, row) for mean, row in zip(means, matrix, strict=True)],
        object,
    )


def sparse_combination(offsets: Any, matrix: sparse.csr_array, gvars: GVars) -> GVars:
    """offsets + matrix @ (gvars - their means). The offsets may be floats or GVars."""
    result = np.empty(len(offsets), dtype=object)
    for row, offset in enumerate(offsets):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if span.start == span.stop:
            result[row] = offset + (0 * gvars[0] if len(gvars) else gv.gvar(0, 0))
        else:
            terms = gvars[matrix.indices[span]]
            result[row] = offset + gv.gvar_function(terms, 0.0, matrix.data[span])
    return result


def jacobian_of(values: Sequence[Any]) -> tuple[sparse.csr_array, GVars]:
    """The derivatives [value, primary GVar], and those primaries. Plain numbers have none."""
    gvars = [x if isinstance(x, gv.GVar) else gv.gvar(x, 0) for x in values]
    found = gv.dependencies(gvars, all=True) if gvars else []
    primaries = np.array(sorted(found, key=lambda x: _derivatives(x).indices()[0]), dtype=object)
    indices = [np.asarray(_derivatives(x).indices(), dtype=np.intp) for x in gvars]
    columns = np.searchsorted(
        [_derivatives(x).indices()[0] for x in primaries], np.hstack([[], *indices])
    )
    slopes = np.hstack([[], *(_derivatives(x).values() for x in gvars)])
    starts = np.cumsum([0, *map(len, indices)])
    shape = (len(gvars), len(primaries))
    return sparse.csr_array((slopes, columns, starts), shape=shape), primaries


def _derivatives(x: gv.GVar) -> Any:
    """The sparse form; `x.der` would be as long as the list of all primary GVars ever made."""
    return x.internaldata[1]
