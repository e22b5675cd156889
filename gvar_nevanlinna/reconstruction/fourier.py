"""Fourier coefficients of a correlator, as correlated GVars."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._support.errors import warn
from .._support.parallel import Runner
from .._support.types import Complexes, Floats, Statistics
from ..data.fitted_data import Measurement
from ..data.matsubara import Matsubara
from ..data.positivity import fit_positive
from ..data.positivity_remedies import positivity_error
from ..data.wanted_weight import Subject
from ..spectra.gaussian import GaussianSpectrum
from ..spectra.operators import Weight
from ..spectra.poisson import Kernel
from ..uncertainty.driver import Question, answers
from ..uncertainty.values import Quantity, Values
from .spline import SplineTransform

# Of a central difference: rounding against curvature.
_STEP = 1e-6


@dataclass(frozen=True)
class Coefficients:
    """The kernels of Im G(iw) for fermions, or of G(iw) for bosons."""

    kernel: Kernel
    statistics: Statistics
    jumps: tuple[float, ...] = ()

    def values(self, energies: Floats, z: Complexes) -> Floats:
        green = self.kernel.green(energies, z, self.statistics)
        return green.imag if self.statistics == "fermion" else green.real

    def stretched(self, factor: float) -> "Coefficients":
        return replace(self, kernel=self.kernel.stretched(factor))


def fourier_coefficients(
    measurement: Measurement, subject: Subject, statistics: Statistics, method: str, refinement: int
) -> Matsubara:
    basis, amendment = measurement.basis.bounded(None, None), None
    if method == "spline":
        transform = SplineTransform(basis, refinement)
        amendment = partial(_by_spline, *_spline(transform, measurement, statistics))
    whole = subject.measurement
    fit, positivity = fit_positive(whole, whole.basis.within(basis.emin, basis.emax))
    if not positivity.passed:
        failure = positivity_error(measurement, basis, positivity)
        if amendment is None:
            raise failure
        warn(f"The errors of the spline are statistical only. {failure}")
        amendment = partial(amendment, is_positive=False)
    frequencies = basis.matsubara_frequencies(statistics)
    quantity = Quantity(Coefficients(basis.kernel, statistics), 1j * frequencies)
    question = Question(subject, fit, [quantity], amendment)
    gvars = answers([question], Runner(progress=None), open_tag="undetermined")[0].gvars
    return Matsubara.derived(frequencies, gvars.values, statistics, gvars.sources, basis.kernel)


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
