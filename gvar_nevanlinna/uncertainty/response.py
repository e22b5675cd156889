"""The scatter of bootstrap results: the linear response to the input, and the remainder."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Floats
from .draws import Draws

# Modes of the remainder. More keep finer correlations, and widen the joint ellipsoid's search.
_RANK = 16
# Of the randomised SVD. More find the leading modes more surely, at more cost.
_OVERSAMPLING = 16


@dataclass(frozen=True)
class Response:
    mean: Floats
    slopes: Floats
    """Shape [output, direction]."""
    directions: Floats
    """Orthonormal combinations [direction, whitened datum]."""
    remainder: Floats
    """A factor [output, mode] of the covariance that the slopes leave."""
    scores: Floats
    """Orthonormal [sample, mode]: which samples make up each mode."""

    @classmethod
    def of(cls, outputs: Floats, draws: Draws) -> "Response":
        """Regress outputs [sample, output] on the draws, overwriting them.

        For Gaussian draws the slopes are the derivatives of the bootstrap mean (Stein's lemma).
        """
        leading, mean = draws.values[:, : len(draws.matched)], outputs.mean(axis=0)
        outputs -= mean
        sdev = _rms(outputs)
        slopes = outputs.T @ leading / len(outputs)
        outputs -= leading @ slopes.T
        rest = _rms(outputs)
        outputs /= np.where(sdev > 0, sdev, 1)
        scores = _leading_modes(outputs)
        # Rows are scaled back afterwards, so that truncation loses no variance.
        remainder = outputs.T @ scores
        remainder *= (rest / np.maximum(np.linalg.norm(remainder, axis=1), 1e-300))[:, None]
        return cls(mean, slopes, draws.matched, remainder, scores)

    @classmethod
    def linear(cls, mean: Floats, slopes: Floats, directions: Floats) -> "Response":
        return cls(mean, slopes, directions, np.zeros((len(mean), 0)), np.zeros((0, 0)))

    @cached_property
    def factor(self) -> Floats:
        return np.hstack([self.slopes, self.remainder])

    @cached_property
    def sdev(self) -> Floats:
        return np.linalg.norm(self.factor, axis=1)


def _rms(outputs: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", outputs, outputs) / len(outputs))


def _leading_modes(outputs: Floats) -> Floats:
    if outputs.shape[1] <= _RANK + _OVERSAMPLING:
        basis, sizes, _ = np.linalg.svd(outputs, full_matrices=False)
    else:
        basis = np.random.default_rng(0).normal(size=(len(outputs), _RANK + _OVERSAMPLING))
        for _ in range(2):
            basis, sizes, _ = np.linalg.svd(outputs @ (outputs.T @ basis), full_matrices=False)
    return basis[:, : max(1, min(_RANK, int(np.sum(sizes > 1e-12 * sizes[0]))))]
