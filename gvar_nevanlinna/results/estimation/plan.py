"""The kernels of one call on one input: what the default is asked, and the `Estimate` of each."""

from dataclasses import dataclass
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from ... import kernels
from ..._support.types import Floats, GVars
from ...advice.stages import Stages
from ...data.preparation import Preparation
from ...problem.kernel_rows import KernelRows
from ...problem.positive_fit import ALLOWED_RISE
from ...problem.question import Question
from ..driver import Answer, Job
from ..parameters import Asked
from ..physical.assumed import Assumed, assumed
from ..physical.beside import for_default, has_default
from ..physical.drawn import Drawn
from ..request import Request
from ..smeared_result import common_fields, known_notes, require_bounded, warn_of
from .integral import Estimate


@dataclass(frozen=True)
class Plan:
    requests: list[Request]
    rows: list[KernelRows]
    job: Job
    """For the default."""
    is_bounded: list[NDArray[np.bool_]]
    """The rows of each request that the job holds."""
    assumed: list[Assumed] | None = None
    fields: dict[str, Any] | None = None
    """What an assumption changes in every estimate."""

    @classmethod
    def of(cls, prepared: Preparation, requests: list[Request], drawn: Drawn | None) -> "Plan":
        asked = [x.asked(prepared.data, prepared.axis) for x in requests]
        rows = [x.question.rows for x in asked]
        if not prepared.fitted.positivity.passed:
            raise Stages(prepared).failure()
        named = [(x, str(request.kernel)) for x, request in zip(rows, requests, strict=True)]
        if drawn is None:
            for each in named:
                require_bounded(prepared, *each)
            _warn(prepared, requests)
            return cls(requests, rows, Job(prepared, asked), [np.ones(len(x), bool) for x in rows])

        are_closed = [has_default(prepared, drawn, *each) for each in named]
        _warn(prepared, requests)
        found, sources = assumed(drawn, asked, [x.is_limit for x in requests])
        is_bounded = [~x.is_divergent & y for x, y in zip(found, are_closed, strict=True)]
        kept = [
            for_default(prepared, *x) for x in zip(asked, is_bounded, strict=True) if x[1].any()
        ]
        job = Job(prepared, kept or [_any_question(prepared, drawn)])
        fields = {"sources": sources, "assumption": drawn.words}
        return cls(requests, rows, job, is_bounded, found, fields)

    def estimates(self, answer: Answer, settings: dict[str, Any]) -> list[Estimate]:
        found, first, prepared = [], 0, self.job.prepared
        common = common_fields(prepared, answer, self.job.asked[0].question.rows)
        allowed, axis = _allowed(prepared, answer), prepared.axis
        for i, (request, is_bounded) in enumerate(zip(self.requests, self.is_bounded, strict=True)):
            has_points, own = request.kernel.has_points, slice(first, first + int(is_bounded.sum()))
            first, ends = own.stop, np.outer([-np.inf, np.inf], np.ones(len(is_bounded)))
            ends[:, is_bounded] = allowed[:, own]
            arrays: dict[str, Any] = {"lower": ends[0], "upper": ends[1]}
            moves: tuple[Floats, GVars]
            if self.assumed is None:
                arrays |= {"value": answer.gvars[own], "statistical": answer.statistical[own]}
                moves = answer.values.changes[own], answer.parameters.units[own]
            else:
                each, errors = self.assumed[i], np.full(len(is_bounded), np.inf)
                errors[is_bounded] = gv.sdev(answer.gvars[own])
                arrays |= {"value": each.gvars, "statistical": each.statistical}
                arrays |= {"marks": each.marks, "default_error": errors}
                moves = each.changes, each.units
            shape = (len(request.epsilon), len(request.omega)) if has_points else ()
            options = {
                "kernel": request.frozen_kernel,
                "statistics": request.statistics,
                "damped": request.damped,
                "damping": request.damping,
                "emin": axis.emin,
                "emax": axis.emax,
            }
            noted = self.rows[i] if is_bounded.all() and not request.is_limit.any() else None
            found.append(
                Estimate(
                    **{name: x.reshape(shape)[()] for name, x in arrays.items()},
                    omega=request.omega if has_points else None,
                    epsilon=request.epsilon if has_points else None,
                    kernel=self.rows[i].factors,
                    settings={**options, **settings},
                    extremes_damping=axis.factors.damping,
                    known=known_notes(prepared, noted or self.job.asked[0].question.rows),
                    **request.points.fields(*moves),
                    **common | (self.fields or {}),
                )
            )
        return found


def _warn(prepared: Preparation, requests: list[Request]) -> None:
    pointed = [x for x in requests if x.kernel.has_points]
    warn_of(prepared, *((pointed[0].omega, pointed[0].epsilon) if pointed else ()))


def _any_question(prepared: Preparation, drawn: Drawn) -> Asked:
    """The report needs the default's spectra, even if it can answer nothing that was asked."""
    grid, first = drawn.averages[0].gaussian.grid, prepared.axis.factors
    z = np.array([grid.onset + (1 + 1j) * grid.scale])
    return Asked(Question(KernelRows(kernels.gaussian(), z, None, first.undamped, first)))


def _allowed(prepared: Preparation, answer: Answer) -> Floats:
    allowed = answer.values.allowed
    if (known := prepared.fitted.problem.known) is None:
        return allowed
    spread = np.linalg.norm(answer.values.of_states @ known.unexplained, axis=1)
    middle, half = allowed.mean(axis=0), np.ptp(allowed, axis=0) / 2
    return middle + np.outer([-1, 1], np.hypot(half, ALLOWED_RISE**0.5 * spread))
