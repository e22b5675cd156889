"""Bootstrap draws, in whitened data. They use their own generator, never `gvar.RNG`."""

from collections.abc import Sequence
from dataclasses import dataclass

import gvar as gv
import numpy as np
from scipy import linalg

from .._support.types import Floats
from ..data.measurement import Measurement

# With fewer, too few directions of the data keep their link to the result.
MIN_NBOOT = 20


@dataclass(frozen=True)
class Draws:
    """Opposite pairs of displacements of the data, shape [sample, informative direction].

    The leading directions have exactly zero mean and unit covariance, so the linear
    response comes without sampling noise.
    """

    values: Floats
    matched: Floats
    """Those directions, as combinations of the whitened data."""


def require_draws(nboot: int, seed: int) -> None:
    if not isinstance(nboot, int | np.integer) or nboot < MIN_NBOOT:
        raise ValueError(f"nboot must be a whole number of at least {MIN_NBOOT}, not {nboot!r}.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number that is not negative, not {seed!r}.")


def whitened_draws(measurements: Sequence[Measurement], nboot: int, seed: int) -> list[Floats]:
    """Half of the draws of each measurement, correlated between them as their data are."""
    require_draws(nboot, seed)
    if len(measurements) > 1:
        return _drawn(measurements, nboot // 2, seed)
    if (draws := measurements[0].recall("draws", (nboot, seed))) is None:
        measurements[0].keep(
            "draws", (nboot, seed), draws := _drawn(measurements, nboot // 2, seed)
        )
    return draws


def _drawn(measurements: Sequence[Measurement], count: int, seed: int) -> list[Floats]:
    gaussian = iter(_gaussian([m for m in measurements if m.fluctuations is None], count, seed))
    draws = []
    for index, measurement in enumerate(measurements):
        noise, rows = measurement.noise, measurement.fluctuations
        if rows is None:
            draw = next(gaussian)
        else:
            # Equal numbers of rows get the same resampling.
            rng = np.random.default_rng([seed, 1, len(rows)])
            picks = rng.multinomial(len(rows), np.full(len(rows), 1 / len(rows)), size=count)
            draw = (picks - 1) @ rows @ noise.whitener.T
        for number, factor in enumerate(noise.additions.values()):
            rng = np.random.default_rng([seed, 2, index, number])
            draw = draw + rng.normal(size=(count, factor.shape[1])) @ (noise.whitener @ factor).T
        draws.append(draw)
    return draws


def _gaussian(measurements: Sequence[Measurement], count: int, seed: int) -> list[Floats]:
    if not measurements:
        return []
    covariance = measurements[0].covariance
    if len(measurements) > 1:
        covariance = gv.evalcov(np.hstack([m.values for m in measurements]))
    whitener = linalg.block_diag(*(m.noise.whitener for m in measurements))
    root = _power(whitener @ covariance @ whitener.T, 0.5)
    draws = np.random.default_rng([seed, 0]).normal(size=(count, len(root))) @ root
    return np.split(draws, np.cumsum([len(m.noise.whitener) for m in measurements])[:-1], axis=1)


def opposite_pairs(half: Floats, nboot: int) -> Floats:
    """All `nboot` draws. An odd number ends with the data themselves."""
    values = np.zeros((nboot, half.shape[1]))
    values[0 : 2 * len(half) : 2], values[1::2] = half, -half
    return values


def paired(half: Floats, rotation: Floats, nboot: int) -> Draws:
    values = opposite_pairs(half @ rotation.T, nboot)
    leading = values[:, : nboot // 4]
    leading[:] = leading @ _power(leading.T @ leading / nboot, -0.5)
    return Draws(values, rotation[: leading.shape[1]])


def _power(symmetric: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
