"""Fourier coefficients of a correlator, as correlated GVars."""

from typing import Any

import gvar as gv
import numpy as np

from .._support.combinations import combine, unit_gvars
from .._support.errors import warn
from .._support.parallel import Runner
from .._support.types import STATISTICS, Floats, GVars, Statistics
from ..data.matsubara import Matsubara
from ..data.measurement import Measurement, merge_sources
from ..data.positivity import fit_positive, positivity_error
from ..spectra.basis import Basis
from ..spectra.fit import PositiveFit
from ..uncertainty.draws import paired, whitened_draws
from ..uncertainty.response import Response, common_factors, linear_part, remainders
from .pipeline import extreme_spectra, resampled_spectra
from .reach import reaching
from .spline import SplineTransform

# Each costs two extreme spectra; fewer miss the extremes between them.
_PROBED_FREQUENCIES = 8
# Each is a new primary GVar; fewer overstate the correlations.
_UNDETERMINED_MODES = 8
# The truth often is an extreme spectrum here, such as one with no weight at high energy.
_REACH_MARGIN = 1.2
# Of a central difference: rounding against curvature.
_STEP = 1e-6


def fourier_coefficients(
    measurement: Measurement, ainv: Any, method: str, refinement: int, nboot: int, seed: int
) -> dict[Statistics, Matsubara]:
    basis = measurement.basis.bounded(None, None)
    transform = SplineTransform(basis, refinement) if method == "spline" else None
    fit, positivity = fit_positive(measurement, basis)
    kernels, sources = _kernels(basis, fit.energies), measurement.all_sources
    if transform is None:
        if not positivity.passed:
            raise positivity_error(measurement, basis, positivity)
        draws = paired(whitened_draws([measurement], nboot, seed)[0], fit.rotation, nboot)
        response = Response.of(resampled_spectra(fit, draws, Runner()).integrate(kernels), draws)
        (remainder,), units = remainders([response])
        values = linear_part(response, measurement, fit.rotation) + remainder
        sources = merge_sources(sources, {"bootstrap": units})
    else:
        values = _spline_values(transform, measurement)

    if positivity.passed:
        undetermined, units = _undetermined(fit, kernels, values)
        values, sources = values + undetermined, merge_sources(sources, {"undetermined": units})
    else:
        failure = positivity_error(measurement, basis, positivity)
        warn(f"The errors of the spline are statistical only. {failure}")
    if isinstance(ainv, gv.GVar):
        values = values + _scale_slope(fit) * (ainv / ainv.mean - 1)

    result = {}
    for statistics in STATISTICS:
        frequencies = basis.matsubara_frequencies(statistics)
        own, values = values[: len(frequencies)], values[len(frequencies) :]
        result[statistics] = Matsubara.derived(frequencies, own, statistics, sources, basis.kernel)
    return result


def _kernels(basis: Basis, energies: Floats, stretch: float = 1.0) -> Floats:
    """Every coefficient for a unit damped weight: fermions, then bosons."""
    fermion, boson = (
        basis.kernel.green(energies, 1j * stretch * basis.matsubara_frequencies(x), x)
        for x in STATISTICS
    )
    return np.vstack([fermion.imag, boson.real])


def _spline_values(transform: SplineTransform, measurement: Measurement) -> GVars:
    mean = measurement.mean
    steps = _STEP * np.diag(mean)
    shifted = np.vstack([mean, mean + steps, mean - steps])
    values = np.hstack([transform(shifted, statistics) for statistics in STATISTICS])
    raised, lowered = np.split(values[1:], 2)
    slopes = (raised - lowered).T / (2 * _STEP * mean)
    return values[0] + combine(slopes, measurement.deviations)


def _undetermined(fit: PositiveFit, kernels: Floats, values: GVars) -> tuple[GVars, GVars]:
    """What the time slices leave open: enough for two sigma to reach the extreme spectra."""
    fermions = len(fit.design.basis.matsubara_frequencies("fermion"))
    probed = np.hstack(
        [
            first + np.unique(np.geomspace(1, count, _PROBED_FREQUENCIES).astype(int) - 1)
            for first, count in ((0, fermions), (fermions, len(kernels) - fermions))
        ]
    )
    centre = gv.mean(values)
    offsets = extreme_spectra(fit, kernels[probed], Runner()).integrate(kernels) - centre
    sdev = _REACH_MARGIN * reaching(gv.sdev(values), 0 * centre, offsets)
    (factor,) = common_factors([offsets], [np.abs(offsets).max(axis=0)], _UNDETERMINED_MODES)
    units = unit_gvars(factor.shape[1])
    return combine(factor * sdev[:, None], units), units


def _scale_slope(fit: PositiveFit) -> Floats:
    """The derivative with respect to log(ainv), at fixed physical frequencies."""
    best = fit.spectra(fit.best)
    smaller, larger = (
        best.integrate(_kernels(fit.design.basis, fit.energies, 1 / factor))[0] / factor
        for factor in (1 - _STEP, 1 + _STEP)
    )
    return (larger - smaller) / (2 * _STEP)
