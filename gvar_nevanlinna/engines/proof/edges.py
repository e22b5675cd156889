"""The certified edges at a block of points, on float arrays.

Each edge solves the convex problem on a grid, takes the dual from the residual, and has it
verified. Where the repair is dear, the grid is refined at the violations and the edge solved again.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from ..._support.parallel import Runner, chunks
from ..._support.types import Floats, Integers
from ...problem.axis import stretched_grid
from ...problem.factors import EnergyError
from ...problem.functional import Functional, beside
from ...problem.kernel_rows import KernelRows
from ...problem.known_part import Term
from ...problem.linear_result import LinearResult
from ...problem.positive_fit import PositiveFit
from ...problem.problem import Problem
from ...problem.question import Question
from ...problem.solver import Solutions
from .certifier import Certifier, Verdict, known_rows
from .open_ends import SIGNS, sides_of, tail_power, unbounded_sides
from .region import Region

# The share of the band that its proof may add. Smaller costs rounds of refinement.
_GAP = 0.006
# On a diverging kernel, over its typical size. Higher upsets the fit; lower loosens the edge.
_CAP = 1e4
# Caps the time; an edge that needs more stays valid, with a wider gap.
_MAX_ROUNDS = 10
# Of a cell with a violation. More save rounds, and make every later fit larger.
_SUBDIVISIONS = 6
# Of an error's usual step, in a central difference: rounding against curvature.
_STEP = 5e-4
# More share the cost of a proof's setup; fewer spread better over workers.
_POINTS_PER_TASK = 25


@dataclass(frozen=True)
class Edges:
    """Arrays [point, side]; the lower side is stored as the maximum of -F."""

    certified: Floats
    attained: Floats
    """The value for a spectrum inside the region."""
    duals: Floats
    slopes: Floats
    """The slopes for the errors of the energies and then for the variations, on a last axis."""
    of_states: Floats
    """The slopes with respect to the errors of any known states."""
    causes: Integers
    """Why an edge is infinite, if it is: 0 high energies, 1 low energies, 2 no proof found."""

    @classmethod
    def of(
        cls,
        region: Region,
        question: Question[KernelRows],
        errors: list[EnergyError],
        runner: Runner,
    ) -> "Edges":
        """Neighbouring energies of one width share a proof."""
        z = question.rows.z
        rows = [np.flatnonzero(z.imag == x) for x in dict.fromkeys(z.imag)]
        ordered = [x[np.argsort(z.real[x])] for x in rows]
        places = [x[part] for x in ordered for part in chunks(len(x), _POINTS_PER_TASK)]
        task = partial(_certify_block, region=region, errors=errors)
        parts = [vars(x).values() for x in runner.map(task, [*map(question.at, places)], "bounds")]
        back = np.argsort(np.hstack(places))
        return cls(*(np.concatenate(x)[back] for x in zip(*parts, strict=True)))

    def linear(self, side: int, errors: list[EnergyError], narrowed: list["Edges"]) -> LinearResult:
        """The lower (0) or the upper (1) edge. `narrowed` have one limit each at its mean."""
        slopes, sign, value = self.slopes[:, side], SIGNS[side], self.certified[:, side]
        for other in (x.certified[:, side] for x in narrowed):
            is_finite = np.isfinite([other, value]).all(axis=0)
            slopes = np.c_[
                slopes, sign * np.subtract(other, value, np.zeros(len(value)), where=is_finite)
            ]
        named = {x.name: slopes[:, [i]] for i, x in enumerate(errors)}
        named |= {"data": sign * self.duals[:, side], "states": self.of_states[:, side]}
        named["parameters"] = slopes[:, len(errors) :]
        return LinearResult(sign * value + 0.0, named).proportional()


def _certify_block(
    question: Question[KernelRows], *, region: Region, errors: list[EnergyError]
) -> Edges:
    target, variations = question.rows, question.variations
    fit = _with_peaks(region.fit, target)
    states, lower = _known_terms(fit, target)
    problem, shape, repairs = fit.problem, (len(target), 2), region.repairs
    own = region.sdev[: len(region.sdev) - problem.constraint_count]
    certifier = Certifier(problem, own[:: problem.pairs], repairs, sides_of(problem, target))
    high, low = np.any(list(unbounded_sides(problem, target).values()), axis=0)
    edges = Edges(
        certified=np.full(shape, np.inf),
        attained=np.where(high | low, np.inf, -np.inf),
        duals=np.zeros((*shape, len(problem.mean))),
        slopes=np.zeros((*shape, len(errors) + len(variations))),
        of_states=np.zeros((*shape, states.slopes.shape[1])),
        causes=np.select([high, low], [0, 1], 2),
    )
    # There g = 0 is a proof.
    edges.certified[target.never_above_zero() & problem.is_positive] = 0
    least, most = _dual_ranges(problem, certifier.top, len(problem.mean))
    bounded = ~(high | low)
    (points, sides), found = np.nonzero(bounded), fit.best
    # Slightly short of the limit, so that the spectrum found lies inside the region.
    rise = (region.radius**2 - fit.chi2) * (1 - 1e-4)

    for _ in range(_MAX_ROUNDS):
        if not len(points):
            break
        values, signs = target.values(fit.grid()), SIGNS[sides, None]
        gains = signs * fit.gains(_tamed(values, fit, bounded.all(axis=1))[points])
        through, spreads = signs * states.through[points], states.spread[points]
        followed, constant = fit.gains_through(through), signs[:, 0] * states.constant[points]
        if spreads.any():
            found = fit.greatest_with_noise(gains := gains + followed, spreads, found, rise)
        else:
            found = fit.greatest(gains := gains + followed, found, rise, is_exact=True)
        attained = found.values(signs * fit.gains(values[points]) + followed)
        attained += constant + signs[:, 0] * lower[points] + found.multiplier * spreads**2
        for i in np.flatnonzero(attained > edges.attained[points, sides]):
            at = points[i], sides[i]
            edges.attained[at] = attained[i]
            if errors or variations:
                edges.slopes[at] = _slopes(fit, question.at([at[0]]), found[i : i + 1], errors)
        solved = np.array([_dual(fit, gain, found[i]) for i, gain in enumerate(gains)])
        shifts = through @ problem.whitener
        duals = problem.towers[0].rows.admissible(np.clip(solved[:, :-1] - shifts, least, most))
        constants = np.maximum(solved[:, -1], 0)
        verdict = certifier.verify(duals, points, SIGNS[sides], constants)
        usable = np.all(np.isfinite(verdict.amounts), axis=1)
        amounts = np.where(usable[:, None], verdict.amounts, 0)
        repaired = duals + amounts @ region.as_duals(repairs.rows)
        of_total = region.total * (constants + amounts[:, 0])
        support = region.support(repaired + shifts, spreads) + constant + verdict.of_range
        certified = np.where(usable, support + of_total, np.inf)
        better = certified < edges.certified[points, sides]
        edges.certified[points[better], sides[better]] = certified[better]
        edges.duals[points[better], sides[better]] = repaired[better]
        edges.of_states[points[better], sides[better]] = states.slopes[points[better]]

        # With one side open there is no width, so the edge is judged by its own size.
        width = np.abs(np.where(bounded, edges.attained, 0).sum(axis=1))[points]
        wanting = edges.certified[points, sides] - edges.attained[points, sides] > _GAP * width
        points, sides = points[wanting], sides[wanting]
        finer, moved = _refined(fit, verdict, np.where(wanting, _GAP * width / 10, np.inf))
        if finer is fit and problem.cells is not None:  # the gap is that of the cells
            break
        fit = finer
        found = found[wanting].moved(moved)
    return edges


def _known_terms(fit: PositiveFit, target: Functional) -> tuple[Term, Floats]:
    """The term of any states, and what any lower limit adds. The proof integrates that itself."""
    if fit.known is None:
        nothing, through = np.zeros(len(target)), np.zeros((len(target), fit.rotation.shape[1]))
        return Term(nothing, through, through[:, :0], nothing, nothing), nothing
    kernels = target.values(fit.known.energies)
    states = fit.known.of_states(kernels)
    return states, fit.known.term(kernels).constant - states.constant


def _tamed(values: Floats, fit: PositiveFit, is_bounded: np.ndarray) -> Floats:
    """Where F diverges, the fit for the finite side works with less of it, which is as valid."""
    low, high = fit.problem.axis.located()
    located = (low <= fit.grid()) & (fit.grid() < high)
    typical = np.percentile(np.abs(values[:, located]), 90, axis=1)
    cap = np.where(is_bounded, np.inf, _CAP * typical)[:, None]
    return np.clip(values, -cap, cap)


def _dual_ranges(problem: Problem, top: float, count: int) -> Floats:
    """[end, datum]. A constraint whose kernel grows without limit fixes the sign of its dual."""
    ranges = np.outer(SIGNS * np.inf, np.ones(count))
    for row, sides in enumerate(known_rows(problem), count - problem.constraint_count):
        for tower, side in sides.items():
            if top < problem.towers[tower].ceiling:
                is_open = np.isinf(side.tail_range(top, tail_power(problem))[:, 0])
                ranges[is_open[::-1] | (is_open & bool(problem.signed)), row] = 0
    return ranges


def _with_peaks(fit: PositiveFit, target: Functional) -> PositiveFit:
    """Add energies that resolve the kernel about each point, and at its edges."""
    axis, z, fit = fit.problem.axis, target.z, fit.resolving(beside(target.all_edges))
    if (step := z.imag.min() / 8) == 0:
        return fit
    centres = z.real if axis.is_whole else np.abs(z.real)
    near = step * np.round(centres[:, None] / step + stretched_grid(-60, 60, 8, 0.13)).ravel()
    return fit.resolving(np.unique(near[(near > axis.emin) & (near < axis.emax)]))


def _refined(
    fit: PositiveFit, verdict: Verdict, affordable: Floats
) -> tuple[PositiveFit, Integers]:
    """Subdivide the cells of the grid in which a violation is dear."""
    design, energies, sectors = fit.design, [], []
    for sector in range(len(fit.problem.sectors)):
        grid = design.energies[design.places(sector)]
        dear = verdict.energies[:, sector][verdict.costs[:, sector] > affordable[:, None]]
        cells = np.unique(np.searchsorted(grid, dear).clip(1, len(grid) - 1))
        inside = np.linspace(grid[cells - 1], grid[cells], _SUBDIVISIONS + 1)[1:-1].ravel()
        energies.append(inside)
        sectors.append(np.full(len(inside), sector))
    return fit.extended(np.hstack(energies), np.hstack(sectors))


def _dual(fit: PositiveFit, gain: Floats, found: Solutions) -> Floats:
    """The residual over the multiplier, corrected so that it touches F at the states in use.

    After the data comes the constant, which is the dual of a signed weight's total.
    """
    problem = fit.problem
    if found.multiplier <= 0:
        return np.zeros(len(problem.mean) + 1)
    (matrix, target), used = fit.solved, found.amounts > 0
    dual = (found.of_states(matrix) @ found.amounts[used] - target) / found.multiplier
    if (caps := fit.design.caps).size:  # it need not touch where a cell is full
        found = replace(found, amounts=found.amounts * (found.amounts < caps[found.states]))
    if 0 < (columns := found.of_states(matrix)).shape[1] <= len(matrix):
        q, r = np.linalg.qr(columns)
        if np.abs(np.diag(r)).min() > 1e-14 * np.abs(r).max():
            dual += q @ (solve_triangular(r, found.of_states(gain), trans="T") - q.T @ dual)
    unexplained = problem.whitener @ problem.mean - fit.target @ fit.rotation
    unexplained -= fit.rotation @ unexplained @ fit.rotation
    whitened = dual[: len(fit.target)] @ fit.rotation - unexplained / found.multiplier
    return np.r_[whitened @ problem.whitener, dual[-1] / fit.total.error if fit.total else 0]


def _slopes(
    fit: PositiveFit, question: Question[KernelRows], found: Solutions, errors: list[EnergyError]
) -> list[float]:
    """The slopes of one edge. To first order the extreme spectrum stays put."""
    axis = fit.problem.axis
    energies, weights = fit.whole(found.dense(fit.design.matrix.shape[1])[0], fit.problem.weight)
    energies, weights = energies[weights != 0], weights[weights != 0]
    floor = -np.inf if axis.is_whole else 1e-9 * axis.finest
    shorter = (x._replace(step=x.step * _STEP) for x in errors)
    return [
        *(question.slope(energies, weights, x, floor)[0] for x in shorter),
        *(x.change(np.maximum(energies, floor), weights)[0] for x in question.variations),
    ]
