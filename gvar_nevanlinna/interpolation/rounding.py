"""A rigorous Wertevorrat from rounded values, on the nodes that their digits resolve.

The rounding errors delta_i are interpolated by a function D with |D| <= tau everywhere, where
tau = sum |delta_i| / |B_i(p_i)| and B_i is the Blaschke product of the other nodes. So the given
values plus tau are exact data of Z + D + tau, which has a positive real part. Its Wertevorrat,
moved back by tau and widened by tau, holds the true Z. A singular Pick matrix needs no special
case, and data that still break Pick are wrong by more than their rounding.

tau grows quickly with the number of nodes, so there is a best number to keep.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cache
from typing import Any

import gmpy2
import numpy as np
from scipy.special import logsumexp

from .._support.errors import PickError
from .._support.types import Complexes, Floats, Multiprecision
from .inputs import Data
from .regions import Moebius, NodeProduct, disc
from .schur import GUARD_BITS, SchurParameters, schur_parameters, verified_parameters

# Subsets to try. Each costs a recursion, and may narrow the band.
_LOOK_AHEAD = 8
# Of complex128, for each node. Smaller lets rounding leave the band; larger widens it.
_EVALUATION_ERROR = 1e-15


@dataclass(frozen=True)
class Solved:
    data: Data
    shift: Any
    """tau, as a gmpy2 number."""
    parameters: SchurParameters
    bits: int

    def moebius(self, p: Complexes) -> Moebius:
        product = NodeProduct(self.parameters)
        return product.evaluate(product.tabulate(p), slice(None))

    def disc(self, p: Complexes) -> tuple[Complexes, Floats]:
        """The disc that holds the true Z."""
        centre, radius = disc(self.moebius(p))
        return centre[0] - float(self.shift), radius[0] + float(self.shift)

    def evaluation_error(self, p: Complexes) -> Floats:
        """A generous allowance for complex128, relative to the size of Z."""
        return _EVALUATION_ERROR * (len(self.data.p) + np.abs(p) / p.real)


class _BreaksPickError(Exception):
    def __init__(self, suspects: Data) -> None:
        self.suspects = suspects


def resolved_solution(data: Data, symmetric: bool) -> Solved:
    """Solve on the best subset of the nodes, and check the others against it."""
    try:
        return _best_solution(data, symmetric)
    except _BreaksPickError as failure:
        raise PickError(_explanation(data, failure.suspects, symmetric)) from None


def _best_solution(data: Data, symmetric: bool) -> Solved:
    data, sizes = _spread_out(data, symmetric)

    whole = _solve(data)

    # Choices need no verification: too few digits would make them poor, but not wrong.
    @cache
    def trial(size: int, factor: int = 1) -> Solved:
        if (size, factor) == (sizes[-1], 1):
            return whole
        return _solve(data.subset(slice(size)), factor, whole.bits - GUARD_BITS)

    def unresolved(size: int) -> bool:
        once, twice = trial(size).parameters.q.real, trial(size, 2).parameters.q.real
        return not np.allclose(once, twice, rtol=0.1, atol=0)

    if not unresolved(sizes[-1]):
        return whole
    first = max(0, bisect_left(sizes, True, key=unresolved) - 1)
    moduli = np.abs(data.points)
    probes = np.outer([0.1 + 1j, 0.1 - 1j], np.geomspace(moduli.min(), moduli.max(), 8)).ravel()
    candidates = map(trial, sizes[first : first + _LOOK_AHEAD])
    best = min(candidates, key=lambda solved: np.log(solved.disc(probes)[1] + 1e-300).sum())
    best = best if best is whole else _solve(best.data)

    rest = data.subset(slice(len(best.data.p), None))
    centre, radius = best.disc(rest.points)
    slack = np.exp(rest.log_errors) + 10 * best.evaluation_error(rest.points) * np.abs(centre)
    outside = np.flatnonzero(np.abs(rest.values.astype(complex) - centre) > radius + slack)
    if outside.size:
        kept = len(best.data.p)
        raise _BreaksPickError(data.subset(np.r_[:kept, kept + outside[0]]))
    return best


def _solve(data: Data, factor: int = 1, trusted: int = 0) -> Solved:
    """A `trusted` precision is not verified, unless Pick seems to fail."""
    separations = _log_distances(data.points).sum(axis=1)
    shift = factor * gmpy2.exp(logsumexp(data.log_errors - separations))

    def problem() -> tuple[Multiprecision, Multiprecision]:
        nodes, values = data.p, data.values + shift
        if not any(x.imag for x in (*nodes, *values)):
            nodes, values = (np.array([x.real for x in row]) for row in (nodes, values))
        return nodes, values[None]

    if trusted and (parameters := schur_parameters(problem, trusted)).passing[0] == len(data.p):
        return Solved(data, shift, parameters, trusted)
    parameters, bits = verified_parameters(problem, data.bits)
    if parameters.passing[0] < len(data.p):
        raise _BreaksPickError(data.subset(slice(parameters.passing[0] + 1)))
    return Solved(data, shift, parameters, bits)


def _log_distances(p: Complexes) -> Floats:
    """log |b_j(p_i)| for every pair of nodes, with zeros on the diagonal."""
    distances = np.abs(p[:, None] - p) / np.abs(p[:, None] + p.conj())
    np.fill_diagonal(distances, 1)
    return np.log(np.maximum(distances, 1e-300))


def _spread_out(data: Data, symmetric: bool) -> tuple[Data, list[int]]:
    """Order the nodes so that each is far from those before it, whatever order they came in.

    Also returns the lengths at which the list may be cut: never between mirror images.
    """
    data = data.subset(np.lexsort((data.points.real, data.points.imag, np.abs(data.points))))
    distances = _log_distances(data.points)
    order: list[int] = []
    sizes = []
    # A node that all but coincides with its own image comes late.
    score = np.sum(distances * (data.origin[:, None] == data.origin), axis=1)
    while np.isfinite(score).any():
        best = int(np.argmax(score > score.max() - 1e-9))
        together = np.flatnonzero(data.origin == data.origin[best]) if symmetric else [best]
        order += list(together)
        sizes.append(len(order))
        score += distances[:, together].sum(axis=1)
        score[together] = -np.inf
    return data.subset(order), sizes


def _explanation(data: Data, suspects: Data, symmetric: bool) -> str:
    def passes_without(origin: int) -> bool:
        others = data.subset(data.origin != origin)
        try:
            return not len(others.p) or bool(_best_solution(others, symmetric))
        except _BreaksPickError:
            return False

    origins, positions = np.unique(suspects.origin, return_index=True)
    culprits = [
        suspects.describe(at) for x, at in zip(origins, positions, strict=True) if passes_without(x)
    ]
    where = f"first at {suspects.describe(-1)}, taken with {len(suspects.p) - 1} other nodes"
    if culprits:
        where = f"at {' or '.join(culprits)}: without it they pass"
    assumption = (
        " The spectrum was taken to be symmetric; if it is not, pass symmetric=False."
        if symmetric and np.any(data.points.imag)
        else ""
    )
    return (
        f"The data break the Pick criterion {where}. No causal Green function takes these values "
        "within their rounding. If they have fewer good digits than their type shows, pass their "
        "relative error as rtol; if they are noisy, use reconstruct(Matsubara(...), omega, "
        f"epsilon).{assumption}"
    )
