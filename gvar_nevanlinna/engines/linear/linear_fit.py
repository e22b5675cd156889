"""Linear fits with Gaussian priors in closed form, on float arrays."""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Floats

_SVDCUT = 1e-12  # lsqfit's default


def whitener_of(covariance: Floats) -> Floats:
    sdev = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / sdev / sdev[:, None])
    return vectors.T / np.sqrt(np.maximum(values, _SVDCUT * values[-1]))[:, None] / sdev


def log_evidence(designs: Floats, data: Floats) -> Floats:
    """The log evidence of whitened data, for designs [hypothesis, datum, unit parameter]."""
    unit = np.broadcast_to(np.eye(len(data)), (len(designs), len(data), len(data)))
    # The root of the data's covariance, 1 + design design^T, without squaring the design.
    roots = np.linalg.qr(np.concatenate([designs, unit], axis=2).swapaxes(1, 2), mode="r")
    pulls = np.linalg.solve(np.swapaxes(roots, 1, 2), np.array(data, float)[None, :, None])
    sizes = np.abs(np.diagonal(roots, axis1=1, axis2=2))
    return -np.sum(pulls[..., 0] ** 2 / 2 + np.log(sizes), axis=1)


@dataclass(frozen=True)
class LinearFit:
    """A fit to whitened data, of parameters that have unit priors."""

    directions: Floats
    singular: Floats
    modes: Floats
    data: Floats

    @classmethod
    def of(cls, design: Floats, data: Floats) -> "LinearFit":
        return cls(*np.linalg.svd(design, full_matrices=False), data)

    @property
    def chi2(self) -> float:
        inside = self.data @ self.directions
        outside = self.data - self.directions @ inside
        return float(np.sum(inside**2 / (1 + self.singular**2)) + outside @ outside)

    def data_weights(self, combination: Floats) -> Floats:
        """How the fitted value of combination . parameters follows the data."""
        gain = self.singular / (1 + self.singular**2)
        return self.directions @ (gain * (self.modes @ combination))
