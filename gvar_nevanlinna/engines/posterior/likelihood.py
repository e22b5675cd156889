"""A problem as the sampler sees it: one positive weight, with all others as nuisance."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._support.types import Floats
from ...problem.functional import Functional
from ...problem.positive_fit import PositiveFit
from ..ellipsoid.gaussian_spectrum import GaussianSpectrum

# In sigma of the Gaussian spectrum: the prior of other towers. It is wider as the data made it.
_OTHER_TOWERS = 2.0


@dataclass(frozen=True)
class Likelihood:
    """Whitened data: target = columns(E) . weights + other @ (unit variables) + unit noise."""

    columns: Callable[[Floats], Floats]
    target: Floats
    other: Floats
    """Weight that is not asked about, such as another tower. Its mean is out of the target."""
    emin: float
    emax: float
    scale: float
    """The finest scale of energy that the data have."""
    highest: float
    """The highest energy that they locate."""
    states: Floats
    """Energies on which some positive spectrum fits them."""
    origin: float = 0.0
    """The energy from which `highest` counts, if it is above emin."""
    constraints: tuple[Functional, ...] = ()
    of_constraints: Floats = field(default_factory=lambda: np.zeros(0))
    """How the data follow each row of them."""
    limits: Callable[[Floats], tuple[Floats, Floats]] | None = None
    """The least and the greatest density, if there are any."""
    borders: tuple[float, ...] = ()
    """Where those begin and end."""
    asymptotic: Callable[[Floats], Floats] | None = None
    """The shape that the density tends to, if it is known."""

    @property
    def edges(self) -> tuple[float, ...]:
        """The energies at which a column jumps, or has a narrow peak."""
        return tuple(x for rows in self.constraints for x in rows.all_edges)

    @classmethod
    def of(cls, fit: PositiveFit, gaussian: GaussianSpectrum | None = None) -> "Likelihood":
        """The Gaussian spectrum stands for any other towers."""
        design, axis, tower = fit.design, fit.problem.axis, fit.problem.towers[0]
        target, other = fit.target, np.zeros((len(fit.target), 0))
        if gaussian is not None:
            matrix = gaussian.fit.design.matrix * (gaussian.fit.design.sectors > 0)
            axes, sizes, _ = np.linalg.svd(matrix @ np.c_[gaussian.response, gaussian.open], False)
            # The symmetric root does not depend on the arbitrary signs of the axes.
            target, other = target - matrix @ gaussian.centre, _OTHER_TOWERS * axes * sizes @ axes.T

        def columns(energies: Floats) -> Floats:
            damping = np.exp(-energies * axis.factors.damping)
            return design.whitener @ tower.columns(energies) * damping

        used = fit.best.states[fit.best.amounts > 0]
        states = design.energies[used[design.sectors[used] == 0]]
        scales = tower.floor, tower.ceiling, axis.finest, axis.highest
        last = design.whitener[:, design.whitener.shape[1] - sum(map(len, tower.constraints)) :]
        return cls(columns, target, other, *scales, states, axis.origin, tower.constraints, last)
