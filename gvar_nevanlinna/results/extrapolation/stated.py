"""The assumption behind a limit: as `assume=`, as single keywords, or that of the result."""

from dataclasses import dataclass, replace

from ..._support.errors import warn
from ..._support.parallel import Runner
from ..._support.types import Floats
from ...data.inputs import input_of
from ..physical.assumption import Physical, checked_assumption, require_drawable
from ..physical.drawn import ASSUMPTION, Drawn
from ..smeared_result import SmearedResult
from .extrapolation import Extrapolation
from .positive_limit import of_peaks
from .smeared import Smeared, Source


@dataclass(frozen=True)
class Stated:
    model: Physical
    is_whole: bool
    """Whether it was given as `assume=`, here or to the result."""

    @classmethod
    def of(cls, assume: Physical | None, keywords: Physical) -> "Stated":
        if (assume := checked_assumption(assume)) is None:
            return cls(keywords, False)
        if names := [x for x, y in keywords.given.items() if not _is_same(y, getattr(assume, x))]:
            raise ValueError(f"Give {' and '.join(names)} inside assume=gn.Physical(...).")
        return cls(assume, True)

    def about(self, result: SmearedResult) -> "Stated":
        """Single keywords amend the result's own assumption."""
        if self.is_whole or result.assume is None:
            return self
        return Stated(replace(result.assume, **self.model.given), True)

    def require_matern(self, result: SmearedResult, *, is_positive_asked: bool = False) -> None:
        if self.is_whole:
            require_drawable(input_of(result.data))
        if is_positive_asked or self.model.given.keys() & {"threshold", "threshold_power"}:
            raise ValueError(
                "A signed weight and the whole axis have the model 'matern', which takes no "
                "threshold. Leave out `model`, `threshold` and `threshold_power`; or give `emin` "
                "to reconstruct."
            )

    def limit(
        self, smeared: Smeared, spec: Source | None, drawn: Drawn, runner: Runner
    ) -> tuple[Extrapolation, list[Floats]]:
        """Single keywords that the data contradict give a flagged limit, not an error."""
        if self.is_whole:
            drawn.require_consistent()
            return of_peaks(smeared, spec, drawn, runner, ASSUMPTION)
        limit, weights = of_peaks(smeared, spec, drawn, runner, "extrapolation")
        if drawn.contradiction is not None and not limit.poor_fit.all():
            warn(f"The limit is flagged as a poor fit. {drawn.contradiction}")
            limit = replace(limit, is_contradicted=True)
        return limit, weights


def _is_same(first: object, second: object) -> bool:
    return first is second or (isinstance(first, int | float) and first == second)
