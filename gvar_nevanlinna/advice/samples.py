"""Whether rows are likely to be configurations at all."""

from typing import Any

import numpy as np

from ..data.chains.chain import MIN_CONFIGURATIONS
from ..data.chains.labels import labels_of

# Relative, of one configuration at its noisiest time. A hundred jackknife samples of a clean
# channel are about this close; larger would doubt the bins of precise runs.
_TOO_PRECISE = 1e-3
# Of the variance of second differences over that of first ones. A chain has 2 to 3, however slow.
_TOO_SMOOTH = 0.5


def doubts_of_samples(samples: Any, sampling: str | None = None) -> list[str]:
    """None where the user or the file has said what they are."""
    if (
        samples.ndim != 2
        or len(samples) < MIN_CONFIGURATIONS
        or sampling
        or labels_of(samples).sampling
    ):
        return []
    rows = np.asarray(samples)[:, np.isfinite(samples).all(axis=0)]
    rows = rows[:, (rows.std(axis=0) > 0) & (rows.mean(axis=0) != 0)]
    if not rows.size:
        return []
    found, scatter = [], np.max(rows.std(axis=0) / np.abs(rows.mean(axis=0)))
    if scatter < _TOO_PRECISE:
        found.append(
            f"the samples differ by at most {scatter:.1g} of their size, which is little for "
            "configurations. If they are jackknife or bootstrap samples, the errors are far too "
            "small: give `sampling` (--sampling)"
        )
    steps, bends = (np.mean(np.diff(rows, n, axis=0) ** 2, axis=0) for n in (1, 2))
    if np.median(bends / (steps + 1e-300)) < _TOO_SMOOTH:
        found.append(
            "each sample follows smoothly from the last, as configurations never do. They may be "
            "other correlators, such as those of a scan in a mass: check the roles of the columns"
        )
    return found
