"""Linear combinations of GVars.

They go through `gvar_function`, whose cost follows the number of terms. That of `wsum_gvar` grows
with the number of primary GVars that the process has ever made.
"""

from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse

from ._types import Floats, GVars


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
            result[row] = offset + 0 * gvars[0]
        else:
            terms = gvars[matrix.indices[span]]
            result[row] = offset + gv.gvar_function(terms, 0.0, matrix.data[span])
    return result
