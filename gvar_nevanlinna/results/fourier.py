"""Fourier coefficients of a correlator, as correlated GVars."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._support.errors import warn
from .._support.parallel import Runner
from .._support.types import Complexes, Floats, Statistics
from ..advice.positivity_causes import positivity_error
from ..data.channel import Channel
from ..data.matsubara import Matsubara
from ..data.measurement import Measurement
from ..data.positivity import fit_positive
from ..data.times.spline import SplineTransform
from ..engines.ellipsoid.gaussian_spectrum import GaussianSpectrum
from ..engines.ellipsoid.values import Quantity, Values
from ..problem.factors import Factors, Move
from ..problem.operators import Weight
from .driver import Question, answers

# Of a central difference: rounding against curvature.
_STEP = 1e-6


@dataclass(frozen=True)
class Coefficients:
    """The kernels of the imaginary or the real part of G(iw)."""

    kernel: Factors
    statistics: Statistics
    is_imaginary: bool
    jumps: tuple[float, ...] = ()

    def values(self, energies: Floats, z: Complexes) -> Floats:
        green = self.kernel.green(energies, z, self.statistics)
        return green.imag if self.is_imaginary else green.real

    def moved(self, move: Move) -> "Coefficients":
        return replace(self, kernel=self.kernel.moved(move))


def fourier_coefficients(
    measurement: Measurement, channel: Channel, statistics: Statistics, method: str, refinement: int
) -> Matsubara:
    basis, amendment = measurement.basis.bounded(None, None), None
    if statistics not in basis.statistics:
        raise ValueError("The whole axis has no boson coefficients. Ask for 'fermion'.")
    if method == "spline":
        transform = SplineTransform(basis, refinement)
        amendment = partial(_by_spline, *_spline(transform, measurement, statistics))
    fit, positivity = fit_positive(channel.measurement, channel.within(basis))
    if not positivity.passed:
        failure = positivity_error(measurement, basis, positivity)
        if amendment is None:
            raise failure
        warn(f"The errors of the spline are statistical only. {failure}")
        amendment = partial(amendment, is_positive=False)
    frequencies = basis.matsubara_frequencies(statistics)
    z, parts = basis.kernel.zero + 1j * frequencies, [statistics == "fermion"]
    parts += [False] * basis.whole_axis
    quantities = [Quantity(Coefficients(basis.kernel, statistics, x), z) for x in parts]
    question = Question(channel, fit, quantities, amendment)
    gvars = answers([question], Runner(progress=None), open_tag="undetermined")[0].gvars
    values, *real = np.split(gvars.values, len(parts))
    given = frequencies, values, statistics, gvars.sources, basis.kernel
    return Matsubara.derived(*given, real=real[0] if real else None, signed=basis.signed)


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
