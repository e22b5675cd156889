"""The ends of the energies at which the data do not limit a question."""

import numpy as np
from numpy.typing import NDArray

from ...problem.functional import Functional
from ...problem.kernel_rows import KernelRows
from ...problem.problem import Problem
from ...problem.sector import Sector

SIGNS = np.array([-1.0, 1.0])
Sides = dict[int, Functional]
"""One functional, in each tower that it acts on."""


def sides_of(problem: Problem, rows: KernelRows) -> Sides:
    return {tower: rows.along(side) for tower, side in problem.sides().items()}


def order_at_zero(problem: Problem) -> int:
    """The power of E with which all rows of the data vanish, if the energies reach down to zero."""
    is_moot = problem.signed or min(x.floor for x in problem.towers)
    return 0 if is_moot else problem.towers[0].rows.order_at_zero


def tail_power(problem: Problem) -> int:
    """The power with which the slowest row falls. A signed weight's total does not fall."""
    return 0 if problem.signed else problem.towers[0].rows.tail_power


def top_energy(problem: Problem, sides: Sides) -> float:
    """Past it, the data and the question follow their simple tails."""
    axis, tops = problem.axis, [0.0 if problem.cells is None else problem.cells.ends.max()]
    for tower, rows in sides.items():
        sector, z = problem.towers[tower], rows.z
        top = sector.rows.reach * axis.highest
        is_undamped = any(isinstance(x, KernelRows) for x in sector.constraints)
        if (growth := max(rows.growth, sector.rows.damping * is_undamped)) > 0:
            top = min(top, 150 / growth)
        past_peaks = 2 * np.abs(z.real) + 12 * z.imag + 2 * z.imag**2 * rows.growth
        tops.append(min(sector.ceiling, max(axis.origin + top, past_peaks.max(), 2 * sector.floor)))
    return float(max(tops))


def unbounded_sides(problem: Problem, rows: KernelRows) -> dict[int, NDArray[np.bool_]]:
    """For each tower: masks [high or low energy, point, edge] of the edges that it leaves open."""
    top = top_energy(problem, sides := sides_of(problem, rows))
    return {x: _unbounded(problem, own, problem.towers[x], top) for x, own in sides.items()}


def _unbounded(problem: Problem, rows: Functional, sector: Sector, top: float) -> NDArray[np.bool_]:
    high, low = np.zeros((2, len(rows), 2), dtype=bool)
    if top < sector.ceiling:
        high = np.isinf(rows.tail_range(top, tail_power(problem)).T)
    first = rows.values(sector.floor + problem.axis.finest * np.array([0, 1e-6]))
    cancels = sector.cancels_at_floor and not problem.signed
    if rows.order_at_zero < order_at_zero(problem) or cancels:
        # A built-in kernel that underflows to zero there keeps its sign all the same.
        low = ~rows.never_above_zero() if rows.is_analytic else SIGNS * first[:, 1:] > 0
    # A ready kernel does not divide by zero, so its pole shows as a steep rise.
    diverges = np.abs(first[:, :1]) > np.where(first[:, 1:] != 0, 1e9 * np.abs(first[:, 1:]), 1e20)
    low = low | ((SIGNS * first[:, :1] > 0) & (diverges | (np.abs(first[:, :1]) >= 1e99)))
    masks = np.array([high, low])
    return masks if problem.is_positive else masks | masks[..., ::-1]


def open_ends(problem: Problem, rows: KernelRows) -> list[tuple[str, str]]:
    """Where weight can add without limit to any of the rows, and the option that closes it."""
    masks, ends = unbounded_sides(problem, rows), []
    if any(low.any() for _, low in masks.values()):
        remedy = "a kernel that is finite there" if problem.axis.is_whole else "emin"
        ends.append(("near zero energy", remedy))
    for tower, (high, _) in masks.items():
        if high.any() and not _is_held(problem, sides_of(problem, rows), tower):
            ends.append(("at negative energy", "emin") if tower else ("at high energy", "emax"))
    return ends


def _is_held(problem: Problem, sides: Sides, tower: int) -> bool:
    """Whether a known integral, such as a sum rule, limits what high energies add."""
    energies = top_energy(problem, sides) * np.array([1.0, 2.0, 4.0])
    rows = {x: problem.towers[x].constrained(energies) for x in sides}
    with np.errstate(all="ignore"):
        ratios = np.abs(sides[tower].values(energies)[:, None] / rows[tower])
    # An integral with the other sign on the other side of the whole axis lets the two cancel.
    can_hold = np.all([np.sign(x) * rows[tower] >= 0 for x in rows.values()], axis=(0, 2))
    can_hold &= rows[tower].all(axis=-1)
    is_held = np.any(np.all(ratios[..., 1:] <= 1.01 * ratios[..., :1], axis=-1) & can_hold, axis=1)
    return bool(is_held.all() and problem.is_positive)
