"""The certified edges at a block of points, on float arrays.

Each edge solves the convex problem on a grid, takes the dual from the residual, and has it
verified. Where the repair is dear, the grid is refined at the violations and the edge solved again.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._support.types import Complexes, Floats, Integers
from ..spectra.basis import Basis
from ..spectra.design import Design, stretched_grid
from ..spectra.fit import PositiveFit
from ..spectra.solver import Solutions
from . import envelopes
from .certificate import Certifier, Repairs, Verdict, known_rows, top_energy, trace_of
from .targets import Target

# The share of the band that its proof may add. Smaller costs rounds of refinement.
_GAP = 0.006
# On a diverging kernel, over its typical size. Higher upsets the fit; lower loosens the edge.
_CAP = 1e4
# Caps the time; an edge that needs more stays valid, with a wider gap.
_MAX_ROUNDS = 10
# Of a cell with a violation. More save rounds, and make every later fit larger.
_SUBDIVISIONS = 6
# Of a central difference: rounding against curvature.
_SCALE_STEP = 1e-6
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

    def support(self, duals: Floats) -> Floats:
        """The largest g . C over all C in the confidence region, for duals [dual, datum]."""
        scaled = (self.whitener * self.sdev).T
        whitened = np.linalg.lstsq(scaled, (duals * self.sdev).T, rcond=1e-15)[0]
        rounding = 1e-14 * np.abs(duals) @ np.abs(self.mean)
        spread = self.radius * np.linalg.norm(whitened, axis=0) * (1 + 1e-9)
        return duals @ self.mean + spread + rounding


@dataclass(frozen=True)
class Edges:
    """Arrays [point, side]; the lower side is stored as the maximum of -F."""

    certified: Floats
    attained: Floats
    """The value for a spectrum inside the region."""
    duals: Floats
    scale_slopes: Floats
    causes: Integers
    """Why an edge is infinite, if it is: 0 high energies, 1 low energies, 2 no proof found."""


def certify_block(z: Complexes, *, region: Region, target: Target) -> Edges:
    fit = _with_peaks(region.fit, z)
    basis, shape = fit.design.basis, (len(z), 2)
    repairs = Repairs(region.repair_rows, region.support(region.as_duals(region.repair_rows)))
    own = region.sdev[: len(region.sdev) - basis.extra_rows]
    certifier = Certifier(basis, own[:: basis.pairs], repairs, target, z)
    high, low = unbounded_sides(basis, target, z)
    edges = Edges(
        certified=np.full(shape, np.inf),
        attained=np.where(high | low, np.inf, -np.inf),
        duals=np.zeros((*shape, len(region.mean))),
        scale_slopes=np.zeros(shape),
        causes=np.select([high, low], [0, 1], 2),
    )
    # There g = 0 is a proof.
    edges.certified[target.never_above_zero(z) & basis.projection.is_positive] = 0
    rising = _rising_rows(basis, certifier.top)
    bounded = ~(high | low)
    (points, sides), found = np.nonzero(bounded), fit.best
    # Slightly short of the limit, so that the spectrum found lies inside the region.
    rise = (region.radius**2 - fit.chi2) * (1 - 1e-4)

    for _ in range(_MAX_ROUNDS):
        if not len(points):
            break
        design, signs = fit.design, SIGNS[sides, None]
        values = target.values(fit.grid(), z)
        gains = signs * fit.gains(_tamed(values, fit, bounded.all(axis=1))[points])
        found = fit.greatest(gains, found, rise, is_exact=True)
        attained = found.values(signs * fit.gains(values[points]))
        for i in np.flatnonzero(attained > edges.attained[points, sides]):
            at = points[i], sides[i]
            edges.attained[at] = attained[i]
            edges.scale_slopes[at] = _scale_slope(fit, target, z[points[i]], found[i : i + 1])
        duals = np.array([_dual(region, design, gain, found[i]) for i, gain in enumerate(gains)])
        duals[:, duals.shape[1] - len(rising) :] *= (
            duals[:, duals.shape[1] - len(rising) :] * rising >= 0
        )
        verdict = certifier.verify(duals, points, SIGNS[sides])
        usable = np.all(np.isfinite(verdict.amounts), axis=1)
        repaired = duals + np.where(usable[:, None], verdict.amounts, 0) @ region.as_duals(
            repairs.rows
        )
        certified = np.where(usable, region.support(repaired), np.inf)
        better = certified < edges.certified[points, sides]
        edges.certified[points[better], sides[better]] = certified[better]
        edges.duals[points[better], sides[better]] = repaired[better]

        # With one side open there is no width, so the edge is judged by its own size.
        width = np.abs(np.where(bounded, edges.attained, 0).sum(axis=1))[points]
        wanting = edges.certified[points, sides] - edges.attained[points, sides] > _GAP * width
        points, sides = points[wanting], sides[wanting]
        fit, moved = _refined(fit, verdict, np.where(wanting, _GAP * width / 10, np.inf))
        found = found[wanting].moved(moved)
    return edges


def _tamed(values: Floats, fit: PositiveFit, is_bounded: np.ndarray) -> Floats:
    """Where F diverges, the fit for the finite side works with less of it, which is as valid."""
    located = fit.grid() < fit.design.basis.emin + fit.design.basis.resolved_range[1]
    typical = np.percentile(np.abs(values[:, located]), 90, axis=1)
    cap = np.where(is_bounded, np.inf, _CAP * typical)[:, None]
    return np.clip(values, -cap, cap)


def _rising_rows(basis: Basis, top: float) -> Floats:
    """For each constraint whose kernel grows without limit, the sign that its dual must have."""
    if top >= basis.emax:
        return np.zeros(basis.extra_rows)
    ends = [
        np.ravel(row.tail_range(top, envelopes.tail_power(basis), z))
        for row, z in known_rows(basis)
    ]
    return np.array([1.0 * (most == np.inf) - (least == -np.inf) for least, most in ends])


def unbounded_sides(basis: Basis, target: Target, z: Complexes) -> tuple[np.ndarray, np.ndarray]:
    """Masks [point, side] of the edges that weight at high, and at low, energy leaves open."""
    top = top_energy(basis, target, z)
    high, low = np.zeros((2, len(z), 2), dtype=bool)
    if top < basis.emax:
        high = np.isinf(np.transpose(target.tail_range(top, envelopes.tail_power(basis), z)))
    first = target.values(basis.emin + basis.resolved_range[0] * np.array([0, 1e-6]), z)
    if target.order_at_zero < envelopes.order_at_zero(basis) or (
        basis.backward < 0 and not basis.emin
    ):
        # A built-in kernel that underflows to zero there keeps its sign all the same.
        low = (
            SIGNS * first[:, 1:] > 0 if target.shape == "function" else ~target.never_above_zero(z)
        )
    # A ready kernel does not divide by zero, so its pole shows as a steep rise.
    diverges = np.abs(first[:, :1]) > np.where(first[:, 1:] != 0, 1e9 * np.abs(first[:, 1:]), 1e20)
    low = low | ((SIGNS * first[:, :1] > 0) & (diverges | (np.abs(first[:, :1]) >= 1e99)))
    if basis.projection.is_positive:
        return high, low
    return high | high[:, ::-1], low | low[:, ::-1]


def open_ends(basis: Basis, target: Target, z: Complexes) -> list[tuple[str, str]]:
    """Where weight can add without limit to any of the points, and the option that closes it."""
    high, low = unbounded_sides(basis, target, z)
    ends = [("near zero energy", "emin")] * bool(low.any())
    return ends + [("at high energy", "emax")] * bool(high.any() and not _is_held(basis, target, z))


def _is_held(basis: Basis, target: Target, z: Complexes) -> bool:
    """Whether a known integral, such as a sum rule, limits what high energies add."""
    energies = top_energy(basis, target, z) * np.array([1.0, 2.0, 4.0])
    rows = basis.columns(energies, 0)[len(basis.times) + len(basis.matsubara.z) :]
    with np.errstate(all="ignore"):
        ratios = np.abs(target.values(energies, z)[:, None] / rows)
    is_held = np.any(
        np.all(ratios[..., 1:] <= 1.01 * ratios[..., :1], axis=-1) & rows.all(axis=-1), axis=1
    )
    return bool(is_held.all() and basis.projection.is_positive)


def _with_peaks(fit: PositiveFit, z: Complexes) -> PositiveFit:
    """Add energies that resolve the kernel about each point."""
    basis, step = fit.design.basis, z.imag.min() / 8
    if step == 0:
        return fit
    near = (
        step * np.round(np.abs(z.real[:, None]) / step + stretched_grid(-60, 60, 8, 0.13)).ravel()
    )
    near = np.unique(near[(near > basis.emin) & (near < basis.emax)])
    return fit.extended(near)[0]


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


def _dual(region: Region, design: Design, gain: Floats, found: Solutions) -> Floats:
    """The residual over the tilt, corrected so that it touches F exactly at the states in use."""
    if found.tilt <= 0:
        return np.zeros(len(region.mean))
    fit, used = region.fit, found.amounts > 0
    columns = found.of_states(design.matrix)
    dual = (columns @ found.amounts[used] - fit.target) / found.tilt
    if used.any():
        q, r = np.linalg.qr(columns)
        if np.abs(np.diag(r)).min() > 1e-14 * np.abs(r).max():
            dual += q @ (solve_triangular(r, found.of_states(gain), trans="T") - q.T @ dual)
    unexplained = region.whitener @ region.mean - fit.target @ fit.rotation
    unexplained -= fit.rotation @ unexplained @ fit.rotation
    return (dual @ fit.rotation - unexplained / found.tilt) @ region.whitener


def _scale_slope(fit: PositiveFit, target: Target, z: complex, found: Solutions) -> float:
    """The derivative with respect to log(ainv); to first order the extreme spectrum stays put."""
    spectrum = fit.spectra(found.dense(fit.design.matrix.shape[1]))
    weights, lowest = spectrum.weights[0], 1e-9 * fit.design.basis.resolved_range[0]
    inside = np.maximum(spectrum.energies[spectrum.states[0]], lowest)
    smaller, larger = (
        target.stretched(factor).values(inside * factor, np.array([z]))[0] @ weights
        for factor in (1 - _SCALE_STEP, 1 + _SCALE_STEP)
    )
    return float((larger - smaller) / (2 * _SCALE_STEP))
