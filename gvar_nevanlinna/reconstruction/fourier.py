"""Fourier coefficients of a correlator, as correlated GVars."""

from typing import Any

import gvar as gv
import numpy as np

from .._support.errors import warn
from .._support.parallel import Runner
from .._support.types import STATISTICS, Floats, Statistics
from ..data.matsubara import Matsubara
from ..data.measurement import Measurement
from ..data.positivity import fit_positive, positivity_error
from ..spectra.allowed import probing_spectra
from ..spectra.basis import Basis
from ..spectra.fit import PositiveFit
from ..uncertainty.assembly import Channel, assembled
from ..uncertainty.draws import paired, whitened_draws
from ..uncertainty.joint import Joint, joint_errors
from ..uncertainty.response import Response
from ..uncertainty.survey import Survey
from .spline import SplineTransform

# Coefficients within this ratio of frequencies share their extreme spectra. Smaller costs fits.
_ALIKE = 1.4
# On the error that is not statistical. The truth often is an extreme spectrum here, such as one
# with no weight at high energy, and at 1 it would sit at 2 sigma.
_MARGIN = 1.25
# Of a central difference: rounding against curvature.
_STEP = 1e-6


def fourier_coefficients(
    measurement: Measurement, ainv: Any, method: str, refinement: int, nboot: int, seed: int
) -> dict[Statistics, Matsubara]:
    basis = measurement.basis.bounded(None, None)
    transform = SplineTransform(basis, refinement) if method == "spline" else None
    fit, positivity = fit_positive(measurement, basis)
    kernels = _kernels(basis, fit.energies)
    if transform is None:
        if not positivity.passed:
            raise positivity_error(measurement, basis, positivity)
        draws = paired(whitened_draws([measurement], nboot, seed)[0], fit.rotation, nboot)
        survey = Survey.of(fit, draws, Runner())
        response, probing = Response.of(survey.samples.integrate(kernels), draws), survey.probing
    else:
        response, probing = _spline_response(transform, measurement), probing_spectra(fit)

    frequencies = [basis.matsubara_frequencies(x) for x in STATISTICS]
    if positivity.passed:
        ranks = [np.log(np.arange(len(x)) + 1) // np.log(_ALIKE) for x in frequencies]
        labels = np.r_[2 * ranks[0], 2 * ranks[1] + 1].astype(np.intp)
        stiffness = 0.0 if transform is None else np.inf
        joint = joint_errors(
            fit, probing, kernels, labels, response, stiffness=stiffness, margin=_MARGIN
        )
    else:
        failure = positivity_error(measurement, basis, positivity)
        warn(f"The errors of the spline are statistical only. {failure}")
        joint = Joint.statistical(response, np.zeros(len(kernels)))
    scale = (ainv / ainv.mean - 1, _scale_slope(fit)) if isinstance(ainv, gv.GVar) else (None, None)
    (gvars,) = assembled([Channel(measurement, joint, *scale)], open_tag="undetermined")
    parts = np.split(gvars.values, [len(frequencies[0])])
    return {
        statistics: Matsubara.derived(own, values, statistics, gvars.sources, basis.kernel)
        for statistics, own, values in zip(STATISTICS, frequencies, parts, strict=True)
    }


def _kernels(basis: Basis, energies: Floats, stretch: float = 1.0) -> Floats:
    """Every coefficient for a unit damped weight: fermions, then bosons."""
    fermion, boson = (
        basis.kernel.green(energies, 1j * stretch * basis.matsubara_frequencies(x), x)
        for x in STATISTICS
    )
    return np.vstack([fermion.imag, boson.real])


def _spline_response(transform: SplineTransform, measurement: Measurement) -> Response:
    mean, directions = measurement.mean, np.eye(len(measurement.noise.whitener))
    steps = _STEP * np.diag(mean)
    shifted = np.vstack([mean, mean + steps, mean - steps])
    values = np.hstack([transform(shifted, statistics) for statistics in STATISTICS])
    raised, lowered = np.split(values[1:], 2)
    slopes = (raised - lowered).T / (2 * _STEP * mean)
    return Response.linear(values[0], slopes @ measurement.displacements.T, directions)


def _scale_slope(fit: PositiveFit) -> Floats:
    """The derivative with respect to log(ainv), at fixed physical frequencies."""
    best = fit.spectra(fit.best)
    smaller, larger = (
        best.integrate(_kernels(fit.design.basis, fit.energies, 1 / factor))[0] / factor
        for factor in (1 - _STEP, 1 + _STEP)
    )
    return (larger - smaller) / (2 * _STEP)
