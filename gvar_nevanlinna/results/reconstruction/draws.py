"""Bootstrap draws, in whitened data. They use their own generator, never `gvar.RNG`."""

from collections.abc import Sequence

import gvar as gv
import numpy as np
from scipy import linalg

from ..._support.types import Floats
from ...data.inputs import correlated_groups
from ...data.measurement import Measurement

# That are resampled. More cost time and memory; fewer add noise to the draws' covariance.
_MOST_ROWS = 8192


def whitened_draws(measurements: Sequence[Measurement], nboot: int, seed: int) -> list[Floats]:
    """Half of the draws of each measurement, correlated between them as their data are.

    Data that are correlated with no others get the draws that they get alone, in another order.
    """
    distinct, draws = list(dict.fromkeys(measurements)), {}
    for number, group in enumerate(correlated_groups(distinct)):
        # By their precision, so that the order of the entries does not matter.
        members = sorted(
            (distinct[i] for i in group), key=lambda x: np.sum((x.noise.whitener @ x.mean) ** 2)
        )
        order = np.arange(nboot // 2)
        signs: Floats = np.ones((nboot // 2, 1))
        if number:
            rng = np.random.default_rng([seed, 3, number])
            order, signs = rng.permutation(order), rng.choice(np.array([-1.0, 1.0]), signs.shape)
        for member, half in zip(members, _drawn(members, nboot // 2, seed), strict=True):
            draws[member] = signs * half[order]
    return [draws[x] for x in measurements]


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
            if len(rows) > _MOST_ROWS:
                # With random signs, sums of rows keep their covariance whatever their order.
                starts = np.arange(_MOST_ROWS) * len(rows) // _MOST_ROWS
                rows = np.add.reduceat(rows * rng.choice([-1, 1], (len(rows), 1)), starts)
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


def paired(half: Floats, rotation: Floats, nboot: int) -> Floats:
    """All `nboot` draws, in opposite pairs. An odd number ends with the data themselves.

    The leading directions of `rotation` get exactly unit covariance, which removes most noise.
    """
    draws, leading = np.zeros((nboot, half.shape[1])), rotation[: nboot // 4]
    draws[0 : 2 * len(half) : 2], draws[1::2] = half, -half
    along = draws @ leading.T
    return draws + (along @ _power(along.T @ along / nboot, -0.5) - along) @ leading


def _power(symmetric: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
