"""The samples inside a pyerrors `Corr` or list of `Obs`, and any analysis of their errors."""

from typing import Any

import numpy as np

from ..._support.errors import DataError
from ..._support.types import Floats
from ..chains.ensembles import digests
from ..chains.labels import LabelledSamples, Labels


def unpacked(data: Any, tdata: Any) -> tuple[Any, Any]:
    """Samples and their times, without the times that hold None. Other data pass unchanged."""
    if hasattr(data, "content") and hasattr(data, "N"):
        slices = [x if x is None or data.N > 1 else x[0] for x in data.content]
    elif isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.dtype == object):
        slices = list(data)
    else:
        return data, tdata
    present = [i for i, x in enumerate(slices) if x is not None]
    first = slices[present[0]] if present else None
    while isinstance(first, list | tuple | np.ndarray) and np.iterable(first) and len(first):
        first = first[0]
    if type(first).__name__ == "CObs":
        raise DataError("The observables are complex. Pass their real part, as corr.real.")
    if not hasattr(first, "deltas"):
        return data, tdata
    if tdata is not None and len(tdata) != len(slices):
        raise DataError(f"tdata has {len(tdata)} times but the data have {len(slices)}. Give each.")
    observables = np.array([slices[i] for i in present], dtype=object)
    samples = np.array([_samples(x, first) for x in observables.ravel()]).T
    labelled = LabelledSamples.of(
        samples.reshape(-1, *observables.shape), _labels(observables, samples)
    )
    return labelled, [i if tdata is None else tdata[i] for i in present]


def _samples(observable: Any, first: Any) -> Floats:
    """Replicas follow each other. pyerrors keeps the deviations from the mean of each."""
    names = getattr(observable, "names", [])
    if len({name.split("|")[0] for name in names}) != 1 or observable.covobs:
        raise DataError(
            "These errors do not come from one ensemble alone, so they are no set of samples. Pass "
            "the correlator before it is combined with other results."
        )
    if names != first.names or any(list(observable.idl[x]) != list(first.idl[x]) for x in names):
        raise DataError(
            "The times were measured on different configurations. Keep the common ones."
        )
    samples = np.hstack([observable.deltas[x] + observable.r_values[x] for x in names])
    return samples + (observable.value - samples.mean())


def _labels(observables: Any, samples: Floats) -> Labels:
    first, naive = observables.flat[0], samples.var(axis=0, ddof=1) / len(samples)
    # An error is 0 until `gamma_method` has run.
    stated = np.array([x.dvalue**2 for x in observables.flat]) / np.where(naive > 0, naive, 1)
    numbers = np.hstack([list(first.idl[x]) for x in first.names])
    return Labels(
        configurations=numbers,
        replicas=tuple(len(first.idl[x]) for x in first.names),
        # As in pyerrors, the name says which are correlated. But rows must match here.
        ensemble=(*first.names, *digests(numbers[:, None])),
        stated=stated.reshape(observables.shape) if stated.any() else None,
        is_independent=all(map(_is_independent, observables.flat)),
    )


def _is_independent(observable: Any) -> bool:
    """`gamma_method(S=0)` says so."""
    windows, tails = (getattr(observable, name, {}).values() for name in ("S", "tau_exp"))
    return bool(windows) and not any(windows) and not any(tails)
