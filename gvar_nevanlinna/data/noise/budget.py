"""The lines of an error budget. gvar merges correlated inputs, so no two lines may share any."""

from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from ..._support.gvars import jacobian_of
from ..._support.types import GVars
from .common_factor import split_normalisation


def merge_sources(*parts: dict[str, GVars]) -> dict[str, GVars]:
    """One dictionary in which equal tags are pooled."""
    merged: dict[str, GVars] = {}
    for part in parts:
        for tag, gvars in part.items():
            merged[tag] = np.concatenate([merged[tag], gvars]) if tag in merged else gvars
    return merged


def input_sources(
    tag: str, values: GVars, ainv: Any = None, offset: Any = None
) -> dict[str, GVars]:
    """The data, any error of the scale or an offset, and any factor that multiplies the data."""
    if isinstance(offset, gv.GVar) and offset.sdev:
        others = input_sources(tag, values, ainv)
        return merge_sources(others, further_sources("offset", np.array([offset]), others))
    plain, factor = split_normalisation(values)
    if factor is None and not isinstance(ainv, gv.GVar):
        return {tag: values}
    (jacobian, own), scale = jacobian_of(plain), jacobian_of([ainv])[1]
    if len(scale):
        covariance, is_apart = gv.evalcov(own), _is_apart(own, scale)
        # As partialvar, which takes longer with every primary GVar that the process has made.
        slopes = jacobian.toarray() * covariance[is_apart].any(axis=0)
        variances = np.sum(slopes @ covariance * slopes, axis=1)
        # A scale that was fitted to these data must not swallow their line.
        if np.median(variances / gv.var(plain)) > 0.5:
            own = own[is_apart]
        scale = _apart(scale, own)
    lines = {"ainv": scale, "normalisation": _apart(jacobian_of([factor])[1], np.r_[own, scale])}
    return merge_sources({tag: own}, {name: x for name, x in lines.items() if len(x)})


def further_sources(tag: str, values: GVars, others: dict[str, GVars]) -> dict[str, GVars]:
    """The line of constraints or a threshold. What they share with the data stays in its line."""
    own = jacobian_of(values)[1]
    apart = _apart(own, jacobian_of(np.hstack(list(others.values())))[1])
    if len(apart) == len(own):
        return {tag: values}
    return {tag: apart} if len(apart) else {}


def _apart(primaries: GVars, others: GVars) -> GVars:
    """The primaries that are uncorrelated with all the others."""
    return primaries[_is_apart(primaries, others)] if len(primaries) else primaries


def _is_apart(primaries: GVars, others: GVars) -> NDArray[np.bool_]:
    cross = gv.evalcov(np.r_[primaries, others])[: len(primaries), len(primaries) :]
    return ~cross.any(axis=1)
