"""All that defines a correlator or a matrix of them, once it is checked and folded."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._support.errors import DataError
from .._support.gvars import sparse_combination
from .._support.types import Floats, GVars
from ..problem.green_rows import Averaging
from ..problem.problem import Basis
from . import checks
from .chains.chain import Chain, Sampling
from .measurement import Measurement, inferred_nconfig
from .noise.budget import input_sources
from .noise.common_factor import split_normalisation
from .noise.unit_gvars import UnitGVars
from .times.folding import Window, as_times, checked_times
from .times.series import Series, count_samples


@dataclass(frozen=True)
class CheckedData:
    datatag: str
    basis: Basis
    values: GVars
    """Shape [time x pair]."""
    fluctuations: Floats | None
    sources: dict[str, GVars]
    nconfig: float
    nconfig_inferred: bool
    svdcut: float | None
    ainv: Any
    binsize: int
    sampling: Sampling
    all_times: Window | None = None
    """Also the times before tmin, for the diagnostics."""
    is_reversed: bool = False
    """Whether its forward tower ran backward in the data as they were given."""
    notes: tuple[str, ...] = ()
    """How the samples were treated."""
    ensemble: str | None = None
    tails: Floats | None = None
    """What stands in for the fluctuations in the test of heavy tails."""
    offset: Any = None

    @classmethod
    def checked(
        cls,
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
    ) -> "CheckedData":
        """From float samples [configuration, time, pair], or GVars [time, pair]."""
        tp, tmin, tmax = map(checks.time_value, ("tp", "tmin", "tmax"), (tp, tmin, tmax))
        signs, nconfig = _tower_signs(s), checks.checked_nconfig(nconfig)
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
        folded = series.folded(tmin, tmax)
        folding, values = folded.folding, folded.values
        plain, times = split_normalisation(values)[0], folding.times
        checks.require_covariance(gv.evalcov(plain))
        nconfig = count_samples(folded, chain, nconfig, svdcut)
        is_plain = array.shape[-1] == 1 and len(given) <= 2048 and folding.averaging is None
        return cls(
            datatag=str(datatag),
            basis=Basis.in_time(times, tp, signs, spacing, backward, folding.averaging, **kinds),
            values=values,
            fluctuations=folded.fluctuations,
            sources=input_sources(str(datatag), values, ainv, offset),
            nconfig=nconfig or inferred_nconfig(plain, svdcut, array.shape[-1]),
            nconfig_inferred=nconfig is None,
            svdcut=svdcut,
            ainv=ainv,
            binsize=chain.binsize or 1,
            sampling=chain.sampling,
            notes=folded.notes,
            ensemble=chain.ensemble if isinstance(chain.ensemble, str) else None,
            tails=folded.tails,
            offset=offset,
            all_times=series.from_earliest_time(times[0], times[-1]) if is_plain else None,
        )

    def measurement(self, origin: UnitGVars | None = None) -> Measurement:
        plain, factor = split_normalisation(self.values)
        return Measurement(
            plain,
            factor,
            origin or UnitGVars.of(plain),
            self.sources,
            replace(self.basis, ground=_ground(self.basis, plain)),
            self.nconfig,
            self.svdcut,
            self.fluctuations,
            self.nconfig_inferred,
            self.notes,
        )

    def with_values(self, values: GVars, notes: tuple[str, ...]) -> "CheckedData":
        """With other GVars, of the same mean and, but for a factor, covariance."""
        sources = input_sources(self.datatag, values, self.ainv, self.offset)
        return replace(self, values=values, sources=sources, notes=self.notes + notes)

    def mixed(self, matrix: Any, basis: Basis) -> "CheckedData":
        """Linear combinations of the data, which `basis` describes."""
        matrix = sparse.csr_array(matrix)
        values = sparse_combination(matrix @ gv.mean(self.values), matrix, self.values)
        rows, tails = (
            x if x is None else (matrix @ x.T).T for x in (self.fluctuations, self.tails)
        )
        return replace(
            self, basis=basis, values=values, fluctuations=rows, tails=tails, all_times=None
        )

    def reversed(self) -> "CheckedData":
        basis, count = self.basis, len(self.basis.times)
        if not basis.backward or basis.tp is None:
            raise DataError("Only a correlator with `backward` has a second tower to turn forward.")
        averaging = basis.averaging
        if averaging is not None:
            starts = np.cumsum(np.r_[0, averaging.sizes[:0:-1]])
            averaging = Averaging(np.maximum(basis.tp - averaging.times[::-1], 0), starts)
        times = as_times(np.maximum(basis.tp - basis.last_times[::-1], 0))
        sign = -1 if basis.whole_axis else 1  # the whole axis is mirrored
        turned = Basis.in_time(
            *(times, basis.tp, basis.s, basis.spacing, basis.backward, averaging),
            offset=sign * basis.reported_offset + 0.0,
            whole_axis=basis.whole_axis,
            signed=basis.signed,
        )
        flip = sparse.kron(np.eye(count)[::-1], sparse.identity(len(self.values) // count))
        return replace(
            self.mixed(basis.backward * flip, turned),
            is_reversed=not self.is_reversed,
            offset=None if self.offset is None else sign * self.offset,
        )


def _ground(basis: Basis, values: GVars) -> float:
    """From the first time and a middle one, at which an oscillating tower has the same sign."""
    if basis.tp is not None:
        return 0.0
    later = min(2 * max(1, len(basis.times) // 4), len(basis.times) - 1)
    ends = values[[0, later * basis.pairs]]
    first, second = np.log(np.hypot(gv.mean(ends), gv.sdev(ends)))
    elapsed = (basis.times[later] - basis.times[0]) * basis.spacing
    return basis.offset + float((first - second) / elapsed)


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


def central_offset(offset: Any) -> float:
    if offset is None:
        return 0.0
    is_number = isinstance(offset, gv.GVar | int | float | np.integer | np.floating)
    if isinstance(offset, bool) or not (
        is_number and np.isfinite(gv.mean(offset) + gv.sdev(offset))
    ):
        raise DataError(f"offset must be one energy, a number or a GVar, not {offset!r}.")
    return float(gv.mean(offset))


def central_ainv(ainv: Any) -> float:
    if ainv is None:
        return 1.0
    if not isinstance(ainv, gv.GVar | int | float | np.number) or not (
        0 < gv.mean(ainv) < np.inf and np.isfinite(gv.sdev(ainv))
    ):
        raise DataError(f"ainv must be a positive number or GVar, not {ainv!r}.")
    return float(gv.mean(ainv))
