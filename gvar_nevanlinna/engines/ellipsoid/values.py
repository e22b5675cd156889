"""Kernels applied to the Gaussian spectrum, on floats. See docs/method.md, (9) to (11)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.parallel import Runner, chunks
from ..._support.types import Complexes, Floats, Integers
from ...problem.cells import OnCells
from ...problem.factors import EnergyError
from ...problem.known_part import Term
from ...problem.linear_result import LinearResult
from ...problem.operators import Weight
from ...problem.positive_fit import PositiveFit
from ...problem.problem import Problem
from ...problem.question import Question
from .fine_grid import bends, can_hide, resolving
from .gaussian_spectrum import GaussianSpectrum, extremes
from .references import resolution
from .sharing import Shares, unit_shares

# Of a value's open error. Less lets a fit of many values resolve more than the references do; more
# keeps sums of kernels further from the sums of their results.
GRAIN = 0.1
# In sigma, of a value's farther end. Lower gives more values a top-up, which sums do not cancel.
REACH = 2.7
# The values of so many points in the whole pool fit in a processor's cache.
_POINTS_IN_CACHE = 64


@dataclass(frozen=True)
class Values:
    """(9): mean + response @ y + open @ u, and errors of each value's own.

    Arrays run over the rows of one question after the other.
    """

    mean: Floats
    response: Floats
    """Shape [value, whitened datum]."""
    open: Floats
    """Shape [value, mode]."""
    grain: Floats
    """Shape [value, pair of operators]."""
    keys: Integers
    """Numbers that are equal for kernels which differ by a factor, or by what the data fix."""
    labels: Integers
    """Numbers that are equal for equal points, in any correlator."""
    can_hide: NDArray[np.bool_]
    """Where kernels with equal keys can yet differ, between the energies of the grid."""
    allowed: Floats
    """The least and the greatest of each, shape [2, value]."""
    slopes: dict[str, Floats]
    """The derivatives [value, 1] with respect to each error of the energies."""
    top_up: Floats
    scatter: Floats
    """What the scatter of bootstrap samples adds to the top-up."""
    bias: Floats
    """A further error that all values have in common, if their mean came from elsewhere."""
    changes: Floats
    """How each moves with its question's variations, then with the limits; [value, change]."""
    of_states: Floats
    """The slopes [value, error] for the unexplained errors of any states."""

    @classmethod
    def of(
        cls,
        gaussian: GaussianSpectrum,
        weight: Weight,
        questions: Sequence[Question[Any]],
        errors: Sequence[EnergyError],
        narrowed: Sequence[GaussianSpectrum],
        runner: Runner,
    ) -> "Values":
        """`narrowed` are for each limit that has an error, at its mean."""
        fit, energies = gaussian.fit, gaussian.fit.grid(weight)
        if (cells := fit.problem.cells) is not None:
            questions = [replace(x, rows=OnCells(x.rows, cells)) for x in questions]
        parts = [x.rows.values(energies) for x in questions]
        hiding = [can_hide(x.rows, energies[fit.placement(weight).nodes]) for x in questions]
        pool, terms = _Pool.of(gaussian, weight), [_term(fit, x) for x in questions]
        found = zip(questions, parts, terms, hiding, strict=True)
        ranges, kernels = np.hstack([pool.ranges(*x, runner) for x in found]), np.concatenate(parts)
        mean, response, opened = (
            kernels @ fit.weights(x.T, weight).T
            for x in (gaussian.centre, gaussian.response, gaussian.open)
        )
        keys, signs = _keys(gaussian, weight, kernels)
        z = np.hstack([x.rows.z for x in questions])
        shares = _grain_shares(fit.problem, -z.conj() if weight.is_whole and weight.tower else z)
        grain = (signs * shares)[:, None] * _open_by_pair(gaussian, weight, kernels, opened)
        of_states: Floats = np.zeros((len(z), 0))
        nothing = np.zeros(len(z))
        if fit.known is not None:
            term = Term(*map(np.concatenate, zip(*filter(None, terms), strict=True)))
            mean = mean + term.constant + term.through @ fit.whitened(gaussian.centre)
            response = response + term.through @ fit.whitened(gaussian.response.T).T
            opened, of_states = opened + term.through @ fit.whitened(gaussian.open.T).T, term.slopes

        whole = fit.whole(gaussian.centre, weight)
        floor = 0 if whole[0].min() >= 0 else -np.inf  # a kernel need not be defined below it
        slopes = {
            error.name: np.hstack([x.slope(*whole, error, floor) for x in questions])[:, None]
            for error in errors
        }
        steps = np.reshape([_mean(x, weight, questions) - mean for x in narrowed], (-1, len(z))).T
        changes = np.c_[_changes(questions, *whole), steps]
        linear = mean + steps.sum(axis=1), response @ fit.rotation, opened, grain
        identity = keys, np.hstack([x.labels for x in questions]), np.hstack(hiding)
        further = nothing, nothing, nothing, changes, of_states
        return cls(*linear, *identity, ranges, slopes, *further).topped_up()

    @property
    def sdev(self) -> Floats:
        squares = [np.einsum("ij,ij->i", x, x) for x in (self.response, self.open, self.grain)]
        return np.sqrt(sum(squares) + self.top_up**2 + self.scatter**2 + self.bias**2)

    def topped_up(
        self, scatter: Floats | float = 0.0, half_width: Floats | float = 0.0
    ) -> "Values":
        """(11): to span the allowed range, and the scatter and half-width of any Wertevorraete."""
        least, most = self.allowed
        reach = np.maximum(most - self.mean, self.mean - least)
        variance = replace(self, top_up=0 * least, scatter=0 * least).sdev ** 2
        by_range = np.maximum(np.maximum((most - least) / 4, reach / REACH) ** 2, variance)
        by_scatter = np.maximum(np.square(scatter) - by_range, 0)
        needed = np.maximum(by_range, np.hypot(scatter, half_width) ** 2) - variance - by_scatter
        return replace(self, top_up=np.sqrt(np.maximum(needed, 0)), scatter=np.sqrt(by_scatter))

    def moved(self, mean: Floats, response: Floats) -> "Values":
        """Take over the mean and the response of another estimator, such as the spline."""
        return replace(self, mean=mean, response=response, bias=(mean - self.mean) / 2).topped_up()

    def linear(self, problem: Problem, shares: Shares, *, is_same_spectrum: bool) -> LinearResult:
        """Share the open modes as in (13). A top-up points to the farther end of its range."""
        signs = np.copysign(1, self.allowed.mean(axis=0) - self.mean)[:, None]
        top_up, split = signs * self.top_up[:, None], unit_shares(is_same_spectrum=is_same_spectrum)
        slopes = {
            "data": self.response @ problem.whitener,
            "unexplained": self.of_states,
            **self.slopes,
            "parameters": self.changes,
            **shares.split(self.open),
            **({"bias": self.bias[:, None]} if self.bias.any() else {}),
            "grain": self.grain,
            "scatter": signs * self.scatter[:, None],
            **{f"{name} top-up": share * top_up for name, share in split.items() if share},
        }
        return LinearResult(self.mean, slopes).proportional()

    def statistical_only(self) -> "Values":
        nothing = 0 * self.mean
        return replace(self, open=0 * self.open, grain=0 * self.grain, top_up=nothing, bias=nothing)


def _term(fit: PositiveFit, question: Question[Any]) -> Term | None:
    if fit.known is None:
        return None
    return fit.known.term(question.rows.values(fit.known.energies))


def _mean(gaussian: GaussianSpectrum, weight: Weight, questions: Sequence[Question[Any]]) -> Floats:
    energies, weights = gaussian.fit.whole(gaussian.centre, weight)
    return np.hstack([x.rows.values(energies) @ weights for x in questions])


def _changes(questions: Sequence[Question[Any]], energies: Floats, weights: Floats) -> Floats:
    count = max(len(x.variations) for x in questions)
    found = [np.zeros((len(x.rows), count)) for x in questions]
    for question, changes in zip(questions, found, strict=True):
        for i, variation in enumerate(question.variations):
            changes[:, i] = variation.change(energies, weights)
    return np.vstack(found)


@dataclass(frozen=True)
class _Pool:
    """One weight of the allowed spectra that were found."""

    fit: PositiveFit
    weight: Weight
    spectra: Any
    largest: Floats
    """The most of that weight that any of them has at each node."""
    amounts: Floats

    @classmethod
    def of(cls, gaussian: GaussianSpectrum, weight: Weight) -> "_Pool":
        fit, spectra = gaussian.fit, gaussian.fit.weights(gaussian.pool, weight)
        largest = np.abs(spectra[:, fit.placement(weight).nodes]).max(axis=0)
        return cls(fit, weight, fit.packed(spectra), largest, gaussian.pool)

    def ranges(
        self,
        question: Question[Any],
        kernels: Floats,
        term: Term | None,
        is_fine: NDArray[np.bool_],
        runner: Runner,
    ) -> Floats:
        """The allowed range of each row. None depends on what else was asked."""
        fit, weight = self.fit, self.weight
        through = np.zeros((len(kernels), 0)) if term is None else term.through
        seen = np.zeros((len(self.amounts), 0)) if term is None else fit.whitened(self.amounts)

        def of_pool(rows: slice) -> Floats:
            found = self.spectra @ kernels[rows].T
            return found if term is None else found + seen @ through[rows].T

        def gains_of(fit: PositiveFit, own: Floats, rows: Any) -> Floats:
            gains = fit.gains(own, weight)
            return gains if term is None else gains + fit.gains_through(through[rows])

        found = map(of_pool, chunks(len(kernels), _POINTS_IN_CACHE))
        ranges = np.hstack([[x.min(axis=0), x.max(axis=0)] for x in found])
        energies = fit.grid(weight)[nodes := fit.placement(weight).nodes]
        if not question.is_like_references:
            tolerances = (ranges[1] - ranges[0])[:, None] / np.maximum(self.largest, 1e-200)
            is_fine = is_fine | bends(question.rows, energies, kernels[:, nodes], tolerances)
            if (rows := np.flatnonzero(~is_fine)).size:
                gains = gains_of(fit, kernels[rows], rows)
                ends = extremes(fit, np.r_[-gains, gains], runner, "allowed ranges")
                _widen(ranges, rows, np.sum(ends.reshape(2, *gains.shape) * gains, axis=2))
        for row in runner.counted(np.flatnonzero(is_fine).tolist(), "narrow kernels"):
            single = question.rows.at([row])
            finer = fit.resolving(resolving(single, energies, self.largest), weight)
            own = single.values(finer.grid(weight))
            _widen(ranges, [row], finer.ranges(gains_of(finer, own, [row])))
        return (
            ranges if term is None else ranges + term.constant + np.outer([-1, 1], term.roughness)
        )


def _widen(ranges: Floats, rows: Any, found: Floats) -> None:
    ranges[:, rows] = np.minimum(ranges[0, rows], found[0]), np.maximum(ranges[1, rows], found[1])


def _grain_shares(problem: Problem, z: Complexes) -> Floats:
    """(10): gamma. What a width below that of the references adds, the modes do not hold."""
    widths = np.where(z.imag > 0, z.imag, np.inf)
    return np.clip(GRAIN * resolution(problem, z.real) / widths, GRAIN, 1)


def _open_by_pair(
    gaussian: GaussianSpectrum, weight: Weight, kernels: Floats, opened: Floats
) -> Floats:
    """The open error that each pair of operators adds. Each has its grain, so elements add up."""
    fit, coefficients = gaussian.fit, weight.projection.coefficients
    if len(coefficients) == 1:
        return np.sqrt(np.einsum("ij,ij->i", opened, opened))[:, None]
    places = fit.placement(weight).columns
    by_pair = gaussian.open.reshape(len(coefficients), len(fit.design.energies), -1)[:, places]
    scaled = fit.placement(weight).on_columns(kernels) / fit.design.lengths[places]
    sdev = [np.linalg.norm(scaled @ modes, axis=1) for modes in by_pair]
    return np.transpose(sdev) * coefficients


def _keys(gaussian: GaussianSpectrum, weight: Weight, kernels: Floats) -> tuple[Integers, Floats]:
    """Hash the direction in which each kernel sees the probes; also give that direction's sign."""
    placement = gaussian.fit.placement(weight)
    seen = placement.on_columns(kernels) @ gaussian.probes[:, placement.columns].T
    largest = np.take_along_axis(seen, np.abs(seen).argmax(axis=1)[:, None], axis=1)
    cells = np.round(1e6 * seen / np.where(largest, largest, 1)).astype(np.int64)
    return cells @ 2_000_003 ** np.arange(4, dtype=np.int64), np.copysign(1, largest[:, 0])
