"""From the arguments of a correlator or of a matrix to their checked data."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._support.errors import DataError
from .. import checks
from ..chains.chain import Chain
from ..checked_data import CheckedData
from ..checks import central_ainv, central_offset
from .averaging import Averaging
from .folding import as_times, checked_times
from .series import Series
from .time_slices import TimeSlices


def checked_correlator(
    array: NDArray[Any],
    *,
    tp: float | None,
    tdata: Sequence[float] | None,
    tmin: float | None,
    tmax: float | None,
    s: Any,
    backward: int | None,
    svdcut: float | None,
    datatag: Hashable,
    nconfig: float | None,
    chain: Chain,
    ainv: Any,
    offset: Any,
    whole_axis: bool,
    signed: Any = False,
) -> CheckedData[TimeSlices]:
    """Check and fold float samples [configuration, time, pair], or GVars [time, pair]."""
    tp, tmin, tmax = map(checks.time_value, ("tp", "tmin", "tmax"), (tp, tmin, tmax))
    signs = _tower_signs(s)
    backward, spacing = _backward_sign(backward, tp), 1 / central_ainv(ainv)
    checks.require_svdcut(svdcut)
    if whole_axis and not backward:
        raise DataError(
            "whole_axis puts a backward tower at negative energies. Give backward=1 for a "
            "fermion's G(tau), or backward=-1 for a baryon, with the time extent as tp."
        )
    kinds: dict[str, Any] = {"offset": central_offset(offset), "whole_axis": bool(whole_axis)}
    kinds["signed"] = checks.signed_factor(signed)
    given = checked_times(tdata, array.shape[-2], tp)
    series = Series(array, given, tp, bool(signs[1]), backward, chain)
    folding, observed = series.folded(tmin, tmax)
    times, count = folding.times, observed.count(nconfig, svdcut)
    model = TimeSlices(times, tp, signs, spacing, backward, folding.averaging, **kinds)
    checked = observed.checked(model, str(datatag), count, svdcut, ainv=ainv, offset=offset)
    if array.shape[-1] > 1 or len(given) > 2048 or folding.averaging is not None:
        return checked
    return replace(checked, all_times=series.from_earliest_time(times[0], times[-1]))


def reversed_in_time(checked: CheckedData[TimeSlices]) -> CheckedData[TimeSlices]:
    model, averaging = checked.model, checked.model.averaging
    if not model.backward or model.tp is None:
        raise DataError("Only a correlator with `backward` has a second tower to turn forward.")
    if averaging is not None:
        starts = np.cumsum(np.r_[0, averaging.sizes[:0:-1]])
        averaging = Averaging(np.maximum(model.tp - averaging.times[::-1], 0), starts)
    times = as_times(np.maximum(model.tp - model.last_times[::-1], 0))
    sign = -1 if model.whole_axis else 1  # the whole axis is mirrored
    turned = replace(model, times=times, averaging=averaging, offset=sign * model.offset + 0.0)
    flip = sparse.kron(np.eye(len(times))[::-1], sparse.identity(len(checked.values) // len(times)))
    return replace(
        checked.mixed(model.backward * flip, turned),
        is_reversed=not checked.is_reversed,
        offset=None if checked.offset is None else sign * checked.offset,
    )


def _tower_signs(s: Any) -> tuple[float, float]:
    signs = np.atleast_1d(s)
    if signs.shape not in ((1,), (2,)) or signs.dtype.kind not in "iuf" or not signs[0]:
        raise DataError(f"s must be like (1, 0) or (1, -1), with a normal tower, not {s!r}.")
    checks.require_finite(signs, ["s[0]", "s[1]"], "The signs")
    return float(signs[0]), float(signs[1]) if len(signs) == 2 else 0.0


def _backward_sign(backward: Any, tp: float | None) -> int:
    if backward is None:
        return 0
    if (
        isinstance(backward, bool)
        or not isinstance(backward, int | float | np.number)
        or abs(backward) != 1
    ):
        raise DataError(f"backward must be +1, -1 or None, not {backward!r}.")
    if tp is None or tp <= 0:
        raise DataError(
            f"A backward tower needs the time extent as a positive tp, not {tp}. `backward` holds "
            "its sign."
        )
    return int(backward)
