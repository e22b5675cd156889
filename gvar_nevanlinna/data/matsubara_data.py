"""Frequency-space data as an input."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import gvar as gv
import numpy as np

from .._support.errors import DataError
from .._support.recent import Recent, Same
from .._support.types import Floats, GVars
from ..problem.factors import Move
from ..problem.green_rows import GreenRows
from . import checks
from .chains.joining import joined, on_same_configurations
from .frequencies import Frequencies
from .input import Input
from .matsubara import Matsubara
from .noise.budget import input_sources, merge_sources
from .observed import Observed


class MatsubaraData(Input):
    """One `Matsubara`, or one of each statistics as data on the same w(E)."""

    def __init__(self, parts: Sequence[Matsubara]) -> None:
        first, self.parts = parts[0], tuple(parts)
        if len({part.statistics for part in parts}) < len(parts):
            raise DataError(
                "Give at most one Matsubara of each statistics; a dictionary takes many."
            )
        scales = [(gv.mean(x.ainv or 1), gv.sdev(x.ainv or 1)) for x in parts]
        if len({(x.kernel, x.svdcut, x.signed) for x in parts}) > 1 or scales[0] != scales[-1]:
            raise DataError(
                "Fermion and boson data in one fit need equal beta, svdcut and signed, and the "
                "same ainv."
            )
        # G has the dimension of a weight over an energy.
        self._ainv, observed = checks.central_ainv(first.ainv), _observed_together(parts)
        factors, rows = first.kernel.moved(Move(self._ainv)), []
        for part in parts:
            z = factors.zero + 1j * self._ainv * np.sort(part.frequencies)
            rows += [(z, part.statistics, part.statistics == "fermion")]
            rows += [(z, part.statistics, False)] * part.whole_axis
        if self._ainv != 1:
            values, deviations = observed.values / self._ainv, observed.fluctuations
            deviations = None if deviations is None else deviations / self._ainv
            observed = replace(observed, values=values, fluctuations=deviations)
        model = Frequencies(GreenRows.of(factors, rows), signed=float(first.signed))
        nconfig = min((x.nconfig for x in parts if x.nconfig is not None), default=None)
        sources = merge_sources(*(part.sources for part in parts))
        self.checked = observed.checked(
            model, "", nconfig, first.svdcut, sources=sources, ainv=first.ainv
        )

    @classmethod
    def kept(cls, parts: Sequence[Matsubara]) -> "MatsubaraData":
        """The input of those parts. It stays with the first, with its work, until one changes."""
        settings = [(*x.frequencies, x.kernel, x.svdcut, x.nconfig, x.signed) for x in parts]
        key = settings, Same([*parts, *(y for x in parts for y in (*x.all_values, x.ainv))])
        return vars(parts[0]).setdefault("_recent", Recent()).get(cls, key, lambda: cls(parts))

    @property
    def given(self) -> tuple[Matsubara, ...]:
        return self.parts

    @property
    def reading_notes(self) -> list[str]:  # type: ignore[override]
        return [note for part in self.parts for note in part.notes]

    def on_given(self, coefficients: Floats) -> Floats:
        is_own = np.arange(coefficients.shape[-1]) < self.measurement.size
        return coefficients / np.where(is_own, self._ainv, 1)

    def with_values(self, values: GVars, *notes: str) -> "MatsubaraData":
        parts = [copy.copy(x) for x in self.parts]
        given = np.split(values * self._ainv, [len(parts[0].order)])
        for part, own in zip(parts, given, strict=False):
            assert part.sampled is not None
            own = own[np.argsort(part.order)]
            part.values, *real = np.split(own, 1 + part.whole_axis)
            part.real = real[0] if real else None
            part.sampled = replace(part.sampled, values=own, notes=part.sampled.notes + notes)
            part.sources = input_sources(next(iter(part.sources)), own, part.ainv)
        return self.kept(parts)


def _observed_together(parts: Sequence[Matsubara]) -> Observed:
    """All values in the order of a fit. Samples of the same configurations get correlated."""
    values = [x.all_values[x.order] for x in parts]
    sampled = [x.sampled for x in parts if x.sampled]
    notes = tuple(dict.fromkeys(note for x in sampled for note in x.notes))
    rows = [
        x.fluctuations[:, part.order]
        for part in parts
        if (x := part.sampled) and x.fluctuations is not None
    ]
    apart = Observed(np.hstack(values), notes=notes)
    if len(rows) < len(parts) or len(rows[0]) != len(rows[-1]):
        return apart
    first, tails = sampled[0], None
    if len(parts) == 1:
        tails = None if first.tails is None else first.tails[:, parts[0].order]
    elif not gv.evalcov(apart.values)[: len(values[0]), len(values[0]) :].any():
        if not on_same_configurations([x.chain.name for x in sampled], rows).all():
            return apart
        values = joined(values, rows)
    return replace(
        first, values=np.hstack(values), fluctuations=np.hstack(rows), notes=notes, tails=tails
    )
