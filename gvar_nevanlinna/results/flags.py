"""The marks on values that must not be used."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.errors import warn

NO_LIMIT, POOR_FIT, NOT_CONVERGED = 1, 2, 4
BESIDE = ["default's error", "flag"]
"""The columns that a report has under an assumption."""


class Flagged:
    """Masks with the shape of the values. Only an assumption can set any."""

    marks: Any
    """For each value, the sum of its marks; or None."""
    default_error: Any
    statistical: Any

    def _has(self, marks: int) -> NDArray[np.bool_]:
        own = np.zeros(np.shape(self.statistical), int) if self.marks is None else self.marks
        return np.asarray(own & marks > 0)[()]

    @property
    def no_limit(self) -> NDArray[np.bool_]:
        """Without smearing: near an isolated state, or in a gap. Also if the data show nothing."""
        return self._has(NO_LIMIT)

    @property
    def poor_fit(self) -> NDArray[np.bool_]:
        return self._has(POOR_FIT)

    @property
    def not_converged(self) -> NDArray[np.bool_]:
        """Where independent runs of the sampler disagree."""
        return self._has(NOT_CONVERGED)

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """Where a value must not be used."""
        return self._has(NO_LIMIT | POOR_FIT | NOT_CONVERGED)

    @property
    def flags(self) -> Any:
        """For each value "no limit", "poor fit", "not converged" or ""."""
        masks = [self.no_limit, self.poor_fit, self.not_converged]
        return np.select(masks, ["no limit", "poor fit", "not converged"], "").tolist()


def warn_if_not_converged(is_unsettled: NDArray[np.bool_], points: str) -> None:
    if count := np.sum(is_unsettled):
        warn(
            f"The sampler has not converged at {count} of {is_unsettled.size} {points}, which are "
            "flagged. Raise ndraw; if that does not help, check any threshold."
        )


def beside(values: Flagged, points: list[tuple[int, int]]) -> list[list[str]]:
    """For each point, the cells of those columns."""
    errors, flags = np.atleast_2d(values.default_error), np.atleast_2d(values.flags)
    return [[f"{errors[x]:.2g}".replace("inf", "unbounded"), str(flags[x])] for x in points]
