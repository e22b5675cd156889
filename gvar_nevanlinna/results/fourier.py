"""Fourier coefficients of a correlator, as correlated GVars."""

from functools import partial

import numpy as np

from .._support.errors import warn
from .._support.parallel import Runner
from .._support.types import Floats, Statistics
from ..advice.stages import Stages
from ..data.correlator import Correlator
from ..data.matsubara import Matsubara
from ..data.measurement import Measurement
from ..data.preparation import Preparation
from ..data.times.spline import SplineTransform
from ..engines.ellipsoid.gaussian_spectrum import GaussianSpectrum
from ..engines.ellipsoid.values import Values
from ..problem.green_rows import GreenRows
from ..problem.operators import Weight
from ..problem.question import Question
from .driver import Job, answers
from .parameters import Asked

# Of a central difference: rounding against curvature.
_STEP = 1e-6


def fourier_coefficients(
    data: Correlator, statistics: Statistics, method: str, refinement: int
) -> Matsubara:
    model, amendment = data.measurement.model, None
    if statistics not in model.statistics:
        raise ValueError("The whole axis has no boson coefficients. Ask for 'fermion'.")
    if method == "spline":
        transform = SplineTransform.of(data.measurement, refinement)
        amendment = partial(_by_spline, *_spline(transform, data.measurement, statistics))
    prepared = Preparation.of(data, close_ends=True)
    if not prepared.fitted.positivity.passed:
        failure = Stages(prepared).failure()
        if amendment is None:
            raise failure
        warn(f"The errors of the spline are statistical only. {failure}")
        amendment = partial(amendment, is_positive=False)
    frequencies, factors = model.frequencies(statistics), prepared.axis.factors
    z, parts = factors.zero + 1j * frequencies, [statistics == "fermion"]
    parts += [False] * factors.whole_axis
    asked = [Asked(Question(GreenRows.of(factors, [(z, statistics, x)]))) for x in parts]
    job = Job(prepared, asked, amendment)
    answer = answers([job], Runner(progress=None), open_tag="undetermined")[0]
    data.warn_of_heavy_tails()
    values, *real = np.split(answer.gvars, len(parts))
    return Matsubara.derived(
        frequencies=frequencies,
        values=values,
        real=real[0] if real else None,
        statistics=statistics,
        sources=answer.sources,
        kernel=factors,
        svdcut=None,
        nconfig=np.inf,  # their errors already allow for a noisy covariance
        signed=data.alone.signed,
    )


def _spline(
    transform: SplineTransform, measurement: Measurement, statistics: Statistics
) -> tuple[Floats, Floats]:
    """The coefficients, and their response to the whitened data."""
    mean = measurement.mean
    steps = _STEP * np.diag(mean)
    values = transform(np.vstack([mean, mean + steps, mean - steps]), statistics)
    raised, lowered = np.split(values[1:], 2)
    return values[0], (raised - lowered).T / (2 * _STEP * mean) @ measurement.displacements.T


def _by_spline(
    mean: Floats,
    response: Floats,
    gaussian: GaussianSpectrum,
    weight: Weight,
    values: Values,
    runner: Runner,
    *,
    is_positive: bool = True,
) -> tuple[Values, None]:
    moved = values.moved(mean, response)
    return moved if is_positive else moved.statistical_only(), None
