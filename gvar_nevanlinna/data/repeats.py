"""Frequencies that are given more than once, as the momenta of a lattice are."""

from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import warn
from .._support.gvars import are_independent, combine
from .._support.types import Floats
from .chains.averages import rough_average
from .chains.chain import Chain
from .noise.common_factor import split_normalisation

# Relative. Equal momenta that were summed in another order differ by less.
_EQUAL = 1e-12
INDEPENDENT_SCATTER = 0.6
"""Of their variance, the scatter that independent data must show before they are averaged. Lower
averages correlated ones too; higher thins independent ones whose errors are generous."""
# In sigma, of a datum from the mean of its like. Lower warns of noise among many data.
_DISAGREEING = 5.0


def averaging_repeats(
    frequencies: Floats, array: NDArray[Any], chain: Chain
) -> tuple[Floats, Floats | None]:
    """The distinct ones, and the matrix that gives their data; None if there are no repeats.

    `array` has one datum for each frequency, or several blocks of such.
    """
    order = np.argsort(frequencies)
    is_new = np.diff(frequencies[order], prepend=-np.inf) > _EQUAL * frequencies[order]
    if is_new.all():
        return frequencies, None
    groups = (np.cumsum(is_new) - 1)[np.argsort(order)]
    blocks = np.eye(array.shape[-1] // len(groups))
    members = np.kron(blocks, groups == np.arange(is_new.sum())[:, None])
    matrix = members / members.sum(axis=1, keepdims=True)
    differences = np.eye(array.shape[-1]) - members.T @ matrix
    if array.ndim == 2:
        average = rough_average(array @ differences.T, chain)
        mean, sdev = average.mean, np.linalg.norm(average.fluctuations, axis=0)
        rounding = _EQUAL * np.abs(array).max(axis=0)
    else:
        plain = split_normalisation(array)[0]
        apart, rounding = combine(differences, plain), _EQUAL * np.abs(gv.mean(array))
        mean, sdev = gv.mean(apart), gv.sdev(apart)
    pulls = np.abs(mean) / (np.hypot(sdev, rounding) + 1e-300)
    if pulls.max() > _DISAGREEING:
        warn(
            f"The values at w={frequencies[pulls.argmax() % len(groups)]:g} disagree by "
            f"{pulls.max():.1f} sigma, and were averaged. If lattice artefacts tell their momenta "
            "apart, keep one kind of them."
        )
    scatter = np.mean(pulls[np.diag(differences) > 0] ** 2)
    if array.ndim == 1 and are_independent(plain) and scatter < INDEPENDENT_SCATTER:
        # They are copies, or correlated without saying so. A mean would shrink their errors.
        nearest = np.where(members, pulls, np.inf).argmin(axis=1)
        matrix = np.eye(len(array))[nearest]
    return frequencies[order][is_new], matrix
