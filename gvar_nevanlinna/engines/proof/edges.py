"""The certified edges at a block of points, on float arrays.

Each edge solves the convex problem on a grid, takes the dual from the residual, and has it
verified. Where the repair is dear, the grid is refined at the violations and the edge solved again.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from ..._support.types import Complexes, Floats, Integers
from ...data.channel import Error
from ...problem.design import stretched_grid
from ...problem.factors import Move
from ...problem.kernel_rows import Target
from ...problem.known_part import Term
from ...problem.positive_fit import PositiveFit
from ...problem.problem import Basis
from ...problem.solver import Solutions
from ...results.parameters import Variation
from . import envelopes
from .certifier import Certifier, Repairs, Verdict, top_energy, trace_of
from .sides import Side, known_rows, sides_of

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
SIGNS = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Region:
    """All positive spectra whose whitened chi^2 is below radius^2."""

    fit: PositiveFit
    whitener: Floats
    mean: Floats
    sdev: Floats
    radius: float
    repair_rows: Floats
    """Over the time slices or Matsubara data."""

    def as_duals(self, rows: Floats) -> Floats:
        """From combinations of time slices to those of the data; in a matrix, of its trace."""
        basis = self.fit.design.basis
        return np.pad(np.kron(rows, trace_of(basis)), [(0, 0), (0, basis.extra_rows)])

    @property
    def total(self) -> float:
        """The most that a signed weight may have, with what the solver's tolerance adds; or 0."""
        total = self.fit.total
        return 0.0 if total is None else total.most + self.radius * total.error

    @property
    def repairs(self) -> Repairs:
        if self.total:
            return Repairs(0 * self.repair_rows[:1], np.array([self.total]))
        return Repairs(self.repair_rows, self.support(self.as_duals(self.repair_rows)))

    def support(self, duals: Floats, further: Floats | float = 0.0) -> Floats:
        """The largest g . C in the region, for duals [dual, datum] and any further errors."""
        scaled = (self.whitener * self.sdev).T
        whitened = np.linalg.lstsq(scaled, (duals * self.sdev).T, rcond=1e-15)[0]
        rounding = 1e-14 * np.abs(duals) @ np.abs(self.mean)
        spread = self.radius * np.hypot(np.linalg.norm(whitened, axis=0), further) * (1 + 1e-9)
        return duals @ self.mean + spread + rounding


@dataclass(frozen=True)
class Edges:
    """Arrays [point, side]; the lower side is stored as the maximum of -F."""

    certified: Floats
    attained: Floats
    """The value for a spectrum inside the region."""
    duals: Floats
    slopes: Floats
    """With a last axis for the errors of the energies, then for the variations."""
    of_states: Floats
    """The slopes with respect to the errors of any known states."""
    causes: Integers
    """Why an edge is infinite, if it is: 0 high energies, 1 low energies, 2 no proof found."""


def certify_block(
    block: tuple[Complexes, list[Variation]], *, region: Region, target: Target, errors: list[Error]
) -> Edges:
    z, variations = block
    fit = _with_peaks(region.fit, z)
    states, lower = _known_terms(fit, target, z)
    basis, shape, repairs = fit.design.basis, (len(z), 2), region.repairs
    own = region.sdev[: len(region.sdev) - basis.extra_rows]
    certifier = Certifier(basis, own[:: basis.pairs], repairs, target, z)
    high, low = np.any(list(unbounded_sides(basis, target, z).values()), axis=0)
    edges = Edges(
        certified=np.full(shape, np.inf),
        attained=np.where(high | low, np.inf, -np.inf),
        duals=np.zeros((*shape, len(region.mean))),
        slopes=np.zeros((*shape, len(errors) + len(variations))),
        of_states=np.zeros((*shape, states.slopes.shape[1])),
        causes=np.select([high, low], [0, 1], 2),
    )
    # There g = 0 is a proof.
    edges.certified[target.never_above_zero(z) & basis.is_positive] = 0
    least, most = _dual_ranges(basis, certifier.top, len(region.mean))
    bounded = ~(high | low)
    (points, sides), found = np.nonzero(bounded), fit.best
    # Slightly short of the limit, so that the spectrum found lies inside the region.
    rise = (region.radius**2 - fit.chi2) * (1 - 1e-4)

    for _ in range(_MAX_ROUNDS):
        if not len(points):
            break
        values, signs = target.values(fit.grid(), z), SIGNS[sides, None]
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
            at, varied = (points[i], sides[i]), [x.at([points[i]]) for x in variations]
            edges.attained[at] = attained[i]
            edges.slopes[at] = _slopes(fit, target, z[[at[0]]], found[i : i + 1], errors, varied)
        solved = np.array([_dual(region, fit, gain, found[i]) for i, gain in enumerate(gains)])
        shifts = through @ region.whitener
        duals = np.clip(solved[:, :-1] - shifts, least, most)
        constants = np.maximum(solved[:, -1], 0)
        if (last := envelopes.subtracted_row(basis)) is not None:
            duals[:, last] -= duals[:, : last + 1] @ ~basis.matsubara.imaginary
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
        if finer is fit and basis.cells is not None:  # the gap is that of the cells
            break
        fit = finer
        found = found[wanting].moved(moved)
    return edges


def _known_terms(fit: PositiveFit, target: Target, z: Complexes) -> tuple[Term, Floats]:
    """That of any states, and what any lower limit adds. The proof integrates that by itself."""
    if fit.known is None:
        nothing, through = np.zeros(len(z)), np.zeros((len(z), fit.rotation.shape[1]))
        return Term(nothing, through, through[:, :0], nothing, nothing), nothing
    kernels = target.values(fit.known.energies, z)
    states = fit.known.of_states(kernels)
    return states, fit.known.term(kernels).constant - states.constant


def _tamed(values: Floats, fit: PositiveFit, is_bounded: np.ndarray) -> Floats:
    """Where F diverges, the fit for the finite side works with less of it, which is as valid."""
    low, high = fit.design.basis.located()
    located = (low <= fit.grid()) & (fit.grid() < high)
    typical = np.percentile(np.abs(values[:, located]), 90, axis=1)
    cap = np.where(is_bounded, np.inf, _CAP * typical)[:, None]
    return np.clip(values, -cap, cap)


def _dual_ranges(basis: Basis, top: float, count: int) -> Floats:
    """[end, datum]. A constraint whose kernel grows without limit fixes the sign of its dual."""
    ranges = np.outer(SIGNS * np.inf, np.ones(count))
    for row, sides in enumerate(known_rows(basis), count - basis.extra_rows):
        for tower, side in sides.items():
            if top < basis.limits(tower)[1]:
                is_open = np.isinf(side.tail_range(top, envelopes.tail_power(basis))[:, 0])
                ranges[is_open[::-1] | (is_open & bool(basis.signed)), row] = 0
    return ranges


def unbounded_sides(basis: Basis, target: Target, z: Complexes) -> dict[int, np.ndarray]:
    """For each tower: masks [high or low energy, point, edge] of the edges that it leaves open."""
    sides = sides_of(basis, target, z)
    top = top_energy(basis, sides)
    return {tower: _unbounded(basis, side, tower, top) for tower, side in sides.items()}


def _unbounded(basis: Basis, side: Side, tower: int, top: float) -> np.ndarray:
    target, (floor, ceiling) = side.target, basis.limits(tower)
    high, low = np.zeros((2, len(side.z), 2), dtype=bool)
    if top < ceiling:
        high = np.isinf(side.tail_range(top, envelopes.tail_power(basis)).T)
    first = side.values(floor + basis.resolved_range[0] * np.array([0, 1e-6]))
    cancels = basis.backward < 0 and floor == basis.offset and not basis.signed
    if target.order_at_zero < envelopes.order_at_zero(basis) or cancels:
        # A built-in kernel that underflows to zero there keeps its sign all the same.
        is_function = target.shape == "function"
        low = SIGNS * first[:, 1:] > 0 if is_function else ~target.never_above_zero(side.z)
    # A ready kernel does not divide by zero, so its pole shows as a steep rise.
    diverges = np.abs(first[:, :1]) > np.where(first[:, 1:] != 0, 1e9 * np.abs(first[:, 1:]), 1e20)
    low = low | ((SIGNS * first[:, :1] > 0) & (diverges | (np.abs(first[:, :1]) >= 1e99)))
    masks = np.array([high, low])
    return masks if basis.is_positive else masks | masks[..., ::-1]


def open_ends(basis: Basis, target: Target, z: Complexes) -> list[tuple[str, str]]:
    """Where weight can add without limit to any of the points, and the option that closes it."""
    masks, ends = unbounded_sides(basis, target, z), []
    if any(low.any() for _, low in masks.values()):
        ends.append(
            ("near zero energy", "a kernel that is finite there" if basis.whole_axis else "emin")
        )
    for tower, (high, _) in masks.items():
        if high.any() and not _is_held(basis, target, z, tower):
            ends.append(("at negative energy", "emin") if tower else ("at high energy", "emax"))
    return ends


def _is_held(basis: Basis, target: Target, z: Complexes, tower: int) -> bool:
    """Whether a known integral, such as a sum rule, limits what high energies add."""
    sides, first = sides_of(basis, target, z), len(basis.times) + len(basis.matsubara.z)
    energies = top_energy(basis, sides) * np.array([1.0, 2.0, 4.0])
    rows = {x: basis.columns(energies, x)[first:] for x in sides}
    with np.errstate(all="ignore"):
        ratios = np.abs(sides[tower].values(energies)[:, None] / rows[tower])
    # One with another sign on the other side of the whole axis lets the two cancel.
    can_hold = np.all([np.sign(x) * rows[tower] >= 0 for x in rows.values()], axis=(0, 2))
    can_hold &= rows[tower].all(axis=-1)
    is_held = np.any(np.all(ratios[..., 1:] <= 1.01 * ratios[..., :1], axis=-1) & can_hold, axis=1)
    return bool(is_held.all() and basis.is_positive)


def _with_peaks(fit: PositiveFit, z: Complexes) -> PositiveFit:
    """Add energies that resolve the kernel about each point."""
    basis, step = fit.design.basis, z.imag.min() / 8
    if step == 0:
        return fit
    centres = z.real if basis.whole_axis else np.abs(z.real)
    near = step * np.round(centres[:, None] / step + stretched_grid(-60, 60, 8, 0.13)).ravel()
    return fit.resolving(np.unique(near[(near > basis.emin) & (near < basis.emax)]))


def _refined(
    fit: PositiveFit, verdict: Verdict, affordable: Floats
) -> tuple[PositiveFit, Integers]:
    """Subdivide the cells of the grid in which a violation is dear."""
    design, energies, towers = fit.design, [], []
    for tower in range(design.basis.towers):
        grid = design.energies[design.towers == tower]
        dear = verdict.energies[:, tower][verdict.costs[:, tower] > affordable[:, None]]
        cells = np.unique(np.searchsorted(grid, dear).clip(1, len(grid) - 1))
        inside = np.linspace(grid[cells - 1], grid[cells], _SUBDIVISIONS + 1)[1:-1].ravel()
        energies.append(inside)
        towers.append(np.full(len(inside), tower))
    return fit.extended(np.hstack(energies), np.hstack(towers))


def _dual(region: Region, fit: PositiveFit, gain: Floats, found: Solutions) -> Floats:
    """The residual over the multiplier, corrected so that it touches F at the states in use.

    After the data comes the constant, which is the dual of a signed weight's total.
    """
    if found.multiplier <= 0:
        return np.zeros(len(region.mean) + 1)
    (matrix, target), used = fit.solved, found.amounts > 0
    dual = (found.of_states(matrix) @ found.amounts[used] - target) / found.multiplier
    if (caps := fit.design.caps).size:  # it need not touch where a cell is full
        found = replace(found, amounts=found.amounts * (found.amounts < caps[found.states]))
    if 0 < (columns := found.of_states(matrix)).shape[1] <= len(matrix):
        q, r = np.linalg.qr(columns)
        if np.abs(np.diag(r)).min() > 1e-14 * np.abs(r).max():
            dual += q @ (solve_triangular(r, found.of_states(gain), trans="T") - q.T @ dual)
    unexplained = region.whitener @ region.mean - fit.target @ fit.rotation
    unexplained -= fit.rotation @ unexplained @ fit.rotation
    whitened = dual[: len(fit.target)] @ fit.rotation - unexplained / found.multiplier
    return np.r_[whitened @ region.whitener, dual[-1] / fit.total.error if fit.total else 0]


def _slopes(
    fit: PositiveFit,
    target: Target,
    z: Complexes,
    found: Solutions,
    errors: list[Error],
    variations: list[Variation],
) -> list[float]:
    """At one point. To first order the extreme spectrum stays put."""
    if not (errors or variations):
        return []
    basis = fit.design.basis
    energies, weights = fit.whole(found.dense(fit.design.matrix.shape[1])[0], basis.weight)
    energies, weights = energies[weights != 0], weights[weights != 0]
    lowest = -np.inf if basis.whole_axis else 1e-9 * basis.resolved_range[0]

    def value(move: Move) -> Floats:
        moved = np.maximum(move(energies), lowest * move.stretch)
        return target.moved(move).values(moved, z)[0] @ weights

    return [
        *(x._replace(step=x.step * _STEP).slope(value) for x in errors),
        *(x.change(np.maximum(energies, lowest), weights, z)[0] for x in variations),
    ]
