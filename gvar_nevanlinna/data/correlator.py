"""A Euclidean correlator, as GVars or as samples."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, TypeVar, overload

from numpy.typing import ArrayLike

from .._support.errors import require_choice, warn
from .._support.storable import Storable
from .._support.types import METHODS, STATISTICS, GVars, Method, Statistics, Times
from . import checks
from .adapters.corrfitter import corr2_arguments, two_point_models
from .adapters.pyerrors import unpacked
from .chains.chain import Chain, Sampling
from .chains.labels import labels_of
from .channel import Channel
from .checked_data import CheckedData
from .input import Input
from .matsubara import Matsubara
from .times.checked_correlator import checked_correlator, reversed_in_time
from .times.time_slices import TimeSlices


class Corr2(Protocol):
    """A `corrfitter.Corr2`."""

    @property
    def datatag(self) -> Any: ...


# corrfitter has no annotations. Against plain types, its untyped models would match every overload.
_Model = TypeVar("_Model", bound=Corr2)
_Models = TypeVar("_Models", bound=Sequence[Any] | Mapping[Any, Any])


class Correlator(Input, Storable):
    """C(t) = integral dE w(E) [exp(-E t) + exp(-E (tp - t))] with w >= 0, and its errors.

    The keywords shared with `corrfitter.Corr2` mean what they mean there.

    Args:
        data: A 1-D array of GVars, float samples [configuration, time], or a pyerrors `Corr` or
            list of `Obs`; folded or not.
        tp: The period: positive if periodic, negative if antiperiodic, None for plain exponentials.
        tdata: The time of each entry; 0, 1, 2, ... by default. Times and the period may be any real
            numbers, and energies are in their inverse units.
        tmin, tmax: The times to use, after folding. `tmin > 0` damps the smearing kernel.
        s: Factors of the normal and the (-1)^t tower. The normal one is reconstructed.
        backward: +1 or -1 for a backward tower v(E) of its own, as a baryon has:
            C(t) = integral dE [w exp(-E t) + backward v exp(-E (tp - t))]. The data are not
            folded, and tmax is tp - tmin by default. `reversed()` gives v.
        svdcut: As in `gvar.svd`.
        datatag: The name of the data in error budgets.
        nconfig: The number of independent samples behind the covariance; `math.inf` if it is exact.
            By default it is counted, or for GVars estimated from the noise in their covariance.
        binsize: Average this many successive samples, and take the bins as independent. By default
            the autocorrelation is measured, and allowed for.
        ensemble: A name. Samples with the same one have the same configurations, row by row, and
            their GVars are correlated as they are.
        weights: A reweighting factor w for each row. The data are then <w C> / <w>.
        replicas: The lengths of the independent chains that the rows are made of.
        sampling: "jackknife" or "bootstrap" if the samples are already resampled means. By
            default they are "configurations", unless `read` saw otherwise.
        ainv: The inverse lattice spacing, a number or a GVar. All energies are then in its units.
        signed: True if w may have either sign. The integral of |w| exp(-E tmin) is then assumed to
            be at most a factor times the least that fits the data; a number is that factor. By
            default w is positive, with a warning if `read` saw that source and sink differ.
        whole_axis: With `backward`: results are of one density A on the whole real axis, without a
            mirror image. A(E) = (1 + exp(-tp E)) w(E) for E > 0, and A(-E) is the same of v.
        offset: The exponents hold E - offset, as in NRQCD; a number or a GVar.

    Attributes:
        times: The times in use.
        data: The folded GVars at those times.
    """

    checked: CheckedData[TimeSlices]

    def __init__(
        self,
        data: Any,
        *,
        tp: float | None,
        tdata: Sequence[float] | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        s: float | tuple[float, float] = (1, 0),
        backward: int | None = None,
        svdcut: float | None = None,
        datatag: Hashable = "data",
        nconfig: float | None = None,
        binsize: int | None = None,
        ensemble: str | None = None,
        weights: ArrayLike | None = None,
        replicas: Sequence[int] | None = None,
        sampling: Sampling | None = None,
        ainv: Any = None,
        signed: bool | float | None = None,
        whole_axis: bool = False,
        offset: Any = None,
    ) -> None:
        data, tdata = unpacked(data, tdata)
        array = checks.correlator_array(data)
        count = len(array) if array.ndim == 2 else None
        chain = Chain.checked(
            count, labels_of(data), sampling, binsize, weights, replicas, ensemble
        )
        if signed is None and (unlike := labels_of(data).unlike_ends):
            warn(
                f"The source and sink of {str(datatag)!r} seem to differ: {unlike}. Give "
                "signed=True (--signed); or signed=False (--no-signed), if you know the weight to "
                "be positive."
            )
        self.checked = checked_correlator(
            array[..., None],
            tp=tp,
            tdata=tdata,
            tmin=tmin,
            tmax=tmax,
            s=s,
            backward=backward,
            svdcut=svdcut,
            datatag=datatag,
            nconfig=nconfig,
            chain=chain,
            ainv=ainv,
            offset=offset,
            whole_axis=whole_axis,
            signed=signed,
        )
        self.measurement = self.checked.measurement()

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
        constructor, and override the model's settings. A model whose source and sink differ gives
        `signed=True`.
        """
        if isinstance(model, Mapping):
            return {key: cls.from_model(data, each, **options) for key, each in model.items()}
        if isinstance(model, list | tuple):
            return cls.from_model(data, two_point_models(model), **options)
        values, arguments = corr2_arguments(data, model, options)
        return cls(values, **arguments)

    def reversed(self) -> "Correlator":
        """For a correlator with `backward`: the one whose forward tower is this one's backward."""
        return self._reversed

    @cached_property
    def _reversed(self) -> "Correlator":
        other = Correlator.of(reversed_in_time(self.checked))
        vars(other)["_reversed"] = self
        return other

    @cached_property
    def channel(self) -> Channel:
        if not self.checked.is_reversed:
            return super().channel
        forward = self.reversed().channel
        tower = forward.measurement.model.backward_tower
        return replace(forward, weight=replace(forward.weight, tower=tower), offset=self.offset)

    @property
    def data(self) -> GVars:
        return self.checked.values

    @property
    def times(self) -> Times:
        return self.checked.model.times

    @property
    def tp(self) -> Any:
        return self.checked.model.tp

    @property
    def tmin(self) -> Any:
        return self.times[0].item()

    @property
    def tmax(self) -> Any:
        return self.checked.model.members[-1].item()

    @property
    def s(self) -> tuple[float, float]:
        return self.checked.model.s

    @property
    def backward(self) -> int | None:
        return self.checked.model.backward or None

    @property
    def datatag(self) -> str:
        return self.checked.datatag

    @property
    def ainv(self) -> Any:
        return self.checked.ainv

    @property
    def offset(self) -> Any:
        return self.checked.offset

    @property
    def signed(self) -> bool | float:
        """False, or the factor."""
        return self.checked.model.signed or False

    @property
    def whole_axis(self) -> bool:
        return self.checked.model.whole_axis

    @property
    def binsize(self) -> int:
        return self.checked.binsize

    @property
    def sampling(self) -> Sampling:
        return self.checked.sampling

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
        method applies its kernel to the Gaussian spectrum; "spline" is the paper's recipe, summed
        on `refinement` points in each time slice. The errors of both include what the lattice
        spacing leaves undetermined. Neither resamples, so `nboot` and `seed` have no effect. On the
        whole axis they are the real and imaginary parts of G(offset + iw).
        """
        from ..results.fourier import fourier_coefficients  # few scripts need its imports

        require_choice("statistics", statistics, STATISTICS)
        require_choice("method", method, METHODS)
        checks.require_draws(nboot, seed)
        return fourier_coefficients(self, statistics, method, refinement)

    def __repr__(self) -> str:
        further = {
            f"backward={self.backward or 0:+d}": self.backward,
            "whole_axis=True": self.whole_axis,
            f"signed={self.signed:g}": self.signed,
            f"offset={self.offset}": self.offset is not None,
        }
        return (
            f"Correlator({self.datatag!r}, tp={self.tp}, tmin={self.tmin}, tmax={self.tmax}, "
            f"s=({self.s[0]:g}, {self.s[1]:g})"
            f"{''.join(f', {text}' for text, is_given in further.items() if is_given)})"
        )
