"""Frequency-space data with errors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import DataError, require_choice
from .._support.recent import Recent, Same
from .._support.storable import Storable
from .._support.types import STATISTICS, Floats, GVars, Integers, Statistics
from ..problem.factors import Factors
from ..problem.green_rows import GreenRows
from . import checks
from .checked_data import CheckedData
from .frequencies import Frequencies
from .input import Input
from .measurement import inferred_nconfig
from .noise.budget import input_sources, merge_sources
from .noise.common_factor import split_normalisation
from .noise.unit_gvars import UnitGVars


@dataclass(init=False, repr=False, eq=False)
class Matsubara(Storable):
    """Values of G on the imaginary axis, as real GVars: an input of `reconstruct` and `bounds`.

    Args:
        frequencies: The w >= 0 of G(iw). Only bosons have a zero mode.
        values: Im G(iw) for "fermion", G(iw) for "boson". Both are positive.
        statistics: "fermion" or "boson".
        beta: The inverse temperature in the factors 1 +- exp(-beta E) between the density and
            w(E). With None they are 1, and the limit of `extrapolate` is the density itself.
        svdcut, datatag, nconfig, signed: As for `Correlator`.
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
    ) -> None:
        require_choice("statistics", statistics, STATISTICS)
        self.frequencies = checks.float_vector("frequencies", frequencies)
        labels = [f"w={w:g}" for w in self.frequencies]
        if whole_axis:
            real, values = _parts(values, statistics, len(labels))
            self.real = checks.gvar_vector("The real parts", real, labels)
        elif np.ndim(values) == 2 and 2 in np.shape(values):
            raise DataError("Real and imaginary parts of a fermion's G need whole_axis=True.")
        self.values = checks.gvar_vector("values", values, labels)
        self.signed = checks.signed_factor(signed) or False
        if self.frequencies.min() < 0 or (statistics == "fermion" and self.frequencies.min() == 0):
            raise DataError("Give positive frequencies only; bosons may include the zero mode.")
        if len(set(self.frequencies)) < max(3, len(self.frequencies)):
            raise DataError("Give at least 3 frequencies, each of them once.")
        if beta is not None and not 0 < beta < np.inf:
            raise DataError(f"beta must be positive, or None for zero temperature, not {beta!r}.")
        self.statistics, self.sources = statistics, input_sources(str(datatag), self.all_values)
        self.kernel = Factors(
            0.0, None if beta is None else float(beta), 0.0, 0.0 if whole_axis else None
        )
        self.svdcut, self.nconfig = svdcut, checks.checked_nconfig(nconfig)

    @classmethod
    def derived(
        cls,
        frequencies: Floats,
        values: GVars,
        statistics: Statistics,
        sources: dict[str, GVars],
        kernel: Factors,
        *,
        svdcut: float | None = None,
        nconfig: float | None = np.inf,
        real: GVars | None = None,
        signed: float = 0.0,
        notes: tuple[str, ...] = (),
    ) -> "Matsubara":
        """From checked parts. A correlator's coefficients already allow for a noisy covariance."""
        data = object.__new__(cls)
        data.frequencies, data.values, data.statistics = frequencies, values, statistics
        data.sources, data.kernel, data.svdcut, data.nconfig = sources, kernel, svdcut, nconfig
        data.real, data.signed, data.notes = real, signed or False, notes
        return data

    @property
    def whole_axis(self) -> bool:
        return self.real is not None

    @property
    def all_values(self) -> GVars:
        return self.values if self.real is None else np.r_[self.values, self.real]

    @property
    def order(self) -> Integers:
        """Of `all_values` in a fit."""
        order = np.argsort(self.frequencies)
        return order if self.real is None else np.r_[order, order + len(order)]

    @property
    def units(self) -> UnitGVars:
        """Those that all results from these data share, alone or in a pair."""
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
            name, rows = (
                f"{name}, Re G(iw)",
                [f"{x}  {y}" for x, y in zip(rows, self.real, strict=True)],
            )
        damped = f", of the density damped by exp(-{self.kernel.damping:g} E)"
        title = f"{self.statistics} coefficients{damped if self.kernel.damping else ''}"
        return "\n".join([title, *self.notes, f"{'w':>10}  {name}", *rows])


def _parts(values: Any, statistics: Statistics, count: int) -> tuple[Any, Any]:
    if statistics != "fermion":
        raise DataError("whole_axis is for fermions. Leave it out for bosons.")
    array = np.asarray(values, dtype=object)
    if array.shape not in ((2, count), (count, 2)):
        raise DataError(
            f"On the whole axis, values must be the pair (Re G, Im G), each of {count} GVars, but "
            f"they have the shape {array.shape}. GVars cannot be complex."
        )
    real, imag = array if len(array) == 2 else array.T
    return real, imag


class MatsubaraData(Input):
    """One `Matsubara`, or one of each statistics as data on the same w(E)."""

    def __init__(self, parts: Sequence[Matsubara]) -> None:
        first, self.parts = parts[0], tuple(parts)
        if len({part.statistics for part in parts}) < len(parts):
            raise DataError(
                "Give at most one Matsubara of each statistics; a dictionary takes many."
            )
        if len({(part.kernel, part.svdcut, part.signed) for part in parts}) > 1:
            raise DataError("Fermion and boson data in one fit need equal beta, svdcut and signed.")
        rows, values = [], []
        for part in parts:
            order = np.argsort(part.frequencies)
            z = part.kernel.zero + 1j * part.frequencies[order]
            for own, is_imaginary in (
                (part.values, part.statistics == "fermion"),
                (part.real, False),
            ):
                if own is not None:
                    rows.append((z, part.statistics, is_imaginary))
                    values.append(own[order])
        checks.require_svdcut(first.svdcut)
        plain = split_normalisation(joined := np.hstack(values))[0]
        checks.require_covariance(gv.evalcov(plain))
        nconfig = min((x.nconfig for x in parts if x.nconfig is not None), default=None)
        self.checked = CheckedData(
            datatag="",
            model=Frequencies(GreenRows.of(first.kernel, rows), signed=float(first.signed)),
            values=joined,
            fluctuations=None,
            sources=merge_sources(*(part.sources for part in parts)),
            nconfig=nconfig or inferred_nconfig(plain, first.svdcut),
            nconfig_inferred=nconfig is None,
            svdcut=first.svdcut,
        )

    @classmethod
    def kept(cls, parts: Sequence[Matsubara]) -> "MatsubaraData":
        """It stays with the first part, and so does all work on it, until a part is changed."""
        settings = [(*x.frequencies, x.kernel, x.svdcut, x.nconfig, x.signed) for x in parts]
        key = settings, Same([*parts, *(y for x in parts for y in x.all_values)])
        return vars(parts[0]).setdefault("_recent", Recent()).get(cls, key, lambda: cls(parts))

    @property
    def given(self) -> tuple[Matsubara, ...]:
        return self.parts

    @property
    def reading_notes(self) -> list[str]:  # type: ignore[override]
        return [note for part in self.parts for note in part.notes]
