"""Frequency-space data with errors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import DataError, require_choice
from .._support.storable import Storable
from .._support.types import STATISTICS, Floats, GVars, Statistics
from ..spectra.basis import Basis, GreenRows
from ..spectra.poisson import Kernel
from . import checks
from .fitted_data import Measurement
from .noise.budget import input_sources, merge_sources


@dataclass(init=False, repr=False, eq=False)
class Matsubara(Storable):
    """Values of G on the imaginary axis, as real GVars: an input of `reconstruct` and `bounds`.

    Args:
        frequencies: The w >= 0 of G(iw). Only bosons have a zero mode.
        values: Im G(iw) for "fermion", G(iw) for "boson". Both are positive.
        statistics: "fermion" or "boson".
        beta: The inverse temperature in the factors 1 +- exp(-beta E) between the density and
            w(E). With None they are 1, and the limit of `extrapolate` is the density itself.
        svdcut, datatag, nconfig: As for `Correlator`.
    """

    frequencies: Floats
    values: GVars
    statistics: Statistics
    sources: dict[str, GVars]
    kernel: Kernel
    svdcut: float | None
    nconfig: float | None
    notes: tuple[str, ...] = ()
    """How a file was read."""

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
    ) -> None:
        require_choice("statistics", statistics, STATISTICS)
        self.frequencies = checks.float_vector("frequencies", frequencies)
        self.values = checks.gvar_vector("values", values, [f"w={w:g}" for w in self.frequencies])
        if self.frequencies.min() < 0 or (statistics == "fermion" and self.frequencies.min() == 0):
            raise DataError("Give positive frequencies only; bosons may include the zero mode.")
        if len(set(self.frequencies)) < max(3, len(self.frequencies)):
            raise DataError("Give at least 3 frequencies, each of them once.")
        if beta is not None and not 0 < beta < np.inf:
            raise DataError(f"beta must be positive, or None for zero temperature, not {beta!r}.")
        self.statistics, self.sources = statistics, input_sources(str(datatag), self.values)
        self.kernel = Kernel(0.0, None if beta is None else float(beta))
        self.svdcut, self.nconfig = svdcut, checks.checked_nconfig(nconfig)

    @classmethod
    def derived(
        cls,
        frequencies: Floats,
        values: GVars,
        statistics: Statistics,
        sources: dict[str, GVars],
        kernel: Kernel,
        *,
        svdcut: float | None = None,
        nconfig: float | None = np.inf,
    ) -> "Matsubara":
        """From checked parts. A correlator's coefficients already allow for a noisy covariance."""
        data = object.__new__(cls)
        data.frequencies, data.values, data.statistics = frequencies, values, statistics
        data.sources, data.kernel, data.svdcut, data.nconfig = sources, kernel, svdcut, nconfig
        return data

    def __repr__(self) -> str:
        return f"Matsubara({self.statistics}, {len(self.frequencies)} frequencies)"

    def __str__(self) -> str:
        name = "Im G(iw)" if self.statistics == "fermion" else "G(iw)"
        rows = [f"{w:10.5f}  {x}" for w, x in zip(self.frequencies, self.values, strict=True)]
        damped = f", of the density damped by exp(-{self.kernel.damping:g} E)"
        title = f"{self.statistics} coefficients{damped if self.kernel.damping else ''}"
        return "\n".join([title, *self.notes, f"{'w':>10}  {name}", *rows])


def measurement_of(parts: Sequence[Matsubara]) -> Measurement:
    """One statistics, or both as data on the same w(E). It is kept, with all work on it."""
    key = [(*map(id, x.values), *x.frequencies, x.kernel, x.svdcut, x.nconfig) for x in parts]
    if vars(parts[0]).get("_kept", (None,))[0] != key:
        # It holds the GVars, so that their ids cannot be used again.
        vars(parts[0])["_kept"] = key, _measured(parts), [list(x.values) for x in parts]
    return vars(parts[0])["_kept"][1]


def _measured(parts: Sequence[Matsubara]) -> Measurement:
    first = parts[0]
    if len({part.statistics for part in parts}) < len(parts):
        raise DataError("Give at most one Matsubara of each statistics; a dictionary takes many.")
    if any((part.kernel, part.svdcut) != (first.kernel, first.svdcut) for part in parts):
        raise DataError(
            "Fermion and boson data that are fitted together need equal beta and svdcut."
        )
    rows, values = GreenRows(), []
    for part in parts:
        order = np.argsort(part.frequencies)
        is_fermion = part.statistics == "fermion"
        rows += GreenRows.of(1j * part.frequencies[order], part.statistics, imaginary=is_fermion)
        values.append(part.values[order])
    return Measurement.checked(
        np.hstack(values),
        merge_sources(*(part.sources for part in parts)),
        Basis(first.kernel, matsubara=rows),
        min((part.nconfig for part in parts if part.nconfig is not None), default=None),
        first.svdcut,
    )
