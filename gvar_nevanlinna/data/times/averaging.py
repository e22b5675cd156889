"""Closely spaced times, of which each datum is the mean over a run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.types import Floats, Integers

# Of a step: how far printing may have moved a time. It cancels in the first two moments of a run.
_PRINTED = 0.01


@dataclass(frozen=True)
class Averaging:
    """All of the times, and the place among them at which each run starts."""

    times: Floats
    starts: Integers

    @property
    def sizes(self) -> Integers:
        return np.diff(self.starts, append=len(self.times))

    @cached_property
    def even_runs(self) -> tuple[Floats, Floats] | None:
        """The centre and the step of each, if all are evenly spaced but for their printing."""
        sizes = self.sizes
        centres = np.add.reduceat(self.times, self.starts) / sizes
        places = np.arange(len(self.times)) - np.repeat(self.starts + (sizes - 1) / 2, sizes)
        offsets = self.times - centres.repeat(sizes)
        moments = [np.add.reduceat(places * x, self.starts) for x in (offsets, places)]
        steps = moments[0] / np.maximum(moments[1], 1e-300)
        is_even = np.abs(offsets - places * steps.repeat(sizes)) <= _PRINTED * steps.repeat(sizes)
        return (centres, steps) if is_even.all() else None

    def exponential_means(self, energies: Floats, steps: Floats) -> Floats:
        """The mean of an exponential over each run, over its largest term; [run, energy]."""
        sizes, x = self.sizes[:, None], np.maximum(np.abs(energies) * steps[:, None], 1e-300)
        return np.expm1(-sizes * x) / (sizes * np.expm1(-x))
