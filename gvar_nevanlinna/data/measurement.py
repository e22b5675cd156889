"""Data as the fits see them: GVars, the basis that describes them, and their noise."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import gvar as gv
import numpy as np
from scipy import stats

from .._support.combinations import combine, unit_gvars
from .._support.types import Floats, GVars, Integers
from ..spectra.basis import Basis, GreenRows
from ..spectra.fit import PositiveFit
from .checks import require_covariance
from .covariance import (
    RELATIVE_FLOOR,
    Noise,
    infer_nconfig,
    model_noise,
    unknown_correlations,
)

# Smaller widens the errors of more independent data; larger misses more correlated ones.
_CHANCE = 0.05
# The share of their variance with which strongly correlated data scatter about a smooth curve.
_CORRELATED_SCATTER = 0.3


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
    residuals, lag = whitener @ (mean - fit.prediction()), basis.towers
    scatter = np.mean((residuals[lag:] - residuals[:-lag]) ** 2) / 2 * len(residuals)
    low, high = 1.5 * stats.chi2.ppf([_CHANCE, 1 - _CHANCE], freedom / 1.5)
    return bool(scatter > max(low, _CORRELATED_SCATTER * high))


def _groups(basis: Basis) -> Integers:
    """Which rows may be averaged together; -1 marks those that may not."""
    return np.r_[
        basis.times % basis.towers, basis.matsubara.bosonic, np.full(len(basis.constraints.z), -1)
    ].astype(np.intp)


@dataclass(frozen=True)
class Measurement:
    values: GVars
    sources: dict[str, GVars]
    basis: Basis
    nconfig: float
    """The number of samples behind the covariance; infinite if it is exact."""
    svdcut: float | None
    fluctuations: Floats | None = None
    """Per-configuration deviations, where the data came as samples."""
    nconfig_inferred: bool = False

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
        if svdcut is not None and not abs(svdcut) < 1:
            raise ValueError(f"svdcut must lie between -1 and 1, not {svdcut!r}.")
        covariance = gv.evalcov(values)
        require_covariance(covariance)
        count = infer_nconfig(covariance, svdcut) if nconfig is None else nconfig
        return cls(values, sources, basis, count, svdcut, fluctuations, nconfig is None)

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(gv.mean(self.values), dtype=float)

    @cached_property
    def covariance(self) -> Floats:
        return gv.evalcov(self.values)

    @cached_property
    def noise(self) -> Noise:
        return self.noise_of(self.basis.within(None, None), self.mean, self.covariance)

    def noise_of(self, basis: Basis, mean: Floats, covariance: Floats) -> Noise:
        """The noise model for these data, or for other time slices of the same correlator."""
        groups, sdev = _groups(basis), np.sqrt(np.diag(covariance))
        model = partial(
            model_noise, mean, covariance, groups, nconfig=self.nconfig, svdcut=self.svdcut
        )
        own = groups >= 0
        is_declared_exact = np.isinf(self.nconfig) and not self.nconfig_inferred
        if is_declared_exact or np.count_nonzero(covariance[np.ix_(own, own)]) > own.sum():
            return model()
        if _scatter_shows_independence(basis, mean, sdev):
            noise, note = model(), "no correlations given, and the data scatter as independent ones"
        else:
            noise = model(additions={"unknown correlations": unknown_correlations(sdev * own)})
            note = "no correlations given, and the scatter does not rule them out: errors widened"
        return replace(noise, notes=(*noise.notes, note))

    @cached_property
    def corrections(self) -> dict[str, GVars]:
        """Unit GVars for the additions to the covariance, shared by all results from these data."""
        return {tag: unit_gvars(factor.shape[1]) for tag, factor in self.noise.additions.items()}

    @cached_property
    def deviations(self) -> GVars:
        """The data minus their mean, with every addition to their covariance."""
        deviations = self.values - self.mean
        for tag, factor in self.noise.additions.items():
            deviations = deviations + combine(factor, self.corrections[tag])
        return deviations

    def displaced(self, whitened: Floats) -> Floats:
        """The data [sample, datum] that belong to displacements in whitened data."""
        covariance = self.covariance + sum(f @ f.T for f in self.noise.additions.values())
        return self.mean + whitened @ self.noise.whitener @ covariance

    @property
    def all_sources(self) -> dict[str, GVars]:
        return merge_sources(self.sources, self.corrections)

    def constrained(self, rows: GreenRows, values: GVars) -> "Measurement":
        return replace(
            self,
            values=np.r_[self.values, values],
            sources=merge_sources(self.sources, {"constraints": values}),
            basis=replace(self.basis, constraints=rows),
            fluctuations=None,
        )


def merge_sources(*parts: dict[str, GVars]) -> dict[str, GVars]:
    """One dictionary in which equal tags are pooled."""
    merged: dict[str, GVars] = {}
    for part in parts:
        for tag, gvars in part.items():
            merged[tag] = np.r_[merged[tag], gvars] if tag in merged else gvars
    return merged
