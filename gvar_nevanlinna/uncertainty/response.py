"""From bootstrap results to GVars: the linear response to the input, and the remainder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support.combinations import combine, unit_gvars
from .._support.types import Floats, GVars
from ..data.measurement import Measurement
from .draws import Draws

# Modes of the remainder. More keep finer correlations, and enlarge every GVar.
_RANK = 32
# Every result depends on every mode, so a campaign cannot have its full share for each correlator.
_MOST_RANK = 128
# Of the randomised SVD. More find the leading modes more surely, at more cost.
_OVERSAMPLING = 16


@dataclass(frozen=True)
class Response:
    mean: Floats
    sdev: Floats
    slopes: Floats
    """Shape [output, matched direction]."""
    remainder: Floats
    """What the slopes leave, shape [sample, output]."""

    @classmethod
    def of(cls, outputs: Floats, draws: Draws) -> "Response":
        """Regress outputs [sample, output] on the draws, overwriting them with the remainder.

        For Gaussian draws the slopes are the derivatives of the bootstrap mean (Stein's lemma).
        """
        leading, mean = draws.values[:, : draws.matched], outputs.mean(axis=0)
        outputs -= mean
        sdev = np.sqrt(np.einsum("ij,ij->j", outputs, outputs) / len(outputs))
        slopes = outputs.T @ leading / len(outputs)
        outputs -= leading @ slopes.T
        return cls(mean, sdev, slopes, outputs)


def linear_part(response: Response, measurement: Measurement, rotation: Floats) -> GVars:
    matched = response.slopes.shape[1]
    directions = combine(rotation[:matched] @ measurement.noise.whitener, measurement.deviations)
    return combine(response.slopes, directions) + response.mean


def remainders(responses: Sequence[Response]) -> tuple[list[GVars], GVars]:
    """The nonlinear remainders of results from the same samples, and their shared unit GVars."""
    sdevs = [np.sqrt(np.mean(np.square(r.remainder), axis=0)) for r in responses]
    factors = common_factors(
        [r.remainder for r in responses],
        [r.sdev for r in responses],
        min(_RANK * len(responses), _MOST_RANK),
    )
    units = unit_gvars(factors[0].shape[1])
    return [combine(f * s[:, None], units) for f, s in zip(factors, sdevs, strict=True)], units


def common_factors(blocks: Sequence[Floats], scales: Sequence[Floats], rank: int) -> list[Floats]:
    """Unit rows [output, mode] whose products are the correlations of the blocks' columns.

    The modes are the leading ones of all blocks [sample, output], each output in units of its
    scale. Rows are normalised afterwards, so truncation loses no variance.
    """
    weights = [np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0) for scale in scales]
    pairs = list(zip(blocks, weights, strict=True))
    samples = len(blocks[0])
    basis = np.random.default_rng(0).normal(size=(samples, min(samples, rank + _OVERSAMPLING)))
    for _ in range(2):
        image = sum(block @ (block.T @ basis * (weight**2)[:, None]) for block, weight in pairs)
        basis, singular, _ = np.linalg.svd(image, full_matrices=False)
    basis = basis[:, : max(1, min(rank, int(np.sum(singular > 1e-12 * singular[0]))))]
    factors = [block.T @ basis * weight[:, None] for block, weight in pairs]
    for factor in factors:
        factor[~factor.any(axis=1), 0] = 1
    return [factor / np.linalg.norm(factor, axis=1, keepdims=True) for factor in factors]
