"""Noise as lattice correlators have it: strongly correlated in time, and growing."""

import gvar as gv
import numpy as np
from numpy.typing import ArrayLike

from .._support.types import Floats, GVars
from .families import Spectrum

# Less makes the covariance nearly singular; more makes it unlike a lattice's.
_WHITE_FRACTION = 0.02
# Such data say nothing already, and unlimited growth would overflow.
_LARGEST_RELATIVE_ERROR = 100.0


def noise_factor(
    spectrum: Spectrum,
    t: ArrayLike,
    tp: float | None,
    noise: float,
    growth: float,
    correlation: float,
) -> Floats:
    """F, with F F^T the covariance of the mean."""
    if not (noise > 0 and growth >= 0 and 0 <= correlation < 1):
        raise ValueError("Need noise > 0, growth >= 0 and 0 <= correlation < 1.")
    times = np.asarray(t)
    period = None if tp is None else abs(tp)
    distance, gaps = times, np.abs(times - times[:, None])
    if period is not None:
        distance, gaps = np.minimum(times, period - times), np.minimum(gaps, period - gaps)
    relative = np.minimum(np.log(noise) + growth * distance, np.log(_LARGEST_RELATIVE_ERROR))
    sdev = np.exp(relative) * spectrum.correlator(times, tp=period, s=(1, 0))
    matrix = (1 - _WHITE_FRACTION) * correlation**gaps + _WHITE_FRACTION * np.eye(len(times))
    return sdev[:, None] * np.linalg.cholesky(matrix)


def gaussian_data(
    spectrum: Spectrum,
    t: ArrayLike,
    *,
    tp: float | None,
    noise: float = 1e-3,
    growth: float = 0.0,
    correlation: float = 0.9,
    seed: int = 0,
) -> GVars:
    """One noisy measurement of C(t), as GVars with their exact covariance.

    The relative error is `noise * exp(growth * t)`, and neighbouring times have about the
    correlation `correlation`.
    """
    factor = noise_factor(spectrum, t, tp, noise, growth, correlation)
    error = factor @ np.random.default_rng(seed).normal(size=len(factor))
    return gv.gvar(spectrum.correlator(t, tp=tp) + error, factor @ factor.T)


def samples(
    spectrum: Spectrum,
    t: ArrayLike,
    *,
    tp: float | None,
    nconfig: int = 500,
    noise: float = 1e-3,
    growth: float = 0.0,
    correlation: float = 0.9,
    seed: int = 0,
) -> Floats:
    """Independent configurations [configuration, time] whose mean has the noise described."""
    factor = noise_factor(spectrum, t, tp, noise, growth, correlation) * np.sqrt(nconfig)
    errors = np.random.default_rng(seed).normal(size=(nconfig, len(factor))) @ factor.T
    return spectrum.correlator(t, tp=tp) + errors
