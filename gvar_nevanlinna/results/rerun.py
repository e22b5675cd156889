"""The entry "rerun" of a result's settings: what they assume beyond plain numbers.

It is a keyword of its own, so that `constraints=` can still be given beside the settings.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.errors import warn
from ..data.inputs import input_of


class _NotGiven(tuple[Any, ...]):
    """No constraints, unless a rerun brings some."""


NOT_GIVEN = _NotGiven()


def with_rerun(result: Any) -> dict[str, Any]:
    """Its settings, with that entry if it has constraints, or limits with an error."""
    settings = {name: x for name, x in result.settings.items() if name != "rerun"}
    if not (result.constraints or result.limits):
        return settings
    limits = {name: (settings[name], x) for name, x in (result.limits or {}).items()}
    mean = input_of(result.data).measurement.mean
    return {**settings, "rerun": {"data": mean, "constraints": result.constraints, **limits}}


def restored(rerun: Any, corr: Any, constraints: Any, emin: Any, emax: Any) -> tuple[Any, ...]:
    """The constraints and limits of a call. What the caller has changed stays so."""
    if rerun is None:
        return constraints, emin, emax
    if isinstance(corr, Mapping) or not _are_equal(input_of(corr).measurement.mean, rerun["data"]):
        if constraints is NOT_GIVEN and rerun["constraints"]:
            warn(
                "These settings are of other data, so their constraints are left out. Give "
                "constraints=result.constraints to keep them, or constraints=[] to confirm."
            )
        return constraints, emin, emax
    limits = [
        rerun[name][1] if name in rerun and isinstance(x, float) and x == rerun[name][0] else x
        for name, x in (("emin", emin), ("emax", emax))
    ]
    return rerun["constraints"] if constraints is NOT_GIVEN else constraints, *limits


def _are_equal(first: Any, second: Any) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)
