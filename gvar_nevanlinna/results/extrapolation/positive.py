"""The options of the default model of the limit."""

from dataclasses import dataclass
from typing import Any

import gvar as gv
import numpy as np

from ...data import checks
from ...engines.linear.models import LinearModel
from ...engines.posterior.average import FEWEST_DRAWS
from ...engines.posterior.grid_problem import Knowledge


@dataclass(frozen=True)
class Positive:
    """The average over positive densities."""

    narrowest: float | None
    threshold: Any
    """None, a number or a GVar."""
    power: float | None
    ndraw: int
    seed: int

    @classmethod
    def checked(
        cls, narrowest: float | None, threshold: Any, power: float | None, ndraw: int, seed: int
    ) -> "Positive":
        if narrowest is not None and not 0 < narrowest < 1:
            raise ValueError(
                f"narrowest must be a fraction such as 0.05, or None, not {narrowest!r}."
            )
        if threshold is not None and not (checks.is_number(threshold) and threshold >= 0):
            raise ValueError(
                f"threshold must be one energy, a number or a GVar, not {threshold!r}."
            )
        is_number = isinstance(power, int | float | np.integer | np.floating)
        if power is not None and not (is_number and 0 <= power <= 10):
            raise ValueError(f"threshold_power must be a number from 0 to 10, not {power!r}.")
        if not isinstance(ndraw, int | np.integer) or ndraw < 2 * FEWEST_DRAWS:
            raise ValueError(
                f"ndraw must be a whole number of at least {2 * FEWEST_DRAWS}, not {ndraw!r}."
            )
        checks.require_seed(seed)
        numbers = [None if x is None else float(x) for x in (narrowest, power)]
        return cls(numbers[0], threshold, numbers[1], int(ndraw), int(seed))

    @property
    def knowledge(self) -> Knowledge:
        if self.threshold is None:
            return Knowledge(self.narrowest, power=self.power)
        mean, sdev = (float(f(self.threshold)) for f in (gv.mean, gv.sdev))
        return Knowledge(self.narrowest, mean, sdev, self.power)


Model = Positive | LinearModel
