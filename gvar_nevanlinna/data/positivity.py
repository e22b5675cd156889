"""The test that the data are a positive spectrum, and the search for settings that pass it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._support.errors import PositivityError
from ..spectra.basis import Basis
from ..spectra.fit import PositiveFit
from .covariance import Noise
from .folding import Window
from .measurement import Measurement

# The best fit is at least as good as the true spectrum, so valid data fail less often than this.
SIGNIFICANCE = 1e-3
# A second tower must save more time slices than this to be proposed first.
_TOWER_PENALTY = 3
# First times to try. Each costs a fit, and a later one leaves little of the spectrum.
_MOST_SCANNED = 40


@dataclass(frozen=True)
class Positivity:
    """How well the best positive spectrum describes the data."""

    chi2: float
    dof: int
    """The number of data; nothing is subtracted for the fit."""
    Q: float
    """The probability that the true spectrum itself has a larger chi^2."""

    @classmethod
    def of(cls, fit: PositiveFit, noise: Noise) -> "Positivity":
        return cls(float(fit.chi2 * noise.inflation), len(noise.whitener), noise.p_value(fit.chi2))

    @property
    def passed(self) -> bool:
        return self.Q >= SIGNIFICANCE

    def __str__(self) -> str:
        return (
            f"chi2/dof = {self.chi2:.{1 if self.chi2 < 1e3 else 0}f}/{self.dof}, Q = {self.Q:.2g}"
        )


@dataclass(frozen=True)
class Settings:
    tp: int | None
    tmin: int
    s: tuple[float, float]
    positivity: Positivity

    @property
    def cost(self) -> int:
        return self.tmin + _TOWER_PENALTY * bool(self.s[1])

    def __str__(self) -> str:
        return f"tmin={self.tmin}, s=({self.s[0]:g}, {self.s[1]:g}), tp={self.tp}"


def fit_positive(measurement: Measurement, basis: Basis) -> tuple[PositiveFit, Positivity]:
    noise, key = measurement.noise, (basis.emin, basis.emax)
    if (found := measurement.recall("fit", key)) is None:
        fit = PositiveFit.of(basis, noise.whitener, measurement.mean)
        measurement.keep("fit", key, found := (fit, Positivity.of(fit, noise)))
    return found


def positivity_error(measurement: Measurement, basis: Basis, result: Positivity) -> PositivityError:
    """Say that the test failed, and what would pass it."""
    message = f"The data are no positive spectrum: the best one has {result}."
    own = measurement.basis
    if len(own.constraints.z):
        return PositivityError(
            f"{message} Try without the constraints. They must be values of the G that "
            "fourier() describes, whose density includes the damping factor exp(-E tmin)."
        )
    if basis.emin > 0 or np.isfinite(basis.emax):
        message += f" Energies were limited to emin={basis.emin:g}, emax={basis.emax:g}."
    if not len(own.times):
        return PositivityError(
            f"{message} Check `statistics`, the errors, and the sign convention: Im G(iw) > 0 for "
            "fermions and G(iw) > 0 for bosons."
        )
    found = passing_settings(measurement)
    if found:
        remedy = "The test passes with " + "; or with ".join(
            f"{settings} ({settings.positivity})" for settings in found
        )
    else:
        remedy = "No later tmin and no other s passes"
    return PositivityError(
        f"{message} {remedy}. Off-diagonal correlators are not positive at all, and errors that "
        "are too small fail too: bin correlated configurations with `binsize`, and declare "
        "jackknife or bootstrap samples with `sampling`."
    )


def passing_settings(measurement: Measurement, *, vary_period: bool = True) -> list[Settings]:
    """For each plausible s and tp, the smallest tmin that passes; the best proposal first."""
    basis = measurement.basis
    normal = abs(basis.s[0]) * (1 if np.sum(np.sign(measurement.mean[:8])) >= 0 else -1)
    signs = dict.fromkeys([basis.s, (normal, 0.0), (normal, -1.0), (normal, 1.0)])
    # Folded data end at the middle of their period.
    periods = dict.fromkeys(
        [basis.tp, 2 * int(basis.times[-1]), None] if vary_period else [basis.tp]
    )
    window = Window(basis.times, measurement.mean, measurement.covariance)
    found: list[Settings] = []
    for tp in periods:
        for s in signs:
            if s[1] and tp is not None and tp % 2:
                continue
            for settings in scan(window, measurement, tp, s):
                if found and settings.cost + (tp != basis.tp) * _TOWER_PENALTY >= found[0].cost:
                    break
                if settings.positivity.passed:
                    found.insert(0, settings)
                    break
    return found


def scan(
    window: Window, measurement: Measurement, tp: int | None, s: tuple[float, float]
) -> Iterator[Settings]:
    """The test from each first time on, while enough data remain for it to mean something."""
    for first in range(int(np.clip(len(window.times) - (6 if s[1] else 4), 1, _MOST_SCANNED))):
        rest = window.from_position(first)
        basis = Basis.in_time(rest.times, tp, s, measurement.basis.spacing).bounded(None, None)
        noise = measurement.noise_of(basis, rest.mean, rest.covariance)
        fit = PositiveFit.of(basis, noise.whitener, rest.mean, pilots=0)
        yield Settings(tp, int(rest.times[0]), s, Positivity.of(fit, noise))
