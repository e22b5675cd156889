"""From the data of a result to the densities that the sampler draws, for one positive weight."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._support.errors import warn
from ..._support.gvars import combine, unit_gvars
from ..._support.parallel import Runner
from ..._support.types import Floats, GVars
from ...data.constraints import Known
from ...data.frequencies import Frequencies
from ...data.input import Input
from ...data.inputs import input_of
from ...data.knowledge import DensityRange
from ...data.noise.unit_gvars import keys_of
from ...data.preparation import Preparation
from ...engines.posterior.average import Average
from ...engines.posterior.grid_problem import GridProblem, followable
from ...engines.posterior.likelihood import Likelihood
from ...interpolation.interpolant import Interpolant, values_in_use
from ...problem.factors import Factors
from ...problem.green_rows import GreenRows
from ...problem.positive_fit import PositiveFit
from ..driver import gaussians_of
from .positive import Positive

# Relative, of exact data. The sampler cannot use more; the smeared densities still bring it in.
_EXACT_ACCURACY = 1e-7


@dataclass(frozen=True)
class Sampled:
    """The draws of one positive weight, with the GVars of the data that they fitted."""

    average: Average
    deviations: GVars
    """The data that its first variables answer to, as GVars with zero mean and unit variance."""
    units: GVars
    """The unit GVars among them that are not the input's."""
    sources: dict[str, GVars]
    """What its covariance needed added."""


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


def without_states(data: Input, result: Any, *, is_constrained: bool = True) -> Preparation:
    """These data as the result saw them; but the draws know nothing of any range."""
    known = [
        x for x in known_constraints(result) if is_constrained and not isinstance(x, DensityRange)
    ]
    limits = result.settings["emin"], result.settings["emax"]
    return Preparation.of(data, tuple(known), *limits, alone=True)


def of_result(result: Any, model: Positive, runner: Runner) -> Iterator[Sampled]:
    """The draws of a positive weight; or of two, of which the weight is the difference."""
    for part in (parts := input_of(result.data).positive_parts()):
        fitted = without_states(part, result, is_constrained=len(parts) == 1).fitted
        measurement, is_alone = fitted.measurement, len(fitted.problem.sectors) == 1
        likelihood = Likelihood.of(
            fitted.fit, None if is_alone else gaussians_of([fitted], runner)[0]
        )
        likelihood = replace(likelihood, scale=measurement.model.finest_seen(measurement.signals))
        likelihood = followable(likelihood, model.knowledge)
        key = model.knowledge, model.ndraw, model.seed
        average = fitted.kept.get(Average, key, partial(_average, likelihood, model, runner))
        data, other = combine(fitted.fit.design.whitener, measurement.deviations), likelihood.other
        keys = keys_of(f"other towers {average.signature}", np.arange(other.shape[1]))
        units = measurement.units.keyed_units("extrapolation", keys)
        deviations = _deviations(average, data, other, units, model)
        yield Sampled(average, deviations, units, measurement.corrections)


def of_exact_data(
    interpolants: Sequence[Interpolant], beta: float | None, model: Positive, runner: Runner
) -> Sampled:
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
    fit = PositiveFit.of(problem, pilots=0)
    likelihood, units = Likelihood.of(fit), unit_gvars(len(fit.target))
    average = _average(likelihood, model, runner)
    return Sampled(
        average, _deviations(average, units, likelihood.other, units[:0], model), units, {}
    )


def _average(likelihood: Likelihood, model: Positive, runner: Runner) -> Average:
    return Average.of(GridProblem.of(likelihood, model.knowledge), model.ndraw, model.seed, runner)


def _deviations(
    average: Average, data: GVars, other: Floats, units: GVars, model: Positive
) -> GVars:
    matrix, given = np.c_[np.eye(len(data)), other], np.r_[data, units]
    if error := model.knowledge.threshold_error:
        matrix, given = np.pad(matrix, (0, 1)), np.r_[given, model.threshold]
        matrix[-1, -1] = 1 / error
    return combine(average.axes @ matrix, given, np.zeros(len(average.axes)))
