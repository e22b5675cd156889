"""From data to the densities that the sampler draws, for one positive weight."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._support.errors import warn
from ..._support.gvars import combine, unit_gvars
from ..._support.parallel import Runner
from ..._support.recent import Same
from ..._support.types import Floats, GVars
from ...data.constraints import Known, of_kind
from ...data.data_fit import DataFit
from ...data.frequencies import Frequencies
from ...data.input import Input
from ...data.inputs import input_of
from ...data.knowledge import DensityRange, where_defined
from ...data.noise.unit_gvars import keys_of
from ...data.preparation import Preparation
from ...data.range_cells import limits_at
from ...engines.posterior.average import Average
from ...engines.posterior.chains import evidence_of
from ...engines.posterior.grid_problem import GridProblem, Knowledge, followable
from ...engines.posterior.likelihood import Likelihood
from ...engines.posterior.quadrature import hat_integrals
from ...engines.posterior.values import missed
from ...interpolation.interpolant import Interpolant, values_in_use
from ...problem.axis import Axis
from ...problem.factors import Factors
from ...problem.functional import FunctionRows
from ...problem.green_rows import GreenRows
from ...problem.positive_fit import PositiveFit
from ..driver import gaussians_of
from .assumption import Physical

# Relative, of exact data. The sampler cannot use more; the smeared densities still bring it in.
_EXACT_ACCURACY = 1e-7


class Setting(NamedTuple):
    """Data with what is known of their spectrum."""

    data: Input
    constraints: tuple[Known, ...]
    emin: float
    emax: float

    def without_ranges(self) -> Preparation:
        """Ranges are no data for the draws, which obey them by construction."""
        known = tuple(x for x in self.constraints if not isinstance(x, DensityRange))
        return Preparation.of(self.data, known, self.emin, self.emax, alone=True)

    @property
    def parts(self) -> list["Setting"]:
        """Itself as one positive weight; or two, of which its weight is the difference."""
        parts = self.data.positive_parts()
        return [
            self._replace(data=x, constraints=self.constraints * (len(parts) == 1)) for x in parts
        ]


@dataclass(frozen=True, eq=False)
class Sampled:
    """The draws of one positive weight, on floats."""

    average: Average
    likelihood: Likelihood
    is_blurred: bool
    """Whether the draws saw the data with further noise."""

    @classmethod
    def of(cls, likelihood: Likelihood, model: Physical, runner: Runner) -> "Sampled":
        seen, problem = followable(likelihood, model.knowledge)
        return cls(
            Average.of(problem, model.ndraw, model.seed, runner), seen, seen is not likelihood
        )

    @cached_property
    def columns(self) -> Floats:
        """The likelihood's data, as kernels on the rows of the Gaussian."""
        gaussian, z = self.average.gaussian, np.zeros(len(self.likelihood.target), dtype=complex)
        rows = FunctionRows(self.likelihood.columns, z, self.likelihood.edges)
        integrals = hat_integrals(gaussian.grid.energies, rows, gaussian.sizes)
        return gaussian.rows(integrals, gaussian.grid.on_states(integrals))

    @cached_property
    def missed(self) -> Floats:
        """What the nodes miss of the states in those data; shape [first variable, draw]."""
        count, axes = len(self.average.gaussian.grid.u), self.average.axes
        found = missed(self.average, self.likelihood.columns, self.columns[:, count : 2 * count])
        return axes[:, : len(found)] @ found

    @cached_property
    def log_odds_against(self) -> float:
        """How much likelier the data are if nothing is stated of the density's shape."""
        problem = GridProblem.of(replace(self.likelihood, asymptotic=None), Knowledge())
        return evidence_of(problem) - self.average.evidence


@dataclass(frozen=True, eq=False)
class Part:
    """The draws of one positive weight, with the GVars of the data that they fitted."""

    sampled: Sampled
    data: GVars
    """The deviations of the likelihood's data."""
    units: GVars
    """The unit variables of its other weight."""
    deviations: GVars
    """The data that the first variables answer to, as GVars with zero mean and unit variance."""
    fitted: DataFit | None = None

    @property
    def average(self) -> Average:
        return self.sampled.average

    @classmethod
    def of(cls, setting: Setting, model: Physical, runner: Runner) -> "Part":
        fitted, ranges = setting.without_ranges().fitted, of_kind(DensityRange, setting.constraints)
        measurement, key = fitted.measurement, (*key_of(model, fitted.problem.axis), Same(ranges))
        sampled = fitted.kept.get(Sampled, key, partial(_sampled, fitted, ranges, model, runner))
        numbers = np.arange(sampled.likelihood.other.shape[1])
        keys = keys_of(f"other towers {sampled.average.signature}", numbers)
        units = measurement.units.keyed_units("extrapolation", keys)
        data = combine(fitted.fit.design.whitener, measurement.deviations)
        return cls(sampled, data, units, _deviations(sampled, data, units, model), fitted)

    @classmethod
    def of_exact_data(
        cls,
        interpolants: Sequence[Interpolant],
        beta: float | None,
        model: Physical,
        runner: Runner,
    ) -> "Part":
        rows, values, errors = [], [], []
        for each in sorted(interpolants, key=lambda x: x.statistics):
            z, green, rtol = values_in_use(each)
            # On the axis a symmetric spectrum makes G imaginary for fermions, and real for bosons.
            for imaginary, part in ((False, green.real), (True, green.imag)):
                is_used = (z.real != 0) | (imaginary == (each.statistics == "fermion"))
                rows.append((z[is_used], each.statistics, imaginary))
                values.append(part[is_used])
                errors.append((np.abs(green) * np.maximum(rtol, _EXACT_ACCURACY))[is_used])
        data = Frequencies(GreenRows.of(Factors(0.0, beta), rows))
        problem = data.problem(data.within(), np.hstack(values), np.diag(1 / np.hstack(errors)))
        likelihood = _with_shape(Likelihood.of(PositiveFit.of(problem, pilots=0)), model)
        grid_problem, units = (
            GridProblem.of(likelihood, model.knowledge),
            unit_gvars(len(likelihood.target)),
        )
        sampled = Sampled(
            Average.of(grid_problem, model.ndraw, model.seed, runner), likelihood, False
        )
        return cls(sampled, units, units, _deviations(sampled, units, units[:0], model))


def key_of(model: Physical, axis: Axis) -> tuple[Any, ...]:
    """What the draws depend on. An equal assumption that is made anew has an equal key."""
    shape = None
    if model.asymptotic is not None:
        energies = axis.origin + axis.highest * np.geomspace(0.05, 8, 200)
        with suppress(TypeError):  # the draws will say what is wrong with it
            shape = where_defined(model.asymptotic, energies).tobytes()
    return model.knowledge, model.ndraw, model.seed, model.asymptotic is None, shape


def known_constraints(result: Any) -> tuple[Known, ...]:
    """Files of earlier releases do not hold the function of a constraint."""
    kernels = ((x, getattr(x, "kernel", None)) for x in result.constraints)
    found = tuple(x for x, kernel in kernels if kernel is None or kernel.function is not None)
    if len(found) < len(result.constraints):
        warn(
            "The function of a Constraint was not stored, so the limit knows of it only through "
            "the smeared values. Its errors are larger for that. Run again with the constraint."
        )
    return found


def setting_of(result: Any) -> Setting:
    limits = result.settings["emin"], result.settings["emax"]
    return Setting(input_of(result.data), known_constraints(result), *limits)


def _sampled(
    fitted: DataFit, ranges: list[DensityRange], model: Physical, runner: Runner
) -> Sampled:
    measurement, is_alone = fitted.measurement, len(fitted.problem.sectors) == 1
    likelihood = Likelihood.of(fitted.fit, None if is_alone else gaussians_of([fitted], runner)[0])
    likelihood = replace(
        likelihood,
        scale=measurement.model.finest_seen(measurement.signals),
        limits=partial(limits_at, ranges) if ranges else None,
        borders=tuple(x for each in ranges for x in each.ends if np.isfinite(x)),
    )
    return Sampled.of(_with_shape(likelihood, model), model, runner)


def _with_shape(likelihood: Likelihood, model: Physical) -> Likelihood:
    return replace(likelihood, asymptotic=model.asymptotic and model.shape_at)


def _deviations(sampled: Sampled, data: GVars, units: GVars, model: Physical) -> GVars:
    matrix, given = np.c_[np.eye(len(data)), sampled.likelihood.other], np.r_[data, units]
    if error := model.knowledge.threshold_error:
        matrix, given = np.pad(matrix, (0, 1)), np.r_[given, model.threshold]
        matrix[-1, -1] = 1 / error
    return combine(sampled.average.axes @ matrix, given, np.zeros(len(sampled.average.axes)))
