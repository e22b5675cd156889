"""Data as the fits see them: GVars, the basis that describes them, and their noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import gvar as gv
import numpy as np
from scipy import stats

from .._types import Floats, GVars, Integers
from ..basis import Basis, GreenRows
from ..positive.fit import PositiveFit
from .checks import require_covariance
from .covariance import (
    RELATIVE_FLOOR,
    Noise,
    infer_nconfig,
    model_noise,
    unknown_correlations,
)

_TOO_SMOOTH = 0.05


def noise_of(
    basis: Basis, mean: Floats, covariance: Floats, nconfig: float, svdcut: float | None
) -> Noise:
    """The noise model for the rows of `basis`."""
    groups = _groups(basis)
    noise = model_noise(mean, covariance, groups, nconfig=nconfig, svdcut=svdcut)
    main = groups >= 0
    variances = np.diag(covariance)
    if np.any((covariance - np.diag(variances))[np.ix_(main, main)]):
        return noise
    if _chance_of_less_scatter(basis, mean, np.sqrt(variances)) > _TOO_SMOOTH:
        note = "no correlations given and none seen, so the data count as independent"
        return replace(noise, notes=(*noise.notes, note))
    slow = {"unknown correlations": unknown_correlations(np.sqrt(variances) * main)}
    noise = model_noise(mean, covariance, groups, nconfig=nconfig, svdcut=svdcut, additions=slow)
    note = "no correlations given, yet the data are too smooth for that: errors widened"
    return replace(noise, notes=(*noise.notes, note))


def _chance_of_less_scatter(basis: Basis, mean: Floats, sdev: Floats) -> float:
    """Errors quoted without their correlations betray themselves: the data scatter too little.

    The first few are left out, because a slight misfit there could hide that.
    """
    whitener = np.diag(1 / np.hypot(sdev, RELATIVE_FLOOR * mean))[len(mean) // 8 :]
    fit = PositiveFit.of(basis, whitener, mean, pilots=0)
    freedom = len(whitener) - len(fit.pilots[0].support)
    return float(stats.chi2.cdf(fit.chi2, freedom)) if freedom > 1 else 1.0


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
        basis = self.basis.within(None, None)
        return noise_of(basis, self.mean, self.covariance, self.nconfig, self.svdcut)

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


def unit_gvars(count: int) -> GVars:
    return np.asarray(gv.gvar(np.zeros(count), np.ones(count)), dtype=object)


def combine(matrix: Floats, gvars: GVars) -> GVars:
    """matrix @ gvars, without a Python object for every term."""
    return np.array([gv.wsum_gvar(row, gvars) for row in np.ascontiguousarray(matrix)], object)


def merge_sources(*parts: dict[str, GVars]) -> dict[str, GVars]:
    """One dictionary in which equal tags are pooled."""
    merged: dict[str, GVars] = {}
    for part in parts:
        for tag, gvars in part.items():
            merged[tag] = np.r_[merged[tag], gvars] if tag in merged else gvars
    return merged
