"""The data without what is known of their spectrum. See docs/knowledge.md."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import gvar as gv
import numpy as np
from scipy import linalg

from .._support.errors import DataError
from .._support.gvars import combine
from .._support.types import Floats, GVars
from ..spectra.basis import Basis
from ..spectra.known_part import ORDERS, KnownPart, Levels, damped_slopes, lines_of, whitened_rest
from .constraints import Constraint, Known, constrained, of_kind
from .fitted_data import VARIANTS, Measurement
from .knowledge import DensityRange, KnownStates
from .matrix import Element
from .noise.budget import further_sources, merge_sources
from .noise.covariance import Noise
from .noise.unit_gvars import keys_of
from .range_cells import cells_of
from .wanted_weight import Subject

STATES = "known states"
"""Their line in the budget."""
# Of the error that states share with the data: the bias that the model of their fit may have. With
# none, that fit would be an exact constraint on all other weight.
_BIAS = 0.5
# In sigma. A state that lies further outside what is assumed is a mistake.
_OUTSIDE = 3.0


@dataclass(frozen=True, kw_only=True)
class Remainder(Measurement):
    """Its values hold every addition to the covariance, and the errors of the states."""

    whole: Measurement
    part: KnownPart
    whitener: Floats
    errors: GVars
    """Of the states, as `Levels` counts them."""

    @property
    def known(self) -> KnownPart:
        return self.part

    @cached_property
    def noise(self) -> Noise:
        return replace(self.whole.noise, whitener=self.whitener, additions={})

    @cached_property
    def unexplained(self) -> GVars:
        """What these data do not tell of those errors."""
        if not len(self.errors):
            return self.errors
        matrix = np.c_[np.eye(len(self.errors)), -self.part.regression @ self.whitener]
        return combine(matrix, np.r_[self.errors, self.deviations], np.zeros(len(matrix)))


def has_knowledge(constraints: Sequence[Known]) -> bool:
    return not all(isinstance(x, Constraint) for x in constraints)


def without_matrix(data: Any, constraints: Sequence[Known]) -> tuple[Any, list[str]]:
    """States and ranges are of one weight, and cannot be taken off a matrix. With a note."""
    if not (isinstance(data, Element) and has_knowledge(constraints)):
        return data, []
    if not data.measurement.basis.projection.is_positive:
        raise DataError(
            "Known states and ranges need a single weight, and this element is bounded only by its "
            "matrix. Pass it as a Correlator with signed=True."
        )
    return data.alone, ["the other operators are unused: what is known is of this element alone"]


def informed(
    subject: Subject, basis: Basis, constraints: Sequence[Known], below: float
) -> tuple[Measurement, Basis]:
    """The subject's data with the constraints, and their basis between the same energies."""
    whole = constrained(subject.measurement, of_kind(Constraint, constraints))
    basis = replace(whole.basis, emin=basis.emin, emax=basis.emax, below=below)
    whole = whole.resolvable(basis)
    if not has_knowledge(constraints):
        return whole, basis
    # A kept one holds its constraints, so that their ids cannot be used again.
    key = *map(id, constraints), basis.emin, basis.emax, below
    if (kept := whole.recall("remainder", key)) is None:
        kept = _remainder(replace(subject, measurement=whole), basis, constraints), (*constraints,)
        whole.keep("remainder", key, kept, 2 * VARIANTS)
    return kept[0], replace(basis, cells=kept[0].basis.cells)


def _remainder(subject: Subject, basis: Basis, constraints: Sequence[Known]) -> Remainder:
    whole, ranges = subject.measurement, of_kind(DensityRange, constraints)
    states = next(iter(of_kind(KnownStates, constraints)), None)
    _require_kind(basis, ranges)
    levels, errors, sources = (
        Levels(*np.zeros((3, 0))),
        np.zeros(0, dtype=object),
        whole.all_sources,
    )
    if states is not None:
        levels, errors, units = _levels(subject, states)
        _require_inside(basis, states, levels)
        given = further_sources(STATES, np.r_[states.energies, states.weights], sources)
        sources = merge_sources(sources, given, {STATES: units})
    cells, damping = cells_of(ranges, basis) if ranges else None, basis.kernel.damping
    energies, weights = lines_of(levels, cells, damping)
    columns = basis.columns(energies, 0)
    slopes = columns[:, : len(levels.lines)] @ damped_slopes(levels, damping)
    explained, own = _split(errors, whole)
    whitener, *regressed = whitened_rest(whole.noise.whitener @ slopes, explained, _root(own))
    whitener, mean = whitener @ whole.noise.whitener, whole.mean - columns @ weights
    changed: dict[str, Any] = {
        "values": combine(np.c_[np.eye(len(mean)), -slopes], np.r_[whole.deviations, errors], mean),
        "sources": sources,
        "basis": replace(whole.basis, below=basis.below, cells=cells),
        "fluctuations": None,
    }
    return Remainder(
        **{x.name: getattr(whole, x.name) for x in fields(whole)} | changed,
        whole=whole,
        part=KnownPart(levels, cells, damping, whitener @ mean, *regressed),
        whitener=whitener,
        errors=errors,
    )


def _levels(subject: Subject, states: KnownStates) -> tuple[Levels, GVars, GVars]:
    """With their errors, and the unit GVars that those need."""
    whole, order = subject.measurement, np.argsort(gv.mean(states.energies))
    energies, weights = states.energies[order], states.weights[order]
    means = [np.asarray(gv.mean(x), dtype=float) for x in (energies, weights)]
    name = f"{means[0] / whole.basis.energy_unit} {means[1] / whole.mean[0]}"
    units = whole.origin.keyed_units(STATES, keys_of(name, np.arange(len(order) * (ORDERS + 1))))
    bias, further = units[: 2 * len(order)], units[2 * len(order) :].reshape(len(order), -1)

    factor = 1 if whole.normalisation is None else 1 + whole.normalisation
    first = np.c_[weights / factor - means[1], list(map(subject.on_lattice, energies))].ravel()
    first = first + 0 * bias  # exact numbers become GVars too
    (explained, own), inflation = _split(first, whole), whole.noise.inflation
    explained = explained @ explained.T
    allowance = _BIAS**2 * inflation * explained + (inflation - 1) * (explained + own)
    first = (first + combine(_root(allowance), bias)).reshape(-1, 2)

    sdev = gv.sdev(first)
    pulls = first[:, 1] / np.where(sdev[:, 1] > 0, sdev[:, 1], np.inf)
    higher = further[:, 1:] * (np.hypot(means[1], sdev[:, 0]) * (sdev[:, 1] > 0))[:, None]
    # The product of the two errors moves the state too.
    errors = np.c_[first[:, 0], means[1] * pulls + sdev[:, 0] * further[:, 0], higher]
    return Levels(means[0], sdev[:, 1], means[1]), errors.ravel(), units


def _split(errors: GVars, whole: Measurement) -> tuple[Floats, Floats]:
    """Their covariance with the whitened data, and their own covariance beyond that."""
    count, covariance = len(errors), gv.evalcov(np.r_[errors, whole.deviations])
    explained = covariance[:count, count:] @ whole.noise.whitener.T
    return explained, covariance[:count, :count] - explained @ explained.T


def _root(covariance: Floats) -> Floats:
    """A symmetric one of the correlations, which ties each unit GVar to its own error."""
    sdev = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not sdev.any():
        return 0 * covariance
    scales = np.where(sdev > 0, sdev, np.inf)
    values, vectors = linalg.eigh(covariance / scales / scales[:, None])
    return sdev[:, None] * vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _require_kind(basis: Basis, ranges: Sequence[DensityRange]) -> None:
    if basis.whole_axis:
        raise DataError(
            "Known states and ranges are of one tower, not of the whole axis. Leave out "
            "whole_axis, and take the other tower from reversed()."
        )
    if basis.signed and ranges:
        raise DataError("A DensityRange is for a positive weight. Leave out it or signed=True.")
    if basis.below >= basis.emax:
        raise DataError(f"below={basis.below:g} must lie under emax={basis.emax:g}.")


def _require_inside(basis: Basis, states: KnownStates, levels: Levels) -> None:
    lowest, lines = basis.offset * (basis.tp is not None), levels.lines.reshape(-1, ORDERS)
    for i, own in zip(np.argsort(gv.mean(states.energies)), lines, strict=True):
        energy, weight = states.energies[i], states.weights[i]
        if own[0] < lowest:
            raise DataError(
                f"The state at {energy} is not clearly above {lowest:g}, the lowest energy. "
                "Check its units; or leave it out, and lower `below`."
            )
        if own[-1] < basis.emin:
            raise DataError(f"The state at {energy} lies below emin={basis.emin:g}. Lower that.")
        if gv.mean(weight) < -_OUTSIDE * gv.sdev(weight) and not basis.signed:
            raise DataError(
                f"The state at {energy} has the negative weight {weight}. Give its squared "
                "amplitude, or declare the correlator signed."
            )
