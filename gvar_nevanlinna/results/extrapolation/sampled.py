"""From the data of a result to what the sampler fits, which is always one positive weight."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._support.gvars import combine, unit_gvars
from ..._support.parallel import Runner
from ..._support.types import Floats, GVars
from ...data import inputs
from ...data.channel import Channel
from ...data.constraints import Known
from ...data.knowledge import DensityRange
from ...data.limits import limits_of
from ...data.matrix import scalar_parts
from ...data.measurement import Measurement
from ...data.noise.unit_gvars import keys_of
from ...data.positivity import fit_positive
from ...data.remainder import informed
from ...engines.linear.models import Positive
from ...engines.posterior.average import Average
from ...engines.posterior.grid_problem import GridProblem, Likelihood
from ...interpolation.interpolant import Interpolant, values_in_use
from ...problem.factors import Factors
from ...problem.green_rows import GreenRows
from ...problem.positive_fit import PositiveFit
from ...problem.problem import Basis
from ..driver import gaussian_of

# Relative, of exact data. The sampler cannot use more; the smeared densities still bring it in.
_EXACT_ACCURACY = 1e-7
# In sigma of the Gaussian spectrum: the prior of other towers. It is wider as the data made it.
_OTHER_TOWERS = 2.0
# Of signal to noise, at a time that still counts; and in lattice units, the scale if few do.
_CLEAR, _COARSEST = 5.0, 0.4


@dataclass(frozen=True)
class Sampled:
    """One positive weight."""

    average: Average
    deviations: GVars
    """The data that its first variables answer to, as GVars with zero mean and unit variance."""
    units: GVars
    """The unit GVars among them that are not the input's."""
    sources: dict[str, GVars]
    """What its covariance needed added."""


def known_constraints(result: Any) -> tuple[Known, ...]:
    """A function is not stored with a result, so a loaded one does without its integral here."""
    kernels = ((x, getattr(x, "kernel", None)) for x in result.constraints)
    return tuple(x for x, kernel in kernels if kernel is None or kernel.function is not None)


def without_states(
    data: Any, result: Any, *, is_constrained: bool = True
) -> tuple[Measurement, Basis]:
    """These data as the result saw them; but the draws know nothing of any range."""
    limits, whole = (result.settings["emin"], result.settings["emax"]), inputs.channel(data)
    measurement, _ = inputs.measurement(data).usable(*limits)
    known = [
        x for x in known_constraints(result) if is_constrained and not isinstance(x, DensityRange)
    ]
    alone = Channel.alone(measurement, whole.ainv, whole.offset)
    below = limits_of(alone, known, None, None)[0].below
    return informed(alone, measurement.basis.within(*limits), known, below)


def of_result(result: Any, model: Positive, runner: Runner) -> Iterator[Sampled]:
    """One for a positive weight; or two, of which the weight is the first minus the second."""
    for part in (parts := scalar_parts(result.data)):
        measurement, basis = without_states(part, result, is_constrained=len(parts) == 1)
        fit, _ = fit_positive(measurement, basis)
        key = fit.limits, model.knowledge, model.ndraw, model.seed
        if (found := measurement.recall("positive densities", key)) is None:
            likelihood = replace(_likelihood(fit), scale=finest_scale(measurement))
            if fit.design.basis.towers > 1:
                likelihood = _without_other_towers(likelihood, measurement, fit, runner)
            found = likelihood.other, _average(likelihood, model, runner)
            measurement.keep("positive densities", key, found)
        other, average = found
        data = combine(fit.design.whitener, measurement.deviations)
        keys = keys_of(f"other towers {average.signature}", np.arange(other.shape[1]))
        units = measurement.origin.keyed_units("extrapolation", keys)
        yield Sampled(
            average, _deviations(average, data, other, units, model), units, measurement.corrections
        )


def of_exact_data(
    interpolants: Sequence[Interpolant], beta: float | None, model: Positive, runner: Runner
) -> Sampled:
    rows, values, errors = GreenRows(), [], []
    for each in sorted(interpolants, key=lambda x: x.statistics):
        z, green, rtol = values_in_use(each)
        # On the axis a symmetric spectrum makes G imaginary for fermions, and real for bosons.
        for imaginary, part in ((False, green.real), (True, green.imag)):
            is_used = (z.real != 0) | (imaginary == (each.statistics == "fermion"))
            rows += GreenRows.of(z[is_used], each.statistics, imaginary=imaginary)
            values.append(part[is_used])
            errors.append((np.abs(green) * np.maximum(rtol, _EXACT_ACCURACY))[is_used])
    basis = Basis(Factors(0.0, beta), matsubara=rows).within(None, None)
    fit = PositiveFit.of(basis, np.diag(1 / np.hstack(errors)), np.hstack(values), pilots=0)
    likelihood, units = _likelihood(fit), unit_gvars(len(fit.target))
    average = _average(likelihood, model, runner)
    return Sampled(
        average, _deviations(average, units, likelihood.other, units[:0], model), units, {}
    )


def finest_scale(measurement: Measurement) -> float:
    """In energy. Times at which the signal has drowned resolve nothing."""
    basis = measurement.basis
    scale, count = basis.resolved_range[0], len(basis.times)
    if not count:
        return scale
    ratios = (np.abs(measurement.mean) / np.sqrt(np.diag(measurement.covariance)))[:count]
    last = basis.last_times[ratios > _CLEAR].max(initial=basis.times[0])
    extent = (last - basis.times[0] + basis.step) * basis.spacing
    return max(scale, min(float(np.pi / extent), _COARSEST * basis.energy_unit))


def _average(likelihood: Likelihood, model: Positive, runner: Runner) -> Average:
    return Average.of(GridProblem.of(likelihood, model.knowledge), model.ndraw, model.seed, runner)


def _likelihood(fit: PositiveFit) -> Likelihood:
    design, basis, used = fit.design, fit.design.basis, fit.best.states[fit.best.amounts > 0]
    return Likelihood(
        partial(_columns, basis, design.whitener),
        fit.target,
        np.zeros((len(fit.target), 0)),
        *basis.limits(0),
        *basis.resolved_range,
        design.energies[used[design.towers[used] == 0]],
        basis.origin,
    )


def _columns(basis: Basis, whitener: Floats, energies: Floats) -> Floats:
    return whitener @ basis.columns(energies, 0) * np.exp(-energies * basis.kernel.damping)


def _without_other_towers(
    likelihood: Likelihood, measurement: Measurement, fit: PositiveFit, runner: Runner
) -> Likelihood:
    gaussian = gaussian_of(measurement, fit, runner)
    design = gaussian.fit.design
    matrix = design.matrix * (design.towers > 0)
    axes, sizes, _ = np.linalg.svd(matrix @ np.c_[gaussian.response, gaussian.open], False)
    # A symmetric root has no signs for rounding to choose.
    other = _OTHER_TOWERS * axes * sizes @ axes.T
    return replace(likelihood, target=fit.target - matrix @ gaussian.centre, other=other)


def _deviations(
    average: Average, data: GVars, other: Floats, units: GVars, model: Positive
) -> GVars:
    matrix, given = np.c_[np.eye(len(data)), other], np.r_[data, units]
    if error := model.knowledge.threshold_error:
        matrix, given = np.pad(matrix, (0, 1)), np.r_[given, model.threshold]
        matrix[-1, -1] = 1 / error
    return combine(average.axes @ matrix, given, np.zeros(len(average.axes)))
