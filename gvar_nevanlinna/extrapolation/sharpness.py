"""The error that the limit needs where the data hint at a peak or an edge.

The data cannot tell a broad bump from a narrow resonance on a background, or a slope from a step.
The flattest spectrum that fits them shows where either may hide.
"""

from collections.abc import Callable

import numpy as np

from .._support.types import Floats
from ..data.measurement import Measurement
from ..data.positivity import fit_positive
from ..spectra.basis import Basis
from ..spectra.fit import Spectra
from .entropy import flattest

# Each of these trades the coverage of narrow resonances and steps, where larger is better, against
# the median error of smooth spectra. They were tuned together on the calibration's families.
# The error on an edge, over its height.
_EDGE_ERROR = 0.26
# How far that reaches: over the width of the slope, and at most over its energy.
_EDGE_REACH, _EDGE_MOST = 0.8, 0.09
# The error on a bump is its height times (hidden height / height)^power, and at most this many.
_PEAK_POWER, _PEAK_ERROR = 0.15, 1.1
# How far that reaches: over the width of the bump, and at most over its energy.
_PEAK_REACH, _PEAK_MOST = 0.19, 0.1
# Of the smallest smearing width: the blur that the limit keeps however precise the data are.
_BLUR = 0.25
# Energies at which the flattest spectrum is examined. More cost time; fewer miss narrow bumps.
_SAMPLES = 1000


def require_narrowest(narrowest: float | None) -> None:
    if narrowest is not None and not 0 < narrowest < 1:
        raise ValueError(f"narrowest must be a fraction such as 0.05, or None, not {narrowest!r}.")


def sharp_feature_error(
    measurement: Measurement,
    basis: Basis,
    allowed: Spectra,
    damping: float,
    weight: Callable[[Floats], Floats],
    omega: Floats,
    width: float,
    narrowest: float,
) -> Floats:
    """At each omega, for the density `weight` times w. `allowed` are damped by that time."""
    if (found := measurement.recall("flattest", key := (basis.emin, basis.emax))) is None:
        measurement.keep("flattest", key, found := flattest(fit_positive(measurement, basis)[0]))
    top = min(basis.emax, max(2.6 * basis.energy_unit, 1.5 * omega.max()))
    energies = np.linspace(basis.emin, top, _SAMPLES + 1)[1:]
    undamping = np.exp(np.minimum(energies * basis.kernel.damping, 300))
    density = np.interp(energies, *found) * undamping * weight(energies)
    features = [*_edges(energies, density, _BLUR * width), *_bumps(energies, density, narrowest)]
    at, sizes, reaches = np.array([(1.0, 0.0, 1.0), *features]).T
    error = np.max(sizes * np.exp(-(((omega[:, None] - at) / reaches) ** 2) / 2), axis=1)

    # Nothing can hide where the data allow no weight.
    allowed = allowed.compact()
    spread = np.maximum(0.05 * omega, _BLUR * width)[:, None]
    exponent = allowed.energies * damping - ((allowed.energies - omega[:, None]) / spread) ** 2 / 2
    most = allowed.integrate(np.exp(np.minimum(exponent, 300)) / (np.sqrt(2 * np.pi) * spread))
    return np.minimum(error, most.max(axis=0) * weight(omega) / 2)


def _edges(energies: Floats, density: Floats, blur: float) -> list[tuple[float, float, float]]:
    """The place, error and reach of each stretch about a steepest slope."""
    from scipy import signal  # slow to import, and loading a result does not need it

    slope, found = np.gradient(density, energies), []
    for steep in (np.maximum(slope, 0), np.maximum(-slope, 0)):
        ends = np.flatnonzero(
            (np.diff(steep, prepend=np.inf) <= 0) & (np.diff(steep, append=np.inf) >= 0)
        )
        ends = np.r_[0, ends, len(steep) - 1]
        for middle in signal.find_peaks(steep, height=1e-12 * steep.max())[0]:
            after = np.searchsorted(ends, middle)
            height, at = abs(density[ends[after]] - density[ends[after - 1]]), energies[middle]
            reach = min(
                np.hypot(_EDGE_REACH * height / steep[middle], blur), _EDGE_MOST * at + blur
            )
            found.append((at, _EDGE_ERROR * height, reach))
    return found


def _bumps(energies: Floats, density: Floats, narrowest: float) -> list[tuple[float, float, float]]:
    """The same for each maximum, whose area may be in a Breit-Wigner of the narrowest width."""
    from scipy import signal

    tops, found = signal.find_peaks(density, prominence=1e-9 * density + 1e-300)
    rise, at = found["prominences"], energies[tops]
    bases = rise, found["left_bases"], found["right_bases"]
    widths = signal.peak_widths(density, tops, 0.5, bases)[0] * (energies[1] - energies[0])
    hidden = np.maximum(rise * widths / (np.pi / 2 * narrowest * at) - rise, 0)
    sizes = density[tops] * np.minimum((hidden / density[tops]) ** _PEAK_POWER, _PEAK_ERROR)
    return list(zip(at, sizes, np.minimum(_PEAK_REACH * widths, _PEAK_MOST * at), strict=True))
