"""A Euclidean correlator, as GVars or as samples."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar, overload

import gvar as gv
import numpy as np

from .._support.errors import DataError, require_choice
from .._support.storable import Storable
from .._support.types import METHODS, STATISTICS, GVars, Integers, Method, Statistics
from ..spectra.basis import Basis
from . import checks
from .corr2 import corr2_arguments, two_point_models
from .folding import Window, checked_times
from .matsubara import Matsubara
from .measurement import Measurement
from .normalisation import split_normalisation
from .origin import Origin
from .samples import Sampling, warn_of_heavy_tails
from .series import Series, count_samples
from .sources import input_sources


class Corr2(Protocol):
    """A `corrfitter.Corr2`."""

    @property
    def datatag(self) -> Any: ...


# corrfitter has no annotations. Against plain types, its untyped models would match every overload.
_Model = TypeVar("_Model", bound=Corr2)
_Models = TypeVar("_Models", bound=Sequence[Any] | Mapping[Any, Any])


@dataclass(init=False, repr=False, eq=False)
class Correlator(Storable):
    """C(t) = integral dE w(E) [exp(-E t) + exp(-E (tp - t))] with w >= 0, and its errors.

    The keywords shared with `corrfitter.Corr2` mean what they mean there.

    Args:
        data: A 1-D array of GVars, or float samples [configuration, time]; folded or not.
        tp: The period: positive if periodic, negative if antiperiodic, None for plain exponentials.
        tdata: The time of each entry; 0, 1, 2, ... by default.
        tmin, tmax: The times to use, after folding. `tmin > 0` damps the smearing kernel.
        s: Factors of the normal and the (-1)^t tower. The normal one is reconstructed.
        svdcut: As in `gvar.svd`.
        datatag: The name of the data in error budgets.
        nconfig: The number of independent samples behind the covariance; `math.inf` if it is exact.
            By default it is counted, or for GVars estimated from the noise in their covariance.
        binsize: Average this many successive samples, against autocorrelation.
        sampling: "jackknife" or "bootstrap" if the samples are already resampled means.
        ainv: The inverse lattice spacing, a number or a GVar. All energies are then in its units.

    Attributes:
        times: The times in use.
        data: The folded GVars at those times.
    """

    data: GVars
    measurement: Measurement
    """The data as the fits see them."""
    all_times: Window
    """Also the times before tmin, for the diagnostics."""
    datatag: str
    ainv: Any
    binsize: int
    sampling: Sampling

    def __init__(
        self,
        data: Any,
        *,
        tp: int | None,
        tdata: Sequence[int] | None = None,
        tmin: int | None = None,
        tmax: int | None = None,
        s: float | tuple[float, float] = (1, 0),
        svdcut: float | None = None,
        datatag: Hashable = "data",
        nconfig: float | None = None,
        binsize: int = 1,
        sampling: Sampling = "configurations",
        ainv: Any = None,
    ) -> None:
        self.datatag, self.ainv = str(datatag), ainv
        self.binsize, self.sampling = binsize, sampling
        tp, tmin, tmax = (
            None if value is None else checks.whole_number(name, value)
            for name, value in (("tp", tp), ("tmin", tmin), ("tmax", tmax))
        )
        signs, nconfig = _tower_signs(s), checks.checked_nconfig(nconfig)
        array = checks.correlator_array(data)
        given = checked_times(tdata, array.shape[-1], tp)
        series, towers = Series(array, given, tp, sampling, binsize), 2 if signs[1] else 1
        times, values, fluctuations = series.folded(tmin, tmax, towers)
        if fluctuations is not None:
            nconfig = count_samples(fluctuations, sampling, nconfig, svdcut)
        basis = Basis.in_time(times, tp, signs, 1 / _central_ainv(ainv))
        self.data = values
        self.measurement = Measurement.checked(
            values, input_sources(self.datatag, values, ainv), basis, nconfig, svdcut, fluctuations
        )
        self.all_times = series.from_earliest_time(int(times[0]), tmax, towers)

    @overload
    @classmethod
    def from_model(cls, data: Mapping[Any, Any], model: _Model, **options: Any) -> "Correlator": ...
    @overload
    @classmethod
    def from_model(
        cls, data: Mapping[Any, Any], model: _Models, **options: Any
    ) -> dict[Hashable, "Correlator"]: ...
    @classmethod
    def from_model(cls, data: Mapping[Any, Any], model: Any, **options: Any) -> Any:
        """The data that a `corrfitter.Corr2` fits, from GVars, a dataset of samples or `pdata`.

        A list or dictionary of models gives a dictionary of correlators. A list may be that of a
        chained fit; its three-point models and fit options have no entry. `options` go to the
        constructor, and override the model's settings.
        """
        if isinstance(model, Mapping):
            return {key: cls.from_model(data, each, **options) for key, each in model.items()}
        if isinstance(model, list | tuple):
            return cls.from_model(data, two_point_models(model), **options)
        values, arguments = corr2_arguments(data, model, options)
        return cls(values, **arguments)

    @classmethod
    def restored(
        cls,
        *,
        datatag: str,
        times: Integers,
        values: GVars,
        sources: dict[str, GVars],
        tp: int | None,
        s: tuple[float, float],
        ainv: Any,
        binsize: int,
        sampling: Sampling,
        all_times: Window,
        units: dict[str, GVars],
        **measured: Any,
    ) -> "Correlator":
        """From stored parts, which were checked when they were first given."""
        corr = object.__new__(cls)
        corr.datatag, corr.ainv, corr.binsize, corr.sampling = datatag, ainv, binsize, sampling
        basis = Basis.in_time(times, tp, s, 1 / _central_ainv(ainv))
        plain, factor = split_normalisation(values)
        corr.measurement = Measurement(plain, factor, Origin.of(plain), sources, basis, **measured)
        corr.measurement.origin.adopt(units)
        corr.data, corr.all_times = values, all_times
        return corr

    def warn_of_heavy_tails(self) -> None:
        if (rows := self.measurement.fluctuations) is not None:
            warn_of_heavy_tails(rows, self.times, is_resampled=self.sampling == "bootstrap")

    def with_values(self, values: GVars) -> "Correlator":
        """A copy with other GVars, of the same mean and, but for a factor, covariance."""
        corr = copy(self)
        vars(corr).pop("_fourier", None)
        corr.data, sources = values, input_sources(self.datatag, values, self.ainv)
        plain, factor = split_normalisation(values)
        corr.measurement = replace(
            self.measurement, values=plain, normalisation=factor, sources=sources
        )
        return corr

    @property
    def times(self) -> Integers:
        return self.measurement.basis.times

    @property
    def tp(self) -> int | None:
        return self.measurement.basis.tp

    @property
    def tmin(self) -> int:
        return int(self.times[0])

    @property
    def tmax(self) -> int:
        return int(self.times[-1])

    @property
    def s(self) -> tuple[float, float]:
        return self.measurement.basis.s

    def fourier(
        self,
        statistics: Statistics,
        *,
        method: Method = "spectral",
        refinement: int = 25,
        nboot: int = 500,
        seed: int = 0,
    ) -> Matsubara:
        """Im G(iw) for "fermion" or G(iw) for "boson", at the Matsubara frequencies.

        G is the Green function of the density (1 +- exp(-tp E)) w(E) exp(-E tmin). The "spectral"
        method projects `nboot` samples on positive spectra; "spline" is the paper's recipe, summed
        on `refinement` points in each time slice. The errors of both include what the lattice
        spacing leaves undetermined.
        """
        from ..reconstruction.fourier import fourier_coefficients  # a later step, which imports us

        require_choice("statistics", statistics, STATISTICS)
        require_choice("method", method, METHODS)
        key = (method, refinement, nboot, seed)
        if key not in self._fourier:
            self._fourier[key] = fourier_coefficients(self.measurement, self.ainv, *key)
            self.warn_of_heavy_tails()
        return self._fourier[key][statistics]

    @cached_property
    def _fourier(self) -> dict[Hashable, dict[Statistics, Matsubara]]:
        """Both statistics are made together and kept, so that they share their sources of error."""
        return {}

    def __repr__(self) -> str:
        return (
            f"Correlator({self.datatag!r}, tp={self.tp}, tmin={self.tmin}, tmax={self.tmax}, "
            f"s=({self.s[0]:g}, {self.s[1]:g}))"
        )


def _tower_signs(s: Any) -> tuple[float, float]:
    signs = np.atleast_1d(s)
    if signs.shape not in ((1,), (2,)) or signs.dtype.kind not in "iuf" or not signs[0]:
        raise DataError(f"s must be like (1, 0) or (1, -1), with a normal tower, not {s!r}.")
    checks.require_finite(signs, ["s[0]", "s[1]"], "The signs")
    return float(signs[0]), float(signs[1]) if len(signs) == 2 else 0.0


def _central_ainv(ainv: Any) -> float:
    if ainv is None:
        return 1.0
    if not isinstance(ainv, gv.GVar | int | float | np.number) or not (
        0 < gv.mean(ainv) < np.inf and np.isfinite(gv.sdev(ainv))
    ):
        raise DataError(f"ainv must be a positive number or GVar, not {ainv!r}.")
    return float(gv.mean(ainv))
