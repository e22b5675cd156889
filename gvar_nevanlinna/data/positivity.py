"""The test that the data are a positive spectrum."""

from dataclasses import dataclass

from scipy import special

from ..problem.positive_fit import PositiveFit
from .noise.covariance import Noise

# The best fit is at least as good as the true spectrum, so valid data fail less often than this.
SIGNIFICANCE = 1e-3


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

    @property
    def gaussian_chi2(self) -> float:
        """The chi^2 that would have the same Q with an exact covariance."""
        return min(self.chi2, float(special.chdtri(self.dof, self.Q)))

    def line(self, *, is_signed: bool) -> str:
        """Its line in a report."""
        return f"  {'signed fit' if is_signed else 'positivity'}  {self}"

    def __str__(self) -> str:
        return (
            f"chi2/dof = {self.chi2:.{1 if self.chi2 < 1e3 else 0}f}/{self.dof}, Q = {self.Q:.2g}"
        )
