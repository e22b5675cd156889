"""A GVar that multiplies all data, such as Z or a power of ainv.

Left in the covariance it would bias every fit low (D'Agostini, Nucl. Instrum. Meth. A 346, 306), so
it is taken out, and multiplies the result.
"""

from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse

from ..._support.gvars import combine, dependants, jacobian_of, sparse_combination
from ..._support.types import GVars

# Relative. Products of GVars agree to rounding; looser could take real noise for a factor.
_PROPORTIONAL = 1e-10


def split_normalisation(values: GVars) -> tuple[GVars, Any]:
    """Data with the same means but without the error of a common factor; and that, as 0 +- error.

    A primary GVar is part of the factor if it moves most data by the same fraction. That also finds
    a factor which was computed from these very data.
    """
    half = len(values) / 2
    broad = np.flatnonzero(dependants(values) > max(half, 1))
    if not broad.size:
        return values, None
    (jacobian, primaries), means = jacobian_of(values), gv.mean(values)
    slopes = jacobian.toarray()
    fractions = np.median(slopes[means != 0][:, broad] / means[means != 0, None], axis=0)
    expected = np.outer(means, fractions)
    agrees = np.abs(slopes[:, broad] - expected) <= _PROPORTIONAL * np.abs(expected)
    is_factor = (agrees.sum(axis=0) > max(half, 1)) & (fractions != 0)
    slopes[:, broad[is_factor]] = np.where(agrees, 0, slopes[:, broad] - expected)[:, is_factor]
    if not is_factor.any() or not slopes.any(axis=1).all():
        return values, None
    factor = combine(fractions[None, is_factor], primaries[broad[is_factor]])[0]
    return sparse_combination(means, sparse.csr_array(slopes), primaries), factor
