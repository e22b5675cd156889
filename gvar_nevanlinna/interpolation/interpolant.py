"""Nevanlinna-Pick interpolation of exact or rounded frequency data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import DataError
from .._support.types import BosonMap, Complexes, Floats, Statistics
from .band import edges
from .inputs import Data, asymmetric_nodes, checked_data, mirrored
from .maps import form_of, to_green
from .rounding import Solved, resolved_solution
from .unit_disk import Coefficients, DiskProblem, pick_eigenvalues, pick_matrix

# Values this much better than the worst get a solution of their own, which doubles the work.
_PRECISION_GAP = np.log(1e8)


@dataclass(frozen=True)
class Wertevorrat:
    """What the data allow at some points z. Every array has the shape of z."""

    lower: Floats
    """The least value of Im G(z) / pi."""
    upper: Floats
    """The greatest value of Im G(z) / pi."""
    centre: Complexes
    """Centre of the disc that holds G(z), or sqrt(G(z)) with the paper's bosonic map."""
    radius: Floats


class Interpolant:
    """All Green functions G(z) = integral of rho(E) dE / (E - z) that take the given values.

    Args:
        nodes: Distinct points in the upper half-plane, complex or mpmath. Matsubara frequencies
            enter as `1j * w`; any other known value of G is one more node.
        values: G(nodes), complex or mpmath.
        statistics: "fermion" (rho >= 0) or "boson" (E rho >= 0).
        boson_map: "z" interpolates z G(z); "sqrt" is the paper's map.
        symmetric: Whether rho is even (fermions) or odd (bosons), which sharpens the band.
            By default it is, if the values on the imaginary axis say so.
        rtol: Relative error of the values. By default the rounding of their type; 0 is exact.

    Attributes:
        nodes: The nodes that the digits of the values resolve, in the order given.
        dropped: The others. They were checked against the band, and do not narrow it.
        bits: The verified precision of the recursion.

    Example:
        >>> z = 1j * np.pi * np.arange(1, 20, 2) / 16
        >>> band = Interpolant(z, 2 * z / (0.25 - z**2), "fermion").wertevorrat(0.5 + 0.1j)
        >>> print(f"{band.lower:.6f} {band.upper:.6f}")
        3.214615 3.214615
    """

    def __init__(
        self,
        nodes: Any,
        values: Any,
        statistics: Statistics,
        *,
        boson_map: BosonMap = "z",
        symmetric: bool | None = None,
        rtol: float | None = None,
    ) -> None:
        self.statistics, self.boson_map = statistics, boson_map
        self._form = form_of(statistics, boson_map)
        given = checked_data(nodes, values, self._form, rtol)
        self._given = (list(nodes), list(values))
        self.symmetric = _is_symmetric(given, symmetric)
        data = mirrored(given) if self.symmetric else given
        self._solutions = [resolved_solution(data, self.symmetric)]
        # A value with few digits must not cost the band what the precise ones give alone.
        precise = data.log_errors < data.log_errors.max() - _PRECISION_GAP
        if precise.any():
            self._solutions.append(resolved_solution(data.subset(precise), self.symmetric))
        solved = self._solutions[0]
        kept = np.isin(given.points, solved.data.points)
        self.nodes: Complexes = 1j * given.points[kept]
        self.dropped: Complexes = 1j * given.points[~kept]
        self.bits = solved.bits

    def __str__(self) -> str:
        return (
            f"Interpolant ({self.statistics}, {'symmetric' if self.symmetric else 'general'} "
            f"spectrum): the digits of the input resolve {len(self.nodes)} of "
            f"{len(self._given[0])} nodes; recursion verified in {self.bits} bits"
        )

    __repr__ = __str__

    def wertevorrat(self, z: ArrayLike) -> Wertevorrat:
        """The rigorous range of G at the points `z`. On the real axis it is unbounded."""
        p, shape = _points(z, allow_axis=True)
        inside = p.real > 0
        # On the axis only the sign of the density is known, and the paper's map forgets that.
        sign = -np.sign(p.imag) if self._form == "z" else np.full(len(p), self._form == "fermion")
        lower, upper = np.where(sign > 0, 0, -np.inf), np.where(sign < 0, 0, np.inf)
        centre, radius = np.zeros(len(p), dtype=complex), np.full(len(p), np.inf)

        p = p[inside]
        bands = np.array([self._edges(solved, p) for solved in self._solutions])
        lower[inside], upper[inside] = bands[:, 0].max(axis=0), bands[:, 1].min(axis=0)
        factor = 1 if self._form == "sqrt" else to_green(self._form, p, np.ones_like(p))
        disc_centre, disc_radius = self._solutions[0].disc(p)
        centre[inside], radius[inside] = factor * disc_centre, np.abs(factor) * disc_radius
        return Wertevorrat(*(array.reshape(shape) for array in (lower, upper, centre, radius)))

    def __call__(
        self, z: ArrayLike, *, free: ArrayLike | Callable[[Complexes], ArrayLike] = 0
    ) -> Complexes:
        """G(z) for one choice of the paper's free Schur function.

        `free` is a constant, its values at `z`, or a function of zeta = cayley(z). Its modulus may
        not exceed 1. Which interpolant it picks depends on the order of the nodes.
        """
        p, shape = _points(z, allow_axis=False)
        values = free(((p - 1) / (p + 1)).reshape(shape)) if callable(free) else free
        values = np.broadcast_to(np.asarray(values, dtype=complex), shape).ravel()
        if not np.all(np.abs(values) <= 1 + 1e-12):
            raise ValueError("`free` is no Schur function: its modulus must be at most 1.")
        return to_green(self._form, p, self._disk_problem.value(p, values)).reshape(shape)

    def coefficients(self, z: ArrayLike) -> Coefficients:
        """The paper's Nevanlinna coefficients P, Q, R, S at zeta = cayley(z)."""
        p, shape = _points(z, allow_axis=True)
        return Coefficients(*(x.reshape(shape) for x in self._disk_problem.coefficients(p)))

    def unit_disc(self, z: ArrayLike) -> tuple[Complexes, Floats]:
        """Centre and radius of the paper's Wertevorrat inside the unit disk."""
        p, shape = _points(z, allow_axis=True)
        centre, radius = self._disk_problem.disc(p)
        return centre.reshape(shape), radius.reshape(shape)

    def pick_matrix(self) -> Complexes:
        """The Pick matrix of all the nodes given."""
        return pick_matrix(*self._given, self.statistics, boson_map=self.boson_map)

    def pick_eigenvalues(self) -> Floats:
        """Its eigenvalues, ascending. Rounded input leaves the smallest ones of either sign."""
        return pick_eigenvalues(*self._given, self.statistics, boson_map=self.boson_map)

    @cached_property
    def _disk_problem(self) -> DiskProblem:
        solved = self._solutions[0]
        data = solved.data.subset(np.argsort(solved.data.origin, kind="stable"))
        # In the caller's order of nodes the recursion may lose more digits than in the best one.
        return DiskProblem(data.p, data.values, solved.shift, 2 * solved.bits)

    def _edges(self, solved: Solved, p: Complexes) -> tuple[Floats, Floats]:
        m, shift = solved.moebius(p), float(solved.shift)
        lower, upper = edges(m, p, self._form, lens=self.symmetric, shift=shift, margin=shift)
        size = np.abs(to_green(self._form, p, (m.a + m.b)[0] / (m.c + m.d)[0])) / np.pi
        allowance = solved.evaluation_error(p) * size
        return lower[0] - allowance, upper[0] + allowance


def values_in_use(interpolant: Interpolant) -> tuple[Complexes, Complexes, Floats]:
    """The nodes, G at them, and its relative errors, in double precision."""
    data = interpolant._solutions[0].data
    given, rows = np.unique(data.origin, return_index=True)
    nodes, values = (np.array(x, dtype=complex)[given] for x in interpolant._given)
    return nodes, values, np.exp(data.log_errors[rows]) / np.abs(data.values[rows].astype(complex))


def _is_symmetric(data: Data, claimed: bool | None) -> bool:
    contradictions = asymmetric_nodes(data)
    if claimed is None:
        return not contradictions and any(node.imag == 0 for node in data.p)
    if claimed and contradictions:
        raise DataError(
            f"The value at {data.describe(contradictions[0])} is not that of a symmetric spectrum. "
            "Leave out symmetric=True, or pass the relative error of the values as rtol."
        )
    return claimed


def _points(z: ArrayLike, *, allow_axis: bool) -> tuple[Complexes, tuple[int, ...]]:
    points = np.asarray(z, dtype=complex)
    if not np.all(np.isfinite(points)):
        raise ValueError("z holds NaN or infinity. Give finite points omega + 1j * epsilon.")
    if np.any(points.imag < 0 if allow_axis else points.imag <= 0):
        raise ValueError(
            "z = omega + 1j * epsilon must lie in the upper half-plane: give epsilon > 0."
        )
    return -1j * points.ravel(), points.shape
