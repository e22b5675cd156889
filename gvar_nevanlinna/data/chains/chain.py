"""What is stated about the rows of Monte Carlo samples, checked."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ..._support.errors import DataError, require_choice
from ..._support.types import Floats, Integers
from .labels import Labels

Sampling = Literal["configurations", "jackknife", "bootstrap"]
SAMPLINGS = get_args(Sampling)

# With fewer, the allowance for a noisy covariance exceeds the error itself.
MIN_CONFIGURATIONS = 10


@dataclass(frozen=True)
class Chain:
    sampling: Sampling = "configurations"
    binsize: int | None = None
    """None if the autocorrelation is to be measured."""
    weights: Floats | None = None
    replicas: tuple[int, ...] | None = None
    ensemble: Hashable = None
    labels: Labels = field(default_factory=Labels)

    @classmethod
    def checked(
        cls,
        count: int | None,
        labels: Labels,
        sampling: Sampling | None = None,
        binsize: int | None = None,
        weights: Any = None,
        replicas: Any = None,
        ensemble: Any = None,
    ) -> "Chain":
        """The chain of `count` rows, or of GVars for None. The options override the labels."""
        sampling = sampling or labels.sampling or "configurations"
        options = {"weights": weights, "replicas": replicas, "ensemble": ensemble}
        given = [name for name, value in options.items() if value is not None]
        if count is None:
            if binsize not in (None, 1) or sampling != "configurations":
                raise DataError(
                    "binsize and sampling apply to samples, not to GVars. Pass samples."
                )
            if given:
                raise DataError(
                    f"`{given[0]}` applies to samples, not to GVars, which carry their own "
                    "correlations. Pass samples, or leave it out."
                )
            return cls()
        require_choice("sampling", sampling, SAMPLINGS)
        if binsize is not None and (not isinstance(binsize, int | np.integer) or binsize < 1):
            raise ValueError(f"binsize must be a positive whole number or None, not {binsize!r}.")
        if ensemble is not None and (not isinstance(ensemble, str) or not ensemble):
            raise DataError(f"ensemble must be a name such as 'A653', not {ensemble!r}.")
        if weights is not None and sampling != "configurations":
            raise DataError(f"{sampling} samples cannot be reweighted. Pass the configurations.")
        if sampling == "bootstrap":
            if (binsize or 1) > 1:
                raise DataError(
                    "Bootstrap samples cannot be binned. Bin the configurations before them."
                )
            if replicas is not None:
                raise DataError("Bootstrap samples have no replicas. Leave `replicas` out.")
            return cls(sampling, 1, ensemble=ensemble)
        return cls(
            sampling,
            1 if binsize is None and labels.is_independent else binsize and int(binsize),
            None if weights is None else _checked_weights(weights, count),
            labels.replicas if replicas is None else _checked_replicas(replicas, count),
            ensemble or labels.ensemble,
            labels,
        )

    @property
    def name(self) -> str | None:
        """The name of its ensemble, if the user gave one."""
        return self.ensemble if isinstance(self.ensemble, str) else None

    def bins(self, count: int, binsize: int) -> tuple[Integers, tuple[int, ...]]:
        """The bin of each row, and how many each replica has.

        Leftover rows go into slightly larger bins, so that none is dropped.
        """
        sizes, lengths = [], []
        for rows in self.replicas or (count,):
            lengths.append(max(rows // binsize, 1))
            size, larger = divmod(rows, lengths[-1])
            sizes.append(size + (np.arange(lengths[-1]) < larger))
        return np.repeat(np.arange(sum(lengths)), np.hstack(sizes)), tuple(lengths)


def varying_columns(rows: Floats) -> NDArray[np.bool_]:
    """The columns that are neither padding nor normalised, and so have an error."""
    return np.isfinite(rows).all(axis=0) & (rows != rows[0]).any(axis=0)


def effective_count(weights: Floats) -> float:
    """Kish's: so many equal weights would give the same error."""
    return float(np.sum(weights) ** 2 / np.sum(weights**2))


def _checked_weights(given: Any, count: int) -> Floats | None:
    weights = np.asarray(given)
    if weights.shape != (count,) or weights.dtype.kind not in "iufb" or np.ma.is_masked(given):
        raise DataError(
            f"weights must be {count} real numbers, one for each row, but have the shape "
            f"{weights.shape} and the type {weights.dtype}."
        )
    if not np.isfinite(weights).all():
        row = np.argmin(np.isfinite(weights))
        raise DataError(
            f"The weight of row {row} is {weights[row]}. Subtract the largest log w before you "
            "exponentiate, or leave that row out."
        )
    weights = weights / (np.abs(weights.astype(float)).max(initial=0) or 1)
    effective = effective_count(weights) if weights.any() else 0
    if effective < MIN_CONFIGURATIONS:
        raise DataError(
            f"The weights leave {effective:.1f} effective samples of {count}, and at least "
            f"{MIN_CONFIGURATIONS} are needed. Give w and not log w, or more configurations."
        )
    return weights / weights.mean() if np.ptp(weights) else None


def _checked_replicas(given: Any, count: int) -> tuple[int, ...]:
    lengths = np.asarray(given)
    if lengths.ndim != 1 or lengths.dtype.kind not in "iu" or not np.all(lengths > 0):
        raise DataError(
            f"replicas must list the length of each chain, as [400, 250], not {given!r:.60}."
        )
    if lengths.sum() != count:
        raise DataError(
            f"The replicas add up to {lengths.sum()} rows, but there are {count}. Give the length "
            "of each chain, in the order of the rows."
        )
    return tuple(lengths.tolist())
