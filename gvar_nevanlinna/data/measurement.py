"""Data as the fits see them: GVars, the model that describes them, and their noise."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import gvar as gv
import numpy as np
from scipy import special

from .._support.gvars import Deviations, combine, jacobian_of, sparse_covariance
from .._support.recent import Recent
from .._support.types import Floats, GVars
from ..problem.axis import Axis
from ..problem.design import energy_grid
from ..problem.functional import Functional
from ..problem.positive_fit import PositiveFit
from ..problem.problem import Problem
from .chains.chain import MIN_CONFIGURATIONS
from .data_model import DataModel
from .noise.budget import further_sources, merge_sources
from .noise.covariance import (
    RELATIVE_FLOOR,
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
# Of the terms that cancel in a signed datum. Less leaves fits to rounding, and gaps in the proofs.
_CANCELLING = 0.1
# Fits that are kept: those of a call, of each limit with an error, and of each stage of knowledge.
_KEPT_FITS = 8


def _scatter_shows_independence(model: DataModel, problem: Problem, sdev: Floats) -> bool:
    """Errors quoted without their correlations betray themselves: the data are too smooth.

    The first few are left out, because a slight misfit there could hide that.
    """
    mean = problem.mean
    whitener = np.diag(1 / np.hypot(sdev, RELATIVE_FLOOR * mean))[len(mean) // 8 :]
    fit = PositiveFit.of(replace(problem, whitener=whitener), pilots=0)
    freedom = len(whitener) - int(np.count_nonzero(fit.best.amounts))
    if freedom < 1:
        return False
    # Steps between neighbours also expose correlated noise that no fit can absorb. They overlap,
    # which leaves them two thirds of the degrees of freedom.
    residuals, lag = whitener @ (mean - fit.prediction()), model.neighbours() * model.pairs
    scatter = np.mean((residuals[lag:] - residuals[:-lag]) ** 2) / 2 * len(residuals)
    low, high = 1.5 * special.chdtri(freedom / 1.5, [1 - _CHANCE, _CHANCE])
    return bool(scatter > max(low, _CORRELATED_SCATTER * high))


def inferred_nconfig(values: GVars, svdcut: float | None, pairs: int = 1) -> float:
    covariance = _sampled_covariance(values)
    if pairs == 1 or is_singular(covariance):
        return infer_nconfig(covariance, svdcut)
    # The noise of a covariance is judged along the times of each pair.
    rates = [1 / infer_nconfig(covariance[i::pairs, i::pairs], svdcut) for i in range(pairs)]
    return max(len(values) + 1, float(np.round(1 / np.mean(rates)))) if np.median(rates) else np.inf


def _sampled_covariance(values: GVars) -> Floats:
    """The covariance without independent errors added later, as by `gvar.svd`, which hide noise."""
    jacobian, primaries = jacobian_of(values)
    covariance = sparse_covariance(primaries)
    is_sampled = (covariance != 0).sum(axis=1) >= MIN_CONFIGURATIONS
    part = jacobian.toarray() * is_sampled
    if is_sampled.all() or not part.any(axis=1).all():
        return gv.evalcov(values)
    return part @ (covariance @ part.T)


@dataclass(frozen=True, eq=False)
class Measurement:
    """values = (what `model` makes of the spectrum, and then the constraints) + noise."""

    values: GVars
    """The data, without the error of the normalisation."""
    normalisation: Any
    """The relative error of a factor that multiplied all data, as a GVar of zero mean; or None."""
    units: UnitGVars
    sources: dict[str, GVars]
    model: DataModel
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
    constraints: tuple[Functional, ...] = ()

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(gv.mean(self.values), dtype=float)

    @cached_property
    def covariance(self) -> Floats:
        return gv.evalcov(self.values)

    @property
    def signals(self) -> Floats:
        """The ratio of signal to noise of each datum, without the constraints."""
        return np.abs(self.mean / np.sqrt(np.diag(self.covariance)))[: self.size]

    @property
    def size(self) -> int:
        """The number of data, without the constraints."""
        return len(self.model.places) * self.model.pairs

    @cached_property
    def kept(self) -> Recent:
        return Recent(_KEPT_FITS)

    def problem(self, axis: Axis, below: float = 0.0) -> Problem:
        return self.model.problem(axis, self.mean, self.noise.whitener, self.constraints, below)

    @cached_property
    def noise(self) -> Noise:
        return self.noise_of(self.model, self.model.within(), self.mean, self.covariance)

    def noise_of(self, model: DataModel, axis: Axis, mean: Floats, covariance: Floats) -> Noise:
        """The noise model for these data, or for other time slices of the same correlator."""
        apart, sdev = sum(map(len, self.constraints)), np.sqrt(np.diag(covariance))
        layout = replace(model.layout(), apart=apart)
        sizes = mean if self.terms is None else np.hypot(mean, self.terms)
        modelled = partial(
            model_noise, sizes, covariance, layout, nconfig=self.nconfig, svdcut=self.svdcut
        )
        own = np.arange(len(mean)) < len(mean) - apart
        is_declared_exact = np.isinf(self.nconfig) and not self.nconfig_inferred
        if is_declared_exact or np.count_nonzero(covariance[np.ix_(own, own)]) > own.sum():
            return modelled()
        problem = model.problem(axis, mean, np.diag(1 / sdev), self.constraints)
        if _scatter_shows_independence(model, problem, sdev):
            noise = modelled()
            note = "no correlations given, and the data scatter as independent ones"
        else:
            noise = modelled(
                additions={"unknown correlations": unknown_correlations(sdev * own, model.pairs)}
            )
            note = "no correlations given, and the scatter does not rule them out: errors widened"
        return replace(noise, notes=(*noise.notes, note))

    @cached_property
    def corrections(self) -> dict[str, GVars]:
        """For each addition to the covariance, the unit GVar of each datum."""
        pairs, further = self.model.pairs, np.arange(len(self.values) - self.size)
        slots = (self.model.slots()[:, None] * pairs + np.arange(pairs)).ravel()
        slots = np.r_[slots, slots.max() + 1 + further]
        count = int(slots.max()) + 1
        return {tag: self.units.listed(tag, count)[slots] for tag in self.noise.additions}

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

    def usable(self, emin: float | None, emax: float | None) -> tuple["Measurement", list[str]]:
        """Leave out rows that say nothing within those limits, and give notes on them."""
        model, samples = self.model, self.fluctuations
        if (cut := model.unusable(emin, emax)) == (0, 0):
            return self, []
        first, stop = cut[0], len(model.places) - cut[1]
        rows = slice(first * model.pairs, stop * model.pairs)
        own: dict[str, Any] = {"values": self.values[rows], "model": model.between(first, stop)}
        own["fluctuations"] = None if samples is None else samples[:, rows]
        rest = self.kept.get(Measurement, cut, lambda: replace(self, **own))
        rest, notes = rest.usable(emin, emax)
        place = f"{model.variable}={model.places[first - 1]}"
        return rest, [f"{place} is unused: there the towers can cancel without limit", *notes]

    def resolvable(self, axis: Axis, below: float = 0.0) -> "Measurement":
        """Limit the precision of a signed weight's late data, which are small differences."""
        if not self.model.signed:
            return self
        columns = [x.columns(energy_grid(axis, x)) for x in self.problem(axis, below).towers]
        terms, own = np.zeros(len(self.mean)), slice(self.size)
        largest = np.abs(np.hstack(columns)).max(axis=1)[own]
        terms[own] = _CANCELLING * largest * np.max(np.abs(self.mean[own]) / largest)
        matters = np.linalg.norm(self.noise.whitener * terms) * RELATIVE_FLOOR > 0.1
        return replace(self, terms=terms) if matters else self

    def constrained(self, rows: tuple[Functional, ...], values: GVars) -> "Measurement":
        """A copy that has those values of those rows as further data."""
        sources = merge_sources(self.sources, further_sources("constraints", values, self.sources))
        if self.normalisation is not None:
            values = values / (1 + self.normalisation)
        values = np.r_[self.values, values]
        return replace(self, values=values, sources=sources, constraints=rows, fluctuations=None)
