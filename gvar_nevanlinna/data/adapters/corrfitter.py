"""What a `corrfitter.Corr2` says about its data. corrfitter itself is not imported."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.errors import DataError, warn
from ..chains.labels import LabelledSamples, labels_of


def two_point_models(models: Sequence[Any]) -> dict[Any, Any]:
    """By tag, from a list as a fit or a chained fit takes it."""
    found: dict[Any, Any] = {}
    for model in _flattened(models):
        if found.setdefault(model.datatag, model) is not model:
            raise DataError(
                f"Two models have the tag {model.datatag!r}, so one would replace the other. Pass "
                "a dictionary of models, with a key for each."
            )
    if not found:
        raise DataError("The list holds no corrfitter.Corr2. Only those have a spectral density.")
    return found


def _flattened(models: Sequence[Any]) -> Iterator[Any]:
    for model in models:
        if isinstance(model, list | tuple):
            yield from _flattened(model)
        elif not isinstance(model, Mapping) and not hasattr(model, "dEa"):  # fit options, Corr3
            _require_corr2(model)
            yield model


def _require_corr2(model: Any) -> None:
    if not all(hasattr(model, name) for name in ("tfit", "tp", "s", "dE", "otherdata")):
        raise TypeError(f"Need a corrfitter.Corr2, not a {type(model).__name__}.")


def corr2_arguments(
    data: Mapping[Any, Any], model: Any, options: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The model's data, not yet folded, and the keywords of `Correlator` that describe them."""
    _require_corr2(model)
    if model.dE[0] is None:
        raise DataError(f"The model of {model.datatag!r} has no normal tower to reconstruct.")
    if _is_processed(data, model):
        values, times = np.asarray(data[model.datatag]), np.asarray(model.tfit)
    else:
        values, times = _average(data, model), np.asarray(model.tdata)
    labels = labels_of(data[model.datatag])
    if model.a != model.b and "signed" not in options:
        options = {**options, "signed": True}
        warn(
            f"The source and sink of {model.datatag!r} differ (a={model.a}, b={model.b}), so its "
            "weight is taken as signed. Give signed=True to confirm that; or signed=False, if all "
            "products of their amplitudes are positive."
        )
    # Corr2 keeps its default s = (1, -1) also when there is no oscillating tower.
    signs = (model.s[0], 0 if model.dE[1] is None else model.s[1])
    settings = {"tp": model.tp, "s": signs, "datatag": model.datatag, **options}

    folded, fitted = (_folded(x, model.tp) for x in (times, np.asarray(model.tfit)))
    if "tdata" in options:  # other names for the times of the fit
        return LabelledSamples.of(_on_fit_times(values, times, model), labels), settings
    skipped = (folded > fitted.min()) & (folded < fitted.max()) & ~np.isin(folded, fitted)
    for name, limit in (("tmin", fitted.min()), ("tmax", fitted.max())):
        settings[name] = int(limit) if options.get(name) is None else options[name]
    return LabelledSamples.of(values[..., ~skipped], labels), {**settings, "tdata": times[~skipped]}


def _folded(times: NDArray[Any], tp: int | None) -> NDArray[Any]:
    return times if tp is None else np.minimum(times, abs(tp) - times)


def _on_fit_times(values: NDArray[Any], times: NDArray[Any], model: Any) -> NDArray[Any]:
    signs = np.where(times == _folded(times, model.tp), 1, np.sign(model.tp or 1))
    matches = [np.flatnonzero(_folded(times, model.tp) == t) for t in _folded(model.tfit, model.tp)]
    return np.stack([np.mean(values[..., x] * signs[x], axis=-1) for x in matches], axis=-1)


def _is_processed(data: Mapping[Any, Any], model: Any) -> bool:
    """Whether these are corrfitter's `pdata`: averaged, folded, and cut to the times of the fit."""
    if model.datatag not in data or np.ndim(data[model.datatag]) != 1:
        return False
    length, others = len(data[model.datatag]), [*model.otherdata, *model.reverseddata]
    if length == len(model.tdata) and all(tag in data for tag in others):
        return False
    if model.ncg > 1 and length == -(-len(model.tfit) // model.ncg):
        raise DataError(
            f"{model.datatag!r} looks like pdata, in which ncg={model.ncg} has merged the times. "
            "Pass the data that they were processed from."
        )
    if length == len(model.tfit) and others:
        warn(
            f"{model.datatag!r} looks like pdata, without {others}. If process_data averaged these "
            "in, it weighted them by their noisy covariance, and the errors are too small. Pass "
            "the data that they were processed from."
        )
    return length == len(model.tfit)


def _average(data: Mapping[Any, Any], model: Any) -> NDArray[Any]:
    """With equal weights, as for samples. `builddata` would weight by a noisy covariance."""
    parts = [(model.datatag, model.reverse)]
    parts += [(tag, False) for tag in model.otherdata] + [(x, True) for x in model.reverseddata]
    arrays = []
    for tag, is_reversed in parts:
        if tag not in data:
            raise DataError(f"The model needs the tag {tag!r}, but the data have {list(data)}.")
        array = np.asarray(data[tag])
        _require_times(tag, array, model)
        array = np.roll(array[..., ::-1], 1, axis=-1) if is_reversed else array
        arrays.append(array[..., : len(model.tdata)])
    if len({array.shape for array in arrays}) > 1:
        raise DataError(
            f"The data of {[tag for tag, _ in parts]} have different numbers of samples. Give "
            "each the same configurations, or pass their averages as GVars."
        )
    return arrays[0] if len(arrays) == 1 else np.sum(arrays, axis=0) / len(arrays)


def _require_times(tag: Any, array: np.ndarray, model: Any) -> None:
    """Corr2 accepts data of another length than its times, and so a wrong period."""
    length, expected = array.shape[-1] if array.ndim else 0, len(model.tdata)
    if length < expected or (length > expected and model.tp is not None):
        raise DataError(
            f"{tag!r} has {length} times, but its model has {expected} (tp={model.tp}). Correct "
            "the model's tp or tdata."
        )
