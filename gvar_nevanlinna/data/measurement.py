"""Data as the fits see them: GVars, the basis that describes them, and their noise."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import gvar as gv
import numpy as np
from scipy import special

from .._support.errors import DataError
from .._support.gvars import Deviations, combine, jacobian_of, sparse_covariance
from .._support.types import Floats, GVars, Integers
from ..problem.design import energy_grid
from ..problem.green_rows import GreenRows
from ..problem.kernel import Kernel
from ..problem.known_part import KnownPart
from ..problem.positive_fit import PositiveFit
from ..problem.problem import Basis
from .chains.chain import MIN_CONFIGURATIONS
from .checks import require_covariance, require_svdcut
from .noise.budget import further_sources, merge_sources
from .noise.common_factor import split_normalisation
from .noise.covariance import (
    RELATIVE_FLOOR,
    Layout,
    Noise,
    infer_nconfig,
    is_singular,
    model_noise,
    unknown_correlations,
)
from .noise.unit_gvars import UnitGVars

# Smaller widens the errors of more independent data; larger misses more correlated ones.
_CHANCE = 0.05
# The share of their variance with which strongly correlated data scatter about a smooth curve.
_CORRELATED_SCATTER = 0.3
# Each time up to this has a unit GVar of its own; later ones would make many that are never used.
_MOST_SLOTS = 4096
# Of the terms that cancel in a signed datum. Less leaves fits to rounding, and gaps in the proofs.
_CANCELLING = 0.1
VARIANTS = 4
"""Of the energies that one call assumes: its own, and one for each limit that has an error."""


def _scatter_shows_independence(basis: Basis, mean: Floats, sdev: Floats) -> bool:
    """Errors quoted without their correlations betray themselves: the data are too smooth.

    The first few are left out, because a slight misfit there could hide that.
    """
    whitener = np.diag(1 / np.hypot(sdev, RELATIVE_FLOOR * mean))[len(mean) // 8 :]
    fit = PositiveFit.of(basis, whitener, mean, pilots=0)
    freedom = len(whitener) - int(np.count_nonzero(fit.best.amounts))
    if freedom < 1:
        return False
    # Steps between neighbours also expose correlated noise that no fit can absorb. They overlap,
    # which leaves them two thirds of the degrees of freedom.
    residuals, lag = whitener @ (mean - fit.prediction()), (1 + basis.oscillates) * basis.pairs
    scatter = np.mean((residuals[lag:] - residuals[:-lag]) ** 2) / 2 * len(residuals)
    low, high = 1.5 * special.chdtri(freedom / 1.5, [1 - _CHANCE, _CHANCE])
    return bool(scatter > max(low, _CORRELATED_SCATTER * high))


def _slots(basis: Basis) -> Integers:
    """A distinct number for each row, which a time slice keeps whichever others are in use."""
    own = np.arange(len(basis.times))[::-1]
    if basis.times.dtype.kind == "i" and basis.times.max(initial=0) < _MOST_SLOTS:
        own = basis.times
    own = (own[:, None] * basis.pairs + np.arange(basis.pairs)).ravel()
    others = len(basis.matsubara.z) + basis.extra_rows
    return np.r_[own, own.max(initial=-1) + 1 + np.arange(others)]


def _layout(basis: Basis) -> Layout:
    position = np.arange(len(basis.times))
    groups = position * 0 if not basis.oscillates else basis.times.astype(np.intp) % 2
    if basis.backward:
        is_late = position >= len(position) / 2
        groups, position = groups + 2 * is_late, np.where(is_late, position[::-1], position)
    groups = np.r_[groups, ~basis.matsubara.imaginary].astype(np.intp)
    ages = np.r_[position, np.arange(len(basis.matsubara.z))]
    return Layout(groups, ages, basis.projection.operators, basis.extra_rows)


def inferred_nconfig(values: GVars, svdcut: float | None, pairs: int = 1) -> float:
    covariance = _sampled_covariance(values)
    if pairs == 1 or is_singular(covariance):
        return infer_nconfig(covariance, svdcut)
    # The noise of a covariance is judged along the times of each pair.
    rates = [1 / infer_nconfig(covariance[i::pairs, i::pairs], svdcut) for i in range(pairs)]
    return max(len(values) + 1, float(np.round(1 / np.mean(rates)))) if np.median(rates) else np.inf


def _sampled_covariance(values: GVars) -> Floats:
    """Without independent errors that were added later, as by `gvar.svd`, which hide its noise."""
    jacobian, primaries = jacobian_of(values)
    covariance = sparse_covariance(primaries)
    is_sampled = (covariance != 0).sum(axis=1) >= MIN_CONFIGURATIONS
    part = jacobian.toarray() * is_sampled
    if is_sampled.all() or not part.any(axis=1).all():
        return gv.evalcov(values)
    return part @ (covariance @ part.T)


@dataclass(frozen=True)
class Measurement:
    values: GVars
    """Without the error of the normalisation."""
    normalisation: Any
    """The relative error of a factor that multiplied all data, as a GVar of zero mean; or None."""
    origin: UnitGVars
    sources: dict[str, GVars]
    basis: Basis
    nconfig: float
    """The number of samples behind the covariance; infinite if it is exact."""
    svdcut: float | None
    fluctuations: Floats | None = None
    """Per-configuration deviations, where the data came as samples."""
    nconfig_inferred: bool = False
    notes: tuple[str, ...] = ()
    """How the samples were treated."""
    terms: Floats | None = None
    """The size of the terms that cancel in each datum, if they limit what float64 resolves."""

    @property
    def known(self) -> KnownPart | None:
        """What was taken off the data."""
        return None

    @classmethod
    def checked(
        cls,
        values: GVars,
        sources: dict[str, GVars],
        basis: Basis,
        nconfig: float | None,
        svdcut: float | None,
        fluctuations: Floats | None = None,
    ) -> "Measurement":
        require_svdcut(svdcut)
        values, factor = split_normalisation(values)
        require_covariance(gv.evalcov(values))
        count = inferred_nconfig(values, svdcut) if nconfig is None else nconfig
        origin = UnitGVars.of(values)
        return cls(
            values, factor, origin, sources, basis, count, svdcut, fluctuations, nconfig is None
        )

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(gv.mean(self.values), dtype=float)

    @cached_property
    def covariance(self) -> Floats:
        return gv.evalcov(self.values)

    @cached_property
    def _kept(self) -> dict[str, dict[Hashable, Any]]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Work that was kept can be done again, and another release may do it otherwise."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({x.name: state[x.name] for x in fields(self) if x.name in state})

    def recall(self, name: str, key: Hashable) -> Any:
        """Work on these data that was kept under the same name and key, or None."""
        return self._kept.get(name, {}).get(key)

    def keep(self, name: str, key: Hashable, work: Any, most: int = 1) -> None:
        """Only the latest of each name are kept, so that a scan of settings cannot fill memory."""
        others = [x for x in self._kept.get(name, {}).items() if x[0] != key]
        self._kept[name] = dict([*others, (key, work)][-most:])

    @cached_property
    def noise(self) -> Noise:
        return self.noise_of(self.basis.within(None, None), self.mean, self.covariance)

    def noise_of(self, basis: Basis, mean: Floats, covariance: Floats) -> Noise:
        """The noise model for these data, or for other time slices of the same correlator."""
        layout, sdev = _layout(basis), np.sqrt(np.diag(covariance))
        sizes = mean if self.terms is None else np.hypot(mean, self.terms)
        model = partial(
            model_noise, sizes, covariance, layout, nconfig=self.nconfig, svdcut=self.svdcut
        )
        own = np.arange(len(mean)) < len(mean) - basis.extra_rows
        is_declared_exact = np.isinf(self.nconfig) and not self.nconfig_inferred
        if is_declared_exact or np.count_nonzero(covariance[np.ix_(own, own)]) > own.sum():
            return model()
        if _scatter_shows_independence(basis, mean, sdev):
            noise, note = model(), "no correlations given, and the data scatter as independent ones"
        else:
            noise = model(
                additions={"unknown correlations": unknown_correlations(sdev * own, basis.pairs)}
            )
            note = "no correlations given, and the scatter does not rule them out: errors widened"
        return replace(noise, notes=(*noise.notes, note))

    @cached_property
    def corrections(self) -> dict[str, GVars]:
        """For each addition to the covariance, the origin's unit GVar of each datum."""
        slots = _slots(self.basis)
        count = int(slots.max()) + 1
        return {tag: self.origin.units(tag, count)[slots] for tag in self.noise.additions}

    @cached_property
    def deviations(self) -> GVars:
        """The data minus their mean, with every addition to their covariance.

        A symmetric root ties each unit GVar to its own datum, whichever others are in use.
        """
        deviations, sdev = self.values - self.mean, np.sqrt(np.diag(self.covariance))[:, None]
        for tag, factor in self.noise.additions.items():
            left, sizes, _ = np.linalg.svd(factor / sdev, full_matrices=False)
            deviations = deviations + combine(sdev * left * sizes @ left.T, self.corrections[tag])
        return deviations

    @cached_property
    def summable(self) -> Deviations:
        return Deviations.of(self.deviations)

    @property
    def displacements(self) -> Floats:
        """How the data move with a unit of each whitened datum; shape [whitened datum, datum]."""
        covariance = self.covariance + sum(f @ f.T for f in self.noise.additions.values())
        return self.noise.whitener @ covariance

    @property
    def all_sources(self) -> dict[str, GVars]:
        return merge_sources(self.sources, self.corrections)

    def between(self, first: int, stop: int) -> "Measurement":
        """Only those time slices."""
        if (found := self.recall("window", (first, stop))) is None:
            rows, samples = (
                slice(first * self.basis.pairs, stop * self.basis.pairs),
                self.fluctuations,
            )
            found = replace(
                self,
                values=self.values[rows],
                basis=self.basis.between(first, stop),
                fluctuations=None if samples is None else samples[:, rows],
            )
            self.keep("window", (first, stop), found)
        return found

    def usable(self, emin: float | None, emax: float | None) -> tuple["Measurement", list[str]]:
        """Without end times at which two towers can cancel, and notes on what was left out."""
        if self.basis.oscillates and len(set(self.basis.times % 2)) < 2:
            raise DataError("These times cannot tell the towers apart. Include even and odd times.")
        ends = (emin, emax) if self.basis.whole_axis else (emax,)
        if not self.basis.towers_cancel or all(x is not None and np.isfinite(x) for x in ends):
            return self, []
        # Every valid dual has a zero there, so leaving the time out loses nothing.
        times, is_first = self.basis.times, bool(self.basis.opposed[0])
        rest, notes = self.between(int(is_first), len(times) - (not is_first)).usable(emin, emax)
        note = f"t={times[is_first - 1]} is unused: there the towers can cancel without limit"
        return rest, [note, *notes]

    def resolvable(self, basis: Basis) -> "Measurement":
        """For a signed weight between those energies, whose late data are small differences."""
        if not basis.signed:
            return self
        if (found := self.recall("resolvable", key := (basis.limits(0), basis.emin))) is None:
            towers, own = range(basis.plain_towers), slice(len(self.mean) - basis.extra_rows)
            largest = np.abs(np.hstack([basis.columns(energy_grid(basis, x), x) for x in towers]))
            terms, largest = np.zeros(len(self.mean)), largest.max(axis=1)[own]
            terms[own] = _CANCELLING * largest * np.max(np.abs(self.mean[own]) / largest)
            matters = np.linalg.norm(self.noise.whitener * terms) * RELATIVE_FLOOR > 0.1
            found = replace(self, terms=terms) if matters else self
            self.keep("resolvable", key, found, VARIANTS)
        return found

    def constrained(
        self, rows: GreenRows, integrals: tuple[Kernel, ...], values: GVars
    ) -> "Measurement":
        sources = merge_sources(self.sources, further_sources("constraints", values, self.sources))
        if self.normalisation is not None:
            values = values / (1 + self.normalisation)
        return replace(
            self,
            values=np.r_[self.values, values],
            sources=sources,
            basis=replace(self.basis, constraints=rows, integrals=integrals),
            fluctuations=None,
        )
