"""What a file or a pyerrors object knows about its rows, and the array that carries it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._support.types import Floats, Integers


@dataclass(frozen=True)
class Labels:
    configurations: Integers | None = None
    """The number of each row."""
    replicas: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    ensemble: Hashable = None
    stated: Floats | None = None
    """2 tau_int of each entry by an earlier analysis: 0 where there was none."""
    is_independent: bool = False
    """Whether that analysis declared the rows so."""
    unlike_ends: str | None = None
    """How the file shows that source and sink differ."""
    sampling: Any = None
    """What kind of samples the file shows them to be."""
    doubts: tuple[str, ...] = ()

    def picked(self, rows: Any, count: int) -> "Labels":
        """For those of `count` rows."""
        replicas, numbers = None, self.configurations
        if self.replicas is not None:
            own = np.repeat(np.arange(len(self.replicas)), self.replicas)[rows]
            replicas = run_lengths(own)
        is_whole = len(np.arange(count)[rows]) == count
        return replace(
            self,
            configurations=None if numbers is None else numbers[rows],
            replicas=replicas,
            notes=self.notes if is_whole else (),
        )


def run_lengths(names: Any) -> tuple[int, ...]:
    starts = np.flatnonzero(names[1:] != names[:-1]) + 1
    return tuple(np.diff(np.r_[0, starts, len(names)]).tolist())


class LabelledSamples(np.ndarray):
    """Samples as `read` gives them. Slices and arithmetic keep the labels of their rows."""

    labels = Labels()

    @classmethod
    def of(cls, values: Any, labels: Labels) -> "LabelledSamples":
        samples = np.asarray(values).view(cls)
        samples.labels = labels
        return samples

    @property
    def configurations(self) -> Integers | None:
        return self.labels.configurations

    @property
    def replicas(self) -> tuple[int, ...]:
        return self.labels.replicas or (len(self),)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.labels.notes

    def __getitem__(self, index: Any) -> Any:
        values = np.asarray(self)[index]
        rows = index[0] if isinstance(index, tuple) and index else index
        if np.ndim(values) < 2 or "labels" not in vars(self):
            return values
        if rows is Ellipsis and len(values) == len(self):
            return self.of(values, self.labels)
        if isinstance(rows, slice) or (rows is index and np.ndim(rows) == 1):
            return self.of(values, self.labels.picked(rows, len(self)))
        return values

    def __array_wrap__(self, values: Any, _: Any = None, return_scalar: bool = False) -> Any:
        if values.shape == self.shape:
            return self.of(values, self.labels)
        return np.asarray(values)[()]

    def copy(self, order: Any = "C") -> Any:
        return self.of(np.array(self, order=order), self.labels)

    def __reduce__(self) -> tuple[Any, ...]:
        own = self.configurations, self.labels.replicas, self.notes
        return _unpickled, (np.asarray(self), *own, self.labels.unlike_ends, self.labels.sampling)


def _unpickled(values: Floats, *labels: Any) -> LabelledSamples:
    """Pickles name this function, so it must never move."""
    later = dict(zip(("unlike_ends", "sampling"), labels[3:], strict=False))
    return LabelledSamples.of(values, replace(Labels(*labels[:3]), **later))


def labels_of(data: Any) -> Labels:
    return data.labels if isinstance(data, LabelledSamples) else Labels()
