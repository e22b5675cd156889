"""What `reconstruct` and `estimate` do with `assume=`: its values, beside the default's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.errors import DataError
from ..._support.parallel import Runner
from ..._support.types import Floats
from ...advice.stages import Stages
from ...data.inputs import naming
from ...data.preparation import Preparation
from ...problem.kernel_rows import KernelRows
from ...problem.question import Variation
from ..driver import gaussians_of, leading
from ..parameters import Asked
from ..request import nearly_sharp
from ..smeared_result import require_bounded, shared_structure, unbounded_ends
from .assumption import Physical, require_drawable
from .drawn import Drawn
from .sampled import Setting

# Of a kernel, over the upper half of the draws' energies. 1 / E falls to a half.
_FALL = 0.6


def drawn_by_key(
    entries: Mapping[Any, Preparation],
    model: Physical,
    runner: Runner,
    *,
    is_many: bool,
    same_spectrum: bool,
) -> dict[Any, Drawn]:
    for key, prepared in entries.items():
        with naming(key, is_many):
            require_drawable(prepared.data)
            if not prepared.fitted.positivity.passed:
                raise Stages(prepared).failure()
    fits, shared, found = [x.fitted for x in entries.values()], None, {}
    if same_spectrum:
        shared = shared_structure(fits[leading(gaussians_of(fits, runner))].measurement.units)
    for key, x in entries.items():
        with naming(key, is_many):
            setting = Setting(x.data, x.constraints, x.axis.emin, x.axis.emax)
            drawn = Drawn.of(setting, model, shared, runner)
            drawn.require_consistent()
            found[key] = drawn.complete(runner)
    return found


def has_default(prepared: Preparation, drawn: Drawn, rows: KernelRows, name: str) -> bool:
    """Whether positivity alone bounds the rows. If the draws do not either, they are refused.

    The draws end somewhat above the energies that the data see. That is enough for a kernel which
    falls there, as in a dispersion integral.
    """
    rows = nearly_sharp(rows, prepared.axis)
    if not (ends := unbounded_ends(prepared, rows)):
        return True
    grid = drawn.averages[0].gaussian.grid
    energies = grid.onset + (grid.energies[-1] - grid.onset) * np.array([0.5, 1])
    lower, upper = np.abs(replace(rows, first=rows.first.undamped).values(energies)).T
    if {x for _, x in ends} != {"emax"} or np.any(upper > _FALL * lower):
        require_bounded(prepared, rows, name)
    return False


def for_default(prepared: Preparation, asked: Asked, is_kept: NDArray[np.bool_]) -> Asked:
    """Those rows, as the default can answer them."""
    question, units, lines = asked.at(np.flatnonzero(is_kept))
    rows, axis = question.rows, prepared.axis
    pairs: Any = question.variations
    varied = [Variation(*(nearly_sharp(x, axis) for x in pair)) for pair in pairs]
    return Asked(replace(question, rows=nearly_sharp(rows, axis), variations=varied), units, lines)


def require_above_zero(omega: Floats) -> None:
    if np.min(omega) <= 0:
        raise DataError(
            f"The extrapolation needs omega > 0, but got {np.min(omega):g}: nothing limits how "
            "narrow a peak at zero energy is. Start the energies above it."
        )
