"""The primary GVars of a stored result, made again from their covariance."""

import gvar as gv
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._support.gvars import STORE_LOCK, correlated_gvars, primaries_at, primary_indices
from .._support.types import GVars, Integers
from ..data.noise.ledger import ledger_of
from ..data.noise.unit_gvars import common_indices


def common_of(primaries: GVars) -> Integers:
    """For those that all correlators have in common: their place among these, and their key."""
    with STORE_LOCK:
        common = ledger_of(primaries[0].cov).common if len(primaries) else {}
        keys = dict(zip(common.values(), common, strict=True))
    rows = [(i, keys[x]) for i, x in enumerate(primary_indices(primaries).tolist()) if x in keys]
    return np.array(rows, dtype=np.int64).reshape(-1, 2)


def remade(covariance: sparse.csr_array, common: Integers, known: GVars | None = None) -> GVars:
    """New ones, but for those that are common, and those that are not None in `known`."""
    primaries = np.full(covariance.shape[0], None) if known is None else known.copy()
    if len(common):
        # What all correlators have in common stays so, in whichever files their results were.
        like = gv.gvar(0, 0)
        indices = np.array(common_indices(common[:, 1].tolist(), like), dtype=np.intp)
        primaries[common[:, 0]] = primaries_at(indices, like)
    is_new = np.array([x is None for x in primaries], dtype=bool)
    block = csgraph.connected_components(covariance, directed=False)[1]
    sizes = np.bincount(block)
    if (alone := (sizes[block] == 1) & is_new).any():
        with STORE_LOCK:
            primaries[alone] = gv.gvar(np.zeros(alone.sum()), np.sqrt(covariance.diagonal()[alone]))
    for label in np.unique(block[is_new & ~alone]):
        new, old = (np.flatnonzero((block == label) & x) for x in (is_new, ~is_new))
        own, cross = (covariance[x][:, new].toarray() for x in (new, old))
        primaries[new] = correlated_gvars(np.zeros(len(new)), own, primaries[old], cross)
    return primaries
