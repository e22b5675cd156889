"""Samples whose GVars were made apart, but which are of the same configurations."""

from collections.abc import Sequence
from itertools import combinations

import gvar as gv
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from ..._support.gvars import combine
from ..._support.types import Floats, GVars

# Leading modes of two channels that are compared. More dilute the evidence of the first.
_MODES_COMPARED = 3
# Higher links unrelated ensembles by their noise; lower misses weak correlations.
_CHANCE_OF_LINK = 0.01
# Series with more than this autocorrelation at lag 1 are also compared without it, up to twice.
_SLOW, _WHITENINGS = 0.5, 2
# Of a channel's fluctuations, relative. The covariance of its GVars resolves no smaller ones.
_RESOLVED = 1e-6


def on_same_configurations(
    ensembles: Sequence[str | None], fluctuations: Sequence[Floats]
) -> NDArray[np.bool_]:
    """For each two sets [bin, time] of equally many bins. Names decide where both have one."""
    names = np.array([x or "" for x in ensembles])
    is_stated = np.outer(names != "", names != "")
    is_same = names == names[:, None]
    if is_stated.all() or len(names) == 1:
        return is_same
    return np.where(is_stated, is_same, move_together(fluctuations))


def move_together(fluctuations: Sequence[Floats]) -> NDArray[np.bool_]:
    """Whether each two sets [bin, time] of equally many bins are correlated."""
    modes = [_axes(x)[0][:, :_MODES_COMPARED] for x in fluctuations]
    links = np.eye(len(modes), dtype=bool)
    for _ in range(_WHITENINGS + 1):
        lags = [np.sum(x[1:] * x[:-1], axis=0) for x in modes]
        for i, j in combinations(range(len(modes)), 2):
            # Bartlett's: slow series agree by chance more often.
            memory = np.clip(np.outer(lags[i], lags[j]), 0, 1)
            squares = np.sum((modes[i].T @ modes[j]) ** 2 * (1 - memory) / (1 + memory))
            needed = special.chdtri(_MODES_COMPARED**2, _CHANCE_OF_LINK) / (len(modes[i]) - 1)
            links[i, j] |= squares > needed
        if max(x.max() for x in lags) < _SLOW:
            break
        # What is new in each row has many more independent values than a slow series has.
        modes = [_axes(x[1:] - lag * x[:-1])[0] for x, lag in zip(modes, lags, strict=True)]
    return links | links.T


def joined(values: Sequence[GVars], fluctuations: Sequence[Floats]) -> list[GVars]:
    """The GVars nearest to these that have the joint covariance of the fluctuations.

    They are combinations of the given ones, so every channel stays correlated with its own data,
    and their order plays no part.
    """
    axes, roots, whiteners = zip(*map(_axes, fluctuations), strict=True)
    given, whitener = np.hstack(list(values)), linalg.block_diag(*whiteners)
    sizes, modes = np.linalg.eigh(whitener @ gv.evalcov(given) @ whitener.T)
    # Those of equal data are zero but for rounding.
    sizes, modes = np.sqrt(sizes[sizes > 1e-3]), modes[:, sizes > 1e-3]
    wanted = np.hstack(axes)
    # Not all modes can stay near their own. The large ones matter most.
    weights = np.hstack([np.linalg.norm(x.T / np.linalg.norm(x, axis=1), axis=1) for x in roots])
    left, _, right = np.linalg.svd(wanted * weights @ modes * sizes, full_matrices=False)
    change = (wanted.T @ left @ right / sizes - modes) @ modes.T
    mixing = np.eye(len(given)) + linalg.block_diag(*roots) @ change @ whitener
    mixed = combine(mixing, given, gv.mean(given))
    return np.split(mixed, np.cumsum([len(x) for x in values])[:-1])


def _axes(fluctuations: Floats) -> tuple[Floats, Floats, Floats]:
    """Orthonormal series [bin, mode]; the way from their amounts to the data; and the way back."""
    sdev = np.linalg.norm(fluctuations, axis=0)
    axes, sizes, modes = np.linalg.svd(fluctuations / sdev, full_matrices=False)
    kept = sizes > _RESOLVED * sizes[0]
    modes, sizes = modes[kept], sizes[kept, None]
    return axes[:, kept], (sizes * modes * sdev).T, modes / sizes / sdev
