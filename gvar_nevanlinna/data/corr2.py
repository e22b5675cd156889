"""What a `corrfitter.Corr2` says about its data. corrfitter itself is not imported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.errors import DataError, warn


def corr2_arguments(data: Mapping[Any, Any], model: Any) -> tuple[Any, dict[str, Any]]:
    """The model's own fit data, and the keywords of `Correlator` that describe them."""
    if not all(hasattr(model, name) for name in ("tfit", "tp", "s", "dE", "otherdata")):
        raise TypeError(f"Need a corrfitter.Corr2, not a {type(model).__name__}.")
    tags = [model.datatag, *model.otherdata, *model.reverseddata]
    for tag in tags:
        if tag not in data:
            raise DataError(f"The model needs the tag {tag!r}, but the data have {list(data)}.")
    arrays = {tag: np.asarray(data[tag]) for tag in tags}
    for tag, array in arrays.items():
        _require_times(tag, array, model)
    if model.dE[0] is None:
        raise DataError(f"The model of {model.datatag!r} has no normal tower to reconstruct.")
    if model.a != model.b:
        warn(
            f"The source and sink of {model.datatag!r} differ (a={model.a}, b={model.b}). The "
            "result holds only if all products of their amplitudes are positive."
        )
    is_samples = arrays[model.datatag].ndim == 2
    values = model.builddataset(arrays) if is_samples else model.builddata(arrays)
    # Corr2 keeps its default s = (1, -1) also when there is no oscillating tower.
    signs = (model.s[0], 0 if model.dE[1] is None else model.s[1])
    return values, {"tp": model.tp, "tdata": model.tfit, "s": signs, "datatag": model.datatag}


def _require_times(tag: Any, array: np.ndarray, model: Any) -> None:
    """Corr2 accepts data of another length than its times, and so a wrong period."""
    length, expected = array.shape[-1] if array.ndim else 0, len(model.tdata)
    if length < expected or (length > expected and model.tp is not None):
        raise DataError(
            f"{tag!r} has {length} times, but its model has {expected} (tp={model.tp}). Correct "
            "the model's tp or tdata."
        )
