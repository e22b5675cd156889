"""How much each draw counts in the average."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._support.types import Floats, Integers
from .features import bell
from .grid_problem import GridProblem
from .process import Draws

# In u: the width and the first place of the Gaussians that tell how extreme a spectrum is.
_WIDTH, _FIRST = 0.2, 0.6
# In sigma. A draw that lies further out gains no more, or a few would set the errors.
_FARTHEST = 3.0


def chances_of(problem: GridProblem, draws: Draws, members: NDArray[np.bool_]) -> Floats:
    """`members` [population, draw] says where each comes from.

    All populations together decide the odds of levels. Within each kind they count by their draws,
    since their evidences are too noisy to weigh them.
    """
    chances, whole = np.zeros(len(members.T)), special.softmax(draws.log_weight)
    for kind in (draws.has_levels, ~draws.has_levels):
        for own in members & kind:
            if own.any():
                share = whole[kind].sum() * own.sum() / kind.sum()
                chances[own] = share * special.softmax(draws.log_weight[own])
    if chances[is_alone := has_levels_alone(problem, draws)].any():
        chances[is_alone] = _least_favourable(problem, draws.weights[is_alone], chances[is_alone])
    return chances


def has_levels_alone(problem: GridProblem, draws: Draws) -> NDArray[np.bool_]:
    """Whether any continuum begins above the energies that the data locate."""
    return draws.has_levels & (draws.start > problem.grid.energy_at(np.array(problem.top)))


def _least_favourable(problem: GridProblem, weights: Floats, chances: Floats) -> Floats:
    """The same total chance, moved towards the extremes among spectra [draw, node] of levels alone.

    Any few levels are physical, and they lie at the corners of what the data allow. So their prior
    must not prefer the middle. Each chance is multiplied by its squared distance from the mean;
    many such steps would give the enclosing ellipsoid.
    """
    centres = np.arange(_FIRST, max(problem.top - 1, 2 * _FIRST), _WIDTH)
    values = weights @ bell((problem.grid.u[:, None] - centres) / _WIDTH)
    own = chances / chances.sum()
    squares = (values - own @ values) ** 2 + 1e-290
    factors = np.minimum(np.mean(squares / (own @ squares), axis=1), _FARTHEST**2)
    return chances * factors / (own @ factors)


def typical(chances: Floats, count: int) -> Integers:
    """So many draws of equal chance, in place of all."""
    return np.cumsum(chances).searchsorted((np.arange(count) + 0.5) / count)
