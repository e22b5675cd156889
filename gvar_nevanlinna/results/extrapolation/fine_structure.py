"""What the Matern model allows for, where no positive densities on one side of zero can be drawn.

That is so for a signed weight, and on the whole axis. The Gaussian spectrum stands in for them.
"""

from dataclasses import replace

import numpy as np

from ..._support.parallel import Runner
from ..._support.types import Floats
from ...data.inputs import input_of
from ...data.preparation import Preparation
from ...engines.ellipsoid.references import resolution
from ...problem.kernel import Peak
from ..driver import gaussians_of
from ..physical.sampled import known_constraints
from .smeared import Smeared, Source, first_of

# Of the scale at an energy: the width over which the size of the density is taken.
_NEARBY = 0.2
# Of that size: structure that is finer than any smearing. Larger covers narrow peaks better.
_OF_LEVEL = 0.6
# The same for a signed weight, whose level says nothing of what cancels in it: of the error of a
# Gaussian as wide as the narrowest resonance.
_OF_NARROWEST = 0.25
# Of the scale: widths at which a state is sought. It must be as narrow as one of them.
_PROBING = (0.05, 0.1, 0.2)
# Halving the width doubles the height of a pole. This is the factor for a peak of that width.
_NARROW_GROWTH = (8 / 5) ** 0.5
# In those widths: how far a state disturbs the fit, and where it is sought.
_OFFSETS = np.linspace(-3, 3, 13)


def with_fine_structure(
    smeared: Smeared, spec: Source, narrowest: float | None, runner: Runner
) -> Smeared:
    """Add the error of what smearing hides, and mark where all allowed spectra have a state."""
    result = first_of(spec)
    limits = result.settings["emin"], result.settings["emax"]
    prepared = Preparation.of(input_of(result.data), known_constraints(result), *limits)
    (gaussian,) = gaussians_of([prepared.fitted], runner)
    fit, weight, first = gaussian.fit, prepared.channel.weight, prepared.axis.factors
    energies, pool = fit.grid(weight), fit.packed(fit.weights(gaussian.pool, weight))
    moments = fit.weights(np.c_[gaussian.centre, gaussian.response, gaussian.open].T, weight)

    def peaks(centres: Floats, width: float) -> Floats:
        """Gaussians on the damped weight, which weight at high energy cannot outgrow."""
        return Peak()((energies - centres[:, None]) / width) / width

    def hidden(omega: float, scale: float, narrowest: float) -> float:
        if fit.problem.signed:  # what is finer than the grid grows as one over its width
            width = max(narrowest * scale, resolution(fit.problem, np.array([omega]))[0] / 2)
            error = np.linalg.norm(peaks(np.array([omega]), width) @ moments[1:].T)
            return float(_OF_NARROWEST * error * width / (narrowest * scale))
        width = _NEARBY * scale
        nearby = peaks(omega + width * np.array([-1, 0, 1]), width) @ moments.T
        return float(_OF_LEVEL * np.linalg.norm(nearby, axis=1).max())

    def has_state(omega: float, width: float) -> bool:
        wide = peaks(omega + width * _OFFSETS, width)
        growth = peaks(omega + width * _OFFSETS, width / 2) - _NARROW_GROWTH * wide
        return bool(np.all((pool @ growth.T) * np.sign(wide @ moments[0]) > 0, axis=0).any())

    points, sharp = list(zip(smeared.omega, smeared.scales, strict=True)), None
    if narrowest is not None:
        undamping = first.undamping(smeared.omega) * smeared.factor(smeared.omega)
        sharp = undamping * [hidden(*x, narrowest) for x in points]
    is_state = [any(has_state(omega, x * scale) for x in _PROBING) for omega, scale in points]
    return replace(smeared, sharp=sharp, near_narrow_peak=np.array(is_state))
