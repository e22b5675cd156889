"""What the draws could not use of the data: other operators of a matrix, or digits too many.

It reaches them through the default's values of a fixed set of kernels. The set does not depend on
the question, so values stay linear in the kernel.
"""

from functools import partial

import numpy as np
from scipy import special

from ..._support.parallel import Runner
from ..._support.types import Floats, GVars
from ...data.preparation import Preparation
from ...engines.posterior.average import Gaussian
from ...engines.posterior.grid import Grid
from ...engines.posterior.quadrature import hat_integrals
from ...problem.factors import Move
from ...problem.functional import Functional, FunctionRows
from ...problem.question import Question
from ..driver import Job, answers
from ..parameters import Asked
from .positive_prior import Further, PositivePrior
from .sampled import Part, Setting

# In u, of their edges; and the first and the last. Narrower ones add little, and cost time.
_WIDTH, _PLACES = 0.15, np.arange(-0.45, 3.4, 0.2)


def with_references(
    setting: Setting, parts: list[Part], prior: PositivePrior, runner: Runner
) -> tuple[Further, dict[str, GVars] | None]:
    """The further data, and their lines of the budget. Most inputs have none."""
    prepared = Preparation.of(*setting)
    problem = prepared.fitted.problem
    if problem.known or (problem.pairs == 1 and not any(x.sampled.is_blurred for x in parts)):
        return prior.nothing, None
    grid, damping = parts[0].average.gaussian.grid, problem.axis.factors.damping
    centres = grid.energy_at(_PLACES)
    z = centres + 1j * _WIDTH * np.hypot(grid.scale, centres - grid.onset)
    # The draws of a difference know no constraint.
    unused = problem.towers[0].constraints * (len(parts) > 1)
    given = [FunctionRows(partial(_steps, grid), z), *unused]
    asked = [Asked(Question(x, is_like_references=not x.all_edges.size)) for x in given]
    (answer,) = answers([Job(prepared, asked)], runner)

    def rows(part: Gaussian, move: Move) -> Floats:
        def undamped(each: Functional) -> FunctionRows:
            def values(energies: Floats) -> Floats:
                return each.moved(move).values(move(energies)) * np.exp(-damping * energies)

            return FunctionRows(values, each.z, tuple(each.all_edges))

        nodes = part.grid.energies
        integrals = np.vstack([hat_integrals(nodes, undamped(x), part.sizes) for x in given])
        return part.rows(integrals, part.grid.on_states(integrals))

    return Further(answer.gvars, prior.linear(rows)), answer.sources


def _steps(grid: Grid, energies: Floats) -> Floats:
    """Windows between one place and the next. Together they hold all weight below the last."""
    below = special.ndtr((_PLACES[:, None] - np.arcsinh(grid.x(energies))) / _WIDTH)
    return np.diff(below, axis=0, prepend=0)
