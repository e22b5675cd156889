"""Linear fits with Gaussian priors in closed form, on float arrays."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Floats

_SVDCUT = 1e-12  # lsqfit's default


def whitener_of(covariance: Floats) -> Floats:
    sdev = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / sdev / sdev[:, None])
    return vectors.T / np.sqrt(np.maximum(values, _SVDCUT * values[-1]))[:, None] / sdev


@dataclass(frozen=True)
class Hypotheses:
    """Fits of the same whitened data with parameters of unit prior, one for each design matrix."""

    directions: Floats
    singular: Floats
    modes: Floats
    data: Floats

    @classmethod
    def of(cls, designs: Floats, data: Floats) -> "Hypotheses":
        """`designs` has the shape [hypothesis, datum, parameter]."""
        directions, singular, modes = np.linalg.svd(designs, full_matrices=False)
        return cls(directions, singular, modes, data)

    @property
    def chi2(self) -> Floats:
        inside = self.data @ self.directions
        outside = self.data - np.einsum("hij,hj->hi", self.directions, inside)
        return np.sum(inside**2 / (1 + self.singular**2), axis=1) + np.sum(outside**2, axis=1)

    @property
    def log_evidence(self) -> Floats:
        return -(self.chi2 + np.log1p(self.singular**2).sum(axis=1)) / 2

    def data_weights(self, combination: Floats) -> Floats:
        """How the fitted value of combination . parameters follows the data, in hypothesis 0."""
        gain = self.singular[0] / (1 + self.singular[0] ** 2)
        return self.directions[0] @ (gain * (self.modes[0] @ combination))
