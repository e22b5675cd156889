"""Frequency-space data with errors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import DataError, require_choice
from .._support.storable import Storable
from .._support.types import STATISTICS, Floats, GVars, Integers, Statistics
from ..problem.factors import Factors
from . import checks
from .chains.chain import Sampling
from .noise.budget import input_sources
from .noise.common_factor import split_normalisation
from .noise.unit_gvars import UnitGVars
from .observed import Observed, gvars_or_samples
from .repeats import averaging_repeats


@dataclass(init=False, repr=False, eq=False)
class Matsubara(Storable):
    """Values of G on the imaginary axis, with errors.

    G(iw) = integral dE w(E) (1 +- exp(-beta E)) 2 x / (E^2 + w^2), with x = i w for fermions and
    x = E for bosons. The bosonic one is the Kallen-Lehmann form of a propagator at the momentum w.

    Args:
        frequencies: The w >= 0 of G(iw). Only bosons have a zero mode. Repeats are averaged.
        values: Im G(iw) for "fermion", G(iw) for "boson". Both are positive. They are GVars,
            or float samples [configuration, frequency].
        statistics: "fermion" or "boson".
        beta: The inverse temperature in the factors 1 +- exp(-beta E) between the density and
            w(E). With None they are 1, and the limit of `extrapolate` is the density itself.
        ainv: The inverse lattice spacing. The data and beta are then in lattice units, and all
            energies of results in its units.
        svdcut, datatag, nconfig, signed, binsize, ensemble, weights, replicas, sampling: As for
            `Correlator`.
        whole_axis: For fermions: G(z) = integral dE A(E) / (E - z) over all real energies, and
            results are of A. `values` are then the pair (Re G, Im G).

    Attributes:
        values: On the whole axis, the imaginary parts.
        real: On the whole axis, the real parts; otherwise None.
    """

    frequencies: Floats
    values: GVars
    statistics: Statistics
    sources: dict[str, GVars]
    kernel: Factors
    svdcut: float | None
    nconfig: float | None
    notes: tuple[str, ...] = ()
    """How a file was read."""
    real: GVars | None = None
    signed: bool | float = False
    ainv: Any = None
    sampled: Observed | None = None
    """If the values came as samples."""

    def __init__(
        self,
        frequencies: ArrayLike,
        values: Any,
        statistics: Statistics,
        *,
        beta: float | None = None,
        svdcut: float | None = None,
        datatag: Hashable = "data",
        nconfig: float | None = None,
        signed: bool | float = False,
        whole_axis: bool = False,
        ainv: Any = None,
        binsize: int | None = None,
        ensemble: str | None = None,
        weights: ArrayLike | None = None,
        replicas: Sequence[int] | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        require_choice("statistics", statistics, STATISTICS)
        given = checks.float_vector("frequencies", frequencies)
        if given.min() < 0 or (statistics == "fermion" and given.min() == 0):
            raise DataError("Give positive frequencies only; bosons may include the zero mode.")
        if beta is not None and not 0 < beta < np.inf:
            raise DataError(f"beta must be positive, or None for zero temperature, not {beta!r}.")
        checks.central_ainv(ainv)
        self.ainv = ainv
        parts = _joined_parts(values, statistics, len(given), whole_axis)
        array, chain = gvars_or_samples(parts, sampling, binsize, weights, replicas, ensemble)
        labels = [f"w={w:g}" for w in given] * (2 if whole_axis else 1)
        if array.shape[-1] != len(labels):
            raise DataError(
                f"`values` must be {len(given)} real GVars, or samples of as many, but has "
                f"shape {np.shape(values)}."
            )
        checks.require_data(array, labels)
        self.frequencies, matrix = averaging_repeats(given, array, chain)
        if len(self.frequencies) < 3:
            raise DataError("Give at least 3 different frequencies.")
        observed = Observed.of(array, labels, chain, matrix)
        self.values, *real = np.split(observed.values, len(labels) // len(given))
        self.real, self.sampled = real[0] if real else None, observed if array.ndim == 2 else None
        self.statistics, self.signed = statistics, checks.signed_factor(signed) or False
        self.sources = input_sources(str(datatag), observed.values, ainv)
        self.kernel = Factors(0.0, beta and float(beta), 0.0, 0.0 if whole_axis else None)
        self.svdcut, self.nconfig = svdcut, observed.count(nconfig, svdcut)

    @classmethod
    def derived(cls, **attributes: Any) -> "Matsubara":
        """Make one from attributes that are already checked."""
        data = object.__new__(cls)
        vars(data).update(attributes)
        return data

    @property
    def whole_axis(self) -> bool:
        return self.real is not None

    @property
    def all_values(self) -> GVars:
        return self.values if self.real is None else np.r_[self.values, self.real]

    @property
    def order(self) -> Integers:
        """The order in which a fit takes `all_values`."""
        order = np.argsort(self.frequencies)
        return order if self.real is None else np.r_[order, order + len(order)]

    @property
    def units(self) -> UnitGVars:
        """The unit GVars that all results from these data share, alone or in a pair."""
        return UnitGVars.of(split_normalisation(self.all_values[self.order])[0])

    def __repr__(self) -> str:
        kinds = ", whole_axis=True" * self.whole_axis + f", signed={self.signed:g}" * bool(
            self.signed
        )
        return f"Matsubara({self.statistics}, {len(self.frequencies)} frequencies{kinds})"

    def __str__(self) -> str:
        name = "Im G(iw)" if self.statistics == "fermion" else "G(iw)"
        rows = [f"{w:10.5f}  {x}" for w, x in zip(self.frequencies, self.values, strict=True)]
        if self.real is not None:
            name = f"{name}, Re G(iw)"
            rows = [f"{x}  {y}" for x, y in zip(rows, self.real, strict=True)]
        damped = f", of the density damped by exp(-{self.kernel.damping:g} E)"
        title = f"{self.statistics} coefficients{damped if self.kernel.damping else ''}"
        return "\n".join([title, *self.notes, f"{'w':>10}  {name}", *rows])


def _joined_parts(values: Any, statistics: Statistics, count: int, whole_axis: bool) -> Any:
    """The values as one array. On the whole axis the imaginary parts come before the real ones."""
    if not whole_axis:
        if np.ndim(values) == 2 and 2 in np.shape(values):
            raise DataError("Real and imaginary parts of a fermion's G need whole_axis=True.")
        return values
    if statistics != "fermion":
        raise DataError("whole_axis is for fermions. Leave it out for bosons.")
    array = np.asarray(values)
    if array.dtype.kind == "c":
        array = np.array([array.real, array.imag])
    if array.shape == (count, 2):
        array = array.T
    if array.ndim not in (2, 3) or (len(array), array.shape[-1]) != (2, count):
        raise DataError(
            f"On the whole axis, values must be the pair (Re G, Im G), each of {count} GVars or "
            f"samples of them, but they have the shape {array.shape}. GVars cannot be complex."
        )
    return np.concatenate(array[::-1], axis=-1)
