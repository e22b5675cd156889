"""A question answered under the assumption, as GVars. See docs/method.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from ..._support.gvars import combine, primaries_at, primary_indices
from ..._support.types import Floats, GVars, Integers
from ...data.constraints import of_kind
from ...data.knowledge import KnownStates
from ...data.noise.budget import merge_sources
from ...data.noise.unit_gvars import keys_of
from ...engines.ellipsoid.sharing import unit_shares
from ...engines.ellipsoid.values import GRAIN
from ...engines.posterior.average import Gaussian
from ...engines.posterior.values import BESIDE, Applied, narrowest_rows
from ...problem.factors import Move
from ...problem.linear_result import LinearResult
from ...problem.question import Question, Variation
from ..assembly import assembled, sources_of
from ..flags import NO_LIMIT, NOT_CONVERGED, POOR_FIT, warn_if_not_converged
from ..parameters import Asked, Parameters
from .beside import require_above_zero
from .drawn import ASSUMPTION, OPEN_LINES, POOR_Q, Drawn
from .isolated import is_near_known

# Kernels whose directions among the modes agree to this share have the same grain.
_ALIKE = 1e-3


class Assumed(NamedTuple):
    """Arrays run over the rows of a question."""

    gvars: GVars
    statistical: Floats
    """The error without what the data leave open."""
    marks: Integers
    is_divergent: NDArray[np.bool_]
    """Where the kernel is not bounded, so that only an assumption gives the value a range."""
    changes: Floats
    """How each moves with the variations of the question; [row, variation]."""
    units: GVars
    """The unit GVars of those variations."""


def assumed(
    drawn: Drawn, asked: Sequence[Asked], is_limit: Sequence[NDArray[np.bool_]]
) -> tuple[list[Assumed], dict[str, GVars]]:
    """The answer to each question, and their budget. `is_limit` marks the rows of no width."""
    found, grains = [], [drawn.units]
    for each, marked in zip(asked, is_limit, strict=True):
        groups = [(x, np.flatnonzero(marked == x)) for x in (False, True) if x in marked]
        answers = [_Group(drawn, each.question.at(rows), x).assumed() for x, rows in groups]
        *arrays, grain = map(np.concatenate, zip(*answers, strict=True))
        order = np.argsort(np.hstack([x for _, x in groups]))
        gvars, statistical, marks, is_divergent, changes = (x[order] for x in arrays)
        units = Parameters.of([each], []).units
        if changes.size:
            gvars = gvars + np.sum(changes * units, axis=1)
            statistical = np.hypot(statistical, np.linalg.norm(changes, axis=1))
        found.append(Assumed(gvars, statistical, marks, is_divergent, changes, units))
        grains.append(grain)
    marks = np.hstack([x.marks for x in found])
    warn_if_not_converged(marks & (NOT_CONVERGED | NO_LIMIT) == NOT_CONVERGED, "points")
    own = {ASSUMPTION: primaries_at(np.unique(primary_indices(np.hstack(grains))), grains[0][0])}
    return found, merge_sources(Parameters.of(asked, []).sources(drawn.own_lines), own)


@dataclass(frozen=True)
class _Group:
    """Rows that all have some smearing, or all none."""

    drawn: Drawn
    question: Question[Any]
    is_limit: bool

    @cached_property
    def _applied(self) -> dict[Gaussian, Applied]:
        rows = _undamped(self.question.rows)
        return {x.gaussian: Applied(x, rows, self.is_limit) for x in self.drawn.averages}

    @property
    def _signed(self) -> Any:
        return zip((1, -1), self._applied.values(), self.drawn.parts, strict=False)

    def assumed(self) -> tuple[Any, ...]:
        """The arrays of `Assumed` up to `changes`, and the unit GVars of the grain."""
        if self.is_limit and self.question.rows.kernel.peak is not None:
            require_above_zero(self.question.rows.z.real)
        drawn, prior, (known, through) = self.drawn, self.drawn.prior, self._known()

        def kernels(part: Gaussian, move: Move) -> Floats:
            return self._applied[part].kernels(move) + through

        linear, (correction, between) = prior.linear(kernels), self._between_nodes()
        solved = prior.solved(linear._replace(mean=linear.mean + correction), prior.own_fit)
        gvars, first = solved.values + known, next(iter(self._applied.values()))
        statistical = self._statistical(solved.weights, known)
        grain, units = self._grain(solved.open, between, first)
        marks = NOT_CONVERGED * drawn.is_unsettled([kernels(x, Move()) for x in self._applied])
        marks += NO_LIMIT * self._has_no_limit(first.poles) + POOR_FIT * (prior.own_fit.Q < POOR_Q)
        is_divergent = np.isfinite(first.poles)
        return gvars + grain, statistical, marks, is_divergent, self._changes(), units

    def _statistical(self, weights: Floats, known: Any) -> Floats:
        """Other towers and further data bring open errors of their own, which are left out."""
        drawn, given = self.drawn, self.drawn.prior.own_fit.given
        lines = [x for tag, x in (drawn.further_sources or {}).items() if tag in OPEN_LINES]
        places = primary_indices(np.hstack([*lines, *(x.units for x in drawn.parts)]))
        opened = weights @ given.jacobian[:, np.flatnonzero(np.isin(given.indices, places))]
        variance = np.sum(weights @ drawn.prior.own_fit.covariance * weights, axis=1)
        if np.ndim(known):
            variance = gv.var(combine(weights, given.gvars) + known)
        return np.sqrt(np.maximum(variance - np.sum(opened**2, axis=1), 0))

    def _on_known(self, rows: Any) -> Any:
        scale = self.drawn.averages[0].gaussian.grid.scale
        return narrowest_rows(rows, scale) if self.is_limit else rows

    def _known(self) -> tuple[Any, Floats | float]:
        """What any known states add: GVars, and kernels on the rows of the Gaussian.

        The data also correct the states, by what the draws leave of them.
        """
        part, setting = self.drawn.parts[0], self.drawn.setting
        if part.fitted is None or setting is None or (known := part.fitted.problem.known) is None:
            return 0.0, 0.0
        question, channel = Question(self._on_known(self.question.rows)), setting.data.channel
        term, likelihood = known.term(question.rows.values(known.energies)), part.sampled.likelihood
        other, weights = likelihood.other, known.weights(known.whitened)
        whole = term.through @ part.fitted.fit.rotation.T
        # Other towers take the rest of the residual.
        through = np.linalg.solve(np.eye(len(other)) + other @ other.T, whole.T).T
        mean = term.constant + whole @ part.fitted.fit.target - through @ likelihood.target
        slopes = {
            "unexplained": term.slopes,
            "whitened": whole - through,
            "other": -through @ other,
            **{
                x.name: question.slope(known.energies, weights, x, 0)[:, None]
                for x in channel.errors
            },
        }
        kernels = through @ part.sampled.columns
        sources = sources_of(channel, part.fitted.measurement)
        sources |= {"whitened": part.data, "other": part.units}
        return assembled(LinearResult(mean, slopes).proportional(), sources), kernels

    def _between_nodes(self) -> tuple[Floats, Floats]:
        """The mean and the error of what the nodes miss of states, once the data are refitted."""
        mean, variance = np.zeros((2, len(self.question.rows)))
        for sign, applied, part in self._signed:
            gaussian, kernels = part.average.gaussian, applied.kernels()
            response = kernels @ gaussian.factor[:, : len(gaussian.kept)] * np.sqrt(gaussian.kept)
            missed = applied.missed() - response @ part.sampled.missed
            count = len(gaussian.grid.u)
            held = kernels[:, count : 2 * count] @ part.average.listed[2]
            mean += sign * missed.mean(axis=1)
            own = missed.var(axis=1)
            variance += np.maximum(np.var(held + missed, axis=1) - held.var(axis=1), own)
        return mean, np.sqrt(variance)

    def _grain(self, modes: Floats, between: Floats, first: Applied) -> tuple[GVars, GVars]:
        """Each value's own error, and its unit GVars. A delta function has that of the limit."""
        drawn, is_delta = self.drawn, first.areas != 0
        sizes = np.hypot(GRAIN * np.linalg.norm(modes, axis=1), between)
        seen = modes @ np.random.default_rng(0).normal(size=(len(modes.T), 6))
        largest = np.take_along_axis(seen, np.abs(seen).argmax(axis=1)[:, None], axis=1)
        cells = np.round(seen / np.where(largest, largest, 1) / _ALIKE).astype(np.int64)
        keys = keys_of(
            f"grain {drawn.name}", cells @ 2003 ** np.arange(5, -1, -1, dtype=np.int64) // 2
        )
        keys = np.where(is_delta, 0, keys)
        units = drawn.owner.keyed_units("extrapolation", np.unique(keys))
        grain = np.copysign(sizes, largest[:, 0]) * units[np.searchsorted(np.unique(keys), keys)]
        if is_delta.any():
            energies, shares = first.poles[is_delta], unit_shares()
            own, common = drawn.grain_at(energies).values()
            sizes = first.areas[is_delta] * drawn.prior.grain(energies)
            grain[is_delta] = sizes * (shares["own"] * own + shares["common"] * common)
            firsts = np.unique(energies.astype(np.float32), return_index=True)[1]
            units = np.r_[units, own[firsts], common[firsts]]
        return grain, units

    def _has_no_limit(self, poles: Floats) -> NDArray[np.bool_]:
        drawn, setting, has_pole = self.drawn, self.drawn.setting, np.isfinite(poles)
        found = np.full(len(poles), not drawn.has_signal)
        if has_pole.any() and setting is not None:
            energies, reach = poles[has_pole], BESIDE * drawn.averages[0].gaussian.grid.scale
            found[has_pole] = drawn.has_no_limit(energies, self.question.rows.factors.beta)
            for states in of_kind(KnownStates, setting.constraints):
                found[has_pole] |= is_near_known(states, energies, drawn.model.threshold, reach)
        return found

    def _changes(self) -> Floats:
        variations, fitted = self.question.variations, self.drawn.parts[0].fitted
        found = np.zeros((len(self.question.rows), len(variations)))
        for change, variation in zip(found.T, variations, strict=True):
            for sign, applied, part in self._signed:
                up, down = (applied.kernels(rows=_undamped(x)) for x in variation)
                change += sign * (up - down) @ part.average.gaussian.mean / 2
            if fitted is not None and (known := fitted.problem.known) is not None:
                on_known = Variation(*map(self._on_known, variation))
                change += on_known.change(known.energies, known.weights(known.whitened))
        return found


def _undamped(rows: Any) -> Any:
    """The draws are of the weight itself."""
    return replace(rows, first=rows.first.undamped)
