"""What the Matern model allows for, where no positive densities on one side of zero can be drawn.

That is so for a signed weight, and on the whole axis. The Gaussian spectrum stands in for them.
"""

from dataclasses import replace

import numpy as np

from .._support.parallel import Runner
from .._support.types import Floats
from ..data import any_input
from ..spectra.shapes import Peak
from ..uncertainty.driver import gaussian_of
from ..uncertainty.entries import Entry
from .likelihoods import known_constraints
from .smeared import Smeared, Source, first_of

# Of the scale at an energy: the width over which the size of the density is taken.
_NEARBY = 0.2
# Of that size: structure that is finer than any smearing. Larger covers narrow peaks better.
_HIDDEN = 0.3
# Of the scale: widths at which a state is sought. It must be as narrow as one of them.
_PROBING = (0.07, 0.14)
# Halving the width doubles the height of a pole. This is the factor for a peak of that width.
_NARROW_GROWTH = (8 / 5) ** 0.5
# In those widths: how far a state disturbs the fit, and where it is sought.
_OFFSETS = np.linspace(-3, 3, 13)


def can_be_drawn(spec: Source) -> bool:
    basis = any_input.measurement(first_of(spec).data).basis
    return not (basis.signed or basis.whole_axis)


def with_fine_structure(
    smeared: Smeared, spec: Source, runner: Runner, *, is_sharp: bool
) -> Smeared:
    """With the error of what smearing hides, and marked where all allowed spectra have a state."""
    result = first_of(spec)
    limits = result.settings["emin"], result.settings["emax"]
    entry = Entry.of(result.data, known_constraints(result), *limits, is_bounded=False)
    gaussian = gaussian_of(entry.subject.measurement, entry.fit, runner)
    fit, weight, first = gaussian.fit, entry.subject.weight, entry.basis.kernel
    energies, pool = fit.grid(weight), fit.packed(fit.weights(gaussian.pool, weight))
    moments = fit.weights(np.c_[gaussian.centre, gaussian.response, gaussian.open].T, weight)

    def peaks(centres: Floats, width: float) -> Floats:
        """Gaussians on the damped weight, which weight at high energy cannot outgrow."""
        return Peak()((energies - centres[:, None]) / width) / width

    sizes, is_state = [], []
    for omega, scale in zip(smeared.omega, smeared.scales, strict=True):
        width = _NEARBY * scale
        nearby = peaks(omega + width * np.array([-1, 0, 1]), width) @ moments.T
        sizes.append(np.linalg.norm(nearby, axis=1).max())
        found = []
        for width in scale * np.array(_PROBING):
            wide = peaks(omega + width * _OFFSETS, width)
            growth = peaks(omega + width * _OFFSETS, width / 2) - _NARROW_GROWTH * wide
            found.append(np.all((pool @ growth.T) * np.sign(wide @ moments[0]) > 0, axis=0).any())
        is_state.append(any(found))
    undamping = first.undamping(smeared.omega) * smeared.factor(smeared.omega)
    sharp = _HIDDEN * np.array(sizes) * undamping if is_sharp else None
    return replace(smeared, sharp=sharp, near_narrow_peak=np.array(is_state))
