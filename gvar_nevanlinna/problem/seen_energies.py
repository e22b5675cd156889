"""Where data see weight at all, for rows of which only the values are known.

Rows with envelopes in closed form have their open ends in `engines.proof.open_ends`.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from .._support.errors import DataError
from .._support.types import Floats
from .axis import Axis
from .functional import Functional
from .problem import Problem
from .sector import Sector

# Of a column, over that of the weight that the data show. Below it, the rows are rounding.
_BLIND = 1e-12
# Of a question over the data's column, from the middle to an end. A logarithm grows by more.
_GROWTH = 1.02
# Of a mean of unit columns. Weight that gives less is hidden; a higher one refuses wide errors too.
_CANCELLED = 1e-7
_STEP = 0.01


def _scan(
    axis: Axis, sector: Sector, floor: float, ceiling: float
) -> tuple[Floats, NDArray[np.bool_]]:
    """Energies of a tower, and which of them stand for its ends."""
    top = min(ceiling, sector.rows.known_up_to)
    near = floor + axis.finest * np.geomspace(1e-6, 1e-2, 9)
    energies = np.union1d(axis.grid(floor, max(top, floor), _STEP), near[near < top])
    return energies, (energies == 0) | (energies > (top / 2 if np.isinf(ceiling) else np.inf))


def _columns(problem: Problem, sector: Sector, energies: Floats) -> tuple[Floats, Floats]:
    """The columns, over the size of each datum and then at unit length; and their lengths."""
    with np.errstate(divide="ignore"):
        scales = np.hypot(problem.mean, 1 / np.linalg.norm(problem.whitener, axis=0))
    columns = sector.columns(energies) / scales[:, None]
    lengths = np.hypot.reduce(columns, axis=0) + 1e-300
    return columns / lengths, lengths


def within_sight(problem: Problem) -> Problem:
    """Cut off the ends of the energies at which all rows vanish. Any weight could lie there."""
    grids = [_scan(problem.axis, x, x.floor, x.ceiling)[0] for x in problem.towers]
    found = [_columns(problem, *x) for x in zip(problem.towers, grids, strict=True)]
    units, lengths = map(np.hstack, zip(*found, strict=True))
    least, ends = _BLIND * lengths[np.argmax(np.sign(problem.mean) @ units)], []
    for sector, energies, (_, sizes) in zip(problem.towers, grids, found, strict=True):
        seen = np.flatnonzero(sizes > least)
        if not len(seen) or (np.diff(seen) > 1).any():
            at = energies[seen[np.argmax(np.diff(seen))] + 1 if len(seen) else len(energies) // 2]
            raise DataError(
                f"No datum sees weight near E={sector.side.on_axis(at):.3g}, so nothing limits it. "
                "Leave those energies out with emin or emax, or add a Constraint that covers them."
            )
        ceiling = sector.ceiling if seen[-1] == len(energies) - 1 else energies[seen[-1]]
        ends.append((float(energies[seen[0]]), float(ceiling)))
    pairs = ((x, ends[x.tower]) for x in problem.sectors)
    sectors = (replace(x, floor=max(x.floor, low), ceiling=high) for x, (low, high) in pairs)
    return replace(problem, sectors=tuple(sectors))


def unseen_ends(problem: Problem, rows: Functional) -> list[tuple[str, str]]:
    """Where weight can add without limit to any of the rows, and the option that closes it."""
    axis, ends, inside = problem.axis, [], []
    for sector in problem.towers:
        limits = np.sort(sector.side.in_tower(np.array([axis.emin, axis.emax])))
        energies, is_end = _scan(axis, sector, max(limits[0], sector.complete_below), limits[1])
        is_end |= (energies < sector.floor) | (energies > sector.ceiling)
        units, lengths = _columns(problem, sector, energies)
        with np.errstate(over="ignore"):
            values = np.abs(rows.values(sector.side.on_axis(energies)))
            # Where the data hardly see a signed weight, its total limits it.
            ratios = values / (lengths + bool(problem.signed) * _BLIND**0.5 * lengths.max())
        is_open = np.any(ratios > _GROWTH * ratios[:, ~is_end].max(axis=1, keepdims=True), axis=0)
        is_low = energies < energies[~is_end][0]
        if (is_open & is_low).any():
            remedy = "a kernel that vanishes there" if axis.is_whole else "emin"
            ends.append((f"below E={sector.floor:.3g}" if sector.floor else "at zero", remedy))
        if (is_open & ~is_low).any():
            ends.append(
                ("at negative energy", "emin") if sector.tower else ("at high energy", "emax")
            )
        inside.append(units[:, ~is_end])
    if not problem.signed and not ends and _can_cancel(np.hstack(inside)):
        raise DataError(
            "These data do not limit a positive weight: it can cancel in all of them at once. Add "
            "a datum or a Constraint whose kernel is positive throughout, such as the total weight."
        )
    return list(dict.fromkeys(ends))


def _can_cancel(units: Floats) -> bool:
    matrix, target = np.vstack([units, np.ones(units.shape[1])]), np.r_[np.zeros(len(units)), 1]
    return bool(optimize.nnls(matrix, target, maxiter=100_000)[1] < _CANCELLED)
