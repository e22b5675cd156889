"""The samples inside a pyerrors `Corr` or list of `Obs`. pyerrors itself is not imported."""

from typing import Any

import numpy as np

from ..._support.errors import DataError
from ..._support.types import Floats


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
    return samples.reshape(-1, *observables.shape), [
        i if tdata is None else tdata[i] for i in present
    ]


def _samples(observable: Any, first: Any) -> Floats:
    """Replicas follow each other."""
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
    return observable.value + np.hstack([observable.deltas[name] for name in names])
