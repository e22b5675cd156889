"""A GVar that multiplies all data, such as Z or a power of ainv.

Left in the covariance it would bias every fit low (D'Agostini, Nucl. Instrum. Meth. A 346, 306), so
it is taken out, and multiplies the result. A denominator that fluctuates with the data is another
matter: its noise cancels theirs, which it can do only if it stays.
"""

from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support.gvars import combine, dependants, jacobian_of, sparse_combination
from ..._support.types import GVars

# Relative. Products of GVars agree to rounding; looser could take real noise for a factor.
_PROPORTIONAL = 1e-10
# A factor that is correlated with the data goes out only if its error is so many times theirs...
_DOMINANT = 3.0
# ...and if it would bias a fit by this share of its error, which is chi^2 times its relative error.
_HARMFUL_BIAS = 0.25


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
    if not is_factor.any():
        return values, None
    rest, shares = slopes.copy(), np.zeros(len(primaries))
    rest[:, broad[is_factor]] = np.where(agrees, 0, slopes[:, broad] - expected)[:, is_factor]
    shares[broad[is_factor]] = fractions[is_factor]

    covariance = gv.evalcov(primaries)
    blocks = csgraph.connected_components(covariance != 0, directed=False)[1]
    is_tied = np.isin(blocks, blocks[rest.any(axis=0)])
    error = np.sqrt(abs(shares * is_tied @ covariance @ (shares * is_tied)))
    noise = np.sqrt(np.abs(np.sum(rest @ covariance * rest, axis=1)))
    is_dominant = np.any(error * np.abs(means) > _DOMINANT * noise)
    if not (is_dominant and len(values) * error > _HARMFUL_BIAS):
        rest[:, is_tied], shares[is_tied] = slopes[:, is_tied], 0
    if not shares.any() or not rest.any(axis=1).all():
        return values, None
    factor = combine(shares[None, shares != 0], primaries[shares != 0])[0]
    return sparse_combination(means, sparse.csr_array(rest), primaries), factor
